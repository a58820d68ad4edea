"""The seeded generator. A Case is plain numbers, and its equations run on symbols and on floats alike."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import transcribe as tr

from ..samples import log_uniform

COMPARTMENTS = {"SIR": "SI", "SEIR": "SEI", "SIRS": "SIR", "SIS": "I", "adoption": "I"}
PRICES = {"quadratic": 0.45, "linear": 0.25, "both": 0.1, "power": 0.06, "concave": 0.06, "root": 0.08}
LIMITS = {"": 0.25, "budget": 0.25, "cap": 0.2, "supply": 0.1, "budget cap": 0.08, "rate": 0.12}


class Terms(NamedTuple):
    rates: list[Any]
    running: Any
    spending: Any
    paths: dict[str, Any]  # each must not exceed 1


class Outcome(NamedTuple):
    cost: float  # J
    violation: float  # the largest share by which a constraint is broken
    spent: float
    peak: float


@dataclass(frozen=True)
class Case:
    seed: int
    kind: str
    controls: dict[str, float]  # each one's cap
    price: str  # how effort is paid for. Under "root" it is paid linearly, and acts by its square root.
    weight: float
    limits: str
    days: float
    beta: float
    gamma: float
    first: float  # the share that is infected at the start
    season: float
    discount: float
    steps: int | None
    growth: float  # of the cap or the supply over the horizon
    budget: float = math.inf
    cap: float = math.inf
    people: float = 1.0  # the units: of the states, of J, and of time in days
    money: float = 1.0
    unit: float = 1.0

    @property
    def horizon(self) -> float:
        return self.days / self.unit

    @property
    def sign(self) -> float:
        return -1.0 if self.kind == "adoption" else 1.0

    @property
    def ramped(self) -> str | None:
        """The effort that is a state, whose change is the control."""
        return next(iter(self.controls)) if self.limits == "rate" else None

    @property
    def initial(self) -> dict[str, float]:
        shares = {"S": 1 - self.first, "E": 0.0, "I": self.first, "R": 0.0}
        states = {name: self.people * shares[name] for name in COMPARTMENTS[self.kind]}
        return states | ({"level": 0.0} if self.ramped else {})

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {
            name: (-8 * cap / self.horizon, 8 * cap / self.horizon) if name == self.ramped else (0.0, cap)
            for name, cap in self.controls.items()
        }

    def terms(self, t: Any, x: Sequence[Any], u: Sequence[Any], m: Any = ca) -> Terms:
        """`m` is the module with the elementary functions."""
        N, day, state = self.people, t * self.unit, dict(zip(self.initial, x, strict=True))
        effort = dict(zip(self.controls, u, strict=True)) | (
            {self.ramped: state["level"]} if self.ramped else {}
        )
        shares = [effort[name] / cap for name, cap in self.controls.items()]
        acts = dict.fromkeys(("distancing", "vaccination", "treatment", "advertising"), 0) | effort
        if self.price == "root":
            acts |= {name: m.sqrt(cap * effort[name]) for name, cap in self.controls.items()}
        I = state["I"]
        S = state.get("S", N - I)
        beta = self.beta * (1 + self.season * m.cos(2 * math.pi * day / 120)) if self.season else self.beta
        new = beta * (1 - acts["distancing"]) * S * I / N + acts["advertising"] * S
        ended, protected = (self.gamma + acts["treatment"]) * I, acts["vaccination"] * S
        waned, onset = state.get("R", 0) / 150, state["E"] / 4 if "E" in state else new
        daily = {
            "S": waned - new - protected,
            "E": new - onset,
            "I": onset - ended,
            "R": ended + protected - waned,
        }
        rates = [self.unit * daily[name] for name in COMPARTMENTS[self.kind]] + list(
            u[:1] if self.ramped else []
        )
        paid = {
            "quadratic": lambda v: v**2,
            "both": lambda v: (v + v**2) / 2,
            "power": lambda v: v**1.5,
            "concave": lambda v: v * (1.2 - 0.2 * v),
        }.get(self.price, lambda v: v)
        spending = sum(map(paid, shares)) / self.horizon
        running = self.unit * I / N + self.sign * self.weight * spending
        trend, paths = 1 + self.growth * t / self.horizon if self.growth else 1, {}
        if self.cap < math.inf:
            paths["cap"] = I / (N * self.cap * trend)
        if self.limits == "supply":
            paths["supply"] = sum(shares) * (S / N if "vaccination" in effort else 1) / (0.35 * trend)
        if self.ramped:
            paths |= {"most": shares[0], "least": 1 - shares[0]}
        return Terms(
            rates,
            self.money * running * (m.exp(-self.discount * day) if self.discount else 1),
            spending,
            paths,
        )

    def problem(self) -> tr.Problem:
        m = tr.Model(f"soak {self.seed}")
        x = [m.state(name, initial=value) for name, value in self.initial.items()]
        u = [m.control(name, lower=low, upper=high) for name, (low, high) in self.bounds.items()]
        terms = self.terms(m.time if self.season or self.discount or self.growth else 0, x, u)
        m.dynamics(**dict(zip(self.initial, terms.rates, strict=True)))
        (m.minimize if self.sign > 0 else m.maximize)(running=terms.running)
        if self.budget < math.inf:
            m.integral_constraint("budget", self.money * terms.spending, upper=self.money * self.budget)
        for name, value in terms.paths.items():
            m.path_constraint(name, self.people * value, upper=self.people)
        return m.problem(self.horizon)

    def run(self, plan: Callable[[float], Sequence[float]], knots: Sequence[float], rtol: float) -> Outcome:
        """By SciPy, from the equations on floats. The plan must be smooth between the knots."""
        y, violation, peak = np.array([*self.initial.values(), 0, 0]), 0.0, 0.0
        # An epidemic can be held down through forty decades. If its sign were lost there, it would regrow so.
        atol = np.append(
            1e-3 * rtol * np.where(y[:-2] > 0, 1e-100 * y[:-2], self.first * self.people),
            [1e-3 * rtol * self.first * self.money, rtol],
        )
        atol[-3] = 1e-3 * rtol if self.ramped else atol[-3]
        for left, right in itertools.pairwise(knots):
            inside = left + 1e-9 * (right - left), right - max(1e-9 * (right - left), 1e-15 * right)

            def at(t: float, y: Any, inside: tuple[float, float] = inside) -> Terms:
                return self.terms(t, y[:-2].tolist(), plan(min(max(t, inside[0]), inside[1])), math)

            def rates(t: float, y: Any) -> list[float]:
                terms = at(t, y)
                return [*terms.rates, terms.running, terms.spending]

            result = solve_ivp(rates, (left, right), y, "DOP853", rtol=rtol, atol=atol, dense_output=True)
            times, y = np.linspace(left, right, 4 + int(400 * (right - left) / self.horizon)), result.y[:, -1]
            path = result.sol(times)
            peak = max(peak, path[list(self.initial).index("I")].max() / self.people)
            for t, state in zip(times, path.T, strict=True) if self.limits not in ("", "budget") else ():
                violation = max(violation, max(at(t, state).paths.values(), default=0) - 1)
        return Outcome(float(y[-2]), max(violation, y[-1] / self.budget - 1), float(y[-1]), peak)

    def steady(self, share: float) -> list[float]:
        return [share * high for _, high in self.bounds.values()]

    def in_other_units(self) -> Case:
        people = 1.0 if self.people > 1 else 6.7e7
        return replace(
            self, people=people, money=1.0 if self.money > 1 else 1e9, unit=7.0 if self.unit == 1 else 1.0
        )


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)

    def pick(odds: dict[str, float]) -> str:
        return str(rng.choice(list(odds), p=list(odds.values())))

    kind, price, limits = (
        str(rng.choice(list(COMPARTMENTS), p=[0.35, 0.25, 0.15, 0.1, 0.15])),
        pick(PRICES),
        pick(LIMITS),
    )
    gamma, days = rng.uniform(0.07, 0.3), log_uniform(rng, 30, 400)
    beta = gamma * rng.uniform(1.4, 4)
    caps = {"distancing": rng.uniform(0.3, 0.9), "treatment": gamma * rng.uniform(0.3, 1.5)}
    caps |= {} if kind == "SIS" else {"vaccination": log_uniform(rng, 0.003, 0.05)}
    if kind == "adoption":
        caps, beta, limits = (
            {"advertising": log_uniform(rng, 0.003, 0.1)},
            beta / 3,
            limits.removesuffix("cap").strip(),
        )
    names = rng.permutation(list(caps))[: 1 + (rng.random() < 0.4)].tolist()
    if limits == "rate" and price in ("root", "power"):  # A state may overshoot zero by rounding.
        price = "quadratic"
    people = log_uniform(rng, 1e3, 1.4e9) if rng.random() < 0.5 else 1.0
    case = Case(
        seed=seed,
        kind=kind,
        controls={name: caps[name] for name in names},
        price=price,
        weight=log_uniform(rng, 0.1, 10) * (days / 5 if kind in ("SIS", "adoption") else 1 / gamma),
        limits=limits,
        days=days,
        beta=beta,
        gamma=gamma,
        first=log_uniform(rng, 1e-9 if rng.random() < 0.3 else 1e-5, 0.02),
        season=rng.uniform(0.1, 0.5) * (rng.random() < 0.25),
        discount=log_uniform(rng, 0.3, 20) / days * (rng.random() < 0.25),
        steps=int(rng.integers(3, 27)) if rng.random() < 0.25 else None,
        growth=rng.uniform(0.2, 2) * (rng.random() < 0.5) * ("cap" in limits or limits == "supply"),
        people=people,
        money=people * log_uniform(rng, 1, 100) if people > 1 else 1.0,
        unit=7.0 if rng.random() < 0.2 else 1.0,
    )
    # The limits are those that a steady effort keeps, so every case is feasible.
    share = rng.uniform(0.15, 0.8)
    kept, idle = (case.run(lambda t, s=s: case.steady(s), [0, case.horizon], 1e-8) for s in (share, 0))
    if "budget" in limits:
        case = replace(case, budget=kept.spent * 1.02, weight=case.weight * (rng.random() < 0.5))
    if "cap" in limits:
        case = replace(case, cap=max(1.05 * kept.peak, idle.peak * rng.uniform(0.1, 0.6)))
    return case


def hard_cases() -> dict[int, Case]:
    """Draws that are hard to solve, by their seeds. They are written down, so the generator may change."""
    lines = Path(__file__).with_name("hard.jsonl").read_text("utf-8").splitlines()
    return {case.seed: case for case in (Case(**json.loads(line)) for line in lines)}
