"""An approximate inverse of the collocation KKT matrix, for many scenarios at once.

With the controls eliminated, a Newton step (δx, δλ) obeys δx' = a δx + g δλ and -δλ' = q δx + aᵀ δλ.
Collocation couples all nodes of an interval. Here each node instead owns a cell, whose width is its
quadrature weight, split into τ before the node and σ after. That matrix is within a few per cent of
the true one and has a Riccati recursion, δλ = P δx + v, which runs across scenarios on NumPy arrays.
It is held in single precision, which limits the speed of convergence and not its accuracy.

Arrays are (row, column, node, interval, scenario), or without the column for vectors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Mask

Single = np.ndarray[Any, np.dtype[np.float32]]


def _times(A: Single, B: Single) -> Single:
    product: Single = np.einsum("ijs,jks->iks", A, B)
    return product


def _on(A: Single, v: Single) -> Single:
    product: Single = np.einsum("ijs,js->is", A, v)
    return product


def _invert(A: Single) -> tuple[Single, Single]:
    """The inverse and the determinant. These matrices are near the identity, so there is no pivoting."""
    n = len(A)
    if n == 1:
        return 1 / A, A[0, 0]
    if n == 2:
        determinant = A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0]
        return A[::-1, ::-1].transpose(1, 0, 2) * (_COFACTORS / determinant), determinant
    A, determinant = A.copy(), np.ones(A.shape[2], np.float32)
    for k in range(n):
        pivot, column = A[k, k].copy(), A[:, k].copy()
        determinant *= pivot
        A[:, k], A[k, k], column[k] = 0, 1, 0
        A[k] /= pivot
        A -= column[:, None] * A[k]
    return A, determinant


_COFACTORS = np.array([[1, -1], [-1, 1]], np.float32)[:, :, None]


class Cell(NamedTuple):
    node: int
    interval: int
    ratio: float  # σ / τ
    P_after: Single
    W: Single
    P: Single  # at the node
    V: Single
    P_before: Single
    tau_g: Single
    drift: Single  # (I + σa)ᵀ


class Factors(NamedTuple):
    cells: list[Cell]  # from the last to the first
    convex: Mask  # by scenario: P has no conjugate point, so the extremal is a minimum


def factorise(a: Single, g: Single, q: Single, final: Single, before: Array, after: Array) -> Factors:
    """a, g and q are per unit of an interval, of which node j has the shares before[j] and after[j]."""
    n, _, nodes, intervals, scenarios = a.shape
    identity = np.eye(n, dtype=np.float32)[:, :, None]
    P_after, cells, lowest = final, [], np.ones(scenarios, np.float32)
    for k in reversed(range(intervals)):
        for j in reversed(range(nodes)):
            tau, sigma = float(before[j]), float(after[j])
            a_j, g_j, q_j = a[:, :, j, k], g[:, :, j, k], q[:, :, j, k]
            implicit, explicit, tau_g = identity - tau * a_j, identity + sigma * a_j, tau * g_j
            drift = explicit.transpose(1, 0, 2)
            W, first = _invert(implicit.transpose(1, 0, 2) - sigma * _times(P_after, g_j))
            P = _times(W, _times(P_after, explicit) + tau * q_j)
            V, second = _invert(implicit - _times(tau_g, P))
            P_before = _times(_times(drift, P) + sigma * q_j, V)
            lowest = np.minimum(lowest, np.minimum(first, second))
            cells.append(Cell(j, k, sigma / tau, P_after, W, P, V, P_before, tau_g, drift))
            P_after = P_before
    return Factors(cells, lowest > 0)


def correction(factors: Factors, residual: Single) -> Single:
    """The step in (x, lam), given how far each node is from the integral of the rates up to it."""
    n = len(residual) // 2
    step, kept = np.empty_like(residual), []
    v = _on(factors.cells[0].P_after, residual[:n, -1, -1])
    for j, k, _, P_after, W, _, _, P_before, tau_g, drift in factors.cells:
        r_x, r_lam = residual[:n, j, k], residual[n:, j, k]
        at_node = _on(W, v + r_lam - _on(P_after, r_x))
        push = _on(tau_g, at_node) + r_x
        v = _on(P_before, push) + _on(drift, at_node) - r_lam
        kept.append((at_node, push))
    y = np.zeros_like(v)
    for (j, k, ratio, _, _, P, V, *_), (at_node, push) in zip(factors.cells[::-1], kept[::-1], strict=True):
        step[:n, j, k] = dx = _on(V, y + push)
        step[n:, j, k] = _on(P, dx) + at_node
        y = (1 + ratio) * (dx - residual[:n, j, k]) - ratio * y
    return step
