"""A Newton step by an approximate Riccati recursion, from node to node.

Collocation couples all nodes of an interval. Here each node instead owns a cell, whose width is its
quadrature weight, split into τ before the node and σ after. That matrix is within a few per cent of the
true one, which limits the speed of convergence and not its accuracy. Only E is dear, so a lane keeps its
matrices for as long as its steps are small. Being approximate anyway, they are kept in single precision.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import DEGREE, Cells, Index
from ._algebra import inverse, packed, padded, square, unpacked
from ._lane import RULE, Lane
from ._linearised import Levels, Residuals, Step, height, linearised, record, record_horizon

_BEFORE = np.diag(RULE.integrate)  # τ, as a share of the interval
_SHARES = np.column_stack([_BEFORE, RULE.weights - _BEFORE, RULE.weights / _BEFORE - 1])  # τ, σ and σ / τ


class _Factors(NamedTuple):
    """By cell. With δλ = P δx + W (v + ...) at its node, δx = V (y + ...)."""

    P: Cells
    W: Cells
    V: Cells
    before: Cells  # E at the cell's start
    after: Cells  # E at the start of the next, less the levels that are chosen there; by that next cell


def approximate_step(lane: Lane, step: Step, starts: Cells, is_stale: Cells) -> None:
    """`starts` holds the integral of the rates up to each knot."""
    code, nx, ny, cells = lane.code, lane.nx, height(lane), lane.n * DEGREE
    P, W, V = (code.single(width, cells) for width in (nx * ny, ny * ny, ny * ny))
    before = code.single(ny * ny, cells + 1)
    after = code.single(ny * ny, cells + 1) if lane.kind.stepwise else before
    factors, levels = _Factors(P, W, V, before, after), Levels(lane)
    with code.when(is_stale.value):
        _factorise(lane, factors, levels, is_stale, step.downhill)
    _substitute(lane, factors, levels, step, starts)


def _factorise(lane: Lane, factors: _Factors, levels: Levels, is_stale: Cells, downhill: Cells) -> None:
    code, nx, ny, shares = lane.code, lane.nx, height(lane), lane.code.table(_SHARES)

    def renew(cells: Cells, index: Index | int, value: Expr) -> None:
        cells[index] = ca.if_else(is_stale.value, packed(value), cells[index])

    renew(factors.after, lane.n * DEGREE, padded(lane.final().lam_x, ny, ny))
    renew(downhill, 0, 0)
    levels.slope.value = 0
    with code.each(lane.n, backwards=True) as k:
        with lane.each_cell(k, backwards=True) as (j, cell):
            tau, sigma, _ = ca.vertsplit(lane.width(k) * shares[j])
            (a, g, q, _, c, _), E = linearised(lane, k, cell), square(factors.after[cell + 1])
            implicit, explicit = ca.SX.eye(ny) - tau * a, ca.SX.eye(ny) + sigma * a
            W, first = inverse(implicit.T - E @ (sigma * g))
            P = W @ (E @ explicit + tau * q)
            V, second = inverse(implicit - (tau * g) @ P)
            E = (explicit.T @ P + sigma * q) @ V
            for cells, value in dict(zip(factors, (P[:nx, :], W, V, E, E), strict=True)).items():
                renew(cells, cell, value)
            renew(downhill, 0, downhill.value + (first < 0) + (second < 0))
            levels.slope.value += (tau + sigma) * c[nx:, 0]
        if lane.kind.stepwise:  # Its matrices hold the active set, so they are always stale.
            with code.when(lane.opens_period(k)):
                factors.after[k * DEGREE] = levels.eliminated(k, square(factors.before[k * DEGREE]), downhill)


def _substitute(lane: Lane, factors: _Factors, levels: Levels, step: Step, starts: Cells) -> None:
    code, nx, ny, m = lane.code, lane.nx, height(lane), lane.m
    vector = ny, 1 + m
    # For each cell: l in δλ = P δx + l, e in δx = V (y + e), the residual in x, and b and c.
    shapes = (nx, 1 + m), vector, (nx, 1), (nx, m), (ny, m)
    offsets = code.local(sum(rows * count for rows, count in shapes), lane.n * DEGREE)
    v, y = code.local(ny * (1 + m)), code.local(ny * (1 + m))
    shares, residuals = code.table(_SHARES), Residuals(lane, starts)

    v.value, step.constraints.value = residuals.begin(), 0
    with code.each(lane.n, backwards=True) as k:
        with lane.each_cell(k, backwards=True) as (j, cell):
            tau, sigma, _ = ca.vertsplit(lane.width(k) * shares[j])
            (r_x, r_lam), (a, g, _, b, c, direct) = residuals.at(k, j), linearised(lane, k, cell)
            r, rho = padded(r_x, *vector), padded(r_lam, *vector)
            ahead = ca.reshape(v.value, *vector) + square(factors.after[cell + 1]) @ (sigma * b - r)
            l = square(factors.W[cell]) @ (ahead + tau * c + rho)
            e = tau * (g @ l + b) + r
            v.value = square(factors.before[cell]) @ e + l + sigma * (a.T @ l + c) - rho
            offsets[cell] = packed(l[:nx, :], e, r_x, b[:nx, 1:], c[:, 1:])
            step.constraints.value += packed((tau + sigma) * direct)
        residuals.leave(k)
        if lane.kind.stepwise:
            levels.backward(k, v)

    y.value, step.squares.value = 0, 0
    with code.each(lane.n) as k:
        if lane.kind.stepwise:
            levels.forward(k, y)
        with lane.each_cell(k) as (j, cell):
            (l, e, r_x, b, c), before = unpacked(offsets[cell], *shapes), ca.reshape(y.value, *vector)
            d_x = square(factors.V[cell]) @ (before + e)
            d_lam, at_node = ca.reshape(factors.P[cell], nx, ny) @ d_x + l, d_x - padded(r_x, *vector)
            y.value = at_node + shares[j][2] * (at_node - before)
            record(lane, step, cell, lane.width(k) * lane.weights[j], d_x, d_lam, b, c)
    record_horizon(lane, step)
