"""The linear equations of a Newton step on the optimality conditions of collocation.

With the free controls eliminated, a step obeys

    δx' = a δx + g δλ + b δν,      -δλ' = q δx + aᵀ δλ + c δν.

At a knot the step in the costates is E y + v, where y is that in the states. E and v run backward, and then
y runs forward. Each vector has a column for the residual, and one for a unit step in each price ν. The levels
of a stepwise plan are further states, which do not change within a period and are chosen where it opens.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import casadi as ca

from .._types import Expr
from ..numerics import DEGREE, Cells, Index
from ._algebra import (
    clip,
    inverse_among,
    is_inside,
    packed,
    padded,
    regular,
    stiffened,
    unpacked,
    wanted_controls,
    where,
)
from ._lane import RULE, Lane

# Rates -> their integrals back from the interval's end: the adjoint of those from its start.
BACKWARD = RULE.integrate.T * RULE.weights / RULE.weights[:, None]


class Step(NamedTuple):
    """Each entry is a matrix, with the columns named above."""

    x: Cells  # by cell, with the levels below the states
    lam: Cells
    squares: (
        Cells  # for each state and then each costate, the `products` of the columns, summed over the cells
    )
    constraints: Cells  # the change in each
    downhill: Cells  # the directions in which the Lagrangian curves down, which are E's conjugate points


class Linear(NamedTuple):
    a: Expr
    g: Expr
    q: Expr
    b: Expr
    c: Expr
    direct: Expr  # how the integrands change, at given states and costates


def height(lane: Lane) -> int:
    """Of y."""
    return lane.nx + lane.nu * lane.kind.stepwise


def step_memory(lane: Lane) -> Step:
    columns = 1 + lane.m
    paths = (lane.code.local(rows * columns, lane.n * DEGREE) for rows in (height(lane), lane.nx))
    return Step(*paths, *map(lane.code.local, (lane.nx * columns * (columns + 1), lane.m * columns, 1)))


def linearised(lane: Lane, k: Index, cell: Index) -> Linear:
    node, nx, nu, m = lane.node(k, cell), lane.nx, lane.nu, lane.m
    rates, (f_x, f_u, g_x, g_u, H_xx, H_xu, _) = lane.rates(node), lane.slopes(node)
    if lane.kind.stepwise:  # The costate of a level is the integral of ∂H/∂u, which starts afresh each time.
        ny, q = nx + nu, ca.blockcat([[H_xx, H_xu], [H_xu.T, -rates.curvature]])
        c = ca.blockcat([[ca.SX(nx, 1), -g_x.T], [rates.H_u, -g_u.T]])
        return Linear(
            padded(ca.horzcat(f_x, f_u), ny, ny), ca.SX(ny, ny), q, ca.SX(ny, 1 + m), c, ca.SX(m, 1 + m)
        )
    free = _compliance(lane, cell, rates.curvature)
    # Only the barrier leaves H a slope in a free control.
    u_x, u_lam = free @ H_xu.T, free @ f_u.T
    u_rest = free @ ca.horzcat(rates.H_u if lane.paths else ca.SX(nu, 1), -g_u.T)
    c = H_xu @ u_rest - ca.horzcat(ca.SX(nx, 1), g_x.T)
    return Linear(f_x + f_u @ u_x, f_u @ u_lam, H_xx + H_xu @ u_x, f_u @ u_rest, c, g_u @ u_rest)


def _compliance(lane: Lane, cell: Index, curvature: Expr) -> Expr:
    """How the free controls answer to a slope of H."""
    is_free = is_inside(lane.wanted[cell], *lane.box)
    for held in lane.held:
        is_free[held] = 0
    return inverse_among(is_free, stiffened(curvature))[0]


def control_step(lane: Lane, k: Index, cell: Index, d_x: Expr, d_lam: Expr, d_prices: Expr) -> Expr:
    """That of the controls which are not part of `d_x`."""
    if lane.kind.stepwise:
        return ca.SX(0, 1)
    rates, slopes = lane.rates(node := lane.node(k, cell)), lane.slopes(node)
    slope = rates.H_u + slopes.H_xu.T @ d_x + slopes.f_u.T @ d_lam - slopes.g_u.T @ d_prices
    return _compliance(lane, cell, rates.curvature) @ slope


class Residuals:
    """Of the states and costates at each node. The intervals are taken from the last to the first."""

    def __init__(self, lane: Lane, starts: Cells) -> None:
        """`starts` holds the integral of the rates up to each knot."""
        self._lane, self._starts, self._after = lane, starts, lane.code.local(lane.nx)
        self._forward, self._backward = map(lane.code.table, (RULE.integrate, BACKWARD))

    def begin(self) -> Expr:
        """Returns v at the horizon."""
        lane, final = self._lane, self._lane.final()
        self._after.value = final.lam
        last = (
            self._starts[lane.n] - lane.x[lane.n * DEGREE - 1]
        )  # y lacks the residual, which λ(T) feels too
        return padded(ca.horzcat(final.lam_x @ last, -final.e_x.T), height(lane), 1 + lane.m)

    def at(self, k: Index, j: Index) -> tuple[Expr, Expr]:
        lane, h, cell = self._lane, self._lane.width(k), k * DEGREE + j
        r_x = self._starts[k] + h * (lane.nodes(lane.f, k) @ self._forward[j]) - lane.x[cell]
        return r_x, self._after.value + h * (lane.nodes(lane.H_x, k) @ self._backward[j]) - lane.lam[cell]

    def leave(self, k: Index) -> None:
        self._after.value += self._lane.width(k) * (self._lane.nodes(self._lane.H_x, k) @ RULE.weights)


def products(matrix: Expr, mixed: float = 1) -> Expr:
    """Of each pair of columns. Those of two different ones count `mixed` times."""
    pairs = itertools.combinations_with_replacement(enumerate(ca.horzsplit(matrix)), 2)
    return ca.horzcat(*(a * b * (1 if i == j else mixed) for (i, a), (j, b) in pairs))


def record(
    lane: Lane, step: Step, cell: Index, weight: Expr, d_x: Expr, d_lam: Expr, b: Expr, c: Expr
) -> None:
    """The step at one node. b and c have only the prices' columns."""
    step.x[cell], step.lam[cell] = d_x, d_lam
    step.squares.value += packed(products(ca.vertcat(d_x[: lane.nx, :], d_lam), 2))
    step.constraints.value -= packed(weight * (c.T @ d_x + b.T @ d_lam))


