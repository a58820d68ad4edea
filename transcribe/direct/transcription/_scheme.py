"""What a transcription scheme provides, and the values of its variables on a mesh."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..._types import Array, Expr
from ...problem import Problem

Rates = Callable[[Expr, Expr, Expr], tuple[Expr, Expr]]  # t, x, u -> f and the integrands


class Point(NamedTuple):
    """The NLP's variables and multipliers in the user's units, as (element, node, interval)."""

    knots: Array
    x: Array  # at the scheme's state nodes
    u: Array  # at the Radau nodes
    lam: Array  # at the state nodes
    prices: Array  # by constraint, the multipliers of the terminal and integral ones
    mu: Array  # the multipliers of the path constraints, at each interval's start and Radau nodes


class Scheme(Protocol):
    """Each control is a polynomial through `degree` Radau nodes of each interval, bounded at the nodes."""

    @property
    def name(self) -> str: ...

    @property
    def degree(self) -> int: ...

    @property
    def order(self) -> int:
        """Of the cost, and of the states and costates at the knots."""

    @property
    def state_nodes(self) -> Array:
        """Where in [0, 1] an interval has state variables. The last is 1."""

    @property
    def has_inner_states(self) -> bool:
        """Whether the states at the Radau nodes are unknowns."""

    @property
    def stability(self) -> float:
        """The largest interval, in units of the fastest decay time, on which the scheme is stable."""

    def of_degree(self, degree: int) -> Scheme: ...

    def interval(self, rates: Rates, t: Expr, start: Expr, x: Expr, u: Expr) -> tuple[Expr, Expr, Expr]:
        """One interval's integrals, its defects, and its states at the Radau nodes.

        t is (start, width, margin), and x and u have a column for each node. The defects are scaled so
        that their multipliers are minus the costates at the state nodes.
        """

    def paths(
        self, problem: Problem, point: Point, final_costate: Array, jumps: Array
    ) -> tuple[Array, Array]:
        """The coefficients of polynomials for the states and the costates.

        Besides the model's own jumps, the costates fall by `jumps` at each interval's end.
        """
