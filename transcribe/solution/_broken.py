"""Whether a plan keeps its problem's constraints."""

from __future__ import annotations

from ..numerics import merge_times
from ..problem import Values, constraint_values
from ._solution import Solution

KEPT = 1e-5  # of a constraint's size


def constraints_along(plan: Solution) -> Values:
    x, u = plan.trajectory.x, plan.trajectory.u
    return constraint_values(plan.problem, x, u, merge_times(x.knots, u.knots))


def broken_constraint(plan: Solution, slack: float = KEPT) -> str:
    """The name of the one that the plan breaks most, or "" if it keeps them all."""
    if not plan.problem.constraints:
        return ""
    excess = constraints_along(plan).excess.max(axis=(1, 2))
    return "" if excess.max() <= slack else plan.problem.constraints[int(excess.argmax())]
