"""Values of the free numbers to start from. J often has many optima in them, so each range is scanned."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import TINY, Array, Indices, Mask
from ..problem import (
    Free,
    Problem,
    Steps,
    clock,
    feature_length,
    free_jumps,
    moves_with,
    natural_rates,
    peaks_of,
    periods_of,
    with_decisions,
)
from ._screening import NEARLY, Screening, far_from_better, screen
from ._violations import violation_of

FEWEST, MOST = 16, 192  # points of a scan
SEVERAL = 6  # the fewest along each of several numbers
IN_FULL = 5  # the best trials, which get every simple plan and not only the steady ones
HEIGHTS = (0.0, 0.3, 1.0)  # quantiles of the peaks that simple plans reach
DECADES = 4  # below its upper limit, for a number whose lower one is zero
FACE = 0.07  # of a range: how far the points of a scan reach beyond a limit, to be put back on it
PER_FEATURE = 4  # points within the shortest feature of the equations in time


def screen_trials(own: Screening, steps: Steps) -> list[Screening]:
    """The local minima of the scan, best first, and other values that differ if those are few.

    `own` is the screening of the problem as it stands.
    """
    problem = own.problem
    names = [name for name, each in problem.form.free.items() if not each.is_peak]
    places, values = scan_points(own, names)
    scanned = [_screened(problem, dict(zip(names, each, strict=True)), steps) for each in values.tolist()]
    order = sorted((k for k, each in enumerate(scanned) if each), key=lambda k: merit(scanned[k][0]))
    minima = _local_minima(places[order])
    others = [k for k in far_from_better(places[order].T).tolist() if k not in minima]
    picked = [scanned[order[k]][0] for k in [*minima, *others][: max(len(minima), IN_FULL)]] or [own]
    best = [new for each in picked[:IN_FULL] for new in _screened(each.problem, {}, steps, in_full=True)]
    return [*sorted(best or [own], key=merit), *picked[IN_FULL:]]


def merit(known: Screening) -> tuple[float, float]:
    """By how much its best plan violates the constraints, and that plan's cost."""
    violation, cost = np.nan_to_num([max(known.violation[0], NEARLY), known.runs.cost[0]], nan=np.inf)
    return float(violation), float(cost)


def _screened(
    problem: Problem, values: Mapping[str, float], steps: Steps, *, in_full: bool = False
) -> list[Screening]:
    """At these values, and with the peaks at the heights that simple plans reach."""

    def at(base: Problem, chosen: Mapping[str, float]) -> list[Screening]:
        with contextlib.suppress(ProblemError):  # Numbers that are sound one by one may not be so together.
            trial = with_decisions(base, chosen)
            return [screen(trial, periods_of(trial, steps), windows=in_full)]
        return []

    found = at(problem, values)
    if found and (peaks := peaks_of(problem)):
        heights = _heights(found[0], peaks, HEIGHTS if in_full else ())
        return [new for each in heights for new in at(found[0].problem, each)] or found
    return found


def scan_points(own: Screening, names: list[str], fewest: int = FEWEST) -> tuple[Array, Array]:
    """As (point, number): in units of the scan's spacing, and as values."""
    form = own.problem.form
    if not names:
        return np.zeros((1, 1)), np.empty((1, 0))
    limits, is_time = [form.free[name].limits for name in names], _times_among(own.problem, names)
    widths = np.array([each.high - each.low for each in limits])
    counts = np.where(is_time, widths / _time_scale(own) if is_time.any() else 0, 0)
    counts = counts.clip(fewest if len(names) == 1 else SEVERAL, MOST)
    shares = _spread(len(names), int(min(counts.prod(), MOST)))
    values = np.array([[_between(*pair) for pair in zip(limits, point, strict=True)] for point in shares])
    # A time matters as much late as early, but a few short ones are tried too.
    even = np.array([each.low for each in limits]) + shares * widths
    values = np.where(is_time & (np.arange(len(shares)) % 4 != 1)[:, None], even, values)
    if len(ordered := _ordered(own.problem, names)) > 1:
        lows, highs = np.array([(each.low, each.high) for each in limits])[ordered].T
        values[:, ordered] = np.sort(values[:, ordered], axis=1).clip(lows, highs)
    ranks = np.argsort(np.argsort(values, axis=0), axis=0)
    return ranks * counts / len(ranks), values


def _ordered(problem: Problem, names: list[str]) -> list[int]:
    """The numbers that are the times of jumps, in the order that they must keep."""
    written = problem.form.written
    if not written.jumps:
        return []
    inputs, declared = written.symbols(), list(problem.form.declared)
    times = [time for _, time in free_jumps(written, inputs[3], written.terms(inputs), tuple(names))]
    own = {name: inputs[3][declared.index(name)] for name in names if name in declared}
    return list(dict.fromkeys(names.index(k) for time in times for k in own if ca.is_equal(time, own[k])))


