"""What a plan's money buys."""

from __future__ import annotations

import math
from typing import NamedTuple

from ._audience import Audience, in_shares
from ._solution import Solution

NEXT_TO_NOTHING = 1e-3  # of the reach with the plan


class Worth(NamedTuple):
    spend: float
    extra: float  # reach, over the other plan
    each: float  # the spend for each unit of that
    is_slight: bool
    people: float | None  # in one unit of reach, if that is known

    def in_words(self) -> str:
        if not self.spend > 0:
            return "The plan spends nothing."
        spending = f"Spending {amount(self.spend)}"
        if self.people is None:
            bought = f"{spending} reaches a further {100 * self.extra:.3g}% of the audience"
            price = f", at {amount(self.each / 100)} for each percentage point"
        else:
            more = self.extra * self.people
            bought = f"{spending} reaches {more:,.{0 if abs(more) >= 2 else 2}f} more people"
            price = f", at {amount(self.each / self.people)} for each extra person"
        remark = " That is next to nothing: the outcome is about the same with no campaign." * self.is_slight
        return f"{bought} than no campaign{price * math.isfinite(self.each)}.{remark}"


def worth_of(plan: Solution, idle: Solution, audience: Audience) -> Worth | None:
    """For a model that has the outputs `reach` and `spend`."""
    if not {"reach", "spend"} <= plan.final.keys():
        return None
    spend, extra = (plan.final[name] - idle.final[name] for name in ("spend", "reach"))
    people = audience.population if in_shares(plan.problem) and audience.population != 1 else None
    is_slight = extra < NEXT_TO_NOTHING * abs(plan.final["reach"])
    each = spend / extra if extra > 0 else math.inf
    return Worth(spend, extra, each, is_slight, people if in_shares(plan.problem) else 1.0)


def amount(value: float) -> str:
    """Three digits, or whole units."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
