"""Batches as users write them: outbreaks in people and days, against a loop of `solve`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd

import transcribe as tr

from .common import microseconds, print_table, share_by_ipopt, timed

PEOPLE, ROWS, SEED = 1e6, 2000, 2718
LATENT, ILL = 4.0, 7.0  # days
RATES = {"R0": (1.8, 3.0), "first": (1.0, 100.0), "price": (4e3, 3e4)}


def _start(name: str, most: float, *, is_latent: bool = True) -> tuple[tr.Model, dict[str, Any]]:
    """An outbreak under distancing, and its symbols."""
    m = tr.Model(name)
    R0, first, price = (m.parameter(key, sum(limits) / 2, lower=0) for key, limits in RATES.items())
    S, I, u = m.state("S", PEOPLE - first), m.state("I", first), m.control("u", lower=0, upper=most)
    cases, E = (1 - u) * R0 / ILL * S * I / PEOPLE, m.state("E", 0) if is_latent else I
    m.flow(S, E, cases, name="infections")
    if is_latent:
        m.flow(E, I, E / LATENT)
    m.flow(I, None, I / ILL)
    return m, {"S": S, "E": E, "I": I, "u": u, "cases": cases, "price": price}


def vaccinated(horizon: Any = 182, left: float | None = None) -> tr.Problem:
    m, own = _start("vaccinated", 0.7)
    v = m.control("v", lower=0, upper=0.005)
    m.flow(own["S"], None, v * own["S"])
    if left:
        m.terminal_constraint("over", own["E"] + own["I"], upper=left)
    m.minimize(running=own["cases"] + own["price"] * own["u"] ** 2 + 2e7 * v**2)
    return m.problem(horizon)


def budgeted() -> tr.Problem:
    m, own = _start("budgeted", 0.7)
    m.integral_constraint("spent", own["u"] ** 2, upper=m.parameter("budget", 15.0, lower=0))
    m.minimize(running=own["cases"] + 10 * own["u"] ** 2)
    return m.problem(200)


def capped(*, is_latent: bool = False, cap: float = 2e5) -> tr.Problem:
    m, own = _start("capped", 0.5, is_latent=is_latent)
    m.path_constraint("beds", own["I"], upper=m.parameter("cap", cap))
    m.minimize(running=own["cases"] + own["price"] * own["u"] ** 2)
    return m.problem(200)


def linear() -> tr.Problem:
    m, own = _start("linear", 0.7)
    m.minimize(running=own["cases"] + own["price"] * own["u"])
    return m.problem(300)


def aged(count: int = 8) -> tr.Problem:
    """Groups of one size, which meet those near them in age. The old come to the most harm."""
    m, names, size = tr.Model("aged"), [f"age{k}" for k in range(count)], PEOPLE / count
    R0, first, price = (m.parameter(key, sum(limits) / 2, lower=0) for key, limits in RATES.items())
    S, I = m.state("S", size, groups=names), m.state("I", first / count, groups=names)
    u, v = m.control("u", lower=0, upper=0.6), m.control("v", lower=0, upper=0.01, groups=names)
    mixing = 0.1 + 0.6 ** np.abs(np.arange(count)[:, None] - np.arange(count))
    cases = (1 - u) * R0 / ILL * S / size * (ca.DM(mixing / np.linalg.eigvalsh(mixing)[-1]) @ I)
    m.flow(S, I, cases, name="infections")
    m.flow(S, None, v * S)
    m.flow(I, None, I / ILL)
    harm = ca.dot(ca.DM(np.geomspace(0.1, 4, count)), cases)
    m.minimize(running=harm + price * u**2 + 50 * size * ca.sumsqr(v))
    return m.problem(180)


class Family(NamedTuple):
    problem: Callable[[], tr.Problem]
    ranges: dict[str, tuple[float, float]]
    steps: int | None = None
    checked: int = 20  # rows, which `solve` is timed on


FAMILIES = {
    "SEIR with distancing and vaccination": Family(vaccinated, RATES | {"horizon": (100, 365)}),
    "The same in 26 weekly steps": Family(vaccinated, RATES, 26),
    "SEIR with a budget": Family(budgeted, {"R0": (1.8, 3), "first": (1, 100), "budget": (5, 40)}),
    "SIR with a cap on the ill": Family(
        capped, {"R0": (1.3, 4), "first": (60, 120), "price": (1.5e4, 2.5e4)}
    ),
    "SEIR with a linear cost": Family(linear, {"R0": (2.2, 2.8), "price": (4e3, 8e3)}, checked=6),
    "Eight age groups": Family(aged, RATES, checked=10),
    "SEIR with a free deadline": Family(
        partial(vaccinated, tr.free(60, 365), 100), RATES | {"first": (500, 2000), "price": (4e3, 2e4)}
    ),
}


def table_of(ranges: dict[str, tuple[float, float]], count: int, seed: int = SEED) -> pd.DataFrame:
    """Uniform in the logarithms."""
    low, high = np.log(list(ranges.values())).T
    return pd.DataFrame(
        np.exp(np.random.default_rng(seed).uniform(low, high, (count, len(low)))), columns=ranges
    )


def _line(label: str) -> list[str]:
    family = FAMILIES[label]
    problem, table = family.problem(), table_of(family.ranges, ROWS)
    result, seconds = timed(lambda: tr.solve_batch(problem, table, steps=family.steps, progress=False))
    warnings.simplefilter("ignore", tr.AccuracyWarning)
    rows = table[: family.checked].to_dict("records")
    solve = partial(tr.solve, steps=family.steps, progress=False)
    plans, times = zip(*(timed(partial(solve, problem.replace(**row))) for row in rows), strict=True)
    ours, each = result.table, seconds / ROWS
    worse = sum(
        not ours["cost"][k] - plan.cost <= ours["error"][k] + plan.error for k, plan in enumerate(plans)
    )
    speeds = microseconds(each), microseconds(np.median(times)), f"{np.median(times) / each:,.0f}"
    shares = (ours["status"] == "solved").mean(), share_by_ipopt(result)
    return [label, *speeds, *(f"{share:.1%}" for share in shares), f"{worse} of {len(plans)}"]


def main() -> None:
    """Each in a new process, so that compiling counts."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        lines = list(pool.map(_line, FAMILIES))
    print_table(
        ["2,000 rows", "Time a row", "`solve`", "Ratio", "Solved", "By IPOPT", "Worse than `solve`"], lines
    )
