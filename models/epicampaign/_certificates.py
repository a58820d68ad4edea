"""Tests of global optimality for the SIS and SIR campaigns. docs/uniqueness.md has the proofs.

`verify` calls them with a plan that has passed its checks, and whose states and costates it has integrated.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ._enclosure import SHARES, Array
from ._goal import uniqueness_for
from ._levers import Family, Lever, campaign_family, paper_levers, values_of
from ._riccati import has_riccati_solution, reachable_tube
from ._sir import sir
from ._sis import UNIQUE, sis

CELLS = (600, 40_000)  # the fewest and the most
PER_RATE = 100  # cells for each unit of the fastest rate times the horizon
THETAS = (0.01, 0.1, 0.5, 0.9)  # the shares of the spending's curvature that may pay for the plan's error
RICCATI = "a Riccati inequality holds over all the states that a plan can reach, so the optimum is unique"
SIMPSON = np.array([1, 4, 2, 4, 1]) / 12  # the weights of the SHARES


class Weights(NamedTuple):
    """Of the Lagrangian: spending times the one, less reach times the other."""

    spend: float
    reach: float


def certify_sis(plan: tr.Solution, within: float) -> str:
    return _of_sis(plan, Family(sis, paper_levers(plan)))


def certify_sir(plan: tr.Solution, within: float) -> str:
    return _of_sir(plan, Family(sir, paper_levers(plan)), within)


def certify_campaign(plan: tr.Solution, within: float) -> str:
    family = campaign_family(plan)
    return _of_sir(plan, family, within) if "r" in plan.states else _of_sis(plan, family)


def _of_sis(plan: tr.Solution, family: Family) -> str:
    """The Lagrangian is convex, so the gain that `verify` has bounded is all that there is to gain."""
    if not (_weights(plan, family.model) and _rates(plan, _times(plan, CELLS[0]), family.levers)):
        return ""
    is_fit = all(each.bounds[0] >= 0 and not each.is_referral for each in family.levers)
    return (
        UNIQUE + uniqueness_for(plan.shadow_prices) if is_fit and 0 <= plan.problem.initial["i"] <= 1 else ""
    )


def _of_sir(plan: tr.Solution, family: Family, within: float) -> str:
    weights, problem, levers = _weights(plan, family.model), plan.problem, family.levers
    if not weights or not (rates := _rates(plan, _times(plan, CELLS[0]), levers)):
        return ""
    s0, r0 = _start(plan)
    if not all(each >= -1e-15 for each in (s0, r0, 1 - s0 - r0, *(each.bounds[0] for each in levers))):
        return ""
    if s0 <= 0:
        best = (
            "every plan is as good"
            if "budget" in plan.shadow_prices
            else "spending least is the unique optimum"
        )
        return f"nobody is left to reach, so {best}"
    fastest = np.sum(rates[:3], axis=0).max() + sum(each.bounds[1] for each in levers)
    cells = max(CELLS[0], PER_RATE * fastest * problem.horizon)
    if any(n <= CELLS[1] and _is_certified(plan, levers, weights, within, n) for n in (cells, 6 * cells)):
        return RICCATI
    return ""


@np.errstate(all="ignore")
def _is_certified(
    plan: tr.Solution, levers: list[Lever], weights: Weights, within: float, cells: float
) -> bool:
    t = _times(plan, cells)
    h, rates = t[-1] - t[0], _rates(plan, t, levers)
    if not rates:
        return False
    (beta, gamma, baseline, *prices), (s0, r0) = rates, _start(plan)
    s, r = (f(t) for f in plan.states.values())
    lam_y, lam_r = -s * plan.costates["s"](t), plan.costates["r"](t)
    parts = []
    for each, price in zip(levers, prices, strict=True):
        u, gain = each.rate(t), lam_y * (1 - s - r if each.is_referral else 1)
        parts.append((u, gain - 2 * weights.spend * price * u, weights.spend * price, each.bounds))
    for theta in THETAS:
        stiffnesses, losses = zip(*(_stiffness(plan, t, theta, *part) for part in parts), strict=True)
        if sum(losses) <= within:
            break
    else:
        return False

    def by_kind(values: Iterable[Any]) -> list[Any]:
        """Their sum over the levers that recruit, and over the referrals."""
        pairs = list(zip(values, levers, strict=True))
        return [sum(v for v, each in pairs if each.is_referral == kind) for kind in (False, True)]

    B, C = (1 / (each + 0 * t) for each in by_kind(1 / K for K in stiffnesses))
    recruiting, telling = by_kind(each.bounds[1] for each in levers)
    caps = [recruiting + baseline.max(), telling]
    tube = reachable_tube(h, beta, gamma, caps, -math.log(s0), max(r0, 0), max(1 - s0 - r0, 0))
    along = np.array([s, lam_y, lam_r, beta + by_kind(part[0] for part in parts)[1], gamma, B, C])
    return tube is not None and has_riccati_solution(h, along, tube, weights.reach)


def _stiffness(
    plan: tr.Solution,
    t: Array,
    theta: float,
    u: Array,
    slope: Array,
    price: Array,
    bounds: tuple[float, float],
) -> tuple[Array, float]:
    """K and a loss, such that  ∫ price v² - slope v dt >= ∫ K v² dt - loss  for each change v.

    Where H presses the control against a bound, that pressure is worth a further curvature.
    """
    (lower, upper), h = bounds, t[-1] - t[0]
    if lower == upper:
        return np.full(t.shape, np.inf), 0.0
    if plan.periods:  # A change is constant on each period, so it sees only means.
        period = np.searchsorted(plan.periods, t[2]) - 1
        slope = (np.bincount(period, SIMPSON @ slope * h) / np.bincount(period, h))[period] + 0 * t
    room = np.where(slope > 0, upper - u, u - lower)
    pressure = np.where(room <= 1e-12 * (upper - lower), np.abs(slope) / (upper - lower), 0)
    K = (1 - theta) * (price + pressure).min(axis=0) + 0 * t
    spare = price - K
    changes = [lower - u, upper - u, np.where(spare > 0, slope / (2 * spare), 0).clip(lower - u, upper - u)]
    loss = np.max([slope * v - spare * v**2 for v in changes], axis=0).clip(0)
    return K, float(SIMPSON @ loss @ h)


def _weights(plan: tr.Solution, model: Callable[..., tr.Problem]) -> Weights | None:
    """Nothing unless the equations are the model's own, with one of its three goals."""
    problem, price = plan.problem, sum(plan.shadow_prices.values())
    if problem.has_equations_of(model()):
        return Weights(1.0, 1.0)
    if problem.has_equations_of(model(budget=1)) and price <= 1e-12:
        return Weights(max(-price, 0), 1.0)
    if problem.has_equations_of(model(target=0)) and price >= -1e-12:
        return Weights(1.0, max(price, 0))
    return None


def _rates(plan: tr.Solution, t: Array, levers: list[Lever]) -> list[Array]:
    """beta, gamma, the baseline and the prices. Nothing unless they have the signs that the proofs need."""
    names = "beta", "gamma", "baseline", *(each.price for each in levers)
    values = [values_of(plan.problem, name, t) for name in names]
    is_fit = all(v.min() >= -1e-14 * v.max() for v in values[:3]) and all(v.min() > 0 for v in values[3:])
    return [v.clip(0) for v in values] if is_fit else []


def _start(plan: tr.Solution) -> tuple[float, float]:
    return plan.problem.initial["s"], plan.problem.initial["r"]


def _times(plan: tr.Solution, cells: float) -> Array:
    """As (share, cell). The cells lie between the plan's knots, and the times just inside them."""
    knots = plan.knots
    ends = np.append(0, np.cumsum(np.maximum(np.ceil(np.diff(knots) * cells / knots[-1]), 4)))
    edges = np.interp(np.arange(ends[-1] + 1), ends, knots)
    inset = np.minimum(1e-14 * knots[-1], np.diff(edges) / 8)
    times: Array = edges[:-1] + inset + np.outer(SHARES, np.diff(edges) - 2 * inset)
    return times
