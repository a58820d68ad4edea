"""Rates that vary with time: the paper's three profiles, and tables.

A profile's numbers become parameters of the problem: with `beta=rising()` it has `beta_low`,
`beta_high`, `beta_steepness` and `beta_midpoint`.
"""

import math
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

import transcribe as tr

__all__ = ["cosine", "falling", "rising", "step", "table"]


def rising(
    *, low: float = 0.01, high: float = 2.0, steepness: float = 2.0, midpoint: float = 3.0
) -> tr.Profile:
    """low + (high - low) / (1 + exp(-steepness (t - midpoint))), the paper's β1."""
    return tr.formula(_rising, low=low, high=high, steepness=steepness, midpoint=midpoint)


def falling(
    *, low: float = 0.01, high: float = 2.0, steepness: float = 2.0, midpoint: float = 2.0
) -> tr.Profile:
    """(high - low) / (1 + exp(steepness (t - midpoint))), the paper's β2. As printed, it falls to 0."""
    return tr.formula(_falling, low=low, high=high, steepness=steepness, midpoint=midpoint)


def cosine(*, mean: float = 1.0, amplitude: float = 1.0, period: float = 5.0) -> tr.Profile:
    """mean + amplitude cos(2π t / period), the paper's β3."""
    return tr.formula(_cosine, mean=mean, amplitude=amplitude, period=period)


def table(times: ArrayLike, values: ArrayLike) -> tr.Profile:
    """Straight lines through the values. The times must cover the horizon."""
    return tr.table(times, values)


def step(times: ArrayLike, values: ArrayLike) -> tr.Profile:
    """Each value from its time until the next; the last one holds to the horizon."""
    return tr.table(times, values, stepped=True)


def _sigmoid(z: Any) -> Any:
    return (1 + ca.tanh(z / 2)) / 2  # 1 / (1 + exp(-z)), which cannot overflow in this form


def _rising(t: Any, low: Any, high: Any, steepness: Any, midpoint: Any) -> Any:
    return low + (high - low) * _sigmoid(steepness * (t - midpoint))


def _falling(t: Any, low: Any, high: Any, steepness: Any, midpoint: Any) -> Any:
    return (high - low) * _sigmoid(-steepness * (t - midpoint))


def _cosine(t: Any, mean: Any, amplitude: Any, period: Any) -> Any:
    return mean + amplitude * ca.cos(2 * math.pi * t / period)
