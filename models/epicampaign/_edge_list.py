"""Edge lists, timed contacts and adjacency matrices as text. What is none of those is refused."""

import re
from os import PathLike

import transcribe as tr

from ._ends import ASK, Columns, named_ends, positions
from ._lines import FAILED, NUMBER, Rows, rows_of
from ._matrix import read_matrix
from ._weights import Listing, plain, weight_column, weight_of

_DATE = re.compile(r"\d{4}-[Ww]?\d\d(\D.*)?|\d\d?([-/.])\d\d?\2\d\d(\d\d)?( .*)?|\d{4}/\d\d?/\d\d?( .*)?")
_NO_WEIGHT = re.compile(
    r"|t|.*(time|date|day|week|year|hour|step|id|index|key|type|label|layer|class|group).*|unnamed0"
)


def read_edge_list(path: str | PathLike[str], text: str, columns: Columns) -> Listing:
    """Comments, titles and further columns are skipped."""
    rows, remark = rows_of(path, text)
    headed = _by_header(rows, remark, columns)
    if not headed and columns is None and (matrix := read_matrix(path, [cells for _, cells in rows])):
        return matrix
    header, body, ends = headed or _by_position(path, rows, columns)
    pairs = _pairs(path, body, ends)
    k = weight_column(header, ends)
    if k is None and columns is None:
        k = _unnamed_weights(path, header, body, ends)
    return Listing(pairs, None if k is None else (_cell(cells, k) for _, cells in body))


def _cell(cells: list[str], k: int) -> str:
    return cells[k] if k < len(cells) else ""


def _by_header(
    rows: Rows, remark: list[str], columns: Columns
) -> tuple[list[str], Rows, tuple[int, int]] | None:
    heads = [(first, cells) for first, (_, cells) in enumerate(rows[:10], 1)]
    if len(remark) == len(rows[0][1]):
        heads.append((0, remark))
    for first, header in heads:
        if not (ends := named_ends(header, columns, strict=False)):
            continue
        # Nodes may be called u and v, and then come again.
        if columns or not all(any(header[k] in cells for _, cells in rows[first:]) for k in ends):
            return header, _without_units_and_total(rows[first:], ends), ends
    return None


def _without_units_and_total(rows: Rows, ends: tuple[int, int]) -> Rows:
    def is_edge(cells: list[str]) -> bool:
        return {plain(_cell(cells, k)) for k in ends} not in ({""}, {"", "total"})

    return [each for k, each in enumerate(rows) if 0 < k < len(rows) - 1 or is_edge(each[1])]


def _by_position(
    path: str | PathLike[str], rows: Rows, columns: Columns
) -> tuple[list[str], Rows, tuple[int, int]]:
    if columns and not all(isinstance(each, int) for each in columns):
        named_ends(rows[0][1], columns)
    ends = positions(columns) if columns else None
    body = _below_the_header(rows, ends or (0, 1))
    above = rows[-len(body) - 1][1] if len(body) < len(rows) else []
    ends = ends or _ends_by_content(path, body, has_header=bool(above))
    return above if len(above) == len(body[0][1]) else [], body, ends


def _unnamed_weights(
    path: str | PathLike[str], header: list[str], rows: Rows, ends: tuple[int, int]
) -> int | None:
    """Without a header, numbers after the nodes are weights, unless they rise as times do."""
    k = max(ends) + 1
    if header and (len(header) != k + 1 or _NO_WEIGHT.fullmatch(plain(header[k]))):
        return None
    if not all(NUMBER.fullmatch(_cell(cells, k)) for _, cells in rows) or (not header and ends != (0, 1)):
        return None
    values = [weight_of(cells[k]) for _, cells in rows]
    if not header and (values != sorted(values) or set(values) == {0, 1}):
        return k
    if 0 in values and any(values):
        raise tr.ProblemError(
            f"{path}, line {rows[values.index(0)][0]}: the 0 in column {k + 1} may be a weight, and then "
            "this pair is no edge. If so, head the columns source, target and weight. If not, name the "
            f"two nodes' columns, as in columns={[each + 1 for each in ends]}."
        )
    return k if header or max(values, default=0) < 1e8 else None  # Larger ones are Unix times.


def _below_the_header(rows: Rows, ends: tuple[int, int]) -> Rows:
    """Above numbered nodes, text is a title or a header. Above named ones, a line of another width is a
    title.
    """
    numbered = [sum(k < len(cells) and bool(NUMBER.fullmatch(cells[k])) for k in ends) for _, cells in rows]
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
        return tr.ProblemError(f"{path} does not look like an edge list: {reason}. {ASK}")

    _pairs(path, rows, (0, 1))
    if len(widths := {len(cells) for _, cells in rows}) > 1:
        raise refusal(f"its lines have from {min(widths)} to {max(widths)} cells")
    first, second, third = ([cells[k] for _, cells in rows if k < len(cells)] for k in range(3))
    a, b, c = set(first), set(second), set(third)
    if c and len(b & c) / len(b | c) > len(a & b) / len(a | b):
        if _are_times(first, b | c):
            return 1, 2
        raise refusal("its second column shares more nodes with the third than with the first")
    if c and a | b <= {"0", "1"}:
        raise refusal("it holds only 0 and 1, as a matrix does, but is not square")
    if reason := _why_no_nodes(first, second):
        raise refusal(reason)
    if not a & b and min(len(a), len(b)) > 1 and (has_header or c):
        raise refusal("its first two columns have no node in common")
    return 0, 1


def _are_times(cells: list[str], nodes: set[str]) -> bool:
    if all(map(_DATE.fullmatch, cells)):
        return True
    if not (all(map(NUMBER.fullmatch, cells)) and all(map(str.isdecimal, nodes))):
        return False
    times = list(map(weight_of, cells))
    return min(times) > max(map(int, nodes)) and times == sorted(times)


def _why_no_nodes(first: list[str], second: list[str]) -> str:
    a, b = set(first), set(second)
    for k, cells in enumerate((a, b), 1):
        if 2 * sum(bool(_DATE.fullmatch(cell)) for cell in cells) > len(cells):
            return f"column {k} holds dates"
        if any(NUMBER.fullmatch(cell) and not cell.lstrip("-").isdigit() for cell in cells):
            return f"column {k} holds fractions"
    numbers = [2 * sum(map(str.isdigit, cells)) > len(cells) for cells in (first, second)]
    if numbers[0] != numbers[1]:
        return "one of its first two columns holds names, and the other numbers"
    if len(a) == len(first) > 2 and len(b - a) > max(len(b) / 2, 1):
        return "its first column has a new value in each line, and the second mostly has other values"
    return ""


def _pairs(path: str | PathLike[str], rows: Rows, ends: tuple[int, int]) -> list[tuple[str, str]]:
    pairs = []
    for number, cells in rows:
        if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
            raise tr.ProblemError(f"{path}, line {number}: expected two nodes, got {' '.join(cells)[:60]!r}.")
        if any(FAILED.match(cells[k]) for k in ends):
            raise tr.ProblemError(
                f"{path}, line {number}: expected two nodes' numbers or names, got {' '.join(cells)[:60]!r}."
            )
        pairs.append((cells[ends[0]], cells[ends[1]]))
    strays = [k for k, (a, b) in enumerate(pairs) if not (NUMBER.fullmatch(a) and NUMBER.fullmatch(b))]
    if 0 < len(strays) <= 1 + len(rows) // 100 and len(strays) < len(rows):
        number, cells = rows[strays[0]]
        raise tr.ProblemError(
            f"{path}, line {number}: expected two nodes' numbers, got {' '.join(cells)[:60]!r}."
        )
    return pairs
