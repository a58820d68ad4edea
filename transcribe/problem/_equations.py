"""A model as plain data: its names, and its expressions on a tape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr, Mask
from ..numerics import Tape, replay


@dataclass(frozen=True)
class Parameter:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    positive: bool = False

    def admits(self, value: Any, slack: Any = 0.0) -> Any:
        """Whether a number, or each element of an array, is within the limits."""
        within = (value >= self.lower - slack) & (value <= self.upper + slack) & (abs(value) < math.inf)
        return within & (value > 0) if self.positive else within

    def expectation(self) -> str:
        limits = ["positive"] if self.positive else []
        limits += [f"at least {self.lower:g}"] if self.lower > -math.inf else []
        limits += [f"at most {self.upper:g}"] if self.upper < math.inf else []
        return " and ".join(limits) or "finite"


@dataclass(frozen=True)
class Output:
    name: str
    cumulative: bool = False
    plot: bool = False


Kind = Literal["path", "terminal", "integral", "point"]


@dataclass(frozen=True)
class Constraint:
    name: str
    kind: Kind
    acts_at_horizon: bool  # true of a terminal constraint, and of a path constraint on the states alone


class Terms(NamedTuple):
    """The outputs of a model's tape, in order. Its inputs are time, states, controls and parameters."""

    dynamics: Expr
    running: Expr
    terminal: Expr
    initial: Expr
    lower: Expr
    upper: Expr
    outputs: Expr
    unique: Expr
    constraints: Expr  # for an integral constraint, the integrand
    floor: Expr
    ceiling: Expr
    times: Expr  # of the point constraints


@dataclass(frozen=True)
class Equations:
    name: str
    states: tuple[str, ...]
    controls: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    outputs: tuple[Output, ...]
    constraints: tuple[Constraint, ...]
    horizon: str  # the name of a parameter
    maximize: bool
    proof: str  # why the optimum is unique wherever the term `unique` holds
    tape: Tape = field(repr=False)
    certificate: str = ""  # the name of an installed test of global optimality
    groups: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each name that has members, with theirs
    labels: tuple[tuple[str, str], ...] = field(
        default=(), compare=False
    )  # names in plain words, for reports
    compartments: tuple[str, ...] = field(default=(), compare=False)  # the states that flows join

    def symbols(self) -> list[Expr]:
        """New inputs for the tape."""
        sizes = 1, len(self.states), len(self.controls), len(self.parameters)
        return [ca.SX.sym(name, size) for name, size in zip("txup", sizes, strict=True)]

    def terms(self, inputs: Sequence[Expr]) -> Terms:
        """At these t, x, u and p."""
        return Terms(*replay(self.tape, inputs))

    def of_kind(self, kind: Kind) -> list[int]:
        return [k for k, constraint in enumerate(self.constraints) if constraint.kind == kind]

    @property
    def paths_on_states(self) -> Mask:
        """For each path constraint, whether it is on the states alone."""
        return np.array([self.constraints[k].acts_at_horizon for k in self.of_kind("path")], bool)

    @property
    def sign(self) -> float:
        """The engine minimises sign * J."""
        return -1.0 if self.maximize else 1.0
