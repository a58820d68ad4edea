"""Adapt the mesh until the error is within the tolerance."""

from __future__ import annotations

import numpy as np

from .._breaks import merge_times
from .._polynomials import radau, times_at
from .._types import Array
from ._attempt import Attempt, Job, Stopped, optimise, scales_of, transfer
from ._estimate import path_tolerance, sample_rule
from ._junctions import find_junctions
from ._mesh import MAX_INTERVALS, spread
from ._scheme import Scheme
from ._starts import stable_pieces

MAX_MESHES = 30
PATIENCE = 5  # meshes without halving the error, before giving up
MARGIN = 0.4  # aim at this share of the allowed error, so that the next mesh is likely the last


def refine(attempt: Attempt) -> Attempt:
    """The same local optimum, to the job's tolerance."""
    tried, record, idle_meshes = [attempt], np.inf, 0
    reason = f"the error stopped falling after {MAX_MESHES} meshes"
    while attempt.excess > 1 and len(tried) < MAX_MESHES:
        record, idle_meshes = (
            (attempt.excess, 0) if attempt.excess < record / 2 else (record, idle_meshes + 1)
        )
        if attempt.error < 2 * attempt.estimate.rounding[0] and attempt.error > attempt.allowed:
            reason = "rounding in double precision allows no less"
            break
        if idle_meshes >= (2 if attempt.error <= attempt.allowed else PATIENCE):
            reason = f"the error stopped falling at {len(attempt.knots) - 1:,} intervals"
            break
        knots = next_mesh(attempt, settled=idle_meshes > 0)
        if len(knots) - 1 > MAX_INTERVALS:
            reason = f"it would take more than {MAX_INTERVALS:,} intervals"
            break
        try:
            tried.append(attempt := on_mesh(attempt, knots, attempt.job))
        except Stopped as stop:
            reason = f"{stop} on {len(knots) - 1:,} intervals"
            break
    # The promise is about J. A path can be too rough to follow, as beside a square root's zero.
    if accurate := [each for each in tried if each.error <= each.allowed]:
        return min(accurate, key=lambda each: each.excess)
    raise Stopped(reason, min(tried, key=lambda each: each.error))


def on_mesh(attempt: Attempt, knots: Array, job: Job) -> Attempt:
    """The job's optimum on `knots`, starting from the attempt."""
    point = transfer(attempt.trajectory, job.scheme, knots)
    width = job.problem._upper - job.problem._lower
    u = np.maximum(np.abs(point.u).max(axis=(1, 2)), np.minimum(attempt.estimate.unit.ravel(), width))
    size = max(abs(attempt.cost), float(np.abs(point.lam * point.x).max())) or 1.0
    return optimise(job, point, scales_of(job.problem, point, u, size), cold=False)


def pieces_for(scheme: Scheme, cost: Array, path: Array) -> Array:
    """Into how many pieces to cut each interval, given its errors as shares of what is allowed."""
    by_cost = (cost * len(cost) / MARGIN) ** (1 / (scheme.order + 1))
    by_path = (path / MARGIN) ** (1 / min(scheme.degree, scheme.order))
    pieces: Array = np.nan_to_num(np.maximum(by_cost, by_path), nan=2)
    return pieces.clip(0.5, 8)


def without_kinks(pieces: Array, knots: Array, junctions: Array) -> Array:
    """The error beside a junction is mostly its kink, which a knot removes without further cuts."""
    k = np.clip(np.searchsorted(knots, junctions) - 1, 0, len(pieces) - 1)
    beside = np.concatenate([[1], pieces, [1]])
    fewer = pieces.copy()
    fewer[k] = np.minimum(pieces[k], np.maximum(np.maximum(beside[k], beside[k + 2]), 1.5))
    return fewer


def next_mesh(attempt: Attempt, *, settled: bool) -> Array:
    """Knots on the breaks and junctions, and between them as the errors ask.

    Once a mesh has failed to help, the next is `settled`: it is coarser nowhere.
    """
    job, knots, errors = attempt.job, attempt.knots, attempt.estimate
    problem, scheme, within = job.problem, job.scheme, path_tolerance(job.tol)
    allowed = max(attempt.allowed, errors.rounding[0])
    pieces = pieces_for(scheme, errors.cost[:, 0] / allowed, errors.path[:, 0] / within)
    bounds, noise = (problem._lower[:, None], problem._upper[:, None]), 0.1 * within * errors.unit[:, 0, 0]
    junctions = find_junctions(sample_rule(scheme.degree), knots[:, None], errors.wanted, *bounds, noise)[1]
    pieces = np.maximum(pieces, 1) if settled else without_kinks(pieces, knots, junctions)
    # Growth from a tiny seed hides its errors until they have grown too, so it is followed regardless.
    t, path = times_at(radau(3).nodes, knots), attempt.trajectory
    pieces = np.maximum(pieces, stable_pieces(job, knots, t, path.x(t), path.u(t)))
    return spread(knots, pieces, merge_times(problem._breaks, junctions, 1e-9))
