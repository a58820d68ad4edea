"""Sorted times, of which no two are nearly the same."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array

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
