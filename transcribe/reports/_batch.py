"""The report on a batch."""

from __future__ import annotations

import contextlib
from os import PathLike

import numpy as np

from .._errors import ProblemError
from ..batch import BatchResult
from ..compiled import Scenarios
from ..solution import ROUGH
from ..text import ordinal
from ._page import Table, chart, in_words, inputs_of, render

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
    table, problem, picture = result.table, cases.base, ""
    kinds = table["status"].str.partition(":")[0]
    planned = table[kinds.isin(["solved", ROUGH])]
    # The default chart needs one or two parameters that vary. One that was asked for must be possible.
    with contextlib.suppress(*[ProblemError] * (value == "cost" and x is y is None)):
        picture = chart(lambda axes: result.plot(value, x=x, y=y, axes=axes[0])) if len(planned) else ""
    lines = [
        f"{count:,} {'is' if count == 1 else 'are'} {kind}." for kind, count in kinds.value_counts().items()
    ]
    names = [*cases.numbers, "cost", *problem.outputs, *problem.form.free] if len(planned) else []
    spans = [
        [
            in_words(problem, "J" if name == "cost" else name),
            *(f"{v:.4g}" for v in planned[name].astype(float).quantile([0, 0.5, 1])),
        ]
        for name in names
    ]
    for row in (
        [int(planned.index.to_numpy()[np.argmin(problem.form.equations.sign * planned["cost"])])]
        if len(planned)
        else []
    ):
        numbers = ", ".join(f"{name} = {each[row]:.4g}" for name, each in cases.numbers.items())
        lines.append(
            f"The best J, {table['cost'][row]:.6g}, is that of the {ordinal(row)} scenario "
            f"(result[{row}] in Python), with {numbers}."
        )
    faults = table["status"][kinds != "solved"].head(ROWS)
    fixed = inputs_of(problem)
    return render(
        "batch.html",
        path,
        name=problem.name,
        count=f"{len(table):,}",
        lines=lines,
        spans=Table(["Quantity", "Least", "Median", "Most"], spans),
        picture=picture,
        faults=Table(
            ["Scenario", "In Python", "Status"],
            [
                [ordinal(row), f"result[{row}]", status]
                for row, status in zip(faults.index, faults, strict=True)
            ],
        ),
        rows=Table(
            list(map(str, table.columns)),
            [list(map(_cell, row)) for row in table.head(ROWS).itertuples(index=False)],
        ),
        is_cut=len(table) > ROWS,
        inputs=fixed._replace(
            rows=[
                row
                for row, name in zip(fixed.rows, problem.form.declared, strict=True)
                if name not in cases.numbers
            ]
        ),
        options=f"The tolerance was {tol:g}." + f" The steps were {cases.steps}." * (cases.steps is not None),
    )


def _cell(value: object) -> str:
    return ("" if value != value else f"{value:.6g}") if isinstance(value, float) else str(value)
