"""A Newton step by an exact Riccati recursion, from interval to interval.

Along a path constraint the controls come from differentiating the states, and there the approximate
recursion diverges. So each interval's own equations are solved, for δx and δλ at all of its nodes in terms
of y at its start. That takes about thirty times as long.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import DEGREE, Cells, Index, Routine, resample
from ._algebra import packed, padded, square, unpacked
from ._lane import RULE, Lane
from ._linearised import BACKWARD, Levels, Residuals, Step, height, linearised, record, record_horizon

STRIP = 8  # columns, which are updated together


class _Matrix:
    """Equations with their right-hand sides, row after row."""

    def __init__(self, code: Routine, size: int, sides: int) -> None:
        self.code, self.size, self.stride = code, size, -(-(size + sides) // STRIP) * STRIP
        self.cells = code.local(1, size * self.stride)

    def block(self, row: Index, column: Index | int, rows: int, columns: int) -> Expr:
        first = row * self.stride + column
        return ca.vertcat(*(self.cells.columns(first + i * self.stride, columns) for i in range(rows)))

    def put(self, row: Index, column: Index | int, block: Expr) -> None:
        for i, line in enumerate(ca.vertsplit(ca.densify(block))):
            for j, value in enumerate(ca.horzsplit(line)):
                self.cells[row * self.stride + column + i * self.stride + j] = value

    def solve(self, sign: Cells) -> None:
        """By Gauss and Jordan, with no exchange of rows. `sign` gets that of the determinant."""
        code, factor, leading = self.code, self.code.local(1), self.code.local(1, self.stride)
        sign.value = 1
        for first in range(0, self.size, STRIP):
            strips = (self.stride - first) // STRIP
            with code.each(min(STRIP, self.size - first)) as offset:
                k = offset + first
                pivot = self.block(k, k, 1, 1)
                factor.value, sign.value = 1 / pivot, ca.if_else(pivot < 0, -sign.value, sign.value)
                with code.each(self.stride - first) as j:
                    leading[j + first] = self.block(k, j + first, 1, 1) * factor.value
                with code.each(self.size) as i:
                    factor.value = self.block(i, k, 1, 1)
                    with code.when(factor.value), code.each(strips) as s:
                        at = s * STRIP + first
                        self.put(
                            i, at, self.block(i, at, 1, STRIP) - factor.value * leading.columns(at, STRIP)
                        )
                with code.each(self.stride - first) as j:
                    self.put(k, j + first, leading[j + first])


def exact_step(lane: Lane, step: Step, starts: Cells) -> None:
    """`starts` holds the integral of the rates up to each knot."""
    code, nx, ny, m = lane.code, lane.nx, height(lane), lane.m
    vector, half, sides = (ny, 1 + m), DEGREE * ny, ny + 1 + m
    # For each cell: δx and δλ by y and by the vectors' columns, the residual in x, and b and c.
    shapes = (ny, sides), (nx, sides), (nx, 1), (nx, m), (ny, m)
    maps, *_ = memory = [
        code.local(sum(r * c for r, c in part), lane.n * DEGREE) for part in (shapes[:2], shapes[2:])
    ]
    matrix, levels, residuals = _Matrix(code, 2 * half, sides), Levels(lane), Residuals(lane, starts)
    ahead, sign, y = code.local(ny * sides), code.local(1), code.local(ny * (1 + m))
    E, v, to_knot = code.local(ny * ny), code.local(ny * (1 + m)), code.table(resample(DEGREE, (0.0,)).T)

    E.value, v.value = padded(lane.final().lam_x, ny, ny), residuals.begin()
    step.constraints.value = step.downhill.value = levels.slope.value = 0
    with code.each(lane.n, backwards=True) as k:
        _assemble(lane, k, matrix, (E, v), residuals, levels, step, memory[1])
        matrix.solve(sign)
        step.downhill.value += sign.value < 0
        ahead.value = 0
        with lane.each_cell(k) as (j, cell):
            d_x, d_lam = (matrix.block(j * ny + first, 2 * half, ny, sides) for first in (0, half))
            maps[cell] = packed(d_x, d_lam[:nx, :])
            rho = ca.horzcat(ca.SX(ny, ny), padded(residuals.at(k, j)[1], *vector))
            ahead.value += packed(to_knot[j] * (d_lam - rho))
        own, v.value = unpacked(ahead.value, (ny, ny), vector)
        E.value = levels.eliminated(k, own, step.downhill) if lane.kind.stepwise else own
        residuals.leave(k)
        if lane.kind.stepwise:
            levels.backward(k, v)

    y.value, step.squares.value, last = 0, 0, code.local(ny * (1 + m))
    with code.each(lane.n) as k:
        if lane.kind.stepwise:
            levels.forward(k, y)
        with lane.each_cell(k) as (j, cell):
            by_x, by_lam, r_x, b, c = unpacked(packed(maps[cell], memory[1][cell]), *shapes)
            given = ca.vertcat(ca.reshape(y.value, *vector), ca.SX.eye(1 + m))
            last.value = (d_x := by_x @ given) - padded(r_x, *vector)
            record(lane, step, cell, lane.width(k) * lane.weights[j], d_x, by_lam @ given, b, c)
        y.value = last.value
    record_horizon(lane, step)


def _assemble(
    lane: Lane,
    k: Index,
    matrix: _Matrix,
    ahead: tuple[Cells, Cells],
    residuals: Residuals,
    levels: Levels,
    step: Step,
    kept: Cells,
) -> None:
    """The rows and columns are those of δx at each node, and then those of δλ. `ahead` holds E and v."""
    code, nx, ny, m = lane.code, lane.nx, height(lane), lane.m
    vector, half, (E, v) = (ny, 1 + m), DEGREE * ny, ahead
    shapes = [(ny, ny)] * 3 + [vector] * 2
    linear, last = code.local(sum(rows * count for rows, count in shapes)), code.local(nx)
    # For each pair of nodes: the weights of the two integrals, and whether they are one node or the last.
    pairs = RULE.integrate, BACKWARD, np.eye(DEGREE), np.eye(DEGREE)[[-1] * DEGREE]
    weights = code.table(np.column_stack([each.ravel() for each in pairs]))

    last.value = residuals.at(k, Index(DEGREE - 1))[0]
    with code.each(DEGREE) as j:
        r_x, r_lam = residuals.at(k, j)
        known = (
            padded(r_lam, *vector)
            + ca.reshape(v.value, *vector)
            - square(E.value) @ padded(last.value, *vector)
        )
        matrix.put(j * ny, 2 * half, ca.horzcat(ca.SX.eye(ny), padded(r_x, *vector)))
        matrix.put(j * ny + half, 2 * half, ca.horzcat(ca.SX(ny, ny), known))
    with lane.each_cell(k) as (l, cell):
        *terms, direct = linearised(lane, k, cell)
        b, c, weight = *terms[3:], lane.width(k) * lane.weights[l]
        linear.value = lane.width(k) * packed(*terms)
        kept[cell] = packed(residuals.at(k, l)[0], b[:nx, 1:], c[:, 1:])
        step.constraints.value += packed(weight * direct)
        levels.slope.value += weight * c[nx:, 0]
        with code.each(DEGREE) as j:
            a, g, q, b, c = unpacked(linear.value, *shapes)
            forward, backward, is_same, is_last = ca.vertsplit(weights[j * DEGREE + l])
            one, rows = is_same * ca.SX.eye(ny), (j * ny, j * ny + half)
            blocks = (
                (one - forward * a, -forward * g),
                (-backward * q - is_last * square(E.value), one - backward * a.T),
            )
            for row, (by_x, by_lam), side in zip(rows, blocks, (forward * b, backward * c), strict=True):
                matrix.put(row, l * ny, by_x)
                matrix.put(row, l * ny + half, by_lam)
                matrix.put(row, 2 * half + ny, matrix.block(row, 2 * half + ny, *vector) + side)
