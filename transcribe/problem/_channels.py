"""Controls that are money."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._types import Array
from ._equations import Equations
from ._problem import Problem
from ._rewrite import Rewrite


def with_open_channels(problem: Problem) -> Problem:
    """With any spend allowed. What was really spent owes nothing to the limits of a plan."""
    return Problem(_opened(problem.form.written), problem.form.values) if problem.channels else problem


@lru_cache(maxsize=32)
def _opened(written: Equations) -> Equations:
    terms = (new := Rewrite(written, certificate="")).replay()
    rows = [k for k, name in enumerate(written.controls) if name in written.channels]
    terms.lower[rows], terms.upper[rows] = 0, np.inf
    return new.record(terms._replace(unique=0))


def dark_edges(problem: Problem) -> Array:
    """The times at which a channel shuts or opens."""
    form, rows = problem.form, [problem.controls.index(name) for name in problem.channels]
    if not form.moving[:, rows].any() or form.written.horizon in form.free:
        return np.empty(0)
    is_shut = form.bounds_at((form.breaks[:-1] + form.breaks[1:]) / 2)[1, rows] <= 0
    edges: Array = form.breaks[1:-1][np.diff(is_shut).any(axis=0)]
    return edges
