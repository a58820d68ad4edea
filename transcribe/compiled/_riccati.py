"""One Newton step on the optimality conditions of collocation, by an approximate Riccati recursion.

With the free controls eliminated, a step obeys

    δx' = a δx + g δλ + b δν,      -δλ' = q δx + aᵀ δλ + c δν.

Collocation couples all nodes of an interval. Here each node instead owns a cell, whose width is its
quadrature weight, split into τ before the node and σ after. That matrix is within a few per cent of the
true one, which limits the speed of convergence and not its accuracy. Between two cells the step in the
costates is E y + v, where y is that in the states. E and v run backward, and then y runs forward.

Each vector has a column for the residual, and one for a unit step in each price ν. The levels of a stepwise
plan are further states, which do not change within a period and are chosen where it opens.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import DEGREE, Cells, Index
from ._algebra import clip, inverse, inverse_among, is_inside, stiffened, wanted_controls, where
from ._lane import RULE, Lane, packed, unpacked

_BEFORE = np.diag(RULE.integrate)  # τ, as a share of the interval
# Rates -> their integrals back from the interval's end: the adjoint of those from its start.
_BACKWARD = RULE.integrate.T * RULE.weights / RULE.weights[:, None]


class Step(NamedTuple):
    """Each entry is a matrix, with the columns named above."""

    x: Cells  # by cell, with the levels below the states
    lam: Cells
    squares: Cells  # the sum over the cells, for each state and then each costate
    constraints: Cells  # the change in each
    is_convex: Cells  # whether E has no conjugate point, so that an extremal here is a minimum


class _Linear(NamedTuple):
    a: Expr
    g: Expr
    q: Expr
    b: Expr
    c: Expr
    direct: Expr  # how the integrands change with the prices, at given states and costates


def step_memory(lane: Lane) -> Step:
    columns, ny = 1 + lane.m, lane.nx + lane.nu * lane.kind.stepwise
    paths = (lane.code.local(rows * columns, lane.n * DEGREE) for rows in (ny, lane.nx))
    return Step(*paths, *map(lane.code.local, (2 * lane.nx * columns, lane.m * columns, 1)))


def newton_step(lane: Lane, step: Step, starts: Cells, damping: Cells) -> None:
    """`starts` holds the integral of the rates up to each knot. `damping` stiffens the controls."""
    code, nx, m = lane.code, lane.nx, lane.m
    ny, columns, cells = nx + lane.nu * lane.kind.stepwise, 1 + m, lane.n * DEGREE
    square, vector, costates = (ny, ny), (ny, columns), (nx, columns)
    # For each cell: P and l in δλ = P δx + l, V and e in δx = V (y + e), the residual in x, and b and c.
    shapes = (nx, ny), costates, square, vector, (nx, 1), (nx, m), (ny, m)
    factors = code.local(sum(rows * count for rows, count in shapes), cells)
    choices = code.local((ny - nx) * (nx + columns), lane.n)
    edge, after, y = code.local(ny * (ny + columns)), code.local(nx), code.local(ny * columns)
    shares = code.table(np.column_stack([_BEFORE, RULE.weights - _BEFORE, RULE.weights / _BEFORE - 1]))
    forward, backward = code.table(RULE.integrate), code.table(_BACKWARD)

    final = lane.final()
    last = starts[lane.n] - lane.x[cells - 1]  # y lacks the residual, which the final costate feels too
    v = ca.horzcat(final.lam_x @ last, -final.e_x.T)
    edge.value, after.value = packed(_padded(final.lam_x, *square), _padded(v, *vector)), final.lam
    step.constraints.value, step.is_convex.value = 0, 1
    with code.each(lane.n, backwards=True) as k:
        with lane.each_cell(k, backwards=True) as (j, cell):
            h, (E, v) = lane.width(k), unpacked(edge.value, square, vector)
            tau, sigma = h * shares[j][0], h * shares[j][1]
            r_x = starts[k] + h * (lane.nodes(lane.f, k) @ forward[j]) - lane.x[cell]
            r_lam = after.value + h * (lane.nodes(lane.H_x, k) @ backward[j]) - lane.lam[cell]
            a, g, q, b, c, direct = _linearised(lane, k, cell, damping.value)
            r, rho = _padded(r_x, *vector), _padded(r_lam, *vector)
            implicit, explicit = ca.SX.eye(ny) - tau * a, ca.SX.eye(ny) + sigma * a
            W, first = inverse(implicit.T - E @ (sigma * g))
            P, l = W @ (E @ explicit + tau * q), W @ (v + E @ (sigma * b - r) + tau * c + rho)
            V, second = inverse(implicit - (tau * g) @ P)
            e, E = (tau * g) @ l + tau * b + r, (explicit.T @ P + sigma * q) @ V
            edge.value = packed(E, E @ e + explicit.T @ l + sigma * c - rho)
            factors[cell] = packed(P[:nx, :], l[:nx, :], V, e, r_x, b[:nx, 1:], c[:, 1:])
            step.constraints.value += packed(ca.SX(m, 1), (tau + sigma) * direct)
            step.is_convex.value = ca.logic_and(step.is_convex.value, ca.logic_and(first > 0, second > 0))
        after.value += lane.width(k) * (lane.nodes(lane.H_x, k) @ RULE.weights)
        if lane.kind.stepwise:
            with code.when(lane.opens_period(k)):
                choices[k] = _choose_levels(lane, k, edge, damping.value, step.is_convex)

    y.value, step.squares.value = 0, 0
    with code.each(lane.n) as k:
        if lane.kind.stepwise:
            before, (K, chosen) = (
                ca.reshape(y.value, *vector),
                unpacked(choices[k], (lane.nu, nx), (lane.nu, columns)),
            )
            before[nx:, :] = ca.if_else(lane.opens_period(k), K @ before[:nx, :] + chosen, before[nx:, :])
            y.value = before
        with lane.each_cell(k) as (j, cell):
            (P, l, V, e, r_x, b, c), before = unpacked(factors[cell], *shapes), ca.reshape(y.value, *vector)
            d_x = V @ (before + e)
            d_lam, at_node = P @ d_x + l, d_x - _padded(r_x, *vector)
            step.x[cell], step.lam[cell] = d_x, d_lam
            y.value = at_node + shares[j][2] * (at_node - before)
            step.squares.value += packed(ca.vertcat(d_x[:nx, :], d_lam) ** 2)
            step.constraints.value -= packed(lane.width(k) * lane.weights[j] * (c.T @ d_x + b.T @ d_lam))
    step.constraints.value += packed(lane.final().e_x @ ca.reshape(step.x[cells - 1], *vector)[:nx, :])


def _linearised(lane: Lane, k: Index, cell: Index, damping: Expr) -> _Linear:
    node, nx, nu, m = lane.node(k, cell), lane.nx, lane.nu, lane.m
    rates, (f_x, f_u, g_x, g_u, H_xx, H_xu) = lane.rates(node), lane.slopes(node)
    if lane.kind.stepwise:  # The costate of a level is the integral of ∂H/∂u, which starts afresh each time.
        ny, q = nx + nu, ca.blockcat([[H_xx, H_xu], [H_xu.T, -rates.curvature]])
        c = ca.blockcat([[ca.SX(nx, 1), -g_x.T], [rates.H_u, -g_u.T]])
        return _Linear(
            _padded(ca.horzcat(f_x, f_u), ny, ny), ca.SX(ny, ny), q, ca.SX(ny, 1 + m), c, ca.SX(m, m)
        )
    free = inverse_among(is_inside(lane.wanted[cell], *lane.box), stiffened(rates.curvature, damping))[0]
    u_x, u_lam, u_prices, none = free @ H_xu.T, free @ f_u.T, -free @ g_u.T, ca.SX(nx, 1)
    b, c = ca.horzcat(none, f_u @ u_prices), ca.horzcat(none, H_xu @ u_prices - g_x.T)
    return _Linear(f_x + f_u @ u_x, f_u @ u_lam, H_xx + H_xu @ u_x, b, c, g_u @ u_prices)


def _choose_levels(lane: Lane, k: Index, edge: Cells, damping: Expr, is_convex: Cells) -> Expr:
    """Where a period opens, its levels maximise what is to come. Returns their step, K y + chosen."""
    nx, ny, opens, u = lane.nx, lane.nx + lane.nu, lane.opens_period(k), lane.u[k * DEGREE]
    E, v = unpacked(edge.value, (ny, ny), (ny, 1 + lane.m))
    curvature = stiffened(-E[nx:, nx:], damping)
    wanted = wanted_controls(u, v[nx:, 0], curvature, *lane.box)
    free = is_inside(wanted, *lane.box)
    held = _padded(where(ca.logic_not(free), clip(wanted, *lane.box) - u), lane.nu, 1 + lane.m)
    give, is_definite = inverse_among(free, curvature)
    K, chosen = give @ E[nx:, :nx], held + give @ (v[nx:, :] - curvature @ held)
    E, v = E[:nx, :nx] + E[:nx, nx:] @ K, v[:nx, :] + E[:nx, nx:] @ chosen
    edge.value = ca.if_else(opens, packed(_padded(E, ny, ny), _padded(v, ny, 1 + lane.m)), edge.value)
    is_convex.value = ca.logic_and(is_convex.value, ca.logic_or(is_definite, ca.logic_not(opens)))
    return packed(K, chosen)


def _padded(matrix: Expr, rows: int, columns: int) -> Expr:
    return ca.diagcat(matrix, ca.SX(rows - matrix.size1(), columns - matrix.size2()))
