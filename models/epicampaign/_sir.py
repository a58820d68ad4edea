"""The SIR campaign."""

from collections.abc import Collection
from functools import cache
from typing import Any

import casadi as ca

import transcribe as tr

from ._goal import describe, goal_of, set_goal

SHORT = "J is strictly convex in the controls for a horizon this short, so its optimum is unique"


def sir(
    *,
    beta: tr.Varying = 1.0,
    gamma: tr.Varying = 0.1,
    T: float | tr.Free = 5.0,
    b: float = 15.0,
    c: float = 1.0,
    u1_max: tr.Varying = 0.06,
    u2_max: tr.Varying = 0.3,
    i0: float | tr.Free = 0.01,
    budget: float | None = None,
    target: float | None = None,
    delay_cost: float | None = None,
    seed_cost: float | None = None,
    **numbers: float | tr.Free,
) -> tr.Problem:
    """Minimise ∫ b u1² + c u2² dt - (1 - s(T)), where u1 recruits directly and u2 rewards word of mouth.

    beta and gamma are the rates of spreading and of losing interest, and i0 is the share that spreads
    the message at the start. Further keywords set a profile's numbers, such as `beta_high`.
    With `budget`, get the most reach for that spend; with `target`, that reach for the least spend.
    `delay_cost` is added to J for each unit of T, and `seed_cost` to the spend for each unit of i0. They
    matter when those are left to the solver, as in `T=tr.free(1, 30)`.
    """
    goal = goal_of(budget, target, delay_cost, seed_cost)
    return _model(*goal).replace(
        beta=beta, gamma=gamma, T=T, b=b, c=c, u1_max=u1_max, u2_max=u2_max, i0=i0, **goal, **numbers
    )


@cache
def _model(*goal: str) -> tr.Problem:
    m = tr.Model("sir")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T = m.parameter("T", 5.0, positive=True)
    b, c = m.parameter("b", 15.0, positive=True), m.parameter("c", 1.0, positive=True)
    u1_max, u2_max = m.parameter("u1_max", 0.06, lower=0), m.parameter("u2_max", 0.3, lower=0)
    i0 = m.parameter("i0", 0.01, lower=0, upper=1)
    u1, u2 = m.control("u1", lower=0, upper=u1_max), m.control("u2", lower=0, upper=u2_max)
    s, r = m.state("s", initial=1 - i0), m.state("r", initial=0)
    i = 1 - s - r

    m.dynamics(s=-(beta + u2) * s * i - u1 * s, r=gamma * i)
    set_goal(m, goal, spending=b * u1**2 + c * u2**2, reach=1 - s, T=T, i0=i0)
    m.output("i", i, plot=True)
    describe(m, "u1", "u2", "u1_max", "u2_max", "b", "c")
    m.unique_when(is_short(goal, T, beta + u2_max + gamma, 1 / b, 1 / c), proof=SHORT)
    m.certificate("sir")
    return m.problem(horizon=T)


def is_short(goal: Collection[str], T: Any, fastest: Any, per_b: Any, per_c: Any) -> Any:
    """The condition of SHORT, as docs/uniqueness.md derives it. The last two are 1/b and 1/c."""
    if {"budget", "target"} & set(goal):
        return False
    growth, kappa = ca.exp(fastest * T), ca.sqrt(per_b + per_c)
    return kappa * T * growth * (kappa * (growth - 1) / 4 + ca.sqrt(per_c / 2)) < 1