def record_horizon(lane: Lane, step: Step) -> None:
    last = ca.reshape(step.x[lane.n * DEGREE - 1], height(lane), 1 + lane.m)
    step.constraints.value += packed(lane.final().e_x @ last[: lane.nx, :])


class Levels:
    """Where a period opens, its levels maximise what is to come. Their step is K y + G v + held."""

    def __init__(self, lane: Lane) -> None:
        self._lane, nx, nu = lane, lane.nx, height(lane) - lane.nx
        self._shapes = (nu, nx), (nu, nu), (nu, 1), (nx, nu)  # and E's block between states and levels
        self._factors = lane.code.local(sum(rows * count for rows, count in self._shapes), lane.n)
        self._chosen = lane.code.local(nu * (1 + lane.m), lane.n)
        self.slope = lane.code.local(nu)  # ∫ ∂H/∂u over the period

    def eliminated(self, k: Index, E: Expr, downhill: Cells) -> Expr:
        """E just before interval k, from E just within it."""
        lane, nx, ny = self._lane, self._lane.nx, height(self._lane)
        opens, u, curvature = lane.opens_period(k), lane.u[k * DEGREE], regular(-E[nx:, nx:])
        wanted = wanted_controls(u, self.slope.value, curvature, *lane.box)
        free = is_inside(wanted, *lane.box)
        held = where(ca.logic_not(free), clip(wanted, *lane.box) - u)
        G, negative = inverse_among(free, curvature)
        K = G @ E[nx:, :nx]
        self._factors[k] = packed(K, G, held - G @ curvature @ held, E[:nx, nx:])
        downhill.value += where(opens, negative)
        self.slope.value = where(ca.logic_not(opens), self.slope.value)
        return ca.if_else(opens, padded(E[:nx, :nx] + E[:nx, nx:] @ K, ny, ny), E)

    def backward(self, k: Index, v: Cells) -> None:
        nx, (_, G, held, coupling) = self._lane.nx, unpacked(self._factors[k], *self._shapes)
        own = ca.reshape(v.value, height(self._lane), -1)
        self._chosen[k] = choice = G @ own[nx:, :] + padded(held, held.numel(), own.size2())
        v.value = ca.if_else(
            self._lane.opens_period(k), padded(own[:nx, :] + coupling @ choice, *own.shape), own
        )

    def forward(self, k: Index, y: Cells) -> None:
        nx, K = self._lane.nx, unpacked(self._factors[k], *self._shapes)[0]
        own = ca.reshape(y.value, height(self._lane), -1)
        choice = K @ own[:nx, :] + ca.reshape(self._chosen[k], -1, own.size2())
        own[nx:, :] = ca.if_else(self._lane.opens_period(k), choice, own[nx:, :])
        y.value = own
