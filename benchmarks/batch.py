"""Batches against the warm baseline, other rivals, and their own size and number of workers."""

from __future__ import annotations

import importlib.util
import re
import resource
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import pandas as pd

import transcribe as tr
from epicampaign import sir

from . import peers
from .baseline import Baseline, Staged
from .common import microseconds, milliseconds, print_table, share_by_ipopt, timed, true_cost
from .samples import ignitable, tuberculosis

REPEATS = 3
RANGES = {"beta": (0.25, 1.9), "gamma": (0.03, 0.45), "T": (2.5, 9), "b": (6, 35), "i0": (0.002, 0.08)}
WIDER = {"beta": (0.2, 2), "gamma": (0.02, 0.5), "T": (2, 10), "b": (5, 40), "i0": (0.001, 0.1)}
BUDGETS = {"beta": RANGES["beta"], "b": RANGES["b"], "budget": (0.004, 0.05)}
WEIGHTS = {"B1": (15, 80), "B2": (150, 800)}


class Case(NamedTuple):
    label: str
    problem: Callable[[], tr.Problem]
    ranges: dict[str, tuple[float, float]] | None  # of a random table, or none for the grid
    count: int
    steps: int | None = None
    unit: str = ""  # the case on whose rows the baseline is timed, if not its own


CASES = {
    "grid": Case("SIR, a grid over β and b", sir, None, 316**2),
    "random": Case("SIR, five random parameters", sir, RANGES, 100_000),
    "wider": Case("SIR, the same over wider ranges", sir, WIDER, 100_000),
    "budget": Case("SIR with a budget and five steps", partial(sir, budget=0.02), BUDGETS, 5000, 5, "grid"),
    "tuberculosis": Case("Six-state tuberculosis, two weights", tuberculosis, WEIGHTS, 20_000, None, "grid"),
}


def table_of(kind: str, count: int = 0) -> pd.DataFrame:
    ranges, count = CASES[kind].ranges, count or CASES[kind].count
    if ranges is None:
        return tr.grid(**{name: np.linspace(*RANGES[name], round(count**0.5)) for name in ("beta", "b")})
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.uniform(*limits, count) for name, limits in ranges.items()})


