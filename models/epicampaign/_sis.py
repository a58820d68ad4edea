"""The SIS campaign."""

from functools import cache

import transcribe as tr

from ._goal import describe, goal_of, set_goal, uniqueness_for

UNIQUE = "the SIS problem is concave in -ln(1 - i), for every horizon, so its optimum is unique"


def sis(
    *,
    beta: tr.Varying = 1.0,
    gamma: tr.Varying = 0.1,
    T: float | tr.Free = 5.0,
    b: float = 15.0,
    u_max: tr.Varying = 0.06,
    i0: float | tr.Free = 0.01,
    budget: float | None = None,
    target: float | None = None,
    delay_cost: float | None = None,
    seed_cost: float | None = None,
    **numbers: float | tr.Free,
) -> tr.Problem:
    """Minimise ∫ b u² dt - i(T), where u recruits susceptibles directly.

    beta and gamma are the rates of spreading and of losing interest, and i0 is the share that spreads
    the message at the start. Further keywords set a profile's numbers, such as `beta_high`.
    With `budget`, get the most reach for that spend; with `target`, that reach for the least spend.
    `delay_cost` is added to J for each unit of T, and `seed_cost` to the spend for each unit of i0. They
    matter when those are left to the solver, as in `T=tr.free(1, 30)`.
    """
    goal = goal_of(budget, target, delay_cost, seed_cost)
    return _model(*goal).replace(beta=beta, gamma=gamma, T=T, b=b, u_max=u_max, i0=i0, **goal, **numbers)


@cache
def _model(*goal: str) -> tr.Problem:
    m = tr.Model("sis")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T, b = m.parameter("T", 5.0, positive=True), m.parameter("b", 15.0, positive=True)
    u = m.control("u", lower=0, upper=m.parameter("u_max", 0.06, lower=0))
    i0 = m.parameter("i0", 0.01, lower=0, upper=1)
    i = m.state("i", initial=i0)
    s = 1 - i

    m.dynamics(i=beta * s * i - gamma * i + u * s)
    set_goal(m, goal, spending=b * u**2, reach=i, T=T, i0=i0)
    m.output("s", s, plot=True)
    describe(m, "u", "u_max", "b")
    m.unique_when(True, proof=UNIQUE + uniqueness_for(goal))
    m.certificate("sis")
    return m.problem(horizon=T)
