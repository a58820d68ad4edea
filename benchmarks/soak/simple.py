"""Simple plans, which hold their efforts throughout or within one window, and a scan of the free numbers."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .march import Stretch, fastest_rate
from .problems import Case, Outcome

SHORTLIST = 3  # plans that SciPy simulates, of those that were ranked
SCANNED = {1: 240, 2: 36}  # values of each free number, by how many numbers there are
ZOOMED = {1: 81, 2: 21}  # and then around the best, within one spacing


class Simple(NamedTuple):
    shares: tuple[float, ...]  # of each control's upper bound
    start: float
    stop: float

    def run(self, case: Case) -> Outcome:
        def controls(t: float) -> list[float]:
            return case.controls_at(t, [share * (self.start <= t < self.stop) for share in self.shares])

        return case.run(controls, sorted({0, self.start, min(self.stop, case.end), case.end}))


def simple_plans(case: Case) -> list[Simple]:
    count = len(case.bounds)
    if not count:
        return [Simple((), 0.0, case.horizon)]
    if case.free:
        return [Simple((share,) * count, 0.0, case.horizon) for share in (0, 0.05, 0.15, 0.3, 0.5, 0.75, 1)]
    edges = np.linspace(0, case.horizon, (case.steps or 10) + 1)
    ends = edges[np.unique(np.linspace(0, len(edges) - 1, 11 if case.features else 6).astype(int))].tolist()
    plans = [Simple((share,) * count, 0.0, case.horizon) for share in np.linspace(0, 1, 12)]
    levels = [(share,) * count for share in (0.45, 1)]
    if case.features:
        mixes = [np.ones(count), *np.eye(count)] if count > 1 else [np.ones(1)]
        levels = [tuple(share * mix) for share in (0.1, 0.25, 0.45, 0.7, 1) for mix in mixes]
    return plans + [Simple(own, *window) for window in itertools.combinations(ends, 2) for own in levels]


def best_simple_plan(case: Case) -> float:
    """The least sign * J of the feasible ones, with the free numbers as they stand."""
    plans = simple_plans(case)
    if case.features and len(plans) > SHORTLIST:
        plans = [plans[k] for k in np.argsort(_rough_costs(case, plans))[:SHORTLIST]]
    runs = [plan.run(case) for plan in plans]
    return min((case.sign * run.cost for run in runs if run.violation <= 0), default=math.inf)


def scanned(case: Case) -> Case:
    """The case with its free numbers at the values for which a simple plan does best."""
    if not case.free:
        return case
    plans, ranges = simple_plans(case), np.array(list(case.free.values()))
    low, high = ranges.T
    for count in (SCANNED[len(ranges)], ZOOMED[len(ranges)]):
        points = np.array(list(itertools.product(*np.linspace(low, high, count).T)))
        times = dict(zip(case.free, np.repeat(points, len(plans), axis=0).T, strict=True))
        costs = _rough_costs(replace(case, times=case.times | times), plans * len(points))
        best, spacing = points[costs.argmin() // len(plans)], (high - low) / (count - 1)
        low, high = np.maximum(best - spacing, ranges[:, 0]), np.minimum(best + spacing, ranges[:, 1])
    return replace(case, times=case.times | dict(zip(case.free, best.tolist(), strict=True)))


@np.errstate(all="ignore")
def _rough_costs(case: Case, plans: list[Simple]) -> Any:
    """Sign * J of each, or infinity if it is infeasible. Each has its own steps, which end at its jumps."""
    shares = np.array([plan.shares for plan in plans]).T
    start, stop = np.array([plan[1:] for plan in plans]).T
    even = np.linspace(0, 1, 60 + int(case.horizon * fastest_rate(case)))[:, None] * case.end
    edges = np.broadcast_arrays(*even, *case.breaks, start, np.minimum(stop, case.end))
    run = Stretch(list(case.initial.values()), peak=case.first)
    for left, right in itertools.pairwise(np.sort(edges, axis=0)):
        middle = (left + right) / 2
        run = run.then(case, shares * ((start <= middle) & (middle < stop)), left, right)
    cost = case.sign * (run.cost + case.terminal(run.infected, run.peak))
    return np.where((run.strain <= 1) & (run.spent <= case.budget) & np.isfinite(cost), cost, np.inf)
