"""What a campaign is after: the best trade-off, the most reach for a budget, or a target reach."""

from typing import Any

import transcribe as tr


def goal_of(budget: float | None, target: float | None) -> dict[str, float]:
    """The parameter that the goal adds, if any."""
    if budget is not None and target is not None:
        raise tr.ProblemError("Give a budget or a target, not both: each makes the other the objective.")
    return {name: value for name, value in {"budget": budget, "target": target}.items() if value is not None}


def uniqueness_for(goal: str) -> str:
    """How a proof of uniqueness ends. While nobody is left to reach, a budget can be spent in any way."""
    return " unless the message starts with everybody" if goal == "budget" else ""


def set_goal(m: tr.Model, *, spending: Any, reach: Any, goal: str = "") -> None:
    """J is spend - reach; under a budget, -reach; and under a target, the spend."""
    m.minimize(running=0 if goal == "budget" else spending, terminal=0 if goal == "target" else -reach)
    if goal == "budget":
        m.integral_constraint("budget", spending, upper=m.parameter("budget", 1.0, positive=True))
    if goal == "target":
        m.terminal_constraint("target", reach, lower=m.parameter("target", 0.0, lower=0, upper=1))
    m.output("reach", reach)
    m.output("spend", spending, cumulative=True)
