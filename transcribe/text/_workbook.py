"""Excel workbooks: a sheet read as rows of text, and a table written as a sheet."""

from __future__ import annotations

import io
import itertools
import math
import numbers
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError, unknown_name
from ._limits import check_rows
from ._names import is_total
from ._sheet_xml import check_formulas, fill_merged, is_computed

if TYPE_CHECKING:
    import pandas as pd

SHEET_ROWS = 2**20 - 1  # below the header
MAX_UNPACKED = 128 * 2**20
MAX_CELLS = 20_000_000  # with the empty ones that lie before others in their row
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def workbook_rows(path: str | PathLike[str], data: bytes, sheet: str | None) -> list[tuple[int, list[str]]]:
    """With their numbers. Without a name, the one visible sheet that may be a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            _check_archive(path, archive)
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            chosen = _chosen(path, book.worksheets, sheet)
            rows, xml = list(_rows(path, chosen)), archive.read(chosen._worksheet_path)
            settings = b"".join(archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml"))
        totals = {number for number, row in rows[-1:] if is_total(next(filter(None, row)))}
        check_formulas(path, xml, computed=is_computed(settings), unread=totals)
        fill_merged(path, xml, rows)
        return rows
    except ProblemError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in the library.
        raise ProblemError(
            f"{path} is an archive, but no .xlsx workbook that can be read ({type(error).__name__}). "
            "Unpack it, or save it as .xlsx or as CSV."
        ) from None


def _check_archive(path: str | PathLike[str], archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise ProblemError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED >> 20} MB. Save it as CSV."
        )
    for member in archive.infolist():
        with archive.open(member) as file:  # A member may unpack to more than it states.
            content = file.read(member.file_size + 1)
        if member.filename.endswith((".xml", ".rels")) and b"<!ENTITY" in content:
            raise ProblemError(f"{path} defines XML entities, which no spreadsheet writes.")


def _chosen(path: str | PathLike[str], sheets: list[Any], name: str | None) -> Any:
    for each in sheets:
        each.reset_dimensions()  # Some programs state them wrongly.
    if name is not None:
        found = [each for each in sheets if each.title.strip().casefold() == str(name).strip().casefold()]
        if not found:
            raise ProblemError(f"{path}: {unknown_name('sheet', name, [each.title for each in sheets])}")
        return found[0]
    filled = [each for each in sheets if next(_rows(path, each), None)]
    filled = [each for each in filled if each.sheet_state == "visible"] or filled
    filled = [each for each in filled if _may_be_table(path, each)] or filled
    if len(filled) > 1:
        raise ProblemError(
            f"{path} has the sheets {', '.join(repr(each.title) for each in filled[:20])}. "
            "Name one with --sheet, or sheet= in Python."
        )
    return (filled or sheets)[0]


def _may_be_table(path: str | PathLike[str], sheet: Any) -> bool:
    """A sheet of notes is a short column of text."""
    head = [row for _, row in itertools.islice(_rows(path, sheet), 50)]
    has_number = any(re.fullmatch(r"\W*\d[\d\W]*", cell) for row in head for cell in row)
    return has_number or len(head) == 50 or max(map(len, head)) > 1


def _rows(path: str | PathLike[str], sheet: Any) -> Iterator[tuple[int, list[str]]]:
    cells, filled = 0, 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(values) + 1) > MAX_CELLS:
            raise ProblemError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
        row = [_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            filled += 1
            check_rows(path, filled - 50)  # Some may be titles.
            yield number, row


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand.
        return f"{value:.0f}" if value.is_integer() else re.sub(r"\.\d{3}$", r"\g<0>0", repr(value))
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def names_workbook(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def check_room(path: str | PathLike[str], rows: int) -> None:
    if names_workbook(path) and rows > SHEET_ROWS:
        raise ProblemError(
            f"Cannot write {path}: a sheet holds {SHEET_ROWS:,} rows, and there are {rows:,}. "
            "Name a .csv file."
        )


def to_workbook(table: pd.DataFrame) -> bytes:
    """The table as a file of one sheet, in which text is never a formula."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if value is None or (isinstance(value, float | numbers.Real) and math.isfinite(value)):
            return value
        if isinstance(value, date) and getattr(value, "tzinfo", None) is None:  # Excel has no time zones.
            return value
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        text.data_type = "s"  # openpyxl takes =1+1 for a formula, and #N/A for an error
        return text

    sheet.append([cell(str(name)) for name in table.columns])
    for row in table.astype(object).where(table.notna(), None).itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
    book.save(file)
    return file.getvalue()
