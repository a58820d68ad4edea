"""Whether a constraint can be met at all."""

from __future__ import annotations

import contextlib

import numpy as np

from .._constraints import constraint_values
from .._errors import InfeasibleError
from .._plans import Plan
from .._relaxed import toward_limit
from ._attempt import Attempt, Job, Stopped
from ._collocation import Collocation
from ._search import best_of, local_optima


def plans_toward_limits(job: Job) -> list[Plan]:
    """For each bound, the plan that does best by it alone.

    Raises InfeasibleError if even that plan misses the bound by clearly more than its own error. IPOPT's
    word that a problem is infeasible is never taken for it.
    """
    problem, plans = job.problem, []
    for k, constraint in enumerate(problem._equations.constraints):
        for side, bound in zip((-1.0, 1.0), np.array(problem._limits)[:, k].tolist(), strict=True):
            if not np.isfinite(bound):
                continue
            aimed = Job(
                toward_limit(problem, k, side, abs(bound) or 1.0), Collocation(), 1e-9, periods=job.periods
            )
            try:
                best = (candidates := local_optima(aimed))[0]
            except Stopped:  # With unbounded controls there may be no limit.
                continue
            if constraint.kind != "path":
                with contextlib.suppress(Stopped):
                    best = best_of(candidates)
            _judge(job, best, k, side, bound)
            plans.append(best.trajectory.u)
    return list(plans)


def _judge(job: Job, best: Attempt, k: int, side: float, bound: float) -> None:
    problem, path = job.problem, best.trajectory
    constraint = problem._equations.constraints[k]
    g = side * constraint_values(problem, path.x, path.u, path.knots).g[k]
    reached, words = float(g.max()), "The best that any plan reaches is"
    missed = best.cost - 3 * best.error > side * bound
    if constraint.kind == "path":
        missed, words = best.cost - 10 * best.error > 1e-9, "The plan that breaks it least reaches"
        if constraint.acts_at_horizon and g[0, 0] > side * bound + 1e-9 * abs(bound):
            missed, reached, words = True, float(g[0, 0]), "Already at t = 0 it is"
    if missed:
        raise InfeasibleError(
            f"{problem.name} cannot meet the constraint {constraint.name!r}, which must be at "
            f"{'most' if side > 0 else 'least'} {bound:.9g}. {words} {side * reached:.9g}. "
            "Loosen it, or widen the bounds on the controls."
        )
