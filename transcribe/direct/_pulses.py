"""Controls in which H is convex, as under a concave cost, where the best plan switches ever faster.

No plan is then optimal, but pulses come as near as one likes to the optimum of the problem in which each
equation is replaced by its chord between the control's bounds. A value between the bounds there stands
for the share of time that is spent at the upper one.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Mask
from ..numerics import Kernel, Piecewise, kernel, merge_times, time_left
from ..problem import Problem, System, constraint_values, linear_controls, per_system, price_signs
from ..solution import Solution, curves, integrate_state, simulate
from ._attempt import FEASIBLE, Attempt, Stopped
from ._bounds import controls_in_constraints
from ._incumbent import repriced, with_error
from ._job import Job
from ._layout import Basis, Layout
from ._optimise import on_mesh

MOST_CONTROLS = 4  # each doubles the size of the equations
# Over the time in which any are wanted. The loss in J falls with the square of their spacing, or under a cap
# in proportion to it. None at all will do where J does not care.
PULSES = (0, 64, 384, 1536)
LAST_PULSES = 6144  # only where those lose so little that these will do
LEVELS = 9  # of a control, at which its cost must be concave
BACK_OFFS = 2
FULL = 0.99  # of its range: with no pulses, a lower control is dropped
AT_BOUND = 1e-7  # of its range


def convex_controls(problem: Problem, layout: Layout) -> Mask | None:
    """Those that the search has put on cells although they are not linear, if pulses can serve them."""
    convex = layout.has(Basis.CONSTANT) & ~linear_controls(problem.form.system)
    return _if_pulses_serve(problem, convex) if layout.has_cells else None


def plainly_convex_controls(job: Job) -> Mask | None:
    """Those in which H is convex whatever the costates, so that no search is needed to tell.

    They act linearly, and their cost and what they take of any budget are concave along the best simple plan.
    """
    if job.periods or job.is_unique:
        return None
    form = job.problem.form
    curvatures, acts_linearly = _curvatures(form.system)
    if not (convex := acts_linearly & np.isfinite(form.upper - form.lower)).any():
        return None
    known = job.survey
    t, u = known.knots, np.linspace(known.span.lowest, known.span.highest, LEVELS).T[..., None]
    (found,) = curvatures((LEVELS, len(t)), [t], known.runs.x[..., 0], u, form.p(t))
    found = found.reshape(len(u), -1, LEVELS * len(t))
    sides = np.append(1, price_signs(np.array(form.limits)))[:, None]
    is_concave = (found * sides < 0) | (found == 0)
    return _if_pulses_serve(job.problem, convex & is_concave.all(axis=(1, 2)) & found.any(axis=(1, 2)))


@per_system
def _curvatures(system: System) -> tuple[Kernel, Mask]:
    """Of the cost and each constraint in each control; and the controls in which only those are curved."""
    terms = ca.vertsplit(ca.vertcat(system.L, system.terms.constraints))
    curvatures = ca.horzcat(*(ca.diag(ca.hessian(term, system.u)[0]) for term in terms)).T
    acts_linearly = ~np.array(ca.which_depends(system.f, system.u, 2, False), bool)
    return kernel(system.arguments, [curvatures]), acts_linearly & ~linear_controls(system)


def _if_pulses_serve(problem: Problem, convex: Mask) -> Mask | None:
    if controls_in_constraints(problem.form.system)[problem.form.equations.of_kind("path")][:, convex].any():
        return None  # A pulse would break the constraint.
    return convex if 0 < convex.sum() <= MOST_CONTROLS else None


def in_pulses(
    job: Job, chords: Solution, optimum: Attempt | None, convex: Mask, enough: float
) -> Solution | None:
    """The plan with the fewest pulses whose error is at most `enough`, or else the best that is feasible.

    `chords` solves the problem with chords. `optimum` is its attempt, unless it is only simulated.
    """
    problem, best, loss, plan = job.problem, None, np.inf, None

    def judged(u: Piecewise, smooth: Solution) -> Solution:
        run, multipliers = simulate(problem, curves(problem.controls, u)), smooth.trajectory.multipliers
        found = with_error(job, run, multipliers)
        if multipliers is not None and loss + chords.error < 2 * enough < found.error:
            found = repriced(job, run, multipliers, found)
        return replace(found, error=max(found.error, loss + chords.error))

    def counts() -> Iterator[int]:
        yield from PULSES
        if 2 * enough < loss + chords.error and loss * PULSES[-1] / LAST_PULSES + chords.error < 2 * enough:
            yield LAST_PULSES

    with contextlib.suppress(SolveError, Stopped):
        for count, u, cost, smooth in _feasible_pulses(problem, chords, optimum, convex, counts()):
            if abs(cost - chords.cost) < loss:
                best, loss, plan = (u, smooth), abs(cost - chords.cost), None
                wanted = (enough if count else job.tol * abs(cost)) + 2 * chords.error
                if loss <= wanted and (plan := judged(*best)).error <= 2 * wanted:
                    break
    with contextlib.suppress(SolveError):
        return plan or (judged(*best) if best else None)
    return None


def _feasible_pulses(
    problem: Problem, smooth: Solution, optimum: Attempt | None, convex: Mask, counts: Iterator[int]
) -> Iterator[tuple[int, Piecewise, float, Solution]]:
    """Ever more pulses: their number, the plan, its J, and the chords' plan whose prices it shares.

    They make a state ripple about its cap, so the chords' plan is found again with the cap drawn in.
    """
    path = problem.form.equations.of_kind("path")
    ripple = np.zeros(len(path))  # times the number of pulses
    for count in counts:
        for _ in range(1 + BACK_OFFS * bool(count and optimum and path)):
            time_left()
            if optimum and ripple.any():
                margins = np.outer(ripple / count, np.ones(len(optimum.knots) - 1))
                smooth = on_mesh(optimum, optimum.knots, optimum.layout, margins=margins).solution()
            x, cost = integrate_state(problem, pulsed := _pulsed(problem, smooth.trajectory.u, convex, count))
            values = constraint_values(problem, x, pulsed, x.knots)
            if not (values.excess > FEASIBLE).any():
                yield count, pulsed, cost, smooth
                break
            ripple += count * values.excess[path].max(axis=(1, 2)) * values.size[path]


def _pulsed(problem: Problem, u: Piecewise, convex: Mask, count: int) -> Piecewise:
    """Each pulse is centred in its cell and keeps the control's mean there."""
    lower, upper = problem.form.lower[convex, None], problem.form.upper[convex, None]

    def shares(knots: Array) -> Array:
        share = (u.on(knots).coefficients[convex, 0] - lower) / (upper - lower)
        return np.where(np.abs(share - 0.5) > 0.5 - AT_BOUND, share > 0.5, share if count else share > FULL)

    # The ripple grows with the spacing and with share * (1 - share), and this makes it even.
    widths = np.diff(u.knots) * (0.25 - (shares(u.knots) - 0.5) ** 2).max(axis=0)
    pieces = np.maximum(widths * count / (widths.sum() or 1.0), 1)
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
