"""Tables of scenarios: from a grid, from Python objects or from a file."""

from __future__ import annotations

import contextlib
import itertools
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping, Sized
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._errors import DataWarning, ProblemError, refuse_durations, unknown_name
from .._types import Array
from ..compiled import Scenarios
from ..problem import Problem, Steps, check_problem, groups_of, starts_of
from ..text import MAX_ROWS, Sheet, is_total, read_numbers, read_sheet
from ._headings import meaning_of, named, names_of

if TYPE_CHECKING:
    import pandas as pd

Rows: TypeAlias = "pd.DataFrame | Iterable[Mapping[str, Any]] | Mapping[str, Any]"


def grid(**values: Any) -> pd.DataFrame:
    """Every combination of the parameters' values, with the last parameter changing fastest."""
    import pandas as pd

    axes = {
        name: axis
        if isinstance(axis, Iterable) and getattr(axis, "ndim", 1) > 0 and not isinstance(axis, str)
        else [axis]
        for name, axis in _listed(values).items()
    }
    for name, axis in axes.items():
        refuse_durations(name, axis)
    sizes = [len(axis) for axis in axes.values()]  # type: ignore[arg-type]
    check_size(math.prod(sizes) if sizes else 0)
    try:
        columns = np.meshgrid(*(np.array(axis, dtype=float) for axis in axes.values()), indexing="ij")
        table = pd.DataFrame(dict(zip(axes, np.reshape(columns, (len(axes), math.prod(sizes))), strict=True)))
    except (TypeError, ValueError):
        raise ProblemError(f"grid takes a list of numbers for each of {', '.join(axes)}.") from None
    table.attrs["parameters"] = list(axes)  # so that a wrong name is an error, and not a label
    return table


def _listed(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _bounded(axis) if isinstance(axis, Iterable) and not isinstance(axis, Sized) else axis
        for name, axis in values.items()
    }


def _bounded(items: Iterable[Any]) -> list[Any]:
    return list(itertools.islice(items, MAX_ROWS + 1))


def check_size(count: int) -> None:
    if not 0 < count <= MAX_ROWS:
        raise ProblemError(f"A batch has from 1 to {MAX_ROWS:,} scenarios, got {count:,}.")


