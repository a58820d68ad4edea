"""The fast path: from starts to optima that pass the error test of `solve`, on meshes of ever better size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..numerics import DEGREE, host_lanes, path_tolerance, pieces_for, time_left, without_kinks
from ._block import Block, Part, Summary, compacted
from ._lane import Kind
from ._scenarios import Scenarios
from ._solver import solver

PASSES = 10
MAX_INTERVALS = 512  # beyond this, a scenario is left to IPOPT
SIZES = np.unique(np.ceil(3 * 1.09 ** np.arange(61))).astype(np.intp)  # few, so that many rows share each
NUMBERS = 600_000  # of the points in one call: few enough for the cache, and enough for NumPy's huge pages
FEW = 64  # points, which are worth joining to others for one call
STEPS, COLD_STEPS = 24, 90  # of Newton's method in one pass
COLD_INTERVALS = (3, 11, 39)  # besides one for each piece, in the first try and the next
DAMPING = 3.0  # of a cold start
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
    scenarios: Scenarios, parents: Block, prices: Array, which: Indices, rows: Indices
) -> Iterator[Order]:
    """The parents `which` as starts for these rows, a few at a time."""
    n, parents = len(parents.knots) - 1, Block._make(map(np.ascontiguousarray, parents))
    for some in _slices(len(rows), parents.z[..., 0].size):
        _, knots, z, u = parents.take(which[some])
        ones = np.broadcast_to(1.0, (n, len(knots.T)))
        start = Start(rows[some], knots, z, u, prices[:, which[some]], ones, ones)
        if scenarios.meshes_stretch:
            yield Order(start, n, False)
        else:
            yield from _by_size(start, np.maximum(n, scenarios.piece_counts(start.rows)), SIZES)


def certify(scenarios: Scenarios, orders: Iterator[Order], tol: float, sizes: Indices = SIZES) -> Part:
    """The optimum near each start that converges, is a minimum, and meets the tolerance."""
    found = Part()
    for _ in range(PASSES):
        again: list[Order] = []
        for order in _joined(orders):
            again += _keep_or_refine(scenarios, order, _run(scenarios, order, tol), tol, sizes, found)
        orders = iter(again)
    return found


def from_plans(
    scenarios: Scenarios, rows: Indices, levels: Array, windows: Array, tol: float, sizes: Indices
) -> tuple[Part, Array]:
    """The same from simple plans, one for each of `rows`, and the means of the states under each plan.

    A start that fails gets finer meshes.
    """
    found, system, again = Part(), scenarios.system, list[Order]()
    todo, means = np.arange(len(rows)), np.zeros((system.nx, len(rows)))
    for extra in COLD_INTERVALS:
        if not len(todo):
            break
        counts, failed = sizes[np.searchsorted(sizes[:-1], scenarios.piece_counts(rows[todo]) + extra)], []
        for n in np.unique(counts[counts <= MAX_INTERVALS]).tolist():
            own = todo[counts == n]
            for some in (own[part] for part in _slices(len(own), 2 * system.nx * DEGREE * n)):
                order = Order(_blank(scenarios, rows[some]), n, True)
                result = _run(scenarios, order, tol, (levels[:, None, some], windows[:, None, some]))
                again += _keep_or_refine(scenarios, order, result, tol, sizes, found)
                means[:, some] = result["start_means"][:, 0]
                failed.append(some[~_is_minimum(result)])
        todo = np.concatenate([todo[:0], *failed])
    later = certify(scenarios, iter(again), tol, sizes)
    return Part(found.summaries + later.summaries, found.blocks + later.blocks), means


def _blank(scenarios: Scenarios, rows: Indices) -> Start:
    """One interval with nothing on it, from which an even mesh is made."""
    system, ones = scenarios.system, np.ones((1, len(rows)))
    z, u = (np.zeros((count, DEGREE, *ones.shape)) for count in (2 * system.nx, system.nu))
    prices = np.zeros((len(system.equations.constraints), len(rows)))
    return Start(rows, np.vstack([0 * ones, ones]), z, u, prices, ones, ones)


def _run(
    scenarios: Scenarios, order: Order, tol: float, plans: tuple[Array, Array] | None = None
) -> dict[str, Any]:
    time_left()
    (start, n, is_moved), given, count = order, len(order.start.knots) - 1, len(order.start.rows)
    pieces, is_stepwise = scenarios.pieces(start.rows), scenarios.steps is not None
    compiled = solver(scenarios.system, Kind(is_stepwise, scenarios.tabulated, host_lanes()))
    # A plan's own J feels an error in its constraints at first order.
    within = 0.3 * tol if scenarios.base.constraints else LEFT * path_tolerance(tol)
    sizes = {"intervals": n, "given": given, "most": max(n, given), "pieces": len(pieces.period)}
    return compiled(
        sizes,
        count,
        within=within,
        kink=KINK * path_tolerance(tol),
        steps=COLD_STEPS if plans else STEPS,
        damping=DAMPING if plans else 0,
        is_moved=is_moved,
        p=pieces.p[:, None],
        ends=pieces.ends[None],
        period=pieces.period[None],
        lines=pieces.lines,
        start_prices=start.prices[:, None],
        start_knots=start.knots[None],
        start_z=start.z.reshape(-1, given, count),
        start_u=start.u.reshape(-1, given, count),
        density=start.density[None],
        start_junctions=start.junctions[None],
        levels=plans[0] if plans else 0,
        window=plans[1] if plans else 0,
    )


def _is_minimum(result: dict[str, Any]) -> Mask:
    is_minimum: Mask = (result["is_minimum"][0, 0] > 0) & np.isfinite(result["error"][0, 0])
    return is_minimum


@np.errstate(all="ignore")
def _keep_or_refine(
    scenarios: Scenarios, order: Order, result: dict[str, Any], tol: float, sizes: Indices, found: Part
) -> list[Order]:
    """The points that pass the error test are added to `found`. Returns the others, with better meshes."""
    rows, n = order.start.rows, order.intervals
    cost, error, paths = result["cost"][0, 0], result["error"][0, 0], result["path_error"][0]
    z, u = (result[key].reshape(-1, DEGREE, n, len(rows)) for key in "zu")
    block = Block(rows.copy(), result["knots"][0], z, u)
    summary = Summary(rows, cost, error, result["outputs"][:, 0], result["signature"][:, 0])
    allowed, is_minimum = tol * np.maximum(1, np.abs(cost)), _is_minimum(result)
    passed = is_minimum & (error <= allowed) & (paths.max(axis=0) <= path_tolerance(tol))
    passed &= result["violation"][0, 0] <= VIOLATION * tol
    if passed.all():
        found.add(summary, block)
        return []
    unfinished = block.take(failed := np.flatnonzero(is_minimum & ~passed))
    kept, block = compacted(block, passed)
    found.add(summary.take(kept), block)
    if not len(failed):
        return []
    shares = result["interval_error"][0][:, failed] / allowed[failed], paths[:, failed] / path_tolerance(tol)
    pieces = pieces_for(2 * DEGREE - 1, DEGREE, *shares)
    pieces = without_kinks(pieces, result["kinked"][0][:, failed] > 0)
    pieces = _in_whole_numbers(pieces, unfinished.knots, junctions := result["junctions"][0][:, failed])
    start = Start(*unfinished, result["prices"][:, 0, failed], pieces, junctions)
    fixed = scenarios.piece_counts(start.rows) + (start.junctions < 1).sum(axis=0)
    # A mesh that failed is not made smaller, so that the passes cannot go round in a circle.
    return list(_by_size(start, np.maximum(np.maximum(pieces.sum(axis=0).round(), fixed), n + 1), sizes))


def _in_whole_numbers(pieces: Array, knots: Array, junctions: Array) -> Array:
    """Rounded up between each two junctions, or a short arc could lose a third of its intervals."""
    middles = (knots[:-1] + knots[1:]) / (2 * knots[-1])
    arc = (junctions[(junctions < 1).any(axis=1), None] < middles).sum(axis=0)
    arc += (len(pieces) + 1) * np.arange(pieces.shape[1])
    wanted = np.bincount(arc.ravel(), pieces.ravel())[arc]
    rounded: Array = pieces * np.ceil(wanted - SPILL) / wanted
    return rounded


def _by_size(start: Start, demand: Array, sizes: Indices) -> Iterator[Order]:
    counts = sizes[np.searchsorted(sizes[:-1], demand)]
    for n in np.unique(counts[demand <= MAX_INTERVALS]).tolist():
        own = np.flatnonzero((counts == n) & (demand <= MAX_INTERVALS))
        for some in _slices(len(own), len(start.z) * DEGREE * n):
            yield Order(start.take(own[some]), n, True)


def _joined(orders: Iterator[Order]) -> Iterator[Order]:
    """The same orders, with the small ones of each shape as one, since a call has its price."""
    small: dict[tuple[int, int, bool], list[Start]] = {}
    for order in orders:
        if len(order.start.rows) > FEW:
            yield order
        else:
            small.setdefault((len(order.start.knots), *order[1:]), []).append(order.start)
    for (_, n, is_moved), starts in small.items():
        yield Order(
            Start._make(np.concatenate(each, axis=-1) for each in zip(*starts, strict=True)), n, is_moved
        )


def _slices(count: int, numbers_each: int) -> list[slice]:
    size = 8 * (NUMBERS // numbers_each // 16 * 2 + 1)  # An odd number of lines spreads over the whole cache.
    return [slice(first, first + size) for first in range(0, count, size)]
