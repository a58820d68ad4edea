"""The strategies of `compare_controls`, as tables and plots."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._errors import ProblemError
from ..batch import NOT_FINISHED
from ..solution import Solution
from ..text import latex_number, latex_symbol, latex_text
from ..views import members_of, plot_overlay
from ._frontier import TIE, eliminations

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 16
PANELS = 4  # of controls

Subset = tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Strategies:
    """`table` has a row for each subset, by rising spend, and `plans` maps each subset to its Solution.

    The columns are `controls`, a tuple of names; `cost`, which is J; `outcome`, `spend` and `averted`;
    `acer`, the average cost-effectiveness; `icer`, for the rows on the frontier but its first; `dominated`,
    with its kind as `dominance`; and `status`.
    """

    table: pd.DataFrame
    plans: Mapping[Subset, Solution]
    outcome: str
    spend: str

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the cost-effectiveness plane, with its frontier."""
        from ..views import plot_plane

        if self.table["averted"].isna().all():
            raise ProblemError("No strategy is finished, so there is nothing to plot.")
        return plot_plane(self.table.assign(feasible=is_feasible(self.table)), self.outcome, self.spend, axes)

    def plot_curves(
        self, names: str | Sequence[str] | None = None, *, axes: Axes | Sequence[Axes] | None = None
    ) -> Figure:
        """Draw the strategies over one another: by default the outcome and the controls, each on its axes.

        Of more than 16 strategies, only those on the frontier are drawn.
        """
        rows = self.table[[subset in self.plans for subset in self.table["controls"]]]
        rows = rows if len(rows) <= MOST_CURVES else rows[~rows["dominated"]]
        if not (plans := {" + ".join(subset) or "none": self.plans[subset] for subset in rows["controls"]}):
            raise ProblemError("No strategy is finished, so there is nothing to plot.")
        problem = next(iter(plans.values())).problem
        usual = [
            name for name in (self.outcome, *problem.controls[:PANELS]) if name not in problem.parameters
        ]
        return plot_overlay(plans, members_of(problem, usual if names is None else names), axes)

    @property
    def icer_steps(self) -> pd.DataFrame:
        """The ICERs step by step, as papers print them, for the strategies that avert anything.

        Each `step` ranks those that are left by `averted`, and gives each its `icer` against the one before.
        Of the first two, the one with the higher ICER is `eliminated`. The last to stay has the least `acer`.
        """
        import pandas as pd

        table = self.table.assign(spend=self.table["acer"] * self.table["averted"])
        table = table[table["acer"].notna() & is_feasible(table)].sort_values("averted", kind="stable")
        known = table[["controls", "averted", "spend"]].to_numpy().tolist()
        steps = eliminations(table["spend"].to_numpy(), table["averted"].to_numpy())
        rows = [[step, *known[k], icer, is_out] for step, k, icer, is_out in steps]
        return pd.DataFrame(rows, columns=["step", "controls", "averted", "spend", "icer", "eliminated"])

    def to_latex(self, *, steps: bool = False) -> str:
        """`table`, or with `steps` the `icer_steps`, as a `tabular`. It needs the package amsmath alone."""
        if steps:
            blocks: dict[int, list[list[str]]] = {}
            for step, subset, *numbers, is_out in self.icer_steps.to_numpy().tolist():
                own = blocks.setdefault(step, [])
                own.append(
                    [
                        "" if own else str(step),
                        _names_in_latex(subset),
                        *_cells(numbers),
                        "eliminated" * is_out,
                    ]
                )
            return _tabular(
                "llrrrl", ["Step", "Controls", "Averted", latex_text(self.spend), "ICER", ""], blocks.values()
            )
        head = [
            "Controls",
            "$J$",
            latex_text(self.outcome),
            latex_text(self.spend),
            "Averted",
            "ACER",
            "ICER",
        ]
        rows = []
        for row in self.table.to_dict("records"):
            cells = _cells(row[name] for name in ("cost", "outcome", "spend", "averted", "acer", "icer"))
            remark = {"strong": "dominated", "extended": "extendedly dominated"}.get(row["dominance"], "")
            cells[-1] = (
                cells[-1] or remark or ("" if row["status"] == "solved" else row["status"].split(":")[0])
            )
            rows.append([_names_in_latex(row["controls"]), *cells])
        return _tabular("lrrrrrr", head, [rows])

    def _names(self) -> list[str]:
        return [" + ".join(subset) or "none" for subset in self.table["controls"]]

    def _shown(self) -> pd.DataFrame:
        status = [each.split(":")[0] for each in self.table["status"]]
        shown = self.table.assign(controls=self._names(), status=status).drop(columns="dominated")
        return shown.drop(columns="status") if (shown["status"] == "solved").all() else shown

    def _notes(self) -> list[str]:
        """What is too long for a cell, and each label that the numbers alone do not bear out."""
        notes, spend, averted = [], self.table["spend"], self.table["averted"]
        for name, row in zip(self._names(), self.table.to_dict("records"), strict=True):
            if ":" in row["status"]:
                notes.append(f"{name}: {row['status']}")
            as_good = (spend <= row["spend"]) & (averted >= row["averted"]) & is_feasible(self.table)
            if row["dominance"] == "strong" and as_good.sum() == 1:  # itself alone
                notes.append(f"{name}: dominated by a tie, within {TIE:g} of the largest spend or effect.")
        if (self.table["status"] == NOT_FINISHED).any():
            notes.append("Time ran out. A strategy that is not finished may yet dominate any of the others.")
        return notes

    def __repr__(self) -> str:
        table = self._shown().to_string(index=False, na_rep="", float_format="{:.6g}".format)
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([table, *[""] * bool(notes), *notes])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, na_rep="", float_format="{:.6g}".format)
        return table + "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())


def is_feasible(table: pd.DataFrame) -> pd.Series[bool]:
    return ~table["status"].str.startswith("infeasible")


def _names_in_latex(subset: Subset) -> str:
    return ", ".join(f"${latex_symbol(name)}$" for name in subset) or "none"


def _cells(numbers: Iterable[float]) -> list[str]:
    return ["" if math.isnan(each) else f"${latex_number(each, 4)}$" for each in numbers]


def _tabular(columns: str, head: list[str], blocks: Iterable[list[list[str]]]) -> str:
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
    for rows in ([head], *blocks):
        lines += [*(" & ".join(row) + r" \\" for row in rows), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}"])
