"""One table of several that stand below each other, as in an export of Google Analytics."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from .._errors import ProblemError, unknown_name
from ..text import Grid, Locate, Sheet, fold, sheet_of
from ._columns import find_column, holds_times, is_datum, is_value
from ._headings import is_gap

MAX_TABLES = 200


def chosen_table(grid: Grid, locate: Locate, names: Sequence[str]) -> tuple[Sheet, str]:
    """The one table of times that has the columns `names`, and a note if there are others."""
    blocks = _blocks(grid)
    tables = [sheet_of(each, locate) for each in blocks if _has_data(each)] if len(blocks) > 1 else []
    timed = [each for each in tables if any(holds_times(each, k) for k in range(len(each.header)))]
    if not timed:
        return sheet_of(grid, locate), ""
    fitting = [each for each in timed if all(find_column(each, name) is not None for name in names)]
    if len(fitting) == 1:
        lines = f"{fitting[0].lines[0]} to {fitting[0].lines[-1]}"
        return fitting[0], f"The file holds several tables. The one in lines {lines} was read."
    headings = dict.fromkeys(heading for each in timed for heading in each.header)
    for name in names:
        if all(find_column(each, name) is None for each in timed):
            raise ProblemError(f"{grid.source}: {unknown_name('column', name, headings)}")
    listed = "; ".join(
        f"{', '.join(map(repr, each.header[:6]))} from line {each.lines[0]}"
        for each in (fitting or timed)[:12]
    )
    raise ProblemError(
        f"{grid.source} holds several tables: {listed}. Name the columns of one with --column and --time "
        "(column= and time= in Python), or save it as a file of its own."
    )


def _blocks(grid: Grid) -> list[Grid]:
    """A new table has a header of its own, after a blank line or a title. The same header continues one."""
    starts, header, has_data = [0], None, False
    for k, (line, row) in enumerate(grid.rows):
        above = grid.rows[k - 1]
        is_apart = k == 0 or above[0] < line - 1 or _is_remark(above[1])
        if (is_apart or not has_data) and _is_header(row):
            names = list(map(fold, row))
            if has_data and names != header:
                starts.append(k)
                has_data = False
            header = names
        elif not has_data and not _is_remark(row):
            has_data = any(map(is_datum, row[:200]))
        if len(starts) > MAX_TABLES:
            raise ProblemError(f"{grid.source} has more than the limit of {MAX_TABLES} tables.")
    blocks = [grid.rows[a:b] for a, b in itertools.pairwise([*starts, len(grid.rows)])]
    for rows in blocks[:-1]:
        while rows and _is_remark(rows[-1][1]) and not is_datum(rows[-1][1][0]):  # the next one's titles
            rows.pop()
    return [replace(grid, rows=rows) for rows in blocks]


def _is_remark(row: list[str]) -> bool:
    return len(row) == 1 or row[0].startswith(("# ", "#-"))


def _is_header(row: list[str]) -> bool:
    names = [cell for cell in row[:200] if cell]
    if len(names) < 2 or _is_remark(row):
        return False
    return not any(is_datum(cell) or (is_gap(cell) and not cell.isalpha()) for cell in names)


def _has_data(block: Grid) -> bool:
    return sum(any(map(is_value, row[:200])) for _, row in block.rows[:100] if not _is_remark(row)) > 1
