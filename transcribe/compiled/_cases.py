"""What a lane is given: a scenario's numbers, and the times at which its meshes need a knot."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from ..numerics import CLOSE, host_lanes
from ..problem import System
from ._lane import Kind, held_controls
from ._scenarios import Scenarios

SLIVER = 1e-9  # of the horizon


class Pieces(NamedTuple):
    """With the case on the last axis. A *piece* runs from one required knot to the next."""

    p: Array
    period: Array  # in which each piece lies
    lines: Array  # the tables' part of p, as (number, piece, case)
    levels: Array  # of the controls that are held, likewise


@dataclass(frozen=True, eq=False)
class Cases:
    """Scenarios whose free numbers have values. The last axis of each array runs over them."""

    scenarios: Scenarios
    sizes: Array | None = None  # of J, and then of each constraint
    # As (held control, switch, case), in shares of the horizon. A control starts on its lower bound, and a
    # switch at 1 does nothing.
    switches: Array | None = None
    centres: Array | None = None  # the prices of an augmented Lagrangian. Without them constraints are hard.

    def __len__(self) -> int:
        return len(self.scenarios)

    @property
    def system(self) -> System:
        return self.scenarios.system

    @cached_property
    def kind(self) -> Kind:
        return Kind(self.scenarios.steps is not None, self.scenarios.tabulated, host_lanes())

    @cached_property
    def held(self) -> list[int]:
        return held_controls(self.system, self.scenarios.steps is not None)

    @property
    def is_dear(self) -> bool:
        """Whether a row takes about ten times the work of a plain one."""
        return bool(self.held or self.scenarios.base.form.free or self.system.equations.of_kind("path"))

    def take(self, which: Indices) -> Cases:
        arrays = self.sizes, self.switches, self.centres
        return Cases(
            self.scenarios.select(which), *(each if each is None else each[..., which] for each in arrays)
        )

    def with_numbers(self, numbers: dict[str, Array]) -> Cases:
        return replace(self, scenarios=self.scenarios.with_numbers(numbers))

    def anchors(self, rows: Indices) -> Array:
        """The required times, in order. Those that coincide are all listed."""
        times, added = self.scenarios.required(rows), [self._periods(rows)]
        if self.scenarios.steps is not None and not self.system.equations.paths_on_states.all():
            # A constraint on a level must hold where its period opens, and no interval starts with a node.
            added.append(np.minimum(np.vstack([times[0], added[0]]) + SLIVER * times[-1], times[-1]))
        if self.switches is not None:
            added.append(self.switches[..., rows].reshape(-1, len(rows)) * times[-1])
        if not len(more := np.vstack(added)):
            return times
        for time in times:  # A period that ends on a break ends on it exactly.
            more = np.where(np.abs(more - time) <= CLOSE * times[-1], time, more)
        return np.sort(np.vstack([times, more]), axis=0)

    def ends(self, rows: Indices) -> Array:
        """Of the pieces, from 0, padded with the horizon."""
        if len(times := self.anchors(rows)) == 2:
            return times
        T = times[-1]
        is_new = (np.diff(times, axis=0, prepend=-np.inf) > CLOSE * T) & (times < T * (1 - CLOSE))
        return np.sort(np.where(is_new, times, T), axis=0)[: is_new.sum(axis=0).max() + 1]

    def piece_counts(self, rows: Indices) -> Indices:
        counts: Indices = (np.diff(self.ends(rows), axis=0) > 0).sum(axis=0)
        return counts

    def pieces(self, rows: Indices, ends: Array) -> Pieces:
        """Between these times, which hold the required ones."""
        middles, scenarios = (ends[:-1] + ends[1:]) / 2, self.scenarios
        p, lines = (
            np.zeros((self.system.p.numel(), len(rows))),
            np.empty((len(scenarios.tabulated), *middles.shape)),
        )
        for k, value in enumerate(scenarios.p(middles, rows)):
            if k in scenarios.tabulated:
                lines[scenarios.tabulated.index(k)] = value
            else:
                p[k] = value
        period = np.zeros(middles.shape)
        for opening in self._periods(rows):
            period += opening < middles
        return Pieces(p, period, lines, self.levels(rows, middles / ends[-1]))

    def levels(self, rows: Indices, shares: Array) -> Array:
        """Of the held controls, at these shares of the horizon."""
        if self.switches is None:
            return np.empty((0, *shares.shape))
        lower, upper = (bound[self.held][:, None, rows] for bound in self.scenarios.constants[1:])
        is_high = (self.switches[:, :, None, rows] < shares.clip(max=1 - CLOSE)).sum(axis=1) % 2
        return np.where(is_high, upper, lower)

    def _periods(self, rows: Indices) -> Array:
        """The times between them."""
        steps, T = self.scenarios.steps, self.scenarios.horizons[rows]
        if isinstance(steps, Sized):
            return np.array(steps, float)[:, None].clip(max=T)
        return np.linspace(0, T, steps + 1)[1:-1] if steps else np.empty((0, len(rows)))


@np.errstate(all="ignore")
def interpolated(x: Array, known: Array, values: Array) -> Array:
    """`np.interp` for each case on the last axis."""
    after = np.ones(x.shape, np.intp)
    for each in known[1:-1]:
        after += each < x
    left, right, low, high = (
        np.take_along_axis(a, k, 0) for a in (known, values) for k in (after - 1, after)
    )
    between: Array = np.where(x >= right, high, low + (high - low) * ((x - left) / (right - left)))
    return between
