"""Small dense algebra on symbols, without branches, so that every lane takes the same steps."""

from __future__ import annotations

from functools import reduce

import casadi as ca

from .._types import Expr

FLAT = 1e-100  # stands in for no curvature. Its square and its inverse's are still in range.


def clip(value: Expr, lower: Expr, upper: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, lower), upper)


def where(flag: Expr, value: Expr) -> Expr:
    """The value, or zero without the flag, even if the value is NaN."""
    return ca.if_else(flag, value, 0)


def largest(values: Expr) -> Expr:
    return reduce(ca.fmax, ca.vertsplit(ca.densify(ca.vec(values))), ca.SX(0))


def inverse(A: Expr) -> tuple[Expr, Expr]:
    """The inverse and the determinant."""
    whole, minors = _eliminated(A)
    return whole, minors[-1]


def _eliminated(A: Expr) -> tuple[Expr, list[Expr]]:
    """The inverse and the leading minors. A is definite or near the identity, so no rows are exchanged."""
    n = A.size1()
    if n == 2 and A.is_dense():  # One division serves.
        determinant = A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0]
        adjugate = ca.blockcat([[A[1, 1], -A[0, 1]], [-A[1, 0], A[0, 0]]])
        return adjugate * (1 / determinant), [A[0, 0], determinant]
    rows, minors = ca.vertsplit(ca.horzcat(A, ca.SX.eye(n))), [1]
    for k in range(n):
        minors.append(minors[-1] * rows[k][0, 0])
        leading = rows[k][:, 1:] * (1 / rows[k][0, 0])
        rows = [leading if i == k else row[:, 1:] - row[0, 0] * leading for i, row in enumerate(rows)]
    return ca.sparsify(ca.vertcat(*rows)), minors[1:]


def inverse_among(chosen: Expr, A: Expr) -> tuple[Expr, Expr]:
    """Of the rows and columns that are chosen, with zeros in the others; and whether they are definite."""
    if A.nnz() == A.nnz_diag():
        diagonal = ca.densify(ca.diag(A))
        is_definite = ca.logic_all(ca.logic_or(ca.logic_not(chosen), diagonal > 0))
        return ca.diag(where(chosen, 1 / diagonal)), is_definite
    both = chosen @ chosen.T
    whole, minors = _eliminated(where(both, A) + ca.diag(1 - chosen))
    return where(both, whole), ca.logic_all(ca.vertcat(*minors) > 0)


def stiffened(curvature: Expr, damping: Expr) -> Expr:
    """With a diagonal that is positive, and 1 + damping times as large."""
    diagonal = ca.densify(ca.diag(curvature))
    stiff = ca.SX(curvature)
    for k, value in enumerate(ca.vertsplit(ca.fmax(diagonal, FLAT) + damping * ca.fabs(diagonal))):
        stiff[k, k] = value
    return stiff


def is_inside(wanted: Expr, lower: Expr, upper: Expr) -> Expr:
    return ca.logic_and(lower < wanted, wanted < upper)


def wanted_controls(u: Expr, slope: Expr, curvature: Expr, lower: Expr, upper: Expr) -> Expr:
    """Clipped to the box, they maximise this parabola on it. One beyond a bound is held there.

    Where the controls are coupled, each round takes the held ones from the round before.
    """
    diagonal = ca.diag(curvature)
    wanted = u + slope / diagonal
    for _ in range(2 if curvature.nnz() > curvature.nnz_diag() else 0):
        free = is_inside(wanted, lower, upper)
        step = where(ca.logic_not(free), clip(wanted, lower, upper) - u)
        step += inverse_among(free, curvature)[0] @ (slope - curvature @ step)
        wanted = u + step + (slope - curvature @ step) / diagonal
    return wanted
