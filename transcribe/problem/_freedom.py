"""How far one optimisation may take the free numbers, and how the mesh follows them.

A mesh has knots on the breaks and on the ends of the periods. Those move with some free numbers, as the last
knot does with the horizon, and the knots between follow in proportion. No two may cross, and a mesh suits
only horizons like its own. So a free number gets a *trust region*, and where that holds it back, there is a
new mesh just beyond.
"""

from __future__ import annotations

import math
import numbers
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics import CLOSE, merge_times
from ._breaks import break_motions
from ._peaks import peaks_of
from ._periods import Steps, periods_of
from ._problem import Problem

TRUST = 3.0  # the factor by which the horizon may change
PEAK_TRUST = 30  # times its scale, for a peak
LEFT = 0.02  # of the gap between two such knots
STEP = 1e-3  # of its scale, by which a number goes past an edge that is no such gap
AT_EDGE = 1e-6  # of its scale


class Pull(NamedTuple):
    """What the trust region kept an optimum from."""

    step: Array  # to just beyond it
    gain: float  # what J may still gain, to first order


class Freedom(NamedTuple):
    """The free numbers run along the last axis."""

    values: Array  # at the start
    scale: Array
    limits: Array  # (side, number)
    region: Array  # within those
    beyond: Array  # (side, number): the step across each edge of the region
    motions: Array  # (knot, number): d(knot)/d(number)

    def chosen(self, change: Array) -> Array:
        """From the scaled unknowns. One that is on a limit but for rounding is on it exactly."""
        values = self.values + self.scale * change
        for edge in self.region:
            values = np.where(np.abs(values - edge) < 1e-13 * self.scale, edge, values)
        return values.clip(*self.region)

    def pull(self, values: Array, slopes: Array, least: float) -> Pull | None:
        """`slopes` are those of J in the numbers, and `least` is the smallest gain that counts."""
        side = (slopes < 0).astype(int), np.arange(len(values))
        room = np.minimum(np.abs(self.limits[side] - values), PEAK_TRUST * self.scale)
        is_held = (np.abs(self.region[side] - values) < AT_EDGE * self.scale) & (self.region != self.limits)[
            side
        ]
        gains = np.abs(slopes) * room * is_held
        return Pull(self.beyond[side] * (gains > least), float(gains.sum())) if gains.max() > least else None


def freedom_of(problem: Problem, steps: Steps, knots: Array, g_size: Array) -> Freedom | None:
    if not (free := (form := problem.form).free):
        return None
    names, T, peaks = list(free), problem.horizon, peaks_of(problem)
    values = np.array([float(each) for each in free.values()])
    limits = np.array([(each.limits.low, each.limits.high) for each in free.values()]).T
    scale = np.array(
        [max([each.scale, *STEP * g_size[peaks.get(name, [])]]) or 1.0 for name, each in free.items()]
    )
    region = np.where(np.isinf(limits), values + np.outer([-PEAK_TRUST, PEAK_TRUST], scale), limits)
    beyond = np.outer([-STEP, STEP], scale)

    anchors = merge_times(form.breaks, periods_of(problem, steps))
    motions = break_motions(form.system, form.p, anchors, T)[[form.slots[name] for name in names]].T
    motions[[0, -1]] = 0
    if form.equations.horizon in free:
        j, longest = names.index(form.equations.horizon), form.longest
        if isinstance(steps, numbers.Integral):
            motions[:, j] = np.where(np.isin(anchors, form.breaks), motions[:, j], anchors / T)
        later = np.append(
            longest.breaks, [] if steps is None or isinstance(steps, numbers.Integral) else steps
        )
        motions[-1, j], scale[j] = 1, T
        region[:, j] = np.clip(
            [T / TRUST, min(later[later > T * (1 - CLOSE)].min(initial=math.inf), TRUST * T)], *limits[:, j]
        )
        region[1, j], beyond[:, j] = max(region[1, j], T), [-STEP * T, STEP * T]
    closing = np.diff(motions, axis=0)
    shares = np.diff(anchors) / np.maximum(np.count_nonzero(closing, axis=1), 1)
    for side, way in enumerate((-1, 1)):
        with np.errstate(divide="ignore"):
            room = (shares[:, None] / np.abs((way * closing).clip(max=0))).min(axis=0)
        is_nearer = (1 - LEFT) * room < way * (region[side] - values)
        region[side, is_nearer] = (values + way * (1 - LEFT) * room)[is_nearer]
        beyond[side, is_nearer] = (way * 1.5 * LEFT * room)[is_nearer]
    along = np.array([np.interp(knots, anchors, each) for each in motions.T]).T
    return Freedom(values, scale, limits, region, beyond, along)
