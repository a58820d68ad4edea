"""Controls in which H is convex, as under a concave cost, where the best plan switches ever faster.

No plan is then optimal, but pulses come as near as one likes to the optimum of the problem in which each
equation is replaced by its chord between the control's bounds. A value between the bounds there stands
for the share of time that is spent at the upper one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import SolveError
from .._types import Array, Mask
from ..numerics import Piecewise, merge_times
from ..problem import Problem
from ..solution import Solution, curves, simulate
from ._attempt import FEASIBLE
from ._clock import time_left
from ._incumbent import is_kept, with_error
from ._job import Job
from ._layout import Basis, Layout, linear_controls
from ._program import controls_in_constraints

MOST_CONTROLS = 4  # each doubles the size of the equations
PULSES = (96, 384, 1536)  # over the horizon. The loss in J falls with the square of their spacing.
AT_BOUND = 1e-7  # of its range


def convex_controls(problem: Problem, layout: Layout) -> Mask | None:
    """Those that the search has put on cells although they are not linear, if pulses can serve them."""
    convex = layout.has(Basis.CONSTANT) & ~linear_controls(problem.form.system)
    if controls_in_constraints(problem.form.system)[problem.form.equations.of_kind("path")][:, convex].any():
        return None  # A pulse would break the constraint.
    return convex if layout.has_cells and 0 < convex.sum() <= MOST_CONTROLS else None


def in_pulses(job: Job, chords: Solution, convex: Mask, enough: float) -> Solution | None:
    """The plan with the fewest pulses whose error is at most `enough`, or else the best that is feasible."""
    problem, found = job.problem, None
    for count in PULSES:
        time_left()
        u = _pulsed(problem, chords.trajectory.u, convex, count)
        try:
            run = simulate(problem, curves(problem.controls, u))
            if not is_kept(problem, u, run.trajectory.x, FEASIBLE):
                continue
            plan = with_error(job, run, chords.trajectory.multipliers)
        except SolveError:
            break
        found = replace(plan, error=max(plan.error, abs(plan.cost - chords.cost) + chords.error))
        if found.error <= enough + 2 * chords.error:
            break
    return found


def _pulsed(problem: Problem, u: Piecewise, convex: Mask, count: int) -> Piecewise:
    """Each pulse is centred in its cell and keeps the control's mean there."""
    lower, upper = problem.form.lower[convex, None], problem.form.upper[convex, None]

    def shares(knots: Array) -> Array:
        share = (u.on(knots).coefficients[convex, 0] - lower) / (upper - lower)
        return np.where(np.abs(share - 0.5) > 0.5 - AT_BOUND, share > 0.5, share)

    pieces = np.where((shares(u.knots) % 1 > 0).any(axis=0), np.diff(u.knots) * count / problem.horizon, 1)
    ends = np.append(0, np.cumsum(np.ceil(pieces)))
    cells = np.interp(np.arange(ends[-1] + 1), ends, u.knots)
    middles, halves = (cells[:-1] + cells[1:]) / 2, shares(cells) * np.diff(cells) / 2
    edges = np.array([middles - halves, middles + halves])[:, halves > 0]
    pulsed = u.on(merge_times(cells, edges.ravel()))
    t = (pulsed.knots[:-1] + pulsed.knots[1:]) / 2
    cell = np.searchsorted(cells, t) - 1
    pulsed.coefficients[convex] = 0
    pulsed.coefficients[convex, 0] = np.where(np.abs(t - middles[cell]) < halves[:, cell], upper, lower)
    return pulsed
