"""Many plans of one model on the same axes: each as a line, or all as a band."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import unknown_name
from .._types import Array
from ..problem import Problem
from ..solution import Solution
from ._style import PALETTE, finish, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LINES = ("-", "--", "-.", ":")  # as well as colours, for print and for readers who cannot tell those apart
TIMES = 401


def members_of(problem: Problem, names: str | Sequence[str]) -> dict[str, tuple[str, ...]]:
    """A name with groups is drawn as the sum of its members."""
    known: dict[str, tuple[str, ...]] = {
        name: (name,) for name in (*problem.states, *problem.controls, *problem.outputs)
    }
    known |= {name: own for name, own in problem.form.written.groups if own[0] in known}
    for name in (names := [names] if isinstance(names, str) else list(names)):
        if name not in known:
            raise unknown_name("state, control or output", name, known)
    return {name: known[name] for name in names}


def curve_of(plan: Solution, members: Sequence[str], t: Array) -> Array:
    """NaN after the plan's horizon."""
    curves, T = {**plan.states, **plan.controls, **plan.outputs}, plan.problem.horizon
    return np.where(t <= T, sum(curves[name](np.minimum(t, T)) for name in members), np.nan)


def plot_overlay(
    plans: Mapping[str, Solution], shown: Mapping[str, Sequence[str]], axes: Axes | Sequence[Axes] | None
) -> Figure:
    figure, found = panels(axes, len(shown))
    for ax, (name, members) in zip(found, shown.items(), strict=True):
        for k, (label, plan) in enumerate(plans.items()):
            t = plan.trajectory.times(TIMES)
            style: dict[str, Any] = {
                "color": PALETTE[(k + 4) % len(PALETTE)],
                "linestyle": LINES[k % len(LINES)],
            }
            ax.plot(t, curve_of(plan, members, t), label=label if ax is found[0] else None, **style)
        finish(ax, "time" if ax is found[-1] else "", name)
    return figure


def plot_band(
    plans: Sequence[Solution], shown: Mapping[str, Sequence[str]], axes: Axes | Sequence[Axes] | None
) -> Figure:
    figure, found = panels(axes, len(shown))
    t = np.linspace(0, max(plan.problem.horizon for plan in plans), TIMES)
    for ax, (name, members) in zip(found, shown.items(), strict=True):
        curves = np.array([curve_of(plan, members, t) for plan in plans])
        low, lower, median, upper, high = np.nanquantile(curves, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
        labels = ("90% of the plans", "half of them", "their median") if ax is found[0] else (None,) * 3
        ax.fill_between(t, low, high, color=PALETTE[3], alpha=0.2, linewidth=0, label=labels[0])
        ax.fill_between(t, lower, upper, color=PALETTE[3], alpha=0.35, linewidth=0, label=labels[1])
        ax.plot(t, median, color=PALETTE[3], label=labels[2])
        finish(ax, "time" if ax is found[-1] else "", name)
    return figure
