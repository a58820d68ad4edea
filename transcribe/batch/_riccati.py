"""An approximate inverse of the collocation KKT matrix, for many scenarios at once.

With the controls eliminated, a Newton step (δx, δλ) obeys δx' = a δx + g δλ and -δλ' = q δx + aᵀ δλ.
Collocation couples all nodes of an interval. Here each node instead owns a cell, whose width is its
quadrature weight, split into τ before the node and σ after. That matrix is within a few per cent of
the true one and has a Riccati recursion, δλ = P δx + v, which runs across scenarios on NumPy arrays.
It is held in single precision, which limits the speed of convergence and not its accuracy.

Matrices are (cell, row, column, scenario) and vectors (cell, row, scenario), with cells in order of time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._types import Mask

Single = np.ndarray[Any, np.dtype[np.float32]]


def _times(A: Single, B: Single, out: Single | None = None) -> Single:
    product: Single = np.einsum("...ijs,...jks->...iks", A, B, out=out)
    return product


def _on(A: Single, v: Single) -> Single:
    product: Single = np.einsum("...ijs,...js->...is", A, v)
    return product


def _invert(A: Single) -> tuple[Single, Single]:
    """The inverse and the determinant. These matrices are near the identity, so there is no pivoting."""
    n = len(A)
    if n == 1:
        return np.reciprocal(A), A[0, 0]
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


class Factors(NamedTuple):
    """With δλ = P δx + W v at each node, v runs backward through C, and y, the δx between cells, forward."""

    P: Single
    edges: Single  # P before each cell, and after the last
    C: Single
    W: Single
    V: Single
    tau_g: Single
    ratios: list[float]  # σ / τ
    convex: Mask  # by scenario: P has no conjugate point, so the extremal is a minimum


def factorise(a: Single, g: Single, q: Single, final: Single, ratios: list[float]) -> Factors:
    """a, g and q come multiplied by each cell's τ."""
    identity = np.eye(len(final), dtype=np.float32)[:, :, None]
    P, C, W, V = np.empty((4, *a.shape), np.float32)
    edges, determinants = np.empty((len(a) + 1, *final.shape), np.float32), []
    edges[-1] = final
    for k, ratio in reversed(list(enumerate(ratios))):
        implicit, explicit, after = identity - a[k], identity + ratio * a[k], edges[k + 1]
        drift = explicit.transpose(1, 0, 2)
        W[k], first = _invert(implicit.transpose(1, 0, 2) - ratio * _times(after, g[k]))
        _times(W[k], _times(after, explicit) + q[k], P[k])
        V[k], second = _invert(implicit - _times(g[k], P[k]))
        _times(_times(drift, P[k]) + ratio * q[k], V[k], edges[k])
        _times(_times(edges[k], g[k]) + drift, W[k], C[k])
        determinants += [first, second]
    return Factors(P, edges, C, W, V, g, ratios, np.min(determinants, axis=0) > 0)


def correction(factors: Factors, r_x: Single, r_lam: Single) -> tuple[Single, Single]:
    """The step in x and lam, given how far each node is from the integral of the rates up to it."""
    P, edges, C, W, V, tau_g, ratios, _ = factors
    v = np.empty_like(r_lam)
    v[:-1], v[-1] = _on(edges[1:-1], r_x[1:] - r_x[:-1]) - (r_lam[1:] - r_lam[:-1]), r_lam[-1]
    for k in range(len(v) - 1, 0, -1):
        v[k - 1] += _on(C[k], v[k])
    d_lam = _on(W, v)
    d_x = _on(tau_g, d_lam) + r_x
    y = np.zeros_like(v[0])
    for k, ratio in enumerate(ratios):
        d_x[k] = step = _on(V[k], y + d_x[k])
        step -= r_x[k]
        y = step + ratio * (step - y)
    d_lam += _on(P, d_x)
    return d_x, d_lam
