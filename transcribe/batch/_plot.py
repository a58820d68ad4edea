"""A batch as a curve or a heat map."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ProblemError, unknown_name
from .._types import Array, Mask
from ..solution import ROUGH
from ..views import PALETTE, finish, panels

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

MARKERS = 1000  # More become one image, since SVG and PDF would list each.
TICKS = 8  # An axis with up to this many values is marked at them.
CROWD = 20  # More rows than this under one label would run together.


def varying(numbers: Mapping[str, Array], rows: Mask) -> list[str]:
    """The parameters that differ among these rows, or else the first. Those that move as one count once."""
    found: dict[bytes, str] = {}
    for name, each in numbers.items():
        if rows.any() and np.ptp(each[rows]) > 0:
            found.setdefault(each[rows].tobytes(), name)
    return [*found.values()] or [*numbers][:1]


def choose_axes(
    numeric: list[str], labels: list[str], varied: list[str], value: str, x: str | None, y: str | None
) -> tuple[str, str | None]:
    """It needs only the columns' names, so that a plot can be checked before anything is solved."""
    for name, known in ((value, numeric), (x, numeric if y else numeric + labels), (y, numeric)):
        if name in labels and name not in known:
            raise ProblemError(f"The column {name!r} is not numeric, so it can only be x, and with no y.")
        if name is not None and name not in known:
            raise unknown_name("column", name, known)
    if x is None:
        x, *others = [name for name in varied if name != y] or varied
        if len(others) + (y is not None) > 1:
            raise ProblemError(f"{', '.join(varied)} all vary. Choose the axes: --x and --y, or x= and y=.")
        y = y or next(iter(others), None)
    return x, y


def plot_batch(
    table: pd.DataFrame,
    numbers: Mapping[str, Array],
    value: str,
    x: str | None,
    y: str | None,
    axes: Axes | None,
) -> Figure:
    numeric = {str(name): column.to_numpy(float) for name, column in table.select_dtypes("number").items()}
    numeric |= numbers
    labels = [str(name) for name in table.columns if name not in numeric]
    solved = table["status"].str.startswith(("solved", ROUGH)).to_numpy()
    varied = varying(numbers, solved)
    x, y = choose_axes([*numeric], labels, varied, value, x, y)
    if not solved.any():
        raise ProblemError("No row is solved, so there is nothing to plot.")
    if x in labels:
        return _by_label(table[x][solved].astype(str).tolist(), numeric[value][solved], x, value, axes)
    figure, (ax,) = panels(axes, 1)
    across, values = numeric[x][solved], numeric[value][solved]
    is_dense = len(values) > MARKERS
    ax.set_xscale("log" if _geometric(across) else "linear")
    if y is None:
        order = np.argsort(across)
        style = "." if set(varied) - {x} else "-" if len(order) > 30 else "o-"
        ax.plot(
            across[order],
            values[order],
            style,
            color=PALETTE[3],
            markersize=1 if is_dense else 4,
            rasterized=is_dense and style == ".",
        )
    else:
        up = numeric[y][solved]
        (columns, column), (rows, row) = (np.unique(v, return_inverse=True) for v in (across, up))
        one_each = len(np.unique(row * len(columns) + column)) == len(values)
        if one_each and len(rows) * len(columns) <= 2 * len(values):
            cells = np.full((len(rows), len(columns)), np.nan)
            cells[row, column] = values
            image = ax.pcolormesh(_edges(columns), _edges(rows), cells, cmap="viridis", rasterized=True)
        else:
            size = float(np.clip(40_000 / len(values), 2, 14))
            image = ax.scatter(  # type: ignore[assignment]
                across, up, c=values, s=size, linewidths=0, cmap="viridis", rasterized=is_dense
            )
        figure.colorbar(image, ax=ax).set_label(value, parse_math=False)
        ax.set_yscale("log" if _geometric(up) else "linear")
        _mark(ax.xaxis, columns)
        _mark(ax.yaxis, rows)
    finish(ax, x, y or value)
    ax.grid(y is None)
    return figure


def _by_label(labels: list[str], values: Array, name: str, value: str, axes: Axes | None) -> Figure:
    import pandas as pd

    figure, (ax,) = panels(axes, 1)
    place = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    rows = np.array([place[label] for label in labels])
    if np.bincount(rows).max() > CROWD:
        spread = pd.Series(values).groupby(rows).quantile(np.linspace(0, 1, 5))
        least, low, median, high, most = spread.to_numpy().reshape(-1, 5).T
        at, is_dense = np.arange(len(place)), len(place) > MARKERS
        style: dict[str, Any] = {"color": PALETTE[3], "rasterized": is_dense}
        ax.hlines(at, least, most, linewidth=1, label="range", **style)
        ax.hlines(at, low, high, linewidth=min(9, 90 / len(at)), alpha=0.5, label="middle half", **style)
        ax.plot(median, at, "o", markersize=5, label="median", **style)
    else:
        is_dense = len(values) > MARKERS
        ax.plot(values, rows, "o", color=PALETTE[3], markersize=1 if is_dense else 6, rasterized=is_dense)
    shown = list(place)[:: 1 + len(place) // 25]
    ax.set_yticks([place[label] for label in shown], shown, parse_math=False)
    ax.set_ylim(len(place) - 0.5, -0.5)
    finish(ax, value, name)
    return figure


def _mark(axis: Axis, values: Array) -> None:
    """Put the ticks at the values, if they are few, less those whose labels would overlap."""
    if len(values) > TICKS:
        return
    places, kept = axis.get_transform().transform(values), [0]
    labels = [f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}" for value in values]
    if len(set(labels)) < len(labels):
        return
    room = np.ptp(places) * (0.025 * (1 + max(map(len, labels))) if axis is axis.axes.xaxis else 0.07)
    for k in range(1, len(values)):
        if places[k] - places[kept[-1]] >= room:
            kept.append(k)
    axis.set_ticks(values[kept], [labels[k] for k in kept])
    axis.set_ticks([], minor=True)


def _geometric(values: Array) -> bool:
    """Whether the values are spread more evenly in their logarithm, over a wide range."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(low > 0 and high > 9 * low and middle < 0.3 * high)


def _edges(centres: Array) -> Array:
    log = _geometric(centres)
    middle = np.log(centres) if log else centres
    padded = (
        np.pad(middle, 1, "reflect", reflect_type="odd") if len(middle) > 1 else middle + np.arange(-1, 2)
    )
    edges = (padded[:-1] + padded[1:]) / 2
    return np.exp(edges) if log else edges
