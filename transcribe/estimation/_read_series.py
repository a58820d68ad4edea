"""A series from a table."""

from __future__ import annotations

import re
from dataclasses import replace
from os import PathLike

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..text import Sheet, fold, read_dates, read_located, read_numbers, readings
from ._columns import (
    MISSING,
    TIMES,
    bare,
    column_named,
    is_below,
    locate,
    mostly,
    time_column,
    value_column,
    without_footer,
)
from ._series import MAX_POINTS, Series, series_of

MAX_BYTES = 16 * 2**20
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")


def read_series(
    path: str | PathLike[str],
    *,
    column: str | None = None,
    time: str | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Series:
    """The observations in a CSV file, such as an export of Google Trends.

    column, time: the headings of the values and of the times, if there is a choice.
    unit: from "second" to "year", in which dates count from the earliest. By default, their usual spacing.
    day_first: whether 01/02/2025 is in February, if no row settles it.

    Times that are numbers are used as they are. Empty cells are gaps, and "<1" is read as 0.5.
    """
    sheet = without_footer(read_located(path, locate, encoding=encoding, limit=MAX_BYTES))
    if len(sheet.rows) > MAX_POINTS:
        raise ProblemError(f"{path} has {len(sheet.rows):,} rows; a series may have {MAX_POINTS:,}.")
    if len(sheet.header) < 2:
        raise ProblemError(
            f"{path} needs a column of times and a column of values, and has only {sheet.header[0]!r}."
        )
    chosen = None if column is None else column_named(sheet, column)
    when = time_column(sheet, chosen) if time is None else column_named(sheet, time)
    what = value_column(sheet, when) if chosen is None else chosen
    if what == when:
        raise ProblemError(f"The column {sheet.header[what]!r} cannot be both the times and the values.")
    places = [f"{path}, line {line}" for line in sheet.lines]
    dated = mostly(readings, sheet.column(when))
    # Times that are numbers have a say in what the decimal mark is.
    plain = replace(sheet, rows=[list(map(bare, row)) for row in sheet.rows])
    numbers = read_numbers(plain, [what] if dated else [what, when], decimal)
    for place, cell, value in zip(places, sheet.column(what), numbers[0], strict=True):
        if not np.isfinite(value) and cell not in MISSING:
            raise ProblemError(
                f"{place}: {sheet.header[what]} must be a number, got {cell!r}. Leave a missing value empty."
            )
    values = numbers[0] / [2 if is_below(cell) else 1 for cell in sheet.column(what)]
    times = (
        read_dates(_with_clock(sheet, when), places, day_first)
        if dated
        else _numeric_times(sheet, when, numbers[1], places)
    )
    series = series_of(times, values, places, sheet.header[what], unit)
    if time is None and not dated:
        _check_order(sheet.header[when], numbers[1], places)
    return series


def _with_clock(sheet: Sheet, when: int) -> list[str]:
    """The dates, with the time of day if that has a column of its own."""
    clocks = [k for k in range(len(sheet.header)) if mostly(_CLOCK.fullmatch, sheet.column(k))]
    joined = len(clocks) == 1 and not any(":" in cell for cell in sheet.column(when))
    return [f"{row[when]} {row[clocks[0]]}" if joined else row[when] for row in sheet.rows]


def _numeric_times(sheet: Sheet, when: int, times: Array, places: list[str]) -> Array:
    name, cells = sheet.header[when], sheet.column(when)
    for row in np.flatnonzero(~np.isfinite(times)):
        raise ProblemError(
            f"{places[row]}: {name} must be a number or a date such as 2025-03-31, got {cells[row]!r}."
        )
    if all(re.fullmatch(r"(19|20)\d\d[0-5]\d", cell) for cell in cells):
        raise ProblemError(
            f"{places[0]}: {cells[0]} may be a month or a week. Write it as 2025-03 or 2025-W03."
        )
    return times


def _check_order(name: str, times: Array, places: list[str]) -> None:
    """Numbers that turn back may be weeks across a new year, or not times at all."""
    back = np.flatnonzero(np.diff(times) < 0)
    wraps = len(back) == 1 and times[-1] < times[0]
    if 0 < len(back) < len(times) - 1 and (wraps or fold(name) not in TIMES):
        raise ProblemError(
            f"{places[back[0] + 1]}: {name} goes back from {times[back[0]]:g} to {times[back[0] + 1]:g}. "
            "Write dates in full, or name the column of times with --time, or time= in Python."
        )
