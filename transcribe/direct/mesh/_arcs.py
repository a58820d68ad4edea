"""The arcs of controls that enter linearly: on a bound, singular, or along a path constraint.

They are read off a solution that is constant on each interval. The optimiser then moves their ends.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..._types import Array, Indices, Mask
from ...numerics import SAFETY, merge_times, sample_rule, times_at
from .._options import Mechanism
from ..estimate._attempt import Attempt
from ..transcription._layout import Arc, Basis, Layout

SHORT = 2  # intervals; a run between the bounds that is no longer is a switch, and not an arc
TRAVEL = 3  # intervals, by which an edge may move in one optimisation
ON_BOUND = 1e-3  # of its range: a control or a constraint that is this near a bound is on it
MISSING = 0.1  # of the error: a control that could gain so much away from its switches lacks an arc
CLOSED = 1e-7  # of the horizon: a phase this short is gone

Reading = list[tuple[float, Arc]]  # when each arc of one control starts, and its kind


def find_arcs(attempt: Attempt) -> Layout:
    form, knots, linear = attempt.job.problem.form, attempt.knots, attempt.layout.has(Basis.CONSTANT)
    touched = touched_bounds(attempt)
    touching, is_held = (
        np.abs(part).sum(axis=0) > 0 for part in (touched, touched[~form.equations.paths_on_states])
    )
    readings = [
        _read(knots, u, lower, upper, touching, is_held) if is_linear else [(0.0, Arc.FREE)]
        for u, lower, upper, is_linear in zip(
            attempt.u.coefficients[:, 0], form.lower, form.upper, linear, strict=True
        )
    ]
    starts = [start for reading in readings for start, _ in reading]
    times = merge_times(form.breaks, starts, CLOSED)
    edges = np.unique([*times[np.abs(times[:, None] - starts).argmin(axis=0)], knots[-1]])
    middle = (edges[:-1] + edges[1:]) / 2
    arcs = [
        np.array([arc for _, arc in each])[np.searchsorted([t for t, _ in each], middle) - 1]
        for each in readings
    ]
    width = np.diff(knots)[np.clip(np.searchsorted(knots, edges) - 1, 0, len(knots) - 2)]
    layout = Layout(
        bases=tuple(Basis.ARCS if is_linear else Basis.NODAL for is_linear in linear),
        edges=edges,
        travel=np.where(np.isin(edges, form.breaks), 0, TRAVEL * width),
        arcs=np.array(arcs),
        boundary=np.zeros((len(touched), len(middle)), np.intp),
    )
    # A free linear control is on a boundary arc. Left an inequality, the constraint would let that spread.
    for phase in np.flatnonzero((layout.arcs[linear] == Arc.FREE).any(axis=0)):
        if (cells := layout.phase_of(knots) == phase).any():
            layout.boundary[:, phase] = np.rint(touched[:, cells].mean(axis=1))
    return layout


def touched_bounds(attempt: Attempt) -> Indices:
    """For each path constraint and interval, 1 or -1 if it touches its upper or lower bound there."""
    form, values = attempt.job.problem.form, attempt.constraints
    low, high = (np.abs(values.g.T - bound).min(axis=1) < ON_BOUND * values.size for bound in form.limits)
    sides: Indices = np.where(high, 1, np.where(low, -1, 0)).T[form.equations.of_kind("path")]
    return sides


def _on_bounds(u: Array, lower: float, upper: float, otherwise: Indices) -> Indices:
    near = ON_BOUND * min(upper - lower, float(np.abs(u).max()) or 1.0)
    return np.where(u <= lower + near, Arc.LOWER, np.where(u >= upper - near, Arc.UPPER, otherwise))


def _read(knots: Array, u: Array, lower: float, upper: float, touching: Mask, is_held: Mask) -> Reading:
    """`touching` marks the intervals on any path constraint, and `is_held` those on one with a control."""
    inner = np.where(touching, Arc.FREE, Arc.SINGULAR)
    labels = _on_bounds(u, lower, upper, inner)
    inside = labels < Arc.LOWER
    # Beside the jump onto an inner arc the values ring, and may touch a bound for one interval.
    ringing = np.flatnonzero(~inside[1:-2] & inside[:-3] & inside[2:-1] & inside[3:]) + 1
    ringing = np.append(ringing, np.flatnonzero(~inside[2:-1] & inside[:-3] & inside[1:-2] & inside[3:]) + 2)
    labels[ringing], inside[ringing] = inner[ringing], True
    reading: Reading = []
    for is_inside, group in itertools.groupby(range(len(u)), inside.__getitem__):
        run = list(group)
        if not is_inside:
            reading += [(float(knots[k]), Arc(labels[k])) for k in run]
        elif len(run) > SHORT or is_held[run].all() or not np.isfinite(upper - lower):
            reading += _inner_arcs(knots, run, labels)
        else:
            after = Arc(labels[run[-1] + 1]) if run[-1] + 1 < len(u) else None
            shares = (u[run] - lower) / (upper - lower)
            reading += _switch(
                knots[run[0] : run[-1] + 2], shares, reading[-1][1] if reading else None, after
            )
    return [next(same) for _, same in itertools.groupby(reading, lambda arc: arc[1])]


def _inner_arcs(knots: Array, run: list[int], labels: Indices) -> Reading:
    """Within a long run between the bounds, a brief change of kind is noise."""
    stretches = [list(cells) for _, cells in itertools.groupby(run, labels.__getitem__)]
    firsts = [each[0] for each in stretches if len(each) > SHORT or len(run) <= 2 * SHORT] or [run[0]]
    return [(float(knots[k if k > firsts[0] else run[0]]), Arc(labels[k])) for k in firsts]


def _switch(knots: Array, shares: Array, before: Arc | None, after: Arc | None) -> Reading:
    """A switch or a pulse within these knots, placed so that the control keeps its integral."""
    other = {Arc.LOWER: Arc.UPPER, Arc.UPPER: Arc.LOWER}
    before = before or other[after or Arc.LOWER]
    after = after or other[before]
    away = float(np.diff(knots) @ (shares if before == Arc.LOWER else 1 - shares))
    end = float(knots[-1] if after != before else (knots[0] + knots[-1] + away) / 2)
    return [(float(knots[0]), before), (end - away, other[before]), (end, after)]


def tidied(attempt: Attempt) -> Layout:
    """The attempt's own layout, unless a phase has closed or reached a break, or an arc is missing."""
    layout, form = attempt.layout, attempt.job.problem.form
    if not layout.is_read:
        return layout
    edges, T = layout.edges.copy(), form.horizon
    nearest = form.breaks[np.abs(form.breaks[:, None] - edges).argmin(axis=0)]
    pinned = np.abs(nearest - edges) < CLOSED * T  # An edge that reached a break stays on it.
    edges[pinned] = nearest[pinned]
    kept = np.flatnonzero(np.diff(edges) > CLOSED * T)
    kept = kept[np.append(True, np.diff(np.vstack([layout.arcs, layout.boundary])[:, kept]).any(axis=0))]
    if np.array_equal(edges := np.array([0, *edges[kept[1:]], T]), layout.edges):
        return layout if attempt.is_accurate else _with_missing_arcs(attempt)
    travel = np.array([0, *np.where(pinned, 0, layout.travel)[kept[1:]], 0])
    return Layout(layout.bases, edges, travel, layout.arcs[:, kept], layout.boundary[:, kept])


