"""The method of steps. Across a window no longer than the shortest lag, the delayed terms are known."""

from __future__ import annotations

import itertools

import numpy as np

from .._types import TINY, Array
from ..numerics import CLOSE, interpolate
from ..problem import SIGNAL_TERMS, Form

TAIL = 30  # times the tolerance: a polynomial's last terms, which are far larger than its integral's error
HALVINGS = 24
MOST_ADDED = 96  # knots in one window, beyond which the cause is rounding


def windows(form: Form, knots: Array) -> list[Array]:
    """The knots of each window. Without delays there is one."""
    if not len(form.shifts):
        return [knots]
    longest = form.shifts[0] + CLOSE * form.horizon / 10
    ends = np.append(0, np.cumsum(np.ceil(np.diff(knots) / longest)))
    knots = np.interp(np.arange(ends[-1] + 1), ends, knots)
    edges = [0]
    while (first := edges[-1]) < len(knots) - 1:
        edges.append(max(first + 1, int(np.searchsorted(knots, knots[first] + longest, "right")) - 1))
    return [knots[first : last + 1] for first, last in itertools.pairwise(edges)]


def resolved(form: Form, knots: Array, rtol: float) -> Array:
    """With enough further knots that one polynomial follows the form's signals between any two."""
    most = len(knots) + MOST_ADDED
    for _ in range(HALVINGS):
        if form.signals is None or len(knots) > most:
            break
        terms, shares = np.abs(interpolate(form.signals, knots, SIGNAL_TERMS).coefficients), np.diff(knots)
        tails = terms[:, -2:].sum(axis=1) / (terms.max(axis=(1, 2))[:, None] + TINY)
        is_rough = tails.max(axis=0) * shares / shares.sum() > TAIL * rtol
        if not (is_rough := is_rough & (shares > 100 * CLOSE * form.horizon)).any():
            break
        knots = np.sort(np.append(knots, (knots[:-1] + shares / 2)[is_rough]))
    return knots
