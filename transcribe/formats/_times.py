"""The times of a table's rows: numbers, dates, Excel's day numbers, or a year with a week or a month."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..text import (
    Sheet,
    date_at,
    is_quarter,
    read_dates,
    readings,
    spelt,
    times_of,
    unit_named,
    usual_unit,
    week_starts,
)
from ._columns import mostly, other_columns, sample
from ._headings import meaning, names_end, names_hour, says_day_first
from ._series import Period

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?")
_HOUR = re.compile(r"[01]?\d|2[0-4]")
_YEAR = re.compile(r"(19|20)\d\d(\.0+)?")
_PART = re.compile(r"[^\W\d]{0,8}\.? ?(\d\d?)(?:\.0+)?")  # such as 7, W07 or Q3
_YEAR_WEEK = re.compile(r"((?:19|20)\d\d)(?:[-/ _]?[Kk]?([WwSs]) ?|[-/_ ]?)(\d\d?)")
_MOST = {"week": 53, "month": 12, "quarter": 4, "day": 31}
# The origin, the seconds in a unit, and the range of plausible values: of Excel's days, and of Unix times.
_SERIALS = (
    (datetime(1899, 12, 30), 86400, 20_000, 80_000),
    (datetime(1970, 1, 1), 1, 1e8, 5e9),
    (datetime(1970, 1, 1), 1e-3, 1e11, 5e12),
)


class Times(NamedTuple):
    values: Array | list[datetime]
    unit: str | None = None  # that the spelling implies
    note: str = ""
    ended: Period | None = None  # what each date was the last day of. `values` then has the first.
    used: tuple[int, ...] = ()  # further columns that went into them


def calendar_columns(
    sheet: Sheet, taken: Sequence[int], when: int | None, unit: str | None
) -> dict[str, int]:
    """The columns of the year and its parts, if the times are split up. `when` is one that was named."""
    columns = other_columns(sheet, taken)
    years = [k for k in columns if _holds_years(sample(sheet, k))]
    years.sort(key=lambda k: (k != when, meaning(sheet.header[k]) != "year"))
    if not years or (when is None and any(mostly(readings, sample(sheet, k)) for k in columns)):
        return {}
    year = years[0]
    if meaning(sheet.header[year]) != "year" and 2 * len(set(sample(sheet, year))) > len(sample(sheet, year)):
        return {}
    found = _parts_of_year(sheet, year, set(columns) - set(years), when, unit)
    if when not in (None, year, *found.values()):
        return {}
    for kinds in (("month", "day"), ("week",), ("month",), ("quarter",)):
        if all(kind in found for kind in kinds) and when in (None, year, *(found[kind] for kind in kinds)):
            return {"year": year} | {kind: found[kind] for kind in kinds}
    return {}


def _parts_of_year(
    sheet: Sheet, year: int, columns: set[int], when: int | None, unit: str | None
) -> dict[str, int]:
    found: dict[str, int] = {}
    for k in sorted(columns, key=lambda k: (k != when, k)):
        kind, numbers = meaning(sheet.header[k]), _numbers(sample(sheet, k))
        if kind not in _MOST and numbers:
            kind = unit_named(unit) if k == when and unit else _kind_by_values(sheet, year, k)
        if kind in _MOST and numbers and max(numbers) <= _MOST[kind]:
            found.setdefault(kind, k)
    return found


def _holds_years(cells: list[str]) -> bool:
    """A stray cell does not hide them. It gets its own message later."""
    return sum(not _YEAR.fullmatch(cell) for cell in cells) <= len(cells) // 10


def _number(cell: str) -> int | None:
    """Also of a month's name."""
    if match := _PART.fullmatch(cell):
        return int(match[1])
    return found["dmy"].month if cell.rstrip(".").isalpha() and (found := readings(f"{cell} 2000")) else None


def _numbers(cells: list[str]) -> list[int]:
    numbers = [number for cell in cells if (number := _number(cell)) is not None]
    return numbers if 10 * len(numbers) >= 9 * len(cells) else []


def _kind_by_values(sheet: Sheet, year: int, k: int) -> str:
    """Under a heading that is not known, weeks and months show by where they start again."""
    pairs = sorted({(y, _number(part) or 0) for y, part in {(row[year], row[k]) for row in sheet.rows}})
    steps = list(itertools.pairwise(pairs))
    ends = {a[1] for a, b in steps if a[0] != b[0] and b[1] == 1}
    if not ends or 4 * sum(b[1] not in (a[1] + 1, 1) for a, b in steps) > len(steps):
        return ""
    return "week" if ends <= {52, 53} else "month" if ends == {12} else ""


def split_times(sheet: Sheet, columns: dict[str, int], places: Sequence[str]) -> Times:
    parts = {}
    for kind, k in columns.items():
        cells = sheet.column(k)
        known = {
            cell: (int(cell[:4]) if _YEAR.fullmatch(cell) else 0) if kind == "year" else _number(cell)
            for cell in set(cells)
        }
        for row in (
            row for row, cell in enumerate(cells) if not 0 < (known[cell] or 0) <= _MOST.get(kind, 9999)
        ):
            limit = f" from 1 to {_MOST[kind]}" if kind in _MOST else ""
            raise ProblemError(
                f"{places[row]}: {sheet.header[k]} must be a {kind}{limit}, got {cells[row]!r}."
            )
        parts[kind] = [known[cell] or 0 for cell in cells]
    if "week" in parts:
        headings = " ".join(sheet.header[k] for k in columns.values())
        return _weeks(list(zip(parts["year"], parts["week"], strict=True)), headings)
    months = parts.get("month") or [3 * quarter - 2 for quarter in parts["quarter"]]
    days = parts.get("day", [1] * len(months))
    cells = [f"{y}-{m:02}-{d:02}" for y, m, d in zip(parts["year"], months, days, strict=True)]
    return Times(read_dates(cells, places, None), "quarter" if "quarter" in parts else None)


