"""An optimum that rests on a kink of its equations, as when an overflow is dear enough to be just avoided.

The optimality conditions then jump with every step, and IPOPT cannot settle. So the kinks are smoothed,
ever more tightly, and the plan is simulated under the true equations. To first order it loses no more
than the difference between its J under the two, with the constraints priced in.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ..._errors import ProblemError, SolveError
from ...accuracy import ErrorReport
from ...numerics import SAFETY
from ...problem import may_jump, refuse_jumps_along, relaxed, with_densities, without_decisions
from ...simulation import integrate_state
from ...solution import Solution, curves, simulate
from ...transforms import WIDTHS, has_kinks, with_smooth_kinks
from .._candidates import Candidate
from .._job import Job
from .._local import on_mesh
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt, Stopped
from ..mesh._refine import refine
from ..search._simulated import better_plan, recorded, simulated_candidate
from ._surrogate import Surrogate

FINER = 1e-3  # times the width: the tolerance to which a smoothed problem is solved
JUMP_WIDTHS = (0.1, 0.02, 0.003)  # a smoothed jump is felt from about that far away
ADEQUATE_SHARE = 0.3  # of the work for a refinement, after which an adequate plan will do


def can_smooth(job: Job) -> bool:
    return has_kinks(job.problem) and job.options.uses(Mechanism.SMOOTHING)


def smoothed(pool: Pool) -> Iterator[Surrogate]:
    """If the search stalled, or its best optimum stayed rough and kinks may be to blame."""
    near, guess, best = pool.stalled, pool.guess, pool.best_optimum
    if (
        best
        and best.attempt
        and not best.is_accurate
        and (best.attempt.bias or pool.job.context.stalls or not best.is_adequate)
    ):
        near, guess = best.attempt, best.attempt.u
    if (
        near
        and pool.can_smooth
        and not any(each.is_adequate for each in pool.simulated if each.error.relaxation)
    ):
        yield Surrogate(_smoothed_job(pool.job, near, WIDTHS[0]), guess, partial(_tighten, pool))


def across_jumps(pool: Pool) -> Iterator[Surrogate]:
    """A reward beyond a jump is hidden from the optimiser until the jump is smoothed. Such a problem is
    refused.
    """
    if not (may_jump(pool.job.problem) and (best := pool.best_optimum) and (near := best.attempt)):
        return
    job, bar = near.job, near.cost - near.aim
    if job.problem.form.free:
        job = replace(job, problem=without_decisions(job.problem))
    refuse_jumps_along(job.problem, near.x, near.u)

    def refuse_if_better(optimum: Candidate) -> None:
        path = optimum.solution().trajectory
        if better_plan(job, [path.u], bar):
            refuse_jumps_along(job.problem, path.x, path.u)

    for width in JUMP_WIDTHS:
        yield Surrogate(_smoothed_job(job, near, width), near.u, refuse_if_better)


def _smoothed_job(job: Job, near: Attempt, width: float) -> Job:
    job = job.at(near.job.problem.parameters)
    problem = with_smooth_kinks(job.problem, near.x, near.u, width)
    return job.surrogate(problem, f"smoothed by {width:.0e}", max(job.options.tol, FINER * width))


def _tighten(pool: Pool, optimum: Candidate) -> None:
    """From widely smoothed kinks to ever narrower ones, for as long as the true plan's error falls."""
    job, error = pool.job, math.inf
    budget = job.context.budget(job.options.refinement_share)
    with contextlib.suppress(Stopped, SolveError, ProblemError):
        for each in _ever_narrower(job, optimum):
            if (plan := _under_true_equations(job, each)).error.total > error:
                break
            if plan.is_feasible:
                pool.simulated.append(plan)
                error = plan.error.total
            is_done = each.job.options.tol == job.options.tol and plan.is_accurate
            if is_done or budget.used > (ADEQUATE_SHARE if plan.is_adequate else 1):
                break


def _ever_narrower(job: Job, optimum: Candidate) -> Iterator[Candidate]:
    """The widest comes too, since its basin may be the best although IPOPT cannot follow it further."""
    yield optimum
    for width in WIDTHS[1:]:
        if (attempt := optimum.attempt) is None:
            return
        job.context.stage, narrower = "smoothing", _smoothed_job(job, attempt, width)
        yield (optimum := refine(on_mesh(attempt, attempt.knots, attempt.layout, narrower), []))


def _under_true_equations(job: Job, optimum: Candidate) -> Candidate:
    smooth = optimum.solution()
    problem = (job := job.at(smooth.decisions)).problem
    run = simulate(problem, curves(problem.controls, smooth.trajectory.u))
    plan = replace(smooth, problem=problem, cost=run.cost, stats=replace(smooth.stats, tol=job.options.tol))
    change = abs(run.cost - smooth.cost) + abs(_worth_of_change(smooth, run))
    error = optimum.error + ErrorReport(relaxation=SAFETY * change)
    found = simulated_candidate(job, run, plan, error).rough_because(
        "the optimum rests on a kink of the equations"
    )
    # A narrower smoothing knows its error better, and may replace it, but not with a plan that costs more.
    is_kept = found.violation <= job.options.unpriced_violation
    leeway = min(found.error.total, job.aim(found.cost) / 10 if is_kept else math.inf)
    return recorded(replace(found, at_most=found.cost + leeway), "smoothing")


def _worth_of_change(smooth: Solution, run: Solution) -> float:
    """In the constraints, from the smoothed equations to the true ones, at the optimum's prices."""
    u, multipliers = smooth.trajectory.u, smooth.trajectory.multipliers
    if multipliers is None:
        return 0.0
    inputs = with_densities(u, multipliers)
    before, after = (
        integrate_state(relaxed(each.problem, multipliers.values), inputs)[1] for each in (smooth, run)
    )
    return (after - run.cost) - (before - integrate_state(smooth.problem, u)[1])
