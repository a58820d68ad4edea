"""What openpyxl does not tell while it streams a sheet: merged cells, and formulas without a value."""

from __future__ import annotations

import bisect
import re
from collections import defaultdict
from collections.abc import Container
from os import PathLike

from .._errors import ProblemError
from ._limits import check_cells

_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\b[^<>]*?ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)""")


class Spanned(str):
    """The text of a merged cell, repeated in a row below its first."""


def is_computed(workbook_xml: bytes) -> bool:
    """A program that writes formulas without computing them leaves that to whoever opens the file."""
    return b"calcPr" in workbook_xml and not re.search(rb"""fullCalcOnLoad=["'](1|true)""", workbook_xml)


def check_formulas(path: str | PathLike[str], xml: bytes, *, computed: bool, unread: Container[int]) -> None:
    """Such programs store no value, or 0 for each. Rows that are `unread` do not matter."""
    zeros: defaultdict[bytes, list[str]] = defaultdict(list)
    valued = set()
    for match in _FORMULA.finditer(xml):
        place = re.search(rb"""\br=["']([A-Z]+)(\d+)""", match[1])
        column, row = place.groups() if place else (b"", b"0")
        if int(row) in unread:
            continue
        name = (column + row).decode() if place else "a cell"
        if not match[2] and not re.search(rb"""\bt=["']str""", match[1]):  # Empty text is a value.
            raise _uncomputed(path, name)
        if match[2] in (None, b"", b"0", b"0.0"):
            zeros[column].append(name)
        else:
            valued.add(column)
    for column, names in zeros.items():
        if not computed and column not in valued and (len(names) > 1 or not valued):
            raise _uncomputed(path, names[0])


def _uncomputed(path: str | PathLike[str], cell: str) -> ProblemError:
    return ProblemError(
        f"{path} has formulas without their values, as in {cell}. Open it in a spreadsheet, "
        "let it calculate, and save it."
    )


def fill_merged(path: str | PathLike[str], xml: bytes, rows: list[tuple[int, list[str]]]) -> None:
    """A cell that spans rows holds for each. One above repeated headings becomes part of them."""
    from openpyxl.utils import range_boundaries

    numbers, added = [number for number, _ in rows], 0
    groups: defaultdict[int, list[tuple[str, int, int]]] = defaultdict(list)
    for match in _MERGED.finditer(xml):
        left, top, right, bottom = range_boundaries(match[1].decode())
        first, end = bisect.bisect_left(numbers, top), bisect.bisect_right(numbers, bottom)
        if first == end or numbers[first] != top or left > len(rows[first][1]):
            continue
        if not (text := Spanned(rows[first][1][left - 1])):
            continue
        added += left * (end - first)
        check_cells(path, added)
        for _, row in rows[first + 1 : end]:
            row.extend([""] * (left - len(row)))
            row[left - 1] = text
        if right > left and end < min(len(rows), 50):
            groups[end].append((text, left - 1, right))
    for below, spans in groups.items():
        _qualify(rows[below][1], spans)


def _qualify(row: list[str], spans: list[tuple[str, int, int]]) -> None:
    """North under Cases and North under Deaths become Cases North and Deaths North."""
    names = [cell for _, left, right in spans for cell in row[left:right]]
    if len(spans) > 1 and len(set(names)) < len(names) and all(re.search(r"[^\W\d]", n) for n in names):
        for text, left, right in spans:
            row[left:right] = [f"{text} {cell}" for cell in row[left:right]]
