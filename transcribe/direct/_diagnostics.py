"""Why a solve has no answer, or a rough one, in words."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator

import casadi as ca
import numpy as np

from .._errors import AccuracyWarning, InfeasibleError, ProblemError, SolveError
from .._types import Mask
from ..numerics import JUMPS, OutOfTime, Piecewise, kinked
from ..problem import (
    Problem,
    clock,
    delays_of_controls,
    linear_controls,
    may_jump,
    refuse_jumps,
    undefined_term,
)
from ..solution import Solution
from ._candidates import Candidate
from ._job import Job
from ._pool import Pool
from .estimate._attempt import Attempt
from .estimate._discount import unknown_from
from .search._feasibility import lacks_feasible_plan, plans_toward_limits

UNSEEN = "An optimiser cannot see a step. Write a kink with casadi.fmax, or a steep casadi.tanh."
IMPULSE = 10  # times its height on the coarse mesh


def refuse_jumps_at_start(job: Job) -> None:
    if may_jump(job.problem):
        refuse_jumps(job.problem, *job.screening.path(0))


def refuse_the_unfit(job: Job) -> None:
    """What levels, jumps and delays cannot be combined with."""
    problem, system = job.problem, job.problem.form.system
    terms, z = system.terms, system.p[system.delay_slots, :]
    if system.equations.jumps and kinked(ca.vertcat(terms.jump_states, terms.jump_costs), system.x, JUMPS):
        raise ProblemError(f"A jump of {problem.name} depends on which side of a level a state is. {UNSEEN}")
    if not z.numel():
        return
    if not job.options.scheme.has_inner_states:
        raise ProblemError("Multiple shooting does not cover delays. Use collocation, which is the default.")
    if kinked(system.H, z, JUMPS) or kinked(terms.sources, system.x, JUMPS):
        raise ProblemError(f"The equations of {problem.name} switch at a level of a delayed term. {UNSEEN}")
    switches_freely = system.equations.levels and not job.periods
    slides = any(set(problem.form.free_slots) & set(each.reads(1)) for each in clock(system).switches)
    may_step = (
        system.equations.jumps or kinked(terms.sources, system.t, JUMPS) or len(delays_of_controls(problem))
    )
    whole = system.H + ca.dot(ca.SX.sym("nu", terms.constraints.numel()), terms.constraints)
    if (switches_freely or slides) and may_step and ca.depends_on(ca.gradient(whole, z), z):
        raise ProblemError(
            f"In {problem.name} a delayed term can step at a time that is free, and the equations are not "
            "linear in it. Delays do not cover that. Delay the whole of the nonlinear term, or fix the "
            "times, as steps does."
        )


@contextlib.contextmanager
def naming_idle_controls(problem: Problem) -> Iterator[None]:
    """No bound is to blame for a constraint that the controls cannot touch."""
    try:
        yield
    except InfeasibleError as error:
        system = problem.form.written_system
        effects = ca.vertcat(system.f, system.terms.sources, system.terms.constraints)
        if problem.form.free or ca.depends_on(effects, system.u):
            raise
        cause = "No control acts on its equations, so put one into them."
        raise InfeasibleError(f"{str(error).partition(' Loosen it')[0]} {cause}", error.best) from None


def refuse_impulses(pool: Pool, coarse: Attempt) -> None:
    """A linear control that lacks a bound may want a finite amount in no time, which no plan can give."""
    job, fine = pool.job, pool.refined[coarse]
    if fine.is_adequate or fine.attempt is None or fine is not pool.best_optimum or job.periods:
        return
    before, after = (np.abs(each.point.u).max(axis=(1, 2)) for each in (coarse, fine.attempt))
    for k in np.flatnonzero(_lacks_a_bound(job.problem) & (after > IMPULSE * before) & (before > 0)):
        raise SolveError(
            f"The best plan for {job.problem.name} is an impulse: {job.problem.controls[k]} has no bound, "
            f"and grew from {before[k]:.3g} to {after[k]:.3g} on finer meshes. Bound it, or give steps."
        )


def _lacks_a_bound(problem: Problem) -> Mask:
    lacks: Mask = linear_controls(problem.form.system) & np.isinf(problem.form.upper - problem.form.lower)
    return lacks


def refuse_if_infeasible(job: Job, guess: Piecewise | None) -> None:
    """A coarse mesh can hide that a constraint is just out of reach."""
    with contextlib.suppress(OutOfTime):
        if lacks_feasible_plan(job):
            plans_toward_limits(job, guess)


def failure(
    job: Job, reason: str, best: Solution | None, attempt: Attempt | None, *, is_late: bool = False
) -> SolveError:
    """With the likeliest cause, and what to do about it."""
    problem, is_loose = job.problem, _lacks_a_bound(job.problem)
    message = f"{problem.name} was not solved to tol={job.options.tol:g}: {reason}."
    if term := undefined_term(problem, (attempt.x, attempt.u) if attempt else None):
        message += f" {term} Keep the argument of a root or logarithm away from zero."
    elif is_loose.any():
        control = problem.controls[int(np.argmax(is_loose))]
        message += f" {control} enters linearly and lacks a bound, so J may be unbounded. Bound it."
    elif is_late:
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
