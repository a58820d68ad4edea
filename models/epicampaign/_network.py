"""The SIS campaign on a network, with a control for each class of degree."""

from functools import lru_cache
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

import transcribe as tr

from ._degrees import degree_classes
from ._edge_list import Columns
from ._goal import goal_of, set_goal, uniqueness_for


def network_sis(
    *,
    degrees: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    edges: Any = None,
    columns: Columns = None,
    classes: int | None = None,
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
    """Minimise Σ p_k (∫ b u_k² dt - i_k(T)), where p_k is the share of people with degree k.

    Give `degrees` with their `shares`, or `edges`: an edge-list file, or pairs of nodes. `classes`
    groups the degrees into that many. States and controls are named by degree: `i_50`, `u_50`.
    The other parameters are those of `sis`.
    """
    goal = goal_of(budget, target, delay_cost, seed_cost)
    model = _model(*degree_classes(degrees, shares, edges, classes, columns), *goal)
    return model.replace(beta=beta, gamma=gamma, T=T, b=b, u_max=u_max, i0=i0, **goal, **numbers)


@lru_cache(maxsize=8)
def _model(degrees: tuple[float, ...], shares: tuple[float, ...], *goal: str) -> tr.Problem:
    m = tr.Model("network_sis")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T, b = m.parameter("T", 5.0, positive=True), m.parameter("b", 15.0, positive=True)
    u_max, i0 = m.parameter("u_max", 0.06, lower=0), m.parameter("i0", 0.01, lower=0, upper=1)
    names = next(n for digits in range(4, 18) if len(set(n := [_name(k, digits) for k in degrees])) == len(n))
    i = [m.state(f"i_{name}", initial=i0) for name in names]
    u = [m.control(f"u_{name}", lower=0, upper=u_max) for name in names]
    mean = sum(p * k for p, k in zip(shares, degrees, strict=True))
    theta = sum(k * p / mean * i_k for k, p, i_k in zip(degrees, shares, i, strict=True))

    for name, k, i_k, u_k in zip(names, degrees, i, u, strict=True):
        m.dynamics(**{f"i_{name}": (beta * (k / mean) * theta + u_k) * (1 - i_k) - gamma * i_k})
    spending = sum(p * b * u_k**2 for p, u_k in zip(shares, u, strict=True))
    set_goal(
        m, goal, spending=spending, reach=sum(p * i_k for p, i_k in zip(shares, i, strict=True)), T=T, i0=i0
    )

    are_shares = ca.logic_and(ca.mmin(ca.vertcat(*i)) >= 0, ca.mmax(ca.vertcat(*i)) <= 1)
    proof = "the network problem is concave in -ln(1 - i_k), for every horizon, so its optimum is unique"
    m.unique_when(are_shares, proof=proof + uniqueness_for(goal))
    return m.problem(horizon=T)


def _name(degree: float, digits: int) -> str:
    whole = f"{degree:.0f}"
    return f"{degree:.{max(digits - len(whole), 1)}f}".rstrip("0").rstrip(".").replace(".", "_")
