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
_CURRENCY = (
    r"[A-Z]{0,3}[$¢-¥֏؋৳฿₠-₿]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|IDR|ZAR"
    r"|TRY|RUB|KRW|SGD|HKD|AED|NGN|KES|Rp\.?|Rs\.?|RM|[Kk]r\.?|zł|Kč|Ft|Fr\.|руб\.?|円|元|원"
)
_MONEY = re.compile(rf"([-+(]?) ?(?:({_CURRENCY}) ?([-+(]?[\d.,'’ ]*\)?)|([\d.,'’ ]+?) ?({_CURRENCY})(\)?))")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?%?")


_SPELLING = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(
    sheet: Sheet, columns: Sequence[int], decimal: str | None = None, beside: Iterable[str] = ()
) -> Array:
    """The columns as (column, row), with NaN for a cell that is not a number.

    A cell that reads either way follows the rest of the table, or else any money among the cells `beside`
    it. If nothing settles it, that is an error.
    """
    if decimal not in (None, ".", ","):
        raise ProblemError(f"decimal must be '.' or ',', got {decimal!r}.")
    cells = {cell: _tidy(cell) for cell in {row[k] for row in sheet.rows for k in columns}}
    for k in columns:
        _check_currency(sheet, k, cells)
    marks = {cell: _marks(text, decimal) for cell, (text, _) in cells.items()}
    seen = {found[0] for found in marks.values() if len(found) == 1}
    of_money = (_marks(text, decimal) for text, currency in map(_tidy, beside) if currency)
    seen = seen or {found[0] for found in of_money if len(found) == 1}
    values: dict[str, float] = {}
    for cell in (row[k] for row in sheet.rows for k in columns if row[k] not in values):
        found, text = marks[cell], cells[cell][0]
        if len(found) == 2 and _EITHER.fullmatch(text):
            found = [_likely_mark(sheet, cell, seen)]
        values[cell] = _value(text, found[0]) if found else np.nan
    return np.array([[values[cell] for cell in sheet.column(k)] for k in columns]).reshape(
        len(columns), len(sheet.rows)
    )


def _marks(text: str, decimal: str | None) -> list[str]:
    """The decimal marks with which the text is a number."""
    return [mark for mark in decimal or ".," if _SPELLING[mark].fullmatch(text)]


def _likely_mark(sheet: Sheet, cell: str, seen: set[str]) -> str:
    """For a number such as 1,500. `seen` holds the marks that other cells show."""
    text, currency = _tidy(cell)
    if len(seen) == 1:
        return next(iter(seen))
    # 1.500 and $1,500 are usual where the mark is a point. 1,500 and 1.500 € may be from anywhere.
    is_english = "," in text and cell[-1].isdigit() if currency else "." in text
    if is_english and not seen and sheet.delimiter != ";":
        return "."
    line = next(n for n, row in zip(sheet.lines, sheet.rows, strict=True) if cell in row)
    raise ProblemError(
        f"{sheet.source}, line {line}: {cell} could be {_value(text, '.'):g} or "
        f"{_value(text, ','):g}. Name the decimal mark, as in --decimal . or in Python decimal='.'."
    )


def _check_currency(sheet: Sheet, k: int, cells: dict[str, tuple[str, str]]) -> None:
    first = ""
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        currency = cells[row[k]][1]
        first = first or currency
        if currency not in ("", first):
            raise ProblemError(
                f"{sheet.source}, line {line}: {row[k]} is in {currency}, and an earlier row is in {first}. "
                "Give the column in one currency."
            )


def looks_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(_tidy(cell)[0]) for pattern in _SPELLING.values())


def mostly_numbers(column: Iterable[object]) -> bool:
    cells = [text for cell in itertools.islice(column, 100) if (text := str(cell).strip())]
    return 2 * sum(bool(_LOOKS_NUMERIC.fullmatch(_tidy(cell)[0])) for cell in cells) >= len(cells)


def _tidy(cell: str) -> tuple[str, str]:
    """The number in plain characters, and its currency if it has one."""
    text = _plain(cell)
    if not (match := _MONEY.fullmatch(text)):
        return text, ""
    sign, before, after_it, before_it, after, bracket = match.groups("")
    amount = f"{sign}{after_it}{before_it}{bracket}"
    if amount.startswith("(") and amount.endswith(")"):  # Accountants write a loss so, and zero as a dash.
        amount = f"-{amount[1:-1].strip()}"
    return "0" if amount == "-" else amount, before or after


def _plain(cell: str) -> str:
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
