"""A calendar says which level each control with levels has when. Its rules are the limits on that."""

from __future__ import annotations

import bisect
import itertools
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Array
from ..numerics import Piecewise, merge_times
from ._equations import Levels
from ._problem import Problem

BRIEF = 1e-8  # of the horizon: a shorter run is no run, and a run may fall short of its duration by as much


class Runs(NamedTuple):
    """Of one control."""

    values: tuple[float, ...]
    switches: tuple[float, ...] = ()  # the times between those

    def __call__(self, t: Array) -> Array:
        values: Array = np.array(self.values)[np.searchsorted(self.switches, t, "right")]
        return values


Calendar: TypeAlias = tuple[Runs, ...]


class Rules(NamedTuple):
    levels: Levels
    duration: float
    horizon: float
    periods: tuple[float, ...] = ()  # the only times at which it may switch, if there are any

    @property
    def most(self) -> float:
        return math.inf if self.levels.max_switches is None else self.levels.max_switches

    @property
    def are_none(self) -> bool:
        """Whether it may switch ever faster."""
        return self.levels.max_switches is None and not self.duration and not self.periods

    def earliest(self, first: float) -> float:
        """When a run that starts at t = 0 may end."""
        if (running := self.levels.running) is None:
            return 0.0
        return self.levels.held if first == running else self.duration

    def snapped(self, t: float, way: int = 0) -> float:
        """Onto the end of a period: the nearest, or the next that is no earlier (1) or no later (-1)."""
        if not (ends := self.periods):
            return t
        k = min(max(bisect.bisect(ends, t - way * BRIEF * self.horizon), 1), len(ends) - 1)
        return ends[k] if way > 0 or (not way and ends[k] - t < t - ends[k - 1]) else ends[k - 1]

    def breach(self, runs: Runs) -> tuple[float, float]:
        """By how much the runs break the rules, in switches or as a share of the horizon, and when."""
        (first, *_), switches, T = runs.values, runs.switches, self.horizon
        changes = self.levels.running not in (None, first)
        if len(switches) + changes > self.most:
            return len(switches) + changes - self.most, (0.0, *switches)[int(self.most) + 1 - changes]
        short = [(self.levels.held * changes, 0.0), *((self.earliest(first) - t, t) for t in switches[:1])]
        short += [(self.duration - (b - a), b) for a, b in itertools.pairwise(switches)]
        if self.periods:
            short += [(abs(t - self.snapped(t)), t) for t in switches]
        lack, time = max(short)
        return lack / T, time

    def allow(self, runs: Runs) -> bool:
        return self.breach(runs)[0] <= BRIEF


def rules_of(problem: Problem, periods: tuple[float, ...] = ()) -> tuple[Rules, ...]:
    pairs = zip(problem.form.written.levels, problem.form.durations.tolist(), strict=True)
    return tuple(Rules(levels, duration, problem.horizon, periods) for levels, duration in pairs)


def tidy_runs(
    values: tuple[float, ...], switches: tuple[float, ...], horizon: float, brief: float = BRIEF
) -> Runs:
    """Without the runs that have no length, and the switches that change nothing."""
    kept: list[float] = []
    starts, start = [], 0.0
    for value, switch in zip(values, (*switches, horizon), strict=True):
        if (end := min(switch, horizon)) - start > brief * horizon:
            if value not in kept[-1:]:
                kept.append(value)
                starts.append(start)
            start = end
    return Runs(tuple(kept), tuple(starts[1:]))


def calendar_of(problem: Problem, u: Piecewise) -> Calendar:
    """With each control read as the level that is nearest to it."""
    written, found = problem.form.written, []
    for levels, values in zip(
        written.levels, u((u.knots[:-1] + u.knots[1:]) / 2)[written.leveled], strict=True
    ):
        read = np.array(levels.values)[np.abs(values[:, None] - levels.values).argmin(axis=1)]
        changes = np.flatnonzero(np.diff(read)) + 1
        runs = tuple(read[[0, *changes]].tolist()), tuple(u.knots[changes].tolist())
        found.append(tidy_runs(*runs, problem.horizon))
    return tuple(found)


def runs_of(problem: Problem, u: Piecewise) -> list[tuple[float, float, str, float]]:
    """The start, end, control and level of each, in the order of time."""
    found = []
    for levels, runs in zip(problem.form.written.levels, calendar_of(problem, u), strict=True):
        edges = (0.0, *runs.switches, problem.horizon)
        found += [(a, b, levels.control, v) for a, b, v in zip(edges, edges[1:], runs.values, strict=False)]
    return sorted(found, key=lambda run: run[0])


def keeps_rules(problem: Problem, u: Piecewise) -> bool:
    return not problem.form.written.levels or all(
        map(Rules.allow, rules_of(problem), calendar_of(problem, u))
    )


def under_calendar(problem: Problem, u: Piecewise, calendar: Calendar) -> Piecewise:
    """The controls u, with the calendar in place of those that have levels."""
    knots = merge_times(u.knots, [t for runs in calendar for t in runs.switches])
    coefficients, rows = u.on(knots).coefficients, problem.form.written.leveled
    coefficients[rows] = 0
    coefficients[rows, 0] = [runs((knots[:-1] + knots[1:]) / 2) for runs in calendar]
    return Piecewise(knots, coefficients, (problem.form.lower, problem.form.upper))
