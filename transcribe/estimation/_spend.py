"""What was spent in each period, as the controls that were in force."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import ProblemError, unknown_name
from .._types import Array
from ..formats import Series
from ..numerics import Piecewise, merge_times
from ..problem import Problem
from ..solution import amount
from ..text import date_at, times_of
from ._data import as_series
from ._periods import periods_of, possible_covers

UNPAID = "There is no record of spend, so the past is taken to be unpaid: all of it counts as word of mouth."


@dataclass(frozen=True)
class Spend:
    """By channel, the money for each unit of time between the edges."""

    edges: list[float]
    rates: dict[str, list[float]]

    def controls(self, problem: Problem) -> Piecewise:
        """A control that is no channel stays idle."""
        idle = dict(zip(problem.controls, problem.form.idle.tolist(), strict=True))
        levels = [self.rates.get(name, [level] * (len(self.edges) - 1)) for name, level in idle.items()]
        return Piecewise(np.array(self.edges), np.array(levels)[:, None])

    def so_far(self, name: str, t: Any) -> Array:
        totals: Array = np.interp(
            t, self.edges, np.append(0, np.cumsum(np.diff(self.edges) * self.rates[name]))
        )
        return totals

    def on(self, edges: Array) -> Spend:
        """Its means between other edges."""
        means = {name: np.diff(self.so_far(name, edges)).clip(0) / np.diff(edges) for name in self.rates}
        return Spend(edges.tolist(), {name: values.tolist() for name, values in means.items()})


def price_of(channel: str) -> str:
    """The name of the parameter that says how dear a channel is, if the model has one."""
    return f"{channel}_price"


def spend_on(problem: Problem, given: Any, results: Series, end: float) -> tuple[Spend, list[str]]:
    """On the clock of the results, until `end`; and what was assumed."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"spend maps each channel's name to its series, got {type(given).__name__}.")
    names = {label: name for name in problem.channels for label in (problem.labels.get(name, name), name)}
    if not names:
        raise ProblemError(f"{problem.name} has no control that is money. Give its past as a schedule.")
    for name in given.keys() - names:
        raise unknown_name("channel", name, problem.channels)
    for name in set(problem.channels) - {names[name] for name in given}:
        raise ProblemError(f"The spend on {name} is missing. If there was none, give it as zeros.")
    channels, notes = [], []
    for label, data in given.items():
        own, more = _channel(names[label], replace(as_series(data), name=label), results, end)
        channels.append(own)
        notes += more
    edges = merge_times([0.0, end], np.concatenate([each.edges for each in channels]).clip(0, end))
    rates = {name: rate for each in channels for name, rate in each.on(edges).rates.items()}
    return Spend(edges.tolist(), rates), list(dict.fromkeys(notes))


def _channel(name: str, series: Series, results: Series, end: float) -> tuple[Spend, list[str]]:
    if (series.values < 0).any():
        raise ProblemError(f"The spend on {series.name} cannot be negative, got {series.values.min():g}.")
    begins, ends = _periods(series, results)
    if ends[-1] <= 0 or begins[0] >= end:
        raise ProblemError(
            f"The spend does not overlap the results. One is {series._outline}, and the other is "
            f"{results._outline}."
        )
    edges = merge_times([begins[0], ends[-1]], np.append(begins, ends))
    rates = np.zeros(len(edges) - 1)
    rates[np.searchsorted(edges, (begins + ends) / 2) - 1] = series.values / (ends - begins)
    spend = Spend(edges.tolist(), {name: rates.tolist()})
    before, until = spend.so_far(name, [0, end])
    notes = [f"The spend on {series.name} was {amount(until - before)} in all."]
    if (absent := 1 - (ends.clip(0, end) - begins.clip(0, end)).sum() / end) > 0.005:
        notes.append(f"It has no row for {absent:.0%} of the time, in which it is taken to be 0.")
    if before > 0:
        notes.append(f"The {amount(before)} that it had before the first result are left out.")
    return spend, [*series.notes, " ".join(notes)]


def _periods(series: Series, results: Series) -> tuple[Array, Array]:
    """When each row begins and ends. Times that are numbers mark the same side as those of the results."""
    if (series.start is None) != (results.start is None):
        raise ProblemError(
            f"Of {results.name} and the spend on {series.name}, only one has dates. Give both alike."
        )
    ends, lengths = periods_of(series, possible_covers(series)[0])
    if series.start is None or results.start is None:
        is_late = ends[0] == series.times[0] and min([results.times[0], *results._gaps]) == 0
        ends = ends + lengths * is_late
        return ends - lengths, ends
    dates = [date_at(series.start, str(series.unit), t) for t in np.append(ends - lengths, ends)]
    begins, ends = times_of([results.start, *dates], str(results.unit))[1:].reshape(2, -1)
    return begins, ends
