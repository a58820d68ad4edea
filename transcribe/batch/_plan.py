"""The order of work in a batch. It depends on the table alone, so a run resumes to the same result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import tolerance
from .._types import Array, Indices
from ..problem import is_always_unique
from . import _tasks as tasks
from ._block import Part, join
from ._layout import chunks, coordinates, cover, nearest
from ._newton import kernels
from ._runner import Runner, Task
from ._scenarios import Scenarios

RADIUS = 0.75  # every row has an anchor within about a factor of 2 in each parameter
CHUNK = 5000
ROUNDS = 4
FEW = 8  # rows, which IPOPT solves as quickly as the fast path would


@dataclass
class Plan:
    scenarios: Scenarios
    rows: Indices  # the valid ones
    tol: float | None  # as the user gave it
    runner: Runner

    def __post_init__(self) -> None:
        self.places: Array = coordinates(self.scenarios.numbers.values())
        self.unique = is_always_unique(self.scenarios.base)
        self.anchors: list[str] = []  # the parts that IPOPT solved
        self.rows = np.random.default_rng(0).permutation(self.rows)

    def solve(self) -> None:
        """IPOPT on anchors, then the fast path, in rounds that make anchors of what it left."""
        todo, redone = self.rows, 0
        if self.scenarios.is_plain and kernels(self.scenarios.system) and len(todo) > FEW:
            radius, most = (2 * RADIUS if self.unique else RADIUS), 64 + len(todo) // 25
            picked = cover(self.places, todo, todo[:0], radius, 5, most)
            self.scenarios = self.scenarios.sharpened(picked)
            self._search(picked)
            self._look_closer()
            todo = self._without(todo, self.anchors)
            for count in range(1, ROUNDS + 1):
                todo = self._without(todo, self._extend(todo))
                before, known = self.runner.shelf.names(), len(self.anchors)
                self._look_closer()
                closer = len(self.anchors) > known
                if len(todo := self._without(todo, self.anchors)):
                    share = len(todo) if len(todo) <= FEW else max(4, len(todo) * count // 16)
                    self._search(cover(self.places, todo, todo[:0], 0, 0, share))
                todo = self._without(todo, self.anchors)
                if (
                    not self.unique
                    and redone < min(2, ROUNDS - count)
                    and (closer or self._surprising(known, before))
                ):
                    todo, redone = self._without(self.rows, self.anchors), redone + 1
        self._search(todo)

    def _look_closer(self) -> None:
        """Once any row has shown several optima, no limit on anchors holds, and near it they are denser."""
        outlines = map(self.runner.shelf.outline, self.runner.shelf.names())
        summaries = [summary for outline in outlines for summary in outline.summaries]
        if self.unique or not summaries:
            return
        found = join(summaries)
        low, high = np.full(len(self.places), np.inf), np.full(len(self.places), -np.inf)
        np.minimum.at(low, found.rows, found.cost + found.error)
        np.maximum.at(high, found.rows, found.cost - found.error)
        if not (several := high > low).any():
            return
        solved = np.flatnonzero(np.isfinite(low))
        near = several[solved[nearest(self.places, solved, self.rows, 2 * self.places.shape[1] + 2)]].any(
            axis=1
        )
        for rows, radius in ((self.rows[near], RADIUS / 2), (self.rows, RADIUS)):
            given = np.setdiff1d(self.rows, self._without(self.rows, self.anchors))
            self._search(cover(self.places, rows, given, radius, 0, len(rows)))

    def _without(self, rows: Indices, names: list[str]) -> Indices:
        left = np.ones(len(self.places), bool)
        for name in names:
            left[self.runner.shelf.outline(name).settled] = False
        return rows[left[rows]]

    def _search(self, rows: Indices) -> list[str]:
        def arguments(some: Indices) -> tuple[Any, ...]:
            return tasks.search, self.scenarios.select(some), some, self.tol

        size = int(np.clip(len(rows) // 8, 2, 16))
        groups = _tapered(
            [rows[k : k + size] for k in range(0, len(rows), size)], lambda some: np.array_split(some, 2)
        )
        names = self.runner.run(
            [Task("search", some, partial(arguments, some)) for some in groups], brief=len(rows) <= 16
        )
        self.anchors += names
        return names

    def _extend(self, rows: Indices) -> list[str]:
        """First a skeleton of the whole table, in which branches can cross it; then chunks."""
        if not len(rows) or not (seeds := self._gather(self.anchors)).blocks:
            return []
        count = max(400, len(rows) // 250, 2 * len(seeds.settled))
        skeleton, rest = np.split(rows, [count if len(rows) > 2 * count else len(rows)])
        names = self.runner.run([self._extension(skeleton, seeds, recheck=True)], brief=True)
        if not len(rest):
            return names
        seeds = self._gather(self.anchors + names)
        groups = chunks(self.places, rest, 2 * -(-len(rest) // (2 * CHUNK)))
        groups = _tapered(groups, lambda some: chunks(self.places, some, 2))
        return names + self.runner.run(
            [self._extension(some, seeds, recheck=False) for some in groups], brief=len(rest) < 2000
        )

    def _extension(self, rows: Indices, seeds: Part, *, recheck: bool) -> Task:
        def arguments() -> tuple[Any, ...]:
            local = np.empty(len(self.places), np.intp)
            local[seeds.settled] = np.arange(len(seeds.settled))
            both, known = np.append(seeds.settled, rows), seeds.renumbered(local)
            return (
                tasks.extend,
                self.scenarios.select(both),
                both,
                self.places[both],
                known,
                tolerance(self.tol),
                self.unique,
                recheck,
            )

        return Task(f"extend{len(self.anchors)}", rows, arguments)

    def _gather(self, names: list[str]) -> Part:
        """The optima of the settled rows in these parts."""
        parts = [self.runner.shelf.load(name) for name in names]
        settled = [
            row
            for part in parts
            for row in part.settled
            if row not in part.notes and row not in part.solutions
        ]
        gathered = Part(settled=settled)
        for part in parts:
            for summary, block in zip(part.summaries, part.blocks, strict=True):
                kept = np.flatnonzero(np.isin(block.rows, settled))
                gathered.add(summary.take(kept), block.take(kept))
        return gathered.merged()

    def _surprising(self, known: int, old: list[str]) -> bool:
        """Whether a late anchor has an optimum unlike any near it: a branch that earlier rows never tried."""
        groups = [
            [s for name in names for s in self.runner.shelf.outline(name).summaries]
            for names in (self.anchors[known:], old)
        ]
        if not all(groups):
            return False
        late, early = map(join, groups)
        near = nearest(self.places, early.rows, late.rows, 32)
        size = np.abs(early.signature).max(axis=1)[:, None, None] + 1e-300
        gaps = np.abs(early.signature[:, near] - late.signature[:, :, None]) / size
        return bool(gaps.max(axis=0).min(axis=1).max() > 0.3)


def _tapered(groups: list[Indices], halves: Callable[[Indices], list[Indices]]) -> list[Indices]:
    """Small tasks at the end leave no worker waiting for another."""
    for _ in range(2 if len(groups) > 4 and len(groups[0]) > 4 else 0):
        groups = groups[:-3] + [half for some in groups[-3:] for half in halves(some) if len(half)]
    return groups
