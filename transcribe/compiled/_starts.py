"""Descents from simple plans for many cases at once, on meshes that are just fine enough."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Indices
from ..numerics import DEGREE, time_left
from ..problem import clock
from ..screening import drawn_in
from ._cases import Cases, interpolated
from ._certify import Order, Start, on_new_meshes, slices
from ._ddp import KEPT, MOST_SWEEPS, STRIDE, descent
from ._lane import RULE
from ._rough import pace

SIZES = np.unique(np.rint(4 * 1.26 ** np.arange(31))).astype(np.intp)  # of a mesh, in steps
AIM = 0.75  # of the longest stride that is allowed
FINEST = 48  # the fewest steps under a profile, or with a control that jumps
PER_PIECE = 4  # steps, where a profile is sharp
PER_INTERVAL = 3  # steps, for each interval of the first mesh of collocation
LEAST = 1e-3  # of the J of simple plans: the smallest size that is taken for J
MISSED = 5 * KEPT  # the share of a constraint, beyond which a descent has failed

# From the positions of some starts, and the middles of their steps as shares of the horizon, to controls.
Plans: TypeAlias = Callable[[Indices, Array], Array]


class Effort(NamedTuple):
    """How far a descent goes."""

    sweeps: int = MOST_SWEEPS
    rest: float = 1e-6  # of J: a sweep that promises less is the last
    damping: float = 1.0  # at first. With 1, a control's whole range is as dear as J.
    fewest: int = 18  # steps
    penalty: float = 1.0  # at first, in J, for a miss by a constraint's whole size


SIMULATION, QUICK = Effort(sweeps=0), Effort(rest=1e-4)


class Optima(NamedTuple):
    """Where descents ended. The last axis of each array runs over them."""

    rows: Indices  # the case of each
    call: Indices  # of the kernel, whose results hold its paths
    place: Indices  # in those
    cost: Array  # sign * J, or infinite if it failed
    size: Array  # of J's parts
    prices: Array
    signature: Array  # the final states, the means of the states and controls, and the controls' moments
    start_means: Array  # of the states under the plan that it came from
    lowest: Array  # of each constraint
    highest: Array

    def take(self, which: Indices) -> Optima:
        return Optima._make(np.take(array, which, axis=-1) for array in self)


def joined(optima: list[Optima]) -> Optima:
    return Optima._make(np.concatenate(arrays, axis=-1) for arrays in zip(*optima, strict=True))


def held_at(levels: Array) -> Plans:
    """Each start holds its levels throughout."""
    return lambda some, shares: levels[:, None, some]


def in_windows(idle: Array, levels: Array, windows: Array) -> Plans:
    """Each start holds its levels between two shares of the horizon, and is idle outside."""

    def plans(some: Indices, shares: Array) -> Array:
        is_on = (windows[0, some] <= shares) & (shares <= windows[1, some])
        return np.where(is_on, levels[:, None, some], idle[:, None, some])

    return plans


@dataclass
class Descents:
    """With the range in which each control is worth trying, and the sizes of things."""

    cases: Cases
    calls: list[dict[str, Array]] = field(default_factory=list)

    def __post_init__(self) -> None:
        scenarios, rows = self.cases.scenarios, np.arange(len(self.cases))
        self.idle, m = np.clip(0, *scenarios.constants[1:]), len(scenarios.limits[0])
        self.least, self.g_size = np.zeros(len(rows)), np.ones((m, len(rows)))
        self.span, self.steps = np.ones_like(self.idle), self._steps_for(self.idle)
        self.ends = self._worth_trying(rows, np.zeros(len(rows)), rungs=1)
        # Where that draws a bound in, or there are constraints, a simulation tells what there is to gain.
        if len(far := rows if m else np.flatnonzero((self.ends != scenarios.constants[1:]).any(axis=(0, 1)))):
            quiet, (floor, ceiling) = (
                self._simulated(far, self.idle),
                (each[:, far] for each in scenarios.limits),
            )
            is_kept = ((quiet.lowest >= floor) & (quiet.highest <= ceiling)).all(axis=0)
            gain = np.where(is_kept, np.nan_to_num(quiet.size), np.inf)
            for some in slices(len(far), 120 * len(self.idle)):
                self.ends[..., far[some]] = self._worth_trying(far[some], gain[some])
        self.way = np.where(self.ends[1] > self.idle, self.ends[1], self.ends[0]) - self.idle
        self.span = np.where(self.way != 0, self.ends[1] - self.ends[0], 1)
        self.steps = self._steps_for(self.idle + self.way)
        if m:
            loud = self._simulated(rows, self.idle + self.way)
            sizes = np.array([quiet.size, loud.size])
            self.least = LEAST * np.nan_to_num(np.fmin(*np.where(sizes > 0, sizes, np.nan)))
            self.g_size = _constraint_sizes(np.where(ceiling < np.inf, ceiling, floor), quiet, loud)

    def _simulated(self, rows: Indices, levels: Array) -> Optima:
        return self.run(rows, held_at(levels[:, rows]), SIMULATION)

    def _worth_trying(self, rows: Indices, gain: Array, **ladder: int) -> Array:
        """Each control's bounds, drawn in where those are far off."""
        own = self.cases.scenarios if len(rows) == len(self.cases) else self.cases.scenarios.select(rows)
        x0, *bounds = own.constants
        return drawn_in(own.base.form, own.numbers, own.horizons, x0, np.array(bounds), gain, **ladder)[0]

    def _steps_for(self, levels: Array) -> Array:
        """By the pace of the states at the start, with idle controls and at these levels."""
        cases, scenarios, T = self.cases, self.cases.scenarios, self.cases.scenarios.horizons
        u = np.stack([self.idle, levels], axis=1)
        rate = np.fmax(
            *pace(cases.system)(u.shape[1:], [T / 2], scenarios.constants[0], u, scenarios.p(T / 2))[0][0]
        )
        steps, pieces = (
            T * np.nan_to_num(rate, posinf=0) / (AIM * STRIDE),
            cases.piece_counts(np.arange(len(T))),
        )
        is_fine = cases.held or clock(cases.system).forcing or cases.system.equations.of_kind("path")
        fewest = np.maximum(FINEST * bool(is_fine), pieces * (PER_PIECE if scenarios.sharp else 1))
        return np.asarray(np.maximum(steps + (pieces - 1) / 2, fewest))

    @np.errstate(all="ignore")
    def run(self, rows: Indices, plans: Plans, effort: Effort, goals: Array | None = None) -> Optima:
        """A descent for each of the rows, in order. One whose steps prove too long starts again.

        One that reaches its goal for the cost ends there, and its costates are no use.
        """
        todo, steps, found, places = (
            np.arange(len(rows)),
            self.steps[rows].clip(effort.fewest),
            list[Optima](),
            list[Indices](),
        )
        while len(todo):
            counts, again = SIZES[np.searchsorted(SIZES[:-1], steps[todo])], []
            for n in np.unique(counts).tolist():
                own = todo[counts == n]
                for some in (own[each] for each in slices(len(own), n * len(self.idle) * DEGREE)):
                    settings = effort._asdict() | {"goal": -np.inf if goals is None else goals[some]}
                    result = self._call(rows[some], n, partial(plans, some), settings)
                    stride = result["stride"][0, 0]
                    steps[some] = n * (stride / (AIM * STRIDE)).clip(1, 4)
                    is_done = (stride <= STRIDE) | (n == SIZES[-1])
                    optima = self._optima(rows[some], result)
                    found.append(optima if is_done.all() else optima.take(np.flatnonzero(is_done)))
                    places.append(some[is_done])
                    again.append(some[~is_done])
            todo = np.concatenate(again)
        order = np.empty(len(rows), np.intp)
        order[np.concatenate(places)] = np.arange(len(rows))
        return joined(found) if (np.diff(order) == 1).all() else joined(found).take(order)

    def _call(
        self, rows: Indices, n: int, plan: Callable[[Array], Array], settings: dict[str, Any]
    ) -> dict[str, Array]:
        time_left()
        knots = self._knots(rows, n)
        pieces, cases = self.cases.pieces(rows, knots), self.cases
        opens = np.diff(pieces.period, axis=0, prepend=-1)[None] if cases.kind.stepwise else 0
        result = descent(cases.system, cases.kind)(
            {"steps": n},
            len(rows),
            p=pieces.p[:, None],
            lines=pieces.lines,
            knots=knots[None],
            opens=opens,
            plan=plan((knots[:-1] + knots[1:]) / (2 * knots[-1])),
            span=self.span[:, None, rows],
            g_size=self.g_size[:, None, rows],
            least_size=self.least[rows],
            **settings,
        )
        self.calls.append(result | {"knots": knots} if settings["sweeps"] else {})
        return result

    def _knots(self, rows: Indices, n: int) -> Array:
        """Each piece gets one step, and its share of the rest."""
        ends, numbers = self.cases.ends(rows), np.arange(n + 1.0)[:, None]
        if len(ends) == 2:
            return np.outer(numbers / n, ends[1])
        counts = (np.diff(ends, axis=0) > 0).sum(axis=0)
        firsts = np.minimum(numbers[: len(ends)], counts) + np.rint((n - counts) * ends / ends[-1])
        return interpolated(numbers + 0 * ends[0], firsts, ends)

    def _optima(self, rows: Indices, result: dict[str, Array]) -> Optima:
        cost, size, miss, stride = (result[key][0, 0] for key in ("cost", "size", "miss", "stride"))
        cost = np.where(np.isfinite(cost) & (miss <= MISSED) & (stride <= STRIDE), cost, np.inf)
        where = np.full(len(rows), len(self.calls) - 1), np.arange(len(rows))
        arrays = (result[key][:, 0] for key in Optima._fields[5:])
        return Optima(rows, *where, cost, np.maximum(size, self.least[rows]), *arrays)

    def paths(self, optima: Optima) -> Iterator[tuple[Indices, list[Array]]]:
        """The positions of some of them, with their knots, states, costates and controls."""
        for call in np.unique(optima.call).tolist():
            own = np.flatnonzero(optima.call == call)
            yield own, [self.calls[call][key][..., optima.place[own]] for key in ("knots", "x", "lam", "u")]

    def orders(self, optima: Optima, cases: Cases, rows: Indices) -> Iterator[Order]:
        """As starts of collocation for these rows of other cases."""
        for own, (knots, x, lam, u) in self.paths(optima):
            z, ones, nodes = (
                np.concatenate([x, lam])[:, None],
                np.ones_like(knots[1:]),
                RULE.nodes[:, None, None],
            )
            z = z[:, :, :-1] + nodes * np.diff(z, axis=2)
            start = Start(
                rows[own], knots, z, u[:, None].repeat(DEGREE, axis=1), optima.prices[:, own], ones, ones
            )
            yield from on_new_meshes(cases, start, np.full(len(own), len(ones) / PER_INTERVAL + 1))


@np.errstate(all="ignore")
def _constraint_sizes(limit: Array, quiet: Optima, loud: Optima) -> Array:
    """The limit, or how far from it simple plans get, if that is less. For zero, the nearer plan's gap."""
    gaps = np.array(
        [np.fmax(np.abs(each.lowest - limit), np.abs(each.highest - limit)) for each in (quiet, loud)]
    )
    sizes = np.where(limit == 0, gaps, [np.abs(limit), np.fmax(*gaps)])
    least = 1e-6 * np.where(limit, np.abs(limit), sizes.max(axis=0))
    size: Array = np.fmin(*np.where(sizes > least, sizes, np.nan))
    return np.nan_to_num(size, nan=1.0, posinf=1.0)