@cache
def picks_of(kind: str) -> Any:
    """Four stretches of rows, on which the rivals are timed and the errors are measured.

    In a random table each row is the nearest to the one before it, which suits a warm start best.
    """
    count, table = CASES[kind].count, table_of(kind).to_numpy()
    picks = np.arange(4)[:, None] * (count // 4) + count // 10 + np.arange(10 if CASES[kind].unit else 50)
    if CASES[kind].ranges:
        places = np.log(table) / np.log(table).std(axis=0)
        for stretch in picks:
            for k in range(1, len(stretch)):
                apart = ((places - places[stretch[k - 1]]) ** 2).sum(axis=1)
                apart[stretch[:k]] = np.inf
                stretch[k] = apart.argmin()
    return picks.ravel()


def rows_of(kind: str) -> list[dict[str, float]]:
    usual = CASES[kind].problem().parameters
    return [{**usual, **row} for row in table_of(kind).iloc[picks_of(kind)].to_dict("records")]


@cache
def exact(kind: str) -> Any:
    """By the indirect solver, or for stepwise plans by multiple shooting."""
    case = CASES[kind]
    problems = [case.problem().replace(**row) for row in rows_of(kind)]
    if case.steps:
        return np.array([tr.solve(p, steps=case.steps, method="shooting", tol=1e-10).cost for p in problems])
    return np.array([true_cost(problem) for problem in problems])


def largest_error(kind: str, costs: Any, every: int = 1) -> str:
    return f"{(np.abs(costs - exact(kind)[::every]) / np.maximum(1, np.abs(exact(kind)[::every]))).max():.0e}"


def _run(kind: str, count: int, workers: int, stored: bool) -> tuple[Any, float, float, float]:
    ca.load_nlpsol("ipopt")  # The baseline needs it too, and is not charged for it.
    table, case = table_of(kind, count), CASES[kind]
    with tempfile.TemporaryDirectory() as folder:
        options = {"workers": workers, "store": folder if stored else None, "steps": case.steps}
        result, seconds = timed(lambda: tr.solve_batch(case.problem(), table, progress=False, **options))
        found, more = timed(lambda: result.table)
    assert (found["status"] == "solved").all()
    return found["cost"].to_numpy(), seconds + more, _peak_megabytes(), share_by_ipopt(result)


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # There, ru_maxrss starts from the parent's.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def fresh(kind: str, count: int = 0, workers: int = 1, stored: bool = False, copies: int = 1) -> list[Any]:
    """Costs, seconds, peak megabytes and IPOPT's share. In new processes, compiling and workers count."""
    with ProcessPoolExecutor(copies, mp_context=get_context("spawn")) as pool:
        return [
            run.result() for run in [pool.submit(_run, kind, count, workers, stored) for _ in range(copies)]
        ]


def against_the_baseline() -> dict[str, tuple[float, str]]:
    """Returns our time for a row and our error, by case."""
    baseline, lines, ours = partial(Baseline().solve, warm=True), [], {}
    for kind, case in CASES.items():
        rows = rows_of(case.unit or kind)
        runs = [(*fresh(kind)[0], peers.timed_sweep(baseline, rows)[1]) for _ in range(REPEATS)]
        seconds, _, share, unit = np.median([run[1:] for run in runs], axis=0) / [case.count, 1, 1, 1]
        ours[kind] = seconds, largest_error(kind, runs[0][0][picks_of(kind)])
        cells = f"{case.count:,}", microseconds(seconds), milliseconds(unit), f"{unit / seconds:,.0f}"
        lines.append([case.label, *cells, ours[kind][1], f"{share:.1%}"])
    print_table(
        ["Batch", "Rows", "Time a row", "Warm baseline", "Ratio", "Largest error in J", "By IPOPT"], lines
    )
    return ours


def _warm_pmp(method: Any) -> peers.Solver:
    last: list[tr.Solution] = []

    def solve(row: Any) -> float:
        last[:] = [tr.solve_pmp(sir(**row), method=method, tol=1e-6, guess=last[0] if last else None)]
        return last[0].cost

    return solve


def against_rivals(ours: dict[str, tuple[float, str]]) -> None:
    """Rivals take the rows in order, each from the one before, and are not charged for building."""
    found: dict[str, dict[str, tuple[float, str]]] = {"`solve_batch`": ours}
    remark = ""
    for kind in ("grid", "random"):
        rows, rivals = (
            rows_of(kind),
            {
                "fatrop": Staged().solve,
                "PMP bvp": _warm_pmp("bvp"),
                "PMP sweep": _warm_pmp("forward-backward"),
            },
        )
        if importlib.util.find_spec("numba"):
            from .compiled_pmp import solve_rows

            table = pd.DataFrame({**sir().parameters, **table_of(kind)})
            remark = (
                remark or f"Numba compiles in {timed(lambda table=table: solve_rows(table[:2]))[1]:.0f} s."
            )
            costs, seconds = timed(partial(solve_rows, table))
            error = largest_error(kind, costs[picks_of(kind)])
            found.setdefault("Numba shooting", {})[kind] = seconds / len(table), error
        if peers.HAS_ROCKIT and kind == "grid":  # the peers are tuned for warm starts
            rivals["rockit"] = peers.rockit_solver("sir", rows[0], 200, warm=True)
        for name, solve in rivals.items():
            costs, seconds = peers.timed_sweep(solve, rows)
            found.setdefault(name, {})[kind] = seconds, largest_error(kind, costs)
        if peers.YAPSS_PYTHON and kind == "grid":
            costs, seconds = peers.yapss_sweep("sir", 50, rows[::8], warm=True)
            found["yapss"] = {kind: (seconds, largest_error(kind, costs, 8))}

    def cells(runs: dict[str, tuple[float, str]], kind: str) -> list[str]:
        if kind not in runs:
            return ["", ""]
        ratio = runs[kind][0] / ours[kind][0]
        return [f"{microseconds(runs[kind][0])} ({ratio:,.{0 if ratio > 10 else 1}f})", runs[kind][1]]

    lines = [[name, *cells(runs, "grid"), *cells(runs, "random")] for name, runs in found.items()]
    print_table(["Time a row", "Grid", "Error", "Five random parameters", "Error"], lines)
    if remark:
        table = pd.DataFrame([dict(ignitable(seed).parameters) for seed in range(200)])
        gaps = solve_rows(table) - tr.solve_batch(sir(), table, progress=False).table["cost"]
        counts = f"is wrong in {(gaps.abs() > 1e-6).sum()} and gives up on {gaps.isna().sum()}"
        print(f"{remark} Of {len(table)} problems that often have two optima, it {counts}.\n")


def main() -> None:
    against_rivals(against_the_baseline())
