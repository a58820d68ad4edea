"""Free numbers and switching times, by Newton's method with a trust region around the compiled solver.

The best J is a function of these few numbers, and is differenced along the eigenvectors of its own Hessian.
Each length is set to give the same second difference. That resolves a valley that is ten million times
flatter than it is steep, as when only the length of a lockdown matters. It also shrinks the differences onto
a kink, whose second difference then bounds the error.

Some values of the numbers leave no plan that keeps the constraints. So those give way, as in an augmented
Lagrangian, until the numbers and the prices have settled together.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..numerics import SAFETY
from ._arcs import CLOSED, MOST_SWITCHES, missed_arcs, with_arc, without_closed_arcs
from ._block import Part, join
from ._cases import Cases
from ._certify import Order, certify, costs_of, handed_to

# The numbers are shares: of their ranges, or of the horizon.
ROUNDS = 60
LOOSE, BEHIND = 1e-5, 1e-3  # the first tolerance, and the share of J by which a case has then lost
FAR_BEHIND = 0.05  # the same, for one that cannot go on
FIRST_RADIUS = 0.02
FIRST_LENGTH, LONGEST = 1e-5, 3e-3  # of a difference
PROBE, RELEASE = 1e-6, 1e-4  # from a limit: the steps that show the slope there, and the step that leaves it
INWARD = np.array([-2.5, 4, -1.5])  # J at one, two and three steps -> its slope on the limit
NOISE = 1e-14  # of J's size
BEND = 3e-3  # of the tolerance: the second difference that is aimed at
SETTLED = 1e-3  # of the tolerance: what another step may promise at the end


class _Model(NamedTuple):
    """J around each case, which is the first axis here."""

    cost: Array
    slope: Array
    hessian: Array
    bends: Array  # the sum of the second differences
    lengths: Array  # of those, along the eigenvectors in order
    inward: Array  # the slope away from its limit, of each number that lies on one


@dataclass
class _Walk:
    """The state of each case, which is the first axis of the arrays."""

    cases: Cases
    found: Part  # the optimum at each case's numbers, for those that are still under way
    size: Array  # of J
    tol: float

    def __post_init__(self) -> None:
        count, free = len(self.cases), self.cases.scenarios.base.form.free
        self.names, self.low = list(free), np.array([each.limits.low for each in free.values()])
        self.range = np.array([each.limits.high for each in free.values()]) - self.low
        self.is_switch = np.arange(len(free) + len(self.cases.held) * MOST_SWITCHES) >= len(free)
        # The gaps that must stay open are `gaps @ numbers + offsets`.
        ones = np.eye(len(self.is_switch))
        follows = self.is_switch & ((np.arange(len(ones)) - len(free)) % MOST_SWITCHES > 0)
        self.gaps = np.vstack([ones, -ones, (ones - np.roll(ones, 1, axis=0))[follows]])
        self.offsets = np.repeat([0, 1, 0], [len(ones), len(ones), follows.sum()])
        self.radius, self.hessian = np.full(count, FIRST_RADIUS), np.zeros((count, *ones.shape))
        self.lowest, self.unit = np.full(count, np.nan), np.zeros(count)
        for summary in self.found.summaries:
            self.unit[summary.rows] = np.minimum(self.size[summary.rows], np.maximum(1, np.abs(summary.cost)))
        self.bend = np.maximum(BEND * min(self.tol, 1e-7) * self.unit, 300 * NOISE * self.size)
        self.hessian[:] = self.bend[:, None, None] / FIRST_LENGTH**2 * ones

    def numbers(self, rows: Indices) -> Array:
        values = [self.cases.scenarios.numbers[name][rows] for name in self.names]
        shares = (np.reshape(values, (-1, len(rows))).T - self.low) / np.where(self.range, self.range, 1)
        switches = np.empty((0, len(rows))) if self.cases.switches is None else self.cases.switches[..., rows]
        return np.hstack([shares, switches.reshape(-1, len(rows)).T])

    def at(self, cases: Cases, numbers: Array) -> Cases:
        shares, free = numbers[:, ~self.is_switch], self.cases.scenarios.base.form.free
        values = np.where(
            shares == 1, [each.limits.high for each in free.values()], self.low + shares * self.range
        )
        switches = numbers[:, self.is_switch].T.reshape(-1, MOST_SWITCHES, len(numbers))
        moved = cases.with_numbers(dict(zip(self.names, values.T, strict=True)))
        return replace(moved, switches=switches if cases.held else None)

    def room(self, numbers: Array, ways: Array) -> Array:
        """How far the numbers may go along each way, as (case, way)."""
        gaps, closing = numbers @ self.gaps.T + self.offsets, -ways @ self.gaps.T
        room: Array = np.where(closing > 0, gaps[:, None] / closing, np.inf).min(axis=2)
        return room


@np.errstate(all="ignore")
def settle_numbers(cases: Cases, orders: Iterator[Order], bars: Array, tol: float) -> tuple[Part, Array]:
    """From each start, the optimum with the best numbers nearby. Its outputs end with the free ones.

    The long way is gone at a loose tolerance, and a case that is then clearly above its bar ends there.
    Also returns the cost at which each case ended. If it failed that is NaN, or minus infinity if it had got
    below its bar.
    """
    assert cases.sizes is not None
    reached, settled = np.full(len(cases), np.nan), Part()
    for own_tol in sorted({max(tol, LOOSE), tol}, reverse=True):
        walk, settled = _Walk(cases, certify(cases, orders, own_tol), cases.sizes[0], own_tol), Part()
        for _ in range(ROUNDS):
            if not walk.found.summaries:
                break
            walk.found = walk.found.merged()
            settled.extend(_round(walk))
        cases, rows = walk.cases, settled.rows
        # An optimum can vanish as its numbers move. That is no loss if it is far behind.
        reached = np.where(walk.lowest - FAR_BEHIND * walk.size > bars, walk.lowest, reached)
        reached[walk.lowest < bars] = -np.inf
        for summary in settled.summaries:
            reached[summary.rows] = summary.cost
        going = np.flatnonzero(~(reached[rows] - BEHIND * walk.size[rows] > bars[rows]))
        orders = handed_to(cases, settled, going, rows[going], cases)
        reached[rows[going if own_tol > tol else []]] = np.nan
    for k, each in enumerate(settled.summaries):
        values = (cases.scenarios.numbers[name][each.rows] for name in cases.scenarios.base.form.free)
        settled.summaries[k] = each._replace(outputs=np.vstack([each.outputs, *values]))
    return settled, reached


def _round(walk: _Walk) -> Part:
    """One step for each case. Those that need none are returned."""
    rows, summary = walk.found.rows, join(walk.found.summaries)
    numbers, allowed = walk.numbers(rows), walk.tol * np.maximum(1, np.abs(summary.cost))
    is_loose = (numbers > 0) & (numbers < 1)
    walk.lowest[rows], model = summary.cost, _differenced(walk, rows, numbers, is_loose)
    is_known = np.isfinite(model.hessian).all(axis=(1, 2)) & np.isfinite(model.cost + model.slope.sum(axis=1))
    walk.hessian[rows] = np.where(is_known[:, None, None], model.hessian, 100 * walk.hessian[rows])
    curvature, ways, lengths = _directions(walk, rows, numbers, is_loose)
    slopes = np.nan_to_num((ways @ model.slope[..., None])[..., 0]) * is_known[:, None]
    gain = _newton(slopes, curvature, np.ones(len(rows)))[1]
    is_resolved = is_known & (lengths <= 10 * model.lengths).all(axis=1) & (model.bends <= 0.1 * allowed)
    rests = is_resolved & (gain <= np.maximum(SETTLED * walk.tol * walk.unit[rows], model.bends))

    along, promised = _newton(slopes, curvature, walk.radius[rows])
    step = (along[:, None] @ ways)[:, 0]
    share = np.minimum(walk.room(numbers, step[:, None])[:, 0], 1)
    wanted = numbers + share[:, None] * step
    error = summary.error + SAFETY * gain + model.bends
    is_forced, error = _released(walk, rows, model, rests, numbers, wanted, error, allowed)
    is_done = rests & ~is_forced & (error <= allowed)

    done = _finished(walk, is_done, error)
    is_inside = (np.abs(along).max(axis=1, initial=0) < walk.radius[rows]) & (share == 1)
    going = np.flatnonzero(~is_done & np.isfinite(wanted).all(axis=1) & (walk.radius[rows] > CLOSED / 100))
    bar = np.where(is_forced, np.inf, model.cost + 0.2 * allowed)
    gained = model.cost[going] - _moved(walk, going, wanted[going], bar[going])
    length = np.abs(along[going] * share[going, None]).max(axis=1, initial=0)
    is_poor = ~(gained >= 0.1 * (share * promised)[going] - 0.2 * allowed[going] * is_inside[going])
    is_good = gained >= 0.5 * (share * promised)[going]
    radius = walk.radius[rows[going]]
    radius = np.where(
        is_poor, np.where(length > 0, length, radius) / 4, np.maximum(radius, 2.5 * length * is_good)
    )
    walk.radius[rows[going]] = np.where(is_forced[going], FIRST_RADIUS, radius)
    _recentre(walk, rows[is_inside & (promised <= 1e-3 * walk.size[rows])])
    return done


def _directions(walk: _Walk, rows: Indices, numbers: Array, is_loose: Mask) -> tuple[Array, Array, Array]:
    """The Hessian's eigenvalues and eigenvectors among the loose numbers, and the lengths of differences.

    They are padded with zeros.
    """
    counts = is_loose.sum(axis=1)
    curvature, ways = (
        np.zeros((len(rows), counts.max())),
        np.zeros((len(rows), counts.max(), numbers.shape[1])),
    )
    for count in np.unique(counts[counts > 0]).tolist():
        own = np.flatnonzero(counts == count)[:, None, None]
        loose = np.nonzero(is_loose[own[:, 0, 0]])[1].reshape(-1, 1, count)
        values, vectors = np.linalg.eigh(walk.hessian[rows[own], loose, loose.transpose(0, 2, 1)])
        curvature[own[:, 0, 0], :count] = values
        ways[own, np.arange(count)[:, None], loose] = vectors.transpose(0, 2, 1)
    room = np.minimum(walk.room(numbers, ways), walk.room(numbers, -ways))
    lengths = np.minimum(np.sqrt(walk.bend[rows, None] / np.abs(curvature)), np.minimum(0.45 * room, LONGEST))
    return curvature, ways, lengths * ways.any(axis=2)


def _differenced(walk: _Walk, rows: Indices, numbers: Array, is_loose: Mask) -> _Model:
    _, ways, lengths = _directions(walk, rows, numbers, is_loose)
    count, steps = lengths.shape[1], ways * lengths[..., None]
    pairs = list(itertools.combinations_with_replacement(range(count), 2))
    # Each entry is a step from the numbers, and the cases that take it.
    stencil = [(0 * numbers, np.ones(len(rows), bool))]
    for i, j in pairs:
        stencil += [(way * (steps[:, i] + steps[:, j] * (i != j)), lengths[:, j] > 0) for way in (1, -1)]
    for k in range(len(walk.names)):
        inward = PROBE * (1 - 2 * numbers) * (np.arange(numbers.shape[1]) == k)
        stencil += [(times * inward, ~is_loose[:, k] & (walk.range[k] > 0)) for times in (1, 2, 3)]
    changes, is_taken = (np.array(each) for each in zip(*stencil, strict=True))
    own = np.nonzero(is_taken)[1]
    cases = walk.at(walk.cases.take(rows[own]), numbers[own] + changes[is_taken])
    costs = np.zeros(is_taken.shape)
    costs[is_taken] = costs_of(
        cases, handed_to(cases, walk.found, own, np.arange(len(own)), walk.cases), walk.tol
    )
    rises = (costs - costs[0]) * is_taken

    slopes, second = np.zeros(lengths.shape), np.zeros((len(rows), count, count))
    for (i, j), up, down in zip(pairs, rises[1::2], rises[2::2], strict=False):
        second[:, i, j] = second[:, j, i] = up + down
        if i == j:
            slopes[:, i] = (up - down) / 2
    bends = np.diagonal(second, axis1=1, axis2=2)
    second = np.where(np.eye(count), second, (second - bends[:, None] - bends[..., None]) / 2)
    dual = np.where(lengths[..., None] > 0, ways / lengths[..., None], 0)
    inward = (INWARD @ rises[1 + 2 * len(pairs) :].reshape(-1, 3, len(rows))).T / PROBE
    hessian = dual.transpose(0, 2, 1) @ second @ dual
    return _Model(
        costs[0], (slopes[:, None] @ dual)[:, 0], hessian, np.abs(bends).sum(axis=1), lengths, inward
    )


def _newton(slopes: Array, curvature: Array, radius: Array) -> tuple[Array, Array]:
    """Along each eigenvector, the step to the lowest point within the radius; and what they gain in all."""
    furthest = -np.copysign(radius[:, None], slopes) * ((slopes != 0) | (curvature < 0))
    steps = np.where(curvature * radius[:, None] > np.abs(slopes), -slopes / curvature, furthest)
    return steps, -(steps * (slopes + curvature * steps / 2)).sum(axis=1)


def _released(
    walk: _Walk,
    rows: Indices,
    model: _Model,
    rests: Mask,
    numbers: Array,
    wanted: Array,
    error: Array,
    allowed: Array,
) -> tuple[Mask, Array]:
    """A case that rests may want a number off its limit, or another arc. That is put in `wanted`.

    Returns the cases that do, and the errors with what other arcs would gain.
    """
    leaves = rests[:, None] & ~(model.inward >= -30 * NOISE / PROBE * walk.size[rows, None])
    free = numbers[:, : len(walk.names)]
    wanted[:, : len(walk.names)] += leaves * RELEASE * (1 - 2 * free)
    is_forced = leaves.sum(axis=1) > 0
    if not walk.cases.held or not rests.any():
        return is_forced, error
    blocks = walk.found.kept(rests).blocks
    gains, times = map(np.hstack, zip(*(missed_arcs(walk.cases, block) for block in blocks), strict=True))
    error = error.copy()
    error[rests] += SAFETY * gains.sum(axis=0)
    for k, gain, time in zip(np.flatnonzero(rests).tolist(), gains.T, times.T, strict=True):
        if SAFETY * gain.sum() > 0.3 * allowed[k] and not is_forced[k]:
            first = len(walk.names) + MOST_SWITCHES * (control := int(gain.argmax()))
            own, is_forced[k] = wanted[k, first : first + MOST_SWITCHES], True
            own[:] = (
                np.nan
                if (more := with_arc(numbers[k, first : first + MOST_SWITCHES], time[control])) is None
                else more
            )
    return is_forced, error


def _finished(walk: _Walk, is_done: Mask, error: Array) -> Part:
    done, errors = walk.found.kept(is_done), np.empty(len(walk.cases))
    errors[walk.found.rows] = error
    done.summaries = [each._replace(error=errors[each.rows]) for each in done.summaries]
    return done


def _recentre(walk: _Walk, chosen: Indices) -> None:
    """The constraints of these cases give way about their present prices from now on."""
    assert walk.cases.centres is not None
    for block in walk.found.blocks:
        own = np.isin(block.rows, chosen)
        walk.cases.centres[:, block.rows[own]] = block.prices[:, own]


def _moved(walk: _Walk, which: Indices, wanted: Array, bar: Array) -> Array:
    """Each of these optima moves to its wanted numbers, unless its cost there is above the bar. The others
    are dropped. Returns those costs.
    """
    rows, before, costs = walk.found.rows[which], walk.found, np.full(len(which), np.nan)
    if not len(rows):
        walk.found = Part()
        return costs
    wanted = np.where(wanted < CLOSED, 0, np.where(wanted > 1 - CLOSED, 1, wanted))
    cases = walk.at(walk.cases.take(rows), wanted)
    # A new arc has no place among the required times that a mesh had.
    is_new = ((wanted < 1) & (walk.numbers(rows) == 1))[:, walk.is_switch].any(axis=1)
    orders = (
        handed_to(cases, before, which[own], np.flatnonzero(own), sources)
        for own, sources in ((is_new, None), (~is_new, walk.cases))
    )
    found = certify(cases, itertools.chain(*orders), walk.tol, is_trial=True)
    for summary in found.summaries:
        costs[summary.rows] = summary.cost
    is_taken = costs <= bar
    walk.found = before.kept(np.isin(before.rows, rows[~is_taken]))
    walk.found.extend(found.kept(is_taken[found.rows]).renumbered(rows))
    for name in walk.names:
        walk.cases.scenarios.numbers[name][rows[is_taken]] = cases.scenarios.numbers[name][is_taken]
    if walk.cases.switches is not None and cases.switches is not None:
        walk.cases.switches[..., rows[is_taken]] = without_closed_arcs(cases.switches[..., is_taken])
    walk.cases = walk.cases.with_numbers({})  # What it had worked out from the old ones is forgotten.
    return costs
