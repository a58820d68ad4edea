"""Adapt the mesh, and the form of the controls, until the error is within the tolerance.

At first a curved control has a value at each node, and a linear one gets arcs whose ends the optimiser
moves. That is sharp, and may fail: arcs can be misread or not unique, and a slope can be infinite. The
refinement then goes on plainly. Each control is a low polynomial that stays within its bounds, and the
mesh closes in on whatever is rough. The best plan of any mesh is kept.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ._arcs import find_arcs, tidied
from ._attempt import Attempt, Stopped
from ._cuts import cut_mesh, plain_arcs
from ._layout import Arc, Basis
from ._mesh import MAX_INTERVALS, spread
from ._next_mesh import next_mesh, required_times, stable_pieces
from ._optimise import on_mesh

MAX_MESHES = 30
PATIENCE = 3  # meshes that do not halve the error, before a form is given up
FIRST_SHARE = 0.4  # of the work that is left, which the first form may use before the plain one gets the rest
LAST_SHARE = 0.3  # of the work allowed, which the plain form gets in any case
ROUNDING = "rounding in double precision allows no less"
RESTORATIONS = 4
BACK_OFF = 1.2  # times the breach
EDGE = 0.05  # of the largest step of a control from cell to cell: a larger one may be the end of an arc
FINER = (1.5, 5)  # pieces for each cell in another reading, and for those at such an edge


class Refined(NamedTuple):
    best: Attempt
    shortfall: str  # why it does not keep the promise, or nothing if it does


def refine(attempt: Attempt) -> Refined:
    """The same local optimum, to the job's tolerance if that can be reached."""
    job, first = attempt.job, len(attempt.job.tally.attempts)
    until = job.spent + FIRST_SHARE * max(1 - job.spent, 0)
    try:
        return Refined(
            _with_arcs(attempt, until)
            if attempt.layout.has_cells
            else _adapt(_at_full_degree(attempt), until + bool(job.periods)),
            "",
        )
    except Stopped as stop:
        reason = str(stop)
    if reason != ROUNDING and not job.periods:
        try:
            so_far = [each for each in job.tally.attempts[first:] if not each.layout.is_read]
            return Refined(_plainly(min([attempt, *so_far], key=lambda each: each.error)), "")
        except Stopped as stop:
            reason = str(stop)
    _restore_feasibility(min([attempt, *job.tally.attempts[first:]], key=lambda each: each.cost + each.error))
    best = best_attempt([attempt, *job.tally.attempts[first:]])
    return Refined(best, "" if best.is_accurate else reason)


def _restore_feasibility(attempt: Attempt) -> None:
    """Optimise again with the path constraints drawn in, wherever they are broken between the nodes."""
    margins = None
    with contextlib.suppress(Stopped):
        for _ in range(RESTORATIONS):
            if attempt.is_feasible:
                return
            # A breach tends to move to the next interval.
            margins = BACK_OFF * maximum_filter1d(attempt.breach, 3) + (0 if margins is None else margins)
            attempt = on_mesh(attempt, attempt.knots, attempt.layout, margins=margins)


def best_attempt(attempts: Iterable[Attempt]) -> Attempt:
    return min(attempts, key=merit)


def merit(attempt: Attempt) -> tuple[bool, float, float]:
    """The best attempt is the feasible one whose J is surely lowest."""
    return not attempt.is_feasible, attempt.cost + attempt.error, attempt.cost


def _at_full_degree(attempt: Attempt) -> Attempt:
    """A low degree stays where the mesh must be so fine that it is enough."""
    if attempt.scheme == attempt.job.scheme or (
        attempt.job.picks_degree and attempt.error < 1e3 * attempt.aim
    ):
        return attempt
    return on_mesh(attempt, attempt.knots, attempt.layout, scheme=attempt.job.scheme)


def _with_arcs(cells: Attempt, until: float) -> Attempt:
    job = cells.job
    if cells.excess <= 1:
        return cells
    try:
        return _adapt(_on_arcs(cells), until)
    except Stopped:
        if job.spent > until or (find_arcs(cells).arcs[cells.layout.has(Basis.CONSTANT)] < Arc.LOWER).any():
            raise
    # A brief pulse may hide within a cell. The next cells are finer, most of all where a control changes.
    steps = np.abs(np.diff(cells.u.coefficients[:, 0] / job.survey.u_size[:, None])).max(axis=0)
    at_edge = np.convolve(steps > EDGE * steps.max(), [1, 1]) > 0
    finer = on_mesh(
        cells, spread(cells.knots, np.take(FINER, at_edge), job.problem.form.breaks), cells.layout
    )
    return _adapt(_on_arcs(finer), until)


def _on_arcs(cells: Attempt) -> Attempt:
    job, arcs = cells.job, find_arcs(cells)
    if arcs.boundary.any() and not job.scheme.has_inner_states:
        raise Stopped("multiple shooting has no states between its knots to hold on a path constraint")
    if len(arcs.edges) > len(cells.knots) / 2:
        raise Stopped("the controls switch too often to be read")
    knots = spread(cells.knots, np.maximum(0.5, stable_pieces(cells)), required_times(job, arcs))
    return on_mesh(
        cells, knots, arcs, scheme=job.scheme if cells.scheme.degree > 3 or not job.picks_degree else None
    )


def _plainly(attempt: Attempt) -> Attempt:
    layout = plain_arcs(attempt, attempt.knots)
    return _adapt(on_mesh(attempt, attempt.knots, layout), max(1.0, attempt.job.spent + LAST_SHARE))


def _adapt(attempt: Attempt, until: float) -> Attempt:
    """Finer meshes, for as long as they help. Past `until` of the allowed work, each must help greatly."""
    job, tried, record, idle_meshes = attempt.job, [attempt], np.inf, 0
    reason = f"the error stopped falling after {MAX_MESHES} meshes"
    while (attempt.excess > 1 or tidied(attempt) is not attempt.layout) and len(tried) < MAX_MESHES:
        leap = attempt.excess < record / 30
        record, idle_meshes = (
            (attempt.excess, 0) if attempt.excess < record / 2 else (record, idle_meshes + 1)
        )
        if attempt.allowed < attempt.error < 2 * attempt.estimate.rounding[0]:
            reason = ROUNDING
            break
        if attempt.layout.is_read and attempt.estimate.error[0] > job.survey.cost_size:
            reason = "the arcs were misread"
            break
        if idle_meshes >= (1 + (len(attempt.knots) < 100) if attempt.is_accurate else PATIENCE):
            reason = f"the error stopped falling at {len(attempt.knots) - 1:,} intervals"
            break
        if job.spent > until + leap * 0.5:
            reason = "finer meshes gained too little for the work"
            break
        if attempt.layout.is_plain:
            layout = plain_arcs(attempt, knots := cut_mesh(attempt))
        else:
            knots = next_mesh(attempt, layout := tidied(attempt), settled=idle_meshes > 0)
        if len(knots) - 1 > MAX_INTERVALS:
            reason = f"it would take more than {MAX_INTERVALS:,} intervals"
            break
        try:
            tried.append(attempt := on_mesh(attempt, knots, layout))
        except Stopped as stop:
            reason = f"{stop} on {len(knots) - 1:,} intervals"
            break
    # The promise is about J. A path can be too rough to follow, as beside a square root's zero.
    if accurate := [each for each in tried if each.is_accurate and tidied(each) is each.layout]:
        return min(accurate, key=lambda each: each.excess)
    raise Stopped(reason)
