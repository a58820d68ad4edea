"""The sizes by which the NLP's unknowns, rows and objective are divided, so that units do not matter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import TINY, Array, Mask
from ..numerics import times_at
from ..problem import Problem
from ._scheme import Point


class Scales(NamedTuple):
    x: Array  # (state, interval). For a logarithmic state, the offset in log(x + offset).
    logarithmic: Mask  # by state
    u: Array
    g: Array  # by constraint
    cost: float

    def unknowns(self, x: Array) -> Array:
        """Of states given as (state, node, interval)."""
        z: Array = x / self.x[:, None].clip(TINY)
        log = self.logarithmic
        z[log] = np.log((x + self.x[:, None])[log].clip(TINY))
        return z

    def states(self, z: Array) -> Array:
        x = z * self.x[:, None]
        x[self.logarithmic] = np.exp(z[self.logarithmic]) - self.x[self.logarithmic, None]
        return x

    def slopes(self, z: Array) -> Array:
        """dx/dz."""
        slopes = np.ones_like(z) * self.x[:, None]
        slopes[self.logarithmic] = np.exp(z[self.logarithmic])
        return slopes


def scales_of(problem: Problem, point: Point, u: Array, cost: float) -> Scales:
    """Sizes from the point itself, with `u` as the size of the controls."""
    form = problem.form
    x = np.maximum(np.abs(point.x).max(axis=(1, 2)), np.abs(form.x0))
    # A state that is still tiny, like an epidemic before it ignites, may grow to the size of the others.
    x = np.maximum(x, 0.1 * min(1.0, x.max()) if x.any() else 1.0)
    t, numbers = times_at(np.ones(1), point.knots), form.p_between(point.knots)
    g = np.abs(form.system.constraints(t.shape, [t], point.x[:, -1:], point.u[:, -1:], numbers)[0]).max(
        axis=(1, 2)
    )
    g[form.equations.of_kind("integral")] *= form.horizon
    bound = np.abs(np.nan_to_num(form.limits, posinf=0, neginf=0)).max(axis=0)
    g = np.where(bound > 0, np.maximum(bound, 1e-3 * g), np.where(g > 1e-6, g, 1.0))
    along = x[:, None].repeat(len(point.knots) - 1, axis=1)
    return Scales(along, np.zeros(len(x), bool), np.where(u > 0, u, 1.0), g, cost)
