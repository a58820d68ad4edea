"""The optimum of a convexified problem as pulses. A value between a control's bounds there stands for the
share of time that is spent at the upper one.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._errors import SolveError
from ..._types import Mask
from ...accuracy import ErrorReport
from ...numerics import Piecewise, time_left
from ...problem import Multipliers, constraint_values
from ...simulation import integrate_state
from ...solution import curves, simulate
from ...transforms import as_pulses
from .._candidates import Candidate
from .._job import Job
from .._local import on_mesh
from ..estimate._attempt import Stopped
from ..search._simulated import judged, recorded

# Over the time in which any are wanted. The loss in J falls with the square of their spacing, or under a cap
# in proportion to it. None at all will do where J does not care.
PULSES = (0, 64, 384, 1536)
FASTER = "J improves for as long as the controls switch faster"
BACK_OFFS = 2


def in_pulses(job: Job, optimum: Candidate, convex: Mask) -> Candidate | None:
    """The plan with the fewest pulses that is adequate, or else the best that is feasible."""
    problem, best, loss, plan = job.problem, None, np.inf, None
    enough, inner = job.options.adequate * abs(optimum.cost) / 2, optimum.error.total

    def judge(u: Piecewise, multipliers: Multipliers | None) -> Candidate:
        found = judged(job, simulate(problem, curves(problem.controls, u)), multipliers)
        error = optimum.error + ErrorReport(relaxation=max(loss, found.error.total - inner))
        return recorded(replace(found, error=error).rough_because(FASTER), "pulses")

    with contextlib.suppress(SolveError, Stopped):
        for count, u, cost, multipliers in _feasible_pulses(job, optimum, convex):
            if abs(cost - optimum.cost) < loss:
                best, loss, plan = (u, multipliers), abs(cost - optimum.cost), None
                wanted = (enough if count else job.options.tol * abs(cost)) + 2 * inner
                if loss <= wanted and (plan := judge(*best)).error.total <= 2 * wanted:
                    break
    with contextlib.suppress(SolveError):
        return plan or (judge(*best) if best else None)
    return None


def _feasible_pulses(
    job: Job, optimum: Candidate, convex: Mask
) -> Iterator[tuple[int, Piecewise, float, Multipliers | None]]:
    """Ever more pulses: their number, the plan, its cost, and the multipliers that it borrows.

    They make a state ripple about its cap, so the optimum is found again with the cap drawn in.
    """
    problem, attempt, smooth = job.problem, optimum.attempt, optimum.solution().trajectory
    path = problem.form.equations.of_kind("path")
    ripple = np.zeros(len(path))  # times the number of pulses
    for count in PULSES:
        for _ in range(1 + BACK_OFFS if count and attempt and path else 1):
            time_left()
            if attempt and ripple.any():
                job.context.stage, margins = (
                    "margins",
                    np.outer(ripple / count, np.ones(len(attempt.knots) - 1)),
                )
                drawn_in = on_mesh(attempt, attempt.knots, attempt.layout, margins=margins)
                smooth = drawn_in.solution().trajectory
            x, cost = integrate_state(problem, pulsed := as_pulses(problem, smooth.u, convex, count))
            values = constraint_values(problem, x, pulsed, x.knots)
            if job.options.is_feasible(values.excess.max(initial=0)):
                yield count, pulsed, job.sign * cost, smooth.multipliers
                break
            ripple += count * values.excess[path].max(axis=(1, 2)) * values.size[path]
