"""The next mesh: knots on the breaks and junctions, and between them as the errors ask."""

from __future__ import annotations

import numpy as np

from .._types import Array, Mask
from ..numerics import (
    AIM,
    MANY,
    MOST_PIECES,
    merge_times,
    path_tolerance,
    pieces_for,
    radau,
    sample_rule,
    times_at,
    without_kinks,
)
from ._attempt import Attempt
from ._boundary import around_spikes, around_touches, mixed_junctions
from ._job import Job
from ._junctions import find_junctions
from ._layout import Layout, is_smooth
from ._mesh import spread
from ._nlp import LARGE, kkt_size
from ._starts import pieces_for_growth

CAPPED = 1.4  # times as many intervals, which divides the error of growth by forty
ROUGH = 100  # times the median error: an interval with more holds a junction
GROWTH, SLOW_GROWTH = 2.0, 1.3  # of the number of intervals, for a small NLP and a large one


def required_times(job: Job, layout: Layout) -> Array:
    return merge_times(layout.edges, job.problem.form.breaks)


def stable_pieces(attempt: Attempt) -> Array:
    """Growth from a tiny seed hides its errors until they have grown too, so it is followed regardless.

    Such an error only shifts the epidemic in time, which J hardly feels. A cap that is met on time does feel
    it.
    """
    t, (x, u) = (
        times_at(radau(3).nodes, attempt.knots),
        (path.at_radau_nodes(3) for path in (attempt.x, attempt.u)),
    )
    return (CAPPED if attempt.is_capped and not attempt.layout.is_plain else 1) * pieces_for_growth(
        attempt.job.problem, attempt.scheme, attempt.knots, t, x, u
    )


def _holding(knots: Array, junctions: Array) -> Mask:
    """The intervals in which these times lie."""
    return np.bincount(np.searchsorted(knots[1:-1], junctions), minlength=len(knots) - 1) > 0


def next_mesh(attempt: Attempt, layout: Layout, *, settled: bool) -> Array:
    """Knots on the breaks and junctions, and between them as the errors ask.

    Once a mesh has failed to help, the next is `settled`: it is coarser nowhere.
    """
    job, knots, errors = attempt.job, attempt.knots, attempt.estimate
    scheme, within = attempt.scheme, path_tolerance(job.tol)
    allowed = max(attempt.aim, errors.rounding)
    # A smooth problem whose mesh has failed to help has a kink that no junction explains, or nearly one.
    kinked = len(job.problem.controls) > MANY or (settled and is_smooth(job.problem))
    pieces = pieces_for(
        scheme.order, scheme.degree, errors.cost / allowed, errors.path / within, kinked=kinked
    )
    junctions = _junctions(attempt, 0.1 * within * errors.unit)
    if attempt.multipliers is not None and (densities := attempt.multipliers.densities) is not None:
        # Where a constraint is met or left, the error falls only with the square of the interval.
        shares = np.maximum(errors.cost * len(pieces) / allowed, errors.path / within)
        rough = shares > max(ROUGH * float(np.median(shares)), 1)
        pieces[rough] = np.minimum(np.sqrt(shares[rough] / AIM), 1.5 * MOST_PIECES)
        is_fenced = (attempt.leaks.touches > 0).any(axis=0) & (errors.mesh < errors.cost / ROUGH)
        pieces[is_fenced] = pieces[is_fenced].clip(1, 2)
        junctions = np.concatenate([junctions, mixed_junctions(attempt), around_touches(attempt)])
        pieces = np.maximum(pieces, 1) if settled else without_kinks(pieces, _holding(knots, junctions))
        junctions = np.append(junctions, knots[1:][attempt.atoms.any(axis=0)])
        junctions = np.append(junctions, around_spikes(densities, errors.cost / allowed))
        pieces = np.where(pieces < 1, np.sqrt(pieces), pieces)
    else:
        pieces = np.maximum(pieces, 1) if settled else without_kinks(pieces, _holding(knots, junctions))
    pieces = np.maximum(_affordable(attempt, pieces), np.minimum(stable_pieces(attempt), MOST_PIECES))
    return spread(knots, pieces, merge_times(required_times(job, layout), junctions, 1e-9))


def _affordable(attempt: Attempt, pieces: Array) -> Array:
    """Where each mesh takes a run of IPOPT, the mesh grows only so fast, and most where it is roughest."""
    if is_smooth(attempt.job.problem) and not attempt.bias:
        return pieces
    count = len(pieces)
    large = kkt_size(attempt.job.problem.form.system, attempt.scheme, count) > LARGE
    most, level = max(count * (SLOW_GROWTH if large else GROWTH), 0 if large else 48), 1.0
    while (fewer := np.maximum(pieces / level, np.minimum(pieces, 1))).sum() > most:
        level *= 1.1
    return fewer


def _junctions(attempt: Attempt, noise: Array) -> Array:
    """Only a control that is curved, and free to change at any time, has kinks that are not edges."""
    problem = attempt.job.problem
    own = ~attempt.estimate.flat.all(axis=(1, 2)) & (
        not attempt.job.periods and len(problem.controls) <= MANY
    )
    box, wanted = np.array([problem.form.lower, problem.form.upper])[:, own], attempt.estimate.wanted[own]
    return find_junctions(sample_rule(attempt.scheme.degree), attempt.knots, wanted, box, noise[own])
