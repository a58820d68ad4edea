"""The plans that are worth an accurate simulation, as rough ones tell."""

from __future__ import annotations

import numpy as np

from ..numerics import Piecewise, merge_times
from ..problem import parabolic_controls
from ..simulation import roll_out
from ._screening import NEARLY, Screening, rank
from ._span import ALONE
from ._violations import violation_of

NEAR = 1e-3  # of J: a rough simulation that comes this near a bar may be below it
TIGHT = 1e-11  # the relative tolerance at which simple plans are held against the bar
FINE_LEVELS = 257  # of a control, across its range


def near_bar(known: Screening, plans: list[Piecewise], bar: float) -> list[Piecewise]:
    """Those that may keep the constraints and cost less than `bar`."""
    fine, near = np.linspace(0, known.problem.horizon, 65), bar + NEAR * known.cost_size
    ranks = (rank(known, u, merge_times(u.knots, fine)) for u in plans)
    return [
        u for u, (violation, cost) in zip(plans, ranks, strict=True) if violation <= NEARLY and cost < near
    ]


def below_bar(known: Screening, bar: float) -> list[Piecewise]:
    """The best few simple plans that do so."""
    best = np.flatnonzero((known.runs.cost < bar + NEAR * known.cost_size) & (known.violation <= 0))[:3]
    if not len(best):
        return []
    costs = roll_out(known.problem, known.knots, known.u[..., best], TIGHT).cost
    return [known.plan(k) for k in best[~(costs >= bar)]]


def feasible_steady_plans(known: Screening) -> list[Piecewise]:
    """Where H is no parabola, a response may be confined to a narrow band of a control."""
    problem, form = known.problem, known.problem.form
    if all(parabolic_controls(form.system)):
        return []
    ways = np.unique(np.vstack([np.eye(len(form.idle))[:ALONE], np.ones(len(form.idle))]), axis=0)
    levels = np.linspace(known.span.lowest, known.span.highest, FINE_LEVELS)
    steady = np.vstack([np.where(way, levels, form.idle) for way in ways]).T
    runs = roll_out(problem, known.knots, steady[:, None].repeat(len(known.knots) - 1, axis=1))
    keeps = np.flatnonzero(violation_of(problem, runs, known.g_size) <= 0)
    return [Piecewise(known.knots[[0, -1]], steady[:, k, None, None]) for k in keeps[:: len(keeps) // 2 + 1]]
