"""A model as it is printed, for the reader of one that somebody else wrote."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import casadi as ca

from .._types import Expr
from ..numerics import column, spell
from ._equations import Parameter
from ._profile import Profile
from ._scope import DEFINED, Scope, uses

LONGEST = 150  # characters of a formula


def listing(
    name: str,
    scope: Scope,
    parameters: Mapping[Parameter, float | Profile],
    initial: Mapping[str, Expr],
    rates: Mapping[str, Expr],
    controls: Collection[str],
) -> str:
    numbers = {each.name: value for each, value in parameters.items() if isinstance(value, float)}
    symbols, values = column([scope.symbols[key] for key in numbers]), ca.DM(list(numbers.values()))

    def at_first(value: Expr) -> str:
        value = ca.substitute(ca.SX(scope.written_out(value)), symbols, values)
        return f"{float(ca.evalf(value)):g}" if not uses(value) else _formula(value)

    def defined(key: str, value: Expr) -> str:
        if "t" in uses(value):
            return f"{key} varies with time, from {at_first(ca.substitute(value, scope.time, ca.SX(0)))}"
        return f"{key} = {_formula(value)}"

    used = uses(scope.written_out(column([*initial.values(), *rates.values()])))
    given = {each.name: f"={value:g}" if each.name in numbers else "" for each, value in parameters.items()}
    lists = {
        "States at the start": [f"{key}={at_first(value)}" for key, value in initial.items()],
        "Controls": list(controls),
        "Parameters": [key + value for key, value in given.items() if key in used],
        "Parameters that the dynamics lack": [key + value for key, value in given.items() if key not in used],
    }
    return "\n  ".join(
        [
            f"Model {name}",
            *(f"{title}: {', '.join(own)}" for title, own in lists.items() if own),
            *(f"{key}' = {_formula(rate)}" for key, rate in rates.items()),
            *(defined(key, value) for key, (_, value) in scope.definitions.items()),
        ]
    )


def _formula(value: Expr) -> str:
    text = spell(ca.SX(value)).replace(DEFINED, "")
    return text if len(text) <= LONGEST else f"{text[:LONGEST].rpartition(' ')[0]} ..."
