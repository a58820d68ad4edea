"""An outbreak with levels, jumps or delays, judged by simulations that share no code with the solver."""

from __future__ import annotations

import bisect
import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import transcribe as tr

from .judge import ROUGH, SIMULATION, VIOLATION, Verdict
from .outbreak import Outbreak, with_limits

DAY = 4  # steps of the rough simulation, on which every lag, dose and period falls
RIVALS = 3000


class Plan(NamedTuple):
    u: Callable[[float], float]
    w: Callable[[float], float]
    knots: Iterable[float]
    numbers: Mapping[str, float]


def run(case: Outbreak, plan: Plan) -> dict[str, float]:
    """J and what each limit is on, by the method of steps and SciPy's DOP853."""
    p, T = case.numbers | dict(plan.numbers), case.days
    times = np.array([0, p["day"], T / 2, *(t for _, t in case.jumps(p)), *plan.knots])
    if case.has("delay") or case.has("delayed control"):
        times = np.concatenate([times, times + case.lag, times + 2 * case.lag, np.arange(0, T, case.lag)])
    knots, x0 = np.unique(np.append(times.clip(0, T), T)), case.start(p)
    y, pieces, starts, found = np.array([*x0, 0, 0]), [], [], {"cap": case.ill(x0)}
    for left, right in itertools.pairwise(knots):
        y, margin = _jumped(case, y, left, p), 1e-3 * min(right - left, 1e-9)
        found["milestone"] = case.ill(y[:-2]) if left == T / 2 else found.get("milestone", 0)

        def rates(
            t: float, y: Any, left: float = left + margin, right: float = right - margin
        ) -> list[float]:
            s = (t := min(max(t, left), right)) - case.lag
            before = pieces[bisect.bisect(starts, s) - 1](s)[:-2] if s > 0 and case.has("delay") else x0
            past = case.ill(before), plan.u(s) if s > 0 else 0
            terms = case.terms(t, y[:-2], plan.u(t), plan.w(t), past, p)
            return [*terms.rates, terms.running, terms.spending]

        path = solve_ivp(rates, (left, right), y, "DOP853", dense_output=True, rtol=1e-11, atol=1e-14)
        pieces.append(path.sol)
        starts.append(left)
        y, found["cap"] = path.y[:, -1], max(found["cap"], _highest(case, path.sol, left, right))
    return found | {"J": y[-2] + case.final_cost(found["cap"], p), "budget": y[-1]}


def _jumped(case: Outbreak, y: Any, now: Any, p: Mapping[str, Any]) -> Any:
    for name, when in case.jumps(p):
        if np.any(when == now):
            after, cost = case.jump(name, y[:-2], p)
            y = np.where(when == now, np.array(np.broadcast_arrays(*after, y[-2] + cost, y[-1])), y)
    return y


def _highest(case: Outbreak, path: Callable[[Any], Any], left: float, right: float) -> float:
    t = np.linspace(left, right, 33)
    k = int((values := case.ill(path(t)[:-2])).argmax())
    if k in (0, len(t) - 1):
        return float(values[k])
    return -minimize_scalar(lambda s: -case.ill(path(s)[:-2]), bounds=t[[k - 1, k + 1]]).fun


def rough_runs(case: Outbreak, u: Any, w: Any, numbers: Mapping[str, Any]) -> dict[str, Any]:
    """The same for many plans, whose controls are (step, plan), by the classical Runge–Kutta method."""
    p, h, back = case.numbers | dict(numbers), 1 / DAY, round(case.lag * DAY)
    y = np.array([each + 0 * u[0] for each in (*case.start(p), 0, 0)])
    ill, found = [(case.ill(y[:-2]),) * 2] * back, {"cap": case.ill(y[:-2])}
    for k in range(len(u)):
        y = _jumped(case, y, k * h, p)
        found["milestone"] = case.ill(y[:-2]) if k * h == case.days / 2 else found.get("milestone", 0)
        first, slopes = y, [0 * y]
        for part in (0, 0.5, 0.5, 1):
            past = (1 - part) * ill[k][0] + part * ill[k][1], u[k - back] if k >= back else 0
            terms = case.terms((k + 0.5) * h, (first + part * h * slopes[-1])[:-2], u[k], w[k], past, p)
            slopes.append(np.array(np.broadcast_arrays(*terms.rates, terms.running, terms.spending)))
        y = first + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
        ill.append((case.ill(first[:-2]), case.ill(y[:-2])))
        found["cap"] = np.max([found["cap"], *ill[-1]], axis=0)
    return found | {"J": y[-2] + case.final_cost(found["cap"], p), "budget": y[-1]}


def limited(case: Outbreak) -> Outbreak:
    def steady(u: float, w: float) -> dict[str, float]:
        return run(case, Plan(lambda t: u, lambda t: w, (), {}))

    return with_limits(case, steady(0, 0), steady(case.values[-1], 0))


