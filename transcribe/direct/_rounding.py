"""An optimum that rests on a corner of its equations, as when an overflow is dear enough to be just avoided.

The optimality conditions then jump with every step, and IPOPT cannot settle. So the corners are rounded,
ever more tightly, and the plan is simulated under the true equations. To first order it loses no more
than the difference between its J under the two.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

from .._errors import SolveError
from ..numerics import SAFETY
from ..problem import WIDTHS, rounded
from ..solution import Solution, curves, simulate
from ._attempt import FEASIBLE, Attempt, Stopped
from ._incumbent import is_kept
from ._job import Job
from ._optimise import on_mesh
from ._refine import ADEQUATE, refine

FINER = 1e-3  # times the width: the tolerance to which a rounded problem is solved
HASTE = 0.3  # of the work, after which an adequate plan will do


def rounded_job(job: Job, near: Attempt, width: float) -> Job:
    problem = rounded(job.problem, near.x, near.u, width)
    return replace(job, problem=problem, tol=max(job.tol, FINER * width), insists=False)


def tightened(job: Job, optimum: Attempt) -> Solution | None:
    """From an optimum with widely rounded corners, the plan of the true problem with the least error."""
    best = None
    with contextlib.suppress(Stopped, SolveError):
        for width in WIDTHS[1:]:
            narrower = rounded_job(job, optimum, width)
            optimum = refine(on_mesh(optimum, optimum.knots, optimum.layout, narrower)).best
            if (plan := _under_true_equations(job, optimum)) is None or (best and best.error < plan.error):
                break
            best = plan
            is_done = narrower.tol == job.tol and plan.error <= optimum.allowed
            if is_done or job.spent > (HASTE if plan.error < ADEQUATE * abs(plan.cost) else 1):
                break
    return best


def _under_true_equations(job: Job, optimum: Attempt) -> Solution | None:
    problem, smooth = job.problem, optimum.solution()
    run = simulate(problem, curves(problem.controls, u := smooth.trajectory.u))
    if not is_kept(problem, u, run.trajectory.x, FEASIBLE):
        return None
    error = smooth.error + SAFETY * abs(run.cost - smooth.cost)
    stats = replace(smooth.stats, tol=job.tol)
    return replace(smooth, problem=problem, cost=run.cost, error=error, stats=stats)
