"""A series from a table."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from os import PathLike

import numpy as np

from .._dates import read_dates, readings
from .._errors import ProblemError, unknown_name
from .._numerals import looks_numeric, read_numbers
from .._tables import Sheet, Start, fold, match_name, read_located
from .._types import Array
from ._series import MAX_POINTS, Series, series_of

MAX_BYTES = 16 * 2**20
MISSING = ("", "NA", "NaN", "nan", "#N/A", "null", "NULL")  # as programs write a gap
TIMES = ("t", "time", "hour", "day", "week", "month", "year", "hours", "days", "weeks", "months", "years")
_UNIT = re.compile(r"[(\[].*[)\]]|-?")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")
_BELOW = re.compile(r"<\s*")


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
    sheet = _without_footer(read_located(path, _locate, encoding=encoding, limit=MAX_BYTES))
    if len(sheet.rows) > MAX_POINTS:
        raise ProblemError(f"{path} has {len(sheet.rows):,} rows; a series may have {MAX_POINTS:,}.")
    if len(sheet.header) < 2:
        raise ProblemError(
            f"{path} needs a column of times and a column of values, and has only {sheet.header[0]!r}."
        )
    chosen = None if column is None else _index(sheet, column)
    when = _time_column(sheet, chosen) if time is None else _index(sheet, time)
    what = _value_column(sheet, when) if chosen is None else chosen
    if what == when:
        raise ProblemError(f"The column {sheet.header[what]!r} cannot be both the times and the values.")
    places = [f"{path}, line {line}" for line in sheet.lines]
    dated = _mostly(readings, sheet.column(when))
    bare = [
        [_BELOW.sub("", _visible(cell), 1) if _is_below(cell) else cell for cell in row] for row in sheet.rows
    ]
    # Times that are numbers have a say in what the decimal mark is.
    numbers = read_numbers(replace(sheet, rows=bare), [what] if dated else [what, when], decimal)
    for place, cell, value in zip(places, sheet.column(what), numbers[0], strict=True):
        if not np.isfinite(value) and cell not in MISSING:
            raise ProblemError(
                f"{place}: {sheet.header[what]} must be a number, got {cell!r}. Leave a missing value empty."
            )
    values = numbers[0] / [2 if _is_below(cell) else 1 for cell in sheet.column(what)]
    if dated:
        return series_of(
            read_dates(_with_clock(sheet, when), places, day_first), values, places, sheet.header[what], unit
        )
    series = series_of(
        _numeric_times(sheet, when, numbers[1], places), values, places, sheet.header[what], unit
    )
    if time is None:
        _check_order(sheet.header[when], numbers[1], places)
    return series


def _with_clock(sheet: Sheet, when: int) -> list[str]:
    """The dates, with the time of day if that has a column of its own."""
    clocks = [k for k in range(len(sheet.header)) if _mostly(_CLOCK.fullmatch, sheet.column(k))]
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


def _visible(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip("\u200e\u200f")


def _is_below(cell: str) -> bool:
    return _visible(cell).startswith("<")


def _is_value(cell: str) -> bool:
    return looks_numeric(_BELOW.sub("", _visible(cell), 1))


def _is_datum(cell: str) -> bool:
    return _is_value(cell) or bool(readings(cell))


def _mostly(test: Callable[[str], object], column: list[str]) -> bool:
    cells = [cell for cell in column[:: 1 + len(column) // 200] if cell not in MISSING]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _locate(head: list[list[str]]) -> Start:
    """Headings may be in any language, so the table is found by its data, and the header above them."""
    data = [[k for k, cell in enumerate(row[:200]) if _is_datum(cell)] for row in head]
    width = min(max(map(len, data), default=0), 2)  # a time and a value, unless the file lacks one
    if not width:
        return Start((0, 0), 0)
    leads = [found[0] if len(found) >= width else -1 for found in data]
    lead, count = Counter(k for k in leads if k >= 0).most_common(1)[0]
    row = leads.index(lead)

    def is_flawed_data(k: int) -> bool:
        """It has its time but no value; or else it lies under the header, and has a bad time or units."""
        under_header = k > 0 and len(head[k - 1]) >= len(head[row]) > 1 and not data[k - 1]
        return lead in data[k] or (under_header and (bool(data[k]) or all(map(_UNIT.fullmatch, head[k]))))

    while row and is_flawed_data(row - 1):
        row -= 1
    above = len(head[row - 1]) if row else 0
    named = above >= width
    # The right delimiter splits the header too, and leaves no other in it.
    splits = above >= max(len(head[row]), 2)
    clean = splits and not re.search("[,;\t]", "".join(head[row - 1]))
    return Start((clean, width, count, splits), row - named, named)


def _without_footer(sheet: Sheet) -> Sheet:
    """Lines of plain text below the data, such as a source."""
    end = len(sheet.rows)
    while end > 1 and not any(sheet.rows[end - 1][1:]) and not _is_datum(sheet.rows[end - 1][0]):
        end -= 1
    return replace(sheet, rows=sheet.rows[:end], lines=sheet.lines[:end])


def _index(sheet: Sheet, name: str) -> int:
    # Google Trends heads a column "term: (region)".
    terms = [heading for heading in sheet.header if fold(heading.rpartition(":")[0]) == fold(str(name))]
    if (found := match_name(str(name), sheet.header) or (terms[0] if len(terms) == 1 else None)) is None:
        raise ProblemError(f"{sheet.source}: {unknown_name('column', name, sheet.header)}")
    return sheet.header.index(found)


def _candidates(sheet: Sheet, other: int | None) -> list[int]:
    """R and pandas put row numbers in a first column that has no name."""
    numbered = (
        len(sheet.header) > 2
        and sheet.header[0] in ("", "Unnamed: 0")
        and _mostly(str.isdigit, sheet.column(0))
    )
    return [k for k in range(numbered, len(sheet.header)) if k != other]


def _time_column(sheet: Sheet, value: int | None) -> int:
    columns = _candidates(sheet, value)
    dates = [k for k in columns if _mostly(readings, sheet.column(k))]
    numeric = [k for k in columns if _mostly(_is_value, sheet.column(k))]
    named = [k for k in numeric if fold(sheet.header[k]) in TIMES]
    if not dates and len(named) > 1:
        raise ProblemError(
            f"{sheet.source}: the times could be {' or '.join(sheet.header[k] for k in named)}. "
            "Name their column with --time, or time= in Python."
        )
    # A lone column of numbers is the values, and its neighbour holds times that cannot be read.
    unread = [k for k in columns if k not in numeric] if len(numeric) == 1 and value is None else []
    return (dates or named or unread or numeric or columns)[0]


def _value_column(sheet: Sheet, when: int) -> int:
    columns = _candidates(sheet, when)
    numeric = [k for k in columns if _mostly(_is_value, sheet.column(k))]
    found = [k for k in numeric if fold(sheet.header[k]) not in TIMES] or numeric or columns
    if len(found) > 1:
        raise ProblemError(
            f"{sheet.source}: the values could be {' or '.join(repr(sheet.header[k]) for k in found[:12])}. "
            "Name their column with --column, or column= in Python."
        )
    return found[0]
