"""Adapt the mesh, and the form of the controls, until the error is within the tolerance.

At first a curved control has a value at each node, and a linear one gets arcs whose ends the optimiser
moves. That is sharp, and may fail: arcs can be misread or not unique, and a slope can be infinite. The
refinement then goes on plainly. Each control is a low polynomial that stays within its bounds, and the
mesh closes in on whatever is rough. The best plan of any mesh is kept.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...accuracy import ErrorReport
from ...numerics import MAX_INTERVALS, SAFETY, TIME_RAN_OUT, OutOfTime, spread
from .._candidates import Candidate, Promise, best_of, promise_of
from .._context import Budget
from .._local import on_mesh
from .._options import Mechanism
from ..estimate._attempt import Attempt, Stopped, convex_controls
from ..nlp._floors import floor_margins
from ..transcription._layout import Layout
from ..transcription._nlp import LARGE, kkt_size
from ..transcription._scheme import Scheme
from ._arcs import find_arcs, tidied
from ._cuts import cut_mesh, plain_arcs
from ._margins import holds, with_margins
from ._next_mesh import next_mesh, required_times, stable_pieces
from ._progress import Progress, is_at_rounding

PLAIN_DEGREES = (5, 4)  # the least for a small NLP and a large one: below, the controls are mere lines
CELL_PIECES = (0.5, 2.0)  # intervals for each cell, on the first mesh with arcs and on a second try
LEAST_FALL = 0.25  # of an error: estimates scatter, so a smaller fall from mesh to mesh says nothing


def refine(coarse: Attempt, promises: list[Promise]) -> Candidate:
    """The same local optimum, to the tolerance if that can be reached, and otherwise the best of any mesh.

    If an earlier mesh had a better J than that, it is added to `promises`.
    """
    job, context = coarse.job, coarse.job.context
    context.start, reason = coarse.origin, ""
    run = Refinement(context.budget(job.options.refinement_share), [coarse])
    try:
        for context.stage, form in (("refinement", _sharply), ("plain refinement", _plainly)):
            try:
                if (found := form(run)) is not None:
                    return Candidate.of(found)
            except Stopped as stop:
                context.note(reason := str(stop))
        context.stage = "margins"
        run.tried += with_margins(min(run.tried, key=lambda each: each.cost + each.error))
        best = _best_that_holds(run.tried).rough_because(reason)
    except OutOfTime:
        best = best_of(map(Candidate.of, run.tried)).rough_because(TIME_RAN_OUT)
    if best.is_accurate:
        return best
    # A finer mesh can end in a worse basin than a coarser one had reached.
    for each in run.tried:
        if each.violation.max() < job.options.credible_violation:
            promises.append(
                promise_of(job, each.cost + each.mesh_error + float(each.worth_of_violation.sum()))
            )
    return _if_still_falling(best, run.tried)


@dataclass
class Refinement:
    budget: Budget
    tried: list[Attempt]  # on every mesh, in order

    def on_mesh(self, attempt: Attempt, knots: Array, layout: Layout, scheme: Scheme) -> Attempt:
        margins = None
        if not layout.is_read:
            margins = floor_margins(
                attempt.job.problem, attempt.point.mu, attempt.cost, attempt.estimate.error
            )
        self.tried.append(on_mesh(attempt, knots, layout, scheme=scheme, margins=margins))
        return self.tried[-1]


def _best_that_holds(tried: list[Attempt]) -> Candidate:
    """Or the best of all, if none does."""
    left = [Candidate.of(each) for each in tried]
    first = best_of(left)
    while left and (best := best_of(left)).is_feasible:
        if best.is_accurate or (best.attempt and holds(best.attempt)):
            return best
        left.remove(best)
    return first


def _if_still_falling(best: Candidate, tried: list[Attempt]) -> Candidate:
    """A switch can creep from mesh to mesh, while the estimate sees only its next step. If J has lately
    fallen by more than its error has, the last error is taken to be short by as large a factor.
    """
    earlier = itertools.takewhile(lambda each: each is not best.attempt, tried)
    before = [each for each in earlier if each.is_feasible and each.error and not each.layout.is_read]
    factor = max(
        (
            (each.cost - best.cost) / max(each.error - best.error.total, LEAST_FALL * each.error)
            for each in before[-best.job.options.patience :]
        ),
        default=0,
    )
    if factor <= 1:
        return best
    return replace(best, error=best.error + ErrorReport(optimality=(SAFETY * factor - 1) * best.error.total))


def _sharply(run: Refinement) -> Attempt | None:
    """A curved control has a value at each node, and a linear one has arcs."""
    first = run.tried[0]
    options = first.job.options
    until = 1.0 if first.job.periods else options.sharp_share  # A stepwise plan has no other form.
    if not first.layout.has_cells:
        # A low degree stays where the mesh must be so fine that it is enough.
        if first.scheme != options.scheme and not (options.picks_degree and first.error < 1e3 * first.aim):
            first = run.on_mesh(first, first.knots, first.layout, options.scheme)
        return _adapt(run, first, until)
    if first.excess <= 1:
        return first
    if first.job.problem.form.written.delays:  # Their links hold knots still, so no edge could move.
        return None
    return _adapt(run, _on_arcs(run, first), until) if options.uses(Mechanism.ARCS) else None


def _on_arcs(run: Refinement, cells: Attempt) -> Attempt:
    job, arcs = cells.job, find_arcs(cells)
    if arcs.boundary.any() and not cells.scheme.has_inner_states:
        raise Stopped("multiple shooting has no states between its knots to hold on a path constraint")
    if np.count_nonzero(np.diff(arcs.arcs), axis=1).max() + 2 > len(cells.knots) / 2:
        raise Stopped("the controls switch too often to be read")
    job.context.stage = "arcs"
    scheme = cells.scheme if job.options.picks_degree and _is_large(cells) else job.options.scheme
    # On too coarse a mesh the ends of the arcs run to an artefact, from which no finer mesh leads back.
    for least in CELL_PIECES:
        knots = spread(cells.knots, np.maximum(least, stable_pieces(cells)), required_times(job, arcs))
        found = run.on_mesh(cells, knots, arcs, scheme)
        if found.errors.discretisation <= max(cells.error, job.options.trusted_error * abs(cells.cost)):
            break
        job.context.note("the mesh is too coarse to trust")
    return found


def _is_large(attempt: Attempt) -> bool:
    """Whether it would be dear at the job's own degree."""
    return (
        kkt_size(attempt.job.problem.form.system, attempt.job.options.scheme, len(attempt.knots)) > LARGE / 2
    )


