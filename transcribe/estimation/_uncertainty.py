"""How far the estimates can be trusted: their covariance and intervals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._noise import is_total
from ._squares import FAINTEST, ROUGH, Point, Squares

LINEAR = 0.12  # an interval within this share of its estimate needs no profile


class Errors(NamedTuple):
    """The errors that are taken as independent: those of the values, or of a running total's increments."""

    residuals: Array
    response: Array
    basis: Array  # of what the fit absorbs
    leverage: Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays run over the parameters and the scale, with zeros for what is not free."""

    squares: Squares
    best: Point
    confidence: float
    is_minimum: bool = True  # or else the search was cut short, and a profile would measure its shortfall

    @cached_property
    def residuals(self) -> Array:
        return self.squares.data - self.best.predicted

    @cached_property
    def response(self) -> Array:
        """d(estimates)/d(data). A direction that the data do not see gets a huge response, not none."""
        free, J = self.squares.free, self.best.jacobian[:, self.squares.free]
        lengths = np.maximum(np.linalg.norm(J, axis=0), 1e-100)
        U, s, Vt = np.linalg.svd(J / lengths, full_matrices=False)
        response = np.zeros(self.best.jacobian.T.shape)
        response[free] = (Vt.T / np.maximum(s, 1e-9) / lengths[:, None]) @ U.T
        return response

    @cached_property
    def totals(self) -> list[slice]:
        """The series that are running totals."""
        predict = self.squares.predict
        levels = (
            part for part, each in zip(predict.parts, predict.observables, strict=True) if each.period is None
        )
        return [part for part in levels if is_total(self.squares.data[part], self.best.predicted[part])]

    @cached_property
    def errors(self) -> Errors:
        J, r, response = self.best.jacobian[:, self.squares.free], self.residuals.copy(), self.response.copy()
        for part in self.totals:
            J[part], r[part] = np.diff(J[part], axis=0, prepend=0), np.diff(r[part], prepend=0)
            response[:, part] = np.cumsum(response[:, part][:, ::-1], axis=1)[:, ::-1]
        Q = np.linalg.qr(J)[0]
        r = r - Q @ (Q.T @ r) if self.totals else r
        return Errors(r, response, Q, (Q**2).sum(axis=1).clip(0, 1 - 1e-6))

    def streaks(self, r: Array) -> float:
        """The residuals' correlation with their neighbours, or 0 if chance could well explain it."""
        if r @ r <= 1e-14 * (self.squares.data @ self.squares.data):
            return 0.0
        # One large residual hides the others from the first test, but not from that of the signs.
        products, signs = r[1:] * r[:-1], np.sign(r[1:] * r[:-1])
        is_real = products.sum() > 2.5 * np.linalg.norm(products) or signs.sum() > 3 * np.linalg.norm(signs)
        return max(float(products.sum() / (r @ r)), 0.0) if is_real else 0.0

    @cached_property
    def inflation(self) -> float:
        """Errors in streaks count as fewer independent ones, but as no fewer than four."""
        streaks = self.streaks(self.errors.residuals)
        return math.sqrt(min((1 + streaks) / (1 - streaks), max(len(self.residuals) / 4, 1)))

    @cached_property
    def half_widths(self) -> Array:
        """Linear intervals from the sandwich covariance HC2, which lets the noise vary along the series.

        The degrees of freedom are Bell and McCaffrey's: few where an estimate rests on a few points.
        """
        from scipy.special import stdtrit

        r, response, Q, h = self.errors
        weights, widths = response**2 / (1 - h), np.zeros(len(response))
        for k in np.flatnonzero(self.squares.free):
            g = weights[k] / weights[k].sum()
            spread = (g**2 * (1 - 2 * h)).sum() + (((Q.T * g) @ Q) ** 2).sum()
            freedom = np.clip((g @ (1 - h)) ** 2 / max(spread, 1e-300), 1, len(h) - Q.shape[1])
            widths[k] = stdtrit(freedom, (1 + self.confidence) / 2) * math.sqrt(weights[k] @ r**2)
        return widths * self.inflation

    def rise(self, k: int) -> float:
        """By how much the sum of squares rises at the end of parameter k's linear interval."""
        return float(self.half_widths[k] ** 2 / (self.response[k] @ self.response[k]))

    def interval(self, k: int) -> tuple[float, float]:
        """Where the model is not linear across the interval, its ends are where the profile rises as much."""
        value, width = self.best.values[k], self.half_widths[k]
        is_linear = width <= LINEAR * abs(value) or not self.is_minimum
        if is_linear or self.rise(k) <= 1e-13 * (self.squares.data @ self.squares.data):
            return float(max(value - width, self.squares.lower[k])), float(
                min(value + width, self.squares.upper[k])
            )
        if k not in self._profiled:
            self._profiled[k] = self._end(k, -1), self._end(k, 1)
        return self._profiled[k]

    @cached_property
    def _profiled(self) -> dict[int, tuple[float, float]]:
        return {}

    def _end(self, k: int, side: int) -> float:
        """Step outward, refitting the others, until the profile crosses the rise; then interpolate."""
        held, best = self.squares.holding(k), self.best
        limit = float((held.lower, held.upper)[side > 0][k])
        value, width = best.values[k], self.half_widths[k]
        logged = held.lower[k] >= 0 and value > 0 and (side < 0 or held.is_size[k])
        reach = min(width / value, 1.0) if logged else min(width, max(abs(value), held.usual[k]))
        if value == limit:
            return limit

        def place(distance: float) -> float:
            moved = value * math.exp(side * distance) if logged else value + side * distance
            return float(np.clip(moved, held.lower[k], held.upper[k]))

        inside, outside, last, distance = (0.0, 0.0), None, best, reach
        for _ in range(12):
            if logged and place(distance) < FAINTEST * min(held.usual[k] * 10, 1) and outside is None:
                return limit
            point = self.refit(held, k, last, place(distance))
            height = min(math.sqrt(max(point.squares - best.squares, 0) / self.rise(k)), 10.0)
            if abs(height - 1) < 0.02:
                return place(distance)
            if height > 1:
                outside = distance, height
            elif place(distance) == limit or distance > 200 * reach:
                return limit
            else:
                inside, last = (distance, height), point
            if outside is None:
                distance *= min(1.02 / max(height, 1e-9), 2.0)
            else:
                share = (1 - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + min(max(share, 0.15), 0.85) * (outside[0] - inside[0])
        return limit if outside is None else place(outside[0])

    def refit(self, held: Squares, k: int, near: Point, value: float) -> Point:
        """From `near`, with the others moved along the ridge as far as it is straight."""
        response = replace(self, best=near).response
        along = response @ response[k] / (response[k] @ response[k])
        old, sizes = near.values, held.is_size & (near.values > 0)
        shift = along * (old[k] * math.log(value / old[k]) if sizes[k] and value > 0 else value - old[k])
        moved = np.where(sizes, old * np.exp((shift / np.where(sizes, old, 1)).clip(-9, 9)), old + shift)
        moved = np.where((held.lower >= 0) & (moved <= 0), old / 10, moved).clip(held.lower, held.upper)
        starts = [np.where(np.arange(len(old)) == k, value, start) for start in (moved, old)]
        return held.descend(min(starts, key=lambda start: held.at(start, ROUGH).squares), ROUGH, 25)
