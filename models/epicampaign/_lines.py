"""The lines of a graph's file, as cells."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from os import PathLike

import transcribe as tr

Rows = list[tuple[int, list[str]]]  # each with its line

MAX_EDGES = 5_000_000
MAX_CELLS = 40_000_000
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_SEPARATORS = "\t;,|"
_AS_FLOAT = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?[eE]\+\d\d?")  # as numpy.savetxt writes a node's number
_QUOTED = re.compile(r'"[^"]*"')
_ATTRIBUTES = re.compile(r"\s\{.*\}\s*$")  # as NetworkX writes them
FAILED = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])([\t;,| ]|$)")  # a spreadsheet's error, which is no comment


def check_edges(subject: object, count: int, what: str = "edges") -> None:
    if count > MAX_EDGES:
        raise tr.ProblemError(f"{subject} has more than the limit of {MAX_EDGES:,} {what}.")


def rows_of(path: str | PathLike[str], text: str) -> tuple[Rows, list[str]]:
    """The rows, and the cells of the comment above the first, which may be a header."""
    check_edges(path, text.count("\n") - 100, "lines")
    marks = sum(map(text.count, _SEPARATORS)) or text.count(" ") - text.count("  ")
    if marks > MAX_CELLS:
        raise tr.ProblemError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
    head = [_QUOTED.sub("", line) for line in text[:100_000].split("\n")]
    separators = sorted(_SEPARATORS, key=lambda mark: -sum(mark in line for line in head))
    has_hashtags = any(re.match(r"#?\w+ ?[\t;,|] ?#[^\W\d]|#\w+ #[^\W\d]", line) for line in head)
    rows: Rows = []
    remark: list[str] = []
    for number, line in _lines(text):
        if not _is_comment(line.lstrip(' \t"'), has_hashtags):
            rows.append((number, _cells(line, separators)))
        elif not rows:
            remark = _cells(line.lstrip("#% "), separators)
    if not rows:
        raise tr.ProblemError(f"{path} has no edge.")
    while all(len(cells) > 2 and not cells[0] for _, cells in rows[-20:]):  # an empty first column
        rows = [(n, cells[1:] if not cells[0] else cells) for n, cells in rows]
    return rows, remark


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Those that are not blank. A name in quotation marks may run on to the next."""
    number = 1
    for match in re.finditer(r'(?:[^"\n]++|(?<![^\n\t;,|])"[^"]{0,200}"(?![^\n\t;,|])|")*+\n?', text):
        if match[0].strip(',;| \t"\n'):
            yield number, match[0].rstrip("\n")
        number += match[0].count("\n")


def _is_comment(line: str, has_hashtags: bool) -> bool:
    if not line.startswith(("#", "%", "//", "sep=", "```")) or FAILED.match(line):
        return False
    return not (has_hashtags and re.match(r"#[^\W\d]", line))


def _cells(line: str, separators: list[str]) -> list[str]:
    if not line.isascii():
        line = "".join(c for c in unicodedata.normalize("NFKC", line) if unicodedata.category(c) != "Cf")
    attributes = _ATTRIBUTES.search(line) if "{" in line else None
    if attributes:
        line = line[: attributes.start()]
    unquoted = _QUOTED.sub("", line) if '"' in line else line
    separator = next((mark for mark in separators if mark in unquoted), None)
    if '"' in line and len(line) < 100_000:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [_node(cell.strip().lstrip("'")) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if attributes:
        weight = re.search(r"""["']weight["']: *(?:np\.\w+\()?([-+.\deE]+)""", attributes[0])
        cells.append(weight[1] if weight else "1")
    return cells


def _node(cell: str) -> str:
    return f"{float(cell):.0f}" if _AS_FLOAT.fullmatch(cell) and float(cell) % 1 == 0 else cell
