"""A channel's spend, from a column beside the results or from the export of an ad platform."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..text import Sheet, fold, is_total, read_grid, readings, spelt
from ._columns import column_named, find_column, is_value, locate, mostly, sample, without_footer
from ._headings import meaning, names_end, names_start
from ._money import names_money, suggests_spend
from ._read_series import Options, numbers_in, row_times, series_in_wide, wide_columns
from ._select import Where, selected
from ._series import MAX_POINTS, Series, series_of
from ._stacked import chosen_table
from ._times import Times, column_times, from_first_days, numeric_times

File = str | PathLike[str]
CURRENCY = re.compile("currency|währung|devise|moneda|valuta")
UNIT = re.compile(r"\s*[(\[](\W|[A-Z]{3})[)\]]$")
NOTHING = ("", "-", "--", "–", "—")  # as people write no spend. Any other gap is an unknown amount.


def read_spend(
    path: File | Sequence[File],
    channel: str,
    *,
    time: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where = None,
    sheet: str | None = None,
) -> Series:
    """What a channel cost in each period, for the `spend` of `fit`.

    path: a table, or several, of which one holds the channel.
    channel: the heading of its column; or else the label of its rows, such as a campaign's name; or else
        part of its file's name. Those rows' money stands under a heading such as Cost or Amount spent.

    Rows of one date are added up, and a date with no row or an empty cell had no spend. The other options
    are those of `read_series`. `time` and `where` hold for the tables that have those columns, and `sheet`
    for the first.
    """
    paths = [path] if isinstance(path, str | PathLike) else list(path)
    tables = [_table(each, channel, encoding, None if k else sheet) for k, each in enumerate(paths)]
    tables = [_chosen_rows(each, where) for each in tables]
    for find in (_by_heading, _by_label, _by_file):
        found = [own for each in tables if (own := find(each, channel))]
        if len(found) > 1:
            sources = " and ".join(own.source for own, _ in found)
            raise ProblemError(f"The spend on {channel} could be in {sources}. Name the channel by its file.")
        for table, what in found:
            notes = _like_labels(tables, channel) if find is _by_label else ()
            named = time if time is not None and find_column(table, time) is not None else None
            series = _spend(table, what, Options(None, named, None, None, day_first, decimal))
            return replace(series, name=channel, notes=(*series.notes, *notes))
    headings = "; ".join(f"{each.source} has {', '.join(map(repr, each.header[:20]))}" for each in tables)
    raise ProblemError(
        f"No column, label or file is named {channel!r}: {headings}. Give every file that holds spend, and "
        "name a channel by its heading, by the label of its rows, or by part of its file's name."
    )


def likely_spend(path: File, taken: Sequence[str], *, encoding: str | None, sheet: str | None) -> list[str]:
    """The headings of the columns that look like spend, other than those that are `taken`."""
    table = _table(path, taken[0], encoding, sheet)
    used = {_column_of(table, name) for name in taken}
    return [
        heading
        for k, heading in enumerate(table.header[:200])
        if k not in used and suggests_spend(heading, cells := sample(table, k)) and mostly(is_value, cells)
    ]


def _table(path: File, name: str, encoding: str | None, sheet: str | None) -> Sheet:
    grid = read_grid(path, locate, encoding=encoding, sheet=sheet)
    is_heading = any(
        fold(name) == fold(cell) for _, row in grid.rows if not any(map(is_value, row)) for cell in row
    )
    return without_footer(chosen_table(grid, locate, [name] if is_heading else [])[0])


def _chosen_rows(table: Sheet, where: Where) -> Sheet:
    """Without rows of totals, such as "Total: Account", which would count the others twice."""
    own = {name: value for name, value in (where or {}).items() if find_column(table, name) is not None}
    table = selected(table, own, is_wide=False)[0]
    totals = {
        cell for cell in {cell for row in table.rows for cell in row} if is_total(cell.partition(":")[0])
    }
    kept = [k for k, row in enumerate(table.rows) if totals.isdisjoint(row)]
    return table.only(kept) if kept else table


def _by_heading(table: Sheet, channel: str) -> tuple[Sheet, int | None] | None:
    return None if (k := _column_of(table, channel)) is None else (table, k)


def _column_of(table: Sheet, name: str) -> int | None:
    """A heading may end in its currency, as "Rewards (£)" does."""
    if (k := find_column(table, name)) is not None:
        return k
    like = [k for k, heading in enumerate(table.header) if fold(UNIT.sub("", heading)) == fold(name)]
    return like[0] if len(like) == 1 else None


def _by_label(table: Sheet, channel: str) -> tuple[Sheet, int | None] | None:
    for k, heading in enumerate(table.header[:200]):
        if labels := [cell for cell in set(table.column(k)) if fold(cell) == fold(channel)]:
            return selected(table, {heading: labels}, is_wide=False)[0], None
    return None


def _like_labels(tables: Sequence[Sheet], channel: str) -> tuple[str, ...]:
    """A campaign's name may have been changed or copied, and its other rows must not be lost unnoticed."""
    cells, own = {cell for table in tables for row in table.rows for cell in row}, fold(channel)
    like = sorted(cell for cell in cells if own in fold(cell) != own)
    return (f"The rows of {', '.join(map(repr, like[:5]))} are not counted as {channel}.",) if like else ()


def _by_file(table: Sheet, channel: str) -> tuple[Sheet, int | None] | None:
    return (table, None) if fold(channel) in fold(Path(table.source).stem) else None


