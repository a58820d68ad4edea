"""The cost-effectiveness plane."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._style import GREY, PALETTE, finish, panels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NAMED = 16  # strategies, beyond which only those on the frontier get a label
APART = (0.2, 0.05)  # of the axes: a label that is nearer to another is moved up


def plot_plane(table: pd.DataFrame, outcome: str, spend: str, axes: Axes | None) -> Figure:
    figure, (ax,) = panels(axes, 1)
    known = table.dropna(subset=["spend", "averted"])
    styles = {
        "": {"label": "frontier", "fmt": "o-", "color": PALETTE[3]},
        "extended": {"label": "extendedly dominated", "fmt": "s", "color": PALETTE[5]},
        "strong": {"label": "dominated", "fmt": "x", "color": GREY},
        "infeasible": {"label": "infeasible", "fmt": "v", "color": GREY},
    }
    kinds = known["dominance"].where(known["feasible"], "infeasible")
    for kind, style in styles.items():
        if len(rows := known[kinds == kind]):
            ax.plot(rows["averted"], rows["spend"], style.pop("fmt"), **style)  # type: ignore[arg-type]
    ax.margins(0.1)
    named = known if len(known) <= NAMED else known[~known["dominated"]]
    points, placed = named[["averted", "spend"]].to_numpy(), []  # type: ignore[var-annotated]
    size = np.ptp(points, axis=0) + 1e-300
    for subset, point in zip(named["controls"], points, strict=True):
        place = point / size
        while any((np.abs(place - other) < APART).all() for other in placed):
            place = place + np.array([0, APART[1] / 2])
        placed.append(place)
        options: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "fontsize": "small"}
        ax.annotate(" + ".join(subset) or "none", tuple(place * size), (-5, 3), parse_math=False, **options)
        ax.update_datalim([place * size])
    ax.autoscale_view()
    finish(ax, f"{outcome} averted", spend)
    _make_room(figure, ax)
    return figure


def _make_room(figure: Figure, ax: Axes) -> None:
    """Move the left limit out until every label is inside the frame."""
    figure.draw_without_rendering()
    (low, high), frame = ax.get_xlim(), ax.get_window_extent()
    for text in ax.texts:
        box = text.get_window_extent()
        anchor = ax.transData.inverted().transform((box.x1, box.y0))[0]
        share = min(box.width / frame.width + 0.03, 0.8)
        low = min(low, (anchor - share * high) / (1 - share))
    ax.set_xlim(low, high)
