"""The seeded generator of textbook problems, and the hard ones among them."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..samples import log_uniform
from .problems import Case, Outcome

KINDS = {"SIR": 0.35, "SEIR": 0.25, "SIRS": 0.15, "SIS": 0.1, "adoption": 0.15}
PRICES = {"quadratic": 0.45, "linear": 0.25, "both": 0.1, "power": 0.06, "concave": 0.06, "root": 0.08}
LIMITS = {"": 0.25, "budget": 0.25, "cap": 0.2, "supply": 0.1, "budget cap": 0.08, "rate": 0.12}


def draw(seed: int) -> Case:
    """A textbook problem with fixed numbers. Baselines rest on it, so a seed's case must never change."""
    rng = np.random.default_rng(seed)
    return with_limits(unlimited(seed, rng), rng)


def unlimited(seed: int, rng: np.random.Generator) -> Case:
    """A case whose budget and cap have no values yet."""

    def pick(odds: dict[str, float]) -> str:
        return str(rng.choice(list(odds), p=list(odds.values())))

    kind, price, limits = pick(KINDS), pick(PRICES), pick(LIMITS)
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
    return Case(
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


def with_limits(case: Case, rng: np.random.Generator) -> Case:
    """The limits are those that a steady effort keeps, so every case is feasible."""
    kept, idle = (steady_run(case, share) for share in (rng.uniform(0.15, 0.8), 0))
    if "budget" in case.limits:
        case = replace(case, budget=kept.spent * 1.02, weight=case.weight * (rng.random() < 0.5))
    if "cap" in case.limits:
        case = replace(case, cap=max(1.05 * kept.peak, idle.peak * rng.uniform(0.1, 0.6)))
    return case


def steady_run(case: Case, share: float) -> Outcome:
    return case.run(lambda t: case.controls_at(t, [share] * len(case.bounds)), [0, case.end], 1e-8)


def hard_cases() -> dict[int, Case]:
    """Draws that are hard to solve, by their seeds. They are written down, so the generator may change."""
    lines = Path(__file__).with_name("hard.jsonl").read_text("utf-8").splitlines()
    return {case.seed: case for case in (Case(**json.loads(line)) for line in lines)}
