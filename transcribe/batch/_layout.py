"""Where scenarios lie relative to each other: anchors that cover them, and chunks of near ones."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._types import Array, Indices


def coordinates(columns: Iterable[Array]) -> Array:
    """(row, parameter), on a scale where a distance of 0.7 is a factor of 2, except near zero."""
    scaled = []
    for values in columns:
        if values.min() < values.max():
            sizes = np.abs(values[values != 0])
            scaled.append(np.arcsinh(values / np.quantile(sizes, 0.02) * 2))
    return np.array(scaled or [0 * values]).T.copy()


def cover(places: Array, rows: Indices, given: Indices, radius: float, fewest: int, most: int) -> Indices:
    """Rows picked in turn as the furthest from `given` and each other, until all are within `radius`."""
    points = places[rows].T.astype(np.float32, order="C")
    furthest = ((points - places[rows].mean(axis=0)[:, None]) ** 2).sum(axis=0) + np.float32(1e6)
    widest = np.full(len(rows), np.inf, np.float32)

    def include(row: int) -> None:
        offsets = np.abs(points - places[row, :, None].astype(np.float32))
        np.minimum(furthest, (offsets**2).sum(axis=0), out=furthest)
        np.minimum(widest, offsets.max(axis=0), out=widest)

    for row in given.tolist():
        include(row)
    picked: list[int] = []
    while len(picked) < most and furthest.max() > 0 and (len(picked) < fewest or widest.max() > radius):
        picked.append(int(rows[furthest.argmax()]))
        include(picked[-1])
    return np.array(picked, np.intp)


def nearest(places: Array, among: Indices, rows: Indices, count: int = 1) -> Indices:
    """For each row, the positions in `among` of the `count` nearest to it, as (row, rank)."""
    from pykdtree.kdtree import KDTree  # SciPy's takes longer to import than 3,000 scenarios to solve

    found = KDTree(places[among]).query(places[rows], k=min(count, len(among)))[1]
    return np.asarray(found, np.intp).reshape(len(rows), -1)


def chunks(places: Array, rows: Indices, count: int) -> list[Indices]:
    """`count` compact groups of rows, of equal size, each in the order given."""
    if count == 1 or len(rows) < 2:
        return [rows] if len(rows) else []
    along = places[rows, np.argmax(places[rows[:2000]].std(axis=0))]
    size = len(rows) * (count // 2) // count
    middle = np.partition(along, size)[size]
    lower = along < middle
    lower[np.flatnonzero(along == middle)[: size - lower.sum()]] = True
    return chunks(places, rows[lower], count // 2) + chunks(places, rows[~lower], count - count // 2)
