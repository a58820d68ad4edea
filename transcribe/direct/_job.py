"""What is being solved, how, and the tally of the work so far."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ..problem import Problem, Steps, is_proved_unique, periods_of, with_decisions
from ..solution import Stats
from ._ipopt import Options
from ._layout import Layout, first_layout
from ._program import Program
from ._scheme import Scheme
from ._survey import Survey, survey
from ._trials import trial_surveys

# Work is counted in nonzeros of the KKT matrix times its factorisations, so it does not depend on the clock.
ALLOWANCE = 16e6  # some seconds' worth
OVERHEAD = 1500  # what any factorisation costs, however small
ALLOWED_RUNS = 400  # a large problem gets at least this many factorisations on its first mesh
INSISTENCE = 8  # times as much work, for a tolerance that the user gave
SMALL_COST = 1e-2  # where J is smaller than this, it is refined as if it had been rescaled to it


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)  # for the Stats
    work: float = 0.0
    allowance: float = 0.0
    stalls: int = 0  # runs of IPOPT that failed, or used up their iterations
    began: float = field(default_factory=time.perf_counter)
    attempts: list[Any] = field(default_factory=list)  # every optimum on any mesh, in order


@dataclass(frozen=True)
class Job:
    problem: Problem
    scheme: Scheme
    tol: float
    ipopt: Options = ()
    steps: Steps = None
    picks_degree: bool = False  # whether the user left the degree to the solver
    insists: bool = False  # whether missing the tolerance is an error
    may_scout: bool = False  # whether the compiled solver may try the starts, once that pays
    tally: Tally = field(default_factory=Tally)

    @cached_property
    def periods(self) -> tuple[float, ...]:
        return periods_of(self.problem, self.steps)

    @cached_property
    def trials(self) -> list[Job]:
        """The job at several values of its free numbers, in the order in which they are worth a start."""
        if not self.problem.form.free:
            return [self]
        return [self._surveyed(each) for each in trial_surveys(self.survey, self.steps)]

    def at(self, decisions: Mapping[str, float]) -> Job:
        """With other values of the free numbers. It keeps the scales."""
        problem = with_decisions(self.problem, decisions)
        return self if problem is self.problem else self._surveyed(self.survey.carried_to(problem))

    def _surveyed(self, known: Survey) -> Job:
        job = replace(self, problem=known.problem)
        vars(job)["survey"] = known
        return job

    @cached_property
    def layout(self) -> Layout:
        return first_layout(self.problem, self.periods)

    @cached_property
    def is_unique(self) -> bool:
        """A model's theorem is about plans that may change at any time."""
        return not self.periods and is_proved_unique(self.problem)

    @cached_property
    def survey(self) -> Survey:
        return survey(self.problem, self.periods, is_unique=self.is_unique)

    @property
    def has_survey(self) -> bool:
        return "survey" in vars(self)

    @cached_property
    def cost_floor(self) -> float:
        """Below this size of J, the tolerance is absolute."""
        return min(1.0, self.survey.cost_size / SMALL_COST)

    @property
    def spent(self) -> float:
        """The share of the allowed work that is done."""
        return self.tally.work / (self.tally.allowance or 1.0)

    def count(self, program: Program, name: str, factorisations: int) -> None:
        tally, size = self.tally, program.nlp.nonzeros + OVERHEAD
        tally.allowance = tally.allowance or max(ALLOWANCE, ALLOWED_RUNS * size) * (
            INSISTENCE if self.insists else 1
        )
        tally.counts[name] += factorisations
        tally.work += factorisations * size

    def stats(self, scheme: Scheme, intervals: int) -> Stats:
        seconds = time.perf_counter() - self.tally.began
        return Stats(scheme.name, self.tol, intervals, scheme.degree, seconds=seconds, **self.tally.counts)
