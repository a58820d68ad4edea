"""A plan in people and dates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError, finite_number
from .._types import Array
from ..problem import Problem
from ..text import date_at, date_of, spelt, times_of, unit_named

MOST_SHARE = 10  # A population may grow past 1, but what goes further is in a unit of its own.


@dataclass(frozen=True)
class Audience:
    """Whom a plan's shares are of, and when its time begins."""

    population: float | None
    start: datetime | None
    unit: str
    spent: float = 0.0  # before the start, if the plan is the rest of a campaign

    def date(self, time: float) -> datetime:
        assert self.start is not None
        try:
            return date_at(self.start, self.unit, time)
        except (OverflowError, ValueError):
            raise ProblemError(f"{time:g} {self.unit}s after the start is past the calendar's end.") from None

    def time(self, date: object) -> float:
        if self.start is None:
            raise ProblemError(
                "This plan has no start date, so a date cannot be placed. Give --start and --unit."
            )
        return float(times_of([self.start, date_of("The date", date)], self.unit)[1])

    def changed(self, population: object = None, start: object = None, unit: object = None) -> Audience:
        """With what is given in place of its own."""
        given = {"population": population, "start": start, "unit": unit}
        return audience_of(**vars(self) | {name: value for name, value in given.items() if value is not None})

    def when(self, time: float) -> str:
        return spelt(self.date(time)) if self.start else f"t = {time:.4g}"

    def counted(self, problem: Problem) -> list[str]:
        """The quantities that are shares of the population: no running total, no money and no ratio."""
        if (self.population or 1) == 1 or not in_shares(problem):
            return []
        form = problem.form
        first = form.written_system.outputs((), [0.0], form.x0, form.idle, form.p(0.0))[0]
        outputs = [
            output.name
            for output, value in zip(form.written.outputs, first, strict=True)
            if not output.cumulative and not abs(value) > 1 + 1e-9
        ]
        return [name for name in (*outputs, *problem.states) if name != "spend"]

    def columns(self, problem: Problem, t: Array, values: Mapping[str, Array]) -> dict[str, Any]:
        dates = {"date": [self.date(time) for time in t.tolist()]} if self.start else {}
        return dates | {
            f"{name}_people": ((self.population or 1) * values[name]).round(6) + 0.0
            for name in self.counted(problem)
            if could_be_shares(values[name])
        }


def in_shares(problem: Problem) -> bool:
    return bool(abs(problem.form.x0).max() <= 1)


def could_be_shares(values: ArrayLike) -> bool:
    """A count of people that starts at 0 looks like a share at first."""
    return not (np.abs(values) > MOST_SHARE).any()


def audience_of(
    population: object = None, start: object = None, unit: object = "day", spent: object = 0.0
) -> Audience:
    people = None if population is None else finite_number("population", population)
    if people is not None and people <= 0:
        raise ProblemError(f"population must be positive, got {people:g}.")
    return Audience(
        people,
        None if start is None else date_of("start", start),
        unit_named(unit),
        finite_number("spent", spent),
    )
