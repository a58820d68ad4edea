"""An outbreak with any of levels, jumps and delays, and with the features that they must combine with.

The equations are written once, for symbols and for numbers. `interventions.py` simulates them on its own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ..samples import log_uniform

INTERVENTIONS = ("levels", "jumps", "delay", "delayed control")
PARTNERS = ("cap", "budget", "milestone", "peak", "groups", "steps", "treatment", "free dose", "free day")


class Terms(NamedTuple):
    rates: list[Any]
    running: Any
    spending: Any
    ill: Any  # as a share


@dataclass(frozen=True)
class Outbreak:
    """SIR in people. Distancing `u` cuts contacts, and treatment `w` speeds recovery.

    Vaccination days protect a share of those at risk, and cases arrive from abroad once. Without jumps, the
    free dose protects people at the start, and from the free day on a paid programme vaccinates them.
    """

    seed: int
    features: tuple[str, ...]
    days: float
    beta: float
    gamma: float
    first: float  # the share that is ill
    weight: float  # of distancing, against the cost of cases
    values: tuple[float, ...]
    duration: float
    switches: int | None
    lag: float
    doses: tuple[float, float]  # their days
    people: float = 1e6
    limits: Mapping[str, float] | None = None  # of the cap, the budget and the milestone
    kind = "SIR"

    def has(self, *features: str) -> bool:
        return all(each in self.features for each in features)

    @property
    def shares(self) -> tuple[float, ...]:
        return (0.7, 0.3) if self.has("groups") else (1.0,)

    @property
    def steps(self) -> int | None:
        return 12 - 4 * (len(self.values) - 2) if self.has("steps") else None

    @property
    def free(self) -> dict[str, tuple[float, float]]:
        ranges = {"dose": (0.0, 0.6), "day": (1.0, 0.8 * self.days)}
        return {name: each for name, each in ranges.items() if self.has(f"free {name}")}

    @property
    def numbers(self) -> dict[str, float]:
        return {"dose": 0.15 * self.has("jumps"), "day": self.doses[0]}

    def start(self, p: Mapping[str, Any]) -> list[Any]:
        """Those at risk in each group, and then the ill."""
        left = (1 - self.first) * (1 if self.has("jumps") else 1 - p["dose"])
        return [self.people * share * part for part in (left, self.first) for share in self.shares]

    def ill(self, x: Sequence[Any]) -> Any:
        return sum(x[len(self.shares) :]) / self.people

    def terms(
        self, t: Any, x: Sequence[Any], u: Any, w: Any, past: tuple[Any, Any], p: Mapping[str, Any]
    ) -> Terms:
        """`past` holds the share of the ill and the distancing, each as it was one lag ago."""
        count = len(self.shares)
        force = self.beta * (past[0] if self.has("delay") else self.ill(x))
        force = force * (1 - (past[1] if self.has("delayed control") else u))
        programme = 0.01 * (t >= p["day"]) if self.has("free day") and not self.has("jumps") else 0
        new = [force * (1 - 0.3 * k) * x[k] for k in range(count)]
        rates = [-new[k] - programme * x[k] for k in range(count)]
        rates += [new[k] - (self.gamma + w) * x[count + k] for k in range(count)]
        spending = self.weight * self.people * (u**2 + 0.2 * u + 100 * w**2) / self.days
        running = sum((1 + 2 * k) * new[k] for k in range(count)) + spending + 0.25 * programme * self.people
        return Terms(rates, running, spending / self.people, self.ill(x))

    def jumps(self, p: Mapping[str, Any]) -> list[tuple[str, Any]]:
        """In the order of declaration."""
        if not self.has("jumps"):
            return []
        return [("first dose", p["day"]), ("second dose", self.doses[1]), ("arrivals", 0.5 * self.days)]

    def jump(self, name: str, x: Sequence[Any], p: Mapping[str, Any]) -> tuple[list[Any], Any]:
        """The states after, and the cost."""
        count, share = len(self.shares), p["dose"] if name == "first dose" else 0.1
        if name == "arrivals":
            return [*x[:-1], x[-1] + 2 * self.first * self.people], 0
        cost = (0.1 + share) * share * sum(x[:count])
        return [*((1 - share) * each for each in x[:count]), *x[count:]], cost

    def final_cost(self, peak: Any, p: Mapping[str, Any]) -> Any:
        return self.people * (
            3 * peak * self.has("peak") + (0 if self.has("jumps") else 1.2 * p["dose"] ** 2)
        )

    def problem(self) -> tr.Problem:
        m, count, limits = tr.Model("outbreak"), len(self.shares), self.limits or {}
        p = {
            k: m.parameter(k, tr.free(*self.free[k])) if k in self.free else v
            for k, v in self.numbers.items()
        }
        start = self.start(p)
        S, I = (
            m.state(name, own, groups=count) for name, own in (("S", start[:count]), ("I", start[count:]))
        )
        x, names = (
            [each[k] for each in (S, I) for k in range(count)],
            [f"{a}_{k}" for a in "SI" for k in range(count)],
        )
        if self.has("levels"):
            u = m.control("u", values=self.values, min_duration=self.duration, max_switches=self.switches)
        else:
            u = m.control("u", lower=0, upper=self.values[-1])
        w = m.control("w", lower=0, upper=0.05) if self.has("treatment") else 0
        lag = m.parameter("lag", self.lag)
        past = (
            m.delayed(self.ill(x), lag) if self.has("delay") else 0,
            m.delayed(u, lag) if self.has("delayed control") else 0,
        )
        terms = self.terms(m.time if self.has("free day") and not self.has("jumps") else 0, x, u, w, past, p)
        m.dynamics(**dict(zip(names, terms.rates, strict=True)))
        for name, time in self.jumps(p):
            after, cost = self.jump(name, x, p)
            m.jump(name, time=time, to=dict(zip(names, after, strict=True)), cost=cost)
        if "cap" in limits:
            m.path_constraint("cap", terms.ill, upper=limits["cap"])
        if "budget" in limits:
            m.integral_constraint("budget", terms.spending, upper=limits["budget"])
        if "milestone" in limits:
            m.point_constraint("milestone", terms.ill, time=0.5 * self.days, upper=limits["milestone"])
        m.minimize(
            running=terms.running,
            terminal=self.final_cost(m.peak("peak", terms.ill) if self.has("peak") else 0, p),
        )
        return m.problem(horizon=self.days)


def draw_outbreak(seed: int, features: Collection[str] = ()) -> Outbreak:
    """By default with one or two interventions, and up to two partners."""
    rng = np.random.default_rng([seed, 2])
    drawn = [
        *rng.choice(INTERVENTIONS, rng.integers(1, 3), replace=False, p=[0.4, 0.3, 0.2, 0.1]).tolist(),
        *rng.choice(PARTNERS, rng.integers(0, 3), replace=False).tolist(),
    ]
    days, gamma, most = float(rng.integers(15, 40) * 4), rng.uniform(0.1, 0.25), rng.uniform(0.5, 0.75)
    limit = rng.integers(3)
    return Outbreak(
        seed=seed,
        features=tuple(features or drawn),
        days=days,
        beta=gamma * rng.uniform(1.8, 3),
        gamma=gamma,
        first=log_uniform(rng, 1e-3, 1e-2),
        weight=log_uniform(rng, 0.7, 4),
        values=(0.0, most) if rng.random() < 0.5 else (0.0, most / 2, most),
        duration=float(rng.integers(7, 22)) if limit != 1 else 0.0,
        switches=int(rng.integers(2, 5)) if limit else None,
        lag=float(rng.integers(8, 30)) / 4,
        doses=(float(rng.integers(2, days // 3)), float(rng.integers(days // 3, days))),
    )


def with_limits(case: Outbreak, idle: Mapping[str, float], utmost: Mapping[str, float]) -> Outbreak:
    """Between what doing nothing and the utmost reach. Beside another limit, a budget allows the utmost."""
    rng = np.random.default_rng([case.seed, 3])
    names = [name for name in ("cap", "milestone", "budget") if case.has(name)]
    limits = {name: utmost[name] + rng.uniform(0.15, 0.5) * abs(idle[name] - utmost[name]) for name in names}
    if "budget" in names:
        limits["budget"] = utmost["budget"] * (1.001 if len(names) > 1 else rng.uniform(0.1, 0.4))
    return replace(case, limits=limits)
