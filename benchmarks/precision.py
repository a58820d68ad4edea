"""Work against precision for single cold solves, with every solver already built."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import transcribe as tr
from epicampaign import profiles, sir, sis

from . import peers
from .baseline import Baseline
from .common import COLOURS, OUT, milliseconds, print_table, true_cost

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)
TARGET = 1e-8
CASES = {
    "SIS": sis(),
    "SIR": sir(),
    "SIS, cosine β": sis(beta=profiles.cosine()),
    "SIR, cosine β": sir(beta=profiles.cosine()),
}
METHODS: dict[str, Callable[..., tr.Solution]] = {
    "collocation": tr.solve,
    "multiple shooting": partial(tr.solve, method="shooting"),
    "PMP bvp": tr.solve_pmp,
    "PMP shooting": partial(tr.solve_pmp, method="shooting"),
    "PMP sweep": partial(tr.solve_pmp, method="forward-backward"),
}


def curves(problem: tr.Problem) -> dict[str, Any]:
    """For each solver and each of its settings, the largest error over seven weights b, and the time."""
    rows = [{**problem.parameters, "b": b} for b in np.linspace(8, 26, 7).tolist()]
    exact, model = np.array([true_cost(problem.replace(**row)) for row in rows]), problem.name

    def ours(method: Callable[..., tr.Solution], tol: float) -> peers.Solver:
        return lambda row: method(problem.replace(**row), tol=tol).cost

    solvers = {name: [ours(method, tol) for tol in TOLERANCES] for name, method in METHODS.items()}
    cosine = bool(problem.profiles)
    solvers["baseline"] = [
        Baseline(model, cosine=cosine, intervals=n).solve for n in (10, 25, 50, 100, 200, 400)
    ]
    if peers.HAS_ROCKIT:
        solvers["rockit"] = [peers.rockit_solver(model, rows[0], n) for n in (10, 25, 50, 100, 200, 400)]
    runs = {name: [peers.timed_sweep(solve, rows) for solve in each] for name, each in solvers.items()}
    if peers.YAPSS_PYTHON:
        runs["yapss"] = [peers.yapss_sweep(model, n, rows) for n in (4, 10, 25, 50, 100)]
    return {
        name: np.array([(max(np.abs(costs - exact).max(), 1e-13), seconds) for costs, seconds in each])
        for name, each in runs.items()
    }


def main() -> None:
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharex=True, sharey=True, layout="constrained")
    cells: dict[str, list[str]] = {}
    for ax, (title, problem) in zip(axes.flat, CASES.items(), strict=True):
        found = curves(problem)
        best = {name: points[points[:, 0] <= TARGET, 1].min(initial=np.inf) for name, points in found.items()}
        for (name, points), colour, marker in zip(found.items(), COLOURS, "osD^v*Px", strict=False):
            ax.loglog(points[:, 0], 1e3 * points[:, 1], marker=marker, color=colour, label=name, markersize=4)
            cell = f"{milliseconds(best[name])} ({best[name] / best['collocation']:.1f})"
            cells.setdefault(name, []).append(cell if np.isfinite(best[name]) else "not reached")
        ax.set(title=title, xlabel="largest error in J", ylabel="time of a solve (ms)")
        ax.label_outer()
        ax.grid(alpha=0.25)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    figure.savefig(OUT / "precision.png", dpi=100)
    print_table([f"Time to reach {TARGET:g}", *CASES], [[name, *row] for name, row in cells.items()])
