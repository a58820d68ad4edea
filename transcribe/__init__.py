"""Optimal control by direct transcription, to a stated accuracy."""

from ._errors import InfeasibleError, ProblemError, SolveError
from ._model import Model
from ._problem import Problem
from ._profile import Profile, Varying, formula, table
from ._schedule import Schedule
from ._simulate import simulate
from ._solution import Solution, Stats
from ._storage import load
from .direct import solve

__all__ = [
    "InfeasibleError",
    "Model",
    "Problem",
    "ProblemError",
    "Profile",
    "Schedule",
    "Solution",
    "SolveError",
    "Stats",
    "Varying",
    "formula",
    "load",
    "simulate",
    "solve",
    "table",
]
