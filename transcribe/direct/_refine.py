"""Adapt the mesh until the error is within the tolerance."""

from __future__ import annotations

import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import merge_times, radau, times_at
from ._arcs import find_arcs, tidied
from ._attempt import Attempt, Stopped
from ._boundary import around_spikes, mixed_junctions
from ._estimate import MANY, path_tolerance, sample_rule
from ._job import Job
from ._junctions import find_junctions
from ._layout import Layout, is_smooth, linear_controls
from ._mesh import MAX_INTERVALS, spread
from ._optimise import on_mesh
from ._scheme import Scheme
from ._starts import stable_pieces

READINGS = 4
MAX_MESHES = 30
PATIENCE = 5  # meshes without halving the error, before giving up
AIM = 0.4  # aim at this share of the allowed error, so that the next mesh is likely the last


def refine(attempt: Attempt) -> Attempt:
    """The same local optimum, to the job's tolerance.

    Linear controls are first given arcs whose ends the optimiser moves. Where that fails, the arcs
    were misread, and are read again from a finer solution.
    """
    if not attempt.layout.has_cells:
        return _adapt(attempt)
    job, failures = attempt.job, []
    for count in range(READINGS):
        try:
            if count:
                # Finer everywhere, and most of all where the controls change.
                jumps = np.abs(np.diff(attempt.u.coefficients[:, 0])).max(axis=0)
                edge = np.convolve(jumps > 0.05 * jumps.max(), [1, 1]) > 0
                attempt = on_mesh(
                    attempt,
                    spread(attempt.knots, np.where(edge, 5, 1.5), job.problem.form.breaks),
                    job,
                    job.layout,
                )
            arcs = find_arcs(attempt)
            if arcs.boundary.any() and job.scheme.name == "shooting":
                raise SolveError(
                    f"In {job.problem.name} a linear control runs along a path constraint. Multiple shooting "
                    'has no states between its knots to hold there. Use method="collocation".'
                )
            pieces = np.full(len(attempt.knots) - 1, 0.5)
            return _adapt(
                on_mesh(attempt, spread(attempt.knots, pieces, required_times(job, arcs)), job, arcs)
            )
        except Stopped as stop:
            failures.append(stop)
    best = min([attempt, *(stop.attempt for stop in failures if stop.attempt)], key=lambda each: each.error)
    if best.is_accurate:
        return best
    raise Stopped(f"the arcs of its linear controls could not be settled ({failures[-1]})", best)


def required_times(job: Job, layout: Layout) -> Array:
    return merge_times(layout.edges, job.problem.form.breaks)


def _adapt(attempt: Attempt) -> Attempt:
    tried, record, idle_meshes = [attempt], np.inf, 0
    reason = f"the error stopped falling after {MAX_MESHES} meshes"
    # Without Newton's method a large mesh takes minutes, and a phased problem that wants one is misread.
    limit = (
        MAX_INTERVALS
        if is_smooth(attempt.job.problem)
        else min(max(512, 4 * len(attempt.knots)), MAX_INTERVALS)
    )
    while (attempt.excess > 1 or tidied(attempt) is not attempt.layout) and len(tried) < MAX_MESHES:
        record, idle_meshes = (
            (attempt.excess, 0) if attempt.excess < record / 2 else (record, idle_meshes + 1)
        )
        if attempt.error < 2 * attempt.estimate.rounding[0] and attempt.error > attempt.allowed:
            reason = "rounding in double precision allows no less"
            break
        if idle_meshes >= (2 if attempt.is_accurate else PATIENCE):
            reason = f"the error stopped falling at {len(attempt.knots) - 1:,} intervals"
            break
        layout = tidied(attempt)
        knots = next_mesh(attempt, layout, settled=idle_meshes > 0)
        if len(knots) - 1 > limit:
            reason = f"it would take more than {limit:,} intervals"
            break
        try:
            tried.append(attempt := on_mesh(attempt, knots, attempt.job, layout))
        except Stopped as stop:
            reason = f"{stop} on {len(knots) - 1:,} intervals"
            break
    # The promise is about J. A path can be too rough to follow, as beside a square root's zero.
    if accurate := [each for each in tried if each.is_accurate and tidied(each) is each.layout]:
        return min(accurate, key=lambda each: each.excess)
    raise Stopped(reason, min(tried, key=lambda each: each.error))


