"""The sizes by which the NLP's unknowns, rows and objective are divided, so that units do not matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import TINY, Array, Mask
from ...problem import linear_controls, moves_with
from ...screening import WILD, Screening
from ...simulation import UNDERFLOW
from ._scheme import Point

WIDER = 3  # times its size near the optimum: the most that a constraint keeps of its size under wild plans
LEVERAGE = 30  # J may be a small difference of large terms, but larger costates than this are noise


class Scales(NamedTuple):
    x: Array  # (state, interval). For a logarithmic state, the offset in log(x + offset).
    logarithmic: Mask  # by state
    u: Array
    g: Array  # by constraint
    cost: float

    def unknowns(self, x: Array) -> Array:
        """Of states given as (state, node, interval)."""
        z: Array = x / self.x[:, None].clip(TINY)
        if (log := self.logarithmic).any():
            z[log] = np.log(x[log].clip(0) + self.x[log, None])
        return z

    def states(self, z: Array) -> Array:
        x = z * self.x[:, None]
        if (log := self.logarithmic).any():
            x[log] = np.exp(z[log]) - self.x[log, None]
        return x

    def slopes(self, z: Array) -> Array:
        """dx/dz."""
        slopes = self.x[:, None].repeat(z.shape[1], axis=1)
        if (log := self.logarithmic).any():
            slopes[log] = np.exp(z[log])
        return slopes


def start_scales(known: Screening, start: Point, *, in_logs: bool) -> Scales:
    """From a start the states may move far, so each is scaled by its size under any good plan."""
    problem, intervals = known.problem, len(start.knots) - 1
    x = _x_size(known, start)[:, None].repeat(intervals, axis=1)
    logarithmic = known.positive if in_logs else np.zeros(len(x), bool)
    if free := problem.form.free_slots:  # A free start may reach zero.
        logarithmic = logarithmic & ~moves_with(problem.form.system, problem.form.system.terms.initial, free)
    x[logarithmic] *= UNDERFLOW
    from_zero = logarithmic & (problem.form.x0 <= 0)
    x[from_zero, 0] += np.abs(start.x[from_zero, :, 0]).max(axis=1)
    return Scales(x, logarithmic, known.u_size, known.g_size, known.cost_size)


@np.errstate(all="ignore")
def optimum_scales(known: Screening, point: Point, cost: float, unit: Array, g: Array) -> Scales:
    """Near an optimum, a small state is scaled by the change in it that would matter to J.

    `unit` is that change in each control, and `g` the size of each constraint.
    """
    form, x, lam = known.problem.form, np.abs(point.x).max(axis=1), np.abs(point.lam).max(axis=1)
    usual = max(abs(cost), known.cost_size)
    size = max(abs(cost), min(float(np.abs(point.lam * point.x).max()), LEVERAGE * usual)) or usual
    # A running total that J ignores must not take its size from plans under which it grows without check.
    usual_x = np.minimum(_x_size(known, point), WILD * x.max() or np.inf)
    along = np.maximum(x, np.fmin(usual_x[:, None], size / lam))
    unit = np.where(linear_controls(form.system), known.u_size, np.fmin(unit, known.u_size))
    u = np.maximum(np.abs(point.u).max(axis=(1, 2)), unit)
    return Scales(along, np.zeros(len(form.x0), bool), u, np.fmin(known.g_size, WIDER * g), size)


def _x_size(known: Screening, point: Point) -> Array:
    size = np.maximum(np.abs(point.x).max(axis=(1, 2)), known.x_size)
    return np.where(size > 0, size, size.max() or 1.0)
