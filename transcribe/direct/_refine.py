"""Adapt the mesh, and the form of the controls, until the error is within the tolerance.

Three forms are tried in turn, and the best plan of any is kept:

1. Curved controls have a value at each node. Linear ones get arcs, whose ends the optimiser moves.
2. If the arcs fail, they were perhaps misread, and are read again from finer cells.
3. Plainly: each control is a low polynomial within its bounds, and the mesh closes in on what is rough.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ._arcs import find_arcs, tidied
from ._attempt import Attempt, Stopped
from ._layout import Basis, plain_layout
from ._mesh import MAX_INTERVALS, spread
from ._next_mesh import next_mesh, required_times, stable_pieces
from ._optimise import on_mesh

READINGS = 2
MAX_MESHES = 30
PATIENCE = 3  # meshes that do not halve the error, before a form is given up
ARCS_SHARE = 0.6  # of the work that is left, which arcs may use before plain refinement gets the rest
EDGE = 0.05  # of the largest step of a control from cell to cell: a larger one may be the end of an arc
FINER = (1.5, 5)  # pieces for each cell in another reading, and for those at such an edge


class Refined(NamedTuple):
    best: Attempt
    shortfall: str  # why it does not keep the promise, or nothing if it does


def refine(attempt: Attempt) -> Refined:
    """The same local optimum, to the job's tolerance if that can be reached."""
    job, first = attempt.job, len(attempt.job.tally.attempts)
    until = job.spent + ARCS_SHARE * max(1 - job.spent, 0)
    reason = "its mesh is too coarse"
    for form in (
        *[partial(_with_arcs, until=until, again=k > 0) for k in range(READINGS * attempt.layout.has_cells)],
        partial(_as_it_is, until=until),
        _plainly,
    ):
        try:
            if found := form(attempt):
                return Refined(found, "")
        except Stopped as stop:
            reason = str(stop)
        if reason == ROUNDING:
            break
        if not attempt.layout.has_cells:
            attempt = best_attempt([attempt, *job.tally.attempts[first:]])
    best = best_attempt([attempt, *job.tally.attempts[first:]])
    return Refined(best, "" if best.is_accurate else reason)


def best_attempt(attempts: Iterable[Attempt]) -> Attempt:
    return min(attempts, key=merit)


def merit(attempt: Attempt) -> tuple[bool, float, float]:
    """The best attempt is the feasible one whose J is surely lowest."""
    return not attempt.is_feasible, attempt.cost + attempt.error, attempt.cost


def _as_it_is(attempt: Attempt, until: float) -> Attempt | None:
    if attempt.layout.has_cells:
        return None
    return _adapt(_at_full_degree(attempt), until)


def _at_full_degree(attempt: Attempt) -> Attempt:
    """A low degree stays where the mesh must be so fine that it is enough."""
    if attempt.scheme == attempt.job.scheme or (
        attempt.job.picks_degree and attempt.error < 1e3 * attempt.aim
    ):
        return attempt
    return on_mesh(attempt, attempt.knots, attempt.layout, scheme=attempt.job.scheme)


def _with_arcs(attempt: Attempt, until: float, *, again: bool) -> Attempt | None:
    job, knots = attempt.job, attempt.knots
    if attempt.excess <= 1:
        return attempt
    if job.spent > until:
        return None
    if again:
        steps = np.abs(np.diff(attempt.u.coefficients[:, 0] / job.survey.u_size[:, None])).max(axis=0)
        at_edge = np.convolve(steps > EDGE * steps.max(), [1, 1]) > 0
        attempt = on_mesh(
            attempt, spread(knots, np.take(FINER, at_edge), job.problem.form.breaks), attempt.layout
        )
    arcs = find_arcs(attempt)
    if arcs.boundary.any() and not job.scheme.has_inner_states:
        return None  # It has no states between the knots to hold on the constraint.
    pieces = np.maximum(0.5, stable_pieces(attempt))
    attempt = on_mesh(
        attempt, spread(attempt.knots, pieces, required_times(job, arcs)), arcs, scheme=job.scheme
    )
    return _adapt(attempt, until)


def _plainly(attempt: Attempt) -> Attempt | None:
    job = attempt.job
    if job.periods:
        return None
    layout = plain_layout(job.problem, [Basis.BERNSTEIN] * len(job.problem.controls))
    return _adapt(on_mesh(attempt, attempt.knots, layout), 1.0)


ROUNDING = "rounding in double precision allows no less"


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
        if idle_meshes >= (1 + (len(attempt.knots) < 100) if attempt.is_accurate else PATIENCE):
            reason = f"the error stopped falling at {len(attempt.knots) - 1:,} intervals"
            break
        if job.spent > until + leap * 0.5:
            reason = "finer meshes gained too little for the work"
            break
        layout = tidied(attempt)
        if len(knots := next_mesh(attempt, layout, settled=idle_meshes > 0)) - 1 > MAX_INTERVALS:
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
