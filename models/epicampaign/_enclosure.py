"""Polygons that keep to one side of a differential equation.

A proof needs no solution of its equations, only functions that obey them as inequalities. Each side of a
polygon takes the rate at its middle, moved to the safe side by more than the rate changes along it. The
caller checks the inequality on the result, so no error of this integration enters the proof.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # of each cell, where the coefficients are sampled
LEEWAY = 0.75  # of the change in a rate across a cell
FLOOR = 1e-5  # of a rate's size
BLOCK = 200  # cells in one call. To build a function for all of them would take longer than to evaluate it.


def step_of(rate: Any, slope: Callable[[Any, Any, Any], Any]) -> Any:
    """z, the coefficients at the SHARES, h -> the next z.

    `rate` is a CasADi function of z and the coefficients, whose first column predicts. `slope` turns its
    values at a cell's start, middle and end into the polygon's slope.
    """
    z, h = ca.SX.sym("z", rate.numel_in(0)), ca.SX.sym("h")
    c = ca.SX.sym("c", rate.numel_in(1), len(SHARES))
    first = rate(z, c[:, 0])
    change = h * slope(*[rate(z + h / 2 * slope(first, first, first), c[:, 2])] * 3)
    values = first, rate(z + change / 2, c[:, 2]), rate(z + change, c[:, -1])
    return ca.Function("step", [z, ca.vec(c), h], [z + h * slope(*values)])


def polygon(step: Any, start: Array, coefficients: Array, h: Array) -> tuple[Array, Array]:
    """Its values as (element, share, cell), and its slopes. The coefficients are laid out likewise."""
    cells = _blocks(coefficients.T.reshape(len(h), -1)), _blocks(h[:, None])
    ends, z = np.full((len(cells[0]), BLOCK, len(start)), np.nan), np.array(start, float)
    for block, *own in zip(ends, *cells, strict=True):
        _evaluate(_repeated(step, chained=True), [z, *own], block)
        if not np.isfinite(z := block[-1]).all():
            break
    ends = ends.reshape(-1, len(start))[: len(h)].T
    starts = np.column_stack([start, ends[:, :-1]])
    return starts[:, None] + SHARES[:, None] * (ends - starts)[:, None], (ends - starts) / h


def everywhere(function: Any, *arguments: Array) -> Array:
    """A function of columns, at each share of each cell."""
    shape = arguments[0].shape[1:]
    blocks = [_blocks(each.reshape(len(each), -1).T) for each in arguments]
    result = np.empty((len(blocks[0]), BLOCK, function.numel_out(0)))
    for block, *own in zip(result, *blocks, strict=True):
        _evaluate(_repeated(function, chained=False), own, block)
    return result.reshape(-1, result.shape[-1])[: math.prod(shape)].T.reshape(-1, *shape)


@cache
def _repeated(function: Any, *, chained: bool) -> Any:
    return function.mapaccum(BLOCK) if chained else function.map(BLOCK)


def _blocks(rows: Array) -> Array:
    """The last row is repeated to fill the last block."""
    padded = np.pad(rows, [(0, -len(rows) % BLOCK), (0, 0)], mode="edge")
    return np.ascontiguousarray(padded, float).reshape(-1, BLOCK, rows.shape[1])


def _evaluate(function: Any, arguments: list[Array], result: Array) -> None:
    buffer, run = function.buffer()
    for k, each in enumerate(arguments):
        buffer.set_arg(k, each.data)
    buffer.set_res(0, result.data)
    run()
