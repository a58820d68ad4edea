"""The one reader of tables, for files as spreadsheets save them."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import NamedTuple

from .._errors import ProblemError
from ._files import decode, read_bytes
from ._limits import check_cells, check_lines, check_rows
from ._names import fold, is_total
from ._workbook import is_workbook, workbook_rows

HEADER_WITHIN = 50  # rows
ALIGNED = "\x1f"  # stands for each run of tabs, or of several spaces
_DELIMITERS = ("\t", ";", ",", "|", ALIGNED, " ")
# What a spreadsheet writes for a formula that failed, in any language: #N/A, #NV, #DIV/0!, #¿NOMBRE?
_FAILED = re.compile(r"#(N/[A-Z]|NV|N\.[A-Z]\.?|Н/Д|[^\sa-z#]+[!?])")
_UNIT = re.compile(r"[(\[](\D*|1 ?/\D+)[)\]]|[-–—€$£¥%]?")  # such as (people), [1/day], € or a dash

Rows = list[tuple[int, list[str]]]  # each with the line on which it ends


@dataclass(frozen=True)
class Sheet:
    """A header and rows of trimmed text, all of one width."""

    source: str
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]  # on which each row ends, for messages
    delimiter: str
    doubtful_encoding: str  # the code page that was assumed, if the file does not settle it
    comments: int = 0  # lines among the rows that were skipped

    def column(self, k: int) -> list[str]:
        return [row[k] for row in self.rows]

    def only(self, kept: Iterable[int]) -> Sheet:
        rows = list(kept)
        return replace(self, rows=[self.rows[k] for k in rows], lines=[self.lines[k] for k in rows])


class Start(NamedTuple):
    """Where a table begins, and how sure that is."""

    score: tuple[int, ...]
    row: int
    named: bool = True  # whether that row is a header


Locate = Callable[[list[list[str]]], Start]


@dataclass(frozen=True)
class Grid:
    """All of a file's rows that are not blank, before a table is picked out of them."""

    source: str
    rows: Rows
    delimiter: str = "\t"
    doubtful_encoding: str = ""


