"""What is being solved, how, and the tally of the work so far."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from ..problem import Problem, is_proved_unique
from ._ipopt import Options
from ._layout import Layout, first_layout
from ._scheme import Scheme


@dataclass(frozen=True)
class Job:
    problem: Problem
    scheme: Scheme
    tol: float
    ipopt: Options = ()
    periods: tuple[float, ...] = ()
    work: Counter[str] = field(default_factory=Counter)
    began: float = field(default_factory=time.perf_counter)

    @cached_property
    def layout(self) -> Layout:
        return first_layout(self.problem, self.periods)

    @cached_property
    def is_unique(self) -> bool:
        """A model's theorem is about plans that may change at any time."""
        return not self.periods and is_proved_unique(self.problem)
