"""The SIS and SIR campaigns on a network, with controls for each class of degree or each group of nodes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
from numpy.typing import ArrayLike

import transcribe as tr

from ._degrees import Classes, degree_classes
from ._ends import Columns
from ._goal import describe, goal_of, set_goal, uniqueness_for
from ._graph import graph_of
from ._mixing import Mixing, membership, mixing_of


def network_sis(
    *,
    degrees: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    edges: Any = None,
    classes: int | None = None,
    groups: int | None = None,
    columns: Columns = None,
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
    """Minimise Σ p_k (∫ b u_k² dt - i_k(T)), where p_k is the share of people in class k.

    degrees, shares: the distribution of the number of contacts.
    edges: instead, a graph: a file, a NetworkX graph, an adjacency matrix, or pairs of nodes.
    classes: merge the degrees into this many. States and controls are named by degree: `i_50`, `u_50`.
    groups: instead, this many groups of nodes that mix as the graph's own do: `i_g1`, `u_g1`. See
    `node_groups`.
    columns: the two that hold an edge's nodes, by heading or by position from 1, if the file leaves a doubt.

    The other parameters are those of `sis`. A message passes along each edge at beta over the mean degree.
    """
    goal = goal_of(budget, target, delay_cost, seed_cost)
    model = _sis(_people(degrees, shares, edges, classes, groups, columns), *goal)
    return model.replace(beta=beta, gamma=gamma, T=T, b=b, u_max=u_max, i0=i0, **goal, **numbers)


def network_sir(
    *,
    degrees: ArrayLike | None = None,
    shares: ArrayLike | None = None,
    edges: Any = None,
    classes: int | None = None,
    groups: int | None = None,
    columns: Columns = None,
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
    """`sir` on the network of `network_sis`. u1_k recruits in class k, and u2_k rewards its spreaders."""
    goal = goal_of(budget, target, delay_cost, seed_cost)
    return _sir(_people(degrees, shares, edges, classes, groups, columns), *goal).replace(
        beta=beta, gamma=gamma, T=T, b=b, c=c, u1_max=u1_max, u2_max=u2_max, i0=i0, **goal, **numbers
    )


def _people(
    degrees: Any, shares: Any, edges: Any, classes: int | None, groups: int | None, columns: Columns
) -> Classes | Mixing:
    if groups is None:
        return degree_classes(degrees, shares, edges, classes, columns)
    if edges is None or any(each is not None for each in (degrees, shares, classes)):
        raise tr.ProblemError(
            "groups= are taken from a graph. Give edges=, and no degrees, shares or classes."
        )
    graph = graph_of(edges, columns)
    return mixing_of(graph, membership(graph, groups))


def _exposures(people: Classes | Mixing, rate: Any, spreaders: Sequence[Any]) -> list[Any]:
    """How often one person of each class is told. Degree classes choose their contacts by degree alone."""
    if isinstance(people, Mixing):
        return [
            rate * sum(c * i for c, i in zip(row, spreaders, strict=True) if c) for row in people.contacts
        ]
    mean = sum(p * k for k, p in zip(*people, strict=True))
    theta = sum(k * p / mean * i for k, p, i in zip(*people, spreaders, strict=True))
    return [rate * (k / mean) * theta for k in people.degrees]


@lru_cache(maxsize=8)
def _sis(people: Classes | Mixing, *goal: str) -> tr.Problem:
    m = tr.Model("network_sis")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T, b = m.parameter("T", 5.0, positive=True), m.parameter("b", 15.0, positive=True)
    u_max, i0 = m.parameter("u_max", 0.06, lower=0), m.parameter("i0", 0.01, lower=0, upper=1)
    i = m.state("i", initial=i0, groups=people.names)
    u = m.control("u", lower=0, upper=u_max, groups=people.names)

    m.dynamics(i=(ca.vertcat(*_exposures(people, beta, i.elements())) + u) * (1 - i) - gamma * i)
    spending = sum(p * b * u_k**2 for p, u_k in zip(people.shares, u.elements(), strict=True))
    reach = sum(p * i_k for p, i_k in zip(people.shares, i.elements(), strict=True))
    set_goal(m, goal, spending=spending, reach=reach, T=T, i0=i0)
    describe(m, "u", "u_max", "b")

    proof = "the network problem is concave in -ln(1 - i_k), for every horizon, so its optimum is unique"
    m.unique_when(ca.logic_and(ca.mmin(i) >= 0, ca.mmax(i) <= 1), proof=proof + uniqueness_for(goal))
    return m.problem(horizon=T)


@lru_cache(maxsize=8)
def _sir(people: Classes | Mixing, *goal: str) -> tr.Problem:
    m = tr.Model("network_sir")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T = m.parameter("T", 5.0, positive=True)
    b, c = m.parameter("b", 15.0, positive=True), m.parameter("c", 1.0, positive=True)
    u1_max, u2_max = m.parameter("u1_max", 0.06, lower=0), m.parameter("u2_max", 0.3, lower=0)
    i0 = m.parameter("i0", 0.01, lower=0, upper=1)
    s, i = m.state("s", 1 - i0, groups=people.names), m.state("i", i0, groups=people.names)
    u1 = m.control("u1", lower=0, upper=u1_max, groups=people.names)
    u2 = m.control("u2", lower=0, upper=u2_max, groups=people.names)

    m.flow(s, i, (ca.vertcat(*_exposures(people, 1, ((beta + u2) * i).elements())) + u1) * s)
    m.flow(i, None, gamma * i)
    p = ca.DM(people.shares)
    set_goal(m, goal, spending=ca.dot(p, b * u1**2 + c * u2**2), reach=1 - ca.dot(p, s), T=T, i0=i0)
    describe(m, "u1", "u2", "u1_max", "u2_max", "b", "c")
    return m.problem(horizon=T)
