"""The delayed terms of a prediction, with their derivatives, as the integration fills them in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..numerics import Piecewise, gauss, merge_times, nearest, slopes, to_powers
from ..problem import SIGNAL_TERMS, Form, lag_slopes

FEWEST = 48  # intervals
GENERATIONS = 2
APART = 1e-9  # of the horizon
RULE = gauss(SIGNAL_TERMS)
_DERIVATIVE = RULE.fit @ slopes(RULE.nodes, SIGNAL_TERMS)


def knots_for_delays(form: Form, knots: Array) -> Array:
    """So that one polynomial follows each source on an interval, and none is longer than a lag."""
    for _ in range(GENERATIONS):  # A derivative steps where its term only has a kink.
        knots = merge_times(knots, np.add.outer(knots, form.shifts).ravel(), APART)
    longest = form.shifts.min(initial=form.horizon / FEWEST)
    ends = np.append(0, np.cumsum(np.ceil(np.diff(knots) / longest - 1e-9)).clip(1))
    return np.interp(np.arange(ends[-1] + 1), ends, knots)


@dataclass(frozen=True, eq=False)
class Echoes:
    lags: Array
    motions: Array  # of the lags, as (free number, lag)
    sources: list[Piecewise]  # of each: its value, its derivatives, and last its rate

    @classmethod
    def of(cls, form: Form, knots: Array, slots: list[int], sizes: Array) -> Echoes:
        shape = len(slots) + 2, SIGNAL_TERMS, len(knots) - 1
        motions = lag_slopes(form)[:, slots].T * sizes[:, None]
        return cls(form.lags, motions, [Piecewise(knots, np.zeros(shape)) for _ in form.lags])

    def keep(self, interval: int, values: Array) -> None:
        """`values` are (value or derivative, source, node)."""
        for own, path in zip(values.swapaxes(0, 1), self.sources, strict=True):
            path.coefficients[:-1, :, interval] = own @ RULE.fit.T
            width = path.knots[interval + 1] - path.knots[interval]
            path.coefficients[-1, :, interval] = _DERIVATIVE @ path.coefficients[0, :, interval] / width

    def at(self, t: Array) -> Array:
        """As (value or derivative, term, time)."""
        found = np.stack(
            [path((t - lag).clip(0)) for path, lag in zip(self.sources, self.lags, strict=True)], 1
        )
        found[1:-1] -= self.motions[..., None] * found[-1]
        return found[:-1]

    def enter(self, signals: Array, left: float, width: float) -> Array:
        """Write an interval's terms into `signals`, that part of p, and return their derivatives."""
        powers = (self.at(left + width * RULE.nodes) @ (to_powers(SIGNAL_TERMS) @ RULE.fit).T).transpose(
            2, 0, 1
        )
        own = np.hstack([powers[:, 0], 0 * powers[:, 0]]).ravel()
        signals[: 2 + len(own)] = [left + width / 2, 2 / width, *own]
        derivatives: Array = powers[:, 1:].ravel()
        return derivatives

    def with_echoes(self, knots: Array, steps: Array, motions: Array) -> Array:
        """As (free number, knot). A step in a source comes back one lag later, and moves with both."""
        moved = motions.copy()
        for lag, own in zip(self.lags, self.motions.T, strict=True):
            first = steps[(steps > 0) & (steps + lag < knots[-1])]
            moved[:, nearest(knots, first + lag)] = motions[:, nearest(knots, first)] + own[:, None]
        return moved
