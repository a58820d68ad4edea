"""The times at which a control meets or leaves a bound. Its kink there needs a knot."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from ..numerics import Rule


def find_junctions(
    rule: Rule, knots: Array, wanted: Array, lower: Array, upper: Array, noise: Array
) -> tuple[Indices, Array]:
    """The scenario and time of every point at which a `wanted` control crosses a bound.

    `wanted` is (control, node of `rule`, interval, scenario). A crossing counts when the control gets
    further than `noise` from the bound on both sides, so one that merely lies along it has none.
    """
    _, nodes, _, scenarios = wanted.shape
    t = knots[:-1, None] + rule.nodes[:, None] * np.diff(knots, axis=0)[:, None]
    t = t.reshape(-1, scenarios)
    found: list[tuple[Indices, Array]] = [(np.empty(0, np.intp), np.empty(0))]
    lowest, highest = wanted.min(axis=(1, 2)), wanted.max(axis=(1, 2))
    for bound in (lower, upper):
        crosses = (lowest < bound - noise) & (highest > bound + noise) & (lower < upper)
        control, scenario = np.nonzero(crosses)
        if not len(control):
            continue
        # One row for each control and scenario that crosses, in order of time.
        rows = wanted[control, :, :, scenario].transpose(0, 2, 1).reshape(len(control), -1)
        rows = np.clip(rows - bound[control, scenario, None], -1e100, 1e100)
        row, at = np.nonzero(np.abs(rows) > noise[control, scenario, None])
        above = rows[row, at] > 0
        flips = np.flatnonzero((above[:-1] != above[1:]) & (row[:-1] == row[1:]))
        row, first, last = row[flips], at[flips], at[flips + 1]
        for _ in range(int((last - first).max(initial=1) - 1).bit_length()):
            middle = (first + last) // 2
            same = (rows[row, middle] > 0) == above[flips]
            first, last = np.where(same, middle, first), np.where(same, last, middle)
        found.append((scenario[row], _root(rows, t.T, row, scenario[row], first, nodes)))
    return np.concatenate([s for s, _ in found]), np.concatenate([times for _, times in found])


@np.errstate(all="ignore")
def _root(rows: Array, t: Array, row: Indices, scenario: Indices, first: Indices, nodes: int) -> Array:
    """The root between samples `first` and the next, by inverse cubic interpolation in their interval."""
    a, b = t[scenario, first], t[scenario, first + 1]
    secant = a + (b - a) * rows[row, first] / (rows[row, first] - rows[row, first + 1])
    start = first - first % nodes
    near = (start + np.clip(first % nodes - 1, 0, nodes - 4))[:, None] + np.arange(4)
    values, times = rows[row[:, None], near], t[scenario[:, None], near]
    factors = values[:, None, :] / (values[:, None, :] - values[:, :, None])
    factors[:, range(4), range(4)] = 1
    cubic = (factors.prod(axis=2) * times).sum(axis=1)
    return np.where((cubic >= a) & (cubic <= b), cubic, secant)
