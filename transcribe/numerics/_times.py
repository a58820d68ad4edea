"""Sorted times, of which no two are nearly the same."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Expr, Indices
from ._polynomials import MARGIN

CLOSE = 1e-11  # times nearer than this share of the horizon count as one


def merge_times(kept: ArrayLike, added: ArrayLike, close: float = CLOSE) -> Array:
    """The sorted times `kept`, with those of `added` that lie among them and are not nearly there."""
    old, new = np.array(kept, dtype=float), np.asarray(added, dtype=float)
    new = new[(new > old[0]) & (new < old[-1])]
    if not len(new):
        return old
    new.sort()
    gap, after = close * (old[-1] - old[0]), old.searchsorted(new)
    new = new[np.minimum(new - old[after - 1], old[after] - new) > gap]
    return np.sort(np.concatenate([old, new[:1], new[1:][new[1:] - new[:-1] > gap]]))


def nearest(knots: Array, times: Array) -> Indices:
    """For each time, the place of the knot that is nearest to it."""
    return np.searchsorted((knots[:-1] + knots[1:]) / 2, times)


def time_in(t: Expr, tau: float) -> Expr:
    """The time at tau. The margin keeps it inside the interval, for a profile's one-sided value."""
    return t[0] + t[2] + tau * (t[1] - 2 * t[2])


def interval_times(knots: Array) -> Array:
    """Each interval's start, width, and the margin by which nodes keep off its ends."""
    h = np.diff(knots, axis=0)
    return np.array([knots[:-1], h, np.minimum(MARGIN * knots[-1], h / 4)])
