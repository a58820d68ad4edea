"""One solve of SIR against the baseline: the first, with building, and later ones with new numbers."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable

import casadi as ca
import numpy as np

import transcribe as tr
from epicampaign import sir

from .baseline import Baseline


def timed(run: Callable[[], float]) -> tuple[float, float]:
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def first_solves(baseline_first: bool) -> tuple[float, float]:
    """Seconds for us and for the baseline, in a process that has built nothing."""
    ca.load_nlpsol("ipopt")  # both need it, so neither pays for it
    runs = [lambda: tr.solve(sir()).cost, lambda: Baseline().solve(sir().parameters)]
    order = -1 if baseline_first else 1
    ours, theirs = [timed(run)[1] for run in runs[::order]][::order]
    return ours, theirs


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        first = np.median(pool.map(first_solves, [False, True] * 4, chunksize=1), axis=0)
    rng, baseline, rows = np.random.default_rng(0), Baseline(), []
    for _ in range(101):
        problem = sir(beta=rng.uniform(0.2, 2), b=rng.uniform(5, 40))
        ours = timed(lambda problem=problem: tr.solve(problem).cost)
        theirs = timed(lambda problem=problem: baseline.solve(problem.parameters))
        exact = tr.solve_pmp(problem, tol=1e-11).cost
        rows.append([ours[1], theirs[1], abs(ours[0] - exact), abs(theirs[0] - exact)])
    later, errors = np.mean(rows[1:], axis=0)[:2], np.max(rows, axis=0)[2:]
    print("| SIR | `solve` | Baseline | Ratio |\n|---|---|---|---|")
    for label, (ours_s, theirs_s) in {
        "First solve, with building": first,
        "Later cold solves": later,
    }.items():
        print(f"| {label} | {1e3 * ours_s:.0f} ms | {1e3 * theirs_s:.0f} ms | {theirs_s / ours_s:.1f} |")
    print(f"| Largest error in J | {errors[0]:.0e} | {errors[1]:.0e} | |")


if __name__ == "__main__":
    main()
