"""A Case is plain numbers, and its equations run on symbols, floats and arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import transcribe as tr

COMPARTMENTS = {"SIR": "SI", "SEIR": "SEI", "SIRS": "SIR", "SIS": "I", "adoption": "I", "SEIRS": "SEIR"}
EFFORTS = ("distancing", "vaccination", "treatment", "advertising", "spraying")
VECTORS = {"Sv": 1.0, "Ev": 0.0, "Iv": 0.0}  # their shares at the start
VECTOR_DEATH, VECTOR_ONSET, VECTOR_INFECTION = 1 / 14, 1 / 10, 0.18  # daily rates
RTOL = 1e-11  # for a plan and its rivals alike. At 1e-9 SciPy can step over a kink unawares.
FLOATS = SimpleNamespace(sqrt=math.sqrt, cos=math.cos, exp=math.exp, fmax=max)


class Terms(NamedTuple):
    rates: list[Any]
    running: Any
    spending: Any
    paths: dict[str, Any]  # each must not exceed 1
    infected: Any  # as a share of all people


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
    # Only the wider draw sets the rest.
    features: tuple[str, ...] = ()  # their names. A case with any is judged more closely.
    dose: float = 1.0  # the controls' units in one of effort
    period: float = 120.0  # of the season, in days
    times: dict[str, Any] = field(
        default_factory=dict
    )  # in days: a window's start and length, or the horizon
    free: dict[str, tuple[float, float]] = field(default_factory=dict)  # the limits of some of those
    held: float = 0.0  # if there is no control: the share of its cap at which each effort is held
    delay: float = 0.0  # what each day before a deadline costs
    peak_weight: float = 0.0
    overflow: float = 0.0  # the further weight of those who are infected beyond the capacity
    capacity: float = 0.0
    threshold: float = 0.0  # the share of its cap below which an effort does nothing
    hill: tuple[int, float] | None = None  # an S-shaped response: its power, and the share at its middle
    arrival: float = 0.0  # the day until which the controls' upper bound is zero
    opening: float = 1.0  # the share of its cap from which that bound rises
    sizes: tuple[float, ...] = (1.0,)  # of the groups, as shares
    contacts: tuple[tuple[float, ...], ...] = ((1.0,),)
    harms: tuple[float, ...] = (1.0,)
    vectors: float = 0.0  # for each person. If there are any, they alone carry the infection.

    @property
    def horizon(self) -> float:
        """With a deadline, the latest one."""
        return self.days / self.unit

    @property
    def end(self) -> Any:
        return self.times.get("horizon", self.days) / self.unit

    @property
    def breaks(self) -> list[Any]:
        """The times at which the equations or the bounds jump, in order."""
        if "start" in self.times:
            return [self.times["start"] / self.unit, (self.times["start"] + self.times["length"]) / self.unit]
        return [self.arrival / self.unit] if self.arrival else []

    @property
    def is_autonomous(self) -> bool:
        return not (self.season or self.discount or self.growth or self.breaks or self.opening < 1)

    @property
    def sign(self) -> float:
        return -1.0 if self.kind == "adoption" else 1.0

    @property
    def ramped(self) -> str | None:
        """The effort that is a state, whose change is the control."""
        return next(iter(self.controls)) if self.limits == "rate" else None

    @cached_property
    def groups(self) -> list[str]:
        """The endings of their states' names."""
        return [f"_{k}" for k in range(len(self.sizes))] if len(self.sizes) > 1 else [""]

    @cached_property
    def initial(self) -> dict[str, float]:
        shares = {"S": 1 - self.first, "E": 0.0, "I": self.first, "R": 0.0}
        states = {
            name + group: self.people * size * shares[name]
            for group, size in zip(self.groups, self.sizes, strict=True)
            for name in COMPARTMENTS[self.kind]
        }
        if self.vectors:
            states |= {name: self.people * self.vectors * share for name, share in VECTORS.items()}
        return states | ({"level": 0.0} if self.ramped else {})

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        caps = {} if self.held else {name: cap * self.dose for name, cap in self.controls.items()}
        return {
            name: (-8 * cap / self.horizon, 8 * cap / self.horizon) if name == self.ramped else (0.0, cap)
            for name, cap in caps.items()
        }

    def ceiling(self, t: Any) -> Any:
        """The share of its cap that a control may reach at this time."""
        if self.arrival:
            return t * self.unit >= self.arrival
        if self.opening < 1:
            return self.opening + (1 - self.opening) * t / self.horizon
        return 1

    def at(self, decisions: Mapping[str, Any]) -> Case:
        """With these values of the free numbers, in the model's unit of time."""
        return replace(self, times=self.times | {name: decisions[name] * self.unit for name in self.free})

    def terms(self, t: Any, x: Sequence[Any], u: Sequence[Any], m: Any = ca) -> Terms:
        """`m` is the module with the elementary functions."""
        N, day, state = self.people, t * self.unit, dict(zip(self.initial, x, strict=True))
        pushes = [each / self.dose for each in u]
        if self.held:
            pushes = [self.held * cap for cap in self.controls.values()]
        effort = dict(zip(self.controls, pushes, strict=True))
        if self.ramped:
            effort[self.ramped] = state["level"]
        shares = [effort[name] / cap for name, cap in self.controls.items()]
        acts = {name: self._response(effort[name], cap, m) for name, cap in self.controls.items()}
        spending = sum(map(self._paid, shares)) / self.horizon
        if "start" in self.times:
            is_on = (day >= self.times["start"]) * (day < self.times["start"] + self.times["length"])
            acts, spending = {name: is_on * each for name, each in acts.items()}, is_on * spending
        daily = self._daily(day, state, dict.fromkeys(EFFORTS, 0) | acts, m)
        rates = [pushes[0] if name == "level" else self.unit * daily[name] for name in self.initial]
        cases = [state["I" + group] for group in self.groups]
        I, harm = sum(cases), _weighted(self.harms, cases)
        if self.overflow:
            harm = harm + self.overflow * m.fmax(I - self.capacity * N, 0)
        burden = -self.unit * self.delay if self.delay else self.unit * harm / N
        running = burden + self.sign * self.weight * spending
        trend, paths = 1 + self.growth * t / self.horizon if self.growth else 1, {}
        if self.cap < math.inf:
            paths["cap"] = I / (N * self.cap * trend)
        if self.limits == "supply":
            paths["supply"] = sum(shares) * (state["S"] / N if self._runs_out else 1) / (0.35 * trend)
        if self.ramped:
            paths |= {"most": shares[0], "least": 1 - shares[0]}
        discounted = self.money * running * (m.exp(-self.discount * day) if self.discount else 1)
        return Terms(rates, discounted, spending, paths, I / N)

    def terminal(self, infected: Any, peak: Any) -> Any:
        """From the shares that are infected at the end, and at most."""
        if self.delay:
            return self.money * self.days * infected
        return self.money * self.peak_weight * peak

    @property
    def _runs_out(self) -> bool:
        return "vaccination" in self.controls and "S" in self.initial

    def _response(self, effort: Any, cap: float, m: Any) -> Any:
        if self.price == "root":
            return m.sqrt(cap * effort)
        if self.threshold:
            return m.fmax(effort - self.threshold * cap, 0) / (1 - self.threshold)
        if self.hill:
            power, middle = self.hill
            raised = (effort / cap) ** power
            return cap * raised / (raised + middle**power)
        return effort

    def _paid(self, share: Any) -> Any:
        match self.price:
            case "quadratic":
                return share**2
            case "both":
                return (share + share**2) / 2
            case "power":
                return share**1.5
            case "concave":
                return share * (1.2 - 0.2 * share)
        return share

    def _daily(self, day: Any, state: dict[str, Any], acts: dict[str, Any], m: Any) -> dict[str, Any]:
        """The change of each compartment in a day."""
        N, beta, daily = self.people, self.beta, {}
        if self.season:
            beta = beta * (1 + self.season * m.cos(2 * math.pi * day / self.period))
        cases = [state["I" + group] for group in self.groups]
        for group, I, contacts in zip(self.groups, cases, self.contacts, strict=True):
            S = state["S" + group] if "S" + group in state else N - I
            sources = state["Iv"] / self.vectors if self.vectors else _weighted(contacts, cases)
            new = beta * (1 - acts["distancing"]) * S * sources / N + acts["advertising"] * S
            ended = (self.gamma + acts["treatment"]) * I
            protected = acts.get("vaccination" + group, acts["vaccination"]) * S
            waned = state.get("R" + group, 0) / 150
            onset = state["E" + group] / 4 if "E" + group in state else new
            daily["S" + group], daily["E" + group] = waned - new - protected, new - onset
            daily["I" + group], daily["R" + group] = onset - ended, ended + protected - waned
        if self.vectors:
            new = VECTOR_INFECTION * (1 - acts["distancing"]) * state["Sv"] * sum(cases) / N
            death, onset = VECTOR_DEATH + acts["spraying"], VECTOR_ONSET * state["Ev"]
            daily["Sv"] = VECTOR_DEATH * self.vectors * N - new - death * state["Sv"]
            daily["Ev"], daily["Iv"] = new - onset - death * state["Ev"], onset - death * state["Iv"]
        return daily

    def problem(self) -> tr.Problem:
        m = tr.Model(f"soak {self.seed}")
        t = 0 if self.is_autonomous else m.time
        numbers = {
            name: tr.free(low / self.unit, high / self.unit) for name, (low, high) in self.free.items()
        }
        horizon = numbers.pop("horizon", self.end)
        chosen = {name: m.parameter(name, limits) for name, limits in numbers.items()}
        x = [m.state(name, initial=value) for name, value in self.initial.items()]
        u = [
            m.control(name, lower=low, upper=high * self.ceiling(t))
            for name, (low, high) in self.bounds.items()
        ]
        terms = self.at(chosen | {"horizon": self.end}).terms(t, x, u)
        m.dynamics(**dict(zip(self.initial, terms.rates, strict=True)))
        peak = m.peak("peak", self.people * terms.infected) / self.people if self.peak_weight else 0
        objective = m.minimize if self.sign > 0 else m.maximize
        objective(running=terms.running, terminal=self.terminal(terms.infected, peak))
        if self.budget < math.inf:
            m.integral_constraint("budget", self.money * terms.spending, upper=self.money * self.budget)
        for name, value in terms.paths.items():
            m.path_constraint(name, self.people * value, upper=self.people)
        return m.problem(horizon)

    def run(
        self, plan: Callable[[float], Sequence[float]], knots: Sequence[float], rtol: float = RTOL
    ) -> Outcome:
        """By SciPy, from the equations on floats. The plan must be smooth between the knots."""
        y, violation, peak = np.array([*self.initial.values(), 0, 0]), 0.0, 0.0
        # An epidemic can be held down through forty decades. If its sign were lost there, it would regrow so.
        atol = np.append(
            1e-3 * rtol * np.where(y[:-2] > 0, 1e-100 * y[:-2], self.first * self.people),
            [1e-3 * rtol * self.first * self.money, rtol],
        )
        atol[-3] = 1e-3 * rtol if self.ramped else atol[-3]
        cases = [list(self.initial).index("I" + group) for group in self.groups]
        missing = [t for t in self.breaks if np.abs(np.subtract(knots, t)).min() > 1e-13 * self.horizon]
        for left, right in itertools.pairwise(sorted([*knots, *missing])):
            inside = left + 1e-9 * (right - left), right - max(1e-9 * (right - left), 1e-15 * right)

            def at(t: float, y: Any, inside: tuple[float, float] = inside) -> Terms:
                within = min(max(t, inside[0]), inside[1])
                return self.terms(within if self.breaks else t, y[:-2].tolist(), plan(within), FLOATS)

            def rates(t: float, y: Any) -> list[float]:
                terms = at(t, y)
                return [*terms.rates, terms.running, terms.spending]

            result = solve_ivp(rates, (left, right), y, "DOP853", rtol=rtol, atol=atol, dense_output=True)
            times, y = np.linspace(left, right, 4 + int(400 * (right - left) / self.horizon)), result.y[:, -1]
            path = result.sol(times)
            peak = max(peak, path[cases].sum(axis=0).max() / self.people)
            if self.peak_weight:
                peak = max(peak, _summit(result.sol, cases, times) / self.people)
            for t, state in zip(times, path.T, strict=True) if self.limits not in ("", "budget") else ():
                violation = max(violation, max(at(t, state).paths.values(), default=0) - 1)
            violation = max(violation, self._above_bounds(plan, times.clip(*inside)))
        cost = y[-2] + self.terminal(y[cases].sum() / self.people, peak)
        return Outcome(float(cost), max(violation, y[-1] / self.budget - 1), float(y[-1]), peak)

    def _above_bounds(self, plan: Callable[[float], Sequence[float]], times: Any) -> float:
        """The largest share of its cap by which a control passes a bound that varies."""
        if not self.arrival and self.opening == 1:
            return 0.0
        caps = self.steady(1)
        excess = (np.subtract(plan(t), self.controls_at(t, [1] * len(caps))) / caps for t in times)
        return float(max(each.max() for each in excess))

    def steady(self, share: float) -> list[float]:
        return [share * high for _, high in self.bounds.values()]

    def controls_at(self, t: Any, shares: Sequence[Any]) -> list[Any]:
        """From each one's share of its upper bound at that time."""
        ceiling = self.ceiling(t)
        return [share * high * ceiling for share, (_, high) in zip(shares, self.bounds.values(), strict=True)]

    def in_other_units(self) -> Case:
        other = replace(
            self,
            people=1.0 if self.people > 1 else 6.7e7,
            money=1.0 if self.money > 1 else 1e9,
            unit=7.0 if self.unit == 1 else 1.0,
        )
        return replace(other, dose=1e6 if self.dose == 1 else 1.0) if self.features else other


def _weighted(weights: Sequence[float], values: Sequence[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    return sum(weight * value for weight, value in zip(weights, values, strict=True))


def _summit(path: Callable[[Any], Any], rows: list[int], times: Any) -> float:
    """The largest sum of these states, which may lie between two of the times."""
    k = int(path(times)[rows].sum(axis=0).argmax())
    left, right = times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)]
    found = minimize_scalar(lambda s: -path(left + s * (right - left))[rows].sum(), bounds=(0, 1))
    return float(-found.fun)
