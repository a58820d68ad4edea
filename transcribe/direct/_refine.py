"""Adapt the mesh, and the form of the controls, until the error is within the tolerance.

At first a curved control has a value at each node, and a linear one gets arcs whose ends the optimiser
moves. That is sharp, and may fail: arcs can be misread or not unique, and a slope can be infinite. The
refinement then goes on plainly. Each control is a low polynomial that stays within its bounds, and the
mesh closes in on whatever is rough. The best plan of any mesh is kept.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics import SAFETY
from ._arcs import find_arcs, tidied
from ._attempt import Attempt, Stopped
from ._cuts import cut_mesh, plain_arcs
from ._layout import Arc, Basis
from ._margins import cheap_margins, restore_feasibility
from ._mesh import MAX_INTERVALS, spread
from ._next_mesh import next_mesh, required_times, stable_pieces
from ._nlp import LARGE, kkt_size
from ._optimise import on_mesh
from ._pulses import convex_controls
from ._survey import NEARLY

MAX_MESHES = 30
PATIENCE = 3  # meshes that do not halve the error, before a form is given up
MISREAD = 1e-3  # of the error: a smaller part from the mesh leaves only the arcs to blame
ADEQUATE = 1e-4  # of J: a rough plan with a smaller error is refined only if the tolerance is in reach
UNCHECKABLE = 10  # times their tolerance: rougher paths would fail `verify`, however good J is
EARLY = 0.2  # of the work, before which the pace of a refinement says too little
PACES = (4, 1e3)  # the least and the most by which the next meshes are expected to divide the error
FIRST_SHARE = 0.4  # of the work that is left, which the first form may use before the plain one gets the rest
LAST_SHARE = 0.3  # of the work allowed, which the plain form gets in any case
OVERTIME = 0.5  # of the work allowed, for as long as each mesh helps greatly
LEAP = 30  # the factor by which such a mesh divides the error, unless the plan is not yet adequate
LUCK = 1.5  # times the most that refining has gained on any optimum
ROUNDING = "rounding in double precision allows no less"
PLAIN_DEGREES = (5, 4)  # the least for a small NLP and a large one: below, the controls are mere lines
EDGE = 0.05  # of the largest step of a control from cell to cell: a larger one may be the end of an arc
FINER = (1.5, 5)  # pieces for each cell in another reading, and for those at such an edge


class Refined(NamedTuple):
    best: Attempt
    shortfall: str  # why it does not keep the promise, or nothing if it does
    hope: float = math.inf  # a cost that the same start may reach, had the refinement gone better
    gain: float = 0.0  # on the coarse optimum


def refine(attempt: Attempt) -> Refined:
    """The same local optimum, to the job's tolerance if that can be reached."""
    found = _refined(attempt)
    return found._replace(gain=attempt.cost - found.best.cost)


def refine_with_new_allowance(attempt: Attempt) -> Refined:
    """The work that it takes still counts against whatever follows."""
    tally = attempt.job.tally
    before, tally.work = tally.work, 0.0
    try:
        return refine(attempt)
    finally:
        tally.work += before


def _refined(attempt: Attempt) -> Refined:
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
    wants_pulses = convex_controls(job.problem, attempt.layout) is not None and not attempt.point.masses.any()
    if reason != ROUNDING and not job.periods and not wants_pulses:
        try:
            so_far = [each for each in job.tally.attempts[first:] if not each.layout.is_read]
            return Refined(_plainly(min([attempt, *so_far], key=lambda each: each.error)), "")
        except Stopped as stop:
            reason = str(stop)
    restore_feasibility(min([attempt, *job.tally.attempts[first:]], key=lambda each: each.cost + each.error))
    if (best := best_attempt(tried := [attempt, *job.tally.attempts[first:]])).is_accurate:
        return Refined(best, "")
    best = _if_still_falling(best, tried)
    # A finer mesh can end in a worse basin than a coarser one had reached.
    reached = (each for each in tried if each.violation.max() < NEARLY)
    hopes = (each.cost + each.mesh_error + float(each.worth_of_breach.sum()) for each in reached)
    return Refined(best, reason, min(hopes, default=math.inf))


def _if_still_falling(best: Attempt, tried: list[Attempt]) -> Attempt:
    """A switch can creep from mesh to mesh, while the estimate sees only its next step. If J has lately
    fallen by more than an error allowed, the last error is taken to be short by as large a factor.
    """
    before = [each for each in tried[: tried.index(best)] if each.is_feasible and not each.layout.is_read]
    factor = max(
        ((each.cost - best.cost) / each.error for each in before[-PATIENCE:] if each.error), default=0
    )
    return replace(best, bias=best.bias + (SAFETY * factor - 1) * best.error) if factor > 1 else best


