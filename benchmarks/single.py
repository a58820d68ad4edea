"""One solve of SIR against the baseline: the first, with building, later ones, and a long loop."""

from __future__ import annotations

import multiprocessing
from functools import cache, partial

import casadi as ca
import numpy as np

import transcribe as tr
from epicampaign import sir

from .baseline import Baseline
from .common import milliseconds, print_table, timed, true_cost

LOOP = 500
LIMITED = {"A budget": (0.02, None), "Six steps": (None, 6), "Both": (0.02, 6)}


def first_solves(baseline_first: bool) -> tuple[float, float]:
    """Seconds for us and for the baseline, in a process that has built nothing."""
    ca.load_nlpsol("ipopt")  # both need it, so neither pays for it
    runs = [lambda: tr.solve(sir()).cost, lambda: Baseline().solve(sir().parameters)]
    order = -1 if baseline_first else 1
    ours, theirs = [timed(run)[1] for run in runs[::order]][::order]
    return ours, theirs


def limited_solves() -> None:
    """The baseline solves the plain problem: it is a unit of time here, and no rival."""
    rng, baseline, rows = np.random.default_rng(1), Baseline(), []
    for _ in range(41):
        numbers = {"beta": rng.uniform(0.2, 2), "b": rng.uniform(5, 40)}
        runs = [partial(baseline.solve, sir(**numbers).parameters)]
        runs += [partial(tr.solve, sir(**numbers, budget=most), steps=n) for most, n in LIMITED.values()]
        rows.append([timed(run)[1] for run in runs])
    unit, *ours = np.mean(rows[1:], axis=0)
    print_table(
        ["SIR with", "`solve`", "In cold baseline solves"],
        [[label, milliseconds(a), f"{a / unit:.1f}"] for label, a in zip(LIMITED, ours, strict=True)],
    )


def _loop(name: str) -> float:
    """Seconds for each of a long loop of solves, in a process that has built nothing."""
    ca.load_nlpsol("ipopt")
    baseline = cache(Baseline)
    solvers = {
        "`solve`": tr.solve,
        "Baseline, cold": lambda problem: baseline().solve(problem.parameters),
        "PMP bvp": partial(tr.solve_pmp, tol=1e-6),
        "PMP sweep": partial(tr.solve_pmp, method="forward-backward", tol=1e-6),
    }
    return timed(lambda: [solvers[name](sir(beta=beta)) for beta in np.linspace(0.25, 1.9, LOOP)])[1] / LOOP


def loops() -> None:
    names = ["`solve`", "Baseline, cold", "PMP bvp", "PMP sweep"]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        times = np.median(np.reshape(pool.map(_loop, 3 * names, chunksize=1), (3, -1)), axis=0)
    print_table(
        [f"A loop over {LOOP} values of β", "Time a solve", "Ratio"],
        [
            [name, milliseconds(each), f"{each / times[0]:.1f}"]
            for name, each in zip(names, times, strict=True)
        ],
    )


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        first = np.median(pool.map(first_solves, [False, True] * 4, chunksize=1), axis=0)
    rng, baseline, rows = np.random.default_rng(0), Baseline(), []
    for _ in range(101):
        problem = sir(beta=rng.uniform(0.2, 2), b=rng.uniform(5, 40))
        ours = timed(lambda problem=problem: tr.solve(problem).cost)
        theirs = timed(lambda problem=problem: baseline.solve(problem.parameters))
        exact = true_cost(problem)
        rows.append([ours[1], theirs[1], abs(ours[0] - exact), abs(theirs[0] - exact)])
    later, errors = np.mean(rows[1:], axis=0)[:2], np.max(rows, axis=0)[2:]
    times = {"First solve, with building": first, "Later cold solves": later}
    print_table(
        ["SIR", "`solve`", "Baseline", "Ratio"],
        [[label, milliseconds(a), milliseconds(b), f"{b / a:.1f}"] for label, (a, b) in times.items()]
        + [["Largest error in J", f"{errors[0]:.0e}", f"{errors[1]:.0e}", ""]],
    )
    limited_solves()
    loops()
