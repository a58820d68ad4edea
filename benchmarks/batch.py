"""Batches against warm-started rivals, and against their own size and number of workers."""

from __future__ import annotations

import re
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import transcribe as tr
from epicampaign import sir

from . import peers
from .baseline import Baseline
from .common import COLOURS, OUT, milliseconds, print_table, timed, true_cost

REPEATS = 3
RANGES = {"beta": (0.2, 2), "gamma": (0.02, 0.5), "T": (2, 10), "b": (5, 40), "i0": (0.001, 0.1)}


def table_of(kind: str, count: int) -> pd.DataFrame:
    if kind == "grid":
        side = round(count**0.5)
        return tr.grid(beta=np.linspace(0.2, 2, side), b=np.linspace(5, 40, count // side))
    rng = np.random.default_rng(0)
    return pd.DataFrame({name: rng.uniform(*limits, count) for name, limits in RANGES.items()})


def _run(kind: str, count: int, workers: int, stored: bool) -> tuple[Any, float, float]:
    table = table_of(kind, count)
    with tempfile.TemporaryDirectory() as folder:
        options = {"workers": workers, "store": folder if stored else None, "progress": False}
        result, seconds = timed(lambda: tr.solve_batch(sir(), table, **options).table)
    assert (result["status"] == "solved").all()
    return result["cost"].to_numpy(), seconds, _peak_megabytes()


def _peak_megabytes() -> float:
    if sys.platform == "linux":  # There, ru_maxrss starts from the parent's.
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def fresh(kind: str, count: int, workers: int = 1, stored: bool = False) -> tuple[Any, float, float]:
    """Costs, seconds and peak megabytes in a new process, so that building and starting workers count."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_run, kind, count, workers, stored).result()


def _warm_pmp(method: Any) -> peers.Solver:
    last: list[tr.Solution] = []

    def solve(row: Any) -> float:
        last[:] = [tr.solve_pmp(sir(**row), method=method, tol=1e-6, guess=last[0] if last else None)]
        return last[0].cost

    return solve


def against_rivals(kind: str) -> None:
    """Rivals take the rows in order, each from the one before. They are timed on four stretches."""
    table, usual = table_of(kind, 10_000), sir().parameters
    picks = (np.arange(4)[:, None] * 2500 + 1000 + np.arange(50)).ravel()
    rows = [{**usual, **row} for row in table.iloc[picks].to_dict("records")]
    exact = np.array([true_cost(sir(**row)) for row in rows])
    rivals = {
        "baseline, warm": partial(Baseline().solve, warm=True),
        "PMP bvp, warm": _warm_pmp("bvp"),
        "PMP sweep, warm": _warm_pmp("forward-backward"),
    }
    if peers.HAS_ROCKIT and kind == "grid":  # the peers are tuned for warm starts
        rivals["rockit, warm"] = peers.rockit_solver("sir", rows[0], 200, warm=True)
    runs: dict[str, list[Any]] = {name: [] for name in ("`solve_batch`", *rivals)}
    for _ in range(REPEATS):
        costs, seconds, _ = fresh(kind, len(table))
        runs["`solve_batch`"].append((costs[picks], seconds / len(table)))
        for name, solve in rivals.items():
            if name.startswith("baseline") or not runs[name]:
                runs[name].append(peers.timed_sweep(solve, rows))
    if peers.YAPSS_PYTHON and kind == "grid":
        runs["yapss, warm"] = [peers.yapss_sweep("sir", 50, rows[::8], warm=True)]
    times = {name: float(np.median([seconds for _, seconds in each])) for name, each in runs.items()}
    errors = {
        name: np.abs(each[0][0] - exact[:: len(exact) // len(each[0][0])]).max()
        for name, each in runs.items()
    }
    print_table(
        [f"10,000 scenarios, {kind}", "Time a scenario", "Ratio", "Largest error in J"],
        [
            [n, milliseconds(t), f"{t / times['`solve_batch`']:.0f}", f"{errors[n]:.0e}"]
            for n, t in times.items()
        ],
    )


def scaling() -> None:
    figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
    sizes, rows = (100, 1000, 10_000, 100_000), []
    for kind, colour in zip(("grid", "random"), COLOURS[::2], strict=False):
        repeats = 7 if kind == "grid" else REPEATS  # the grid is quick, so its times vary more
        runs = [[[fresh(kind, n, workers)[1] for workers in (1, 2)] for n in sizes] for _ in range(repeats)]
        one, two = np.median(runs, axis=0).T
        ax.loglog(sizes, one, "o-", color=colour, label=f"{kind}, one worker")
        ax.loglog(sizes, two, "s--", color=colour, label=f"{kind}, two workers")
        peak = fresh(kind, sizes[-1], stored=True)[2]
        rows.append(
            [
                kind,
                *(f"{s:.1f} s" for s in (*one[-2:], two[-1])),
                f"{one[-1] / two[-1]:.2f}",
                f"{peak:.0f} MB",
            ]
        )
    ax.set(xlabel="scenarios", ylabel="time (s)")
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(OUT / "scaling.png", dpi=100)
    print_table(
        ["Table", "10,000", "100,000", "100,000, two workers", "Speed-up", "Peak with `store=`"], rows
    )


def main() -> None:
    against_rivals("grid")
    against_rivals("random")
    scaling()
