"""The plot of a solution, and the conventions that all plots share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, SolveError
from ..problem import scenario_copies
from ..solution import Solution, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, less their faint yellow.
PALETTE = ("#D55E00", "#56B4E9", "#009E73", "#0072B2", "#000000", "#E69F00", "#CC79A7")
GREY = "#666666"
FAINT: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.15}


def colours(names: Iterable[str]) -> dict[str, Any]:
    """A colour for each name. It follows from the first letter, so a quantity keeps it across models."""
    names = list(names)
    if len(names) > len(PALETTE):
        from matplotlib import colormaps

        return dict(zip(names, colormaps["viridis"](np.linspace(0, 0.9, len(names))), strict=True))
    chosen: dict[str, Any] = {}
    for name in sorted(names):
        preferred = (PALETTE[(ord(name[0]) + k) % len(PALETTE)] for k in range(len(PALETTE)))
        chosen[name] = next(colour for colour in preferred if colour not in chosen.values())
    return chosen


def panels(axes: Axes | Sequence[Axes] | None, count: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """The user's axes, or a new figure with `count` of them, one above the other."""
    if axes is None:
        import matplotlib.pyplot as plt

        size = (7.5, 1.8 + 2.0 * count)
        axes = plt.subplots(count, 1, sharex=True, figsize=size, layout="constrained", **options)[1]
    found = list(np.ravel(np.array(axes, dtype=object)))
    if len(found) != count:
        raise ProblemError(f"This plot needs {count} axes, got {len(found)}.")
    return found[0].figure.figure, found


def finish(ax: Axes, xlabel: str, ylabel: str) -> None:
    """Label the axes, and put the legend beside them, where it covers no data."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)


def plot_solution(solution: Solution, axes: Sequence[Axes] | None) -> Figure:
    figure, (above, below) = panels(axes, 2)
    problem, t = solution.problem, solution.trajectory.times(401)
    shown = [*problem.states, *(output.name for output in problem.form.equations.outputs if output.plot)]
    shown = [name for name in shown if name not in scenario_copies(problem)]
    colour = colours(shown)
    for name, mean in scenario_copies(problem).items():
        above.plot(t, solution.states[name](t), color=colour[mean], **FAINT)
    try:
        runs = [solution, simulate(problem)]
    except SolveError:  # With no control, some systems blow up.
        runs = [solution]
    for run in runs:
        quantities = {**run.states, **run.outputs}
        for name in shown:
            if run is solution:
                above.plot(t, quantities[name](t), color=colour[name], **emphasis(name, shown, name))
            elif labelled(name, shown):
                above.plot(t, quantities[name](t), ":", color=colour[name])
    if len(runs) > 1:
        above.plot([], [], ":", color=GREY, label="no campaign")
    above.set_title(f"{problem.name}: J = {solution.cost:.6g}", parse_math=False)
    finish(above, "" if axes is None else "time", "state")
    _plot_controls(below, solution, t)
    return figure


def _plot_controls(ax: Axes, solution: Solution, t: Any) -> None:
    names = solution.problem.controls
    colour, values = colours(names), solution.trajectory.u(t)
    size = float(np.abs(values).max())
    capped = False
    for (name, bounds), u in zip(solution.problem.bounds.items(), values, strict=True):
        # A cap far above the plan would flatten it, so it goes in the legend instead.
        caps = [bound for bound in bounds if bound != 0 and np.isfinite(bound)]
        far = [cap for cap in caps if abs(cap) > 8 * size > 0]
        label = name + "".join(f" (cap {cap:g})" for cap in far)
        ax.plot(t, u, color=colour[name], **emphasis(name, names, label))
        for cap in set(caps) - set(far) if labelled(name, names) else ():
            ax.axhline(cap, color=colour[name], linestyle="--", linewidth=0.9)
            capped = True
    if capped:
        ax.plot([], [], "--", color=GREY, linewidth=0.9, label="cap")
    finish(ax, "time", "control")


def emphasis(name: str, names: Sequence[str], label: str) -> dict[str, Any]:
    return {"label": label, "zorder": 3} if labelled(name, names) else FAINT


def labelled(name: str, names: Sequence[str]) -> bool:
    """Of many curves, whose colours run in order, a few are named and the rest are drawn faintly."""
    return names.index(name) in np.linspace(0, len(names) - 1, min(len(names), len(PALETTE))).round()
