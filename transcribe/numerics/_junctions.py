"""The times at which a control meets or leaves a bound. Its kink there needs a knot."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from ._polynomials import Rule


def find_junctions(rule: Rule, knots: Array, wanted: Array, box: Array, noise: Array) -> Array:
    """The times at which a `wanted` control, given as (control, node of `rule`, interval), crosses a bound.

    A crossing counts when the control gets further than `noise` from the bound on both sides, so one that
    merely lies along it has none.
    """
    t, found = (knots[:-1, None] + np.outer(np.diff(knots), rule.nodes)).ravel(), [np.empty(0)]
    in_time = wanted.transpose(0, 2, 1).reshape(len(wanted), len(t))
    lowest, highest = in_time.min(axis=1), in_time.max(axis=1)
    for bound in box:
        if not (crosses := (lowest < bound - noise) & (highest > bound + noise) & (box[0] < box[1])).any():
            continue
        rows = np.clip(in_time[crosses] - bound[crosses, None], -1e100, 1e100)
        row, at = np.nonzero(np.abs(rows) > noise[crosses, None])
        above = rows[row, at] > 0
        flips = np.flatnonzero((above[:-1] != above[1:]) & (row[:-1] == row[1:]))
        row, first, last = row[flips], at[flips], at[flips + 1]
        for _ in range(int((last - first).max(initial=1) - 1).bit_length()):
            middle = (first + last) // 2
            same = (rows[row, middle] > 0) == above[flips]
            first, last = np.where(same, middle, first), np.where(same, last, middle)
        found.append(_root(rows, t, row, first, len(rule.nodes)))
    return np.concatenate(found)


@np.errstate(all="ignore")
def _root(rows: Array, t: Array, row: Indices, first: Indices, nodes: int) -> Array:
    """The root between samples `first` and the next, by inverse cubic interpolation in their interval."""
    a, b = t[first], t[first + 1]
    secant = a + (b - a) * rows[row, first] / (rows[row, first] - rows[row, first + 1])
    start = first - first % nodes
    near = (start + np.clip(first % nodes - 1, 0, nodes - 4))[:, None] + np.arange(4)
    values = rows[row[:, None], near]
    factors = values[:, None, :] / (values[:, None, :] - values[:, :, None])
    factors[:, range(4), range(4)] = 1
    cubic = (factors.prod(axis=2) * t[near]).sum(axis=1)
    return np.where((cubic >= a) & (cubic <= b), cubic, secant)
