"""New meshes within the lanes: knots on the required times and the junctions, and the point carried over."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import DEGREE, Cells, Index
from ._algebra import FLAT, clip, horner, packed
from ._lane import RULE, Lane

APART = 1e-7  # of the horizon: a junction that is nearer to another knot needs none of its own
NOISE = 1e-7  # of a control's range: one that only lies along a bound has no junction
ROOT_STEPS = 2  # of Newton's method, after the secant
_POWERS = np.linalg.inv(np.vander(RULE.nodes))  # values at the nodes -> coefficients, the highest first


class Pieces(NamedTuple):
    """The times that must be knots, and what holds from each to the next. The horizon pads them."""

    ends: Cells
    period: Cells
    lines: Cells
    levels: Cells  # of the controls that are held


class Former(NamedTuple):
    """The mesh that a point comes from, padded with empty intervals."""

    knots: Cells
    values: Cells  # for each interval, (node, element) of the states, costates and controls
    density: Cells  # into how many intervals each should be cut, up to a common factor
    junctions: Cells  # in order, padded with the horizon


def values_in(lane: Lane, k: Index) -> Expr:
    return ca.vertcat(*(lane.nodes(cells, k) for cells in (lane.x, lane.lam, lane.u))).T


def _set_values(lane: Lane, cell: Index, column: Expr) -> None:
    lane.x[cell], lane.lam[cell], lane.u[cell] = ca.vertsplit(
        column, [0, lane.nx, 2 * lane.nx, column.numel()]
    )


def keep_mesh(lane: Lane, former: Former) -> None:
    lane.knots[0] = 0
    with lane.code.each(lane.n) as k:
        lane.knots[k + 1] = former.knots[k + 1]
        for j, row in enumerate(ca.vertsplit(ca.reshape(former.values[k], DEGREE, -1))):
            _set_values(lane, k * DEGREE + j, row.T)
    lane.set_times()


def new_mesh(lane: Lane, former: Former, pieces: Pieces, is_moved: Cells) -> None:
    """A lane that is not moved stays as it is."""
    _spread_knots(lane, former, pieces, is_moved)
    lane.set_times()
    code = lane.code
    with code.each(former.density.entries) as old:

        def holds(first: Expr, last: Expr) -> Expr:
            return ca.logic_all(
                packed(is_moved.value, former.knots[old] < last, first <= former.knots[old + 1])
            )

        with (
            code.each(lane.n) as k,
            code.when(holds(lane.t[k * DEGREE], lane.t[k * DEGREE + DEGREE - 1])),
            lane.each_cell(k) as (_, cell),
        ):
            tau = (lane.t[cell] - former.knots[old]) / (former.knots[old + 1] - former.knots[old])
            values = (horner(ca.DM(_POWERS), tau)[0] @ ca.reshape(former.values[old], DEGREE, -1)).T
            own = packed(lane.x[cell], lane.lam[cell], lane.u[cell])
            _set_values(lane, cell, ca.if_else(holds(lane.t[cell], lane.t[cell]), values, own))


def _spread_knots(lane: Lane, former: Former, pieces: Pieces, is_moved: Cells) -> None:
    """From each knot, the intervals that are left are shared between the stretch up to the next fixed
    time and the rest, by the *progress* over them: the integral of the density.
    """
    code, count = lane.code, former.density.entries
    left, now, total, goal, ahead, progress, time = (code.local(1) for _ in range(7))
    marks = code.local(1, count + 1)  # the progress at the former knots
    lane.knots[0], marks[0], left.value, now.value = 0, 0, 0, 0
    with code.each(count) as old:
        marks[old + 1] = marks[old] + former.density[old]
    with code.each(lane.n):
        left.value += 1
    total.value = marks[count]
    with code.each(lane.n) as k:
        goal.value, ahead.value, progress.value, time.value = lane.horizon.value, 0, 0, 0
        with code.each(pieces.ends.entries) as r:
            is_ahead = ca.logic_and(lane.knots[k] < pieces.ends[r], pieces.ends[r] < lane.horizon.value)
            goal.value = ca.if_else(is_ahead, ca.fmin(goal.value, pieces.ends[r]), goal.value)
            ahead.value += is_ahead
        with code.each(count) as r:
            code.leave_unless(former.junctions[r] < lane.horizon.value)
            junction, gap = former.junctions[r], APART * lane.horizon.value
            is_ahead = ca.logic_and(lane.knots[k] + gap < junction, junction < lane.horizon.value - gap)
            is_ahead = ca.logic_and(is_ahead, ahead.value < left.value - 1)  # The required times come first.
            goal.value = ca.if_else(ca.logic_and(is_ahead, junction < goal.value - gap), junction, goal.value)
            ahead.value += is_ahead
        with code.each(count) as old:
            width = former.knots[old + 1] - former.knots[old]
            progress.value += former.density[old] * clip(
                (goal.value - former.knots[old]) / (width + FLAT), 0, 1
            )
        share = (progress.value - now.value) / (total.value - now.value)
        cuts = clip(ca.floor(left.value * share + 0.5), 1, left.value - ahead.value)
        now.value += (progress.value - now.value) / cuts
        left.value -= 1
        ahead.value = cuts
        with code.each(count) as old:
            width = former.knots[old + 1] - former.knots[old]
            time.value += width * clip((now.value - marks[old]) / (former.density[old] + FLAT), 0, 1)
        knot = ca.if_else(ahead.value == 1, goal.value, time.value)
        lane.knots[k + 1] = ca.if_else(is_moved.value, knot, lane.knots[k + 1])


def read_pieces(lane: Lane, pieces: Pieces) -> None:
    """Give each interval the period, the lines and the held controls of the piece that it lies in."""
    code, levels = lane.code, lane.code.local(len(lane.held))
    lane.period[0], lane.period[lane.n + 1] = -1, -1
    with code.each(lane.n) as k:
        with code.each(pieces.period.entries) as r:
            has_begun = 2 * pieces.ends[r] < lane.knots[k] + lane.knots[k + 1]
            lane.period[k + 1] = ca.if_else(has_begun, pieces.period[r], lane.period[k + 1])
            lane.lines[k] = ca.if_else(has_begun, pieces.lines[r], lane.lines[k])
            levels.value = ca.if_else(has_begun, pieces.levels[r], levels.value)
        for j in range(DEGREE if lane.held else 0):
            u = lane.u[k * DEGREE + j]
            u[lane.held] = levels.value
            lane.u[k * DEGREE + j] = u


def hold_levels(lane: Lane) -> None:
    """Make the controls constant on each period, at their mean over its first interval."""
    level = lane.code.local(lane.nu)
    with lane.code.each(lane.n) as k:
        mean = clip(lane.nodes(lane.u, k) @ RULE.weights, *lane.box)
        level.value = ca.if_else(lane.opens_period(k), mean, level.value)
        for j in range(DEGREE):
            lane.u[k * DEGREE + j] = level.value


def find_junctions(lane: Lane, junctions: Cells, kinked: Cells, within: Cells) -> None:
    """List the times at which a wanted control crosses a bound. A list that is full loses the latest.

    An interval is `kinked` if a junction lies so far inside that the control is off by more than `within`
    of its range at the nearer knot.
    """
    code, nu = lane.code, lane.nu
    ends, times, time = code.local(2 * nu), code.local(1, nu), code.local(1)
    brackets = code.table(np.column_stack([[0, *RULE.nodes[:-1]], RULE.nodes]))

    def crossed() -> tuple[Expr, Expr]:
        """Whether each control crosses a bound between the last node and this one, and which."""
        (lower, upper), (last, now) = lane.box_around(ends.value), ca.vertsplit_n(ends.value, 2)
        bound = ca.if_else((last < upper) != (now < upper), upper, lower)
        is_clear = ca.fabs(now - last) > NOISE * ca.fmin(upper - lower, 1)
        return ca.logic_and((last < bound) != (now < bound), ca.logic_and(is_clear, lower < upper)), bound

    ends.value = ca.repmat(lane.nodes(lane.wanted, Index()) @ _POWERS[-1], 2)
    with code.each(lane.n) as k:
        kinked[k] = 0
        with lane.each_cell(k) as (j, cell):
            ends.value = packed(ends.value[nu:], lane.wanted[cell])
            with code.when(ca.logic_any(crossed()[0])):
                (crosses, bound), (left, right) = crossed(), ca.vertsplit(brackets[j])
                last, now = ca.vertsplit_n(ends.value, 2)
                tau = left + (right - left) * (bound - last) / (now - last)
                polynomials = ca.DM(_POWERS) @ lane.nodes(lane.wanted, k).T
                for _ in range(ROOT_STEPS):
                    value, slope = horner(polynomials, tau.T)
                    tau = clip(tau - (value.T - bound) / slope.T, left, right)
                span = ca.fmin(lane.box[1] - lane.box[0], ca.fmax(1, ca.fabs(bound)))
                inside = ca.fmin(tau, 1 - tau) * ca.fabs(slope.T) > within.value * span
                kinked[k] = ca.logic_or(kinked[k], ca.logic_any(ca.logic_and(crosses, inside)))
                for c, each in enumerate(
                    ca.vertsplit(ca.if_else(crosses, lane.time(k, tau), lane.horizon.value))
                ):
                    times[c] = each
                with code.each(nu) as own:
                    time.value = times[own]
                    with code.each(junctions.entries) as r:
                        code.leave_unless(time.value < lane.horizon.value)
                        junctions[r], time.value = (
                            ca.fmin(junctions[r], time.value),
                            ca.fmax(junctions[r], time.value),
                        )
