"""One case, solved and judged: by an independent simulation, rival plans, `verify` and other units."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import transcribe as tr

from . import dynamic
from .plain import plain_ipopt
from .problems import Case, Outcome
from .simple import best_simple_plan, scanned

SIMULATION = 1e-8  # of J: what the judge's own simulations may be off by
VIOLATION = 1e-6  # the share by which an accurate plan may break a constraint
ROUGH = 1e-4  # of J, and likewise for a rough plan's constraints
ELSEWHERE = 0.02  # of its range: a free number that is further from the plan's may be in another basin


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


def simulated(case: Case, plan: tr.Solution) -> Outcome:
    controls = list(plan.controls.values())
    return case.at(plan.decisions).run(lambda t: [u(t) for u in controls], plan.knots)


def rivals(case: Case, plan: tr.Solution | None) -> dict[str, float]:
    """Sign * J of feasible plans that were found in other ways, each by SciPy's simulation."""
    best = scanned(case)
    where = "".join(f" with {name} = {best.times[name] / case.unit:.6g}" for name in case.free)
    found = {f"a simple plan{where}": best_simple_plan(best)}
    if case.features and dynamic.suits(case):
        found[f"dynamic programming{where}"] = dynamic.best_policy(best)
    if plan and case.bounds and _are_apart(best, case.at(plan.decisions)):
        found[f"the plan{where}"] = _best_when_fixed(replace(best, free={}))
    return found


def _are_apart(a: Case, b: Case) -> bool:
    return any(abs(a.times[name] - b.times[name]) > ELSEWHERE * (y - x) for name, (x, y) in a.free.items())


def _best_when_fixed(case: Case) -> float:
    """The solver only proposes these controls, and the simulation says what they are worth."""
    try:
        # With a little less to spend, the plan keeps the true budget beyond doubt.
        run = simulated(case, solved(replace(case, budget=case.budget * (1 - 10 * VIOLATION))))
    except tr.SolveError:
        return math.inf
    return case.sign * run.cost if run.violation <= 0 else math.inf


def fault(case: Case, plan: tr.Solution, others: dict[str, float] | None = None) -> str:
    """What shows that the plan, or its stated error, is wrong. `others` are its rivals, if they are known."""
    run, size = simulated(case, plan), abs(plan.cost)
    if abs(run.cost - plan.cost) > plan.error + SIMULATION * size:
        return f"its controls give J = {run.cost:.10g}"
    if run.violation > (ROUGH if plan.label else VIOLATION):
        return f"it breaks a constraint by {run.violation:.0e}"
    for name, (low, high) in case.free.items():
        if not low * (1 - 1e-12) <= plan.decisions[name] * case.unit <= high * (1 + 1e-12):
            return f"its {name} is out of range"
    for name, cost in (others or rivals(case, plan)).items():
        if cost < case.sign * plan.cost - plan.error - 10 * SIMULATION * size:
            return f"{name} has J = {case.sign * cost:.10g}"
    try:
        other = solved(twin := case.in_other_units())
    except tr.SolveError:
        return "it has no answer in other units"
    factor = case.money / twin.money
    if abs(factor * other.cost - plan.cost) > plan.error + factor * other.error:
        return f"in other units J = {factor * other.cost:.10g} ± {factor * other.error:.0e}"
    return ""


def judge(case: Case, *, rival: bool = False) -> Verdict:
    """With `rival`, plain IPOPT is held against the best J that is known."""
    began = time.process_time()
    try:
        plan = solved(case)
    except (tr.SolveError, tr.ProblemError) as error:
        verdict = Verdict(case.seed, "no plan", str(error), time.process_time() - began)
        return _with_plain(verdict, case, min(rivals(case, None).values()), 0) if rival else verdict
    seconds, others = time.process_time() - began, rivals(case, plan)
    verdict = Verdict(case.seed, *_outcome(case, plan, others), seconds)
    if not rival:
        return verdict
    best = min(case.sign * plan.cost, *others.values())
    return _with_plain(verdict, case, best, plan.error)


def _outcome(case: Case, plan: tr.Solution, others: dict[str, float]) -> tuple[str, str]:
    told = f"J = {plan.cost:.10g} ± {plan.error:.0e}"
    if found := fault(case, plan, others):
        return "WRONG", f"{told}, but {found}"
    if not (report := tr.verify(plan)).passed:
        return "unverified", f"{told}; {report.verdict}"
    if not plan.label:
        return "accurate", told
    return "rough" if plan.error < ROUGH * abs(plan.cost) else "too rough", told


def _with_plain(verdict: Verdict, case: Case, best: float, error: float) -> Verdict:
    began = time.process_time()
    gap = case.sign * plain_ipopt(case) - best
    # Where `solve` is right, a J below its own is an artefact of the rival's mesh.
    if verdict.outcome not in ("no plan", "WRONG"):
        gap = abs(gap)
    plain = "right" if gap <= error + 10 * ROUGH * abs(best) else "wrong"
    return verdict._replace(
        plain="no plan" if math.isnan(gap) else plain, plain_seconds=time.process_time() - began
    )
