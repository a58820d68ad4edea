"""Where scenarios lie relative to each other: the outermost ones, and chunks of near ones."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from .._types import Array, Indices

SAMPLE = 4096  # rows, which tell enough of a table's shape


def coordinates(columns: Collection[Array]) -> Array:
    """(row, parameter), on a scale where a distance of 0.7 is a factor of 2, except near zero."""
    varying = [values for values in columns if values.min() < values.max()]
    # Most passes over a large table read one parameter at a time.
    places = np.zeros((len(next(iter(columns))), max(len(varying), 1)), order="F")
    for k, values in enumerate(varying):
        sizes = np.abs(values[values != 0] if len(values) <= SAMPLE else _sample(values))
        places[:, k] = np.arcsinh(values * (2 / np.partition(sizes, len(sizes) // 50)[len(sizes) // 50]))
    return places


def _sample(values: Array) -> Array:
    """Of those that are not zero."""
    some = values[np.random.default_rng(0).integers(len(values), size=SAMPLE)]
    return np.compress(some != 0, some) if some.any() else np.compress(values != 0, values)


def extremes(places: Array, rows: Indices, count: int) -> Indices:
    """Rows picked in turn as the furthest from each other, the first from the middle."""
    if len(rows) > max(SAMPLE, count):  # The rows are in random order, but the outermost must be among them.
        is_among = np.zeros(len(places), bool)
        is_among[rows] = True
        ordered = np.flatnonzero(is_among)  # Memory is read far faster in order.
        ends = [[own.argmin(), own.argmax()] for own in (column[ordered] for column in places.T)]
        rows = np.union1d(rows[: max(SAMPLE, count)], ordered[ends])
    points = places[rows].T.copy()
    furthest = ((points - points.mean(axis=1, keepdims=True)) ** 2).sum(axis=0) + 1e6
    picked: list[int] = []
    while len(picked) < count and furthest.max() > 0:
        picked.append(k := int(furthest.argmax()))
        np.minimum(furthest, ((points - points[:, k, None]) ** 2).sum(axis=0), out=furthest)
    return rows[picked]


def chunks(places: Array, rows: Indices, count: int) -> list[Indices]:
    """`count` compact groups of rows, of equal size, each in the order given."""
    # Each column is read at random, so a large table's must fit in the cache.
    return _halved(places.T.astype(np.float32, "C") if count > 2 else places.T, rows, count)


def _halved(columns: Any, rows: Indices, count: int) -> list[Indices]:
    if count == 1 or len(rows) < 2:
        return [rows] if len(rows) else []
    along = columns[np.argmax(columns[:, rows[:2000]].std(axis=1))][rows]
    size = len(rows) * (count // 2) // count
    middle = np.partition(along, size)[size]
    lower = along < middle
    lower[np.flatnonzero(along == middle)[: size - np.count_nonzero(lower)]] = True
    first, second = np.compress(lower, rows), np.compress(~lower, rows)
    return _halved(columns, first, count // 2) + _halved(columns, second, count - count // 2)
