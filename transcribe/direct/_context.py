"""What one solve has done so far: its work, its trace and its progress bar."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

from ..accuracy import ErrorReport
from ..solution import LOG, TraceRow
from ._options import Options


class Status(StrEnum):
    """How a local solve ended."""

    CONVERGED = "converged"
    ACCEPTABLE = "acceptable"  # near enough to go on from
    INFEASIBLE = "infeasible"
    DIVERGED = "diverged"
    OUT_OF_WORK = "out of work"

    @property
    def has_optimum(self) -> bool:
        return self in (Status.CONVERGED, Status.ACCEPTABLE)


@dataclass
class Context:
    """All problems of a solve share it, the surrogates too. Nothing outlives the solve."""

    options: Options
    show_bar_after: float = math.inf  # seconds
    spent: float = 0.0  # the share of the allowance of work; it only rises
    counts: Counter[str] = field(default_factory=Counter)  # for the Stats
    stalls: int = 0  # runs of IPOPT that failed, or used up their iterations
    trace: list[TraceRow] = field(default_factory=list)
    stage: str = ""  # the labels of the next row of the trace
    start: int = 0
    began: float = field(default_factory=lambda: time.perf_counter())
    _allowance: float = 0.0
    _bar: Any = None

    def spend(self, kind: str, factorisations: int, nonzeros: int) -> None:
        options = self.options
        size = nonzeros + options.overhead
        if not self._allowance:
            self._allowance = options.effort * max(options.allowance, options.least_factorisations * size)
        self.counts.update({kind: factorisations} if kind else {})
        self.spent += factorisations * size / self._allowance

    @property
    def has_work(self) -> bool:
        return self.spent < 1

    @property
    def is_large(self) -> bool:
        return self._allowance > self.options.effort * self.options.allowance

    def budget(self, share: float) -> Budget:
        return Budget(self, self.spent, share)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def record(
        self, problem: str, intervals: int, status: Status, cost: float, error: ErrorReport, note: str = ""
    ) -> None:
        """Add a row to the trace. Its seconds are those since the row before."""
        seconds = (now := self.seconds) - sum(row.seconds for row in self.trace)
        row = TraceRow(self.stage, problem, self.start, intervals, status.value, cost, error, seconds, note)
        self.trace.append(row)
        LOG.info("%s", row)
        if now >= self.show_bar_after and math.isfinite(cost):
            self._show(f"J = {cost:.8g} ± {error.total:.0e}")

    def note(self, text: str) -> None:
        """Say what the solver made of the last row."""
        if self.trace and text not in (last := self.trace[-1]).note:
            self.trace[-1] = replace(last, note=f"{last.note}; {text}" if last.note else text)
            LOG.info("    %s", text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self, text: str) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=1, desc="Solving", bar_format="{desc}: {bar} {elapsed}{postfix}", leave=False
            )
        self._bar.n = min(self.spent, 1)
        self._bar.set_postfix_str(text)


class Budget(NamedTuple):
    """A share of the allowance, which one stage may spend from the moment that it began."""

    context: Context
    first: float
    share: float

    @property
    def used(self) -> float:
        return (self.context.spent - self.first) / self.share