def _money_column(table: Sheet) -> int:
    numeric = [k for k in range(len(table.header)) if mostly(is_value, sample(table, k))]
    found = [k for k in numeric if names_money(table.header[k])]
    if len(found) != 1:
        choices = ", ".join(repr(table.header[k]) for k in found or numeric) or "no numbers"
        raise ProblemError(
            f"{table.source} needs one column of money, headed like Cost or Spend, and has {choices}. "
            "Rename it, or name the channel by its heading."
        )
    return found[0]


def _spend(table: Sheet, what: int | None, options: Options) -> Series:
    _check_currency(table)
    if dates := wide_columns(table, None, options):
        rows = [
            ["0" if k in dates and cell in NOTHING else cell for k, cell in enumerate(row)]
            for row in table.rows
        ]
        return series_in_wide(replace(table, rows=rows), dates, {"": "the channel"}, options)
    what = _money_column(table) if what is None else what
    amounts = _amounts(table, what, options.decimal)
    kept = _without_summary(table, amounts)
    table, amounts = table.only(kept), amounts[kept]
    places = [f"{table.source}, line {n}" for n in table.lines]
    times, ends = _times(table, what, places, options)
    sums: dict[Any, float] = {}
    for row, (begin, amount) in enumerate(zip(times.values, amounts.tolist(), strict=True)):
        days = [begin] if ends is None else _days(begin, ends[row], places[row])
        for day in days:
            sums[day] = sums.get(day, 0.0) + amount / len(days)
    for day in (day for day, total in sums.items() if total < 0):
        when = spelt(day) if isinstance(day, datetime) else f"{day:g}"
        raise ProblemError(
            f"{table.source}: {table.header[what]} is {sums[day]:g} for {when}. Take a refund off the spend "
            "that it was for."
        )
    if times.unit == "day":  # Days that are far apart must not pass for weeks.
        sums = dict.fromkeys(_days(min(sums), max(sums) + timedelta(1), table.source), 0.0) | sums
    if len(sums) > MAX_POINTS:
        raise ProblemError(f"{table.source} has {len(sums):,} times; a series may have {MAX_POINTS:,}.")
    keys = np.array(list(sums)) if isinstance(times.values, np.ndarray) else list(sums)
    series = series_of(keys, np.array(list(sums.values())), places[:1] * len(sums), "", times.unit)
    return replace(series, notes=tuple(filter(None, [times.note])))


def _check_currency(table: Sheet) -> None:
    for k in (k for k, name in enumerate(table.header) if CURRENCY.match(fold(name))):
        if len(found := sorted(set(table.column(k)).difference(NOTHING))) > 1:
            raise ProblemError(f"{table.source} mixes {' and '.join(found)}. Give it in one currency.")


def _amounts(table: Sheet, what: int, decimal: str | None) -> Array:
    amounts, heading = numbers_in(table, [what], decimal, checked=1)[0], table.header[what]
    for row in np.flatnonzero(np.isnan(amounts)).tolist():
        if (cell := table.rows[row][what]) not in NOTHING:
            raise ProblemError(
                f"{table.source}, line {table.lines[row]}: {heading} is {cell!r}, so the spend is unknown. "
                "Write the amount, or 0 for none."
            )
    return np.where(np.isnan(amounts), 0.0, amounts / (1e6 if fold(heading).endswith("micros") else 1))


def _without_summary(table: Sheet, amounts: Array) -> list[int]:
    """A first or last row may hold the sum of the others, with no word for it and a blank for its name."""
    rows = list(range(len(amounts)))
    for k in rows[:1] + rows[-1:] if len(rows) > 2 else ():
        others = [row for row in rows if row != k]
        is_blank = any(
            not cell and all(table.rows[row][j] for row in others) for j, cell in enumerate(table.rows[k])
        )
        if is_blank and amounts[k] and abs(2 * amounts[k] - amounts.sum()) <= 1e-3 * amounts[k]:
            return others
    return rows


def _times(
    table: Sheet, what: int, places: list[str], options: Options
) -> tuple[Times, list[datetime] | None]:
    """When each row begins, and if the table says so, the day after its last."""
    dated = [k for k in range(len(table.header)) if k != what and mostly(readings, sample(table, k))]
    # A campaign's own start is the same in all its rows, and that of the report is not.
    dated.sort(key=lambda k: (-len(set(table.column(k))), names_end(table.header[k])))
    named = next(iter(dated), None) if options.time is None else column_named(table, options.time)
    times, when, _ = row_times(table, what, named, [], places, options)
    if when is None:
        assert times is not None
        return times, None
    heading = table.header[when]
    times = times or numeric_times(
        table, when, numbers_in(table, [when], options.decimal, checked=0)[0], places, None, are_dates=False
    )
    later = [k for k in sorted(dated) if k > when and names_end(table.header[k])]
    if (
        later
        and names_start(heading)
        and (ends := column_times(table, later[0], places, options.day_first, None))
    ):
        # Most exports give the last day, and some the first of the next period.
        is_next = len(set(ends.values) - set(times.values)) == 1 < len(set(ends.values))
        return times._replace(unit="day"), [end + timedelta(not is_next) for end in ends.values]
    is_daily = meaning(heading) == "day" and isinstance(times.values, list) and not times.used
    return from_first_days(
        times._replace(unit="day") if is_daily else times, heading, table.rows[0][when]
    ), None


def _days(first: datetime, end: datetime, place: str) -> list[datetime]:
    if not 0 < (count := (end - first).days) <= MAX_POINTS:
        raise ProblemError(f"{place}: the spend cannot run from {spelt(first)} until {spelt(end)}.")
    return [first + timedelta(k) for k in range(count)]
