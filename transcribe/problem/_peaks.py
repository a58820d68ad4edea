"""The free numbers that stand for a largest value."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca

from .._errors import ProblemError
from .._types import Expr
from ..numerics import Piecewise, column, merge_times
from ._constraints import constraint_values
from ._equations import Terms
from ._problem import Problem, with_decisions
from ._scope import uses


def check_peaks(peaks: Mapping[str, Expr], terms: Terms, sign: float) -> None:
    """A peak is only held up, so it is the largest value just where nothing gains from raising it."""
    timed = (
        terms.times,
        terms.durations,
        terms.jump_times,
        terms.jump_states,
        terms.jump_costs,
        terms.sources,
        terms.histories,
    )
    for name, symbol in peaks.items():
        if name in uses(column([terms.dynamics, terms.initial, terms.lower, terms.upper, *timed])):
            raise ProblemError(f"The peak {name} may be part of the cost and the constraints alone.")
        slope = ca.gradient(sign * (terms.running + terms.terminal), symbol)
        if slope.is_constant() and float(slope) < 0:
            raise ProblemError(f"The objective gains from a higher {name}, and a peak can only be lowered.")


def peaks_of(problem: Problem) -> dict[str, list[int]]:
    """For each, the path constraints that hold it up."""
    form, system = problem.form, problem.form.system
    paths = form.equations.of_kind("path")
    return {
        name: [k for k in paths if ca.is_equal(system.terms.ceiling[k], system.p[form.slots[name]])]
        for name, each in form.free.items()
        if each.is_peak
    }


def true_peaks(problem: Problem, x: Piecewise, u: Piecewise) -> dict[str, float]:
    """The largest values along a trajectory."""
    peaks, knots = (
        {name: rows for name, rows in peaks_of(problem).items() if rows},
        merge_times(x.knots, u.knots),
    )
    if not peaks:
        return {}
    g = constraint_values(problem, x, u, knots).g
    sampled = {name: float(g[rows].max()) for name, rows in peaks.items()}
    between = constraint_values(with_decisions(problem, sampled), x, u, knots)
    excess = between.excess.max(axis=(1, 2)) * between.size
    return {name: sampled[name] + float(excess[rows].max()) for name, rows in peaks.items()}
