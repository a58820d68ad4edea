"""How far one optimisation may take the free numbers, and how the mesh follows them.

A mesh has knots on the breaks and on the ends of the periods. Those move with some free numbers, as the last
knot does with the horizon, and the knots between follow in proportion. No two may cross, and a mesh suits
only horizons like its own. So the free numbers get a *trust region*, in which each gap between such knots may
all but close. Where that holds them back, there is a new mesh just beyond.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import TINY, Array, Indices
from ..numerics import CLOSE, merge_times, nearest
from ._breaks import break_motions, clock, echoes, reach_of_switches
from ._form import Form
from ._peaks import peaks_of
from ._periods import Steps, periods_of
from ._plain import order_row
from ._problem import Problem

TRUST = 3.0  # the factor by which the horizon may change
PEAK_TRUST = 30  # times its scale, for a peak
CLOSED = 2  # times the distance within which a knot belongs to a switch: what is left of a gap
SHUT = 1e-9  # of the horizon: a narrower gap is as good as closed
ACROSS = 1e-4  # of the horizon, by which a knot goes past another
DELAYED_GAP = 0.25  # of its width: what is left of a gap under delays
DELAYED_SLIDE = 1.0  # mean intervals, by which a knot may then move
NEAR_ECHO = 5e-5  # of the horizon: an echo that is nearer to another knot passes it freely
STEP = 1e-3  # of its scale, by which a number goes past any other edge
AT_EDGE = 1e-6  # of its scale


class Pull(NamedTuple):
    """What the trust region kept an optimum from."""

    step: Array  # to just beyond it
    gain: float  # what J may still gain, to first order
    left: float = 0.0  # the part of that which lies this side of the edge
    slid: Array | None = None  # under delays, how far the numbers went, if that alone calls for a new mesh


class Summits(NamedTuple):
    """Of the path constraints, between the breaks. The knots follow them too."""

    times: Array
    motions: Array  # (summit, number)


class Gaps(NamedTuple):
    """Those that the free numbers can close. Lengths are shares of the horizon."""

    starts: Array  # as times
    widths: Array
    slopes: Array  # (gap, number)
    least: Array
    orders: Indices  # the constraint that says the same, by keeping two jumps in order; or -1


class Freedom(NamedTuple):
    """The free numbers run along the last axis."""

    values: Array  # at the start
    scale: Array
    limits: Array  # (side, number)
    region: Array  # within those
    beyond: Array  # (side, number): the step across each edge of the region
    motions: Array  # (knot, number): d(knot)/d(number)
    gaps: Gaps

    def chosen(self, change: Array) -> Array:
        """From the scaled unknowns. One that is on a limit but for rounding is on it exactly."""
        values = self.values + self.scale * change
        for edge in self.region:
            values = np.where(np.abs(values - edge) < 1e-13 * self.scale, edge, values)
        return values.clip(*self.region)

    def pull(self, values: Array, slopes: Array, pressures: Array, least: float) -> Pull | None:
        """`slopes` are those of J in the numbers, `pressures` those in the gaps, and `least` is the smallest
        gain that counts.
        """
        side, gaps = ((slopes < 0).astype(int), np.arange(len(values))), self.gaps
        room = np.minimum(np.abs(self.limits[side] - values), PEAK_TRUST * self.scale)
        is_held = np.abs(self.region[side] - values) < AT_EDGE * self.scale
        gains = np.abs(slopes) * room * (is_held & (self.region != self.limits)[side])
        widths = gaps.widths + gaps.slopes @ (values - self.values)
        pressures = np.where((widths < gaps.least + AT_EDGE) & (pressures > least), pressures, 0)
        if gains.max() <= least and not pressures.any():
            return None
        step = self.beyond[side] * (gains > least)
        across = np.where(widths < SHUT, ACROSS, np.minimum(widths, ACROSS))
        if (closed := pressures > 0).any():
            step -= self.scale * (
                np.linalg.pinv(gaps.slopes[closed] * self.scale) @ (widths + across)[closed]
            )
        return Pull(step, float(gains.sum() + pressures.sum()), 2 * float(pressures @ widths))


def freedom_of(
    problem: Problem, steps: Steps, knots: Array, g_size: Array, summits: Summits | None
) -> Freedom | None:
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
    for room, closing in _outside(form, motions[-1]):
        side, own = (closing > 0).astype(int), np.flatnonzero(closing)
        edges = values[own] + room / len(own) / closing[own]
        region[side[own], own] = np.clip(edges, *region[:, own])
    anchors, motions = _with_summits(*_with_echoes(anchors, motions, form.shifts), summits)
    can_close = (closing := np.diff(motions, axis=0)).any(axis=1)
    widths = np.diff(anchors)[can_close] / T
    least = np.minimum(widths, CLOSED * reach_of_switches(form.system))
    if form.written.delays and motions.any():  # Their links hold only while each interval keeps its like.
        least, speeds = np.maximum(least, DELAYED_GAP * widths), np.abs(motions).max(axis=0)
        reach = DELAYED_SLIDE * T / len(knots) / speeds.clip(TINY**0.5)
        region = np.clip(region, values - reach, values + reach)
    orders = _orders(form, anchors, motions)
    gaps = Gaps(anchors[:-1][can_close], widths, closing[can_close] / T, least, orders[can_close])
    along = np.array([np.interp(knots, anchors, each) for each in motions.T]).T
    return Freedom(values, scale, limits, region, beyond, along, gaps)


def _orders(form: Form, anchors: Array, motions: Array) -> Indices:
    rows, found = form.equations.constraints, np.full(len(anchors) - 1, -1)
    firsts = np.searchsorted(form.jump_kinds, np.arange(len(form.written.jumps)))
    places = nearest(anchors, form.jump_times[firsts]).tolist()
    for k, (jump, place) in enumerate(zip(form.written.jumps, places, strict=True)):
        if order_row(jump.name) in rows and place - 1 in places[:k] and motions[place - 1].any():
            found[place - 1] = rows.index(order_row(jump.name))
    return found


def _with_echoes(anchors: Array, motions: Array, lags: Array) -> tuple[Array, Array]:
    """A delayed term steps one lag after its source, and a delayed control one lag before its effect ends."""
    if not (len(lags) and motions.any()):
        return anchors, motions
    repeated = np.add.outer(anchors, np.concatenate([[0], lags, -lags]))
    times = merge_times(anchors, echoes(anchors, lags, 1), NEAR_ECHO)
    # Of the times that a knot stands for, an anchor's own comes first.
    distances = np.abs(repeated.T.ravel() - times[:, None]).clip(CLOSE * anchors[-1] / 10)
    return times, motions[distances.argmin(axis=1) % len(anchors)]


def _with_summits(anchors: Array, motions: Array, summits: Summits | None) -> tuple[Array, Array]:
    if summits is None:
        return anchors, motions
    times, order = np.unique(np.append(anchors, summits.times), return_index=True)
    return times, np.vstack([motions, summits.motions])[order]


def _outside(form: Form, of_horizon: Array) -> Iterator[tuple[float, Array]]:
    """The switches that lie on or past an end of the horizon, and so have no knot to move. For each, how far
    out it is, and how fast each free number brings it in.
    """
    own, T = clock(form.system), form.horizon
    has_last_jump = (np.abs(form.jump_times - T) < CLOSE * T).any()  # That has a knot all the same.
    for slopes, (end, way) in itertools.product(own.slopes, ((0.0, -1), (T, 1))):
        (value,), (in_t,), in_p = slopes((), [end], form.p(end))
        if not (
            in_t and (in_p := in_p[list(form.free_slots)]).any() and np.isfinite([value, in_t, *in_p]).all()
        ):
            continue
        room, closing = -way * value / in_t, way * (in_p / in_t + of_horizon * (way > 0))
        is_on_the_end = abs(room) <= CLOSE * T
        if closing.any() and (
            not (has_last_jump and way > 0) if is_on_the_end else own.is_straight and room > 0
        ):
            yield max(room, 0.0), closing
