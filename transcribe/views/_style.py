"""The colours, panels and legends that all plots share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError
from ..problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart, less their faint yellow.
PALETTE = ("#D55E00", "#56B4E9", "#009E73", "#0072B2", "#000000", "#E69F00", "#CC79A7")
MORE = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499")  # of Tol's muted ones, for many names
GREY = "#666666"
FEW = 9  # members of groups, up to which each is named
FAINT: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.15}


def colours(names: Iterable[str]) -> dict[str, Any]:
    """A colour for each name. It follows from the first letter, so a quantity keeps it across models."""
    names = list(names)
    if len(PALETTE) < len(names) <= len(PALETTE + MORE):
        return dict(zip(names, PALETTE + MORE, strict=False))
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


def emphasis(name: str, names: Sequence[str], label: str) -> dict[str, Any]:
    return {"label": label, "zorder": 3} if labelled(name, names) else FAINT


def labelled(name: str, names: Sequence[str]) -> bool:
    """Of many curves, whose colours run in order, a few are named and the rest are drawn faintly."""
    named = np.linspace(0, len(names) - 1, len(PALETTE)).round()
    return len(names) <= len(PALETTE + MORE) or names.index(name) in named
