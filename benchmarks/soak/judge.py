"""One case, solved and judged: by an independent simulation, simple plans, `verify` and other units."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from typing import NamedTuple

import casadi as ca
import numpy as np

import transcribe as tr

from ..baseline import QUIET
from .problems import Case

SIMULATION = 1e-8  # of J: what the judge's own simulations may be off by
VIOLATION = 1e-6  # the share by which an accurate plan may break a constraint
ROUGH = 1e-4  # of J, and likewise for a rough plan's constraints


class Verdict(NamedTuple):
    seed: int
    outcome: str  # "accurate", "rough", "too rough", "unverified", "no plan" or "WRONG"
    remark: str
    seconds: float
    plain: str = ""  # of plain IPOPT: "right", "wrong" or "no plan"
    plain_seconds: float = 0.0


def solved(case: Case) -> tr.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        return tr.solve(case.problem(), steps=case.steps, progress=False)


def best_simple_plan(case: Case) -> float:
    """The least sign * J of the feasible plans that hold one level throughout, or within one window."""
    edges = np.linspace(0, case.horizon, (case.steps or 10) + 1)
    ends = edges[np.unique(np.linspace(0, len(edges) - 1, 6).astype(int))].tolist()
    plans = [(share, 0.0, case.horizon) for share in np.linspace(0, 1, 12)]
    plans += [(share, *window) for window in itertools.combinations(ends, 2) for share in (0.45, 1)]
    runs = [
        case.run(
            lambda t, p=(share, a, b): case.steady(p[0] * (p[1] <= t < p[2])),
            sorted({0, a, b, case.horizon}),
            1e-9,
        )
        for share, a, b in plans
    ]
    return min((case.sign * run.cost for run in runs if run.violation <= 0), default=math.inf)


def fault(case: Case, plan: tr.Solution) -> str:
    """What shows that the plan, or its stated error, is wrong."""
    controls, size = list(plan.controls.values()), abs(plan.cost)
    run = case.run(lambda t: [u(t) for u in controls], plan.knots, 1e-11)
    if abs(run.cost - plan.cost) > plan.error + SIMULATION * size:
        return f"its controls give J = {run.cost:.10g}"
    if run.violation > (ROUGH if plan.label else VIOLATION):
        return f"it breaks a constraint by {run.violation:.0e}"
    if (simple := best_simple_plan(case)) < case.sign * plan.cost - plan.error - 10 * SIMULATION * size:
        return f"a simple plan has J = {case.sign * simple:.10g}"
    try:
        other = solved(twin := case.in_other_units())
    except tr.SolveError:
        return "it has no answer in other units"
    factor = case.money / twin.money
    if abs(factor * other.cost - plan.cost) > plan.error + factor * other.error:
        return f"in other units J = {factor * other.cost:.10g} ± {factor * other.error:.0e}"
    return ""


def plain_ipopt(case: Case, intervals: int = 100) -> float:
    """J by Radau collocation of degree 3 from one flat start, with IPOPT's defaults; NaN if it fails."""
    per_period = -(-intervals // case.steps) if case.steps else 1
    periods, tau = case.steps or intervals, ca.collocation_points(3, "radau")
    (slopes, _, weights), h = ca.collocation_coeff(tau), case.horizon / (periods * per_period)
    x0, (lower, upper) = list(case.initial.values()), np.transpose(list(case.bounds.values()))
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(x0)), ca.SX.sym("u", len(lower))
    terms = case.terms(t, ca.vertsplit(x), ca.vertsplit(u))
    results = [
        ca.vertcat(*terms.rates),
        ca.vertcat(terms.running, terms.spending),
        ca.vertcat(*terms.paths.values()),
    ]
    equations = ca.Function("f", [t, x, u], results).map(3)
    X, U = ca.SX.sym("X", len(x0), 3 * periods * per_period), ca.SX.sym("U", len(lower), periods)
    end, totals, defects, paths = ca.DM(x0), 0, [], []
    for k in range(periods * per_period):
        nodes = X[:, 3 * k : 3 * k + 3]
        f, integrands, g = equations(h * (k + ca.DM(tau).T), nodes, U[:, k // per_period])
        defects.append(ca.vec(ca.horzcat(end, nodes) @ slopes - h * f))
        end, totals, paths = nodes[:, -1], totals + h * integrands @ weights, [*paths, ca.vec(g)]
    rows = ca.vertcat(*defects, *paths, totals[1] / case.budget if case.budget < math.inf else ca.SX(0, 1))
    nlp = {"x": ca.veccat(X, U), "f": case.sign * totals[0], "g": rows}
    solver = ca.nlpsol("plain", "ipopt", nlp, QUIET | {"ipopt.max_iter": 500})
    free, limited = np.full(X.numel(), np.inf), rows.numel() - X.numel()
    result = solver(
        x0=np.append(np.tile(x0, X.size2()), np.tile((lower + upper) / 2, periods)),
        lbx=np.append(-free, np.tile(lower, periods)),
        ubx=np.append(free, np.tile(upper, periods)),
        lbg=np.repeat([0, -np.inf], [X.numel(), limited]),
        ubg=np.repeat([0, 1], [X.numel(), limited]),
    )
    return case.sign * float(result["f"]) if solver.stats()["success"] else math.nan


def judge(case: Case, *, rival: bool = False) -> Verdict:
    seed, began = case.seed, time.process_time()
    try:
        plan = solved(case)
    except tr.SolveError as error:
        return Verdict(seed, "no plan", str(error), time.process_time() - began)
    seconds, told = time.process_time() - began, f"J = {plan.cost:.10g} ± {plan.error:.0e}"
    if found := fault(case, plan):
        outcome, told = "WRONG", f"{told}, but {found}"
    elif not (report := tr.verify(plan)).passed:
        outcome, told = "unverified", f"{told}; {report.verdict}"
    else:
        outcome = (
            "accurate" if not plan.label else "rough" if plan.error < ROUGH * abs(plan.cost) else "too rough"
        )
    if not rival:
        return Verdict(seed, outcome, told, seconds)
    began = time.process_time()
    gap = abs(plain_ipopt(case) - plan.cost)
    plain = (
        "no plan"
        if math.isnan(gap)
        else "right"
        if gap <= plan.error + 10 * ROUGH * abs(plan.cost)
        else "wrong"
    )
    return Verdict(seed, outcome, told, seconds, plain, time.process_time() - began)
