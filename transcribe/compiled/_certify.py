"""The fast path: from starts to optima that pass the error test of `solve`, on meshes of ever better size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..numerics import CLOSE, DEGREE, MANY, path_tolerance, pieces_for, time_left, without_kinks
from ._block import Block, Part, Summary, compacted
from ._cases import Cases, interpolated
from ._solver import solver

PASSES, SMOOTH_PASSES = 10, 3  # meshes in all, and those on which a plan is taken to be smooth
PATIENCE = 3  # meshes that do not halve the error, before a start is given up
MAX_INTERVALS, MAX_DEAR = 512, 160  # beyond these, a scenario is left to IPOPT
SIZES = np.unique(np.ceil(3 * 1.09 ** np.arange(61))).astype(np.intp)  # few, so that many rows share each
NUMBERS = 600_000  # of the points in one call: few enough for the cache, and enough for NumPy's huge pages
FEW = 64  # points, which are worth joining to others for one call
STEPS, TRIAL_STEPS = 60, 25  # of Newton's method in one pass
GAP = 0.02  # of the tolerance: what the last barrier adds to J
FIRM = 300  # the penalty on a constraint that gives way, in J for a miss by its whole size
SMOOTH = 3e-9  # the error that Newton's method may leave where J is differenced
SPILL = 0.1  # of an interval: so small a further demand gets none of its own
KINK = 0.6  # of the paths' tolerance, which a junction beside its knot may cost
VIOLATION = 10  # times the tolerance: the share by which a constraint may be broken
LEFT = 0.15  # of the paths' tolerance: the error that Newton's method may leave


class Start(NamedTuple):
    """Points with what the solver should do first. The last axis of each array runs over them."""

    rows: Indices
    knots: Array
    z: Array
    u: Array
    prices: Array
    density: Array  # of a new mesh, on each interval
    junctions: Array  # that it must hold, as shares of the horizon, padded with 1

    def take(self, which: Indices) -> Start:
        return Start._make(np.take(array, which, axis=-1) for array in self)


class Order(NamedTuple):
    start: Start
    intervals: int
    is_moved: bool  # whether the start needs a new mesh


def handed_to(
    cases: Cases, parents: Part, which: Indices, rows: Indices, sources: Cases | None = None
) -> Iterator[Order]:
    """The optima `which` of the parents as starts for these rows, a few at a time.

    A mesh is stretched to its new horizon. With the parents' own cases as `sources`, each of its required
    times goes to the new place of that time.
    """
    order = np.argsort(which, kind="stable")
    firsts = np.cumsum([0, *(len(block.rows) for block in parents.blocks)])
    ends = np.searchsorted(which[order], firsts)
    for k in np.flatnonzero(np.diff(ends)).tolist():
        own, block = order[ends[k] : ends[k + 1]], Block._make(map(np.ascontiguousarray, parents.blocks[k]))
        n = len(block.knots) - 1
        for some in (own[each] for each in slices(len(own), block.z[..., 0].size)):
            (origins, knots, z, u, _, prices), density = (
                block.take(which[some] - firsts[k]),
                np.ones((n, len(some))),
            )
            start = Start(rows[some], knots, z, u, prices, density, density)
            if sources is not None:
                knots = interpolated(knots, sources.anchors(origins), cases.anchors(start.rows))
                knots[0], knots[-1] = 0, cases.scenarios.horizons[start.rows]
                start = start._replace(
                    knots=knots, density=1.0 * (np.diff(knots, axis=0) > CLOSE * knots[-1])
                )
            if sources is None and cases.scenarios.meshes_stretch:
                yield Order(start, n, False)
            else:
                yield from on_new_meshes(cases, start, np.full(len(some), n))


def certify(cases: Cases, orders: Iterator[Order], tol: float, *, is_trial: bool = False) -> Part:
    """The optimum near each start that converges, is a minimum, and meets the tolerance.

    Where the constraints give way, the error need only leave room for that. A trial is soon given up.
    """
    found, has_failed = Part(), np.full(len(cases), is_trial)
    least, idle = (
        np.full(len(cases), np.inf),
        np.zeros(len(cases)),
    )  # excess, and passes that did not halve it
    for count in range(PASSES):
        again: list[Order] = []
        for order in _joined(orders):
            result, rows = (
                _run(cases, order, tol, **({"steps": TRIAL_STEPS} if is_trial else {})),
                order.start.rows,
            )
            test = _tested(cases, result, tol)
            if len(failed := np.flatnonzero(np.isfinite(test.excess) & (test.excess > 1))):
                own, excess = rows[failed], test.excess[failed]
                idle[own] += excess > least[own] / 2
                least[own] = np.minimum(least[own], excess)
                failed = failed[idle[own] < PATIENCE]
                again += _refined(cases, order, result, test, failed, is_rough=count >= SMOOTH_PASSES)
            # Newton's matrix is nearer to the true one on a finer mesh, so a start gets a second try there.
            if len(failed := np.flatnonzero(~np.isfinite(test.excess) & ~has_failed[rows])):
                has_failed[rows[failed]] = True
                again += on_new_meshes(
                    cases, order.start.take(failed), np.full(len(failed), 2 * order.intervals)
                )
            kept, block = compacted(_block(rows, result), test.excess <= 1)
            numbers = result["cost"][0, 0], test.error, result["outputs"][:, 0], result["signature"][:, 0]
            found.add(Summary(rows, *numbers).take(kept), block)
        orders = iter(again)
    return found


def costs_of(cases: Cases, orders: Iterator[Order], tol: float) -> Array:
    """Of the optimum near each start, or NaN. No mesh adapts, so they are as smooth as differences need."""
    costs = np.full(len(cases), np.nan)
    for order in _joined(orders):
        result = _run(cases, order, tol, within=SMOOTH, kink=np.inf)
        costs[order.start.rows] = np.where(_is_minimum(result), result["cost"][0, 0], np.nan)
    return costs


def _run(cases: Cases, order: Order, tol: float, **settings: float) -> dict[str, Any]:
    time_left()
    (start, n, is_moved), given, count = order, len(order.start.knots) - 1, len(order.start.rows)
    ends = cases.ends(start.rows)
    pieces = cases.pieces(start.rows, ends)
    assert cases.sizes is not None
    size, g_size = cases.sizes[0, start.rows], cases.sizes[1:, None, start.rows]
    is_soft = cases.centres is not None
    # A plan's own J feels an error in its constraints at first order.
    within = 0.3 * tol if len(start.prices) else LEFT * path_tolerance(tol)
    return solver(cases.system, cases.kind)(
        {"intervals": n, "given": given, "most": max(n, given), "pieces": len(pieces.period)},
        count,
        **{"within": within, "kink": KINK * path_tolerance(tol), "steps": STEPS} | settings,
        least_gap=GAP * tol,
        is_moved=is_moved,
        p=pieces.p[:, None],
        ends=ends[None],
        period=pieces.period[None],
        lines=pieces.lines,
        levels=pieces.levels,
        size=size,
        g_size=g_size,
        give=is_soft * g_size**2 / (FIRM * size),
        centre=0 if cases.centres is None else cases.centres[:, None, start.rows],
        start_prices=start.prices[:, None],
        start_knots=start.knots[None],
        start_z=start.z.reshape(-1, given, count),
        start_u=start.u.reshape(-1, given, count),
        density=start.density[None],
        start_junctions=start.junctions[None],
    )


def _is_minimum(result: dict[str, Any]) -> Mask:
    is_minimum: Mask = (result["is_minimum"][0, 0] > 0) & np.isfinite(result["error"][0, 0])
    return is_minimum


class _Test(NamedTuple):
    """The last axis of each array runs over the points."""

    error: Array  # in J, or infinite if a constraint is broken
    costs: Array  # each interval's error in J, as a share of what is allowed
    paths: Array  # and likewise in the paths
    excess: Array  # at most 1 if it passes, and NaN if it is no minimum


@np.errstate(all="ignore")
def _tested(cases: Cases, result: dict[str, Any], tol: float) -> _Test:
    cost, error, slack, violation = (result[key][0, 0] for key in ("cost", "error", "slack", "violation"))
    # Where a path constraint binds, an error in the states may break it.
    within = np.where(
        result["mu"].any(axis=(0, 1)), min(path_tolerance(tol), 5 * VIOLATION * tol), path_tolerance(tol)
    )
    paths = np.maximum(result["path_error"][0] / within, result["breach"][0] / (VIOLATION * tol))
    whole, allowed = (
        np.where(violation <= VIOLATION * tol, error + slack, np.inf),
        tol * np.maximum(1, np.abs(cost)),
    )
    excess = np.maximum((whole if cases.centres is None else 2 * error) / allowed, paths.max(axis=0))
    return _Test(
        whole, result["interval_error"][0] / allowed, paths, np.where(_is_minimum(result), excess, np.nan)
    )


def _block(rows: Indices, result: dict[str, Any]) -> Block:
    z, u, mu = (
        each.reshape(len(each) // DEGREE, DEGREE, *each.shape[1:])
        for each in map(result.__getitem__, ("z", "u", "mu"))
    )
    return Block(rows.copy(), result["knots"][0], z, u, mu, result["prices"][:, 0])


@np.errstate(all="ignore")
def _refined(
    cases: Cases, order: Order, result: dict[str, Any], test: _Test, which: Indices, *, is_rough: bool
) -> Iterator[Order]:
    """These points, for better meshes. If they are rough, errors are taken to fall as at a kink."""
    if not len(which):
        return iter(())
    rows, knots, z, u, mu, prices = _block(order.start.rows, result).take(which)
    kinked, breach, junctions = (result[key][0][:, which] for key in ("kinked", "breach", "junctions"))
    smooth, rough = (
        pieces_for(2 * DEGREE - 1, DEGREE, test.costs[:, which], test.paths[:, which], kinked=each)
        for each in (False, True)
    )
    # So they do where a path constraint sets in or ends, and where junctions are too many to get knots.
    is_slow = (mu.any(axis=1) & ~mu.all(axis=1)).any(axis=0) | ((breach > 0) & (test.paths[:, which] > 1))
    pieces = np.where(is_slow | is_rough | (len(u) > MANY), rough, without_kinks(smooth, kinked > 0))
    pieces = _in_whole_numbers(pieces, knots, junctions)
    fixed = cases.piece_counts(rows) + (junctions < 1).sum(axis=0)
    # A mesh that failed is not made smaller, so that the passes cannot go round in a circle.
    demand = np.maximum(np.maximum(pieces.sum(axis=0).round(), fixed), order.intervals + 1)
    return on_new_meshes(cases, Start(rows, knots, z, u, prices, pieces, junctions), demand)


def _in_whole_numbers(pieces: Array, knots: Array, junctions: Array) -> Array:
    """Rounded up between each two junctions, or a short arc could lose a third of its intervals."""
    middles = (knots[:-1] + knots[1:]) / (2 * knots[-1])
    arc = (junctions[(junctions < 1).any(axis=1), None] < middles).sum(axis=0)
    arc += (len(pieces) + 1) * np.arange(pieces.shape[1])
    wanted = np.bincount(arc.ravel(), pieces.ravel())[arc]
    rounded: Array = pieces * np.ceil(wanted - SPILL) / wanted
    return rounded


def on_new_meshes(cases: Cases, start: Start, demand: Array) -> Iterator[Order]:
    """Each start gets at least the intervals that it demands, and one for each piece."""
    demand = np.maximum(demand, pieces := cases.piece_counts(start.rows))
    is_modest = demand <= np.minimum(MAX_INTERVALS, MAX_DEAR + 2 * pieces if cases.is_dear else np.inf)
    sizes = SIZES[::3] if cases.is_dear else SIZES  # Their tasks have fewer rows to fill the lanes with.
    counts = sizes[np.searchsorted(sizes[:-1], demand)]
    for n in np.unique(counts[is_modest]).tolist():
        own = np.flatnonzero((counts == n) & is_modest)
        for some in slices(len(own), len(start.z) * DEGREE * n):
            yield Order(start.take(own[some]), n, True)


def _joined(orders: Iterator[Order]) -> Iterator[Order]:
    """The same orders, with the small ones of each shape as one, since a call has its price."""
    small: dict[tuple[int, bool], list[Start]] = {}
    for order in orders:
        if len(order.start.rows) > FEW:
            yield order
        else:
            small.setdefault(order[1:], []).append(order.start)
    for (n, is_moved), starts in small.items():
        longest = max(len(start.knots) for start in starts)
        padded = (_padded(start, longest - len(start.knots)) for start in starts)
        yield Order(
            Start._make(np.concatenate(each, axis=-1) for each in zip(*padded, strict=True)), n, is_moved
        )


def _padded(start: Start, count: int) -> Start:
    """With so many empty intervals at the horizon."""

    def longer(array: Array, filling: Array | float) -> Array:
        return np.concatenate([array, np.full((*array.shape[:-2], count, array.shape[-1]), filling)], axis=-2)

    rows, knots, z, u, prices, density, junctions = start
    if not count:
        return start
    return Start(
        rows,
        longer(knots, knots[-1]),
        longer(z, 0),
        longer(u, 0),
        prices,
        longer(density, 0),
        longer(junctions, 1),
    )


def slices(count: int, numbers_each: int) -> list[slice]:
    size = 8 * (NUMBERS // numbers_each // 16 * 2 + 1)  # An odd number of lines spreads over the whole cache.
    return [slice(first, first + size) for first in range(0, count, size)]
