"""Why a solve has no answer, or a rough one, in words."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

from .._errors import AccuracyWarning, SolveError
from ..numerics import OutOfTime, Piecewise, is_out_of_time
from ..problem import (
    linear_controls,
    may_jump,
    refuse_jumps,
    undefined_term,
)
from ..solution import Solution
from ._candidates import Candidate
from ._job import Job
from .estimate._attempt import Attempt
from .estimate._discount import unknown_from
from .search._feasibility import lacks_feasible_plan, plans_toward_limits


def refuse_jumps_at_start(job: Job) -> None:
    if may_jump(job.problem):
        refuse_jumps(job.problem, *job.screening.path(0))


def refuse_if_infeasible(job: Job, guess: Piecewise | None) -> None:
    """A coarse mesh can hide that a constraint is just out of reach."""
    with contextlib.suppress(OutOfTime):
        if lacks_feasible_plan(job):
            plans_toward_limits(job, guess)


def failure(job: Job, reason: str, best: Solution | None, attempt: Attempt | None = None) -> SolveError:
    """With the likeliest cause, and what to do about it."""
    problem, form = job.problem, job.problem.form
    message = f"{problem.name} was not solved to tol={job.options.tol:g}: {reason}."
    is_loose = linear_controls(form.system) & np.isinf(form.upper - form.lower)
    if term := undefined_term(problem, (attempt.x, attempt.u) if attempt else None):
        message += f" {term} Keep the argument of a root or logarithm away from zero."
    elif is_loose.any():
        control = problem.controls[int(np.argmax(is_loose))]
        message += f" {control} enters linearly and lacks a bound, so J may be unbounded. Bound it."
    elif is_out_of_time():
        message += " Give it more time."
    else:
        message += " Try a larger tol, the other method, bounds on the controls, or a guess."
    if best is not None:
        message += f" The best attempt, in this error's `best`, has J = {best.cost:.10g} ± {best.error:.1e}."
    return SolveError(message, best)


def warn_of_shortfalls(answer: Candidate, plan: Solution) -> None:
    name, messages = plan.problem.name, []
    if answer.shortfall:
        messages.append(
            f"{name} was not solved to tol={plan.stats.tol:g}: {answer.shortfall}. "
            f"The best plan that was found has J = {plan.cost:.10g} ± {plan.error:.1e}."
        )
    if answer.attempt and (time := unknown_from(answer.attempt)) is not None:
        messages.append(
            f"From t = {time:.4g} on, the cost of {name} is discounted so heavily that the controls "
            "are not known. J is not affected. To read them, plan again from that time without the discount "
            "so far, or shorten the horizon."
        )
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)
