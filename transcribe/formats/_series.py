"""Observations over time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._errors import ProblemError, finite_number
from .._types import Array
from ..text import date_at, date_of, spelt, times_of, unit_named, usual_unit

MAX_POINTS = 100_000
BRIEF = ("second", "minute", "hour")  # units in which a series is dated in UTC


class Period(NamedTuple):
    unit: str
    length: int

    def last_day(self, first: datetime) -> datetime:
        return date_at(first, self.unit, self.length) - timedelta(1)


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """`values` at increasing `times`. If those were dates, they count from `start`, in `unit`s."""

    times: Array
    values: Array
    name: str = "value"
    start: datetime | None = None
    unit: str | None = None
    _gaps: tuple[float, ...] = ()  # the times of rows without a value
    notes: tuple[str, ...] = ()  # what reading it assumed or left out
    _ended: Period | None = None  # if the file dated each period by its last day, and `times` by its first

    def __len__(self) -> int:
        return len(self.times)

    def between(
        self, first: float | str | date | None = None, last: float | str | date | None = None
    ) -> Series:
        """The rows from `first` to `last`, each a time or a date. With `first`, time counts from there."""
        low = -np.inf if first is None else self._time("first", first)
        high = np.inf if last is None else self._time("last", last)
        kept = (self._clock(first) >= low - 1e-9) & (self._clock(last) <= high + 1e-9)
        if kept.sum() < 2:
            raise ProblemError(f"Fewer than two rows of {self._outline} lie between {first} and {last}.")
        origin = 0.0 if first is None else self.times[kept][0] if self.start else low
        start = self.start and date_at(self.start, str(self.unit), origin)
        times, gaps = (
            (self.times[kept] - origin).clip(min=0),
            tuple(t - origin for t in self._gaps if t >= origin),
        )
        return replace(self, times=times, values=self.values[kept], start=start, _gaps=gaps)

    def _clock(self, bound: float | str | date | None) -> Array:
        """The rows' times. A date is held against those that the file gave."""
        if not (self._ended and self.start and isinstance(bound, str | date)):
            return self.times
        unit = str(self.unit)
        ends = [self._ended.last_day(date_at(self.start, unit, t)) for t in self.times]
        return times_of([self.start, *ends], unit)[1:]

    @property
    def _is_index(self) -> bool:
        return bool(self.values.max() == 100 and not (self.values % 0.5).any())

    def _time(self, name: str, value: float | str | date) -> float:
        if self.start and isinstance(value, str | date):
            return float(
                times_of([self.start, date_of(name, value, in_utc=self.unit in BRIEF)], str(self.unit))[1]
            )
        return finite_number(name, value)

    def __repr__(self) -> str:
        return "\n".join([self._outline, *self.notes])

    @property
    def _outline(self) -> str:
        dated = f", in {self.unit}s from {spelt(self.start)}" if self.start else ""
        return f"{self.name}: {len(self):,} values, t from {self.times[0]:g} to {self.times[-1]:g}{dated}"


def series_of(
    times: Array | Sequence[datetime], values: Array, places: Sequence[str], name: str, unit: str | None
) -> Series:
    """In order of time, and without the gaps, which are NaN. Dates count from the earliest row."""
    if (count := int(np.isfinite(values).sum())) < 2:
        source = places[0].rpartition(",")[0] if places else "The series"
        raise ProblemError(
            f"{source} has {'one row' if count else 'no rows'} of data; a series needs at least two."
        )
    order = sorted(range(len(times)), key=times.__getitem__)
    for a, b in itertools.pairwise(order):
        if times[a] == times[b]:
            raise ProblemError(
                f"{places[b]} has the same time as {places[a].rpartition(', ')[2]}. Keep one of them, "
                "or add up the rows of each period with --count and --column (count= and column= in Python)."
            )
    unit, start, values = None if unit is None else unit_named(unit), None, values[order]
    if isinstance(times, np.ndarray):
        t = times[order]
    else:
        dates = [times[k] for k in order]
        start, unit = dates[0], unit or usual_unit(dates)
        t = times_of(dates, unit)
    gaps = np.isnan(values)
    return Series(t[~gaps], values[~gaps], name, start, unit, tuple(t[gaps].tolist()))
