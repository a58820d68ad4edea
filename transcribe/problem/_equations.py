"""A model as plain data: its names, and its expressions on a tape."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr, Mask
from ..numerics import Tape, column, replay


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


@dataclass(frozen=True)
class Levels:
    """The values that a control takes. The least duration of a run is a term."""

    control: str
    values: tuple[float, ...]  # in rising order
    max_switches: int | None = None
    running: float | None = None  # in the rest of a campaign, the value that is in force at its start
    held: float = 0.0  # for how long that must stay

    @property
    def idle(self) -> float:
        return min(self.values, key=abs)


@dataclass(frozen=True)
class Jump:
    name: str
    count: int  # of its times
    optional: bool = False  # whether its terms hold it at the horizon, and idle, when it would come later


NONE = ca.SX(0, 1)


class Terms(NamedTuple):
    """The outputs of a model's tape, in order.

    Its inputs are time, the states, the controls, the parameters and the delayed terms: t, x, u, p and z.
    """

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
    times: Expr = NONE  # of the point constraints
    durations: Expr = NONE  # by control with levels
    jump_times: Expr = NONE
    jump_states: Expr = NONE  # every state after the first jump, then after the second, and so on
    jump_costs: Expr = NONE
    potentials: Expr = NONE  # by checkpoint, that whose change at a jump adds to its integral
    sources: Expr = NONE  # by delayed term, what it repeats
    lags: Expr = NONE
    histories: Expr = NONE  # at a time before the start, with x as the initial state

    def after_jumps(self) -> list[Expr]:
        return list(ca.vertsplit(self.jump_states, self.dynamics.numel())) if self.jump_costs.numel() else []

    def added_by_jumps(self, potential: Expr, x: Expr) -> Expr:
        """By jump, how much it changes a function of the states x."""
        return column([ca.substitute(potential, x, after) - potential for after in self.after_jumps()])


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
    levels: tuple[Levels, ...] = ()
    jumps: tuple[Jump, ...] = ()
    checkpoints: tuple[str, ...] = ()  # the point constraints that have become integrals across jumps
    delays: int = 0  # how many terms are delayed
    channels: tuple[str, ...] = field(default=(), compare=False)  # the controls that are money

    def symbols(self) -> list[Expr]:
        """New inputs for the tape."""
        sizes = 1, len(self.states), len(self.controls), len(self.parameters), self.delays
        return [ca.SX.sym(name, size) for name, size in zip("txupz", sizes, strict=True)]

    def terms(self, inputs: Sequence[Expr]) -> Terms:
        """At these t, x, u, p and z."""
        return Terms(*replay(self.tape, inputs))

    def jump_totals(self, terms: Terms, x: Expr) -> Expr:
        """What each jump adds to each integral, as (constraint, jump)."""
        totals = ca.SX(len(self.constraints), len(self.jumps))
        for k, each in enumerate(self.constraints):
            if each.name in self.checkpoints:
                totals[k, :] = terms.added_by_jumps(terms.potentials[self.checkpoints.index(each.name)], x).T
        return totals

    @property
    def interventions(self) -> str:
        """In words, the first of levels, jumps and delays that the model has; or nothing."""
        kinds = {"levels": self.levels, "jumps": self.jumps, "delays": self.delays}
        return next((word for word, has in kinds.items() if has), "")

    @property
    def leveled(self) -> list[int]:
        """The controls that have levels."""
        return [self.controls.index(each.control) for each in self.levels]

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
