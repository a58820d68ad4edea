"""Spread known optima over many scenarios, from coarse to fine, carrying every branch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices, Mask
from ..compiled import Order, Part, Scenarios, certify, handed_to, join
from ._layout import nearest

FIRST_WAVE = 300  # rows; a smaller wave takes nearly as long
GROWTH = 5  # from one wave to the next
UNLIKE = 4  # times the usual gap to the most unlike of a row's neighbours
ODD = 12  # times the usual gap to the nearest one
CROSSINGS = 60  # rounds in which a branch may spread to rows that lack it


@dataclass
class Front:
    """The optima known so far. `places` holds each row's coordinates, as (row, parameter)."""

    scenarios: Scenarios
    places: Array
    tol: float
    known: Part

    def __post_init__(self) -> None:
        self.doubt = np.zeros(len(self.places), bool)  # an optimum that could be the best was lost here
        self._index()

    @property
    def settled(self) -> Mask:
        return (self.counts > 0) & ~self.doubt

    @property
    def _has_branches(self) -> bool:
        return self.optima.shape[1] > 1

    def _index(self) -> None:
        self.all = join(self.known.summaries)
        self.counts = np.bincount(self.all.rows, minlength=len(self.places))
        if self.counts.max() == 1:  # as is usual, and far quicker
            self.optima = np.zeros((len(self.places), 1), np.intp)
            self.optima[self.all.rows, 0] = np.arange(len(self.all.rows))
            return
        order = np.lexsort((self.all.cost, self.all.rows))
        ranks = np.minimum(np.arange(self.counts.max()), self.counts[:, None] - 1)
        # Each row's optima as indices into `all`, best first, padded with the last.
        self.optima = order[np.cumsum(self.counts)[:, None] - self.counts[:, None] + ranks]

    def spread(self, rows: Indices, *, unique: bool, recheck: Indices) -> None:
        """Solve the rows in growing waves. `recheck` holds solved rows that may yet gain a branch."""
        done, size = 0, max(GROWTH * int(self.settled.sum()), FIRST_WAVE)
        while done < len(rows):
            end = len(rows) if 2 * size > len(rows) else size
            odd = self._advance(rows[done:end])
            if not unique and not self._has_branches and not len(recheck):
                self._cross(odd)
            if not unique and (self._has_branches or len(recheck)):
                self._cross(np.append(recheck, rows[:end]))
            done, size = end, size * GROWTH
        for _ in range(3):  # Rows that failed from afar now have nearer neighbours.
            left = rows[~self.settled[rows]]
            if not len(left):
                break
            self._advance(left)
            if not unique:
                self._cross(left)
            if self.settled[left].mean() < 0.2:
                break

    def _advance(self, rows: Indices) -> Indices:
        """Start each row from every optimum of the nearest settled row. Returns those that end unlike it."""
        if not len(sources := np.flatnonzero(self.settled)):
            return sources
        source = sources[nearest(self.places, sources, rows)[:, 0]]
        parents, counts = self.optima[source], self.counts[source]
        self.doubt[rows] = False
        for rank in range(counts.max()):
            own, parent = rows[counts > rank], parents[counts > rank, rank]
            lost = ~self._hand_over(parent, own)
            self.doubt[own[lost]] |= self._could_win(parent[lost], own[lost]) if rank else True
        size = np.abs(self.all.signature).max(axis=1, keepdims=True) + 1e-300
        gaps = _apart(self.all.signature / size, self.optima[rows, 0], parents[:, 0]) * (
            self.counts[rows] > 0
        )
        return rows[gaps > _unlike(gaps, ODD)]

    def _cross(self, rows: Indices) -> None:
        """Where a neighbour has an optimum unlike any of a row's own, try it in that row too."""
        solved, rows = np.flatnonzero(self.counts), rows[self.counts[rows] > 0]
        if not len(rows) or len(solved) < 2:
            return
        # A few neighbours show a jump. Carrying a branch past every chance gap between rows takes more.
        thorough = len(solved) <= 2000 or self.counts.max() > 1
        neighbours = solved[
            nearest(self.places, solved, rows, 2 * self.places.shape[1] + (22 if thorough else 3))
        ]
        size, fresh, unlike = np.abs(self.all.signature).max(axis=1, keepdims=True) + 1e-300, 0, None
        for _ in range(CROSSINGS):
            signature = (self.all.signature / size).astype(np.float32)
            theirs = self.optima[neighbours].reshape(len(rows), -1)
            gaps = np.min([_apart(signature, theirs, own[:, None]) for own in self.optima[rows].T], axis=0)
            unlike = unlike or _unlike(gaps.max(axis=1), UNLIKE)
            gaps[theirs < fresh] = 0
            if not len(which := np.flatnonzero(gaps.max(axis=1) > unlike)):
                break
            choice = (gaps[which] > 0.7 * gaps[which].max(axis=1, keepdims=True)).argmax(
                axis=1
            )  # the nearest such
            own, parent, fresh = rows[which], theirs[which, choice], len(self.all.rows)
            lost = ~self._hand_over(parent, own) & (self.counts[self.all.rows[parent]] > 1)
            self.doubt[own[lost]] |= self._could_win(parent[lost], own[lost])

    def _could_win(self, parents: Indices, rows: Indices) -> Mask:
        """A branch may end in a fold, which is no loss if it is far behind for so short a distance."""
        lead = self.all.cost[parents] - self.all.cost[self.optima[rows, 0]]
        distance = np.abs(self.places[rows] - self.places[self.all.rows[parents]]).sum(axis=1)
        could: Mask = (self.counts[rows] == 0) | (lead <= 2 * np.abs(self.all.cost).max() * distance)
        return could

    def _hand_over(self, parents: Indices, rows: Indices) -> Mask:
        """Start each row from its parent, an index into `all`. True where an optimum was reached."""
        found = certify(self.scenarios, self._orders(parents, rows), self.tol)
        reached = np.zeros(len(self.places), bool)
        for summary, block in zip(found.summaries, found.blocks, strict=True):
            reached[block.rows], had = True, self.optima[block.rows].T
            same = np.abs(self.all.cost[had] - summary.cost) <= self.all.error[had] + summary.error
            if (new := (self.counts[block.rows] == 0) | ~same.any(axis=0)).all():
                self.known.add(summary, block)
            else:
                self.known.add(summary.take(new), block.take(np.flatnonzero(new)))
        self._index()
        return reached[rows]

    def _orders(self, parents: Indices, rows: Indices) -> Iterator[Order]:
        order = np.argsort(parents, kind="stable")
        firsts = np.cumsum([0, *(len(block.rows) for block in self.known.blocks)])
        ends = np.searchsorted(parents[order], firsts)
        for k in np.flatnonzero(np.diff(ends)).tolist():
            own, prices = (
                order[ends[k] : ends[k + 1]],
                self.known.summaries[k].prices(self.scenarios.system.equations),
            )
            yield from handed_to(
                self.scenarios, self.known.blocks[k], prices, parents[own] - firsts[k], rows[own]
            )


def _unlike(gaps: Array, times: float) -> float:
    """Along one branch, optima differ by about as much as neighbours usually do."""
    return float(np.clip(times * np.median(gaps), 0.005, 0.3))


def _apart(signature: Array, a: Indices, b: Indices) -> Array:
    gaps: Array = np.max([np.abs(element[a] - element[b]) for element in signature], axis=0)
    return gaps
