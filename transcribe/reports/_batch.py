"""The report on a batch."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ProblemError
from ..batch import BatchResult
from ..compiled import Scenarios
from ..problem import Formula
from ..solution import ROUGH
from ..text import ordinal
from ._page import Table, chart, in_words, inputs_of, render

if TYPE_CHECKING:
    import pandas as pd

ROWS = 200


def batch_report(
    result: BatchResult,
    cases: Scenarios,
    tol: float,
    path: str | PathLike[str] | None,
    value: str,
    x: str | None,
    y: str | None,
) -> str:
    table, problem = result.table, cases.base
    kinds = table["status"].str.partition(":")[0]
    planned, faults = table[kinds.isin(["solved", ROUGH])], table["status"][kinds != "solved"]
    picture = _picture(result, value, x, y) if len(planned) else ""
    lines = [_counted(count, str(kind)) for kind, count in kinds.value_counts().items()]
    if len(planned):
        lines.append(_best(planned, cases, is_all=len(planned) == len(table)))
    return render(
        "batch.html",
        path,
        name=problem.name,
        lead=_lead(len(planned), len(table)),
        lines=lines,
        spans=_spans(planned, cases),
        picture=picture,
        faults=Table(
            ["Scenario", "In Python", "Status"],
            [[ordinal(row), f"result[{row}]", faults[row]] for row in faults.index[:ROWS]],
        ),
        fault_count=len(faults),
        rows=Table(
            list(map(str, table.columns)),
            [list(map(_cell, row)) for row in table.head(ROWS).itertuples(index=False)],
        ),
        is_cut=len(table) > ROWS,
        inputs=_shared(cases),
        options=f"The tolerance was {tol:g}." + f" The steps were {cases.steps}." * (cases.steps is not None),
    )


def _picture(result: BatchResult, value: str, x: str | None, y: str | None) -> str:
    try:
        return chart(lambda axes: result.plot(value, x=x, y=y, axes=axes[0]))
    except ProblemError:
        if (value, x, y) != ("cost", None, None):
            raise
        return ""  # The default chart needs one or two parameters that vary.


def _lead(planned: int, total: int) -> str:
    if planned < total:
        return f"The best plan for {planned:,} of {total:,} scenario{'s' if total > 1 else ''}"
    return f"The best plan for each of {total:,} scenarios" if total > 1 else "The best plan for 1 scenario"


def _counted(count: int, kind: str) -> str:
    if kind == "failed":
        return f"{count:,} failed."
    return f"{count:,} {'is' if count == 1 else 'are'} {kind}."


def _best(planned: pd.DataFrame, cases: Scenarios, is_all: bool) -> str:
    row = int(planned.index.to_numpy()[np.argmin(cases.base.form.equations.sign * planned["cost"])])
    numbers = ", ".join(f"{name} = {each[row]:.4g}" for name, each in cases.numbers.items())
    best = (
        f"The best J, {planned['cost'][row]:.6g}, is that of the {ordinal(row)} scenario "
        f"(result[{row}] in Python), with {numbers}."
    )
    return best if is_all else f"{best} That, and the table below, count only those that are solved or rough."


def _spans(planned: pd.DataFrame, cases: Scenarios) -> Table:
    problem = cases.base
    names = [*cases.numbers, "cost", *problem.outputs, *problem.form.free] if len(planned) else []
    rows = [
        [
            in_words(problem, "J" if name == "cost" else name),
            *(f"{v:.4g}" for v in planned[name].astype(float).quantile([0, 0.5, 1])),
        ]
        for name in dict.fromkeys(names)
    ]
    return Table(["Quantity", "Least", "Median", "Most"], rows)


def _shared(cases: Scenarios) -> Table:
    """Of a profile that has a column for one of its numbers, only the other numbers are shared."""
    problem, rows = cases.base, list[Sequence[str]]()
    inputs = inputs_of(problem)
    for row, (name, value) in zip(inputs.rows, problem.form.declared.items(), strict=True):
        own = {f"{name}_{key}": v for key, v in value.numbers} if isinstance(value, Formula) else {}
        if name in cases.numbers:
            continue
        if own.keys().isdisjoint(cases.numbers):
            rows.append(row)
        else:
            rows += [[key, f"{v:.10g}"] for key, v in own.items() if key not in cases.numbers]
    return inputs._replace(rows=rows)


def _cell(value: object) -> str:
    return ("" if value != value else f"{value:.6g}") if isinstance(value, float) else str(value)
