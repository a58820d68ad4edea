"""The sum of squares, and the descent from one start."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array, Mask
from ..numerics import OutOfTime, time_left
from ..problem import Parameter
from ._predict import Predictor

SCREEN, ROUGH, FINE = 1e-4, 1e-7, 1e-11  # tolerances of the integration
DECADES = 14  # how far from its usual size a positive parameter may go
FAINTEST = 1e-12  # of an initial value: any less is lost to rounding in a state such as s = 1 - i0


class Point(NamedTuple):
    """The parameters come first in `values` and in the Jacobian's columns, and the scale last."""

    values: Array
    predicted: Array
    jacobian: Array
    squares: float


@dataclass(frozen=True, eq=False)
class Squares:
    """The sum of (scale · prediction - data)². Where the scale is free, it is solved for at each point."""

    predict: Predictor
    data: Array
    first: Array  # the problem's own values, and the population or 1
    free: Mask
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # that the user gave

    @cached_property
    def limits(self) -> list[Parameter]:
        declared = {parameter.name: parameter for parameter in self.predict.problem.form.equations.parameters}
        for name, (low, high) in self.ranges.items():
            own = declared.get(name, Parameter(name))
            declared[name] = replace(own, lower=max(own.lower, low), upper=min(own.upper, high))
        return [
            *(declared.get(name, Parameter(name)) for name in self.predict.free),
            Parameter("scale", positive=True),
        ]

    @cached_property
    def lower(self) -> Array:
        return np.array([max(each.lower, 0.0) if each.positive else each.lower for each in self.limits])

    @cached_property
    def upper(self) -> Array:
        return np.array([each.upper for each in self.limits])

    @cached_property
    def is_size(self) -> Mask:
        """Those that multiply the whole curve, such as an initial value, and are judged by their factor."""
        fixed = self.predict.problem.form.system.fixed_in_time
        return np.logical_and([*(name in fixed for name in self.predict.free), True], self.lower >= 0)

    @cached_property
    def usual(self) -> Array:
        return np.where(self.first != 0, np.abs(self.first), np.minimum(self.upper - self.lower, 1))

    def holding(self, k: int) -> Squares:
        return replace(self, free=self.free & (np.arange(len(self.free)) != k))

    @np.errstate(all="ignore")
    def at(self, values: Array, tol: float) -> Point:
        y, slopes = self.predict(values[:-1], tol)
        scale = float(np.fmax(y @ self.data / (y @ y), 1e-300)) if self.free[-1] and y.any() else values[-1]
        jacobian, squares = np.column_stack([scale * slopes, y]), float(((scale * y - self.data) ** 2).sum())
        usable = math.isfinite(squares) and np.abs(jacobian).max() < 1e150
        return Point(np.append(values[:-1], scale), scale * y, jacobian, squares if usable else math.inf)

    def descend(self, start: Array, tol: float, steps: int = 60) -> Point:
        """SciPy's trust-region method, in the logarithm of whatever cannot be negative.

        Once time has run out it ends at the best point so far, which is at least its start.
        """
        from scipy.optimize import least_squares

        moved = np.flatnonzero(self.free[:-1])
        logged, usual = self.lower[moved] >= 0, self.usual[moved]
        low = np.where(logged, np.maximum(self.lower[moved], usual * 10.0**-DECADES), self.lower[moved])
        low = np.where(self.is_size[moved], np.maximum(self.lower[moved], np.minimum(usual, FAINTEST)), low)
        high = np.where(logged, np.minimum(self.upper[moved], usual * 10.0**DECADES), self.upper[moved])
        origin, norm = np.clip(start[moved], low, high), float(np.linalg.norm(self.data))
        unit = np.where(np.abs(origin) > 1e-12 * usual, np.abs(origin), usual)
        seen: dict[bytes, Point] = {}

        def point(z: Array) -> Point:
            if z.tobytes() not in seen:
                if seen:
                    time_left()
                values = start.copy()
                values[moved] = np.where(
                    logged, origin * np.exp(logged * (z - 1)), origin + unit * (z - 1)
                ).clip(low, high)
                seen[z.tobytes()] = self.at(values, tol)
            return seen[z.tobytes()]

        def residuals(z: Array) -> Array:
            here = point(z)
            return (here.predicted - self.data) / norm if math.isfinite(here.squares) else self.data * np.nan

        def jacobian(z: Array) -> Array:
            here = point(z)
            J, y = here.jacobian[:, moved], here.jacobian[:, -1]
            if self.free[-1] and y @ y > 0:  # the scale follows
                J = J - np.outer(y, y @ J + (here.predicted - self.data) @ J / here.values[-1]) / (y @ y)
            return J * np.where(logged, here.values[moved], unit) / norm

        # z starts at 1, from which SciPy takes the size of its first step.
        z = np.ones(len(moved))
        if not len(moved) or not math.isfinite(point(z).squares):
            return point(z)
        with np.errstate(all="ignore"), contextlib.suppress(OutOfTime):
            bounds = [
                1 + np.where(logged, np.log(side / origin), (side - origin) / unit) for side in (low, high)
            ]
            stop = max(100 * tol, 1e-13) if tol > FINE else 1e-13
            least_squares(
                residuals, z, jacobian, bounds, ftol=stop, xtol=10 * tol, gtol=1e-15, max_nfev=steps
            )
        return min(seen.values(), key=lambda each: each.squares)
