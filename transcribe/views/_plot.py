"""The plot of a solution, and the conventions that all plots share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, SolveError
from ..problem import Problem, scenario_copies
from ..solution import Solution, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, less their faint yellow.
PALETTE = ("#D55E00", "#56B4E9", "#009E73", "#0072B2", "#000000", "#E69F00", "#CC79A7")
GREY = "#666666"
FEW = 9  # members of groups, up to which each is named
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


def styles(problem: Problem, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """How each curve is drawn. A group's members share a hue, from light to dark, and of many the ends are
    named.
    """
    from matplotlib.colors import to_rgb

    groups = {name: own for name, own in problem.form.written.groups if set(own) <= set(names)}
    members = {member for own in groups.values() for member in own}
    heads = [*groups, *(name for name in names if name not in members)]
    colour = colours(heads)
    found = {
        name: {"color": colour[name], **emphasis(name, heads, name)} for name in heads if name not in groups
    }
    for name, own in groups.items():
        hue = np.array(to_rgb(colour[name]))
        for k, shade in enumerate(np.linspace(-0.45, 0.45, len(own)) if len(own) > 1 else [0.0]):
            is_named = len(members) <= FEW or k in (0, len(own) - 1)
            line = {"label": own[k], "zorder": 3} if is_named else {"linewidth": 0.7}
            found[own[k]] = {"color": tuple(hue * (1 - abs(shade)) + max(-shade, 0)), **line}
    return {name: found[name] for name in names}


def plot_solution(solution: Solution, axes: Sequence[Axes] | None) -> Figure:
    figure, (above, *below) = panels(axes, 2 if solution.controls else 1)
    problem, t = solution.problem, solution.trajectory.times(401)
    shown = [*problem.states, *(output.name for output in problem.form.equations.outputs if output.plot)]
    style = styles(problem, [name for name in shown if name not in scenario_copies(problem)])
    for name, mean in scenario_copies(problem).items():
        above.plot(t, solution.states[name](t), color=style[mean]["color"], **FAINT)
    try:
        runs = [solution, *([simulate(problem)] if problem.controls else [])]
    except SolveError:  # With no control, some systems blow up.
        runs = [solution]
    for run in runs:
        quantities = {**run.states, **run.outputs}
        for name, own in style.items():
            if run is solution:
                above.plot(t, quantities[name](t), **own)
            elif "label" in own:
                above.plot(t, quantities[name](t), ":", color=own["color"])
    if len(runs) > 1:
        above.plot([], [], ":", color=GREY, label="no campaign")
    chosen = [f"{name} = {value:.4g}" for name, value in solution.decisions.items()][:3]
    above.set_title(", ".join([f"{problem.name}: J = {solution.cost:.6g}", *chosen]), parse_math=False)
    finish(above, "" if axes is None and below else "time", "state")
    for ax in below:
        _plot_controls(ax, solution, t)
    return figure


def _plot_controls(ax: Axes, solution: Solution, t: Any) -> None:
    problem, values = solution.problem, solution.trajectory.u(t)
    size, capped = float(np.abs(values).max()), False
    bounds = problem.form.bounds_at(t).swapaxes(0, 1)
    for style, sides, u in zip(styles(problem, problem.controls).values(), bounds, values, strict=True):
        # A cap far above the plan would flatten it, so it goes in the legend instead.
        for cap in sides if "label" in style else ():
            if np.abs(cap).min() > 8 * size > 0 and np.isfinite(cap).all():
                style["label"] += f" (cap {cap[np.abs(cap).argmin()]:g})"
            elif cap.any() and np.isfinite(cap).all():
                ax.plot(t, cap, "--", color=style["color"], linewidth=0.9)
                capped = True
        ax.plot(t, u, **style)
    if capped:
        ax.plot([], [], "--", color=GREY, linewidth=0.9, label="cap")
    finish(ax, "time", "control")


def emphasis(name: str, names: Sequence[str], label: str) -> dict[str, Any]:
    return {"label": label, "zorder": 3} if labelled(name, names) else FAINT


def labelled(name: str, names: Sequence[str]) -> bool:
    """Of many curves, whose colours run in order, a few are named and the rest are drawn faintly."""
    return names.index(name) in np.linspace(0, len(names) - 1, min(len(names), len(PALETTE))).round()
