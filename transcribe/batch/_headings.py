"""What the columns of a table of scenarios mean: whatever `Problem.replace` takes, or else a label."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from typing import TYPE_CHECKING, Any

from .._errors import ProblemError, nearest_name
from ..problem import Problem, for_each, groups_of, spellings, starts_of
from ..text import fold, match_name, mostly_numbers

if TYPE_CHECKING:
    import pandas as pd

GOALS = ("budget", "target")  # as labels, these would look as if they had been applied
RESULTS = ("cost", "error", "status", "verified", "optimality")


def columns_of(problem: Problem) -> list[str]:
    """The final outputs, the shadow prices and the free numbers, as the results name them."""
    return [*problem.outputs, *(f"price_{name}" for name in problem.constraints), *problem.form.free]


def names_of(problem: Problem) -> list[str]:
    names = [*problem.parameters, *problem.profiles, "horizon", *groups_of(problem), *starts_of(problem)]
    return list(dict.fromkeys(names))


def labels_in(problem: Problem, table: pd.DataFrame) -> list[str]:
    known = names_of(problem)
    return [str(name) for name in table.columns if name not in known]


def meaning_of(problem: Problem, heading: str) -> str | None:
    """The name that a heading spells. A group may be written as the model has it, as in "harm 75+"."""
    known = names_of(problem)
    if heading in known:
        return heading
    members = [member for group in groups_of(problem).values() for member in group]
    plain, worded = spellings(heading)
    return match_name(worded, members) or match_name(plain, members) or match_name(heading, known)


def named(problem: Problem, table: pd.DataFrame) -> pd.DataFrame:
    """With each parameter's column under its exact name, and a column for each member of a group."""
    names: list[Any] = []
    for heading, column in table.items():
        if (name := meaning_of(problem, str(heading))) is None:
            _check_label(problem, heading, column)
        elif name == "horizon" and name not in problem.parameters:
            name = problem.form.equations.horizon
        if (name or heading) in names:
            raise ProblemError(f"Two columns give {name or heading}. Remove one.")
        names.append(name or heading)
    if set(names).isdisjoint(names_of(problem)):
        raise ProblemError(
            f"No column names a parameter of {problem.name}. Got {', '.join(map(str, names[:20]))}; "
            f"expected some of {', '.join(problem.parameters)}."
        )
    table = table.set_axis(names, axis=1)
    table.attrs = {}
    for name, members in groups_of(problem).items():
        if name in table:
            table = _with_members(table, name, members)
    return table


def _with_members(table: pd.DataFrame, name: str, members: tuple[str, ...]) -> pd.DataFrame:
    """As in `replace`, a member's own column counts before its group's. A column of lists is dropped."""
    from pandas.api.types import is_scalar

    column, absent = table[name], [member for member in members if member not in table]
    if column.dtype != object or all(map(is_scalar, column)):
        return table.assign(**dict.fromkeys(absent, column))
    rows = [_for_members(name, cell, members) for cell in column]
    return table.drop(columns=name).assign(**{member: [row[member] for row in rows] for member in absent})


def _for_members(name: str, cell: Any, members: tuple[str, ...]) -> dict[str, Any]:
    with contextlib.suppress(ProblemError):
        return dict(zip(members, for_each(name, cell, members), strict=True))
    return dict.fromkeys(members, str(cell))  # It is no number, so the row's status will show it.


def _check_label(problem: Problem, heading: Any, column: pd.Series[Any]) -> None:
    if (near := _mistyped(problem, str(heading))) and mostly_numbers(column):
        raise ProblemError(
            f"The column {heading!r} is not a parameter of {problem.name}. Did you mean {near!r}? "
            "If it is a label, give it a name less like a parameter's."
        )
    goal = re.split(r"[(\[]", fold(str(heading)))[0]
    if goal in GOALS and mostly_numbers(column):
        raise ProblemError(
            f"This {problem.name} problem has no {goal}. Build it with one, as in "
            f"sir({goal}=0.5), and name the column {goal}; or rename it if it is a label."
        )
    if heading in (*RESULTS, *columns_of(problem)):
        raise ProblemError(
            f"The results have a column {heading!r}, which would overwrite this one. Rename it."
        )


def _mistyped(problem: Problem, heading: str) -> str | None:
    """The parameter that a heading nearly spells: with a slip, a Greek letter, or a unit or suffix."""
    spelt = re.sub("[α-ω]", lambda letter: unicodedata.name(letter[0]).split()[-1].lower(), heading)
    plain, known = fold(spelt).translate(str.maketrans("ol", "01")), names_of(problem)
    for name in known:
        own = fold(name).translate(str.maketrans("ol", "01"))
        suffixed = re.match(
            rf"{re.escape(name)}(\s*[(\[]|[\W_\d])" if len(name) > 1 else rf"{name}\s*[(\[]",
            spelt,
            re.IGNORECASE,
        )
        slip = len(own) == len(plain) > 3 and sum(a != b for a, b in zip(own, plain, strict=True)) == 1
        if sorted(own) == sorted(plain) or suffixed or slip:
            return name
    start = re.sub(r"(_?0|\(0\))$", "_initial", heading)
    return start if start in known else nearest_name(spelt, known, cutoff=0.78)
