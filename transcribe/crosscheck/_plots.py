"""The plots of a report and of a uniqueness study."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._errors import SolveError
from ..problem import relaxed, with_densities
from ..simulation import integrate_costate, integrate_state
from ..views import GREY, PALETTE, colours, emphasis, finish, labelled, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._report import Report
    from ._uniqueness import Study

_SHADES = dict(
    zip(
        ("state", "adjoint", "maximum off bounds", "maximum on bounds", "drift of H"),
        np.take(PALETTE, [0, 1, 4, 5, 6]),
        strict=True,
    )
)


def plot_report(report: Report, axes: Sequence[Axes] | None) -> Figure:
    figure, (above, below) = panels(axes, 2)
    solution = report.solution
    problem, t = solution.problem, solution.trajectory.times(401)
    colour, dots = colours(problem.states), np.linspace(0, problem.horizon, 26)
    for name, costate in solution.costates.items():
        above.plot(t, costate(t), color=colour[name], **emphasis(name, problem.states, f"λ {name}"))
    with contextlib.suppress(SolveError):
        multipliers, x = solution.trajectory.multipliers, integrate_state(problem, solution.trajectory.u)[0]
        priced = problem if multipliers is None else relaxed(problem, multipliers.values)
        lam = integrate_costate(priced, x, with_densities(solution.trajectory.u, multipliers))
        for name, values in zip(problem.states, lam(dots), strict=True):
            if labelled(name, problem.states):
                above.plot(dots, values, "o", color=colour[name], markerfacecolor="none", markersize=5)
        above.plot([], [], "o", color=GREY, markerfacecolor="none", markersize=5, label="integrated afresh")
    outcome = "passed" if report.passed else "FAILED" if report.failures else "not verified"
    above.set_title(f"{problem.name}: {outcome}", parse_math=False)
    finish(above, "" if axes is None else "time", "costate")
    spare = itertools.cycle(["#882255", "#999933"])
    for check in report.checks:
        if check._residuals is not None and check.name not in ("bounds", "steps"):
            shade = _SHADES.get(check.name) or next(spare)
            times, residuals = (part.T.ravel() for part in check._residuals)
            below.plot(
                times, np.clip(residuals / check.limit, 1e-8, 1e30), color=shade, lw=1, label=check.name
            )
    below.axhline(1, color=GREY, linestyle="--", linewidth=0.9, label="limit")
    below.set_yscale("log")
    finish(below, "time", "residual / limit")
    return figure


def plot_study(study: Study, axes: Axes | None) -> Figure:
    figure, (ax,) = panels(axes, 1)
    seen = set()
    for branch in study.branches:
        style = {"saddle": ("--", PALETTE[0]), "unclassified": (":", GREY)}.get(
            branch.label, ("-", PALETTE[3])
        )
        label = None if branch.label in seen else branch.label
        ax.plot(branch.horizons, branch.costs, style[0], color=style[1], label=label)
        seen.add(branch.label)
    points = [
        (T, each.cost) for T, found in zip(study.horizons, study.extremals, strict=True) for each in found
    ]
    ax.plot(*zip(*points, strict=True), "o", color="black", markersize=3, label="found by search")
    pairs = zip(study.horizons, study.extremals, study.certified, strict=True)
    if certified := [(T, found[0].cost) for T, found, holds in pairs if holds and study.proved_up_to < T]:
        ax.plot(*np.transpose(certified), "o", color=PALETTE[2], mfc="none", ms=9, label="certified global")
    if study.proved_up_to > 0:
        end = min(study.proved_up_to, max(study.horizons))
        ax.axvspan(0, end, color=PALETTE[2], alpha=0.25, linewidth=0, label="proved unique")
    if study.threshold is not None:
        ax.axvline(study.threshold, color=GREY, linestyle=":", label=f"T = {study.threshold:.3g}")
    finish(ax, "horizon T", "J")
    return figure
