"""What the record of the past says about a plan: how sure its reach is, and whether its spend was tried."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..estimation import UNPAID, FitRecord, range_of
from ..numerics import Piecewise, interpolate, merge_times
from ..problem import Problem
from ..solution import Solution, amount, curves, simulate
from ._page import in_words, is_robust
from ._schedule import Reading

FAR_OUTSIDE = 2.0  # times the most that a channel ever had, or as many times less than the least
LAST_TIME = "last time's pattern"


@dataclass(frozen=True, eq=False)
class Promise:
    reading: Reading
    record: FitRecord | None = None
    nominal: Problem | None = None  # that the fit is about, if the plan's own problem is a robust one

    @cached_property
    def range(self) -> tuple[float, float] | None:
        return self.range_of(self.reading.plan)

    def range_of(self, plan: Solution) -> tuple[float, float] | None:
        problem = self.nominal if is_robust(plan.problem) else None
        return range_of(plan, self.record, problem) if self.record else None

    def spelt(self, ends: tuple[float, float]) -> str:
        """To three digits, as the ends come from samples."""
        people = self.reading.people or 1
        return " to ".join(self.reading.reached(float(f"{end * people:.3g}") / people) for end in ends)

    @property
    def unpaid(self) -> list[str]:
        return [UNPAID] if self.record and UNPAID in self.record.notes else []

    @cached_property
    def doubts(self) -> list[str]:
        """Where the plan leaves what the record has tried."""
        if self.record is None:
            return []
        reading, problem, lines = self.reading, self.reading.plan.problem, []
        past, later = (each.rates if each else {} for each in (self.record.spend, self.record.later_spend))
        tried = {name: [*rates, *later.get(name, ())] for name, rates in past.items()}
        levels = np.diff(reading.total(reading.plan.trajectory.u)(reading.edges)) / np.diff(reading.edges)
        unit = reading.audience.unit if reading.audience.start else "unit of time"
        for name, own in zip(problem.controls, levels, strict=True):
            if name not in tried:
                continue
            if own.max() > FAR_OUTSIDE * max(tried[name]) + 1e-6 * levels.max():
                how = f"up to {amount(own.max())} a {unit}", f"at most {amount(max(tried[name]))}"
            elif FAR_OUTSIDE * own.mean() < min(tried[name]):
                how = f"{amount(own.mean())} a {unit} on average", f"at least {amount(min(tried[name]))}"
            else:
                continue
            lines.append(
                f"The plan gives {in_words(problem, name)} {how[0]}, far outside what was ever tried: the "
                f"record has {how[1]}. What that buys rests on the model alone, and the range does not allow "
                "for it."
            )
        return lines

    def last_time(self) -> Solution | None:
        """The past's spend, stretched to this horizon."""
        plan, spend = self.reading.plan, self.record and self.record.spend
        if not spend or set(spend.rates) != set(plan.problem.controls):
            return None
        past = spend.controls(plan.problem)
        knots = np.append(past.knots[:-1] * plan.problem.horizon / past.knots[-1], plan.problem.horizon)
        return for_the_same_money(plan, Piecewise(knots, past.coefficients))


def for_the_same_money(plan: Solution, pattern: Piecewise) -> Solution:
    """A multiple of the pattern, held within the channels' limits. Those may leave some money unspent."""
    from scipy.optimize import brentq

    problem = plan.problem
    knots = merge_times(problem.form.pieces, pattern.knots)

    def scaled(factor: float) -> Callable[[Array], Array]:
        return lambda t: (factor * pattern(t)).clip(*problem.form.bounds_at(t))

    def excess(factor: float) -> float:
        spent = interpolate(scaled(factor), knots, 1).integral()(np.array([problem.horizon])).sum()
        return float(spent) - money

    money = float(plan.trajectory.u.integral()(np.array([problem.horizon])).sum())
    most = 1e6 * money / (float(pattern.integral()(pattern.knots[-1:]).sum()) or 1.0)
    factor = 0 if excess(0) >= 0 else most if excess(most) <= 0 else brentq(excess, 0, most, xtol=1e-300)
    return simulate(problem, curves(problem.controls, interpolate(scaled(factor), knots, 1)))
