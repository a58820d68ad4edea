"""Dynamic programming on a grid in S and log I, which sees optima that no simple plan is near.

The grid's values only choose a policy. What counts is SciPy's simulation of that policy, so a coarse grid
can miss a better plan, but cannot invent one.
"""

from __future__ import annotations

import bisect
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .march import Stretch, fastest_rate
from .problems import Case
from .textbook import steady_run

STAGES = 60
POINTS = {1: (1, 1000), 2: (40, 72)}  # in S and in log I, by the number of states
BELOW = {1: 1e-30, 2: 1e-5}  # of the first cases: where the grid ends
CROWDING = 15  # how much closer its points lie where many are infected
LEVELS = {
    1: (7, 41),
    2: (4, 13),
}  # by the number of controls: of each, on the grid and along the policy's path
PENALTY = 30  # times the size of J, for a limit that is broken by its whole size throughout
MARGIN = 2e-3  # by which path constraints are drawn in, since they are read only at the ends of steps
ROUNDS = 2  # of caps or prices, each around the best of the round before
NUDGES = np.geomspace(0.4, 2.5, 21)  # factors on the best price
SHORTLIST = 2  # policies that SciPy simulates


class Variants(NamedTuple):
    """A budget or a peak would be a third state. So the first gets prices and the second caps, in columns."""

    price: Any
    cap: Any
    penalty: float


class Place(NamedTuple):
    """Points among the grid's: the flat index of each corner of their cells, and its weight."""

    corners: list[Any]
    weights: list[Any]

    def read(self, values: Any) -> Any:
        return sum(w * values.take(k, axis=-1) for k, w in zip(self.corners, self.weights, strict=True))


def suits(case: Case) -> bool:
    return list(case.initial) in (["S", "I"], ["I"]) and len(case.bounds) in LEVELS


@np.errstate(all="ignore")
def best_policy(case: Case) -> float:
    """The least sign * J of the feasible policies, with the free numbers as they stand."""
    edges = np.union1d(np.linspace(0, case.end, (case.steps or STAGES) + 1), case.breaks)
    prices, caps, penalty = _ranges(case)
    tried = []
    # Where the equations change with time, one round takes as long as can be spared.
    for _ in range(ROUNDS if len(caps) > 1 and case.is_autonomous else 1):
        price, cap = np.array(list(itertools.product(prices, caps))).T[..., None, None]
        variants = Variants(price, cap, penalty)
        values = _values(case, edges, variants)
        tried.append(_policies(case, edges, variants, values))
        k = int(tried[-1][1].argmin())
        caps = _around(caps, k % len(caps))
    if price[k].item():  # With the same values, a finer choice of the price spends the budget more exactly.
        prices, values = list(price[k].item() * NUDGES), [each[[k]] for each in values]
        for _ in range(ROUNDS):
            variants = Variants(np.reshape(prices, (-1, 1, 1)), cap[[k]], penalty)
            tried.append(_policies(case, edges, variants, values))
            prices = _around(prices, int(tried[-1][1].argmin()))
    shares, costs = (np.concatenate(each, axis=-1) for each in zip(*tried, strict=True))
    knots, best = edges.tolist(), math.inf
    for k in np.argsort(costs)[:SHORTLIST]:
        levels = shares[:, :, k].tolist()

        def controls(t: float, levels: list[list[float]] = levels) -> list[float]:
            return case.controls_at(t, levels[bisect.bisect(knots, t, hi=len(levels)) - 1])

        if (run := case.run(controls, knots)).violation <= 0:
            best = min(best, case.sign * run.cost)
    return best


def _ranges(case: Case) -> tuple[list[float], list[float], float]:
    """The first prices and caps to try, and the penalty."""
    idle, busy = steady_run(case, 0), steady_run(case, 1)
    size = max(abs(idle.cost), abs(busy.cost))
    prices, caps = [0.0], [math.inf]
    if case.budget < math.inf:
        factors = np.array([0.05, 0.5]) if case.peak_weight else np.geomspace(0.01, 3, 7)
        prices += list(size / case.budget * factors)
    if case.peak_weight:
        caps = list(np.linspace(min(busy.peak, idle.peak / 2), idle.peak, 3 if len(prices) > 1 else 8))
    return prices, caps, PENALTY * size / case.end


def _around(values: list[float], k: int) -> list[float]:
    """As many values, between the two neighbours of one."""
    return list(
        np.linspace(values[max(k - 1, 0)], values[min(k + 1, len(values) - 1)], len(values) + 2)[1:-1]
    )


def _height(infected: Any) -> Any:
    return np.log(infected) + CROWDING * np.sqrt(infected)


