"""The parts of Pontryagin's conditions that are more than one expression."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from .._types import Expr
from ..problem import Problem
from ._law import Dependence


class Law(NamedTuple):
    dependence: Dependence
    inside: Expr  # the vertex of H, if the law is explicit, and otherwise ∂H/∂u
    lower: Expr
    upper: Expr


class Jump(NamedTuple):
    state: str
    time: Expr
    size: Expr  # the costate after, less that before


class Balance(NamedTuple):
    """Off its limits, a free number meets H(T), if it is the horizon, + ∫ along dt = final + first."""

    is_horizon: bool
    along: Expr
    final: Expr  # at the horizon
    first: Expr  # at t = 0


class Extras(NamedTuple):
    problem: Problem
    laws: Mapping[str, Law]
    prices: Mapping[str, str]  # by constraint, its multiplier
    jumps: tuple[Jump, ...]
    balances: Mapping[str, Balance | None]  # None if the number moves a bound or a time, and has no short one
    costates: Mapping[str, str]  # by state, the name of its costate
