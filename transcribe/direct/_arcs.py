"""Read the arcs of controls that enter linearly off a solution that is constant on each interval."""

from __future__ import annotations

import itertools

import numpy as np

from .._types import Array, Indices, Mask
from ..numerics import merge_times
from ..problem import constraint_values
from ._attempt import Attempt
from ._layout import Layout, Mode

SHORT = 2  # intervals; a run between the bounds that is no longer is a switch, and not an arc
LEEWAY = 3  # intervals, by which an edge may move in one optimisation


def find_arcs(attempt: Attempt) -> Layout:
    problem, path, old = attempt.job.problem, attempt.trajectory, attempt.layout
    assert old is not None
    knots = path.knots
    touching = _walls(attempt)
    arcs = [
        _arcs_of(knots, path.u.coefficients[k, 0], lower, upper, np.count_nonzero(touching, axis=0) > 0)
        if old.modes[k, 0] == Mode.CELLS
        else [(0.0, Mode.FREE)]
        for k, (lower, upper) in enumerate(problem.bounds.values())
    ]
    starts = [start for own in arcs for start, _ in own]
    knots_and_breaks = merge_times(problem.form.breaks, starts, 1e-7)
    edges = np.unique(
        [*knots_and_breaks[np.abs(knots_and_breaks[:, None] - starts).argmin(axis=0)], knots[-1]]
    )
    middle = (edges[:-1] + edges[1:]) / 2
    modes = [
        np.array([mode for _, mode in own])[np.searchsorted([t for t, _ in own], middle) - 1] for own in arcs
    ]
    width = np.diff(knots)[np.clip(np.searchsorted(knots, edges) - 1, 0, len(knots) - 2)]
    linear, walls = old.modes[:, 0] == Mode.CELLS, np.zeros((len(touching), len(middle)), np.intp)
    layout = Layout(
        edges, np.array(modes), np.where(np.isin(edges, problem.form.breaks), 0, LEEWAY * width), walls
    )
    # A linear control that is free is held by a wall. Left an inequality, the wall would let its arc spread.
    for phase in np.flatnonzero((layout.modes[linear] == Mode.FREE).any(axis=0)):
        if (cells := layout.phase_of(knots) == phase).any():
            walls[:, phase] = np.rint(touching[:, cells].mean(axis=1))
    return layout


def _walls(attempt: Attempt) -> Indices:
    """For each path constraint and interval, 1 or -1 if it touches its upper or lower bound there."""
    problem, path = attempt.job.problem, attempt.trajectory
    own, values = (
        problem.form.equations.of_kind("path"),
        constraint_values(problem, path.x, path.u, path.knots),
    )
    low, high = (np.abs(values.g.T - bound).min(axis=1) < 1e-3 * values.size for bound in problem.form.limits)
    sides: Indices = np.where(high, 1, np.where(low, -1, 0)).T[own]
    return sides


def _arcs_of(knots: Array, u: Array, lower: float, upper: float, touching: Mask) -> list[tuple[float, Mode]]:
    """When each arc starts, and its mode."""
    near = 1e-3 * min(upper - lower, float(np.abs(u).max()) or 1.0)
    inner = np.where(touching, Mode.FREE, Mode.SINGULAR)
    labels = np.where(u <= lower + near, Mode.LOWER, np.where(u >= upper - near, Mode.UPPER, inner))
    inside = labels < Mode.LOWER
    # Beside the jump onto an inner arc the values ring, and may touch a bound for one interval.
    ringing = np.flatnonzero(~inside[1:-2] & inside[:-3] & inside[2:-1] & inside[3:]) + 1
    ringing = np.append(ringing, np.flatnonzero(~inside[2:-1] & inside[:-3] & inside[1:-2] & inside[3:]) + 2)
    labels[ringing], inside[ringing] = inner[ringing], True
    arcs: list[tuple[float, Mode]] = []
    for between, group in itertools.groupby(range(len(u)), inside.__getitem__):
        run = list(group)
        first, last = run[0], run[-1]
        if not between or len(run) > SHORT or not np.isfinite(upper - lower):
            for label, cells in itertools.groupby(run, labels.__getitem__):
                stretch = list(cells)
                if not between or len(stretch) > SHORT or len(run) <= 2 * SHORT:
                    start = first if between and (not arcs or arcs[-1][1] >= Mode.LOWER) else stretch[0]
                    arcs.append((float(knots[start]), Mode(label)))
            if between and (not arcs or arcs[-1][0] < knots[first]):
                arcs.append((float(knots[first]), Mode(labels[first])))
            continue
        # A switch or a pulse, placed so that the control keeps its integral.
        other = {Mode.LOWER: Mode.UPPER, Mode.UPPER: Mode.LOWER}
        after = Mode(labels[last + 1]) if last + 1 < len(u) else None
        before = arcs[-1][1] if arcs else other[after or Mode.LOWER]
        after = after or other[before]
        share = (u[run] - lower) / (upper - lower)
        away = float(np.diff(knots)[run] @ (share if before == Mode.LOWER else 1 - share))
        end = knots[last + 1] if after != before else (knots[first] + knots[last + 1] + away) / 2
        arcs += [(float(knots[first]), before), (end - away, other[before]), (float(end), after)]
    return [next(same) for _, same in itertools.groupby(arcs, lambda arc: arc[1])]


def without_empty_phases(layout: Layout, breaks: Array) -> Layout:
    """Where the optimiser closed a phase, its neighbours meet. An edge that reached a break stays on it."""
    if layout.walls is None:  # its phases are the periods of a stepwise plan, or it has but one
        return layout
    T, edges = layout.edges[-1], layout.edges.copy()
    nearest = breaks[np.abs(breaks[:, None] - edges).argmin(axis=0)]
    pinned = np.abs(nearest - edges) < 1e-7 * T
    edges[pinned] = nearest[pinned]
    kept = np.flatnonzero(np.diff(edges) > 1e-7 * T)
    forms = np.vstack([layout.modes, layout.walls])[:, kept]
    kept = kept[np.append(True, np.diff(forms).any(axis=0))]
    starts = np.append(0, edges[kept[1:]])
    leeway = np.where(pinned, 0, layout.leeway)[kept[1:]]
    return Layout(
        np.append(starts, T), layout.modes[:, kept], np.concatenate([[0], leeway, [0]]), layout.walls[:, kept]
    )
