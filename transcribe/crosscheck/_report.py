"""What `verify` found."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._errors import unknown_name
from .._types import Array
from ..problem import Problem
from ..solution import ROUGH, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OUT_OF_TIME = "the time limit was reached"


@dataclass(frozen=True)
class Check:
    """One condition. It holds if `residual` is at most `limit`; `time` is where it is worst."""

    name: str
    residual: float
    limit: float
    time: float
    unchecked: str = ""  # why it could not be checked
    _residuals: tuple[Array, Array] | None = field(
        default=None, repr=False, compare=False
    )  # with their times

    @property
    def passed(self) -> bool:
        return not self.unchecked and self.residual <= self.limit

    @property
    def status(self) -> Literal["passed", "failed", "unchecked"]:
        return "unchecked" if self.unchecked else "passed" if self.passed else "failed"


def has_smooth_controls(problem: Problem) -> bool:
    return len(problem.controls) > len(problem.form.written.levels)


def unchecked(name: str, reason: str) -> Check:
    return Check(name, math.nan, math.nan, math.nan, reason)


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Print it for the table of checks and the verdict. `report["adjoint"]` picks one check."""

    solution: Solution
    checks: tuple[Check, ...]
    _proof: Callable[[], str]
    _unclaimed: Callable[[], float]
    remarks: tuple[str, ...] = ()  # doubts about the model, which fail no check
    _is_timed: bool = False

    def __getitem__(self, name: str) -> Check:
        for check in self.checks:
            if check.name == name:
                return check
        raise unknown_name("check", name, (check.name for check in self.checks))

    def __bool__(self) -> bool:
        return self.passed

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.status == "failed")

    @property
    def passed(self) -> bool:
        """No check failed, none was cut short, and the maximum principle itself was checked.

        Without a control, the conditions of the free numbers stand for that.
        """
        return not self.failures and not self._obstacle

    @property
    def _obstacle(self) -> str:
        if any(check.unchecked == OUT_OF_TIME for check in self.checks):
            return OUT_OF_TIME
        if has_smooth_controls(problem := self.solution.problem):
            return self["maximum off bounds"].unchecked
        if problem.controls:
            return self["other calendars" if self.solution.periods else "switching times"].unchecked
        own = [self[f"free {name}"] for name in problem.form.free]
        return own[0].unchecked if all(check.unchecked for check in own) else ""

    @cached_property
    def proof(self) -> str:
        """Why the optimum is unique, by the model's theorem or its certificate; or nothing."""
        return self._proof()

    @property
    def optimality(self) -> Literal["global", "local", "none"]:
        """ "global" needs the model's proof, and "local" the second-order condition."""
        if self.passed and self.solution.label != ROUGH and self.proof:
            return "global"
        return "local" if self.passed and self["second order"].passed else "none"

    @cached_property
    def unclaimed(self) -> float:
        """How much better J is under the best plan that `solve` finds. Computed when first asked for."""
        return self._unclaimed()

    @property
    def verdict(self) -> str:
        if self.failures:
            return f"FAILED: {', '.join(check.name for check in self.failures)}."
        if not self.passed:
            return f"NOT VERIFIED: {self._obstacle}."
        if self.solution.label == ROUGH:
            error = f"{self.solution.error:.0e}"
            return (
                f"PASSED: a rough plan, optimal to first order within its error of {error}.{self._search()}"
            )
        if self.optimality == "global":
            among = " among plans with these periods" * bool(self.solution.periods)
            return f"PASSED: the global optimum{among}, since {self.proof}."
        if self.optimality == "local":
            return "PASSED: a local optimum. No proof rules out a better one."
        return (
            "PASSED: an extremal, so no small change gains to first order. It could not be shown to be an "
            f"optimum, as {self['second order'].unchecked}.{self._search()}"
        )

    def _search(self) -> str:
        stats = self.solution.stats
        if stats.method not in ("collocation", "shooting") or not stats.starts:
            return " No search for a better plan was made."
        return f" It is the best from {stats.starts} start{'s' * (stats.starts > 1)} of the search."

    def plot(self, *, axes: Sequence[Axes] | None = None) -> Figure:
        """Draw the plan's costates over the integrated ones, and each residual as a share of its limit."""
        from ._plots import plot_report

        return plot_report(self, axes)

    def __repr__(self) -> str:
        rows = self._rows()
        table = [f"{a:<20}{b:>9}{c:>9}{d:>11}  {e}" for a, b, c, d, e in rows]
        return "\n".join([*table, "", *self._closing()])

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._rows())
        rows = [f"<tr><th>{'</th><th>'.join(head)}</th></tr>"]
        rows += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in body]
        return f"<table>{''.join(rows)}</table><p>{html.escape(' '.join(self._closing()))}</p>"

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("condition", "residual", "limit", "worst at t", "result")]
        for c in self.checks:
            time = f"{c.time:.4g}" if np.isfinite(c.time) else ""
            found = (f"{c.residual:.1e}", f"{c.limit:.1e}", time, "passed" if c.passed else "FAILED")
            rows.append((c.name, *(("", "", "", f"unchecked: {c.unchecked}") if c.unchecked else found)))
        return rows

    def _closing(self) -> list[str]:
        foreign = not self.passed or self.solution.stats.method == "simulation"
        # What is unclaimed takes a solve, which a time limit does not allow for.
        if foreign and not self._is_timed and math.isfinite(self.unclaimed):
            return [self.verdict, f"The plan leaves {self.unclaimed:.3g} of J unclaimed.", *self.remarks]
        return [self.verdict, *self.remarks]
