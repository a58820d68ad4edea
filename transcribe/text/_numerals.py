"""Numbers as people write them, with either decimal mark."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ._tables import Sheet

_LOOKS_NUMERIC = re.compile(r"[-+−]?[\d.,\s]+([eE][-+]?\d+)?\s?%?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}%?")  # 1,500 is fifteen hundred, or one and a half


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?%?")


_SPELLING = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(sheet: Sheet, columns: Sequence[int], decimal: str | None = None) -> Array:
    """The columns as (column, row), with NaN for a cell that is not a number.

    A cell that reads either way follows the rest of the table. If nothing settles it, that is an error.
    """
    if decimal not in (None, ".", ","):
        raise ProblemError(f"decimal must be '.' or ',', got {decimal!r}.")
    cells = {cell: _tidy(cell) for k in columns for cell in sheet.column(k)}
    marks = {
        cell: [m for m in decimal or ".," if _SPELLING[m].fullmatch(text)] for cell, text in cells.items()
    }
    seen = {found[0] for found in marks.values() if len(found) == 1}
    values = {}
    for cell, found in marks.items():
        text = cells[cell]
        if len(found) == 2 and _EITHER.fullmatch(text):
            if len(seen) == 1:
                found = list(seen)
            elif seen or "," in text or sheet.delimiter == ";":
                line = next(n for n, row in zip(sheet.lines, sheet.rows, strict=True) if cell in row)
                raise ProblemError(
                    f"{sheet.source}, line {line}: {cell} could be {_value(text, '.'):g} or "
                    f"{_value(text, ','):g}. Name the decimal mark with --decimal, or decimal= in Python."
                )
        values[cell] = _value(text, found[0]) if found else np.nan
    return np.array([[values[cell] for cell in sheet.column(k)] for k in columns]).reshape(
        len(columns), len(sheet.rows)
    )


def looks_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)) for pattern in _SPELLING.values())


def mostly_numbers(column: Iterable[object]) -> bool:
    cells = [text for cell in itertools.islice(column, 100) if (text := str(cell).strip())]
    return 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(cell)) for cell in cells) >= len(cells)


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.lstrip("'").replace(" %", "%")
    plain = "".join(c for c in cell if unicodedata.category(c) != "Cf")
    if any(unicodedata.category(c) == "No" for c in plain):  # 10² must not become 102
        return cell
    return re.sub("[−–]", "-", unicodedata.normalize("NFKC", plain)).lstrip("'").replace(" %", "%").strip()


def _value(text: str, mark: str) -> float:
    digits = re.sub(r"[ '’%]", "", text).replace("," if mark == "." else ".", "").replace(",", ".")
    return float(digits) / (100 if text.endswith("%") else 1)


def ordinal(row: int) -> str:
    """Row 0 is the 1st. Unlike a bare number, that reads the same in Python and in a spreadsheet."""
    n = row + 1
    ending = "th" if n % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(n % 10, "th")
    return f"{n:,}{ending}"
