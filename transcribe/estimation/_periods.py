"""The period that each count of new cases covers.

    "own"      one usual step. Absent rows are lost counts.
    "before"   the time since the row before, as when Monday's row holds the weekend.
    "after"    the time until the next row.

A time is the end of its period, unless it is a date or the series starts at 0. Then it is the beginning of
the last step in it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from .._types import Array
from ..formats import Series

Covers = Literal["own", "before", "after"]
COVERS: tuple[Covers, ...] = get_args(Covers)
MEANINGS = {
    "own": "covers one step, and absent rows are lost",
    "before": "holds all since the row before, such as a weekend's backlog",
    "after": "holds all until the next row",
}


def _step(series: Series) -> float | None:
    """If the rows are evenly spaced, with or without gaps."""
    gaps = np.diff(np.union1d(series.times, series._gaps))
    step = float(np.median(gaps[gaps < 1.1 * gaps.min()]))  # a day has 23 hours when the clocks change
    return step if np.abs(gaps / step - (gaps / step).round()).max() < 0.05 else None


def _marks_beginnings(series: Series, step: float) -> bool:
    """Dates do, even if another series has set the clock to start earlier."""
    return series.start is not None or bool(np.union1d(series.times, series._gaps)[0] < 0.95 * step)


def without_closed_days(series: Series) -> Series:
    """A day of the week that is zero every week had no report."""
    if _step(series) != 1 or series.unit not in (None, "day") or len(series) < 21:
        return series
    weekday = series.times.round().astype(int) % 7
    is_open = (np.bincount(weekday, np.abs(series.values)) > 0)[weekday]
    if np.count_nonzero(series.values) < len(series) / 3:
        return series
    gaps = (*series._gaps, *series.times[~is_open].tolist())
    return replace(series, times=series.times[is_open], values=series.values[is_open], _gaps=gaps)


def possible_covers(series: Series) -> list[Covers]:
    """The most usual first. One alone if they all come to the same."""
    step, gaps = _step(series), np.diff(without_closed_days(series).times)
    is_from_zero = _marks_beginnings(series, step or gaps.min())
    if step is None:
        return ["after", "before"] if is_from_zero else ["before"]
    if gaps.max() < 1.5 * step:
        return ["own"]
    return (
        ["own", "before", "after"]
        if is_from_zero and np.mean(gaps > 1.5 * step) > 1 / 3
        else ["own", "before"]
    )


def periods_of(series: Series, covers: Covers) -> tuple[Array, Array]:
    """The end and the length of each value's period."""
    t, step, gaps = series.times, _step(series), np.diff(series.times)
    if covers == "after":
        period = np.append(gaps, _next(gaps))
        return t + period, period
    usual = step or (float(gaps.min()) if covers == "own" else _next(gaps[::-1]))
    ends = t + (usual if _marks_beginnings(series, step or gaps.min()) else 0)
    if covers == "own":
        return ends, np.full(len(t), usual)
    return ends, np.append(ends[0] if ends[0] <= 1.05 * gaps.max() else _next(gaps[::-1]), gaps)


def _next(gaps: Array) -> float:
    """By the shortest cycle that the gaps follow, such as 3 and 4 days in turn."""
    cycles = (n for n in range(1, min(len(gaps) // 2, 12) + 1) if np.allclose(gaps[n:], gaps[:-n], rtol=0.02))
    return float(gaps[-next(cycles, 1)])