def _with_missing_arcs(attempt: Attempt) -> Layout:
    """An arc that was too brief for the cells shows where H would gain by a control's other bound."""
    layout, knots, rule = attempt.layout, attempt.knots, sample_rule(attempt.scheme.degree)
    job, breaks = attempt.job, attempt.job.problem.form.breaks
    t, weights = times_at(rule.nodes, knots).T.ravel(), np.outer(np.diff(knots), rule.weights).ravel()
    for k in np.flatnonzero(layout.has(Basis.ARCS)):
        arcs = attempt.layout.arcs[k, attempt.layout.phase_of(knots)].repeat(len(rule.nodes))
        gains = attempt.estimate.gains[k].T.ravel() * weights * (arcs >= Arc.LOWER)
        runs = np.cumsum(np.diff(gains > 0, prepend=False))
        inside = np.flatnonzero(runs == np.argmax(totals := np.bincount(runs, gains)))
        beside = np.clip([inside[0] - 1, inside[-1] + 1], 0, len(t) - 1)
        is_alone = np.ptp(arcs[beside[0] : beside[1] + 1]) == 0
        if (
            is_alone
            and SAFETY * totals.max() > MISSING * attempt.error
            and job.options.uses(Mechanism.MISSING_ARCS)
        ):
            ends = (3 * t[inside[np.argmax((gains / weights)[inside])]] + t[beside]) / 4
            nearest = breaks[np.abs(breaks[:, None] - ends).argmin(axis=0)]
            is_pinned = np.abs(nearest - ends) < CLOSED * knots[-1]
            ends, travel = np.where(is_pinned, nearest, ends), ~is_pinned * np.ptp(t[beside])
            layout = layout.with_arc(int(k), Arc.LOWER + Arc.UPPER - arcs[inside[0]], ends, travel)
    return layout