def _times_among(problem: Problem, names: list[str]) -> Mask:
    """The horizon, and the numbers that move a feature of the equations in time."""
    form, (switches, _, forcing, *_) = problem.form, clock(problem.form.system)
    read = {slot for each in (*switches, forcing) if each for slot in each.reads(1)}
    return np.array([name == form.written.horizon or form.slots[name] in read for name in names])


def _time_scale(own: Screening) -> float:
    """The time in which the equations change, or in which a state grows or turns by a factor of e."""
    problem, x = own.problem, own.runs.x[:, None, :-1, 0]
    form = problem.form.longest
    rates = natural_rates(problem, own.knots, own.knots[None, :-1], x, own.u[:, None, :, 0])
    pace = float(np.maximum(rates.real, np.abs(rates.imag)).max())
    return min(feature_length(form.system, form.p, form.pieces) / PER_FEATURE, 1 / max(pace, TINY))


def _spread(numbers: int, count: int) -> Array:
    """Points in the unit cube that fill it evenly, by the generalised golden ratio.

    An optimum often lies on the limits, with a narrow basin, so the faces and the corners get their share.
    """
    edges = 0.1 / count, 1 - 0.1 / count
    if numbers == 1:
        return np.linspace(0, 1, count)[:, None].clip(*edges)
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (numbers + 1))
    points = (0.04 + np.outer(np.arange(float(count)), ratio ** -np.arange(1.0, numbers + 1))) % 1
    corners = list(itertools.product(edges, repeat=numbers)) if 2**numbers <= FEWEST else []
    return np.vstack([((1 + 2 * FACE) * points - FACE).clip(*edges), *corners])


def _local_minima(places: Array) -> list[int]:
    """Of points that come best first, those that are better than their nearest neighbours."""
    apart = ((places[:, None] - places) ** 2).sum(axis=2)
    nearest = np.argsort(apart, axis=1)[:, : 1 + 2 * places.shape[1] ** 2]
    return [k for k, around in enumerate(nearest) if around.min() == k]


def _between(limits: Free, share: float) -> float:
    """Limits that span decades are sampled in the logarithm."""
    if limits.low < 0 or limits.high == 0:
        return limits.low + share * (limits.high - limits.low)
    if limits.low == 0:
        return float(limits.high * max(share**2 * (share > 0.1), 10 ** (-DECADES * (1 - share))))
    return float(limits.low * (limits.high / limits.low) ** share)


def _heights(
    known: Screening, peaks: dict[str, list[int]], quantiles: tuple[float, ...]
) -> list[dict[str, float]]:
    """The peaks of the simple plan that costs least with its own, and of others by these quantiles.

    They are among the plans that come nearest to keeping the other constraints.
    """
    form, runs = known.problem.form, known.runs
    if not known.finite.any() or not all(peaks.values()):
        return []
    terms, slots = form.system.terms, tuple(form.slots[name] for name in peaks)
    is_own = moves_with(form.system, terms.constraints, slots) | moves_with(form.system, terms.ceiling, slots)
    violation = violation_of(known.problem, runs, np.where(is_own, 1 / TINY, known.g_size)).clip(NEARLY)
    near = np.flatnonzero(violation <= 2 * np.nanmin(violation))
    heights = np.array([runs.highest[rows][:, near].max(axis=0) for rows in peaks.values()])
    order = np.argsort((heights / (np.abs(heights).max(axis=1, keepdims=True) + TINY)).sum(axis=0))
    costs = runs.cost[near] + _added_by(known, dict(zip(peaks, heights, strict=True)), near)
    cheapest = np.nan_to_num(costs, nan=np.inf).argmin()
    picked = np.unique(
        heights[:, [cheapest, *order[(np.array(quantiles) * (len(order) - 1)).astype(int)]]], axis=1
    )
    return [dict(zip(peaks, (each + NEARLY * np.abs(each)).tolist(), strict=True)) for each in picked.T]


def _added_by(known: Screening, peaks: dict[str, Array], plans: Indices) -> Array:
    """About what these values of the peaks add to the J of each of the plans."""
    form, x, u = known.problem.form, known.runs.x[:, -1, plans], known.u[:, -1, plans]

    def cost(numbers: Mapping[str, Array]) -> Array:
        T, system, shape = form.horizon, form.system, plans.shape
        final = system.terminal(shape, [T], x, form.p(T, numbers))[0][0]
        total: Array = final + T * system.rates(shape, [T / 2], x, u, form.p(T / 2, numbers))[1][0]
        return total

    return cost(peaks) - cost({})