def read_scenarios(
    path: str | PathLike[str],
    problem: Problem,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """The scenarios in a CSV file or a workbook. Columns that name no parameter are labels, and stay text.

    A row of totals is left out, with a DataWarning.
    """
    import pandas as pd

    check_problem(problem)
    found = _without_totals(read_sheet(path, names_of(problem), encoding=encoding, sheet=sheet))
    names = [meaning_of(problem, heading) for heading in found.header]
    numeric = [k for k, name in enumerate(names) if name]
    values = dict(zip(numeric, read_numbers(found, numeric, decimal), strict=True))
    columns: dict[str, Any] = {}
    for k, heading in enumerate(found.header):
        cells: Any = found.column(k)
        if k in values:  # A cell that is no number stays as it is, for its row's status.
            bad = np.isnan(values[k])
            cells = np.where(bad, np.array(cells, object), values[k]) if bad.any() else values[k]
        elif found.doubtful_encoding and not "".join([heading, *cells]).isascii():
            raise ProblemError(
                f"{path} is not in UTF-8, and does not say which code page it is in; it may be "
                f"{found.doubtful_encoding}. Save it as UTF-8, or name it with --encoding (encoding=)."
            )
        columns[heading] = cells
    return named(problem, pd.DataFrame(columns))


def _without_totals(sheet: Sheet) -> Sheet:
    words = {
        cell
        for cell in {cell for row in sheet.rows for cell in row if not cell[:1].isdigit()}
        if is_total(cell)
    }
    totals = [k for k, row in enumerate(sheet.rows) if not words.isdisjoint(row)] if words else []
    # Where many rows have such a label, it names a kind of scenario, as one for both sexes.
    if not totals or len(totals) > min(3 + len(sheet.rows) // 20, len(sheet.rows) - 1):
        return sheet
    lines = ", ".join(str(sheet.lines[k]) for k in totals[:10])
    message = f"{sheet.source}, line {lines}: the row {min(words)!r} is no scenario, and was left out."
    warnings.warn(f"{message} If it is one, give it another label.", DataWarning, stacklevel=3)
    return sheet.only(sorted(set(range(len(sheet.rows))).difference(totals)))


def old_index(scenarios: Rows) -> dict[str, Any]:
    """The numbers that a sorted or filtered table's rows had, as a column for the results."""
    import pandas as pd

    if (
        not isinstance(scenarios, pd.DataFrame)
        or any(scenarios.index.names)
        or scenarios.index.dtype.kind not in "iu"
    ):
        return {}
    if scenarios.index.equals(pd.RangeIndex(len(scenarios))):
        return {}
    name = next(name for k in itertools.count() if (name := "old_" * k + "index") not in scenarios.columns)
    warnings.warn(
        f"The results are numbered from 0, and the scenarios' own index is in their column {name!r}. "
        f"To join them to the scenarios, use result.table.set_index({name!r}).",
        DataWarning,
        stacklevel=3,
    )
    return {name: scenarios.index.to_numpy()}


def table_of(problem: Problem, scenarios: Rows) -> pd.DataFrame:
    """The scenarios as a table of their own, with each parameter's column under its exact name."""
    import pandas as pd

    if isinstance(scenarios, pd.DataFrame):
        for name in set(scenarios.attrs.get("parameters", ())).intersection(scenarios.columns):
            if meaning_of(problem, name) is None:
                raise unknown_name("parameter", name, problem.parameters)
        unnamed = not any(scenarios.index.names) and scenarios.index.dtype.kind in "iu"
        table = scenarios.reset_index(drop=unnamed, allow_duplicates=True)
    elif isinstance(scenarios, Mapping):
        try:
            table = pd.DataFrame(dict(scenarios)).reset_index(drop=True)  # Results join it by position.
        except ValueError as error:
            raise ProblemError(f"A mapping of scenarios needs lists of one length: {error}.") from None
    else:
        rows = _bounded(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
        if not all(isinstance(row, Mapping) for row in rows):
            raise ProblemError(
                "Give scenarios as a DataFrame or a list of dicts, or from tr.grid or tr.read_scenarios."
            )
        table = pd.DataFrame(_columns(problem, rows))
    check_size(len(table))
    return named(problem, table)


def _columns(problem: Problem, rows: list[Any]) -> dict[Any, list[Any]]:
    """A key that a row lacks gets the value that `replace` would leave."""
    keys = dict.fromkeys(key for row in rows for key in row)
    names = {key: name for key in keys if (name := meaning_of(problem, str(key)))}
    # Only a group's members and the starts of states depend on what else a row sets.
    is_linked = not {*groups_of(problem), *starts_of(problem)}.isdisjoint(names.values())
    usual, filled = _values_of(problem), []
    for row in rows:
        values = usual
        if is_linked and not names.keys() <= row.keys():
            with contextlib.suppress(ProblemError):  # The row's status will say why.
                values = _values_of(problem.replace(**{names[key]: row[key] for key in row if key in names}))
        filled.append(values)
    return {
        key: [row.get(key, values.get(names.get(key, ""))) for row, values in zip(rows, filled, strict=True)]
        for key in keys
    }


def _values_of(problem: Problem) -> dict[str, Any]:
    """By each name that a column may have. A free number and a profile have none."""
    values: dict[str, Any] = {k: v for k, v in problem.parameters.items() if k not in problem.form.free}
    values.setdefault("horizon", values.get(problem.form.written.horizon))
    values |= {name: problem.initial[state] for name, state in starts_of(problem).items()}
    return values | {name: list(map(values.get, members)) for name, members in groups_of(problem).items()}


def with_starts(problem: Problem, table: pd.DataFrame) -> Problem:
    """With a parameter for each column like S_initial."""
    starts = {name: problem.initial[state] for name, state in starts_of(problem).items() if name in table}
    return problem.replace(**starts) if starts else problem


def cases_of(problem: Problem, table: pd.DataFrame, steps: Steps) -> tuple[Scenarios, dict[int, str]]:
    """The scenarios, with the problem's own numbers standing in for each bad row, and why those are bad."""
    numbers, faults = _numbers_of(problem, table)
    base = problem.replace(
        **{name: float(profile(0)) for name, profile in problem.profiles.items() if name in numbers},
        **{name: problem.parameters[name] for name in problem.form.free if name in numbers},
    )
    for name in numbers.keys() - base.parameters.keys():
        raise ProblemError(f"The column {name} sets a number of a profile that another column replaces.")
    faults = Scenarios(base, numbers, steps=steps).faults() | faults
    bad = np.isin(np.arange(len(table)), list(faults))
    return Scenarios(
        base, {k: np.where(bad, base.parameters[k], v) for k, v in numbers.items()}, steps=steps
    ), faults


def with_numbers(table: pd.DataFrame, cases: Scenarios, bad: list[int]) -> pd.DataFrame:
    """The table with its parameters as numbers, and NaN for each cell that holds something else."""
    mixed = [name for name in cases.numbers if table[name].dtype.kind not in "iuf"]
    columns = {name: cases.numbers[name].copy() for name in mixed}
    for name, own in _numbers_of(cases.base, table[mixed].iloc[bad])[0].items():
        columns[name][bad] = own  # `cases` has stand-ins there
    return table.assign(**columns) if mixed else table


def _numbers_of(problem: Problem, table: pd.DataFrame) -> tuple[dict[str, Array], dict[int, str]]:
    """Each parameter's column as floats, and the reason for each row that holds something else."""
    columns, faults = {}, {}
    for name in (
        str(name) for name in table.columns if name in problem.parameters or name in problem.profiles
    ):
        if isinstance(table[name].dtype, np.dtype) and table[name].dtype.kind in "iuf":
            columns[name] = table[name].to_numpy(float)
            continue
        columns[name] = np.full(len(table), np.nan)
        for row, cell in enumerate(table[name]):
            try:
                columns[name][row] = float(
                    cell if isinstance(cell, numbers.Real | str) and not isinstance(cell, bool) else ""
                )
            except (TypeError, ValueError, OverflowError):
                faults[row] = (
                    f"{name} must be a number, got {'an empty cell' if str(cell) == '' else repr(cell)}."
                )
    return columns, faults
