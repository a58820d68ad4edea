"""How large a series' errors are, by which several series are weighed against each other."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._types import Array

POWERS = (0.0, 0.25, 0.5, 0.75, 1.0)  # 0 for even noise, a half for plain counts and 1 for overdispersed ones
FLOOR = 0.03  # of the curve's peak. It keeps the tails, where a model is least true, from ruling the fit.
EXACT = 1e-4  # of its size: the least noise that a series is taken to have
LONE = 0.9  # of a running total: the most that one step adds
REVISED = 0.1  # of a running total: the most that its revisions take back


def noise_law(data: Array, predicted: Array, *, is_even: bool) -> Callable[[Array], Array]:
    """The noise at any level of the curve. It grows with a power of it, the likeliest under normal errors."""
    peak, least = np.abs(predicted).max() or 1.0, EXACT * np.sqrt(np.mean(data**2))

    def noise(power: float, curve: Array) -> Array:
        own, other = ((np.abs(each) / peak + FLOOR) ** power for each in (predicted, curve))
        found: Array = other * max(np.sqrt(np.mean(((data - predicted) / own) ** 2)), least)
        return found

    powers = POWERS[: 1 if is_even else None]
    return partial(noise, min(powers, key=lambda power: float(np.log(noise(power, predicted)).sum())))


def _steps(data: Array) -> Array:
    """Positive in the direction in which the data go overall."""
    steps: Array = np.diff(data) * np.sign(data[-1] - data[0])
    return steps


def never_turns(data: Array) -> bool:
    """Whether the data move one way, but for a few small revisions. A lone spike or jump does not count."""
    steps = _steps(data)
    if len(data) < 6 or np.count_nonzero(steps > 0) < 3 or steps.max() > LONE * steps.sum():
        return False
    revisions = steps[steps < 0]
    return bool(
        len(revisions) <= max(len(data) // 15, len(data) > 9) and -revisions.sum() <= REVISED * steps.sum()
    )


def is_total(data: Array, predicted: Array) -> bool:
    """Whether the data are a running total, in which each count's error stays for good.

    Independent errors would not run in streaks, nor leave the data monotone where the curve is flat. A total
    may have been revised now and then.
    """
    if not never_turns(data):
        return False
    r, revisions = data - predicted, np.count_nonzero(_steps(data) < 0)
    flat = np.count_nonzero(np.abs(np.diff(predicted)) < np.sqrt(np.mean(r**2)))
    return bool(flat >= 4 + 4 * revisions or r[1:] @ r[:-1] > 0.25 * (r @ r))
