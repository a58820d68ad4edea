"""Observations over time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError, finite_number
from .._types import Array
from ..text import UNITS, date_at, date_of, period_of, spelt, times_of, unit_named, usual_unit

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


def as_levels(series: Series) -> Series:
    """A level holds on the date that the file gave, even if that ends a week."""
    if not (series._ended and series.start):
        return series
    start, unit = series._ended.last_day(series.start), str(series.unit)
    ends = [series._ended.last_day(date_at(series.start, unit, t)) for t in series.times]
    return replace(series, times=times_of([start, *ends], unit)[1:], start=start, _ended=None)


def as_series(data: Any) -> Series:
    """From a Series, (times, values), a pandas Series, or a table of two columns."""
    try:
        times, values = _arrays(_pair(data))
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"Give the data as tr.read_series(file), as (times, values) or as a pandas Series; got "
            f"{type(data).__name__} ({error})."
        ) from None
    if len(times) > MAX_POINTS:
        raise ProblemError(f"A series may have {MAX_POINTS:,} rows, got {len(times):,}.")
    is_dated = times.dtype.kind != "f"
    if np.isinf(values).any() or not (is_dated or np.isfinite(times).all()):
        raise ProblemError("The times and values must be finite. A missing value may be NaN.")
    name = data.name if isinstance(getattr(data, "name", None), str) else "value"
    places = [f"The series, row {k}" for k in range(len(times))]
    series = series_of(_dates(times) if is_dated else times, values, places, name, None)
    if isinstance(data, Series):
        return replace(data, times=series.times, values=series.values, _gaps=data._gaps + series._gaps)
    return series


def _pair(data: Any) -> Any:
    if isinstance(data, Series):
        return data.times, data.values
    if hasattr(data, "iloc"):
        return (data.index, data) if data.ndim == 1 else [column for _, column in data.items()]
    if isinstance(data, np.ndarray | list) and len(data) > 2 and all(np.shape(row) == (2,) for row in data):
        return list(zip(*data, strict=True))
    return data


def _arrays(pair: Any) -> tuple[Any, Array]:
    """The times, as floats unless they are dates, and the values."""
    times, values = (
        part.astype(float).filled(np.nan) if np.ma.is_masked(part) else np.asarray(part) for part in pair
    )
    if times.ndim != 1 or times.shape != values.shape:
        raise ValueError(f"there are {times.size} times and {values.size} values")
    if times.dtype.kind == "m":
        raise ValueError("its times are durations; divide them by one, such as a day")
    if any(time is None or time != time for time in times.tolist()):
        raise ValueError("a time is missing")
    if times.dtype.kind == "M":
        times = times.astype("datetime64[us]").astype(object)
    if not (times.dtype.kind in "OU" and any(isinstance(time, str | date) for time in times)):
        times = times.astype(float)
    return times, values.astype(float)


def _dates(times: Any) -> list[datetime]:
    """In UTC, unless all are midnights, which stand for their days."""
    local = [date_of("A time", time) for time in times]
    if all(each == period_of(each, "day") for each in local):
        return local
    return [date_of("A time", time, in_utc=True) for time in times]


def aligned(series: Sequence[Series]) -> list[Series]:
    """On one clock: from the earliest start, in the shortest of their units."""
    starts = [each.start for each in series if each.start]
    if len(series) == 1 or not starts:
        return list(series)
    if len(starts) < len(series):
        raise ProblemError("Some of the series have dates and some have numbers for times. Give all alike.")
    start, unit = min(starts), min((str(each.unit) for each in series), key=UNITS.index)

    def moved(own: Series, times: Sequence[float] | Array) -> Array:
        return times_of([start, *(date_at(own.start or start, str(own.unit), t) for t in times)], unit)[1:]

    return [
        replace(
            each, times=moved(each, each.times), start=start, unit=unit, _gaps=tuple(moved(each, each._gaps))
        )
        for each in series
    ]
