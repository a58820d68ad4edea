"""The checks of a flow between states."""

from __future__ import annotations

from collections.abc import Collection

import casadi as ca

from .._errors import ProblemError
from .._types import Expr
from ._groups import elements, for_each
from ._scope import Scope


def checked_flow(
    scope: Scope, states: Collection[str], source: Expr, target: Expr, rate: Expr
) -> tuple[list[list[str]], list[Expr]]:
    """The states at each end, and a rate for each member of the longer end."""
    ends = [_states_in(scope, states, end) for end in (source, target)]
    if not any(ends):
        raise ProblemError("A flow needs a state at one end at least.")
    subject = "The flow from {} to {}".format(*(_called(scope, end) for end in ends))
    if min(map(len, ends)) > 1 and len(ends[0]) != len(ends[1]):
        raise ProblemError(f"{subject} joins groups of unequal length, {len(ends[0])} and {len(ends[1])}.")
    return ends, [scope.expression(subject, each) for each in for_each(subject, rate, max(ends, key=len))]


def both_ways(state: str) -> ProblemError:
    return ProblemError(
        f"The state {state} has both a flow and dynamics. Write all of its changes in one way."
    )


def _states_in(scope: Scope, states: Collection[str], end: Expr) -> list[str]:
    names = []
    for each in [] if end is None else elements(end):
        if not (isinstance(each, ca.SX) and each.is_symbolic() and each.name() in states):
            raise ProblemError(f"Each end of a flow is the symbol of a state, or None; got {each!r}.")
        names.append(scope.expression("The end of a flow", each).name())
    return names


def _called(scope: Scope, states: list[str]) -> str:
    found = (name for name, members in scope.groups.items() if list(members) == states)
    return next(found, ", ".join(states) or "outside")
