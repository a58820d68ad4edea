"""Basin hopping, for a problem with so many local optima that a few starts are unlikely to reach the best.

Such optima, as under seasons or a linear cost, differ in their timing or by one burst of effort. So the best
so far is shifted in time, or has one window switched on or off, and the optimiser descends from there.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..numerics import Piecewise
from ._attempt import Attempt
from ._mesh import halved
from ._next_mesh import required_times
from ._search import Search, Start

RUGGED = 3  # optima with distinct J, from which on more are likely
DISTINCT = 5e-4  # of J: nearer optima may be one that is not unique
RIVAL = 0.25  # of J: an optimum that is worse by more is another regime, and says nothing of the best one's
SHIFTS = np.array([-2, 2, -1, 1]) / 24  # of the horizon
WINDOWS = 12
USED = 1e-2  # of its size: a control that changes by less over the horizon is not switched
WORK = 0.5  # of the allowance, counted from the last hop that gained
MOST_WORK = 1.25


def is_rugged(search: Search) -> bool:
    costs = np.array([each.cost for each in search.found])
    costs = costs[costs - costs[:1] <= RIVAL * np.abs(costs[:1])]
    return bool(1 + np.count_nonzero(np.diff(costs) > DISTINCT * np.abs(costs[1:])) >= RUGGED)


def hop(search: Search) -> None:
    """Add to the search's optima, until no hop from the best gains. Refinement keeps its share of work."""
    job, before, failures = search.job, search.job.tally.work, len(search.failures)
    spent = 0.0

    def descend(plan: Piecewise) -> None:
        nonlocal spent
        job.tally.work = 0.0
        search.start_from(Start(job, plan), 1, may_slide=False)
        spent += job.spent

    best, second, *_ = search.found
    if best.mesh_error > second.cost - best.cost:  # This mesh cannot tell which is the better.
        search.knots = halved(best.knots, required_times(job, search.layout))
        coarse, search.found = search.found, []
        for each in coarse[:RUGGED]:
            descend(each.u)
        search.found = search.found or coarse
    hops, idle, until = _hops(best := search.found[0]), 0, spent + WORK
    for k in itertools.count():
        if idle >= len(hops) or spent > min(until, MOST_WORK):
            break
        descend(hops[k % len(hops)])
        idle += 1
        if search.found[0].cost < best.cost - DISTINCT / 10 * abs(best.cost):
            hops, idle, until = _hops(best := search.found[0]), 0, spent + WORK
    job.tally.work = before
    del search.failures[failures:]  # A hop promises nothing, so its failure casts no doubt.


def _hops(best: Attempt) -> list[Piecewise]:
    """Windows in which a control switches come first, since a burst there is the most easily moved."""
    known, knots = best.job.survey, np.array(best.job.periods or best.knots)
    t, T = (knots[:-1] + knots[1:]) / 2, knots[-1]
    u, window, switched = best.u(t), (t * WINDOWS // T).astype(int), []
    for k in np.flatnonzero(np.ptp(u, axis=1) > USED * known.u_size):
        low, high = known.span.lowest[k], known.span.highest[k]
        for inside in (window == each for each in np.unique(window)):
            levels = u.copy()
            levels[k, inside] = high if u[k, inside].mean() < (low + high) / 2 else low
            around = np.convolve(inside, np.ones(3), "same")[: len(t)] > 0
            switched.append((np.ptp(u[k, around]) <= USED * known.u_size[k], levels))
    plans = [best.u((t + shift * T).clip(0, T)) for shift in SHIFTS]
    plans += [levels for _, levels in sorted(switched, key=lambda each: each[0])]
    return [replace(best.u, knots=knots, coefficients=levels[:, None]) for levels in plans]
