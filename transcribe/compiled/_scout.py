"""Scouts: rows solved by the compiled solver from several simple plans, with no neighbour's help."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from ..solution import FAINT, control_range
from ._block import Part
from ._certify import SIZES, from_plans
from ._scenarios import Scenarios

STEADY = (0.3, 1.0)  # efforts of all the controls, besides a faint one
PRICED_FAINT = 0.05  # A fainter effort says nothing of what a constraint's price may be.
WINDOWS = ((0.0, 0.35), (0.6, 1.0))  # shares of the horizon, with full effort
ALONE = 4  # the most controls that are each tried alone


def scout(scenarios: Scenarios, rows: Indices, tol: float, sizes: Indices = SIZES) -> tuple[Part, int]:
    """Every optimum that was reached, and the number of starts for each row. A row is settled if all of them
    reached the same one. The meshes have these `sizes`.
    """
    levels, windows = _simple_plans(scenarios)
    count, starts = len(rows), windows.shape[1]
    own = np.repeat(np.arange(count), starts)
    found = from_plans(scenarios, own, levels.reshape(len(levels), -1), np.tile(windows, count), tol, sizes)
    distinct = found.distinct()
    reached, optima = (np.bincount(part.rows, minlength=count) for part in (found, distinct))
    distinct.settled = rows[(reached == starts) & (optima == 1)]
    return distinct.renumbered(rows), starts


def _simple_plans(scenarios: Scenarios) -> tuple[Array, Array]:
    """The levels as (control, row, start), and the windows as (end, start)."""
    base, span = scenarios.base.form, control_range(scenarios.base)
    _, lower, upper = scenarios.system.constants((len(scenarios),), [np.nan], base.p(0.0, scenarios.numbers))
    # Where a bound is absent or far off, the likely range of the base problem stands in.
    lowest = np.where((span.lowest > base.lower)[:, None], np.maximum(lower, span.lowest[:, None]), lower)
    highest = np.where((span.highest < base.upper)[:, None], np.minimum(upper, span.highest[:, None]), upper)
    idle = np.clip(0, lower, upper)
    way = np.where(highest > idle, highest, lowest) - idle
    steady = [effort * way for effort in (PRICED_FAINT if scenarios.base.constraints else FAINT, *STEADY)]
    steady += [lowest - idle] if ((lowest < idle) & (idle < highest)).any() else []
    steady += [way * one[:, None] for one in np.eye(len(way))] if 1 < len(way) <= ALONE else []
    levels = idle[..., None] + np.stack([*steady, *(way for _ in WINDOWS)], axis=-1)
    return levels, np.transpose([(0.0, 1.0)] * len(steady) + list(WINDOWS))
