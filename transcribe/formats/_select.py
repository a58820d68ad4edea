"""One series from a table that holds several: a long one, with labels, or a wide one, with a row for each."""

from __future__ import annotations

import itertools
import shlex
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from .._errors import ProblemError, unknown_name
from ..text import Sheet, fold
from ._columns import column_named, is_value, mostly, other_columns, sample

Where = Mapping[str, object] | None
LISTED = 12


def selected(sheet: Sheet, where: Where, *, is_wide: bool) -> tuple[Sheet, list[int]]:
    """The rows that match, and the columns that were matched. A list matches any of its values."""
    if not isinstance(where, Mapping | None):
        raise ProblemError(f"where maps headings to values, as in {{'country': 'Italy'}}; got {where!r}.")
    columns = []
    for name, wanted in (where or {}).items():
        columns.append(k := column_named(sheet, name))
        sheet = sheet if is_wide else _filled_down(sheet, k)
        cells, matched = Counter(sheet.column(k)), set()
        for value in listed(wanted):
            text = (
                "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()
            )
            # Another spelling with just as many rows is a series of its own.
            found = [c for c in cells if c == text or (_label(c) == _label(text) and cells[c] != cells[text])]
            if not found:
                raise ProblemError(f"{sheet.source}: {unknown_name(sheet.header[k], value, cells)}")
            matched.update(found)
        sheet = sheet.only(j for j, row in enumerate(sheet.rows) if row[k] in matched)
    return sheet, columns


def _filled_down(sheet: Sheet, k: int) -> Sheet:
    """Merged cells that were saved as text: each label stands once, above blanks that it holds for."""
    cells = sheet.column(k)
    labels = [cell for cell in cells if cell]
    is_spread = all(not (a and b) for a, b in itertools.pairwise(cells)) and not cells[-1]
    if not (cells[0] and is_spread and 1 < len(set(labels)) == len(labels)):
        return sheet
    rows, label = [], ""
    for row in sheet.rows:
        label = row[k] or label
        rows.append([*row[:k], label, *row[k + 1 :]])
    return replace(sheet, rows=rows)


def listed(wanted: object) -> list[object]:
    return list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]


def _label(cell: str) -> str:
    """1-4 and 14 are different ages."""
    return fold(cell.replace("-", "–").removesuffix(".0").rstrip("."))


def choices(sheet: Sheet, times: Sequence[Hashable], taken: Sequence[int]) -> str:
    """Where rows share a time: the columns that tell them apart, with their values. Or else nothing."""
    most, keys, found = max(Counter(times).values()), list(times), []
    values = {k: dict.fromkeys(sheet.column(k)) for k in other_columns(sheet, taken)} if most > 1 else {}
    is_number = {k: mostly(is_value, sample(sheet, k)) for k in values}
    # A label has few values, where a second measurement has a new one in nearly every row.
    labels = [k for k in values if 1 < len(values[k]) <= (1 if is_number[k] else 2) * most]
    count = len(set(keys))
    for k in sorted(labels, key=lambda k: (is_number[k], len(values[k]))):
        if (
            count < len(keys)
            and (more := len(set(finer := list(zip(keys, sheet.column(k), strict=True))))) > count
        ):
            keys, count = list(finer), more
            found.append(k)
    if not found:
        return ""
    listed = "; ".join(f"{sheet.header[k]} is {_some(list(values[k]))}" for k in found)
    example = {sheet.header[k]: sheet.rows[0][k] for k in found}
    flags = " ".join(f"--where {shlex.quote(f'{name}={value}')}" for name, value in example.items())
    return f"{listed}. Choose with {flags}, or where={example} in Python."


def _some(values: list[str]) -> str:
    shown = ", ".join(map(repr, values[:LISTED]))
    return f"one of {shown}" + (f" and {len(values) - LISTED:,} more" if len(values) > LISTED else "")
