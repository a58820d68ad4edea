"""The next mesh of the plain refinement. It keeps the knots that serve, and cuts where the error is.

A control that jumps inside an interval costs J the square of that interval's width. So the jump is fenced
in by two close knots, which gains as much as many even cuts.
"""

from __future__ import annotations

import numpy as np

from ..._types import TINY, Array, Mask
from ...numerics import AIM, merge_times, path_tolerance, standard_size, times_at
from ...problem import delays_of_controls, low_order_paths
from ..estimate._attempt import Attempt
from ..transcription._layout import Arc, Basis, Layout
from ..transcription._nlp import LARGE, kkt_size
from ._arcs import touched_bounds
from ._next_mesh import required_times, stable_pieces

GROWTH, SLOW_GROWTH = 1.6, 1.3  # the least factor on the number of intervals, for a small NLP and a large one
JUMP = 0.15  # of a control's largest value: a change across one interval that may be a jump
ABRUPT = 2.0  # times the change across the intervals beside it
FENCE = 1 / 12  # of its interval, on each side of a jump
FENCED = 30  # the factor by which a fence lowers an interval's error
SPARE = 1e-3  # of the mean error: two intervals with less may be joined, which multiplies theirs by hundreds
NARROWEST = 1e-9  # of the horizon
MOST, LITTLE = 0.75, 0.05  # an error is concentrated if so many of the intervals have so small a share of it
ACTS = 1e-6  # of its mean density: a smaller multiplier is the barrier's noise


def plain_arcs(attempt: Attempt, knots: Array) -> Layout:
    """The controls' form on the next mesh. They are low polynomials, which never overshoot a bound.

    Those can only touch a path constraint, so along one they have a term for each node. Controls that
    only switch, which shows as an error in a few cells, stay constant on each.
    """
    if attempt.layout.has_cells and _is_concentrated(attempt.estimate.cost):
        return attempt.layout
    form, mu = attempt.job.problem.form, np.abs(attempt.point.mu).sum(axis=1)
    mean = mu.sum(axis=1, keepdims=True) * np.diff(attempt.knots) / form.horizon
    acts = (touched_bounds(attempt) != 0) & (mu > ACTS * mean)
    is_along = acts[low_order_paths(form.system)].any(axis=0)  # Along others the nodes would chatter.
    is_along = is_along[np.searchsorted(attempt.knots, (knots[:-1] + knots[1:]) / 2) - 1]
    firsts = np.flatnonzero(np.append(True, is_along[1:] != is_along[:-1]))
    arcs = np.tile(np.where(is_along[firsts], Arc.FREE, Arc.SINGULAR), (form.system.nu, 1))
    edges, boundary = np.append(knots[firsts], knots[-1]), np.zeros((len(mu), len(firsts)), np.intp)
    return Layout((Basis.ARCS,) * form.system.nu, edges, 0 * edges, arcs, boundary, is_plain=True)


def _is_concentrated(errors: Array) -> bool:
    return bool(np.sort(errors)[: int(MOST * len(errors))].sum() < LITTLE * errors.sum())


def cut_mesh(attempt: Attempt) -> Array:
    job, knots, errors = attempt.job, attempt.knots, attempt.estimate
    shares = np.maximum(
        (errors.cost + attempt.worth_of_violation) / attempt.aim,
        (errors.path / path_tolerance(job.options.tol)).clip(0, attempt.error / attempt.aim + 1) / len(knots),
    )
    shares = np.maximum(
        shares, shares.mean() * np.log(attempt.violation / job.options.feasible_violation + 1)
    )
    shares, h = np.nan_to_num(shares, nan=1 / TINY, posinf=1 / TINY), np.diff(knots)
    jumps, is_broken = _jumps(attempt)
    needed = stable_pieces(attempt)
    is_kept = is_broken | np.isin(knots, required_times(job, attempt.layout))
    # A wider interval would break a path constraint by more, however little J cares.
    spare = _spare_knots(
        shares, needed + (attempt.violation > SPARE * job.options.feasible_violation), is_kept
    )
    large = kkt_size(job.problem.form.system, attempt.scheme, len(h)) > LARGE
    count = standard_size((len(h) - len(spare)) * (SLOW_GROWTH if large else GROWTH))

    # Each cut goes to the interval whose error is then the largest.
    pieces, left = np.ones(len(h), int), shares * (h > NARROWEST * knots[-1]) + TINY * h
    for _ in range(count - len(h) + len(spare)):
        pieces[k := np.argmax(left)] += 1
        if np.isnan(jumps[k]) or pieces[k] > 3:
            left[k] *= (1 - 1 / pieces[k]) ** 3
        elif pieces[k] == 3:
            left[k] /= FENCED
    cuts = [_cuts(knots[k], knots[k + 1], pieces[k], jumps[k]) for k in np.flatnonzero(pieces > 1)]
    finer = merge_times(np.delete(knots, spare), np.concatenate([[], *cuts]))
    # Wherever a delayed control may jump, the states need a knot one lag later.
    beside = np.append(is_broken[:-1] | is_broken[1:] | ~np.isnan(jumps), False)
    may_jump = finer[beside[np.searchsorted(knots, finer, "right") - 1] | np.isin(finer, knots[is_broken])]
    return merge_times(finer, np.add.outer(may_jump, delays_of_controls(job.problem)).ravel(), NARROWEST / 10)


def _cuts(start: float, end: float, pieces: int, jump: float) -> Array:
    if np.isnan(jump) or pieces < 3:
        return np.linspace(start, end, pieces + 1)[1:-1]
    half = FENCE * (end - start)
    middle = np.clip(jump, start + 1.3 * half, end - 1.3 * half)
    return np.linspace(middle - half, middle + half, pieces - 1)


@np.errstate(all="ignore")
def _jumps(attempt: Attempt) -> tuple[Array, Mask]:
    """For each interval the time of a jump within it, or NaN; and the knots at which a control jumps.

    The time is the one that keeps the control's integral, between its values on either side.
    """
    knots, u = attempt.knots, attempt.u
    size = np.maximum(np.abs(u.coefficients[:, 0]).max(axis=1), JUMP * attempt.job.screening.u_size)[:, None]
    first, last = u(times_at(np.array([0.0, 1.0]), knots)).transpose(1, 0, 2) / size
    mean = u.coefficients[:, 0] / size
    before, after = np.hstack([first[:, :1], last[:, :-1]]), np.hstack([first[:, 1:], last[:, -1:]])
    share, change = (mean - after) / (before - after), np.abs(after - before)
    within = np.pad(np.abs(last - first), [(0, 0), (1, 1)])
    is_jump = (change > np.maximum(JUMP, ABRUPT * (within[:, :-2] + within[:, 2:]))) & (
        abs(share - 0.5) < 0.55
    )
    largest = np.argmax(change * is_jump, axis=0), np.arange(len(knots) - 1)
    times = np.where(is_jump[largest], knots[:-1] + share[largest] * np.diff(knots), np.nan)
    return times, np.append((np.abs(first - before) > JUMP**2).any(axis=0), True)


def _spare_knots(shares: Array, needed: Array, is_kept: Mask) -> list[int]:
    """The knots between two intervals that could well be one."""
    is_spare = (shares[:-1] + shares[1:] < SPARE * max(shares.mean(), AIM / len(shares))) & ~is_kept[1:-1]
    spare: list[int] = []
    for k in (np.flatnonzero(is_spare & (needed[:-1] + needed[1:] < 1)) + 1).tolist():
        if k - 1 not in spare[-1:]:
            spare.append(k)
    return spare
