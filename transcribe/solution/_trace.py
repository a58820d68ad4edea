"""What a solve did: a row for each local solve or simulated plan, and a last one for the answer."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..accuracy import ErrorReport

if TYPE_CHECKING:
    import pandas as pd

LOG = logging.getLogger("transcribe")
COLUMNS = (
    "stage",
    "problem",
    "start",
    "intervals",
    "status",
    "cost",
    "error",
    *ErrorReport._fields,
    "seconds",
    "note",
)


@dataclass(frozen=True)
class TraceRow:
    stage: str
    problem: str
    start: int
    intervals: int
    status: str
    cost: float
    error: ErrorReport
    seconds: float
    note: str

    def __str__(self) -> str:
        parts = [f"{self.stage}, start {self.start}" if self.start else self.stage]
        parts.append(
            f"{self.problem} problem on {self.intervals} intervals, {self.status} in {self.seconds:.2f} s"
        )
        if not math.isnan(self.cost):
            errors = ", ".join(f"{name} {part:.0e}" for name, part in self.error._asdict().items() if part)
            parts.append(f"J = {self.cost:.10g} ± {self.error.total:.1e} ({errors})")
        return ": ".join(parts) + (f"; {self.note}" if self.note else "")


def trace_table(rows: Sequence[TraceRow]) -> pd.DataFrame:
    import pandas as pd

    cells = [
        (
            r.stage,
            r.problem,
            r.start,
            r.intervals,
            r.status,
            r.cost,
            sum(r.error),
            *r.error,
            r.seconds,
            r.note,
        )
        for r in rows
    ]
    return pd.DataFrame(cells, columns=list(COLUMNS))
