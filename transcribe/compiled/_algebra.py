"""Small dense algebra on symbols, without branches, so that every lane takes the same steps."""

from __future__ import annotations

import itertools
import math
import operator
from functools import reduce

import casadi as ca

from .._types import Expr
from ..numerics import dense_column

FLAT = 1e-100  # stands in for no curvature. Its square and its inverse's are still in range.


def clip(value: Expr, lower: Expr, upper: Expr) -> Expr:
    return ca.fmin(ca.fmax(value, lower), upper)


def where(flag: Expr, value: Expr) -> Expr:
    """The value, or zero without the flag, even if the value is NaN."""
    return ca.if_else(flag, value, 0)


def largest(values: Expr) -> Expr:
    return reduce(ca.fmax, ca.vertsplit(ca.densify(ca.vec(values))), ca.SX(0))


def inverse(A: Expr) -> tuple[Expr, Expr]:
    """The inverse and the determinant. A is near the identity."""
    if A.size1() == 2 and A.is_dense():  # One division serves.
        determinant = A[0, 0] * A[1, 1] - A[0, 1] * A[1, 0]
        return ca.blockcat([[A[1, 1], -A[0, 1]], [-A[1, 0], A[0, 0]]]) * (1 / determinant), determinant
    whole, pivots = _eliminated(A)
    return whole, reduce(operator.mul, pivots)


def _eliminated(A: Expr) -> tuple[Expr, list[Expr]]:
    """The inverse and the pivots. No rows are exchanged."""
    rows, pivots = ca.vertsplit(ca.horzcat(A, ca.SX.eye(A.size1()))), []
    for k in range(A.size1()):
        pivots.append(rows[k][0, 0])
        leading = rows[k][:, 1:] * (1 / rows[k][0, 0])
        rows = [leading if i == k else row[:, 1:] - row[0, 0] * leading for i, row in enumerate(rows)]
    return ca.sparsify(ca.vertcat(*rows)), pivots


def inverse_among(chosen: Expr, A: Expr) -> tuple[Expr, Expr]:
    """Of the chosen rows and columns of a symmetric matrix, with zeros in the others; and the number of
    their eigenvalues that are negative.
    """
    if A.nnz() == A.nnz_diag():
        diagonal = ca.densify(ca.diag(A))
        return ca.diag(where(chosen, 1 / diagonal)), ca.sum1(where(chosen, diagonal < 0))
    both = chosen @ chosen.T
    whole, pivots = _eliminated(where(both, A) + ca.diag(1 - chosen))
    return where(both, whole), ca.sum1(ca.vertcat(*pivots) < 0)


def stiffened(curvature: Expr) -> Expr:
    """With a diagonal that is positive."""
    return _with_diagonal(curvature, ca.fmax(ca.densify(ca.diag(curvature)), FLAT))


def regular(curvature: Expr) -> Expr:
    """With a diagonal that has no zero."""
    diagonal = ca.densify(ca.diag(curvature))
    return _with_diagonal(curvature, ca.if_else(diagonal < -FLAT, diagonal, ca.fmax(diagonal, FLAT)))


def _with_diagonal(matrix: Expr, diagonal: Expr) -> Expr:
    changed = ca.SX(matrix)
    for k, value in enumerate(ca.vertsplit(diagonal)):
        changed[k, k] = value
    return changed


def padded(matrix: Expr, rows: int, columns: int) -> Expr:
    return ca.diagcat(matrix, ca.SX(rows - matrix.size1(), columns - matrix.size2()))


def square(column: Expr) -> Expr:
    return ca.reshape(column, math.isqrt(column.numel()), -1)


def packed(*matrices: Expr) -> Expr:
    return ca.vertcat(*map(dense_column, matrices))


def unpacked(column: Expr, *shapes: tuple[int, int]) -> list[Expr]:
    ends = [0, *itertools.accumulate(rows * columns for rows, columns in shapes)]
    return [ca.reshape(part, *shape) for part, shape in zip(ca.vertsplit(column, ends), shapes, strict=True)]


def is_inside(wanted: Expr, lower: Expr, upper: Expr) -> Expr:
    return ca.logic_and(lower < wanted, wanted < upper)


def wanted_controls(u: Expr, slope: Expr, curvature: Expr, lower: Expr, upper: Expr) -> Expr:
    """Clipped to the box, they maximise this parabola on it. One beyond a bound is held there.

    Where the controls are coupled, each round takes the held ones from the round before.
    """
    diagonal = ca.fabs(ca.diag(curvature))
    wanted = u + slope / diagonal
    for _ in range(2 if curvature.nnz() > curvature.nnz_diag() else 0):
        free = is_inside(wanted, lower, upper)
        step = where(ca.logic_not(free), clip(wanted, lower, upper) - u)
        step += inverse_among(free, curvature)[0] @ (slope - curvature @ step)
        wanted = u + step + (slope - curvature @ step) / diagonal
    return wanted


def horner(coefficients: Expr, tau: Expr) -> tuple[Expr, Expr]:
    """The values and slopes of the polynomials whose coefficients are the columns."""
    value, slope = coefficients[0, :], 0
    for row in ca.vertsplit(coefficients)[1:]:
        value, slope = value * tau + row, slope * tau + value
    return value, slope
