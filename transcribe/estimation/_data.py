"""The data of a fit as series, on one clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..formats import MAX_POINTS, Series, series_of
from ..text import UNITS, date_at, date_of, period_of, times_of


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