def _plainly(run: Refinement) -> Attempt | None:
    """Each control is a low polynomial. That is no use to a stepwise plan, or to one that wants pulses."""
    first, options = run.tried[0], run.tried[0].job.options
    wants_pulses = convex_controls(first) is not None and not first.point.mu.any()
    if first.job.periods or wants_pulses or is_at_rounding(run.tried[-1]):
        return None
    if not options.uses(Mechanism.PLAIN_REFINEMENT):
        return None
    attempt = min(
        (each for each in run.tried if each is first or not each.layout.is_read), key=lambda each: each.error
    )
    layout, scheme = plain_arcs(attempt, attempt.knots), attempt.scheme
    if not options.picks_degree:
        scheme = options.scheme
    elif not layout.has_cells:
        scheme = scheme.of_degree(max(scheme.degree, PLAIN_DEGREES[_is_large(attempt)]))
    if layout is not attempt.layout or scheme != attempt.scheme:
        attempt = run.on_mesh(attempt, attempt.knots, layout, scheme)
    return _adapt(run, attempt, max(1.0, run.budget.used + options.plain_share))


def _adapt(run: Refinement, attempt: Attempt, until: float) -> Attempt:
    """Finer meshes, for as long as they help. Raises Stopped unless one of them is accurate."""
    tried, progress = [attempt], Progress(run.budget, until)
    try:
        while attempt.excess > 1 or tidied(attempt) is not attempt.layout:
            progress.check(tried)
            if attempt.layout.is_plain or attempt.layout.has_cells:
                knots = cut_mesh(attempt)
                layout = plain_arcs(attempt, knots)
            else:
                layout = tidied(attempt)
                knots = next_mesh(attempt, layout, settled=progress.idle_meshes > 0)
            if len(knots) - 1 > MAX_INTERVALS:
                raise Stopped(f"it would take more than {MAX_INTERVALS:,} intervals")
            tried.append(attempt := run.on_mesh(attempt, knots, layout, attempt.scheme))
    except Stopped:
        # The promise is about J. A path can be too rough to follow, as beside a square root's zero.
        if not any(each.is_accurate and tidied(each) is each.layout for each in tried):
            raise
    accurate = (each for each in tried if each.is_accurate and tidied(each) is each.layout)
    return min(accurate, key=lambda each: each.excess)
