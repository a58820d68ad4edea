"""Many scenarios' collocation points in one set of arrays, and the results of a piece of work."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Indices, Mask


class Block(NamedTuple):
    """Points on meshes with one number of intervals. The last axis of each array runs over them."""

    rows: Indices  # the scenario of each point; one with several optima has several points
    knots: Array
    z: Array  # states, then costates, as (element, node, interval, point)
    u: Array
    mu: Array  # the densities of the path constraints' multipliers
    prices: Array  # by constraint; for a path constraint, the part that acts at the horizon alone

    def take(self, which: Indices) -> Block:
        return Block._make(np.take(array, which, axis=-1) for array in self)


def compacted(block: Block, wanted: Mask) -> tuple[Indices, Block]:
    """The wanted points and where each was. The last ones fill the gaps in place, which spares a copy."""
    order = np.arange(count := np.count_nonzero(wanted))
    if count == len(wanted):
        return order, block
    gaps = np.flatnonzero(~wanted[:count])
    order[gaps] = count + np.flatnonzero(wanted[count:])
    if 2 * count < len(wanted):  # A view would keep the whole block's memory.
        return order, block.take(order)
    for array in block:
        array[..., gaps] = array[..., order[gaps]]
    return order, Block._make(array[..., :count] for array in block)


class Summary(NamedTuple):
    """What is kept in memory about each optimum. The last axis of each array runs over them."""

    rows: Indices
    cost: Array  # sign * J
    error: Array
    outputs: Array
    signature: Array  # a few numbers that tell one optimum from another

    def take(self, which: Indices | Mask) -> Summary:
        return Summary._make(array[..., which] for array in self)


def join(summaries: Sequence[Summary]) -> Summary:
    return Summary(*(np.concatenate(arrays, axis=-1) for arrays in zip(*summaries, strict=True)))


def by_size(blocks: Iterable[Block]) -> list[Block]:
    """The same points, in one block for each size of mesh."""
    groups: dict[int, list[Block]] = {}
    for block in blocks:
        if len(block.rows):
            groups.setdefault(len(block.knots), []).append(block)
    return [
        group[0]
        if len(group) == 1
        else Block(*(np.concatenate(arrays, axis=-1) for arrays in zip(*group, strict=True)))
        for _, group in sorted(groups.items())
    ]


@dataclass
class Part:
    """What one task found. Summary k describes block k."""

    summaries: list[Summary] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    settled: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # the rows that need no more work
    notes: dict[int, str] = field(default_factory=dict)  # by row: why it failed, or its verdict
    solutions: dict[int, Any] = field(default_factory=dict)  # by row, as JSON data: those that are no point
    is_cut_short: bool = False  # by a time limit, so that it holds only its task's first rows, or none

    @property
    def rows(self) -> Indices:
        """Of each optimum."""
        return np.concatenate([self.settled[:0], *(summary.rows for summary in self.summaries)])

    def add(self, summary: Summary, block: Block) -> None:
        if len(block.rows):
            self.summaries.append(summary)
            self.blocks.append(block)

    def extend(self, other: Part) -> None:
        self.summaries += other.summaries
        self.blocks += other.blocks

    def renumbered(self, rows: Indices) -> Part:
        """With the optima of row k given to rows[k]."""
        summaries = [summary._replace(rows=rows[summary.rows]) for summary in self.summaries]
        blocks = [block._replace(rows=rows[block.rows]) for block in self.blocks]
        return Part(summaries, blocks, self.settled, self.notes, self.solutions)

    def kept(self, chosen: Mask) -> Part:
        """With these of its optima, in the order of its summaries."""
        part, first = Part(settled=self.settled, notes=self.notes, solutions=self.solutions), 0
        for summary, block in zip(self.summaries, self.blocks, strict=True):
            which = np.flatnonzero(chosen[first : (first := first + len(block.rows))])
            is_whole = len(which) == len(block.rows)
            part.add(*((summary, block) if is_whole else (summary.take(which), block.take(which))))
        return part

    def merged(self) -> Part:
        """With one block for each size of mesh."""
        blocks = by_size(self.blocks)
        pairs = list(zip(self.summaries, self.blocks, strict=True))
        summaries = [join([s for s, b in pairs if len(b.knots) == len(block.knots)]) for block in blocks]
        return Part(summaries, blocks, self.settled, self.notes, self.solutions)
