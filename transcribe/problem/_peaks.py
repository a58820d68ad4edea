"""The free numbers that stand for a largest value."""

from __future__ import annotations

import casadi as ca

from ..numerics import Piecewise, merge_times
from ._constraints import constraint_values
from ._problem import Problem, with_decisions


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
