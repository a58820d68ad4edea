"""From the basins of each row to its best optimum, to the tolerance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._types import Array, Indices, Mask
from ._arcs import with_arcs
from ._block import Part, join
from ._certify import certify, handed_to
from ._numbers import settle_numbers
from ._search import SAME_PATH, Basins, apart

MARGIN = 0.03  # of J: by how much a rough optimum's cost may be off
FIRST_WAVE = 150  # rows; a smaller wave takes nearly as long
GROWTH = 8  # from one wave to the next


def polish(basins: Basins, places: Array, tol: float) -> Part:
    """The best optimum of each row, unless a basin that could hold a better one has failed.

    `places` holds each row's coordinates, as (row, parameter).
    """
    rows, rough, count = basins.rows, basins.optima, len(places)
    found, reached = _polished(
        basins, np.flatnonzero(basins.is_first), places, np.full(len(rows), np.nan), tol
    )
    # Where the first cost was far off, so may the others be.
    first = np.flatnonzero(basins.is_first)[np.cumsum(basins.is_first) - 1]
    hope = (
        rough.cost - basins.allowance - np.fmax(MARGIN * rough.size, 2 * np.abs(reached - rough.cost)[first])
    )
    if len(rivals := np.flatnonzero(~basins.is_first & ~(hope >= reached[first]))):
        more, costs = _polished(basins, rivals, places, reached[first], tol)
        found.extend(more)
        reached = np.fmin(reached, costs)
    if not found.summaries:
        return found

    optima = join(found.summaries)
    chosen = cheapest(rows[optima.rows], optima.cost, count)
    bar = (optima.cost - optima.error - tol * np.maximum(1, np.abs(optima.cost)))[chosen]
    # Newton's method can leave a basin for a worse one.
    is_reached = reached <= rough.cost + MARGIN * rough.size
    least = np.where(is_reached, reached, rough.cost - basins.allowance - MARGIN / 2 * rough.size)
    is_settled = chosen >= 0
    is_settled[rows[least < bar[rows]]] = False
    is_kept = np.zeros(len(optima.rows), bool)
    is_kept[chosen[is_settled]] = True
    return replace(found.kept(is_kept).renumbered(rows), settled=np.flatnonzero(is_settled))


def cheapest(rows: Indices, cost: Array, count: int) -> Indices:
    """For each of `count` rows, the position of its first optimum with the least cost, or -1."""
    least, position = np.full(count, np.inf), np.full(count, -1)
    np.minimum.at(least, rows, cost.view(float))  # A worker's unpickled dtype would make it far slower.
    best = np.flatnonzero(cost == least[rows])[::-1]
    position[rows[best]] = best
    return position


def _polished(basins: Basins, which: Indices, places: Array, bars: Array, tol: float) -> tuple[Part, Array]:
    """The optima of these basins, numbered as the basins are, and the cost that each basin reached, or NaN.

    `bars` holds the cost that each must beat to matter.
    """
    reached = np.full(len(basins.rows), np.nan)
    if not len(which):
        return Part(), reached
    if basins.cases.held or basins.cases.scenarios.base.form.free:
        found, reached[which] = _with_numbers(basins, which, bars[which], tol)
        return found.renumbered(which), reached
    is_alone = np.bincount(basins.rows)[basins.rows[which]] == 1
    found = _in_waves(basins, which[is_alone], places, tol)
    found.extend(_from_own_plans(basins, which[~is_alone], tol))
    for summary in found.summaries:
        reached[summary.rows] = summary.cost
    return found, reached


def _from_own_plans(basins: Basins, which: Indices, tol: float) -> Part:
    return certify(basins.cases, basins.descents.orders(basins.optima.take(which), basins.cases, which), tol)


def _in_waves(basins: Basins, which: Indices, places: Array, tol: float) -> Part:
    """A neighbour's optimum is a far better start than a rough plan, so each wave starts from those before.

    What comes of that counts only if it lies in the basin that the row's own search found.
    """
    from pykdtree.kdtree import KDTree  # SciPy's takes longer to import than 30,000 rows to solve

    rough, points = basins.optima, places[basins.rows]
    done = len(which) if len(which) < 2 * FIRST_WAVE else FIRST_WAVE
    found, left = _from_own_plans(basins, which[:done], tol), [which[:0]]
    while done < len(which) and found.summaries:
        rows = which[done : len(which) if 2 * GROWTH * done > len(which) else GROWTH * done]
        parents = KDTree(points[found.rows]).query(points[rows], eps=1)[1].astype(np.intp)
        more = certify(basins.cases, handed_to(basins.cases, found, parents, rows), tol)
        is_own: list[Mask] = [np.zeros(0, bool)]
        for each in more.summaries:
            is_near = (
                apart(
                    each.signature,
                    np.take(rough.signature, each.rows, 1),
                    basins.descents,
                    rough.rows[each.rows],
                )
                <= 2 * SAME_PATH
            )
            is_own.append(is_near & (each.cost <= rough.cost[each.rows] + MARGIN * rough.size[each.rows]))
        found.extend(more := more.kept(np.concatenate(is_own)))
        left.append(np.setdiff1d(rows, more.rows, assume_unique=True))
        done += len(rows)
    found.extend(_from_own_plans(basins, np.concatenate([*left, which[done:]]), tol))
    return found


def _with_numbers(basins: Basins, which: Indices, bars: Array, tol: float) -> tuple[Part, Array]:
    """For the cases `which`, numbered afresh."""
    descents, rough = basins.descents, basins.optima.take(which)
    cases = replace(basins.cases.take(which), centres=rough.prices.copy())
    if cases.held:
        cases, rough = with_arcs(cases, descents, rough)
    return settle_numbers(cases, descents.orders(rough, cases, np.arange(len(which))), bars, tol)
