"""The order of work in a batch. It depends on the table alone, so a run resumes to the same result."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import tolerance
from .._types import Array, Indices, Mask
from ..compiled import Part, Scenarios, Summary, break_even, join
from ..numerics import NoNativeCode, host_lanes
from ..problem import is_always_unique
from . import _tasks as tasks
from ._layout import RADIUS, chunks, coordinates, cover, extremes, nearest
from ._runner import Runner, Task

BY_IPOPT = 4  # of the first anchors, the outermost; only the very first if every start everywhere agrees
OUTERMOST = 32  # rows, which are anchors in any case
CHUNK = 20_000
SCREENED = 1000  # rows in one task
SPARSE = 10_000  # the most rows near competing optima that are all screened; more lie close enough together
ROUNDS = 4
FEW = 8  # rows, which IPOPT solves as quickly as another round would


@dataclass
class Plan:
    scenarios: Scenarios
    rows: Indices  # the valid ones
    tol: float | None  # as the user gave it
    runner: Runner

    def __post_init__(self) -> None:
        self.places: Array = coordinates(self.scenarios.numbers.values())
        self.unique = self.scenarios.steps is None and is_always_unique(self.scenarios.base)
        self.anchors: list[str] = []  # the parts whose rows were solved from scratch
        self.screened, self.trusts_screening = np.zeros(len(self.places), bool), True
        self.has_first_anchors = False
        self.rows = np.random.default_rng(0).permutation(self._without(self.rows, self.runner.inherit()))

    def solve(self) -> None:
        left = self.rows
        if self.scenarios.is_smooth and len(left) > BY_IPOPT + break_even(self.scenarios):
            try:
                host_lanes()
                left = self._fast_path()
            except NoNativeCode as reason:  # here, or on a worker
                message = f"Generated code cannot run ({reason}), so this batch is solved row by row."
                warnings.warn(message, RuntimeWarning, stacklevel=3)
                left = self._without(self.rows, self._searched)
        self._search(left)

    def provisional(self) -> Indices:
        """If the work stops here: the rows whose optimum the rest of it might well have bettered.

        Until IPOPT has borne out the compiled starts, or where optima compete, only its own rows are sure.
        """
        own = self.runner.own()
        is_trusted = self.has_first_anchors and self.trusts_screening and not self._with_several(own).any()
        if self.unique or is_trusted:
            return self.rows[:0]
        return self._without(self._settled_in(own), [name for name in own if name.startswith("search")])

    def _fast_path(self) -> Indices:
        """Anchors, then their spreading, in rounds that make anchors of what it left. Returns the rest."""
        self._first_anchors()
        self.has_first_anchors = True
        self._look_closer()
        todo, redone = self._without(self.rows, self.anchors), 0
        for count in range(1, ROUNDS + 1):
            if not len(todo):
                break
            todo = self._without(todo, self._extend(todo))
            before, known = self.runner.own(), len(self.anchors)
            self._look_closer()
            closer = len(self.anchors) > known
            self._screen(self._without(todo, self.anchors))
            if len(todo := self._without(todo, self.anchors)):
                share = len(todo) if len(todo) <= FEW else max(4, len(todo) * count // 16)
                self._search(extremes(self.places, todo, share))
            may_redo = not self.unique and redone < min(2, ROUNDS - count)
            if may_redo and (closer or self._surprising(known, before)):
                todo, redone = self.rows, redone + 1
            todo = self._without(todo, self.anchors)
        return todo

    def _first_anchors(self) -> None:
        """IPOPT solves the outermost rows. Compiled starts are trusted only if they do as well there."""
        outer = extremes(self.places, self.rows, OUTERMOST)
        inner = cover(self.places, self.rows, outer, 2 * RADIUS if self.unique else RADIUS)
        picked = np.append(outer, inner[: len(self.rows) // 25 + OUTERMOST])
        self.scenarios = self.scenarios.sharpened(picked)
        searched, screened = self._search(picked[:1]), self._screen(picked)
        if len(self._without(picked, screened)) or self._with_several(searched + screened).any():
            searched = searched + self._search(picked[1:BY_IPOPT])
        # Starts come from afar wherever controls start or stop an outbreak, mostly to the only optimum.
        if not self.unique and len(left := self._without(picked, screened)):
            apart = cover(self.places, left, self._settled_in(searched), 2 * RADIUS)
            searched = searched + self._search(apart)
            if not self._with_several(searched + screened).any():
                self.screened[left] = False
                screened = screened + self._screen(left, is_wary=False)
        if self._contradict(searched, screened):
            self.trusts_screening, self.anchors = False, searched
        self._search(self._without(picked, self.anchors))

    def _contradict(self, searched: list[str], screened: list[str]) -> bool:
        """Whether compiled starts settled a row in which IPOPT did better, or which it refused."""
        best = np.full(len(self.places), np.inf)
        for part in map(self.runner.shelf.outline, searched):
            best[[row for row, note in part.notes.items() if note.startswith("failed")]] = -np.inf
        if theirs := self._optima(searched):
            np.minimum.at(best, theirs.rows, theirs.cost + theirs.error)
        if (ours := self._optima(screened)) is None:
            return False
        worse = ours.rows[ours.cost - ours.error > best[ours.rows]]
        return len(self._without(worse, screened)) < len(worse)

    def _optima(self, names: list[str]) -> Summary | None:
        summaries = [summary for name in names for summary in self.runner.shelf.outline(name).summaries]
        return join(summaries) if summaries else None

    def _with_several(self, names: list[str]) -> Mask:
        """The rows for which these parts hold optima that differ in J."""
        low, high = np.full(len(self.places), np.inf), np.full(len(self.places), -np.inf)
        for found in (summary for name in names for summary in self.runner.shelf.outline(name).summaries):
            # A worker's arrays have an unpickled dtype, with which `at` is forty times as slow.
            np.minimum.at(low, found.rows, (found.cost + found.error).view(float))
            np.maximum.at(high, found.rows, (found.cost - found.error).view(float))
        return high > low

    def _screen(self, rows: Indices, *, is_wary: bool = True) -> list[str]:
        def arguments(some: Indices) -> tuple[Any, ...]:
            return tasks.screen_rows, self.scenarios.select(some), some, tolerance(self.tol), is_wary

        stage, is_wary = "screen" if is_wary else "screenagain", is_wary and not self.unique
        rows = rows[~self.screened[rows] & self.trusts_screening]
        self.screened[rows] = True
        groups = [rows[k : k + SCREENED] for k in range(0, len(rows), SCREENED)]
        names = self.runner.run(
            [Task(stage, some, partial(arguments, some)) for some in groups], brief=len(groups) < 2
        )
        self.anchors += names
        return names

    def _look_closer(self) -> None:
        """Once any row has shown several optima, no limit on anchors holds, and near it they are denser."""
        if self.unique or not (several := self._with_several(self.runner.own())).any():
            return
        solved = np.unique(np.concatenate([self.runner.shelf.outline(n).rows for n in self.runner.own()]))
        near = several[solved[nearest(self.places, solved, self.rows, 2 * self.places.shape[1] + 2)]].any(
            axis=1
        )
        # Where optima compete, a basin can be too narrow for the compiled starts to be trusted.
        self._search(cover(self.places, self.rows[near], self._settled_in(self._searched), RADIUS / 2))
        # In a sparse table a branch may not survive the step to a neighbour, and compiled starts cost little.
        self._screen(self.rows[near][:SPARSE])
        self._screen(picked := cover(self.places, self.rows, self._settled_in(self.anchors), RADIUS))
        self._search(self._without(picked, self.anchors))

    @property
    def _searched(self) -> list[str]:
        return [name for name in self.anchors if name.startswith("search")]

    def _settled_in(self, names: list[str]) -> Indices:
        return np.setdiff1d(self.rows, self._without(self.rows, names))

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
            [Task("search", some, partial(arguments, some), can_resume=True) for some in groups],
            brief=len(rows) <= 16,
        )
        self.anchors += names
        return names

    def _extend(self, rows: Indices) -> list[str]:
        """First a skeleton of the whole table, in which branches can cross it; then chunks."""
        if not len(rows) or not (seeds := self._gather(self.anchors)).blocks:
            return []
        count = max(400, len(rows) // 250, 2 * len(seeds.settled))
        skeleton, rest = np.split(rows, [count if len(rows) > 2 * count else len(rows)])
        groups = self.runner.aside(partial(self._chunks, rest))
        names = self.runner.run([self._extension(skeleton, seeds, recheck=True)], brief=True)
        if not len(rest):
            return names
        seeds = self._gather(self.anchors + names)
        return names + self.runner.run(
            [self._extension(some, seeds, recheck=False) for some in groups()], brief=len(rest) < 2000
        )

    def _chunks(self, rows: Indices) -> list[Indices]:
        groups = chunks(self.places, rows, 2 * -(-len(rows) // (2 * CHUNK)))
        return _tapered(groups, lambda some: chunks(self.places, some, 2))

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
        is_seed = np.zeros(len(self.places), bool)
        for part in parts:
            is_seed[part.settled] = True
        is_seed[[row for part in parts for row in (*part.notes, *part.solutions)]] = False
        summaries, blocks = (
            [each for part in parts for each in getattr(part, key)] for key in ("summaries", "blocks")
        )
        gathered = Part(summaries, blocks, np.flatnonzero(is_seed))
        return gathered.kept(is_seed[gathered.rows]).distinct()

    def _surprising(self, known: int, old: list[str]) -> bool:
        """Whether a late anchor has an optimum unlike any near it: a branch that earlier rows never tried."""
        if (late := self._optima(self.anchors[known:])) is None or (early := self._optima(old)) is None:
            return False
        near = nearest(self.places, early.rows, late.rows, 32)
        size = np.abs(early.signature).max(axis=1)[:, None, None] + 1e-300
        gaps = np.abs(early.signature[:, near] - late.signature[:, :, None]) / size
        return bool(gaps.max(axis=0).min(axis=1).max() > 0.3)


def _tapered(groups: list[Indices], halves: Callable[[Indices], list[Indices]]) -> list[Indices]:
    """Small tasks at the end leave no worker waiting for another."""
    for _ in range(2 if len(groups) > 4 and len(groups[0]) > 4 else 0):
        groups = groups[:-3] + [half for some in groups[-3:] for half in halves(some) if len(half)]
    return groups
