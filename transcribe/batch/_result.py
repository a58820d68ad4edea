"""The outcome of a batch."""

from __future__ import annotations

import html
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, SolveError, unknown_name
from .._types import Indices
from ..compiled import Scenarios, cheapest
from ..problem import Problem
from ..solution import ROUGH, Solution
from ..text import ordinal, write_table
from ..views import members_of, plot_band, plot_bars
from ._headings import columns_of, labels_in
from ._inputs import cases_of, with_numbers, with_starts
from ._sampling import partial_ranks
from ._solutions import Optimum, as_solution
from ._store import Shelf

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


BAND = 500  # rows
PANELS = 6
NOT_FINISHED = "not finished"


class Best:
    """Each row's best optimum among all parts on a shelf, and where its trajectory lies."""

    def __init__(self, shelf: Shelf, scenarios: Scenarios, faults: dict[int, str]) -> None:
        count, self.shelf = len(scenarios), shelf
        self.invalid = list(faults)
        self.has_plan = np.zeros(count, bool)
        self.verdicts: dict[int, str] = {}
        self.sources: list[tuple[str, int]] = []
        summaries, notes = [], {row: f"invalid: {fault}" for row, fault in faults.items()}
        for name in shelf.names():
            part = shelf.outline(name)
            (self.verdicts if name.startswith("verify") else notes).update(part.notes)
            self.has_plan[part.settled] = True
            self.sources += [(name, k) for k in range(len(part.summaries))]
            summaries += part.summaries
        self.status = np.array([NOT_FINISHED, "solved"], object)[self.has_plan.astype(np.intp)]
        self.status[list(notes)] = list(notes.values())
        self.has_plan[list(notes)] = [note.startswith(ROUGH) for note in notes.values()]
        self.solved: Indices = np.flatnonzero(self.has_plan)
        self.firsts = np.cumsum([0, *(len(summary.rows) for summary in summaries)])
        # The last entry stands in for each row without a plan.
        outputs = np.full((len(columns_of(scenarios.base)), 1), np.nan)
        absent: tuple[Any, ...] = np.zeros(1, np.intp), np.full(1, np.nan), np.full(1, np.nan), outputs
        rows, *numbers = (np.concatenate([each[k] for each in (*summaries, absent)], -1) for k in range(4))
        self.position = np.where(self.has_plan, cheapest(rows[:-1], numbers[0][:-1], count), -1)
        self.cost, self.error, self.outputs = (each.take(self.position, axis=-1) for each in numbers)

    def optimum(self, row: int) -> Optimum:
        source = np.searchsorted(self.firsts, self.position[row], "right") - 1
        name, k = self.sources[source]
        if whole := self.shelf.load(name).solutions.get(row):
            return dict(whole)
        part, lane = self.shelf.load(name), self.position[[row]] - self.firsts[source]
        return part.summaries[k].take(lane), part.blocks[k].take(lane)


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """`table` has a row for each scenario, in input order, and `result[k]` is row k's Solution."""

    _inputs: pd.DataFrame
    _scenarios: Scenarios
    _best: Best
    _tol: float
    _index: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The scenarios' own columns, then cost, the final outputs, error and status."""
        import pandas as pd

        best, problem = self._best, self._scenarios.base
        columns: dict[str, Any] = {"cost": problem.form.equations.sign * best.cost}
        columns |= dict(zip(columns_of(problem), best.outputs, strict=True))
        columns |= {"error": best.error, "status": best.status.copy()}
        if best.verdicts:
            verdicts = np.array([best.verdicts.get(row, "") for row in range(len(self))], object)
            passed = np.isin(verdicts, ["global", "local", "none"])
            failed = ~passed & (verdicts != "")
            columns["status"][failed] = "unverified: " + verdicts[failed]
            columns |= {"verified": passed, "optimality": np.where(passed, verdicts, "none")}
        # Only here, since a store is known by a digest of the cells as they were given.
        inputs = with_numbers(self._inputs, self._scenarios, best.invalid)
        return pd.concat([inputs, pd.DataFrame(columns | self._index)], axis=1)

    def __len__(self) -> int:
        return len(self._inputs)

    def __getitem__(self, k: int) -> Solution:
        """Raises SolveError, with the row's status, if the row has no solution."""
        try:
            row = range(len(self))[operator.index(k)]
        except TypeError:
            hint = f"result.table[{k!r}]" if isinstance(k, str) else "result.table"
            raise TypeError(
                f"result[k] takes a row's number, and gives its Solution. "
                f"For columns or several rows, use {hint}."
            ) from None
        except IndexError:
            raise IndexError(
                f"There is no result[{k}]: "
                f"the batch has {len(self):,} row{'s' * (len(self) > 1)}, numbered from 0."
            ) from None
        if not self._best.has_plan[row]:
            raise SolveError(
                f"result[{row}], the {ordinal(row)} scenario, has no solution. "
                f"Its status is {self._best.status[row]}"
            )
        return as_solution(self._scenarios, row, self._best.optimum(row), self._tol)

    def __iter__(self) -> Iterator[Solution]:
        return (self[k] for k in range(len(self)))

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write the table atomically, with labels that a spreadsheet would run as formulas made text.

        A name that ends in .xlsx gets a workbook.
        """
        write_table(path, self.table)

    def to_html(
        self,
        path: str | PathLike[str] | None = None,
        *,
        value: str = "cost",
        x: str | None = None,
        y: str | None = None,
    ) -> str:
        """A report as one HTML page, with the chart of `plot`. It is written to `path`, if given."""
        from ..reports import batch_report

        return batch_report(self, self._scenarios, self._tol, path, value, x, y)

    def plot(
        self, value: str = "cost", *, x: str | None = None, y: str | None = None, axes: Axes | None = None
    ) -> Figure:
        """A curve of `value` against one parameter, or a heat map over two: by default, those that vary."""
        from ._plot import plot_batch

        return plot_batch(self.table, self._scenarios.numbers, value, x, y, axes)

    def prcc(self, value: str = "cost") -> pd.DataFrame:
        """Partial rank correlations of a column with the parameters that vary, over the rows with a plan.

        The result has a row for each parameter, with its `prcc` and its two-sided `p_value`.
        """
        from ._plot import varying

        numbers, rows = self._scenarios.numbers, self._best.has_plan
        results = [name for name in ("cost", *columns_of(self._scenarios.base)) if name in self.table]
        if value not in results:
            raise unknown_name("column of results", value, results)
        inputs = (
            {name: numbers[name][rows] for name in varying(numbers, rows) if np.ptp(numbers[name][rows]) > 0}
            if rows.any()
            else {}
        )
        return partial_ranks(inputs, value, self.table[value].to_numpy(float)[rows])

    def plot_prcc(self, value: str = "cost", *, axes: Axes | None = None) -> Figure:
        """Draw `prcc` as bars."""
        return plot_bars(dict(self.prcc(value)["prcc"]), f"partial rank correlation with {value}", axes)

    def plot_band(
        self, names: str | Sequence[str] | None = None, *, axes: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw the median and the spread of the best controls, or of other curves, over up to 500 rows."""
        problem, rows = self._scenarios.base, self._best.solved
        shown = members_of(problem, (problem.controls or problem.states)[:PANELS] if names is None else names)
        if not len(rows):
            raise ProblemError("No row is solved, so there is nothing to plot.")
        drawn = np.random.default_rng(0).choice(rows, min(len(rows), BAND), replace=False)
        return plot_band([self[k] for k in np.sort(drawn)], shown, axes)

    def __repr__(self) -> str:
        solved = int((self.table["status"] == "solved").sum())
        title = f"Batch of {self._scenarios.base.name}: {solved:,} of {len(self):,} solved"
        return "\n".join([title, *self._notes(), repr(self.table)])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(note)}</p>" for note in self._notes()) + self.table.to_html(
            max_rows=10
        )

    def _notes(self) -> list[str]:
        if labels := labels_in(self._scenarios.base, self._inputs):
            return [f"These columns name no parameter, and were kept as labels: {', '.join(labels)}."]
        return []


def check_plot(
    problem: Problem, table: pd.DataFrame, verify: bool, value: str, x: str | None, y: str | None
) -> None:
    """Raise what `BatchResult.plot` would, before the scenarios are solved."""
    from ._plot import choose_axes, varying

    cases, faults = cases_of(with_starts(problem, table), table, None)
    numeric = [*cases.numbers, *table.select_dtypes("number"), "cost", *columns_of(cases.base), "error"]
    others = [*table.columns, "status", *("verified", "optimality") * verify]
    labels = [str(name) for name in others if name not in numeric]
    varied = varying(cases.numbers, ~np.isin(np.arange(len(table)), list(faults)))
    choose_axes(list(dict.fromkeys(map(str, numeric))), labels, varied, value, x, y)
