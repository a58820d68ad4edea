"""Edge lists, timed contacts and adjacency matrices as text. What is none of those is refused."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from os import PathLike

import transcribe as tr

Columns = Sequence[str | int] | None  # the headings of the two ends, or their positions from 1
Rows = list[tuple[int, list[str]]]  # each with its line

MAX_EDGES = 5_000_000
_AS_FLOAT = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?[eE]\+\d\d?")  # as numpy.savetxt writes a node's number
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{4}-[Ww]?\d\d(\D.*)?|\d\d?([-/.])\d\d?\2\d\d(\d\d)?( .*)?|\d{4}/\d\d?/\d\d?( .*)?")
_ENDS = (
    (
        "(node)?(source|src|from|sender|origin|ego|follower)(node)?(id|name|label)?",
        "(node)?(target|tgt|dst|dest|destination|to|receiver|recipient|alter|followe[ed])(node)?(id|name|label)?",
    ),
    ("von", "nach"),
    ("i", "j"),
    ("u", "v"),
)
_ASK = "If it is one, name the columns of its two nodes by heading or by position, as in columns=[2, 3]."


def read_edge_list(
    path: str | PathLike[str], text: str, columns: Columns
) -> tuple[list[tuple[str, str]], list[str]]:
    """The pairs, and the nodes if the file lists them. Comments, titles and further columns are skipped."""
    if text.count("\n") > MAX_EDGES + 100:
        raise tr.ProblemError(f"{path} has more than the limit of {MAX_EDGES:,} lines.")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(',;| \t"')]
    rows = [
        (n, _cells(line))
        for n, line in lines
        if not line.lstrip(' \t"').startswith(("#", "%", "//", "sep=", "```"))
    ]
    if not rows:
        raise tr.ProblemError(f"{path} has no edge.")
    while all(len(cells) > 2 and not cells[0] for _, cells in rows[-20:]):  # an empty first column
        rows = [(n, cells[1:] if not cells[0] else cells) for n, cells in rows]
    if columns is None and (matrix := _as_matrix(path, [cells for _, cells in rows])):
        return matrix
    remarks = [(0, _cells(line.lstrip("#% "))) for n, line in lines[:20] if n < rows[0][0]]
    heads = [
        *enumerate(rows[:10], 1),
        *((0, each) for each in remarks[-1:] if len(each[1]) == len(rows[0][1])),
    ]
    for first, (_, header) in heads:
        ends = named_ends(header, columns, strict=False)
        if ends and (columns or not {header[k] for k in ends} <= {c for _, row in rows[first:] for c in row}):
            return _pairs(path, rows[first:], ends), []
    if columns and not all(isinstance(each, int) for each in columns):
        named_ends(rows[0][1], columns)
    ends = _positions(columns) if columns else None
    body = _below_the_header(rows, ends or (0, 1))
    return _pairs(path, body, ends or _ends_by_content(path, body, has_header=len(body) < len(rows))), []


def named_ends(header: Sequence[str], columns: Columns, *, strict: bool = True) -> tuple[int, int] | None:
    """The columns that the user named, or that have the usual headings."""
    names = [re.sub(r"[\W_]", "", each).casefold() for each in header]
    if columns is not None and (
        isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) != 2
    ):
        raise tr.ProblemError(f"columns must be two headings or two positions, got {columns!r}.")
    if columns and all(isinstance(each, int) for each in columns):
        return _positions(columns) if strict else None
    if columns:
        a, b = (re.sub(r"[\W_]", "", str(each)).casefold() for each in columns)
        if strict and not {a, b} <= set(names):
            raise tr.ProblemError(f"The columns {list(columns)} are not both among {list(header)[:20]}.")
        return (names.index(a), names.index(b)) if {a, b} <= set(names) else None
    for patterns in _ENDS:
        firsts, seconds = (
            [k for k, name in enumerate(names) if re.fullmatch(each, name)] for each in patterns
        )
        if firsts and seconds:
            return firsts[0], seconds[0]
    for k, name in enumerate(names[:50]):
        if match := re.fullmatch(r"(node|id|vertex|user|person|actor|individual|ind)(id)?([1ai])(id)?", name):
            other = (
                f"{name[: match.start(3)]}{dict(zip('1ai', '2bj', strict=True))[match[3]]}{match[4] or ''}"
            )
            if other in names:
                return k, names.index(other)
    return None


def _positions(columns: Sequence[str | int]) -> tuple[int, int]:
    if min(map(int, columns)) < 1 or columns[0] == columns[1]:
        raise tr.ProblemError(f"columns counts from 1, and needs two different ones; got {list(columns)}.")
    return int(columns[0]) - 1, int(columns[1]) - 1


def _cells(line: str) -> list[str]:
    if not line.isascii():
        line = "".join(c for c in unicodedata.normalize("NFKC", line) if unicodedata.category(c) != "Cf")
    line = re.sub(r"\s\{.*\}\s*$", "", line) if "{" in line else line  # NetworkX's attributes
    separator = next((mark for mark in "\t;,|" if mark in line), None)
    if '"' in line and len(line) < 100_000:
        cells = next(csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return [
        f"{float(cell):.0f}" if _AS_FLOAT.fullmatch(cell) and float(cell) % 1 == 0 else cell for cell in cells
    ]


def _as_matrix(
    path: str | PathLike[str], rows: list[list[str]]
) -> tuple[list[tuple[str, str]], list[str]] | None:
    """The last rows, if they end in a square of numbers with nothing but labels around it."""
    width = max(map(len, rows[-1000:]))
    for size in (width, width - 1):
        body, above = [row + [""] * (width - len(row)) for row in rows[-size:]], rows[:-size]
        if size < 3 or len(body) < size or len(above) > 10:
            continue
        labels = [row[0] for row in body] if size < width else above[-1] if above else []
        if (
            size < width
            and (not above or above[-1][-size:] != labels)
            and any(map(_NUMBER.fullmatch, labels))
        ):
            continue
        if size == width and body[0][1:] == [row[0] for row in body[1:]] and len(set(body[0])) == size:
            continue  # Those are labels.
        # People leave the zeros blank, and put anything on the diagonal.
        square = [
            [c if _NUMBER.fullmatch(c) or (c and a != b) else "0" for b, c in enumerate(row[-size:])]
            for a, row in enumerate(body)
        ]
        if not all(_NUMBER.fullmatch(cell) for row in square for cell in row) or named_ends(labels, None):
            continue
        values = [[float(cell.replace(",", ".")) for cell in row] for row in square]
        is_binary = all(value in (0, 1) for row in values for value in row)
        is_mutual = all(
            values[a][b] == values[b][a] and not values[a][a] for a in range(size) for b in range(size)
        )
        if is_binary or is_mutual:
            nodes = labels if len(set(labels)) == size else [str(k) for k in range(size)]
            return [
                (nodes[a], nodes[b]) for a, row in enumerate(values) for b, v in enumerate(row) if v
            ], nodes
        if size > 3 or size < width or (len(labels) == size and not labels[0].isdigit()):
            raise tr.ProblemError(
                f"{path} is no edge list: it is a square of numbers, such as a matrix of contacts "
                f"between groups. Write a model with groups for that. {_ASK}"
            )
    return None


def _below_the_header(rows: Rows, ends: tuple[int, int]) -> Rows:
    """Above numbered nodes, text is a title or a header. Above named ones, a line of another width is a
    title.
    """
    numbered = [sum(k < len(cells) and bool(_NUMBER.fullmatch(cells[k])) for k in ends) for _, cells in rows]
    if (
        2 in numbered[:10]
        and sum(count < 2 for count in numbered[numbered.index(2) :]) <= 1 + len(rows) // 100
    ):
        first = numbered.index(2)
        return rows[
            first
            - (first > 0 and numbered[first - 1] == 1 and len(rows[first - 1][1]) == len(rows[first][1])) :
        ]
    first = next((k for k, (_, cells) in enumerate(rows[:10]) if len(cells) == len(rows[-1][1])), 0)
    return rows[first if len(rows) > 2 * first + 1 else 0 :]


def _ends_by_content(path: str | PathLike[str], rows: Rows, *, has_header: bool) -> tuple[int, int]:
    """The first two columns, unless they look like something else. The ends of edges share their nodes."""

    def refusal(reason: str) -> tr.ProblemError:
        return tr.ProblemError(f"{path} does not look like an edge list: {reason}. {_ASK}")

    _pairs(path, rows, (0, 1))
    if len(widths := {len(cells) for _, cells in rows}) > 1:
        raise refusal(f"its lines have from {min(widths)} to {max(widths)} cells")
    first, second, third = ([cells[k] for _, cells in rows if k < len(cells)] for k in range(3))
    a, b, c = set(first), set(second), set(third)
    if c and len(b & c) / len(b | c) > len(a & b) / len(a | b):
        times = [float(cell) for cell in first] if all(map(_NUMBER.fullmatch, a)) else []
        is_later = times and all(map(str.isdigit, b | c)) and min(times) > max(map(int, b | c))
        if (is_later and times == sorted(times)) or all(map(_DATE.fullmatch, a)):
            return 1, 2
        raise refusal("its second column shares more nodes with the third than with the first")
    if c and a | b <= {"0", "1"}:
        raise refusal("it holds only 0 and 1, as a matrix does, but is not square")
    for k, cells in enumerate((a, b), 1):
        if 2 * sum(bool(_DATE.fullmatch(cell)) for cell in cells) > len(cells):
            raise refusal(f"column {k} holds dates")
        if any(_NUMBER.fullmatch(cell) and not cell.lstrip("-").isdigit() for cell in cells):
            raise refusal(f"column {k} holds fractions")
    numbers = [2 * sum(map(str.isdigit, cells)) > len(cells) for cells in (first, second)]
    if numbers[0] != numbers[1]:
        raise refusal("one of its first two columns holds names, and the other numbers")
    if len(a) == len(rows) > 2 and len(b - a) > max(len(b) / 2, 1):
        raise refusal("its first column has a new value in each line, and the second mostly has other values")
    if not a & b and min(len(a), len(b)) > 1 and (has_header or c):
        raise refusal("its first two columns have no node in common")
    return 0, 1


def _pairs(path: str | PathLike[str], rows: Rows, ends: tuple[int, int]) -> list[tuple[str, str]]:
    pairs = []
    for number, cells in rows:
        if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
            raise tr.ProblemError(f"{path}, line {number}: expected two nodes, got {' '.join(cells)[:60]!r}.")
        pairs.append((cells[ends[0]], cells[ends[1]]))
    strays = [k for k, (a, b) in enumerate(pairs) if not (_NUMBER.fullmatch(a) and _NUMBER.fullmatch(b))]
    if 0 < len(strays) <= 1 + len(rows) // 100 and len(strays) < len(rows):
        number, cells = rows[strays[0]]
        raise tr.ProblemError(
            f"{path}, line {number}: expected two nodes' numbers, got {' '.join(cells)[:60]!r}."
        )
    return pairs
