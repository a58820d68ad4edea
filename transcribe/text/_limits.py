"""The limits on a table. Each is checked before its rows are built."""

from __future__ import annotations

import itertools
import re
from os import PathLike

from .._errors import ProblemError

MAX_ROWS = 2_000_000
MAX_CELLS = 40_000_000
MAX_LINE = 4 * 2**20  # characters


def check_rows(path: str | PathLike[str], rows: int) -> None:
    if rows > MAX_ROWS:
        raise ProblemError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")


def check_cells(path: str | PathLike[str], cells: int) -> None:
    if cells > MAX_CELLS:
        raise ProblemError(f"{path} has more than the limit of {MAX_CELLS:,} cells. Remove unused columns.")


def check_lines(path: str | PathLike[str], text: str, spare: int) -> None:
    """`spare` lines may be titles. Blank rows, of which a spreadsheet may save a million, do not count."""
    if text.count("\n") > MAX_ROWS + spare:
        filled = itertools.islice(re.finditer(r"\w.*", text), MAX_ROWS + spare + 1)
        check_rows(path, sum(1 for _ in filled) - spare)
    start = 0
    while start + MAX_LINE < len(text):
        start = text.rfind("\n", start, start + MAX_LINE + 1) + 1
        if not start:
            raise ProblemError(f"{path} has a line that is longer than the limit of {MAX_LINE >> 20} MB.")
