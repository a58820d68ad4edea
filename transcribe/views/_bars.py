"""Signed numbers by name, such as sensitivity indices, as a chart of bars."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from .._errors import ProblemError
from ._style import PALETTE, finish, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST = 20  # bars


def plot_bars(values: Mapping[str, float], label: str, axes: Axes | None) -> Figure:
    """The largest in size come first."""
    if not (names := sorted(values, key=lambda name: -abs(values[name]))[:MOST]):
        raise ProblemError("Nothing depends on any parameter, so there is nothing to plot.")
    figure, (ax,) = panels(axes, 1)
    if axes is None:
        figure.set_figheight(1.2 + 0.25 * len(names))
    sizes = [values[name] for name in names]
    bars = ax.barh(range(len(names)), sizes, color=[PALETTE[0] if size > 0 else PALETTE[3] for size in sizes])
    ax.bar_label(bars, fmt="{:+.2f}", padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlim=(-1.2 * abs(sizes[0]), 1.2 * abs(sizes[0])), ylim=(len(names) - 0.4, -0.6), axisbelow=True)
    ax.axvline(0, color="black", linewidth=0.8)
    finish(ax, label + f" (the largest {MOST} of {len(values)})" * (len(values) > MOST), "")
    return figure