def read_sheet(
    path: str | PathLike[str], known: Iterable[str], *, encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """The table whose header holds the most `known` names. Titles, comments and blank rows are skipped."""
    wanted = {fold(name) for name in known}

    def locate(head: list[list[str]]) -> Start:
        return _by_names(head, wanted)

    return sheet_of(read_grid(path, locate, encoding=encoding, sheet=sheet), locate)


def read_grid(path: str | PathLike[str], locate: Locate, *, encoding: str | None, sheet: str | None) -> Grid:
    """Split at the delimiter with which `locate` scores highest."""
    if is_workbook(data := read_bytes(path)):
        return Grid(str(path), workbook_rows(path, data, sheet))
    text, doubtful = decode(path, data, encoding)
    del data
    if sheet is not None:
        raise ProblemError(f"{path} is no workbook, so it has no sheet {sheet!r}.")
    check_lines(path, text, HEADER_WITHIN)
    try:
        return Grid(str(path), *_split(path, text, locate), doubtful)
    except csv.Error as error:
        raise ProblemError(
            f"{path} is not a table that can be read: {error}. Check its quotation marks."
        ) from None


def sheet_of(grid: Grid, locate: Locate) -> Sheet:
    """The table that `locate` finds among the first rows."""
    start = locate([row for _, row in grid.rows[:HEADER_WITHIN]])
    found = grid.rows[start.row :]
    if found and not start.named:
        found.insert(0, (0, [f"column {k + 1}" for k in range(max(len(row) for _, row in found[:5]))]))
    check_rows(grid.source, len(found) - 1)
    if len(found) < 2:
        raise ProblemError(f"{grid.source} needs a header and at least one row below it.")
    (_, header), *body = found
    check_cells(grid.source, len(header) * len(body))
    body, skipped = _data_rows(header, body)
    header, rows = _without_empty_columns(header, [_padded(grid, header, line, row) for line, row in body])
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise ProblemError(f"{grid.source} has two columns named {repeated[0]!r}. Rename or remove one.")
    lines = [line for line, _ in body]
    return Sheet(grid.source, tuple(header), rows, lines, grid.delimiter, grid.doubtful_encoding, skipped)


def _data_rows(header: list[str], body: Rows) -> tuple[Rows, int]:
    """Without repeats of the header, comments and a row of units; and the number of those last two."""
    body = [each for each in body if each[1] != header]
    data = [each for each in body if not _is_comment(each[1], header)]
    if len(data) > 1 and all(map(_UNIT.fullmatch, data[0][1])):
        del data[0]
    return data, len(body) - len(data)


def _padded(grid: Grid, header: list[str], line: int, row: list[str]) -> list[str]:
    if len(row) == len(header):
        return row
    if len(row) == len(header) + 1 and not row[0] and is_total(row[-1]):  # as Google Analytics labels it
        return [row[-1], *row[1:-1]]
    if len(row) > len(header):
        raise ProblemError(
            f"{grid.source}, line {line}: {len(row)} cells under a header of {len(header)}. Give every "
            "column a name. If the numbers have decimal commas, separate the cells with semicolons."
        )
    if grid.delimiter in (ALIGNED, " ") and len(row) > 1 and row[-1][:1].isdigit():
        raise ProblemError(
            f"{grid.source}, line {line}: {len(row)} cells under a header of {len(header)}, and spaces do "
            "not show which is missing. Write NA in its place."
        )
    return row + [""] * (len(header) - len(row))


def _without_empty_columns(header: list[str], rows: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    kept = [k for k, name in enumerate(header) if name or any(row[k] for row in rows)]
    if len(kept) == len(header):
        return header, rows
    return [header[k] for k in kept], [[row[k] for k in kept] for row in rows]


def _split(path: str | PathLike[str], text: str, locate: Locate) -> tuple[Rows, str]:
    delimiters: Sequence[str] = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        delimiters, text = [declared[1]], text[declared.end() :]
    first = text[: text.find("\n", 2**20) + 1 or None]
    starts = {
        each: locate([row for _, row in itertools.islice(_rows(first, each), HEADER_WITHIN)])
        for each in delimiters
    }
    delimiter = max(starts, key=lambda each: starts[each].score)
    if delimiter not in (ALIGNED, " "):  # Spaces come in runs, so those cells are counted as they are read.
        check_cells(path, text.count(delimiter))
    found = _all_rows(path, text, delimiter)
    if delimiter == "\t" and _is_ragged(found[starts[delimiter].row :]):
        found.clear()
        return _all_rows(path, text, ALIGNED), ALIGNED
    return found, delimiter


def _all_rows(path: str | PathLike[str], text: str, delimiter: str) -> Rows:
    found, cells = [], 0
    for each in _rows(text, delimiter, strict=True):
        found.append(each)
        cells += len(each[1])
        check_cells(path, cells)
        check_rows(path, len(found) - HEADER_WITHIN)
    return found


def _is_ragged(found: Rows) -> bool:
    """Whether tabs only line the cells up: no row fills all the columns that are in use."""
    shapes = {tuple(map(bool, row)) for _, row in found}
    used = {k for shape in shapes for k, is_filled in enumerate(shape) if is_filled}
    return len(used) > max(map(sum, shapes), default=0)


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Iterable[tuple[int, list[str]]]:
    """The rows that are not blank, with their line numbers and without trailing empty cells."""
    lines: Iterator[str] = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == ALIGNED:
        lines = (re.sub(r"[ \t]{2,}|\t", ALIGNED, line.lstrip(" \t")) for line in lines)
    elif delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    if strict and '" ' in text:  # An unclosed quotation mark would swallow rows. Spaces after one do not.
        spaced = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (spaced.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    for cells in reader:
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row:
            yield reader.line_num, row


def _by_names(head: list[list[str]], wanted: set[str]) -> Start:
    starts = [Start((0, 0, 0, 0), 0)]
    for k, row in enumerate(head):
        below = head[k + 1 : k + 6]
        numbers = bool(below) and any(re.match(r"[-+−]?[$€£]? ?[\d.,]+", cell) for cell in below[0])
        fits = all(len(other) <= len(row) for other in below)
        starts.append(Start((len({fold(cell) for cell in row} & wanted), fits, numbers, len(row)), k))
    return max(starts, key=lambda start: start.score)


def _is_comment(row: list[str], header: list[str]) -> bool:
    """A label may be a hashtag and a cell may be #N/A, so only a line of one cell counts."""
    if _FAILED.fullmatch(row[0]):
        return False
    return (
        len(row) == 1 and row[0].startswith(("#", "```")) and (len(header) > 1 or not row[0][1:2].isupper())
    )