def _weeks(weeks: list[tuple[int, int]], heading: str) -> Times:
    starts, calendar = week_starts(weeks, heading)
    return Times(starts, "week", f"The weeks were read as {calendar}.")


def column_times(
    sheet: Sheet, when: int, places: Sequence[str], day_first: bool | None, unit: str | None
) -> Times | None:
    """Nothing if they are numbers."""
    heading, cells = sheet.header[when], sheet.column(when)
    kind = meaning(heading) if meaning(heading) in _MOST or unit is None else unit_named(unit)
    if parts := _years_and_numbers(cells):
        is_said = meaning(heading) == "week" or parts[0][2] or (kind == "week" and cells[0].isdigit())
        if is_said and all(0 < number <= 53 for _, number, _ in parts):
            return _weeks([each[:2] for each in parts], heading)
        if kind == "month" and cells[0].isdigit():
            cells = [f"{year}-{month:02}" for year, month, _ in parts]
    if not mostly(readings, cells):
        return None
    day_first = says_day_first(heading) if day_first is None else day_first
    dates = read_dates(_with_clock(sheet, cells), places, day_first)
    return Times(dates, "quarter" if is_quarter(cells[0]) else None)


def _years_and_numbers(cells: list[str]) -> list[tuple[int, int, str]]:
    """Of cells such as 2025-07 or 2025W07, with the letter. Nothing unless all are so."""
    parts = []
    for cell in cells:
        if not (match := _YEAR_WEEK.fullmatch(cell)):
            return []
        parts.append((int(match[1]), int(match[3]), match[2]))
    return parts


def _with_clock(sheet: Sheet, cells: list[str]) -> list[str]:
    """The time of day may have a column of its own."""
    clocks = [k for k in range(len(sheet.header)) if mostly(_CLOCK.fullmatch, sample(sheet, k))]
    if len(clocks) != 1 or any(":" in cell for cell in cells):
        return cells
    return [f"{cell} {clock}" for cell, clock in zip(cells, sheet.column(clocks[0]), strict=True)]


def with_hours(sheet: Sheet, times: Times, taken: Sequence[int]) -> Times:
    """Days that come several times, beside a column that numbers their hours."""
    if isinstance(times.values, np.ndarray) or len(set(times.values)) == len(times.values):
        return times
    if any(each.hour or each.minute for each in times.values):
        return times
    for k in other_columns(sheet, taken):
        if names_hour(sheet.header[k]) and all(_HOUR.fullmatch(cell) for cell in sheet.column(k)):
            hours = (timedelta(hours=int(cell)) for cell in sheet.column(k))
            return times._replace(values=[a + b for a, b in zip(times.values, hours, strict=True)], used=(k,))
    return times


def from_first_days(times: Times, heading: str, cell: str) -> Times:
    """Where the heading or the cell says that dates end their periods, the days on which those begin."""
    if isinstance(times.values, np.ndarray) or not (names_end(heading) or names_end(cell)):
        return times
    if _YEAR_WEEK.fullmatch(cell) or is_quarter(cell) or len(dates := sorted(set(times.values))) < 2:
        return times
    unit = usual_unit(dates)
    if meaning(heading) == "week" and np.median(np.diff(times_of(dates, "day"))) > 6:
        period = Period("week", 1)
    elif unit in ("week", "month", "year"):
        shortest = round(np.diff(times_of(dates, unit)).min())
        period = Period(unit, 1 if meaning(heading) == unit else shortest)
    else:
        return times
    if period.unit != "week" and any((each + timedelta(1)).day != 1 for each in dates):
        return times
    first = [date_at(each + timedelta(1), period.unit, -period.length) for each in times.values]
    note = f"Each date ends its period, so the first runs from {spelt(min(first))} to {spelt(dates[0])}."
    return times._replace(values=first, note=f"{times.note} {note}".strip(), ended=period)


def numeric_times(
    sheet: Sheet, when: int, times: Array, places: Sequence[str], unit: str | None, *, are_dates: bool
) -> Times:
    name, cells = sheet.header[when], sheet.column(when)
    for row in np.flatnonzero(~np.isfinite(times)).tolist():
        raise ProblemError(
            f"{places[row]}: {name} must be a number or a date such as 2025-03-31, got {cells[row]!r}."
        )
    # A spreadsheet takes 20250331 for a number, and may save it as 20,250,331 or 20250331.0.
    cells = [f"{time:.15g}" for time in times.tolist()]
    if all(cell.isdigit() and readings(cell) for cell in cells):
        return Times(read_dates(cells, places, None))
    if all(re.fullmatch(r"(19|20)\d\d[0-5]\d", cell) for cell in cells):
        plain = replace(sheet, header=(name,), rows=[[cell] for cell in cells])
        if found := column_times(plain, 0, places, None, unit):
            return found
        raise ProblemError(
            f"{places[0]}: {cells[0]} may be a month or a week. Say which with --unit, or unit= in Python."
        )
    are_dates = are_dates or meaning(name) in ("date", "day", "week") or names_end(name)
    for origin, seconds, least, most in _SERIALS if are_dates else ():
        if least <= times.min() and times.max() <= most:
            dates = [origin + timedelta(seconds=round(each * seconds)) for each in times.tolist()]
            return Times(
                dates,
                None,
                f"{name} was read as {'Unix times' if seconds <= 1 else 'the day numbers of Excel'}.",
            )
    return Times(times)
