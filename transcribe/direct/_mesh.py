"""Meshes: their sizes, and how to spread knots."""

from __future__ import annotations

import numpy as np

from .._errors import ProblemError, refuse_durations, whole_number
from .._types import Array
from ..numerics import merge_times
from ..problem import Problem

MAX_INTERVALS = 6144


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
    demand = np.diff(marks)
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


def fixed_mesh(problem: Problem, mesh: object, periods: tuple[float, ...]) -> Array:
    """The user's mesh, with a knot added at each break and each period's end that it lacks."""
    T = problem.horizon
    if np.ndim(mesh) == 0:  # type: ignore[arg-type]
        knots = np.linspace(0, T, whole_number("The number of mesh intervals", mesh, 1, MAX_INTERVALS) + 1)
    else:
        refuse_durations("The mesh", mesh)
        try:
            knots = np.array(mesh, dtype=float)
        except (TypeError, ValueError):
            raise ProblemError("The mesh must be a number of intervals or a list of times.") from None
        whole_number("The number of mesh intervals", knots.size - 1, 1, MAX_INTERVALS)
        spans = knots.ndim == 1 and abs(knots[0]) <= 1e-12 * T and abs(knots[-1] - T) <= 1e-12 * T
        if not spans or not (np.diff(knots) > 0).all():
            raise ProblemError(f"The times of the mesh must increase from 0 to the horizon, {T:g}.")
    return merge_times(np.union1d(problem.form.breaks, periods), knots)
