"""Where the times and the values stand in a table whose headings may be in any language."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from .._errors import ProblemError, unknown_name
from ..text import Sheet, Start, fold, is_total, looks_numeric, match_name, readings
from ._headings import is_gap, meaning, names_hour, names_identifier, names_time

_UNIT = re.compile(r"[(\[].*[)\]]|[-€$£¥%]?")


def _visible(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip("\u200e\u200f")


def bare(cell: str) -> str:
    """Without the "<" of a value that is too small to be shown."""
    return _visible(cell)[1:].lstrip() if is_below(cell) else cell


def is_below(cell: str) -> bool:
    return _visible(cell).startswith("<")


def is_value(cell: str) -> bool:
    return looks_numeric(bare(cell))


def is_datum(cell: str) -> bool:
    return is_value(cell) or bool(readings(cell))


def mostly(test: Callable[[str], object], column: list[str]) -> bool:
    cells = [cell for cell in column[:: 1 + len(column) // 200] if not is_gap(cell)]
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def dated_columns(header: Sequence[str], row: Sequence[str]) -> list[int]:
    """Those of a wide table, which has a column for each date or year, judged with a row of it."""
    dates = [k for k, cell in enumerate(header) if readings(cell)]
    years = [k for k, cell in enumerate(header) if re.fullmatch(r"(19|20)\d\d", cell)]
    in_a_row = len(years) > 2 and {int(header[a]) - int(header[b]) for a, b in itertools.pairwise(years)} in (
        {1},
        {-1},
    )
    found = dates if len(dates) > 1 else years if in_a_row else []
    cells = [row[k] for k in found if k < len(row) and not is_gap(row[k])]
    return found if cells and mostly(is_value, cells) and not mostly(readings, cells) else []


def locate(head: list[list[str]]) -> Start:
    """Headings may be in any language, so the table is found by its data, and the header above them."""
    for row, (header, below) in enumerate(itertools.pairwise(head)):
        if dated_columns(header[:200], below):
            return Start((2, len(header)), row)
    data = [[k for k, cell in enumerate(row[:200]) if is_datum(cell)] for row in head]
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


def locate_events(head: list[list[str]]) -> Start:
    """A lone column of dates may have spaces or commas in it."""
    is_dated = [len(row) == 1 and bool(readings(row[0])) for row in head]
    if 2 * sum(is_dated) <= len(head):
        return locate(head)
    first = is_dated.index(True)
    return Start((3,), first - (first > 0), first > 0)


def without_footer(sheet: Sheet) -> Sheet:
    """Lines of plain text below the data, such as a source."""
    end = len(sheet.rows)
    while end > 1 and not any(sheet.rows[end - 1][1:]) and not is_datum(sheet.rows[end - 1][0]):
        end -= 1
    return sheet if end == len(sheet.rows) else sheet.only(range(end))


def without_total(sheet: Sheet) -> Sheet:
    """A lone row of totals, first or last. A label Total in several rows names a series."""
    for k in {0, len(sheet.rows) - 1}:
        words = [(j, cell) for j, cell in enumerate(sheet.rows[k]) if is_total(cell)]
        if words and not any(map(readings, sheet.rows[k])):
            j, word = words[0]
            if sheet.column(j).count(word) == 1 and mostly(is_datum, sample(sheet, j)):
                return sheet.only(row for row in range(len(sheet.rows)) if row != k)
    return sheet


def holds_times(sheet: Sheet, k: int) -> bool:
    """By its cells, or by a heading above numbers."""
    heading, cells = sheet.header[k], sample(sheet, k)
    is_named = bool(names_time(heading) or meaning(heading) or names_hour(heading))
    return mostly(readings, cells) or (is_named and mostly(is_value, cells))


def find_column(sheet: Sheet, name: str) -> int | None:
    # Google Trends heads a column "term: (region)".
    terms = [heading for heading in sheet.header if fold(heading.rpartition(":")[0]) == fold(str(name))]
    found = match_name(str(name), sheet.header) or (terms[0] if len(terms) == 1 else None)
    return None if found is None else sheet.header.index(found)


def column_named(sheet: Sheet, name: str) -> int:
    if (found := find_column(sheet, name)) is None:
        raise ProblemError(f"{sheet.source}: {unknown_name('column', name, sheet.header)}")
    return found


def sample(sheet: Sheet, k: int) -> list[str]:
    return [row[k] for row in sheet.rows[:: 1 + len(sheet.rows) // 200]]


def other_columns(sheet: Sheet, taken: Sequence[int]) -> list[int]:
    """R and pandas put row numbers in a first column that has no name."""
    numbered = (
        len(sheet.header) > 2
        and sheet.header[0] in ("", "Unnamed: 0")
        and mostly(str.isdigit, sample(sheet, 0))
    )
    return [k for k in range(numbered, len(sheet.header)) if k not in taken]


def time_column(sheet: Sheet, taken: Sequence[int], *, has_values: bool) -> int:
    """`has_values` says that the values are still among the columns."""
    columns = other_columns(sheet, taken)
    dates = [k for k in columns if mostly(readings, sample(sheet, k))]
    numeric = [k for k in columns if mostly(is_value, sample(sheet, k))]
    named = _named_times(sheet, numeric, has_values=has_values)
    # Of several dates, one may be the same throughout, as that of the download is.
    dates.sort(key=lambda k: len(set(sample(sheet, k))) == 1)
    if not dates and len(named) > 1:
        raise ProblemError(
            f"{sheet.source}: the times could be {' or '.join(sheet.header[k] for k in named)}. "
            "Name their column with --time, or time= in Python."
        )
    # A lone column of numbers is the values, and its neighbour holds times that cannot be read.
    unread = [k for k in columns if k not in numeric] if len(numeric) == 1 and has_values else []
    if not columns:
        raise ProblemError(f"{sheet.source} has no column left for the times.")
    return (dates or named or unread or numeric or columns)[0]


def _named_times(sheet: Sheet, numeric: list[int], *, has_values: bool) -> list[int]:
    named = [k for k in numeric if names_time(sheet.header[k])]
    return named or [k for k in numeric if meaning(sheet.header[k]) == "date" and len(numeric) > has_values]


def value_column(sheet: Sheet, taken: Sequence[int], *, is_dated: bool) -> int:
    columns = [k for k in other_columns(sheet, taken) if not names_identifier(sheet.header[k])]
    numeric = [k for k in columns if mostly(is_value, sample(sheet, k))]
    found = [k for k in numeric if not names_time(sheet.header[k])] or numeric
    if not found and len(columns) == 1 and any(is_value(c) or is_gap(c) for c in sample(sheet, columns[0])):
        return columns[0]
    if not found:
        events = (
            " If each row is an event, count them by the hour, day or week with --count, or count= in Python."
        )
        raise ProblemError(
            f"{sheet.source} needs a column of times and a column of values, and has only "
            f"{', '.join(map(repr, sheet.header[:12]))}.{events * is_dated}"
        )
    if len(found) > 1:
        raise ProblemError(
            f"{sheet.source}: the values could be {' or '.join(repr(sheet.header[k]) for k in found[:30])}. "
            "Name their column with --column, or column= in Python."
        )
    return found[0]