def violation(case: Outbreak, found: Mapping[str, Any]) -> Any:
    return np.max(
        [-1 + 0 * found["J"], *(found[name] / bound - 1 for name, bound in (case.limits or {}).items())],
        axis=0,
    )


def keeps_rules(case: Outbreak, levels: Any, edges: Any) -> bool:
    switches = edges[1:-1][np.diff(levels) != 0]
    is_few = case.switches is None or len(switches) <= case.switches
    return is_few and set(levels) <= set(case.values) and (np.diff(switches) >= case.duration - 1e-5).all()


def _stepwise(edges: Any, levels: Any) -> Callable[[Any], Any]:
    return lambda t: levels[np.searchsorted(edges[1:-1], t, "right")]


def _calendars(case: Outbreak, rng: np.random.Generator) -> Iterable[tuple[Any, Any]]:
    """All of them on steps, and otherwise random ones on the rough simulation's grid."""
    if case.steps:
        edges = np.linspace(0, case.days, case.steps + 1)
        return ((edges, np.array(each)) for each in itertools.product(case.values, repeat=case.steps))
    counts = rng.integers(0, (case.switches or 5) + 1, 6 * RIVALS)
    times = (np.unique([0, *rng.integers(1, case.days * DAY, count) / DAY, case.days]) for count in counts)
    return ((edges, rng.choice(case.values, len(edges) - 1)) for edges in times)


def best_rival(case: Outbreak, own: Plan) -> float:
    """J of the best feasible plan that differs in its calendar and its free numbers, or by a bump in u."""
    rng, t = np.random.default_rng(case.seed), (np.arange(case.days * DAY) + 0.5) / DAY
    if case.has("levels"):
        allowed = [each for each in _calendars(case, rng) if keeps_rules(case, each[1], each[0])]
        plans = [own._replace(u=_stepwise(*each), knots=[*each[0], *own.knots]) for each in allowed]
    else:
        plans = [own] * 100
    for k, (name, (low, high)) in itertools.product(range(len(plans)), case.free.items()):
        if rng.random() < 0.5:
            value = rng.uniform(low, high) if name == "dose" else round(rng.uniform(low, high) * DAY) / DAY
            plans[k] = plans[k]._replace(numbers={**plans[k].numbers, name: value})
    numbers = {name: np.array([each.numbers[name] for each in plans]) for name in case.free}
    if "day" in numbers:
        numbers["day"] = np.round(numbers["day"] * DAY) / DAY
    found = rough_runs(case, np.array([each.u(t) for each in plans]).T, own.w(t) + 0 * t, numbers)
    order = np.argsort(np.where(violation(case, found) <= 1e-3, found["J"], np.inf))[:4]
    return min(
        each["J"] if violation(case, each) <= 0 else np.inf for each in (run(case, plans[k]) for k in order)
    )


def solved(case: Outbreak) -> tr.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        return tr.solve(case.problem(), steps=case.steps, progress=False)


def fault(case: Outbreak, plan: tr.Solution, *, has_rivals: bool = True) -> str:
    """What shows that the plan, or its stated error, is wrong."""
    numbers = {name: plan.decisions[name] for name in case.free}
    own = Plan(plan.controls["u"], dict(plan.controls).get("w", lambda t: 0), plan.knots, numbers)
    found, allowed = run(case, own), plan.error + SIMULATION * abs(plan.cost)
    if abs(found["J"] - plan.cost) > allowed:
        return f"its controls give J = {found['J']:.10g}"
    if violation(case, found) > (ROUGH if plan.label else VIOLATION):
        return f"it breaks a constraint by {violation(case, found):.0e}"
    if case.has("levels") and not keeps_rules(
        case, own.u((plan.knots[:-1] + plan.knots[1:]) / 2), plan.knots
    ):
        return "it breaks the limits on its levels"
    if not has_rivals:
        return ""
    if (rival := best_rival(case, own)) < plan.cost - allowed:
        return f"a rival has J = {rival:.10g}"
    other = solved(replace(case, people=case.people / 730))
    if abs(730 * other.cost - plan.cost) > plan.error + 730 * other.error:
        return f"in other units J = {730 * other.cost:.10g} ± {730 * other.error:.0e}"
    return ""


def judge_outbreak(case: Outbreak) -> Verdict:
    case, began = limited(case), time.process_time()
    try:
        plan = solved(case)
    except (tr.SolveError, tr.ProblemError) as error:
        return Verdict(case.seed, "no plan", str(error), time.process_time() - began)
    seconds, told = time.process_time() - began, f"J = {plan.cost:.10g} ± {plan.error:.0e}"
    if found := fault(case, plan):
        return Verdict(case.seed, "WRONG", f"{told}, but {found}", seconds)
    if not (report := tr.verify(plan)).passed:
        return Verdict(case.seed, "unverified", f"{told}; {report.verdict}", seconds)
    rough = "rough" if plan.error < ROUGH * abs(plan.cost) else "too rough"
    return Verdict(case.seed, rough if plan.label else "accurate", told, seconds)
