"""Optimal control by direct transcription, to a stated accuracy."""

from ._errors import AccuracyWarning, DataWarning, FitWarning, InfeasibleError, ProblemError, SolveError
from .analysis import Front, ReproductionNumber, Strategies, compare_controls, pareto, reproduction_number
from .batch import BatchResult, grid, latin_hypercube, load_batch, read_scenarios, solve_batch
from .crosscheck import (
    Branch,
    Check,
    Conditions,
    Gaps,
    Report,
    Study,
    compare,
    conditions,
    find_extremals,
    solve_pmp,
    uniqueness,
    verify,
)
from .decisions import Regret, regret, replan, solve_robust
from .direct import solve
from .estimation import Fit, fit
from .formats import Series, load, read_sbml, read_schedule, read_series, read_spend
from .problem import Free, Model, Problem, Profile, Steps, Varying, formula, free, table
from .solution import Schedule, Solution, Stats, simulate
from .text import read_text

__version__ = "0.2.0"

__all__ = [
    "AccuracyWarning",
    "BatchResult",
    "Branch",
    "Check",
    "Conditions",
    "DataWarning",
    "Fit",
    "FitWarning",
    "Free",
    "Front",
    "Gaps",
    "InfeasibleError",
    "Model",
    "Problem",
    "ProblemError",
    "Profile",
    "Regret",
    "Report",
    "ReproductionNumber",
    "Schedule",
    "Series",
    "Solution",
    "SolveError",
    "Stats",
    "Steps",
    "Strategies",
    "Study",
    "Varying",
    "compare",
    "compare_controls",
    "conditions",
    "find_extremals",
    "fit",
    "formula",
    "free",
    "grid",
    "latin_hypercube",
    "load",
    "load_batch",
    "pareto",
    "read_sbml",
    "read_scenarios",
    "read_schedule",
    "read_series",
    "read_spend",
    "read_text",
    "regret",
    "replan",
    "reproduction_number",
    "simulate",
    "solve",
    "solve_batch",
    "solve_pmp",
    "solve_robust",
    "table",
    "uniqueness",
    "verify",
]
