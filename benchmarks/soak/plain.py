"""The rival: IPOPT as a competent user would call it, with scaled unknowns and one simulated start."""

from __future__ import annotations

import itertools
import math
from typing import Any

import casadi as ca
import numpy as np

from ..baseline import QUIET
from .march import Stretch
from .problems import Case

NODES = np.array(ca.collocation_points(3, "radau"))
INSIDE = 1 - 1e-9  # The equations may jump at an interval's last node.


def plain_ipopt(case: Case, intervals: int = 100) -> float:
    """J by Radau collocation of degree 3, with IPOPT's defaults; NaN if it fails.

    States and controls are shares, and no state may be negative. J is in units of the start's.
    The knots move with the free numbers.
    """
    per_period = -(-intervals // case.steps) if case.steps else 1
    counts = _counts(case, per_period * (case.steps or intervals))
    total, nu = sum(counts), len(case.bounds)
    sizes = np.array([1.0 if name == "level" else case.people for name in case.initial])
    least = np.array([low / high for low, high in case.bounds.values()])
    first_states, first = _simulated(case, _knots(case, counts), (least + 1) / 2)

    numbers, peak = ca.SX.sym("numbers", len(case.free)), ca.SX.sym("peak", int(case.peak_weight > 0))
    moved = case.at(dict(zip(case.free, ca.vertsplit(numbers * case.horizon), strict=False)))
    X, U = ca.SX.sym("X", len(sizes), 3 * total), ca.SX.sym("U", nu, total // per_period)
    equations, (slopes, _, weights) = _equations(moved, sizes, numbers, peak), ca.collocation_coeff(NODES)
    end, totals, defects, paths = ca.DM(list(case.initial.values()) / sizes), 0, [], []
    for k, (left, right) in enumerate(itertools.pairwise(_knots(moved, counts))):
        nodes, h = X[:, 3 * k : 3 * k + 3], right - left
        times = left + h * ca.DM(INSIDE * NODES).T
        f, integrands, g, infected = equations(times, nodes, U[:, k // per_period], numbers, peak)
        defects.append(ca.vec(ca.horzcat(end, nodes) @ slopes - h * f))
        end, totals, paths = nodes[:, -1], totals + h * integrands @ weights, [*paths, ca.vec(g)]
    rows = ca.vertcat(*defects, *paths, totals[1] / case.budget if case.budget < math.inf else ca.SX(0, 1))
    cost = totals[0] + case.terminal(infected[-1], ca.sum1(peak))
    unit = case.sign * abs(first.cost + case.terminal(first.infected, first.peak))
    nlp = {"x": ca.veccat(X, U, numbers, peak), "f": cost / unit, "g": rows}
    solver = ca.nlpsol("plain", "ipopt", nlp, QUIET | {"ipopt.max_iter": 500})

    # For each unknown: its start, and its two bounds.
    unknowns = [(share, 0, np.inf) for share in (first_states / sizes).ravel()]
    unknowns += [((low + 1) / 2, low, 1) for low in least] * U.size2()
    unknowns += [np.array([case.times[name], *limits]) / case.days for name, limits in case.free.items()]
    unknowns += [(first.peak, 0, np.inf)] * peak.numel()
    (start, lower, upper), limited = np.transpose(unknowns), rows.numel() - X.numel()
    result = solver(
        x0=start,
        lbx=lower,
        ubx=upper,
        lbg=np.repeat([0, -np.inf], [X.numel(), limited]),
        ubg=np.repeat([0, 1], [X.numel(), limited]),
    )
    return float(unit * result["f"]) if solver.stats()["success"] else math.nan


def _counts(case: Case, total: int) -> list[int]:
    """Of the intervals between each two jumps."""
    widths = np.diff([0, *case.breaks, case.end])
    return [max(round(total * width / case.end), total // 4) for width in widths]


def _knots(case: Case, counts: list[int]) -> list[Any]:
    pieces = zip(itertools.pairwise([0, *case.breaks, case.end]), counts, strict=True)
    return [a + (b - a) * k / count for (a, b), count in pieces for k in range(count)] + [case.end]


def _simulated(case: Case, knots: list[float], shares: Any) -> tuple[Any, Stretch]:
    """The states at the nodes under steady controls, and the whole run."""
    times = [0, *(a + (b - a) * node for a, b in itertools.pairwise(knots) for node in NODES)]
    run, states = Stretch(list(case.initial.values()), peak=case.first), []
    for left, right in itertools.pairwise(times):
        run = run.then(case, shares, left, right)
        states.append(run.states)
    return np.array(states), run


def _equations(case: Case, sizes: Any, numbers: ca.SX, peak: ca.SX) -> ca.Function:
    """At an interval's nodes: the rates, the two integrands, what must not exceed 1, and the infected."""
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(sizes)), ca.SX.sym("u", len(case.bounds))
    terms = case.terms(t, ca.vertsplit(x * sizes), case.controls_at(t, [u[k] for k in range(u.numel())]))
    limited = [*terms.paths.values(), *([1 + terms.infected - peak] if case.peak_weight else [])]
    results = [
        ca.vertcat(*terms.rates) / sizes,
        ca.vertcat(terms.running, terms.spending),
        ca.vertcat(*limited),
        terms.infected,
    ]
    return ca.Function("f", [t, x, u, numbers, peak], results).map(3)
