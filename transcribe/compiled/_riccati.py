"""One Newton step on the optimality conditions of collocation, by an approximate Riccati recursion.

With the free controls eliminated, a step obeys

    δx' = a δx + g δλ + b δν,      -δλ' = q δx + aᵀ δλ + c δν.

Collocation couples all nodes of an interval. Here each node instead owns a cell, whose width is its
quadrature weight, split into τ before the node and σ after. That matrix is within a few per cent of the
true one, which limits the speed of convergence and not its accuracy. Between two cells the step in the
costates is E y + v, where y is that in the states. E and v run backward, and then y runs forward.
Only E is dear, so a lane keeps its matrices for as long as its steps are small. Being approximate anyway,
they are kept in single precision.

Each vector has a column for the residual, and one for a unit step in each price ν. The levels of a stepwise
plan are further states, which do not change within a period and are chosen where it opens.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import DEGREE, Cells, Index
from ._algebra import clip, inverse, inverse_among, is_inside, stiffened, wanted_controls, where
from ._lane import RULE, Lane, packed, unpacked

_BEFORE = np.diag(RULE.integrate)  # τ, as a share of the interval
_SHARES = np.column_stack([_BEFORE, RULE.weights - _BEFORE, RULE.weights / _BEFORE - 1])  # τ, σ and σ / τ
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
    columns, ny = 1 + lane.m, _height(lane)
    paths = (lane.code.local(rows * columns, lane.n * DEGREE) for rows in (ny, lane.nx))
    return Step(*paths, *map(lane.code.local, (2 * lane.nx * columns, lane.m * columns, 1)))


class _Factors(NamedTuple):
    """By cell. With δλ = P δx + W (v + ...) at its node, δx = V (y + ...)."""

    P: Cells
    W: Cells
    V: Cells
    before: Cells  # E at the cell's start
    after: Cells  # E at the start of the next, less the levels that are chosen there; by that next cell
    choices: Cells  # by interval, where a period opens: see `_choice_shapes`


def newton_step(lane: Lane, step: Step, starts: Cells, damping: Cells, is_stale: Cells) -> None:
    """`starts` holds the integral of the rates up to each knot. `damping` stiffens the controls."""
    code, nx, ny, cells = lane.code, lane.nx, _height(lane), lane.n * DEGREE
    P, W, V = (code.single(width, cells) for width in (nx * ny, ny * ny, ny * ny))
    before = code.single(ny * ny, cells + 1)
    after = code.single(ny * ny, cells + 1) if lane.kind.stepwise else before
    choices = code.local(sum(rows * count for rows, count in _choice_shapes(lane)), lane.n)
    factors = _Factors(P, W, V, before, after, choices)
    with code.when(is_stale.value):
        _factorise(lane, factors, damping, is_stale, step.is_convex)
    _substitute(lane, factors, step, starts, damping)


def _height(lane: Lane) -> int:
    return lane.nx + lane.nu * lane.kind.stepwise


def _choice_shapes(lane: Lane) -> list[tuple[int, int]]:
    """K, G and `held` in the levels' step K y + G v + held, and E's block between states and levels."""
    nx, nu = lane.nx, lane.nu * lane.kind.stepwise
    return [(nu, nx), (nu, nu), (nu, 1), (nx, nu)]


def _factorise(lane: Lane, factors: _Factors, damping: Cells, is_stale: Cells, is_convex: Cells) -> None:
    code, nx, ny = lane.code, lane.nx, _height(lane)
    shares, slope = code.table(_SHARES), code.local(ny - nx)

    def renew(cells: Cells, index: Index | int, value: Expr) -> None:
        cells[index] = ca.if_else(is_stale.value, packed(value), cells[index])

    renew(factors.after, lane.n * DEGREE, _padded(lane.final().lam_x, ny, ny))
    renew(is_convex, 0, 1)
    slope.value = 0
    with code.each(lane.n, backwards=True) as k:
        with lane.each_cell(k, backwards=True) as (j, cell):
            tau, sigma, _ = ca.vertsplit(lane.width(k) * shares[j])
            (a, g, q, _, c, _), E = (
                _linearised(lane, k, cell, damping.value),
                _square(factors.after[cell + 1]),
            )
            implicit, explicit = ca.SX.eye(ny) - tau * a, ca.SX.eye(ny) + sigma * a
            W, first = inverse(implicit.T - E @ (sigma * g))
            P = W @ (E @ explicit + tau * q)
            V, second = inverse(implicit - (tau * g) @ P)
            E = (explicit.T @ P + sigma * q) @ V
            for cells, value in dict(zip(factors, (P[:nx, :], W, V, E, E), strict=False)).items():
                renew(cells, cell, value)
            renew(is_convex, 0, ca.logic_all(packed(is_convex.value, first > 0, second > 0)))
            slope.value += (tau + sigma) * c[nx:, 0]
        if lane.kind.stepwise:  # Its matrices hold the active set, so they are always stale.
            with code.when(lane.opens_period(k)):
                _choose_levels(lane, k, factors, slope, damping.value, is_convex)


def _substitute(lane: Lane, factors: _Factors, step: Step, starts: Cells, damping: Cells) -> None:
    code, nx, ny, m, cells = lane.code, lane.nx, _height(lane), lane.m, lane.n * DEGREE
    vector, levels = (ny, 1 + m), (ny - nx, 1 + m)
    # For each cell: l in δλ = P δx + l, e in δx = V (y + e), the residual in x, and b and c.
    shapes = (nx, 1 + m), vector, (nx, 1), (nx, m), (ny, m)
    offsets = code.local(sum(rows * count for rows, count in shapes), cells)
    v, y, after = code.local(ny * (1 + m)), code.local(ny * (1 + m)), code.local(nx)
    chosen = code.local((ny - nx) * (1 + m), lane.n)
    shares, forward, backward = map(code.table, (_SHARES, RULE.integrate, _BACKWARD))

    final = lane.final()
    last = starts[lane.n] - lane.x[cells - 1]  # y lacks the residual, which the final costate feels too
    v.value = _padded(ca.horzcat(final.lam_x @ last, -final.e_x.T), *vector)
    after.value, step.constraints.value = final.lam, 0
    with code.each(lane.n, backwards=True) as k:
        with lane.each_cell(k, backwards=True) as (j, cell):
            h = lane.width(k)
            tau, sigma, _ = ca.vertsplit(h * shares[j])
            r_x = starts[k] + h * (lane.nodes(lane.f, k) @ forward[j]) - lane.x[cell]
            r_lam = after.value + h * (lane.nodes(lane.H_x, k) @ backward[j]) - lane.lam[cell]
            a, g, _, b, c, direct = _linearised(lane, k, cell, damping.value)
            r, rho = _padded(r_x, *vector), _padded(r_lam, *vector)
            ahead = ca.reshape(v.value, *vector) + _square(factors.after[cell + 1]) @ (sigma * b - r)
            l = _square(factors.W[cell]) @ (ahead + tau * c + rho)
            e = tau * (g @ l + b) + r
            v.value = _square(factors.before[cell]) @ e + l + sigma * (a.T @ l + c) - rho
            offsets[cell] = packed(l[:nx, :], e, r_x, b[:nx, 1:], c[:, 1:])
            step.constraints.value += packed(ca.SX(m, 1), (tau + sigma) * direct)
        after.value += lane.width(k) * (lane.nodes(lane.H_x, k) @ RULE.weights)
        if lane.kind.stepwise:
            (_, G, held, coupling), own = (
                unpacked(factors.choices[k], *_choice_shapes(lane)),
                ca.reshape(v.value, *vector),
            )
            chosen[k] = choice = G @ own[nx:, :] + _padded(held, *levels)
            v.value = ca.if_else(lane.opens_period(k), _padded(own[:nx, :] + coupling @ choice, *vector), own)

    y.value, step.squares.value = 0, 0
    with code.each(lane.n) as k:
        if lane.kind.stepwise:
            before, K = ca.reshape(y.value, *vector), unpacked(factors.choices[k], *_choice_shapes(lane))[0]
            choice = K @ before[:nx, :] + ca.reshape(chosen[k], *levels)
            before[nx:, :] = ca.if_else(lane.opens_period(k), choice, before[nx:, :])
            y.value = before
        with lane.each_cell(k) as (j, cell):
            (l, e, r_x, b, c), before = unpacked(offsets[cell], *shapes), ca.reshape(y.value, *vector)
            P, V = ca.reshape(factors.P[cell], nx, ny), _square(factors.V[cell])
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


def _choose_levels(
    lane: Lane, k: Index, factors: _Factors, slope: Cells, damping: Expr, is_convex: Cells
) -> None:
    """Where a period opens, its levels maximise what is to come. `slope` is ∫ ∂H/∂u over the period."""
    nx, ny, opens, u = lane.nx, _height(lane), lane.opens_period(k), lane.u[k * DEGREE]
    E = _square(factors.before[k * DEGREE])
    curvature = stiffened(-E[nx:, nx:], damping)
    wanted = wanted_controls(u, slope.value, curvature, *lane.box)
    free = is_inside(wanted, *lane.box)
    held = where(ca.logic_not(free), clip(wanted, *lane.box) - u)
    G, is_definite = inverse_among(free, curvature)
    K = G @ E[nx:, :nx]
    factors.choices[k] = packed(K, G, held - G @ curvature @ held, E[:nx, nx:])
    factors.after[k * DEGREE] = ca.if_else(opens, _padded(E[:nx, :nx] + E[:nx, nx:] @ K, ny, ny), E)
    is_convex.value = ca.logic_and(is_convex.value, ca.logic_or(is_definite, ca.logic_not(opens)))
    slope.value = where(ca.logic_not(opens), slope.value)


def _square(column: Expr) -> Expr:
    return ca.reshape(column, math.isqrt(column.numel()), -1)


def _padded(matrix: Expr, rows: int, columns: int) -> Expr:
    return ca.diagcat(matrix, ca.SX(rows - matrix.size1(), columns - matrix.size2()))
