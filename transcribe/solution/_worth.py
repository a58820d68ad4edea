"""What a plan's money buys, and how its numbers read as people."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array
from ..problem import Problem, break_motions
from ._audience import Audience, could_be_shares, in_shares
from ._solution import Solution

NEXT_TO_NOTHING = 1e-3  # of the reach with the plan
SAME = 1e-7  # of a spend or a reach: a smaller difference is rounding
NO_CAMPAIGN = "no campaign"


class Worth(NamedTuple):
    spend: float  # over the idle plan
    extra: float  # reach, over the idle plan
    is_slight: bool
    people: float | None  # in one unit of reach, if that is known
    idle_spend: float
    idle_words: str

    def in_words(self) -> str:
        if self.spend == 0 and self.idle_spend == 0:
            return "The plan spends nothing."
        other = self.idle_words
        if self.spend == 0:
            spending = f"Spending the same {amount(self.idle_spend)}"
        elif self.idle_spend == 0 and self.spend > 0:
            spending = f"Spending {amount(self.spend)}"
        else:
            side = "more" if self.spend > 0 else "less"
            spending = (
                f"With {other} the spend is {amount(self.idle_spend)}. "
                f"Spending {amount(abs(self.spend))} {side}"
            )
        words = f"{spending} reaches {self._whom()} than {other}{self._price()}."
        if self.is_slight:
            words += f" That is next to nothing: the outcome is about the same with {other}."
        return words

    def _whom(self) -> str:
        if self.people is None:
            share = f"{100 * abs(self.extra):.3g}% of the audience"
            return f"a further {share}" if self.extra >= 0 else f"{share} fewer"
        count = abs(self.extra) * self.people
        return f"{count:,.{0 if count >= 2 else 2}f} {'more' if self.extra >= 0 else 'fewer'} people"

    def _price(self) -> str:
        if not (self.extra > 0 and self.spend > 0):
            return ""
        if self.people is None:
            return f", at {amount(self.spend / self.extra / 100)} for each percentage point"
        return f", at {amount(self.spend / self.extra / self.people)} for each extra person"


def worth_of(plan: Solution, idle: Solution, audience: Audience) -> Worth | None:
    """For a model that has the outputs `reach` and `spend`."""
    if not {"reach", "spend"} <= plan.final.keys():
        return None
    spend, extra = (plan.final[name] - idle.final[name] for name in ("spend", "reach"))
    if not np.isfinite([spend, extra]).all():
        return None
    if abs(spend) <= SAME * abs(plan.final["spend"]):
        spend = 0.0
    is_slight = abs(extra) < NEXT_TO_NOTHING * abs(plan.final["reach"])
    people = people_in_reach(plan, audience)
    return Worth(spend, extra, is_slight, people, idle.final["spend"], idle_words(plan.problem))


def idle_name(problem: Problem) -> str:
    """Where a control may not be zero, the idle run is still a campaign."""
    return "least effort" if idle_levels(problem, sample_times(problem)).any() else NO_CAMPAIGN


def idle_words(problem: Problem) -> str:
    """Its name, as a sentence has it."""
    name = idle_name(problem)
    return name if name == NO_CAMPAIGN else f"the {name}"


def chosen_times(problem: Problem) -> list[float]:
    """The jumps and kinks of the equations whose time a free number sets, such as a lockdown's two ends."""
    form, times = problem.form, np.setdiff1d(problem.form.breaks[1:-1], problem.form.after_jumps)
    slots = [form.slots[name] for name in form.free if name != form.written.horizon]
    if not (slots and len(times)):
        return []
    found: list[float] = times[
        break_motions(form.system, form.p, times, form.horizon)[slots].any(axis=0)
    ].tolist()
    return found


def sample_times(problem: Problem) -> Array:
    """The middle of each stretch on which the equations are smooth, and of many even ones."""
    edges = np.union1d(problem.form.breaks, np.linspace(0, problem.horizon, 101))
    return (edges[:-1] + edges[1:]) / 2


def idle_levels(problem: Problem, t: Array) -> Array:
    """As (control, *t.shape): zero, or the bound or level that is nearest to it at each time."""
    lower, upper = problem.form.bounds_at(t)
    levels: Array = np.clip(0.0, lower, upper)
    for k in problem.form.written.leveled:
        levels[k] = problem.form.idle[k]
    return levels


def people_in_reach(plan: Solution, audience: Audience) -> float | None:
    """How many people one unit of reach stands for, if that is known."""
    if not (in_shares(plan.problem) and could_be_shares(plan.final.get("reach", 0.0))):
        return 1.0
    return None if audience.population == 1 else audience.population


def counted_along(plan: Solution, audience: Audience) -> list[str]:
    """The quantities that the plan can give in people."""
    curves, t = {**plan.states, **plan.outputs}, np.linspace(0, plan.problem.horizon, 21)
    return [name for name in audience.counted(plan.problem) if could_be_shares(curves[name](t))]


def amount(value: float) -> str:
    """Three digits, or whole units."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
