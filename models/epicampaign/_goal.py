"""What a campaign is after: the best trade-off, the most reach for a budget, or a target reach."""

from collections.abc import Collection
from typing import Any

import transcribe as tr

WORDS = {
    "beta": "the rate of spreading",
    "gamma": "the rate of losing interest",
    "T": "the length of the campaign",
    "i0": "the share of spreaders at the start",
    "r0": "the share that has lost interest when this plan starts",
    "baseline": "the rate at which people join unprompted",
    "b": "the price of recruiting",
    "c": "the price of word of mouth",
    "u": "direct recruiting",
    "u1": "direct recruiting",
    "u2": "rewards for word of mouth",
    "u_max": "the cap on recruiting",
    "u1_max": "the cap on recruiting",
    "u2_max": "the cap on rewards",
}


def goal_of(
    budget: Any, target: Any, delay_cost: float | None = None, seed_cost: float | None = None
) -> dict[str, Any]:
    """The parameters that the goal adds. Each is in the model only if it is given."""
    if budget is not None and target is not None:
        raise tr.ProblemError("Give a budget or a target, not both: each makes the other the objective.")
    given = {"budget": budget, "target": target, "delay_cost": delay_cost, "seed_cost": seed_cost}
    return {name: value for name, value in given.items() if value is not None}


def uniqueness_for(goal: Collection[str]) -> str:
    """How a proof of uniqueness ends. While nobody is left to reach, a budget can be spent in any way."""
    return " unless the message starts with everybody" if "budget" in goal else ""


def set_goal(
    m: tr.Model, goal: Collection[str], *, spending: Any, reach: Any, T: Any, i0: Any, budget: Any = None
) -> None:
    """J is spend - reach; under a budget, -reach; and under a target, the spend.

    The spend includes seed_cost * i0, and J includes delay_cost * T. `budget` is its symbol, if the model
    has declared that already.
    """
    seeding = m.parameter("seed_cost", 0.0, lower=0) * i0 if "seed_cost" in goal else 0
    delay = m.parameter("delay_cost", 0.0, lower=0) * T if "delay_cost" in goal else 0
    final = delay + (0 if "budget" in goal else seeding) - (0 if "target" in goal else reach)
    m.minimize(running=0 if "budget" in goal else spending, terminal=final)
    if "budget" in goal:
        budget = m.parameter("budget", 1.0, positive=True) if budget is None else budget
        m.integral_constraint("budget", spending, upper=budget - seeding)
    if "target" in goal:
        m.terminal_constraint("target", reach, lower=m.parameter("target", 0.0, lower=0, upper=1))
    m.output("reach", reach)
    m.output("spend", spending + (seeding / T if "seed_cost" in goal else 0), cumulative=True)


def describe(m: tr.Model, *names: str) -> None:
    """These names, and those that every campaign has."""
    m.describe(**{name: WORDS[name] for name in ("beta", "gamma", "T", "i0", *names)})
