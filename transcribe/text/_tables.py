"""The one reader of tables, for files as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import NamedTuple

from .._errors import ProblemError
from ._files import decode, read_bytes
from ._workbook import is_workbook, workbook_rows

MAX_ROWS = 2_000_000
HEADER_WITHIN = 50  # rows
ALIGNED = "\x1f"  # stands for each run of tabs, or of several spaces
_DELIMITERS = ("\t", ";", ",", "|", ALIGNED, " ")
_TOTAL = re.compile(
    r"(grand|sub)?(totals?|totale|totaal|totalt|totaux|totalg[eé]n[eé]rale?|sum|summe|summa|suma|somme|soma|gesamt\w*"
    r"|insgesamt|jumlah|razem|итого|всего|合計|合计|总计|합계)[:.*]?"
)
# What a spreadsheet writes for a formula that failed, in any language: #N/A, #NV, #DIV/0!, #¿NOMBRE?
_FAILED = re.compile(r"#(N/[A-Z]|NV|N\.[A-Z]\.?|Н/Д|[^\sa-z#]+[!?])")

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


def fold(name: str) -> str:
    """A name without what people vary: case, spacing, quotes, and characters that only look alike."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return re.sub(r"[\s_\-]+", "", visible.strip().strip("\"'`#")).casefold()


def is_total(cell: str) -> bool:
    return len(cell) < 20 and bool(_TOTAL.fullmatch(fold(cell)))


def match_name(name: str, known: Sequence[str]) -> str | None:
    """The known name that a column's heading spells."""
    if name in known:
        return name
    same = [candidate for candidate in known if fold(candidate) == fold(name)]
    if len(same) > 1:
        raise ProblemError(f"The column {name!r} could be {' or '.join(same)}. Spell it exactly.")
    return same[0] if same else None


def read_sheet(
    path: str | PathLike[str], known: Iterable[str], *, encoding: str | None = None, sheet: str | None = None
) -> Sheet:
    """The table whose header holds the most `known` names. Titles, comments and blank rows are skipped."""
    wanted = {fold(name) for name in known}
    return read_located(path, lambda head: _by_names(head, wanted), encoding=encoding, sheet=sheet)


def read_located(
    path: str | PathLike[str],
    locate: Callable[[list[list[str]]], Start],
    *,
    encoding: str | None,
    sheet: str | None = None,
) -> Sheet:
    """The table that `locate` finds among the first rows, with the delimiter that it scores highest."""
    if is_workbook(data := read_bytes(path)):
        found, delimiter, doubtful = workbook_rows(path, data, sheet), "\t", ""
        start = locate([row for _, row in found[:HEADER_WITHIN]])
        found = found[start.row :]
    else:
        text, doubtful = decode(path, data, encoding)
        if sheet is not None:
            raise ProblemError(f"{path} is no workbook, so it has no sheet {sheet!r}.")
        found, start, delimiter = _split(path, text, locate)
    if found and not start.named:
        found.insert(0, (0, [f"column {k + 1}" for k in range(max(len(row) for _, row in found[:5]))]))
    if len(found) > MAX_ROWS + 1:
        raise ProblemError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
    if len(found) < 2:
        raise ProblemError(f"{path} needs a header and at least one row below it.")
    (_, header), *body = found
    comments = sum(_is_comment(row, header) for _, row in body)
    body = [(line, row) for line, row in body if row != header and not _is_comment(row, header)]
    for line, row in body:
        if delimiter in (ALIGNED, " ") and 1 < len(row) < len(header) and any(map(str.isdigit, row[-1][:1])):
            raise ProblemError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}, and spaces do not "
                "show which is missing. Write NA in its place."
            )
        if len(row) > len(header):
            raise ProblemError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}. Give every column "
                "a name. If the numbers have decimal commas, separate the cells with semicolons."
            )
    rows = [row + [""] * (len(header) - len(row)) for _, row in body]
    kept = [k for k, name in enumerate(header) if name or any(row[k] for row in rows)]
    if len(kept) < len(header):
        header, rows = [header[k] for k in kept], [[row[k] for k in kept] for row in rows]
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise ProblemError(f"{path} has two columns named {repeated[0]!r}. Rename or remove one.")
    return Sheet(str(path), tuple(header), rows, [line for line, _ in body], delimiter, doubtful, comments)


def _split(
    path: str | PathLike[str], text: str, locate: Callable[[list[list[str]]], Start]
) -> tuple[Rows, Start, str]:
    """The rows from the start of the table on."""
    if (
        text.count("\n") > MAX_ROWS + HEADER_WITHIN
        and len(re.findall(r"\w.*", text)) > MAX_ROWS + HEADER_WITHIN
    ):
        raise ProblemError(f"{path} has more than the limit of {MAX_ROWS:,} rows.")
    delimiters: Sequence[str] = _DELIMITERS
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        delimiters, text = [declared[1]], text[declared.end() :]
    first = text[: text.find("\n", 2**20) + 1 or None]

    def start_with(delimiter: str) -> Start:
        return locate([row for _, row in itertools.islice(_rows(first, delimiter), HEADER_WITHIN)])

    try:
        start, delimiter = max(
            ((start_with(each), each) for each in delimiters), key=lambda pair: pair[0].score
        )
        found = list(_rows(text, delimiter, strict=True))[start.row :]
        if delimiter == "\t" and _is_ragged(found):
            start = start_with(delimiter := ALIGNED)
            found = list(_rows(text, delimiter, strict=True))[start.row :]
    except csv.Error as error:
        raise ProblemError(
            f"{path} is not a table that can be read: {error}. Check its quotation marks."
        ) from None
    return found, start, delimiter


def _is_ragged(found: Rows) -> bool:
    """Whether tabs only line the cells up: no row fills all the columns that are in use."""
    shapes = {tuple(map(bool, row)) for _, row in found}
    used = {k for shape in shapes for k, is_filled in enumerate(shape) if is_filled}
    return len(used) > max(map(sum, shapes), default=0)


def _rows(text: str, delimiter: str, *, strict: bool = False) -> Iterable[tuple[int, list[str]]]:
    """The rows that are not blank, with their line numbers and without trailing empty cells."""
    if delimiter == ALIGNED:
        text = re.sub(r"[ \t]{2,}|\t", ALIGNED, re.sub(r"(?m)^[ \t]+", "", text))
    elif delimiter == " ":
        text = text.replace("\t", " ")
    if strict and '" ' in text:  # An unclosed quotation mark would swallow rows. Spaces after one do not.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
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
        numbers = bool(below) and any(re.match(r"[-+−]?[\d.,]+", cell) for cell in below[0])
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