def pieces_for(scheme: Scheme, cost: Array, path: Array, *, kinked: bool = False) -> Array:
    """Into how many pieces to cut each interval, given its errors as shares of what is allowed."""
    by_cost = (cost * len(cost) / AIM) ** (1 / (3 if kinked else scheme.order + 1))
    by_path = (path / AIM) ** (1 / (2 if kinked else min(scheme.degree, scheme.order)))
    pieces: Array = np.nan_to_num(np.maximum(by_cost, by_path), nan=2)
    return pieces.clip(0.5, 8)


def without_kinks(pieces: Array, knots: Array, junctions: Array) -> Array:
    """The error beside a junction is mostly its kink, which a knot removes without further cuts."""
    k = np.clip(np.searchsorted(knots, junctions) - 1, 0, len(pieces) - 1)
    beside = np.concatenate([[1], pieces, [1]])
    fewer = pieces.copy()
    fewer[k] = np.minimum(pieces[k], np.maximum(np.maximum(beside[k], beside[k + 2]), 1.5))
    return fewer


def next_mesh(attempt: Attempt, layout: Layout, *, settled: bool) -> Array:
    """Knots on the breaks and junctions, and between them as the errors ask.

    Once a mesh has failed to help, the next is `settled`: it is coarser nowhere.
    """
    job, knots, errors = attempt.job, attempt.knots, attempt.estimate
    scheme, within = job.scheme, path_tolerance(job.tol)
    allowed = max(attempt.allowed, errors.rounding[0])
    kinked = len(job.problem.controls) > MANY
    pieces = pieces_for(scheme, errors.cost[:, 0] / allowed, errors.path[:, 0] / within, kinked=kinked)
    junctions = _junctions(attempt, 0.1 * within * errors.unit[:, 0, 0])
    if attempt.multipliers is not None and (densities := attempt.multipliers.densities) is not None:
        # Where a wall is met or left, the error falls only with the square of the interval.
        shares = np.maximum(errors.cost[:, 0] * len(pieces) / allowed, errors.path[:, 0] / within)
        rough = shares > 100 * max(float(np.median(shares)), 0.01)
        pieces[rough] = np.minimum(np.sqrt(shares[rough] / AIM), 12)
        junctions = np.append(junctions, mixed_junctions(attempt))
        pieces = without_kinks(pieces, knots, junctions)
        junctions = np.append(junctions, around_spikes(densities, errors.cost[:, 0] / allowed))
        pieces = np.where(pieces < 1, np.sqrt(pieces), pieces)
    else:
        pieces = np.maximum(pieces, 1) if settled else without_kinks(pieces, knots, junctions)
    # Growth from a tiny seed hides its errors until they have grown too, so it is followed regardless.
    t, path = times_at(radau(3).nodes, knots), attempt
    pieces = np.maximum(pieces, stable_pieces(job, knots, t, path.x(t), path.u(t)))
    return spread(knots, pieces, merge_times(required_times(job, layout), junctions, 1e-9))


def _junctions(attempt: Attempt, noise: Array) -> Array:
    """Only a control that is curved, and free to change at any time, has kinks that are not edges."""
    problem = attempt.job.problem
    own = ~linear_controls(problem.form.system) & (not attempt.job.periods and len(problem.controls) <= MANY)
    rule, bounds = (
        sample_rule(attempt.job.scheme.degree),
        (problem.form.lower[own, None], problem.form.upper[own, None]),
    )
    return find_junctions(rule, attempt.knots[:, None], attempt.estimate.wanted[own], *bounds, noise[own])[1]
