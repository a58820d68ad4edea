"""The charts of a plan, on its calendar."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..solution import Solution, idle_name, idle_words
from ..views import GREY, PALETTE, finish
from ._alternatives import has_purse
from ._page import chart, in_words
from ._rehearsal import Rehearsal
from ._schedule import Reading


def _dated(reading: Reading, axes: list[Any]) -> None:
    for ax in axes if reading.audience.start else ():
        edges = reading.edges[:: -(-len(reading.edges) // 4)]
        ax.set_xticks(edges, [reading.when(t).replace(", ", "\n") for t in edges], fontsize="small")
        ax.set_xlabel("")


def plan_charts(reading: Reading, idle: Solution | None, steady: Solution | None) -> list[tuple[str, str]]:
    """Each with its caption."""
    plan, found = reading.plan, []

    def reach(axes: list[Any]) -> None:
        t, scale = np.linspace(0, plan.problem.horizon, 301), reading.people or 100
        styles = {
            "this plan": (PALETTE[3], "-"),
            "steady": (PALETTE[5], "--"),
            idle_name(plan.problem): (GREY, ":"),
        }
        for run, (label, (colour, line)) in zip((plan, steady, idle), styles.items(), strict=True):
            if run:
                axes[0].plot(t, scale * run.outputs["reach"](t), line, color=colour, label=label)
        axes[0].yaxis.set_major_formatter("{x:,.10g}")
        finish(axes[0], "time", "people reached" if reading.people else "reach, %")
        _dated(reading, axes)

    def whole(axes: list[Any]) -> None:
        plan.plot(axes=axes)
        _dated(reading, axes)

    if has_purse(plan.problem):
        found.append((chart(reach), _caption(plan, idle, steady)))
    if plan.problem.controls:
        caption = "The states in the model's own units, and below them the level of each control."
        return [*found, (chart(whole, 2), caption)]
    return [*found, (chart(whole), "The states in the model's own units.")]


def spending_chart(reading: Reading) -> str:
    def draw(axes: list[Any]) -> None:
        problem, edges, money = reading.plan.problem, reading.edges, reading.by_period(reading.edges)
        for k, (name, below) in enumerate(zip(problem.controls, money.cumsum(axis=0) - money, strict=True)):
            style = {"color": PALETTE[k % len(PALETTE)], "hatch": "/" * 3 * (k // len(PALETTE))}
            label, widths = in_words(problem, name)[:24], np.diff(edges)
            axes[0].bar(
                edges[:-1], money[k], widths, below, align="edge", edgecolor="white", label=label, **style
            )
        axes[0].yaxis.set_major_formatter("{x:,.10g}")
        finish(axes[0], "time", "spend in the period")
        _dated(reading, axes)

    return chart(draw)


def _caption(plan: Solution, idle: Solution | None, steady: Solution | None) -> str:
    beside = []
    if steady:
        beside.append("the best steady effort that its money pays for")
    if idle:
        beside.append(idle_words(plan.problem))
    if not beside:
        return "The reach under this plan."
    return f"The reach under this plan, beside that with {' and with '.join(beside)}."


def rehearsal_chart(reading: Reading, runs: Rehearsal) -> str:
    def draw(axes: list[Any]) -> None:
        runs.plot(axes=axes[0])
        _dated(reading, axes)

    return chart(draw)
