"""The next mesh: knots on the breaks and junctions, and between them as the errors ask."""

from __future__ import annotations

import numpy as np

from ..._types import Array, Mask
from ...accuracy import Samples, improve
from ...numerics import (
    AIM,
    MANY,
    MOST_PIECES,
    find_junctions,
    merge_times,
    path_tolerance,
    pieces_for,
    radau,
    sample_rule,
    spread,
    times_at,
    without_kinks,
)
from ...problem import along, delays_of_controls, echoes, with_densities
from .._job import Job
from .._options import Mechanism
from ..estimate._attempt import Attempt
from ..transcription._layout import Layout, is_smooth
from ..transcription._nlp import LARGE, kkt_size
from ._first_point import pieces_for_growth

CAPPED = 1.4  # times as many intervals, which divides the error of growth by forty
ROUGH = 100  # times the median error: an interval with more holds a junction
SPIKE = 10  # times the density beside it
FAINT = 1e-4  # of the whole multiplier: a spike with less is noise
FENCE, NARROWEST = 1 / 30, 2e-9  # of its interval and of the horizon, on each side of a spike
GROWTH, SLOW_GROWTH = 2.0, 1.3  # of the number of intervals, for a small NLP and a large one


def required_times(job: Job, layout: Layout) -> Array:
    form = job.problem.form
    own = merge_times(layout.edges, form.breaks)
    return merge_times(own, echoes(own if layout.stepwise else form.breaks, form.shifts))


def stable_pieces(attempt: Attempt) -> Array:
    """Growth from a tiny seed hides its errors until they have grown too, so it is followed regardless.

    Such an error only shifts the epidemic in time, which J hardly feels. A cap that is met on time does feel
    it.
    """
    t, x, u = (
        times_at(radau(3).nodes, attempt.knots),
        attempt.x.at_radau_nodes(3),
        attempt.u.at_radau_nodes(3),
    )
    pieces = pieces_for_growth(attempt.job.problem, attempt.scheme, attempt.knots, t, x, u)
    return CAPPED * pieces if attempt.is_capped and not attempt.layout.is_plain else pieces


def _holding(knots: Array, junctions: Array) -> Mask:
    """The intervals in which these times lie."""
    return np.bincount(np.searchsorted(knots[1:-1], junctions), minlength=len(knots) - 1) > 0


def next_mesh(attempt: Attempt, layout: Layout, *, settled: bool) -> Array:
    """Knots on the breaks and junctions, and between them as the errors ask.

    Once a mesh has failed to help, the next is `settled`: it is coarser nowhere.
    """
    job, knots, errors = attempt.job, attempt.knots, attempt.estimate
    scheme, within = attempt.scheme, path_tolerance(job.options.tol)
    allowed = max(attempt.aim, errors.rounding)
    # A smooth problem whose mesh has failed to help has a kink that no junction explains, or nearly one.
    kinked = len(job.problem.controls) > MANY or (settled and is_smooth(job.problem))
    pieces = pieces_for(
        scheme.order, scheme.degree, errors.cost / allowed, errors.path / within, kinked=kinked
    )
    junctions = _junctions(attempt, 0.1 * within * errors.unit)
    if has_paths := attempt.point.mu.size > 0:
        junctions = np.append(junctions, _mixed_junctions(attempt, 0.1 * within))
        # Where a constraint is met or left, the error falls only with the square of the interval.
        shares = np.maximum(errors.cost * len(pieces) / allowed, errors.path / within)
        rough = shares > max(ROUGH * float(np.median(shares)), 1)
        pieces[rough] = np.minimum(np.sqrt(shares[rough] / AIM), 1.5 * MOST_PIECES)
    pieces = np.maximum(pieces, 1) if settled else without_kinks(pieces, _holding(knots, junctions))
    junctions = np.append(junctions, np.add.outer(junctions, delays_of_controls(job.problem)))
    if has_paths:
        junctions = np.append(junctions, knots[1:][attempt.mu_jumps.any(axis=0)])
        junctions = np.append(junctions, _fences(attempt, errors.cost / allowed))
        pieces = np.where(pieces < 1, np.sqrt(pieces), pieces)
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


def _mixed_junctions(attempt: Attempt, noise: float) -> Array:
    """Where a curved control meets a path constraint: the one that H would choose without it crosses it."""
    problem, priced, controls = attempt.job.problem, attempt.priced.form, len(attempt.job.problem.controls)
    equations, limits, found = problem.form.equations, problem.form.path_limits, [np.empty(0)]
    if attempt.job.periods or controls > MANY or limits is None:
        return found[0]
    rule, knots = sample_rule(attempt.scheme.degree), attempt.knots
    t, p = times_at(rule.nodes, knots), priced.p_between(knots)
    at = Samples(t, attempt.x(t), with_densities(attempt.u, attempt.multipliers)(t), p, attempt.lam(t))
    lower, upper = np.array([priced.lower, priced.upper])[..., None, None]
    form = along(problem, attempt.x, attempt.u).form
    for j in np.flatnonzero(~equations.paths_on_states & attempt.point.mu.any(axis=(1, 2))):
        u, row = at.u.copy(), equations.of_kind("path")[j]
        u[controls + j] = 0
        change = improve(priced.system, at._replace(u=u), lower, upper).change[:controls]
        chosen = u[:controls] + np.where(attempt.estimate.flat.all(axis=(1, 2), keepdims=True), 0, change)
        g = form.system.constraints(t.shape, [t], at.x, chosen, form.p_between(knots))[0][[row]]
        found.append(find_junctions(rule, knots, g, limits[:, [j]], noise * attempt.constraints.size[[row]]))
    return np.concatenate(found)


def _fences(attempt: Attempt, shares: Array) -> list[float]:
    """Knots around each jump of the costates, which shows as a spike in a multiplier's density.

    A polynomial cannot jump, so the spike's interval shrinks until its share of the error is small.
    """
    assert attempt.multipliers and attempt.multipliers.densities
    knots, rule, fences = attempt.knots, radau(attempt.scheme.degree), []
    h = np.diff(knots)
    for values in np.abs(attempt.multipliers.densities.at_radau_nodes(attempt.scheme.degree)):
        usual, totals = np.pad(np.median(values, axis=0), 1), rule.weights @ values * h
        is_spike = values.max(axis=0) > SPIKE * np.maximum(usual[:-2], usual[2:])
        for k in np.flatnonzero(is_spike & (totals > FAINT * totals.sum())):
            time, width = knots[k] + h[k] * rule.nodes[np.argmax(values[:, k])], FENCE * h[k]
            fences += [knots[k], knots[k + 1]]
            if shares[k] > 0.1 and width > NARROWEST * knots[-1]:
                fences += [time - width, time + width]
    return fences if fences and attempt.job.options.uses(Mechanism.FENCES) else []
