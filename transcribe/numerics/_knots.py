"""Meshes: their sizes, and how to spread knots."""

from __future__ import annotations

import numpy as np

from .._types import Array

MAX_INTERVALS = 6144
INSTANT = 1e-9  # of the horizon: required times that are nearer have one interval between them


def standard_size(count: float) -> int:
    """The next of 4, 8, 12, 16, 24, 32, 48, ..., so that few solvers are ever built."""
    if count <= 8:
        return 4 if count <= 4 else 8
    power = 1 << int(np.ceil(np.log2(count)))
    return 3 * power // 4 if count <= 3 * power // 4 else power


def spread(knots: Array, pieces: Array, required: Array, fewest: int = 1) -> Array:
    """A mesh that holds the `required` times, with about `pieces[k]` intervals where interval k was."""
    progress = np.append(0, np.cumsum(pieces))
    marks = np.interp(required, knots, progress)
    demand = np.diff(marks) * (np.diff(required) > INSTANT * required[-1])
    counts = np.maximum(np.ceil(demand - 0.05), 1).astype(int)
    spare = standard_size(max(counts.sum(), fewest)) - counts.sum()
    if spare > len(counts):
        counts += (demand * (spare - len(counts)) / demand.sum()).astype(int)
    for _ in range(standard_size(max(counts.sum(), fewest)) - counts.sum()):
        counts[np.argmax(demand / counts)] += 1
    ends = np.append(0, np.cumsum(counts))
    mesh: Array = np.interp(np.interp(np.arange(ends[-1] + 1), ends, marks), progress, knots)
    mesh[ends] = required
    return mesh


def halved(knots: Array, required: Array) -> Array:
    return spread(knots, np.full(len(knots) - 1, 2.0), required)
