"""A carry-over: spend that goes on working in later periods.

Word of mouth can mimic one, so a model that lacks it may look right and promise wrongly. The model is
therefore fitted again with the spend smoothed in several ways, as marketing-mix models do with their adstock.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics import Piecewise, interpolate, merge_times
from ..problem import Problem
from ._squares import ROUGH
from ._uncertainty import Uncertainty

SHARES = (0.1, 0.25, 0.45, 0.65, 0.85)  # of one period's spend, which act in later ones
POWERS = (1.0, 0.5)  # Either the money carries over, or its root, as its effect does.
MOST_CELLS = 400
PLAIN = 6.0  # the rise in twice the log-likelihood that chance gives about once in a hundred fits


@dataclass(frozen=True)
class Carry:
    channels: list[str]
    share: float
    power: float
    period: float

    def __call__(self, problem: Problem, u: Piecewise) -> Piecewise:
        """The controls as they act."""
        from scipy.signal import lfilter

        end, rows = u.knots[-1], [problem.controls.index(name) for name in self.channels]
        cells = merge_times([0.0, end], np.arange(0, end, self.period))
        means = np.diff(interpolate(lambda t: u(t).clip(0) ** self.power, u.knots, 4).integral()(cells))
        held = lfilter([0, self.share * (1 - self.share)], [1, -self.share], means[rows] / np.diff(cells))

        def acting(t: Array) -> Array:
            values, cell = u(t), (np.searchsorted(cells, t) - 1).clip(0, len(cells) - 2)
            values[rows] = ((1 - self.share) * values[rows] ** self.power + held[:, cell]) ** (1 / self.power)
            return values

        found = interpolate(acting, merge_times(u.knots, cells), u.coefficients.shape[1])
        return replace(found, box=(problem.form.lower, problem.form.upper))


class Rival(NamedTuple):
    carry: Carry
    known: Uncertainty
    gain: float  # in twice the log-likelihood, over the model as it is


def rivals_with_carry(known: Uncertainty) -> list[Rival]:
    """For all channels together, and for each alone."""
    squares, predict = known.squares, known.squares.predict
    names, span = list(predict.problem.channels), predict.grid[-1]
    period = max(float(np.median(np.diff(predict.grid))), span / MOST_CELLS)
    freedom, found = len(squares.data) - squares.free.sum() - 1, []
    floor = 1e-10 * float(squares.data @ squares.data)
    for channels, power in itertools.product([names, *([name] for name in names if len(names) > 1)], POWERS):
        last = known.best
        for share in SHARES:
            carry = Carry(channels, share, power, period)
            own = replace(squares, predict=replace(predict, u=carry(predict.problem, predict.u)))
            last = own.descend(last.values, ROUGH, 15)
            gain = freedom * np.log((known.best.squares + floor) / (last.squares + floor))
            found.append(Rival(carry, replace(known, squares=own, best=last), float(gain)))
            if gain < max(0, *(each.gain for each in found)) - 2 * PLAIN and gain < 0:
                break
    return [each for each in found if np.isfinite(each.gain)]


def carry_doubts(rivals: list[Rival]) -> list[str]:
    if not rivals or (best := max(rivals, key=lambda each: each.gain)).gain < PLAIN:
        return []
    labels = best.known.squares.predict.problem.labels
    names = " and ".join(labels.get(name, name) for name in best.carry.channels)
    return [
        f"The model fits badly: the results lag behind the spend on {names}, as if about "
        f"{best.carry.share:.0%} of it acted after its own period. The model does not describe such a "
        "carry-over, so a plan's promise may be off. Its range allows for that."
    ]
