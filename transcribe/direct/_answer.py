"""From the user's problem to the driver, and from the driver's pool to the user's plan or an error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import ProblemError, SolveError
from ..numerics import (
    TIME_RAN_OUT,
    OutOfTime,
    Piecewise,
    deadline,
)
from ..problem import Problem, fixed_mesh, refuse_jumps_along, rules_of
from ..screening import Unbounded
from ..solution import ROUGH, Solution, with_trace
from ..transforms import reformulate, with_least_prices, with_true_peaks
from ._candidates import Candidate
from ._context import Context
from ._diagnostics import failure, naming_idle_controls, refuse_if_infeasible
from ._driver import best_plan
from ._job import Job
from ._local import on_mesh
from ._options import Mechanism
from ._pool import Pool
from .estimate._attempt import Attempt, Stopped

SEARCH_TOL = 1e-6  # enough to choose the optimum that a fixed mesh starts from


class Answer(NamedTuple):
    best: Candidate  # Its `shortfall` is empty if it keeps the promise.
    pool: Pool
    restore: Callable[[Solution], Solution]  # from a plan in the pool to one of the user's problem


def answer_to(problem: Problem, context: Context, guess: Piecewise | None, mesh: object) -> Answer:
    with naming_idle_controls(problem):
        return _answer(problem, context, guess, mesh)


def _answer(problem: Problem, context: Context, guess: Piecewise | None, mesh: object) -> Answer:
    if mesh is not None and problem.form.written.levels:
        raise ProblemError(
            "A fixed mesh does not cover levels, whose switches need knots. Give steps instead."
        )
    inner, start, restore = reformulate(problem, guess, steps=context.options.steps)
    if inner is not problem and problem.controls and not context.options.uses(Mechanism.REFORMULATION):
        inner, start, restore = problem, guess, lambda plan: plan
    job = Job(inner, context.options, context)
    try:
        pool = best_plan(job if mesh is None else _for_search_only(job), start)
    except Unbounded as control:
        raise SolveError(
            f"{problem.name} is unbounded: J improves without limit as {control} grows, so there is no "
            "optimum. Give that control a bound, or the states a constraint or a terminal cost."
        ) from None
    best = _feasible(job, pool, restore)
    if pool.is_cut_short:
        best = replace(best, shortfall=TIME_RAN_OUT)
    if mesh is not None and best.attempt:
        best = _on_fixed_mesh(job, best, best.attempt, mesh, restore)
    if problem.form.written.levels:
        best = _with_relaxed_cost(best, pool, restore)
    best = _finished(best, restore)
    if best.shortfall and (job.options.strict or best.error.total == math.inf):
        raise failure(job, best.shortfall, best.plan, best.attempt, is_late=pool.is_cut_short)
    if best.shortfall and best.attempt and best.attempt.point.prices.any():
        refuse_if_infeasible(job, start)
    return Answer(best, pool, restore)


def _feasible(job: Job, pool: Pool, restore: Callable[[Solution], Solution]) -> Candidate:
    """The pool's answer, or the error that says why there is none."""
    best = pool.answer()
    # If the user's own options made every start fail, a simple plan must not hide that.
    if best and best.is_feasible and not (job.options.ipopt and pool.failures and not pool.optima):
        return best
    if not (best and best.is_feasible):
        refuse_if_infeasible(job, pool.guess)
    reason = str(pool.failures[0]) if pool.failures and not pool.is_cut_short else TIME_RAN_OUT
    if best and not best.is_feasible:
        reason = f"no plan kept the constraints; {best.shortfall}"
    plan = restore(best.solution()) if best and math.isfinite(best.cost) else None
    raise failure(job, reason, plan, best.attempt if best else None, is_late=pool.is_cut_short)


def _with_relaxed_cost(best: Candidate, pool: Pool, restore: Callable[[Solution], Solution]) -> Candidate:
    """A calendar is a mixture too. With no limit on switching, one far from the best J is no answer."""
    job, plan = best.job, best.solution()
    if pool.relaxed:
        plan = replace(plan, relaxed_cost=job.sign * min(pool.relaxed.cost, best.cost))
    if any(each.are_none for each in rules_of(job.problem, job.periods)) and not (
        best.is_adequate or pool.is_cut_short
    ):
        raise SolveError(
            f"{job.problem.name} has no best plan: {best.shortfall}. "
            f"The best attempt, in this error's `best`, has J = {plan.cost:.10g} ± {plan.error:.1e}.",
            restore(plan),
        )
    return replace(best, plan=plan)


def _for_search_only(job: Job) -> Job:
    """The search keeps its own meshes: the user's may be too coarse to tell the optima apart."""
    options, without = job.options, job.options.without | {Mechanism.EARLY_CONVEXIFICATION}
    scheme = type(options.scheme)()
    return replace(
        job, options=replace(options, scheme=scheme, tol=SEARCH_TOL, strict=False, without=without)
    )


def _on_fixed_mesh(
    job: Job, found: Candidate, near: Attempt, mesh: object, restore: Callable[[Solution], Solution]
) -> Candidate:
    job = job.at(near.job.problem.parameters)
    job.context.stage, job.context.start = "fixed mesh", found.origin
    try:
        best = on_mesh(near, fixed_mesh(job.problem, mesh, job.periods), job.layout, job, job.options.scheme)
    except OutOfTime:
        return replace(found, shortfall=TIME_RAN_OUT)
    except Stopped as stop:
        raise failure(job, str(stop), restore(found.solution()), stop.attempt) from None
    is_missed = job.options.strict and not best.is_accurate
    return Candidate.of(best, "the fixed mesh is too coarse" if is_missed else "")


@deadline(None)  # The plan is in hand, and is not given up for its last touches.
def _finished(best: Candidate, restore: Callable[[Solution], Solution]) -> Candidate:
    """With the plan of the user's problem, and the whole trace."""
    job, context, plan = best.job, best.job.context, best.solution()
    refuse_jumps_along(plan.problem, plan.trajectory.x, plan.trajectory.u)
    if best.attempt and not plan.decisions:
        plan = restore(with_least_prices(plan, job.screening))
    else:
        plan = with_true_peaks(before := restore(plan), job.options.is_feasible)
        if (added := plan.error - before.error) > 0:
            error = best.error._replace(feasibility=best.error.feasibility + added)
            best = replace(best, error=error).rough_because(best.shortfall or "a peak lies between two nodes")
    context.stage, context.start = "answer", best.origin
    context.record(job.label, plan.stats.intervals, best.status, plan.cost, best.error, best.shortfall)
    counts: dict[str, Any] = dict(context.counts)
    stats = replace(plan.stats, seconds=context.seconds, **counts)
    plan = replace(plan, label=ROUGH if best.shortfall else "", stats=stats)
    return replace(best, plan=with_trace(plan, context.trace))
