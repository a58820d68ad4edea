"""The order of work in a batch. It depends on the table alone, so a run resumes to the same result."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._proof import is_always_unique
from .._types import Array, Indices
from . import _tasks as tasks
from ._block import Part, join
from ._layout import chunks, coordinates, cover, nearest
from ._newton import kernels
from ._runner import Runner, Task
from ._scenarios import Scenarios

RADIUS = 0.75  # every row has an anchor within about a factor of 2 in each parameter
CHUNK = 5000
ROUNDS = 4


@dataclass
class Plan:
    scenarios: Scenarios
    rows: Indices  # the valid ones
    tol: float
    runner: Runner

    def __post_init__(self) -> None:
        self.places: Array = coordinates(self.scenarios.numbers.values())
        self.unique = is_always_unique(self.scenarios.base)
        self.anchors: list[str] = []  # the parts that IPOPT solved
        self.rows = np.random.default_rng(0).permutation(self.rows)

    def solve(self) -> None:
        """IPOPT on anchors, then the fast path, in rounds that make anchors of what it left."""
        todo, redone = self.rows, 0
        for count in range(ROUNDS if kernels(self.scenarios.system) else 0):
            if len(todo) <= 8:
                break
            if count == 0:
                self._first_anchors()
                todo = self._without(todo, self.anchors)
            else:
                before = self.runner.shelf.names()
                new = self._search(cover(self.places, todo, 0, 0, max(4, len(todo) * count // 16)))
                todo = self._without(todo, new)
                if not self.unique and redone < 2 and self._surprising(new, before):
                    todo, redone = self._without(self.rows, self.anchors), redone + 1
            todo = self._without(todo, self._extend(todo))
        self._search(todo)

    def _first_anchors(self) -> None:
        most = 64 + len(self.rows) // 25
        picked = cover(self.places, self.rows, 2 * RADIUS if self.unique else RADIUS, 5, most)
        self.scenarios = self.scenarios.sharpened(picked)
        found = self._gather(self._search(picked))
        if sum(len(block.rows) for block in found.blocks) > len(picked):  # several optima: look more closely
            self._search(cover(self.places, self.rows, RADIUS / 2, len(picked) + 4, most)[len(picked) :])

    def _without(self, rows: Indices, names: list[str]) -> Indices:
        left = np.ones(len(self.places), bool)
        for name in names:
            left[self.runner.shelf.outline(name).settled] = False
        return rows[left[rows]]

    def _search(self, rows: Indices) -> list[str]:
        def arguments(some: Indices) -> tuple[Any, ...]:
            return tasks.search, self.scenarios.select(some), some, self.tol

        size = int(np.clip(len(rows) // 8, 2, 16))
        groups = [rows[k : k + size] for k in range(0, len(rows), size)]
        names = self.runner.run(
            [Task("search", some, partial(arguments, some)) for some in groups], brief=len(rows) <= 16
        )
        self.anchors += names
        return names

    def _extend(self, rows: Indices) -> list[str]:
        """First a skeleton of the whole table, in which branches can cross it; then chunks."""
        seeds = self._gather(self.anchors)
        if not (len(rows) and seeds.blocks):
            return []
        count = max(400, len(rows) // 150, 2 * len(seeds.settled))
        skeleton, rest = np.split(rows, [count if len(rows) > 2 * count else len(rows)])
        names = self.runner.run([self._extension(skeleton, seeds, recheck=True)], brief=True)
        if not len(rest):
            return names
        seeds = self._gather(self.anchors + names)
        groups = chunks(self.places, rest, 2 * -(-len(rest) // (2 * CHUNK)))
        return names + self.runner.run([self._extension(some, seeds, recheck=False) for some in groups])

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
                self.tol,
                self.unique,
                recheck,
            )

        return Task(f"extend{len(self.anchors)}", rows, arguments)

    def _gather(self, names: list[str]) -> Part:
        """The optima of the settled rows in these parts."""
        parts = [self.runner.shelf.load(name) for name in names]
        settled = [row for part in parts for row in part.settled if row not in part.notes]
        gathered = Part(settled=settled)
        for part in parts:
            for summary, block in zip(part.summaries, part.blocks, strict=True):
                kept = np.flatnonzero(np.isin(block.rows, settled))
                gathered.add(summary.take(kept), block.take(kept))
        return gathered.merged()

    def _surprising(self, new: list[str], old: list[str]) -> bool:
        """Whether a late anchor has an optimum unlike any near it: a branch that earlier rows never tried."""
        groups = [
            [s for name in names for s in self.runner.shelf.outline(name).summaries] for names in (new, old)
        ]
        if not all(groups):
            return False
        late, early = map(join, groups)
        near = nearest(self.places, early.rows, late.rows, 32)
        size = np.abs(early.signature).max(axis=1)[:, None, None] + 1e-300
        gaps = np.abs(early.signature[:, near] - late.signature[:, :, None]) / size
        return bool(gaps.max(axis=0).min(axis=1).max() > 0.3)
