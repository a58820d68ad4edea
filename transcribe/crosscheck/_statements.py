"""The parts of Pontryagin's conditions that are more than one expression."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import casadi as ca

from .._types import Array, Expr
from ..problem import Kind, Problem

# What is known of the maximiser of H in one control.
Shape = Literal[
    "concave",  # a parabola that opens downwards: its vertex, clipped to the bounds
    "parabola",  # one that may open either way: the same, but only where it opens downwards
    "linear",  # the bound that the slope points to
    "smooth",  # no formula, but the slope is zero between the bounds
    "kinked",  # no formula, and there may be no slope
    "levels",  # H is the same on both sides of a switch
]


class Law(NamedTuple):
    shape: Shape
    slope: Expr  # ∂H/∂u
    curvature: Expr  # ∂²H/∂u²
    vertex: Expr  # of a parabola
    lower: Expr
    upper: Expr
    # Unless H is concave in it, a control that path constraints hold need not maximise their terms too. It
    # maximises H + `held_terms`, which is H without them, among the values that keep those constraints.
    held_by: tuple[str, ...]
    held_terms: Expr
    values: tuple[float, ...] = ()  # of a control with levels


class Jump(NamedTuple):
    state: str
    time: Expr
    size: Expr  # the costate after, less that before


class Crossing(NamedTuple):
    """One of the model's own jumps. The expressions hold the states before it, and the costates after."""

    name: str
    times: tuple[Expr, ...]
    costates: Mapping[str, Expr]  # by state, the costate before, where that differs
    gain: Expr | None  # if a time is free: H after, less H before, at the best time


class Delay(NamedTuple):
    term: str
    price: str  # of its source, which is ∂H/∂term one lag later
    source: Expr
    lag: Expr
    history: Expr
    slope: Expr  # ∂H/∂term


class Balance(NamedTuple):
    """Off its limits, a free number meets H(T), if it is the horizon, + ∫ along dt = final + first."""

    is_horizon: bool
    along: Expr
    final: Expr  # at the horizon
    first: Expr  # at t = 0


class Price(NamedTuple):
    """A constraint's multiplier. A path constraint on the states has one more for each end of the horizon."""

    name: str
    constraint: str
    when: Literal["once", "along", "start", "end"]


class Extras(NamedTuple):
    problem: Problem
    laws: Mapping[str, Law]
    prices: tuple[Price, ...]
    jumps: tuple[Jump, ...]
    balances: Mapping[str, Balance | None]  # None if no short formula holds wherever the number is free
    costates: Mapping[str, str]  # by state, the name of its costate
    remarks: tuple[str, ...]  # how the equations are to be read
    crossings: tuple[Crossing, ...] = ()
    delays: tuple[Delay, ...] = ()


class Limit(NamedTuple):
    """A constraint as it is written."""

    name: str
    kind: Kind
    value: Expr
    floor: Expr
    ceiling: Expr
    time: Expr  # of a point constraint

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether it has a floor, and a ceiling."""
        return not is_infinite(self.floor), not is_infinite(self.ceiling)

    @property
    def is_equality(self) -> bool:
        return bool(ca.is_equal(self.floor, self.ceiling, 20))


class Posed(NamedTuple):
    """The problem itself."""

    running: Expr
    terminal: Expr
    dynamics: Mapping[str, Expr]
    initial: Mapping[str, Expr]
    limits: tuple[Limit, ...]
    jumps: tuple[tuple[str, Mapping[str, Expr], Expr], ...]  # each one's name, new states and cost


class Indexing(NamedTuple):
    """What the indices of a group stand for, and the names that come with them."""

    indices: tuple[str, str]
    labels: tuple[str, ...]
    names: tuple[str, ...]  # the model's own that take an index
    timed: tuple[str, ...]  # those of them that are functions of time
    multipliers: tuple[str, ...]
    sums: Sequence[tuple[str, str, Expr]]  # each one's name, index and term
    tables: Mapping[str, Array]


class Printed(NamedTuple):
    symbols: Mapping[str, Expr]
    posed: Posed
    H: Expr
    adjoint: Mapping[str, Expr]
    final: Mapping[str, Expr]
    extras: Extras
    indexing: Indexing | None = None


def is_infinite(bound: Expr) -> bool:
    return bool(bound.is_constant()) and math.isinf(float(bound))
