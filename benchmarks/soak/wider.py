"""The wider generator: the textbook problems, with what researchers and marketers add to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..samples import log_uniform
from .problems import VECTOR_DEATH, Case
from .textbook import KINDS, steady_run, unlimited, with_limits

OUTBREAKS = ("SIR", "SEIR", "SIRS")
PAIRED = 0.25  # the chance that a feature brings one of its partners
UNITS_OF_TIME = {1.0: 0.6, 7.0: 0.2, 30.4: 0.08, 365.0: 0.08, 1 / 24: 0.04}  # in days


class Feature(NamedTuple):
    chance: float
    add: Callable[[Case, Generator], Case]
    kinds: tuple[str, ...] = tuple(KINDS)  # that it suits
    partners: tuple[str, ...] = ()


def draw_wider(seed: int) -> Case:
    rng = np.random.default_rng([seed, 1])
    names = [str(rng.choice(list(FEATURES), p=[each.chance for each in FEATURES.values()]))]
    if (partners := FEATURES[names[0]].partners) and rng.random() < PAIRED:
        names.append(str(rng.choice(partners)))
    case = unlimited(seed, rng)
    while not all(case.kind in FEATURES[name].kinds for name in names):
        case = unlimited(seed, rng)
    if names != ["textbook"] and case.ramped:
        case = replace(case, limits="")
    for name in names:
        case = FEATURES[name].add(case, rng)
    return with_limits(_in_random_units(replace(case, features=tuple(names)), rng), rng)


def _in_random_units(case: Case, rng: Generator) -> Case:
    """A control is a rate, a percentage, or a sum of money or of doses, which may be in thousands."""
    dose = rng.choice([1.0, 100.0, log_uniform(rng, 1e3, 1e8), 1e-3], p=[0.5, 0.12, 0.33, 0.05])
    unit = rng.choice(list(UNITS_OF_TIME), p=list(UNITS_OF_TIME.values()))
    money = case.money * log_uniform(rng, 10, 1e5) if rng.random() < 0.3 else case.money
    return replace(case, dose=float(dose), unit=float(unit), money=money)


def _for_free_numbers(case: Case) -> Case:
    """No steps, which would not move with the numbers, and no limit that some of their values must break."""
    return replace(case, steps=None, growth=0.0, limits="budget" if "budget" in case.limits else "")


def _without_control(case: Case, rng: Generator) -> Case:
    return replace(case, held=rng.uniform(0.6, 1), limits="")


def _start_day(case: Case, rng: Generator) -> Case:
    """The efforts act, and are paid for, only within a window."""
    if case.kind == "SIRS":  # An endemic disease returns with the seasons.
        case = replace(
            case, season=rng.uniform(0.1, 0.5), period=365.0, days=rng.uniform(365, 730), discount=0.0
        )
    length = min(rng.uniform(14, 60), 0.3 * case.days)
    limits = 1.0, case.days - length - 1
    times = {"start": sum(limits) / 2, "length": length}
    return replace(_for_free_numbers(case), times=times, free={"start": limits})


def _start_day_alone(case: Case, rng: Generator) -> Case:
    return _without_control(_start_day(case, rng), rng)


def _window_alone(case: Case, rng: Generator) -> Case:
    case = _start_day_alone(case, rng)
    free = {"start": (1.0, 0.65 * case.days), "length": (2.0, 0.33 * case.days)}
    return replace(case, free=free, weight=case.weight / 4)


def _deadline(case: Case, rng: Generator) -> Case:
    """What counts is the share that has adopted by then, and interest comes in weekly or monthly cycles."""
    days, period = rng.uniform(30, 120), float(rng.choice([7, 30], p=[0.7, 0.3]))
    case = replace(
        _for_free_numbers(case),
        days=days,
        beta=3 * case.beta,
        first=log_uniform(rng, 1e-3, 0.05),
        season=rng.uniform(0.3, 1),
        period=period,
        discount=0.0,
        weight=days * log_uniform(rng, 0.05, 1),
        times={"horizon": days / 2},
        free={"horizon": (1.0, days)},
    )
    return replace(case, delay=steady_run(case, 0.5).peak * log_uniform(rng, 0.1, 1))


def _deadline_alone(case: Case, rng: Generator) -> Case:
    return _without_control(_deadline(case, rng), rng)


def _peak(case: Case, rng: Generator) -> Case:
    idle = steady_run(replace(case, held=0.0), 0)
    return replace(case, peak_weight=log_uniform(rng, 0.5, 10) * idle.cost / case.money / idle.peak)


def _overflow(case: Case, rng: Generator) -> Case:
    capacity = steady_run(replace(case, held=0.0), 0).peak * rng.uniform(0.2, 0.8)
    return replace(case, overflow=log_uniform(rng, 2, 30), capacity=capacity)


def _plainly_priced(case: Case) -> Case:
    return case if case.price in ("quadratic", "linear", "both") else replace(case, price="linear")


def _threshold(case: Case, rng: Generator) -> Case:
    return replace(_plainly_priced(case), threshold=rng.uniform(0.1, 0.4))


def _s_curve(case: Case, rng: Generator) -> Case:
    """Marketers, who bring most of these, often plan by the week or the month."""
    steps = int(rng.integers(4, 14)) if rng.random() < 0.4 else case.steps
    return replace(_plainly_priced(case), hill=(int(rng.integers(2, 4)), rng.uniform(0.15, 0.5)), steps=steps)


def _groups(case: Case, rng: Generator) -> Case:
    """People favour their own group, and R0 stays as it was. Each group has its own vaccination."""
    count = 2 if case.vectors else int(rng.choice([2, 3, 4, 6], p=[0.4, 0.35, 0.2, 0.05]))
    sizes, activity, within = rng.dirichlet([5] * count), rng.uniform(0.4, 1.6, count), rng.uniform(0.1, 0.6)
    contacts = (1 - within) * np.outer(activity, activity) + within * np.diag(activity / sizes)
    contacts /= np.abs(np.linalg.eigvals(sizes[:, None] * contacts)).max()
    harms = np.geomspace(1, log_uniform(rng, 2, 50), count)
    controls = dict(case.controls)
    if cap := controls.pop("vaccination", None):
        controls |= {f"vaccination_{k}": cap for k in range(count)}
    return replace(
        case,
        controls=controls,
        weight=case.weight * len(case.controls) / len(controls),
        sizes=tuple(sizes.tolist()),
        contacts=tuple(map(tuple, contacts.tolist())),
        harms=tuple((harms / (harms @ sizes)).tolist()),
    )


def _varying_bound(case: Case, rng: Generator) -> Case:
    if rng.random() < 0.5:
        return replace(case, steps=None, arrival=case.days * rng.uniform(0.05, 0.4))
    return replace(case, steps=None, opening=rng.uniform(0.05, 0.5))


def _host_vector(case: Case, rng: Generator) -> Case:
    """Distancing stands for bed nets."""
    return replace(
        case,
        kind="SEIRS",
        vectors=log_uniform(rng, 1, 20),
        controls=case.controls | {"spraying": VECTOR_DEATH * rng.uniform(0.5, 3)},
        days=rng.uniform(100, 365),
        first=log_uniform(rng, 1e-4, 0.05),
        discount=min(case.discount, 0.01),
    )


FEATURES = {
    "textbook": Feature(0.3, lambda case, rng: case),
    "start day": Feature(0.06, _start_day, OUTBREAKS, ("peak", "overflow")),
    "start day alone": Feature(0.04, _start_day_alone, OUTBREAKS, ("peak", "overflow")),
    "window alone": Feature(0.05, _window_alone, OUTBREAKS, ("peak", "overflow")),
    "deadline": Feature(0.05, _deadline, ("adoption",)),
    "deadline alone": Feature(0.02, _deadline_alone, ("adoption",)),
    "peak": Feature(0.07, _peak, OUTBREAKS),
    "overflow": Feature(0.05, _overflow, OUTBREAKS),
    "threshold": Feature(0.03, _threshold),
    "S-curve": Feature(0.08, _s_curve),
    "groups": Feature(0.1, _groups, OUTBREAKS, ("varying bound", "peak", "overflow")),
    "varying bound": Feature(0.07, _varying_bound, partners=("peak", "overflow")),
    "host-vector": Feature(0.08, _host_vector, OUTBREAKS, ("groups", "varying bound")),
}
