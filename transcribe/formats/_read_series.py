"""A series from a table."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from .._errors import DataWarning, ProblemError
from .._types import Array
from ..text import (
    Sheet,
    Spanned,
    date_at,
    is_total,
    period_of,
    read_dates,
    read_grid,
    read_numbers,
    readings,
    times_of,
    unit_named,
)
from ._columns import (
    bare,
    column_named,
    dated_columns,
    find_column,
    holds_times,
    is_below,
    locate,
    locate_events,
    time_column,
    value_column,
    without_footer,
    without_total,
)
from ._headings import is_gap, names_time
from ._select import Where, choices, listed, selected
from ._series import MAX_POINTS, Series, series_of
from ._stacked import chosen_table
from ._times import (
    Times,
    calendar_columns,
    column_times,
    from_first_days,
    numeric_times,
    split_times,
    with_hours,
)

GARBLED = "The file is not in UTF-8, so its text may be garbled. Name its --encoding (encoding=)."


@dataclass(frozen=True)
class Options:
    column: str | None
    time: str | None
    unit: str | None
    count: str | None
    day_first: bool | None
    decimal: str | None


def read_series(
    path: str | PathLike[str],
    *,
    column: str | None = None,
    time: str | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where = None,
    count: str | None = None,
    sheet: str | None = None,
) -> Series:
    """The observations in a CSV file or a workbook, such as an export of Google Trends.

    column, time: the headings of the values and of the times, if there is a choice.
    unit: from "second" to "year", in which dates count from the earliest. By default, their usual spacing.
    day_first: whether 01/02/2025 is in February, if no row settles it.
    where: the rows to take, as in {"country": "Italy"}. In a table with a column for each date, they are
    summed.
    count: a unit of time. Each row is then an event, and a value is their number in one such period, or with
        `column` the sum of that.
    sheet: of a workbook.

    Times that are numbers are used as they are. Empty cells are gaps, and "<1" is read as 0.5. The series'
    `notes` say what was assumed or left out.
    """
    options = Options(column, time, unit, count and unit_named(count), day_first, decimal)
    finder = locate_events if count else locate
    grid = read_grid(path, finder, encoding=encoding, sheet=sheet)
    try:
        whole, note = chosen_table(grid, finder, [name for name in (column, time) if name is not None])
        series = _from_table(whole, where, options)
    except ProblemError as error:
        if grid.doubtful_encoding:
            raise ProblemError(f"{error} {GARBLED}") from None
        raise
    notes = [*series.notes, note, GARBLED if grid.doubtful_encoding else ""]
    if gaps := len(series._gaps):
        notes.append(f"{_several(gaps, 'time')} without a value {_were(gaps)} left as a gap.")
    return replace(series, notes=tuple(filter(None, notes)))


def _from_table(whole: Sheet, where: Where, options: Options) -> Series:
    table = without_footer(whole)
    if not table.rows:
        raise ProblemError(f"{table.source} needs a header and at least one row below it.")
    notes = []
    if skipped := len(whole.rows) - len(table.rows) + table.comments:
        notes.append(f"{_several(skipped, 'line')} of text among or below the data {_were(skipped)} skipped.")
    if dates := wide_columns(table, where, options):
        series = series_in_wide(selected(table, where, is_wide=True)[0], dates, where, options)
    else:
        data = without_total(table)
        if len(data.rows) < len(table.rows):
            notes.append("The row of totals was left out.")
        series = _from_long(*selected(data, where, is_wide=False), options)
    return replace(series, notes=(*series.notes, *notes))


def wide_columns(sheet: Sheet, where: Where, options: Options) -> list[int]:
    """Those of the dates. Excel makes dates of ages such as 5-9, so a column of times overrules them."""
    dates = next(filter(None, (dated_columns(sheet.header, row) for row in sheet.rows[:3])), [])
    others = set(range(len(sheet.header))).difference(dates)
    if not dates or (options.time is not None and find_column(sheet, options.time) in others):
        return []
    if isinstance(where, Mapping):
        others -= {find_column(sheet, name) for name in where}
    # A wide table may say in a later column when each row was updated.
    timed = [k for k in others if options.column or (k == 0 and not where)]
    return [] if any(holds_times(sheet, k) and len(set(sheet.column(k))) > 1 for k in timed) else dates


def _several(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def _from_long(sheet: Sheet, labels: list[int], options: Options) -> Series:
    what, when = (
        None if name is None else column_named(sheet, name) for name in (options.column, options.time)
    )
    if what is not None and what == when:
        raise ProblemError(f"The column {sheet.header[what]!r} cannot be both the times and the values.")
    if not options.count:
        _check_length(sheet, what, when, labels)
    places = [f"{sheet.source}, line {n}" for n in sheet.lines]
    times, when, taken = row_times(sheet, what, when, labels, places, options)
    if what is None and not options.count:
        what = value_column(sheet, taken, is_dated=times is not None)
    # Times that are numbers have a say in what the decimal mark is.
    own = [k for k in (what, None if times else when) if k is not None]
    numbers = numbers_in(sheet, own, options.decimal, checked=what is not None)
    if times is None:
        assert when is not None
        times = numeric_times(sheet, when, numbers[-1], places, options.unit, are_dates=bool(options.count))
    values, name = (np.ones(len(places)), "events") if what is None else (numbers[0], sheet.header[what])
    if options.count:
        return _counted(sheet, times, values, name, options)
    return _one_series(sheet, times, when, values, name, [*taken, *own], places, options)


def _check_length(sheet: Sheet, what: int | None, when: int | None, labels: list[int]) -> None:
    """Before millions of dates are read."""
    if len(sheet.rows) <= MAX_POINTS:
        return
    taken = [k for k in (what, *labels) if k is not None]
    when = time_column(sheet, taken, has_values=what is None) if when is None else when
    raise ProblemError(
        f"{sheet.source} has {len(sheet.rows):,} rows; a series may have {MAX_POINTS:,}. "
        + (
            choices(sheet, sheet.column(when), [*taken, when])
            or "Choose some with --where, or add them up with --count (where= and count= in Python)."
        )
    )


def row_times(
    sheet: Sheet, what: int | None, when: int | None, labels: list[int], places: list[str], options: Options
) -> tuple[Times | None, int | None, list[int]]:
    """The dates, or nothing for numbers; their column, if it is just one; and all columns now in use."""
    values = [] if what is None else [what]
    taken = [*values, *labels]
    times: Times | None
    # A year that was chosen with `where` still dates the weeks.
    if split := calendar_columns(sheet, values, when, options.unit):
        times, when, taken = split_times(sheet, split, places), None, [*taken, *split.values()]
    else:
        if when is None:
            when = time_column(sheet, taken, has_values=what is None and not options.count)
        times, taken = column_times(sheet, when, places, options.day_first, options.unit), [*taken, when]
    if times is None:
        return None, when, taken
    times = with_hours(sheet, times, taken)
    return times, when, [*taken, *times.used]


def _one_series(
    sheet: Sheet,
    times: Times,
    when: int | None,
    values: Array,
    name: str,
    taken: list[int],
    places: list[str],
    options: Options,
) -> Series:
    if found := choices(sheet, list(times.values), taken):
        raise ProblemError(f"{sheet.source} holds several series: {found}")
    if when is not None:
        times = from_first_days(times, sheet.header[when], sheet.rows[0][when])
    series = _series(times, values, places, name, options)
    if when is not None and isinstance(times.values, np.ndarray):
        _check_order(sheet.header[when], times.values, places, is_named=options.time is not None)
    return series


def series_in_wide(sheet: Sheet, dates: list[int], where: Where, options: Options) -> Series:
    _check_wide(sheet, dates, where, options)
    values = numbers_in(sheet, dates, options.decimal, checked=len(dates)).sum(axis=1)
    cells, places = [sheet.header[k] for k in dates], [f"{sheet.source}, column {k + 1}" for k in dates]
    across = replace(sheet, header=("date",), rows=[[cell] for cell in cells])
    day_first = _order_of_days(cells) if options.day_first is None else options.day_first
    times = column_times(across, 0, places, day_first, options.unit)
    times = times or Times(read_dates([f"{year}-01-01" for year in cells], places, None))
    name = ", ".join(str(value) for each in (where or {}).values() for value in listed(each)) or "value"
    series = _series(from_first_days(times, "", cells[0]), values, places, name, options)
    if options.day_first is None and all(len(set(readings(cell).values())) > 1 for cell in cells):
        series = replace(series, notes=(*series.notes, "The headings were read as consecutive days."))
    if len(sheet.rows) == 1:
        return series
    note = f"The values are the sum of the {len(sheet.rows):,} rows that match {name}."
    warnings.warn(f"{sheet.source}: {note}", DataWarning, stacklevel=4)
    return replace(series, notes=(*series.notes, note))


def _check_wide(sheet: Sheet, dates: list[int], where: Where, options: Options) -> None:
    if len(dates) > MAX_POINTS:
        raise ProblemError(f"{sheet.source} has {len(dates):,} dates; a series may have {MAX_POINTS:,}.")
    if options.column or options.time or options.count:
        raise ProblemError(
            f"{sheet.source} has a column for each date, so it has no one column of times or values. "
            "Choose its rows with --where, or where= in Python."
        )
    if len(sheet.rows) > 1 and not where:
        found = choices(sheet, [0] * len(sheet.rows), dates) or "Keep one of them."
        raise ProblemError(f"{sheet.source} has a column for each date, and a series in each row: {found}")
    varying = [k for k in set(range(len(sheet.header))).difference(dates) if len(set(sheet.column(k))) > 1]
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        if totals := [row[k] for k in varying if is_total(row[k])]:
            raise ProblemError(
                f"{sheet.source}, line {line}: summing the row {totals[0]!r} with the others would "
                f"count them twice. Narrow the choice: {choices(sheet, [0] * len(sheet.rows), dates)}"
            )


def _order_of_days(cells: list[str]) -> bool | None:
    """Whether the day comes first, if the headings are consecutive days in just one order."""
    found = [readings(cell) for cell in cells]
    orders = [
        order
        for order in ("dmy", "mdy")
        if all(
            order in a and order in b and abs((b[order] - a[order]).days) == 1
            for a, b in itertools.pairwise(found)
        )
    ]
    return orders[0] == "dmy" if len(orders) == 1 and len(cells) > 2 else None


def numbers_in(sheet: Sheet, columns: list[int], decimal: str | None, *, checked: int) -> Array:
    """As (column, row). The first `checked` columns hold values, each of which is a number or a gap."""
    # A count in a merged cell is one count, and not one for each of its rows.
    cells = [
        ["" if isinstance(row[k], Spanned) and k in columns[:checked] else row[k] for k in columns]
        for row in sheet.rows
    ]
    small = {cell: bare(cell) for cell in {cell for row in cells for cell in row} if is_below(cell)}
    plain = replace(
        sheet, rows=[[small.get(cell, cell) for cell in row] for row in cells] if small else cells
    )
    beside = (cell for row in sheet.rows[:50] for cell in row[:50])
    numbers = read_numbers(plain, range(len(columns)), decimal, beside)
    for row, k in np.argwhere(~np.isfinite(numbers[: int(checked)].T)).tolist():
        if not is_gap(cells[row][k]):
            raise ProblemError(
                f"{sheet.source}, line {sheet.lines[row]}: {sheet.header[columns[k]]} must be a number, "
                f"got {cells[row][k]!r}. Leave a missing value empty."
            )
    return (
        numbers / np.array([[2 if cell in small else 1 for cell in row] for row in cells]).T
        if small
        else numbers
    )


def _series(times: Times, values: Array, places: Sequence[str], name: str, options: Options) -> Series:
    series = series_of(times.values, values, places, name, options.unit or times.unit)
    return replace(series, notes=(times.note,), _ended=times.ended)


def _counted(sheet: Sheet, times: Times, weights: Array, name: str, options: Options) -> Series:
    """With a zero for each period in which nothing happened."""
    if isinstance(times.values, np.ndarray):
        raise ProblemError(
            f"{sheet.source}: counting events needs their dates, and its times are plain numbers."
        )
    unit, starts = str(options.count), [period_of(each, str(options.count)) for each in times.values]
    distinct = sorted(set(starts))
    number = dict(zip(distinct, times_of(distinct, unit).round().astype(int).tolist(), strict=True))
    if not 1 < (periods := number[distinct[-1]] + 1) <= MAX_POINTS:
        raise ProblemError(
            f"The events in {sheet.source} span {_several(periods, unit)}, and a series has from 2 to "
            f"{MAX_POINTS:,} values. Count them by another unit."
        )
    values = np.bincount([number[start] for start in starts], weights).astype(float)
    dates: Any = [date_at(distinct[0], unit, k) for k in range(periods)]
    note = f"{len(starts):,} rows were {'summed' if options.column else 'counted'} by the {unit}."
    series = _series(
        Times(dates, unit, times.note), values, [f"{sheet.source}, period"] * periods, name, options
    )
    return replace(series, notes=(*series.notes, note))


def _check_order(name: str, times: Array, places: Sequence[str], *, is_named: bool) -> None:
    """Numbers that turn back may be weeks across a new year, or not times at all."""
    back = np.flatnonzero(np.diff(times) < 0)
    wraps = len(back) == 1 and times[-1] < times[0]
    if not 0 < len(back) < len(times) - 1:
        return
    turn = f"{places[back[0] + 1]}: {name} goes back from {times[back[0]]:g} to {times[back[0] + 1]:g}."
    if wraps and (not is_named or times[back[0]] in (12, 52, 53)):
        raise ProblemError(f"{turn} Add a column with the year, or write the dates in full.")
    if not is_named and not names_time(name):
        raise ProblemError(
            f"{turn} If it is not the times, name their column with --time, or time= in Python."
        )
