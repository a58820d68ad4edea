"""The SIS campaign."""

from functools import cache

import transcribe as tr

from ._goal import goal_of, set_goal, uniqueness_for

UNIQUE = "the SIS problem is concave in -ln(1 - i), for every horizon, so its optimum is unique"


def sis(
    *,
    beta: tr.Varying = 1.0,
    gamma: tr.Varying = 0.1,
    T: float = 5.0,
    b: float = 15.0,
    u_max: float = 0.06,
    i0: float = 0.01,
    budget: float | None = None,
    target: float | None = None,
    **numbers: float,
) -> tr.Problem:
    """Minimise ∫ b u² dt - i(T), where u recruits susceptibles directly.

    beta and gamma are the rates of spreading and of losing interest, and i0 is the share that spreads
    the message at the start. Further keywords set a profile's numbers, such as `beta_high`.
    With `budget`, get the most reach for that spend; with `target`, that reach for the least spend.
    """
    goal = goal_of(budget, target)
    return _model(*goal).replace(beta=beta, gamma=gamma, T=T, b=b, u_max=u_max, i0=i0, **goal, **numbers)


@cache
def _model(goal: str = "") -> tr.Problem:
    m = tr.Model("sis")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T, b = m.parameter("T", 5.0, positive=True), m.parameter("b", 15.0, positive=True)
    u = m.control("u", lower=0, upper=m.parameter("u_max", 0.06, lower=0))
    i = m.state("i", initial=m.parameter("i0", 0.01, lower=0, upper=1))
    s = 1 - i

    m.dynamics(i=beta * s * i - gamma * i + u * s)
    set_goal(m, spending=b * u**2, reach=i, goal=goal)
    m.output("s", s, plot=True)
    m.unique_when(True, proof=UNIQUE + uniqueness_for(goal))
    m.certificate("sis")
    return m.problem(horizon=T)
