"""One problem in the course of a solve, with what is known of it before any optimisation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from ..problem import Problem, is_proved_unique, periods_of, with_decisions
from ..screening import Screening, screen, screen_trials
from ..solution import Stats
from ._context import Context
from ._options import Options
from .transcription._layout import Layout, first_layout
from .transcription._scheme import Scheme

SMALL_COST = 1e-2  # where J is smaller than this, it is refined as if it had been rescaled to it


@dataclass(frozen=True)
class Job:
    problem: Problem
    options: Options
    context: Context
    label: str = "original"  # for the trace

    @cached_property
    def periods(self) -> tuple[float, ...]:
        return periods_of(self.problem, self.options.steps)

    @cached_property
    def layout(self) -> Layout:
        return first_layout(self.problem, self.periods)

    @cached_property
    def is_unique(self) -> bool:
        """A model's theorem is about plans that may change at any time."""
        return not self.periods and is_proved_unique(self.problem)

    @cached_property
    def screening(self) -> Screening:
        # Any start finds an optimum that is unique.
        return screen(self.problem, self.periods, windows=not self.is_unique)

    @property
    def is_screened(self) -> bool:
        return "screening" in vars(self)

    @cached_property
    def trials(self) -> list[Job]:
        """The job at several values of its free numbers, in the order in which they are worth a start."""
        if not self.problem.form.free:
            return [self]
        return [self._screened(each) for each in screen_trials(self.screening, self.options.steps)]

    def at(self, decisions: Mapping[str, float]) -> Job:
        """With other values of the free numbers. It keeps the scales."""
        problem = with_decisions(self.problem, decisions)
        return self if problem is self.problem else self._screened(self.screening.carried_to(problem))

    def _screened(self, known: Screening) -> Job:
        job = replace(self, problem=known.problem)
        vars(job)["screening"] = known
        return job

    def surrogate(self, problem: Problem, label: str, tol: float | None = None) -> Job:
        """Another problem, whose optimum serves this one."""
        options = replace(self.options, tol=tol or self.options.tol, strict=False)
        return Job(problem, options, self.context, label)

    @property
    def sign(self) -> float:
        return self.problem.form.equations.sign

    @cached_property
    def cost_floor(self) -> float:
        """Below this size of J, the tolerance is absolute."""
        return min(1.0, self.screening.cost_size / SMALL_COST)

    def aim(self, cost: float) -> float:
        """The error that refinement aims at. Unlike the error allowed, it follows the units of a tiny J."""
        return self.options.tol * max(self.cost_floor if self.is_screened else 1.0, abs(cost))

    def stats(self, scheme: Scheme, intervals: int) -> Stats:
        return Stats(scheme.name, self.options.tol, intervals, scheme.degree)
