"""Tables written as CSV or as workbooks, in which no text runs as a formula."""

from __future__ import annotations

import re
import unicodedata
from os import PathLike
from typing import TYPE_CHECKING

from ._files import write_atomically
from ._workbook import check_room, names_workbook, to_workbook

if TYPE_CHECKING:
    import pandas as pd


def write_table(path: str | PathLike[str], table: pd.DataFrame) -> None:
    """As a workbook if the name ends in .xlsx, and otherwise as CSV."""
    check_room(path, len(table))
    write_atomically(path, to_workbook(table) if names_workbook(path) else to_csv(table))


def to_csv(table: pd.DataFrame) -> bytes:
    """The table as a file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        text = cell.lstrip() if isinstance(cell, str) else ""
        runs = unicodedata.normalize("NFKC", text[:1]) in tuple("=+-@") or (text and str(cell)[0] in "\t\r")
        return f"'{cell}" if runs and not re.fullmatch(r"[-+]?\d+([.,]\d+)?", text) else cell

    safe = table.apply(lambda column: column if column.dtype.kind in "biufM" else column.map(inert))
    # The writer quotes only the characters that end its rows, and a spreadsheet ends one at either.
    parts = safe.rename(columns=inert).to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    text = '"'.join(parts)
    # Excel takes a file for UTF-8 only if it starts with the mark.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
