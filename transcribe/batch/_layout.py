"""Where scenarios lie relative to each other: anchors that cover them, and chunks of near ones."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._types import Array, Indices

RADIUS = 0.75  # every row has an anchor within about a factor of 2 in each parameter
SAMPLE = 4096  # rows, which tell enough of a table's shape


def coordinates(columns: Iterable[Array]) -> Array:
    """(row, parameter), on a scale where a distance of 0.7 is a factor of 2, except near zero."""
    scaled = []
    for values in columns:
        if values.min() < values.max():
            sizes = np.abs(values[values != 0])
            scaled.append(np.arcsinh(values / np.partition(sizes, len(sizes) // 50)[len(sizes) // 50] * 2))
    return np.array(scaled or [0 * values]).T.copy()


def extremes(places: Array, rows: Indices, count: int) -> Indices:
    """Rows picked in turn as the furthest from each other, the first from the middle."""
    if len(rows) > max(SAMPLE, count):  # The rows are in random order, but the outermost must be among them.
        own = places[rows].T.copy()
        rows = np.union1d(rows[: max(SAMPLE, count)], rows[np.append(own.argmin(axis=1), own.argmax(axis=1))])
    points = places[rows].T.copy()
    furthest = ((points - points.mean(axis=1, keepdims=True)) ** 2).sum(axis=0) + 1e6
    picked: list[int] = []
    while len(picked) < count and furthest.max() > 0:
        picked.append(k := int(furthest.argmax()))
        np.minimum(furthest, ((points - points[:, k, None]) ** 2).sum(axis=0), out=furthest)
    return rows[picked]


def cover(places: Array, rows: Indices, given: Indices, width: float) -> Indices:
    """The first of the rows in each cube of this width, unless one of `given` lies there."""
    both = np.append(given, rows)
    cubes = np.floor((places - places.min(axis=0)) / width)
    # Random weights give each cube a number of its own.
    names = (cubes * np.random.default_rng(0).random(cubes.shape[1])).sum(axis=1)
    first = np.sort(np.unique(names[both], return_index=True)[1])
    return both[first[first >= len(given)]]


def nearest(places: Array, among: Indices, rows: Indices, count: int = 1) -> Indices:
    """For each row, the positions in `among` of the `count` nearest to it, as (row, rank)."""
    from pykdtree.kdtree import KDTree  # SciPy's takes longer to import than 30,000 scenarios to solve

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
