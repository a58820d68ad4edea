"""A series from a table."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from .._errors import DataWarning, ProblemError
from .._types import Array
from ..text import (
    Sheet,
    date_at,
    is_total,
    period_of,
    read_dates,
    read_located,
    read_numbers,
    readings,
    times_of,
    unit_named,
)
from ._columns import (
    bare,
    column_named,
    dated_columns,
    is_below,
    locate,
    locate_events,
    time_column,
    value_column,
    without_footer,
)
from ._headings import is_gap, names_time
from ._select import Where, choices, listed, selected
from ._series import MAX_POINTS, Series, series_of
from ._times import Times, calendar_columns, column_times, numeric_times, split_times


@dataclass(frozen=True)
class _Options:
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
    options = _Options(column, time, unit, count and unit_named(count), day_first, decimal)
    whole = read_located(path, locate_events if count else locate, encoding=encoding, sheet=sheet)
    table = without_footer(whole)
    skipped = len(whole.rows) - len(table.rows) + table.comments
    if not table.rows:
        raise ProblemError(f"{path} needs a header and at least one row below it.")
    dates = next(filter(None, (dated_columns(table.header, row) for row in table.rows[:3])), [])
    table, labels = selected(table, where)
    series = _from_wide(table, dates, where, options) if dates else _from_long(table, labels, options)
    notes = [f"{_several(skipped, 'line')} of text among or below the data {_were(skipped)} skipped."] * bool(
        skipped
    )
    if gaps := len(series._gaps):
        notes.append(f"{_several(gaps, 'time')} without a value {_were(gaps)} left as a gap.")
    return replace(series, notes=(*filter(None, series.notes), *notes))


def _several(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def _were(count: int) -> str:
    return "was" if count == 1 else "were"


def _from_long(sheet: Sheet, labels: list[int], options: _Options) -> Series:
    what, when = (
        None if name is None else column_named(sheet, name) for name in (options.column, options.time)
    )
    if what is not None and what == when:
        raise ProblemError(f"The column {sheet.header[what]!r} cannot be both the times and the values.")
    taken, places = (
        [k for k in (what, *labels) if k is not None],
        [f"{sheet.source}, line {n}" for n in sheet.lines],
    )
    times: Times | None
    # A year that was chosen with `where` still dates the weeks.
    if split := calendar_columns(sheet, taken[: what is not None], when, options.unit):
        times, taken = split_times(sheet, split, places), [*taken, *split.values()]
    else:
        when = (
            time_column(sheet, taken, has_values=what is None and not options.count) if when is None else when
        )
        times, taken = column_times(sheet, when, places, options.day_first, options.unit), [*taken, when]
    if what is None and not options.count:
        what = value_column(sheet, taken, is_dated=times is not None)
    # Times that are numbers have a say in what the decimal mark is.
    own = [k for k in (what, None if times else when) if k is not None]
    numbers = _numbers(sheet, own, options.decimal, checked=what is not None)
    if times is None:
        assert when is not None
        times = numeric_times(sheet, when, numbers[-1], places, are_dates=bool(options.count))
    values, name = (np.ones(len(places)), "events") if what is None else (numbers[0], sheet.header[what])
    if options.count:
        return _counted(sheet, times, values, name, options)
    if found := choices(sheet, list(times.values), [*taken, *own]):
        raise ProblemError(f"{sheet.source} holds several series: {found}")
    series = _series(sheet, times, values, places, name, options)
    if when is not None and isinstance(times.values, np.ndarray):
        _check_order(sheet.header[when], times.values, places, is_named=options.time is not None)
    return series


def _from_wide(sheet: Sheet, dates: list[int], where: Where, options: _Options) -> Series:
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
    values = _numbers(sheet, dates, options.decimal, checked=len(dates)).sum(axis=1)
    cells, places = [sheet.header[k] for k in dates], [f"{sheet.source}, column {k + 1}" for k in dates]
    across = replace(sheet, header=("date",), rows=[[cell] for cell in cells])
    day_first = _order_of_days(cells) if options.day_first is None else options.day_first
    times = column_times(across, 0, places, day_first, options.unit)
    times = times or Times(read_dates([f"{year}-01-01" for year in cells], places, None))
    name = ", ".join(str(value) for each in (where or {}).values() for value in listed(each)) or "value"
    series = _series(sheet, times, values, places, name, options)
    if options.day_first is None and all(len(set(readings(cell).values())) > 1 for cell in cells):
        series = replace(series, notes=(*series.notes, "The headings were read as consecutive days."))
    if len(sheet.rows) == 1:
        return series
    note = f"The values are the sum of the {len(sheet.rows):,} rows that match {name}."
    warnings.warn(f"{sheet.source}: {note}", DataWarning, stacklevel=3)
    return replace(series, notes=(*series.notes, note))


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


def _numbers(sheet: Sheet, columns: list[int], decimal: str | None, *, checked: int) -> Array:
    """As (column, row). The first `checked` columns hold values, each of which is a number or a gap."""
    cells = [[row[k] for k in columns] for row in sheet.rows]
    small = {cell: bare(cell) for cell in {cell for row in cells for cell in row} if is_below(cell)}
    plain = replace(
        sheet, rows=[[small.get(cell, cell) for cell in row] for row in cells] if small else cells
    )
    numbers = read_numbers(plain, range(len(columns)), decimal)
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


def _series(
    sheet: Sheet, times: Times, values: Array, places: Sequence[str], name: str, options: _Options
) -> Series:
    if len(values) > MAX_POINTS:
        raise ProblemError(f"{sheet.source} has {len(values):,} rows; a series may have {MAX_POINTS:,}.")
    return replace(
        series_of(times.values, values, places, name, options.unit or times.unit), notes=(times.note,)
    )


def _counted(sheet: Sheet, times: Times, weights: Array, name: str, options: _Options) -> Series:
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
        sheet, Times(dates, unit, times.note), values, [f"{sheet.source}, period"] * periods, name, options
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
