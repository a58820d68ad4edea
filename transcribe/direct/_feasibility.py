"""Whether a constraint can be met at all."""

from __future__ import annotations

import numpy as np

from .._errors import InfeasibleError
from ..problem import constraint_values, toward_limit
from ..solution import Plan
from ._attempt import Attempt
from ._collocation import Collocation
from ._job import Job
from ._refine import best_attempt, refine
from ._search import local_optima
from ._survey import Unbounded

JOINTLY = 4  # the most constraints that are held against each other


def plans_toward_limits(job: Job) -> list[Plan]:
    """For each bound, the plan that does best by it: alone, and then within the constraints before it.

    Raises InfeasibleError if even that plan misses the bound by clearly more than its own error. IPOPT's
    word that a problem is infeasible is never taken for it.
    """
    constraints = job.problem.form.equations.constraints
    # A path constraint is the hardest to keep while aiming at another, so those come last.
    order = sorted(range(len(constraints)), key=lambda k: constraints[k].kind == "path")
    alone = {k: _aim(job, k, []) for k in order}
    limited, plans = [k for k in order if alone[k]], [plan for found in alone.values() for plan in found]
    for count, k in enumerate(limited[1:JOINTLY], 1):
        plans[:0] = _aim(job, k, limited[:count])
    return plans


def _aim(job: Job, k: int, kept: list[int]) -> list[Plan]:
    problem = job.problem
    plans: list[Plan] = []
    for side, bound in zip((-1.0, 1.0), np.array(problem.form.limits)[:, k].tolist(), strict=True):
        if not np.isfinite(bound):
            continue
        aimed = Job(
            toward_limit(problem, k, side, abs(bound) or 1.0, kept), Collocation(), 1e-9, periods=job.periods
        )
        try:
            best = (candidates := local_optima(aimed).found)[0]
        except (Unbounded, IndexError):  # With unbounded controls there may be no limit.
            continue
        if (
            problem.form.equations.constraints[k].kind != "path"
            and best.cost + 10 * best.error > side * bound
        ):
            best = best_attempt(
                refine(each).best for each in candidates if each.cost - 10 * each.error < best.cost
            )
        _judge(job, best, k, side, bound)
        plans.append(best.u)
    return plans


def _judge(job: Job, best: Attempt, k: int, side: float, bound: float) -> None:
    problem, path = job.problem, best
    constraint = problem.form.equations.constraints[k]
    g = side * constraint_values(problem, path.x, path.u, path.knots).g[k]
    reached, words = float(g.max()), "The best that any plan reaches is"
    missed = best.cost - 3 * best.error > side * bound
    if constraint.kind == "path":
        missed, words = best.cost - 10 * best.error > 1e-9, "The plan that breaks it least reaches"
        if constraint.acts_at_horizon and g[0, 0] > side * bound + 1e-9 * abs(bound):
            missed, reached, words = True, float(g[0, 0]), "Already at t = 0 it is"
    if missed:
        others = " and ".join(map(repr, best.job.problem.constraints))
        raise InfeasibleError(
            f"{problem.name} cannot meet the constraint {constraint.name!r}, which must be at "
            f"{'most' if side > 0 else 'least'} {bound:.9g}{others and ', together with '}{others}. "
            f"{words} {side * reached:.9g}. Loosen it, or widen the bounds on the controls."
        )