def _grid(case: Case) -> list[Any]:
    """The states at its points, as rows."""
    across, up = POINTS[len(case.initial)]
    fine = np.geomspace(BELOW[len(case.initial)] * case.first, 1, 20_000)
    heights = _height(fine)
    I = np.interp(np.linspace(heights[0], heights[-1], up), heights, fine)
    states = {"S": np.repeat(np.linspace(0, 1, across), up), "I": np.tile(I, across)}
    return [case.people * states[name][None] for name in case.initial]


def _place(case: Case, states: list[Any]) -> Place:
    across, up = POINTS[len(states)]
    lowest = BELOW[len(states)] * case.first
    height = _height(np.fmin(np.fmax(states[-1] / case.people, lowest), 1))
    row = (height - _height(lowest)) / (_height(1.0) - _height(lowest)) * (up - 1)
    j = np.minimum(row.astype(int), up - 2)
    if across == 1:
        return Place([j, j + 1], [j + 1 - row, row - j])
    column = np.fmin(np.fmax(states[0] / case.people, 0), 1) * (across - 1)
    i = np.minimum(column.astype(int), across - 2)
    a, b, k = column - i, row - j, i * up + j
    return Place([k, k + 1, k + up, k + up + 1], [(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])


def _levels(case: Case, *, fine: bool) -> Any:
    """As (control, choice). They lie closer near zero, where a dear effort has its optimum."""
    each = np.linspace(0, 1, LEVELS[len(case.bounds)][fine]) ** (4 if case.price == "root" else 1.5)
    return np.array(list(itertools.product(each, repeat=len(case.bounds)))).T


def _stage(case: Case, states: list[Any], shares: Any, left: float, right: float, growth: float) -> Stretch:
    """In steps over which no state grows by more than e to the power `growth`."""
    run, count = Stretch(states), math.ceil((right - left) * fastest_rate(case) / growth)
    for a, b in itertools.pairwise(np.linspace(left, right, count + 1)):
        run = run.then(case, shares, a, b)
    return run


def _charged(case: Case, run: Stretch, variants: Variants, width: float) -> Any:
    """What a stage costs each variant."""
    excess = np.maximum(np.maximum(run.strain, run.peak / variants.cap) - 1 + MARGIN, 0)
    return case.sign * run.cost + variants.price * run.spent + variants.penalty * width * excess


def _values(case: Case, edges: Any, variants: Variants) -> list[Any]:
    """The least cost from the end of each stage on, as (variant, point)."""
    states, shares = _grid(case), _levels(case, fine=False)[..., None]
    last = case.sign * case.terminal(states[-1][0] / case.people, 0)
    values = [np.broadcast_to(last, (len(variants.price), states[0].size))]
    for left, right in reversed(list(itertools.pairwise(edges[1:]))):
        if len(values) == 1 or not case.is_autonomous:
            run = _stage(case, states, shares, left, right, 1.5)
            place, charge = _place(case, run.states), _charged(case, run, variants, right - left)
        values.append(np.fmin.reduce(charge + place.read(values[-1]), axis=1))
    return values[::-1]


def _policies(case: Case, edges: Any, variants: Variants, values: list[Any]) -> tuple[Any, Any]:
    """Each variant's shares from the true start, as (stage, control, variant), and its rough sign * J."""
    shares, own = _levels(case, fine=True), np.arange(len(variants.price))
    states = [np.full(len(own), value) for value in case.initial.values()]
    chosen, cost, spent, peak = [], np.zeros(len(own)), np.zeros(len(own)), np.full(len(own), case.first)
    shape = len(own), 1, shares.shape[1]
    for (left, right), ahead in zip(itertools.pairwise(edges), values, strict=True):
        run = _stage(case, [each[:, None, None] for each in states], shares, left, right, 0.5)
        later = _place(case, run.states).read(ahead)[own % len(ahead), own]
        total = _charged(case, run, variants, right - left) + later
        is_allowed = (spent[:, None, None] + run.spent < case.budget) & (run.strain <= 1 - MARGIN / 2)
        is_allowed = is_allowed | ~is_allowed.any(axis=-1, keepdims=True)
        best = np.where(is_allowed, total, np.inf).argmin(axis=-1)[:, 0]
        *states, paid, used, highest, strain = (
            np.broadcast_to(each, shape)[own, 0, best]
            for each in (*run.states, run.cost, run.spent, run.peak, run.strain)
        )
        cost = np.where(strain <= 1, cost + case.sign * paid, np.inf)
        spent, peak = spent + used, np.maximum(peak, highest)
        chosen.append(shares[:, best])
    return np.array(chosen), cost + case.sign * case.terminal(states[-1] / case.people, peak)
