"""A plan that could be the answer, and the one comparison of two such plans."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

from ..accuracy import ErrorReport
from ..solution import Solution
from ._context import Status
from ._job import Job
from .estimate._attempt import Attempt


class Promise(NamedTuple):
    """A cost that some plan may reach, although none that is in hand does."""

    cost: float
    reason: str
    error: float = 0.0
    is_relaxed: bool = False  # whether it is a surrogate's optimum


@dataclass(frozen=True, eq=False)
class Candidate:
    """It is an optimum of the NLP, or a plan that was simulated under the true equations."""

    job: Job
    cost: float  # the minimised objective, sign * J
    error: ErrorReport
    violation: float
    at_most: float  # what the plan costs at most, however far that is from the optimum
    origin: int  # the number of its start, or 0
    shortfall: str = ""  # why it would miss the tolerance
    attempt: Attempt | None = None
    plan: Solution | None = None

    @classmethod
    def of(cls, attempt: Attempt, shortfall: str = "") -> Candidate:
        cost, error, violation = attempt.cost, attempt.errors, float(attempt.violation.max())
        return cls(
            attempt.job, cost, error, violation, cost + error.total, attempt.origin, shortfall, attempt
        )

    @property
    def is_feasible(self) -> bool:
        return math.isfinite(self.cost) and self.job.options.is_feasible(self.violation)

    @property
    def is_accurate(self) -> bool:
        """Whether it keeps the promise. A violation beyond the tolerance is part of its error."""
        return self.error.total <= self.job.options.allowed_error(self.cost)

    @property
    def is_adequate(self) -> bool:
        is_near = self.is_accurate or self.error.total <= self.job.options.adequate * abs(self.cost)
        return self.is_feasible and is_near

    @property
    def status(self) -> Status:
        if not self.is_feasible:
            return Status.INFEASIBLE
        return Status.CONVERGED if self.is_accurate else Status.ACCEPTABLE

    @property
    def bar(self) -> float:
        """The cost below which another plan is really better."""
        return self.cost - self.job.aim(self.cost) if self.is_feasible else math.inf

    def beats(self, other: Candidate) -> bool:
        """A feasible plan comes first, then one that surely costs less, and then one that is better known."""
        if self.is_feasible != other.is_feasible:
            return self.is_feasible
        if self.is_feasible and (self.at_most < other.bar or other.at_most < self.bar):
            return self.at_most < other.bar
        own, theirs = ((not c.is_accurate, c.cost + c.error.total, c.cost) for c in (self, other))
        return own < theirs

    def rough_because(self, reason: str) -> Candidate:
        """Unless it is accurate."""
        return replace(self, shortfall="" if self.is_accurate else reason)

    def solution(self) -> Solution:
        plan = self.plan or (self.attempt.solution() if self.attempt else None)
        assert plan is not None
        return replace(plan, error=self.error.total)


def best_of(candidates: Iterable[Candidate]) -> Candidate:
    return reduce(lambda best, other: other if other.beats(best) else best, candidates)


def promise_of(job: Job, cost: float) -> Promise:
    return Promise(cost, f"another start promised J = {job.sign * cost:.8g}, and that could not be confirmed")


def unseen_beyond(best: float, second: float) -> Promise:
    """Among many optima, an unseen one may gain as much as the best does on the next (de Haan)."""
    return Promise(2 * best - second, "there are many optima with nearly this J")
