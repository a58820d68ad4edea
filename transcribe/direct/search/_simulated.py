"""The best plan that was only simulated. No answer may be worse, and it is the answer if all else fails."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._errors import ProblemError, SolveError
from ...accuracy import ErrorReport, Samples, far_gains, improve, infinite_if_unknown
from ...numerics import SAFETY, Piecewise, gauss, interpolate, merge_times, times_at
from ...problem import Multipliers, along, keeps_rules, largest_violation, relaxed, with_densities
from ...screening import below_bar, near_bar
from ...simulation import integrate_costate, integrate_state
from ...solution import Solution, controls_of, curves, simulate, solution_from
from .._candidates import Candidate
from .._job import Job
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import with_violation
from ._starts import Start

RULE = gauss(8)


def add_simulated_plans(pool: Pool) -> None:
    """The best of the simple plans and of those still untried, if it beats the incumbent."""
    job, bar = pool.job, pool.bar
    found = better_plan(job, pool.untried, bar, simple=not pool.has_tried_simple_plans)
    if job.problem.form.free and "trials" in vars(job) and not pool.has_tried_simple_plans:
        found = better_plan(job.trials[0], [], job.sign * found.cost if found else bar) or found
    pool.untried, pool.has_tried_simple_plans = [], True
    if found is None:
        return
    reason = "no optimum was found that beats this simple plan"
    if pool.failures and not pool.optima:
        reason = str(pool.failures[0])
    best = replace(judged(job, found), shortfall=reason)
    # A plan that beats an optimum by less than its error shares that optimum's prices and lower bound.
    near = pool.best_optimum
    if (
        near
        and near.is_feasible
        and not found.decisions
        and 0 <= best.cost - (near.cost - near.error.total) < best.error.total
    ):
        with contextlib.suppress(SolveError):
            priced = judged(job, found, near.solution().trajectory.multipliers)
            error = min(priced.error, near.error + ErrorReport(found.error), key=lambda each: each.total)
            best = replace(priced, error=error, shortfall=reason)
    pool.simulated.append(recorded(best, "simple plan"))


def better_simple_plan(pool: Pool) -> Iterator[Start]:
    """If one beats every optimum, then a start has left its basin, so it gets a finer mesh and no descent."""
    known, job = len(pool.simulated), pool.job
    add_simulated_plans(pool)
    if (
        len(pool.simulated) > known
        and pool.refined
        and job.context.has_work
        and job.options.uses(Mechanism.RESTART)
    ):
        best = pool.simulated[-1]
        yield Start(best.job, best.solution().trajectory.u, job.options.tries, is_far=False, is_finer=True)


def better_plan(job: Job, others: list[Piecewise], bar: float, *, simple: bool = True) -> Solution | None:
    """Of the simple plans and the others, the best that is feasible and costs less than `bar`."""
    problem, found, plans = job.problem, None, others
    if job.periods:
        plans = [replace(interpolate(u, np.array(job.periods), 1), box=u.box) for u in others]
    if job.is_screened:
        plans = [*near_bar(job.screening, plans, bar), *(below_bar(job.screening, bar) if simple else [])]
    else:  # Time ran out first.
        plans = [*plans, controls_of(problem, {})]
    for u in (each for each in plans if keeps_rules(problem, each)):
        with contextlib.suppress(SolveError, ProblemError):  # It may pass a bound that varies.
            run = simulate(problem, curves(problem.controls, u))
            violation = largest_violation(run.problem, run.trajectory.x, u)
            if job.sign * run.cost + run.error < bar and violation <= job.options.unpriced_violation:
                found, bar = run, job.sign * run.cost
    return found


def is_kept(job: Job, u: Piecewise) -> bool:
    """Whether the constraints hold under these controls."""
    with contextlib.suppress(SolveError):
        x = integrate_state(job.problem, u)[0]
        return largest_violation(job.problem, x, u) <= job.options.unpriced_violation
    return False


def judged(job: Job, run: Solution, multipliers: Multipliers | None = None) -> Candidate:
    """The simulated plan as an answer. Its error is what better controls would gain, to first order.

    The constraints have no price, unless `multipliers` are given.
    """
    job = job.at(run.decisions)
    problem, path, gain = job.problem, run.trajectory, math.inf
    priced, inputs, x, lam = problem, path.u, path.x, path.lam
    if multipliers is not None:
        priced, inputs = relaxed(problem, multipliers.values), with_densities(path.u, multipliers)
        x = integrate_state(priced, inputs)[0]
        lam = integrate_costate(priced, x, inputs)
    elif problem.constraints:
        paths = len(problem.form.equations.of_kind("path"))
        densities = Piecewise(path.u.knots[[0, -1]], np.zeros((paths, 1, 1))) if paths else None
        multipliers = Multipliers(np.zeros(len(problem.constraints)), densities)
    if lam is not None:
        sizes = job.screening.u_size if job.is_screened and not job.periods else np.empty(0)
        form, t = (
            along(priced, x, inputs, lam).form,
            times_at(RULE.nodes, knots := merge_times(x.knots, lam.knots)),
        )
        at = Samples(t, x(t), inputs(t), form.p_between(knots), lam(t))
        gains = improve(form.system, at, form.lower[:, None, None], form.upper[:, None, None]).gain
        box, limits = (
            np.array([form.lower, form.upper]),
            None if priced is problem else problem.form.path_limits,
        )
        gains = np.fmax(gains, far_gains(form.system, at, box, sizes, limits)[1])
        gain = RULE.weights @ gains[: len(problem.controls)].sum(axis=0) @ np.diff(knots)
        gain = infinite_if_unknown(SAFETY * gain + (_gain_in_decisions(run) if run.decisions else 0))
    stats = job.stats(job.options.scheme, len(path.u.knots) - 1)
    plan = solution_from(
        problem, run.cost, x, path.u, lam, gain, stats, periods=job.periods, multipliers=multipliers
    )
    return simulated_candidate(job, run, plan, ErrorReport(run.error, gain))


def simulated_candidate(job: Job, run: Solution, plan: Solution, error: ErrorReport) -> Candidate:
    """`run` is the plan's simulation under the true equations."""
    cost, violation = job.sign * run.cost, largest_violation(job.problem, run.trajectory.x, run.trajectory.u)
    error = with_violation(job.options, error, violation, cost)
    return Candidate(job, cost, error, violation, cost + run.error, 0, plan=plan)


def recorded(candidate: Candidate, stage: str) -> Candidate:
    """With a row in the trace."""
    job, intervals = candidate.job, candidate.solution().stats.intervals
    job.context.stage, job.context.start = stage, candidate.origin
    job.context.record(job.label, intervals, candidate.status, job.sign * candidate.cost, candidate.error)
    return candidate


def _gain_in_decisions(run: Solution) -> float:
    form, slopes = run.problem.form, run.sensitivities()
    return sum(
        abs(slopes[name]) * (abs(each) if each.is_peak else each.room(form.equations.sign * slopes[name]))
        for name, each in form.free.items()
    )
