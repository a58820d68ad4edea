"""A schedule from a table."""

from __future__ import annotations

from os import PathLike

import numpy as np

from .._errors import ProblemError
from ..numerics import Piecewise
from ..problem import Problem, check_problem
from ..solution import Schedule, curves
from ..text import fold, match_name, read_numbers, read_sheet

TIME = ("t", "time")
UNTIL = "held until"  # the heading that marks a stepwise schedule


def channel_headings(problem: Problem) -> dict[str, str]:
    """By channel, its label, unless another column of a schedule is headed so."""
    others = {fold(name) for name in (*TIME, UNTIL, "date", *problem.states, *problem.outputs)}
    labels = {name: problem.labels.get(name, name) for name in problem.channels}
    return {name: name if fold(label) in others else label for name, label in labels.items()}


def read_schedule(
    path: str | PathLike[str],
    problem: Problem,
    *,
    stepped: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Schedule:
    """The schedule in a table with a column `t` or `time` and one for each control, for `simulate`.

    Rows are joined by straight lines, and two rows with one time make a jump. With `stepped`, or a
    column "held until", each row holds until the next. Other columns are ignored. With that column, a control
    that is money has what is spent in the row's whole period.
    """
    check_problem(problem)
    labels = {label: name for name, label in channel_headings(problem).items()}
    found = read_sheet(path, [*TIME, *problem.controls, *labels], encoding=encoding, sheet=sheet)
    until = [k for k, heading in enumerate(found.header) if match_name(heading, [UNTIL])]
    stepped = stepped or bool(until)
    # The model's other names are known too, so that a state T is not taken for the time.
    known = [*TIME, *problem.controls, *problem.states, *problem.outputs]
    names = [
        labels.get(match_name(heading, list(labels)) or "") or match_name(heading, known)
        for heading in found.header
    ]
    names = ["t" if name == "time" and "time" not in known[2:] else name for name in names]
    for name in ("t", *problem.controls):
        if names.count(name) != 1:
            raise ProblemError(f"{path} needs one column named {name}; it has {', '.join(found.header)}.")
    columns = [names.index(name) for name in ("t", *problem.controls)] + (until[:1] if labels else [])
    values = read_numbers(found, columns, decimal)
    for row, k in np.argwhere(~np.isfinite(values.T))[:1]:
        cell, name = found.rows[row][columns[k]], found.header[columns[k]]
        raise ProblemError(f"{path}, line {found.lines[row]}: {name} must be a number, got {cell!r}.")
    if labels and until:
        values, lengths = values[:-1], values[-1] - values[0]
        values[[1 + problem.controls.index(name) for name in problem.channels]] /= np.where(
            lengths > 0, lengths, 1
        )
    order = slice(None, None, -1) if values[0, 0] > values[0, -1] else slice(None)
    t, u, T = values[0, order], values[1:, order], problem.horizon
    for row in np.flatnonzero(np.diff(t) < 0)[:1]:
        raise ProblemError(f"{path}, line {found.lines[order][row + 1]}: the times must be in order.")
    if t[0] > 1e-6 * T or (not stepped and t[-1] < T * (1 - 1e-6)):
        raise ProblemError(
            f"{path} runs from t = {t[0]:g} to {t[-1]:g}, which does not cover the horizon, 0 to {T:g}. "
            "If each row holds until the next, say so with --stepped, or stepped=True in Python."
        )
    knots = np.unique(np.concatenate([[0, T], t.clip(0, T)]))
    middle = (knots[:-1] + knots[1:]) / 2
    if stepped:
        coefficients = u[:, None, np.maximum(np.searchsorted(t, middle) - 1, 0)]
    else:
        mean, later = (
            np.array([np.interp(at, t, row) for row in u]) for at in (middle, (middle + knots[1:]) / 2)
        )
        coefficients = np.stack([mean, 2 * (later - mean)], axis=1)
    return curves(problem.controls, Piecewise(knots, coefficients))
