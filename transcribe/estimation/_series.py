"""Observations over time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

import numpy as np

from .._errors import ProblemError, finite_number
from .._types import Array
from ..text import date_at, date_of, period_of, spelt, times_of, unit_named, usual_unit

MAX_POINTS = 100_000
BRIEF = ("second", "minute", "hour")  # units in which a series is dated in UTC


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

    def __len__(self) -> int:
        return len(self.times)

    def between(
        self, first: float | str | date | None = None, last: float | str | date | None = None
    ) -> Series:
        """The rows from `first` to `last`, each a time or a date. With `first`, time counts from there."""
        low = -np.inf if first is None else self._time("first", first)
        high = np.inf if last is None else self._time("last", last)
        kept = (self.times >= low - 1e-9) & (self.times <= high + 1e-9)
        if kept.sum() < 2:
            raise ProblemError(f"Fewer than two rows of {self._outline} lie between {first} and {last}.")
        origin = 0.0 if first is None else self.times[kept][0] if self.start else low
        start = self.start and date_at(self.start, str(self.unit), origin)
        times, gaps = (
            (self.times[kept] - origin).clip(min=0),
            tuple(t - origin for t in self._gaps if t >= origin),
        )
        return replace(self, times=times, values=self.values[kept], start=start, _gaps=gaps)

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


def as_series(data: Any) -> Series:
    """From a Series, (times, values), a pandas Series, or a table of two columns."""
    known = data if isinstance(data, Series) else None
    name = data.name if isinstance(getattr(data, "name", None), str) else "value"
    if known:
        data = known.times, known.values
    elif hasattr(data, "iloc"):
        data = (data.index, data) if data.ndim == 1 else [column for _, column in data.items()]
    elif isinstance(data, np.ndarray | list) and len(data) > 2 and all(np.shape(row) == (2,) for row in data):
        data = list(zip(*data, strict=True))
    try:
        times, values = (
            part.astype(float).filled(np.nan) if np.ma.is_masked(part) else np.asarray(part) for part in data
        )
        if times.ndim != 1 or times.shape != values.shape:
            raise ValueError(f"there are {times.size} times and {values.size} values")
        if times.dtype.kind == "m":
            raise ValueError("its times are durations; divide them by one, such as a day")
        if any(time is None or time != time for time in times.tolist()):
            raise ValueError("a time is missing")
        values, dated = values.astype(float), times.dtype.kind in "MOU"
        times = times.astype("datetime64[us]").astype(object) if times.dtype.kind == "M" else times
        dated = dated and any(isinstance(time, str | date) for time in times)
        times = times if dated else times.astype(float)
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"Give the data as tr.read_series(file), as (times, values) or as a pandas Series; got "
            f"{type(data).__name__} ({error})."
        ) from None
    if len(times) > MAX_POINTS:
        raise ProblemError(f"A series may have {MAX_POINTS:,} rows, got {len(times):,}.")
    if np.isinf(values).any() or not (dated or np.isfinite(times).all()):
        raise ProblemError("The times and values must be finite. A missing value may be NaN.")
    places = [f"The series, row {k}" for k in range(len(times))]
    moments = [date_of("A time", time) for time in times] if dated else times
    if dated and any(each != period_of(each, "day") for each in moments):  # Midnights stand for their days.
        moments = [date_of("A time", time, in_utc=True) for time in times]
    series = series_of(moments, values, places, name, None)
    return (
        replace(known, times=series.times, values=series.values, _gaps=known._gaps + series._gaps)
        if known
        else series
    )


def aligned(series: Sequence[Series]) -> list[Series]:
    """On one clock: from the earliest start, in the first one's unit."""
    starts = [each.start for each in series if each.start]
    if len(series) == 1 or not starts:
        return list(series)
    if len(starts) < len(series):
        raise ProblemError("Some of the series have dates and some have numbers for times. Give all alike.")
    start, unit = min(starts), str(series[0].unit)

    def moved(own: Series, times: Sequence[float] | Array) -> Array:
        return times_of([start, *(date_at(own.start or start, str(own.unit), t) for t in times)], unit)[1:]

    return [
        replace(
            each, times=moved(each, each.times), start=start, unit=unit, _gaps=tuple(moved(each, each._gaps))
        )
        for each in series
    ]
