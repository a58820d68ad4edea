"""Many plans or states at once, by the classical Runge–Kutta method. It is only good enough to rank them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .problems import Case, Terms

INSIDE = 1e-9  # of a step: how far from its ends the equations are read, since they may jump there


class Step(NamedTuple):
    states: list[Any]
    cost: Any  # within the step, as a part of J
    spent: Any
    infected: Any  # the share at the step's end
    strain: Any  # the largest of the path constraints at its two ends, which must not exceed 1


def fastest_rate(case: Case) -> float:
    """At which a state can grow or decay, in the model's unit of time. It is at least that of a season."""
    cycle = 2 * np.pi / case.period if case.season else 0
    return case.unit * max(case.beta * (1 + case.season), 2.5 * case.gamma, cycle)


def step(case: Case, x: Sequence[Any], shares: Sequence[Any], left: Any, right: Any) -> Step:
    """With each control at a share of its upper bound. All the arguments may be arrays."""
    h = right - left

    def terms(part: float, rates: Sequence[Any] | None) -> Terms:
        t = left + h * min(max(part, INSIDE), 1 - INSIDE)
        moved = x if rates is None else [own + part * h * rate for own, rate in zip(x, rates, strict=True)]
        return case.terms(t, moved, case.controls_at(t, shares), np)

    def total(a: Any, b: Any, c: Any, d: Any) -> Any:
        return h / 6 * (a + 2 * (b + c) + d)

    stages = [terms(0, None)]
    for part in (0.5, 0.5, 1):
        stages.append(terms(part, stages[-1].rates))
    states = [own + total(*rates) for own, *rates in zip(x, *(each.rates for each in stages), strict=True)]
    cases = [own for name, own in zip(case.initial, states, strict=True) if name.split("_")[0] == "I"]
    strain = 0.0
    for value in (*stages[0].paths.values(), *stages[-1].paths.values()):
        strain = np.maximum(strain, value)
    cost, spent = total(*(each.running for each in stages)), total(*(each.spending for each in stages))
    return Step(states, cost, spent, sum(cases) / case.people, strain)


class Stretch(NamedTuple):
    """Steps on end. `peak` is the highest of their ends."""

    states: list[Any]
    cost: Any = 0.0
    spent: Any = 0.0
    infected: Any = 0.0
    strain: Any = 0.0
    peak: Any = 0.0

    def then(self, case: Case, shares: Sequence[Any], left: Any, right: Any) -> Stretch:
        new = step(case, self.states, shares, left, right)
        return Stretch(
            new.states,
            self.cost + new.cost,
            self.spent + new.spent,
            new.infected,
            np.maximum(self.strain, new.strain),
            np.maximum(self.peak, new.infected),
        )
