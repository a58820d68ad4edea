"""The memory of one scenario while the compiled solver works on it, and the equations read from there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import casadi as ca

from .._types import Expr
from ..numerics import DEGREE, MARGIN, Cells, Index, Routine, radau
from ..problem import System, linear_controls
from ._lagrangian import Constants, Final, Node, Rates, Slopes, lagrangian

RULE = radau(DEGREE)


class Kind(NamedTuple):
    """What the code depends on, besides the system."""

    stepwise: bool
    tabulated: tuple[int, ...]  # the places in p that change from piece to piece of a table
    lanes: int


def held_controls(system: System, is_stepwise: bool) -> list[int]:
    """Those that are linear. They are held on a bound, and jump to the other at times that are given."""
    return [] if is_stepwise else [k for k, each in enumerate(linear_controls(system)) if each]


class Lane:
    """A mesh of n intervals with a point on it. A *cell* is one node of one interval, in order of time."""

    def __init__(self, system: System, kind: Kind) -> None:
        self.system, self.kind, self.code = system, kind, (code := Routine(kind.lanes))
        self.nx, self.nu, self.m = nx, nu, m = system.nx, system.nu, len(system.equations.constraints)
        self.n, self.functions = code.size("intervals"), lagrangian(system)
        cells = self.n * DEGREE
        self.horizon, self.numbers, self.prices = code.local(1), code.local(system.p.numel()), code.local(m)
        self.fixed = Constants(*(code.local(width) for width in (nx, nu, nu, m, m)))
        self.knots = code.local(1, self.n + 1)
        self.period = code.local(1, self.n + 2)  # of interval k at k + 1, with -1 before and after
        self.lines = code.local(len(kind.tabulated), self.n)
        self.t, self.x, self.lam, self.u = (code.local(width, cells) for width in (1, nx, nx, nu))
        self.paths = system.equations.of_kind("path")
        # By side of a path constraint: its multiplier, its slack, and the barrier over that slack.
        self.mu, self.slack, self.centred = (code.local(len(self.functions.sides), cells) for _ in range(3))
        self.held = held_controls(system, kind.stepwise)
        # A constraint may give way by `give` for each unit by which its price exceeds `centre`.
        self.give, self.centre = code.argument("give", m), code.argument("centre", m)
        self.size, self.g_size = (
            code.argument("size", 1),
            code.argument("g_size", m),
        )  # of J, and of each constraint
        self.wanted = code.local(nu, cells)  # the controls before they are clipped
        self.f, self.H_x, self.integrands = (code.local(width, cells) for width in (nx, nx, 1 + m))
        self.weights = code.table(RULE.weights[:, None])
        self._nodes = code.table(RULE.nodes[:, None])

    @property
    def constants(self) -> Constants:
        return Constants(*(cells.value for cells in self.fixed))

    @property
    def box(self) -> tuple[Expr, Expr]:
        return self.fixed.lower.value, self.fixed.upper.value

    def box_around(self, u: Expr) -> tuple[Expr, Expr]:
        """With no room for the controls that are held."""
        lower, upper = self.box
        for k in self.held:
            lower[k] = upper[k] = u[k]
        return lower, upper

    @contextmanager
    def each_cell(self, k: Index, *, backwards: bool = False) -> Iterator[tuple[Index, Index]]:
        """The nodes of interval k, and their cells."""
        with self.code.each(DEGREE, backwards=backwards) as j:
            yield j, k * DEGREE + j

    def nodes(self, cells: Cells, k: Index) -> Expr:
        """The values in interval k, with a column for each node."""
        return cells.columns(k * DEGREE, DEGREE)

    def width(self, k: Index) -> Expr:
        return self.knots[k + 1] - self.knots[k]

    def time(self, k: Index, tau: Expr) -> Expr:
        """Just inside the interval, as `times_at` has it, so that a jump gives its one-sided value."""
        margin = MARGIN * self.horizon.value
        return self.knots[k] + margin + tau * (self.width(k) - 2 * margin)

    def set_times(self) -> None:
        with self.code.each(self.n) as k, self.each_cell(k) as (j, cell):
            self.t[cell] = self.time(k, self._nodes[j])

    def opens_period(self, k: Index) -> Expr:
        return self.period[k + 1] != self.period[k]

    def p(self, k: Index) -> Expr:
        p = self.numbers.value
        if self.kind.tabulated:
            p[list(self.kind.tabulated)] = self.lines[k]
        return p

    def node(self, k: Index, cell: Index) -> Node:
        """As Newton's method takes it, with the slacks eliminated."""
        at = self.t[cell], self.x[cell], self.u[cell], self.p(k), self.lam[cell]
        return Node(
            *at, self.prices.value, self.centred[cell], self.mu[cell] / self.slack[cell], self.slack[cell]
        )

    def by_path(self, sides: Expr) -> Expr:
        """Multipliers of the sides, as those of the path constraints, which are negative on a floor."""
        signs = ca.DM(len(self.paths), len(self.functions.sides))
        for k, (j, way) in enumerate(self.functions.sides):
            signs[j, k] = way
        return signs @ sides

    def rates(self, node: Node) -> Rates:
        return Rates(*self.functions.rates.call(list(node)))

    def slopes(self, node: Node) -> Slopes:
        return Slopes(*self.functions.slopes.call(list(node)))

    def final(self) -> Final:
        return Final(*self.functions.final.call(list(self.node(self.n - 1, self.n * DEGREE - 1))))

    def scale(self, values: Expr, limits: Expr) -> Expr:
        """What each constraint's miss is measured against."""
        return ca.fmax(ca.fabs(values), ca.if_else(limits, ca.fabs(limits), self.g_size.value))

    def binding(self, values: Expr) -> Expr:
        """The limit that each constraint's price presses on, or with no price, the nearest value allowed."""
        prices, floor, ceiling = self.prices.value, self.fixed.floor.value, self.fixed.ceiling.value
        nearest = ca.fmin(ca.fmax(values, floor), ceiling)
        return ca.if_else(prices > 0, ceiling, ca.if_else(prices < 0, floor, nearest))
