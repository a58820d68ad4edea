"""The paper's results figures. Each function returns a figure and its numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import transcribe as tr
from epicampaign import strategies

from . import results

Drawn = tuple[Figure, pd.DataFrame]
TIMES = np.linspace(0, 5, 201)
LABELS = {
    "beta": "spreading rate β",
    "gamma": "recovery rate γ",
    "T": "deadline T",
    "b": "weight b",
    "c": "weight c",
}
STYLES = strategies.Comparison._STYLES


def _grid(rows: int, columns: int, width: float = 4.6) -> tuple[Figure, Any]:
    return plt.subplots(
        rows, columns, figsize=(width * columns + 0.8, 2.6 * rows + 0.8), layout="constrained", squeeze=False
    )


def _finish(ax: Any, *, legend: bool, **labels: str) -> None:
    ax.set(**labels)
    ax.grid(alpha=0.25)
    if legend:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")


def _paths(solution: tr.Solution, **labels: Any) -> pd.DataFrame:
    frame = solution.to_frame(TIMES)
    return frame.assign(**labels)[[*labels, *frame]]


def plans(*cases: tuple[str, float | str]) -> Drawn:
    figure, axes = _grid(2, len(cases))
    numbers = []
    for column, (model, beta) in zip(axes.T, cases, strict=True):
        best = results.plan(model, beta)
        best.plot(axes=column)
        column[0].set_title(
            f"{model.upper()}, β {'' if isinstance(beta, str) else '= '}{beta}: J = {best.cost:.4f}"
        )
        for strategy, run in (("optimal", best), ("none", results.no_campaign(model, beta))):
            numbers.append(_paths(run, model=model, beta=beta, strategy=strategy))
    return figure, pd.concat(numbers)


def profiles() -> Drawn:
    figure, ((ax,),) = _grid(1, 1, 6)
    numbers = pd.DataFrame(
        {"t": TIMES} | {name: profile(TIMES) for name, profile in results.PROFILES.items()}
    )
    for name, line in zip(results.PROFILES, ("-", "--", ":"), strict=True):
        ax.plot(TIMES, numbers[name], line, color="#332288", label=name)
    _finish(ax, legend=True, xlabel="time", ylabel=LABELS["beta"])
    return figure, numbers


def shapes() -> Drawn:
    figure = results.shapes().plot()
    figure.suptitle("SIS with i0 = 0.1")
    return figure, pd.concat(_paths(run, strategy=name) for name, run in results.shapes().solutions.items())


def costs(*panels: tuple[str, str]) -> Drawn:
    figure, (axes,) = _grid(1, len(panels), 3.9)
    numbers = []
    for ax, (model, parameter) in zip(axes, panels, strict=True):
        table = results.sweep(model, parameter)
        for strategy in table:
            ax.plot(table[strategy], label=strategy, **STYLES[strategy])
        _finish(ax, legend=ax is axes[-1], title=model.upper(), xlabel=LABELS[parameter], ylabel="J")
        numbers.append(
            pd.concat({(model, parameter): table}, names=["model", "parameter", "value"]).reset_index()
        )
    return figure, pd.concat(numbers)


def misprints() -> Drawn:
    figure, axes = _grid(2, 2, 4.2)
    numbers = []
    for column, beta in zip(axes.T, (1.0, 0.03), strict=True):
        runs = {"optimal": results.plan("sir", beta), "as printed": results.printed(beta)}
        for name, run in runs.items():
            style = STYLES.get(name, {"color": "#999933", "linestyle": "--"})
            for ax, control in zip(column, ("u1", "u2"), strict=True):
                ax.plot(TIMES, run.controls[control](TIMES), label=name, **style)
                _finish(ax, legend=ax is axes[0, -1], xlabel="time", ylabel=control)
            numbers.append(_paths(run, beta=beta, plan=name))
        column[0].set_title(
            f"β = {beta}: J = {runs['optimal'].cost:.4f}, as printed {runs['as printed'].cost:.4f}"
        )
    return figure, pd.concat(numbers)


FIGURES: dict[str, Callable[[], Drawn]] = {
    "plans_beta_1": partial(plans, ("sis", 1.0), ("sis", 2.0), ("sir", 1.0)),
    "plans_beta_0.03": partial(plans, ("sis", 0.03), ("sir", 0.03)),
    "profiles": profiles,
    **{f"plans_{name}": partial(plans, ("sis", name), ("sir", name)) for name in results.PROFILES},
    "strategy_shapes": shapes,
    **{
        f"cost_against_{name}": partial(costs, ("sis", name), ("sir", name))
        for name in ("beta", "gamma", "T")
    },
    "cost_against_weights": partial(costs, ("sis", "b"), ("sir", "b"), ("sir", "c")),
    "misprints": misprints,
}
