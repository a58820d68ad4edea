"""The first starts of a search, which must find out whether its constraints can be met at all."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import casadi as ca
import numpy as np

from ..._errors import InfeasibleError
from ...numerics import Piecewise
from ...problem import constraint_values, moves_with
from ...screening import Unbounded, feasible_steady_plans
from ...transforms import toward_limit
from .._candidates import best_of
from .._job import Job
from .._options import Options
from .._pool import Pool
from ..estimate._attempt import Attempt
from ..mesh._refine import refine
from ._coarse import CoarseMesh
from ._simulated import is_kept
from ._starts import Start, scanned_starts, simple_starts, until_agreement

STRAINED = 100  # times J: what the whole of a constraint may be worth at its price
JOINTLY = 4  # the most constraints that are held against each other


def first_start(pool: Pool) -> Iterator[Start]:
    """The user's guess. Without one, the best simple plan, if none of those keeps the constraints."""
    if pool.guess:
        yield Start(pool.job, pool.guess)
    elif lacks_feasible_plan(pool.job):
        yield next(simple_starts(pool.job))


def screened_starts(pool: Pool) -> Iterator[Start]:
    """The best simple plans that differ. If the constraints are still unmet, plans that aim at them lead."""
    job, starts = pool.job, simple_starts(pool.job)
    if lacks_feasible_plan(job) and not pool.stalled:
        if not pool.optima or _is_strained(pool.optima[0]):
            guess = [Start(job, pool.guess)] if pool.guess else []
            starts = itertools.chain(plans_toward_limits(job, pool.guess), guess, starts)
        elif not pool.guess:
            next(starts)
    return until_agreement(pool, starts)


def lacks_feasible_plan(job: Job) -> bool:
    return bool(job.problem.constraints) and job.trials[0].screening.best_feasible is None


def _is_strained(attempt: Attempt) -> bool:
    """A constraint that is just out of reach can be met by the mesh's own error, at an enormous price."""
    worth = np.abs(attempt.point.prices) * attempt.job.screening.g_size
    return bool(worth.max() > STRAINED * max(attempt.job.screening.cost_size, abs(attempt.cost)))


def plans_toward_limits(job: Job, guess: Piecewise | None) -> list[Start]:
    """For each bound, the plan that does best by it: alone, and then within the constraints before it.

    Raises InfeasibleError if even that plan misses the bound by clearly more than its own error. IPOPT's
    word that a problem is infeasible is never taken for it, and nor is an optimum that a far-off control
    could beat. Nothing is raised if the guess or a steady plan keeps the constraints.
    """
    plain = [*([guess] if guess else []), *feasible_steady_plans(job.screening)]
    if feasible := [Start(job, plan) for plan in plain if is_kept(job, plan)]:
        return feasible
    constraints = job.problem.form.equations.constraints
    # A path constraint is the hardest to keep while aiming at another, so those come last.
    order = sorted(range(len(constraints)), key=lambda k: constraints[k].kind == "path")
    alone = {k: _aim(job, k, []) for k in order}
    limited, plans = [k for k in order if alone[k]], [plan for found in alone.values() for plan in found]
    for count, k in enumerate(limited[1:JOINTLY], 1):
        plans[:0] = _aim(job, k, limited[:count])
    return plans


def _aim(job: Job, k: int, kept: list[int]) -> list[Start]:
    problem, system = job.problem, job.problem.form.system
    plans: list[Start] = []
    free = problem.form.free_slots
    if free and moves_with(system, ca.vertcat(system.terms.floor[k], system.terms.ceiling[k]), free).any():
        return plans  # The bound itself can give way.
    for side, bound in zip((-1.0, 1.0), np.array(problem.form.limits)[:, k].tolist(), strict=True):
        if not np.isfinite(bound):
            continue
        constraint = problem.form.equations.constraints[k]
        options = Options(tol=1e-9, steps=job.options.steps, without=job.options.without)
        aimed = toward_limit(problem, k, side, abs(bound) or 1.0, kept)
        if not (optima := _optima_of(Job(aimed, options, job.context, f"best {constraint.name}"))):
            continue
        best = optima[0]
        if constraint.kind != "path" and best.cost + 10 * best.error > side * bound:
            rivals = [each for each in optima if each.cost - 10 * each.error < best.cost] or [best]
            best = best_of(refine(each, []) for each in rivals).attempt or best
        there = job.at(best.job.problem.parameters)
        _judge(there, best, k, side, bound)
        plans.append(Start(there, best.u))
    return plans


def _optima_of(job: Job) -> list[Attempt]:
    pool = Pool(job)
    with contextlib.suppress(Unbounded):  # With unbounded controls there may be no limit.
        mesh = CoarseMesh.of(job)
        for start in itertools.chain(until_agreement(pool, simple_starts(job)), scanned_starts(pool)):
            pool.add(mesh.descend(start, pool, "feasibility"))
    return pool.optima


def _judge(job: Job, best: Attempt, k: int, side: float, bound: float) -> None:
    problem, path = job.problem, best
    constraint = problem.form.equations.constraints[k]
    g = side * constraint_values(problem, path.x, path.u, path.knots).g[k]
    reached, words = float(g.max()), "The best that any plan reaches is"
    missed = best.cost - 3 * best.error > side * bound
    if constraint.kind == "path":
        missed, words = best.cost - 10 * best.error > 1e-9, "The plan that breaks it least reaches"
        if (
            constraint.acts_at_horizon
            and g[0, 0] > side * bound + 1e-9 * abs(bound)
            and not problem.form.free
        ):
            missed, reached, words = True, float(g[0, 0]), "Already at t = 0 it is"
    if missed:
        others = " and ".join(map(repr, best.job.problem.constraints))
        raise InfeasibleError(
            f"{problem.name} cannot meet the constraint {constraint.name!r}, which must be at "
            f"{'most' if side > 0 else 'least'} {bound:.9g}{others and ', together with '}{others}. "
            f"{words} {side * reached:.9g}. Loosen it, or widen the bounds on the controls."
        )