def unrefined(attempt: Attempt, others: list[Refined]) -> Refined:
    """A coarse optimum for which no work is left. It may yet gain what its controls lack, though hardly
    much more than the others did.
    """
    lacking = min(attempt.error - attempt.mesh_error, LUCK * max(0, *(each.gain for each in others)))
    hope = attempt.cost - lacking if math.isfinite(lacking) and attempt.is_feasible else math.inf
    return Refined(attempt, "the work allowed was used up", hope)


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
    stays_low = job.picks_degree and _is_large(cells)
    return on_mesh(cells, knots, arcs, scheme=cells.scheme if stays_low else job.scheme)


def _is_large(attempt: Attempt) -> bool:
    """Whether it would be dear at the job's own degree."""
    return kkt_size(attempt.job.problem.form.system, attempt.job.scheme, len(attempt.knots)) > LARGE / 2


def _plainly(attempt: Attempt) -> Attempt:
    layout, scheme = plain_arcs(attempt, attempt.knots), attempt.scheme
    if not attempt.job.picks_degree:
        scheme = attempt.job.scheme
    elif not layout.has_cells:
        scheme = scheme.of_degree(max(scheme.degree, PLAIN_DEGREES[_is_large(attempt)]))
    is_same = layout is attempt.layout and scheme == attempt.scheme
    first = attempt if is_same else on_mesh(attempt, attempt.knots, layout, scheme=scheme)
    return _adapt(first, max(1.0, attempt.job.spent + LAST_SHARE))


def _patience(attempt: Attempt) -> int:
    """No mesh mends arcs that were misread, which shows as an error that does not come from the mesh."""
    if attempt.layout.is_read and attempt.estimate.mesh.sum() < MISREAD * attempt.error:
        return 1 + (attempt.excess < 1e3)
    return 1 + (len(attempt.knots) < 100) if attempt.is_accurate else PATIENCE


def _is_adequate(attempt: Attempt) -> bool:
    return attempt.is_feasible and attempt.error <= ADEQUATE * abs(attempt.cost)


def _is_out_of_reach(attempt: Attempt, pace: float, work: float) -> bool:
    """Whether a plan that is adequate would stay rough anyway, if each further mesh divided the error by
    `pace` and took twice the `work` of the last.
    """
    job = attempt.job
    is_uncheckable = attempt.is_accurate and attempt.excess > UNCHECKABLE
    if job.insists or job.spent < EARLY or is_uncheckable or not _is_adequate(attempt):
        return False
    meshes = np.log(max(attempt.excess, 2)) / np.log(np.clip(pace, *PACES))
    return bool(job.spent + 2 * work * (2 ** np.ceil(meshes) - 1) > 1)


def _adapt(attempt: Attempt, until: float) -> Attempt:
    """Finer meshes, for as long as they help. Past `until` of the allowed work, each must help greatly."""
    job, tried, record, idle_meshes = attempt.job, [attempt], np.inf, 0
    reason, before = f"the error stopped falling after {MAX_MESHES} meshes", job.spent
    while (attempt.excess > 1 or tidied(attempt) is not attempt.layout) and len(tried) < MAX_MESHES:
        leap, pace = attempt.excess < record / LEAP, record / attempt.excess
        record, idle_meshes = (
            (attempt.excess, 0) if attempt.excess < record / 2 else (record, idle_meshes + 1)
        )
        if attempt.allowed < attempt.error < 2 * attempt.estimate.rounding:
            reason = ROUNDING
            break
        if attempt.is_misread:
            reason = "the arcs were misread"
            break
        if idle_meshes >= _patience(attempt) or (pace < 1 / LEAP and any(map(_is_adequate, tried))):
            reason = f"the error stopped falling at {len(attempt.knots) - 1:,} intervals"
            break
        earns_more = leap or (until >= 1 and not idle_meshes and not _is_adequate(attempt))
        if job.spent > until + earns_more * OVERTIME or _is_out_of_reach(attempt, pace, job.spent - before):
            reason = "finer meshes gained too little for the work"
            break
        if attempt.layout.is_plain or attempt.layout.has_cells:
            knots = cut_mesh(attempt)
            layout, margins = plain_arcs(attempt, knots), cheap_margins(attempt, knots)
        else:
            margins = None
            knots = next_mesh(attempt, layout := tidied(attempt), settled=idle_meshes > 0)
        if len(knots) - 1 > MAX_INTERVALS:
            reason = f"it would take more than {MAX_INTERVALS:,} intervals"
            break
        try:
            before = job.spent
            tried.append(attempt := on_mesh(attempt, knots, layout, margins=margins))
        except Stopped as stop:
            reason = f"{stop} on {len(knots) - 1:,} intervals"
            break
    # The promise is about J. A path can be too rough to follow, as beside a square root's zero.
    if accurate := [each for each in tried if each.is_accurate and tidied(each) is each.layout]:
        return min(accurate, key=lambda each: each.excess)
    raise Stopped(reason)
