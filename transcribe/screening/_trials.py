"""Values of the free numbers to start from. Each gets a screening of simple plans, by which it is ranked."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np

from .._errors import ProblemError
from .._types import TINY, Array
from ..problem import Free, Problem, Steps, moves_with, peaks_of, periods_of, with_decisions
from ._screening import NEARLY, Screening, far_from_better, screen
from ._violations import violation_of

TRIALS = (8, 16)  # for one free number, and for several
BESIDE_PEAKS = 4  # each of which is screened again at a few heights
HEIGHTS = (0.0, 0.3, 1.0)  # quantiles of the peaks that simple plans reach
DECADES = 4  # below its upper limit, for a number whose lower one is zero


def screen_trials(own: Screening, steps: Steps) -> list[Screening]:
    """`own` is that of the problem as it stands. The best trial comes first, and then those that differ."""
    problem = own.problem
    limits = {name: each.limits for name, each in problem.form.free.items() if not each.is_peak}

    def screened(base: Problem, values: Mapping[str, float]) -> list[Screening]:
        with contextlib.suppress(ProblemError):  # Numbers that are sound one by one may not be so together.
            trial = with_decisions(base, values)
            return [screen(trial, periods_of(trial, steps), is_unique=False)]
        return []

    peaks, found = peaks_of(problem), [own]
    for shares in _spread(len(limits), BESIDE_PEAKS if peaks else TRIALS[len(limits) > 1]):
        found += screened(problem, dict(zip(limits, map(_between, limits.values(), shares), strict=True)))
    if peaks:
        found = [
            new for each in found for at in _heights(each, peaks) for new in screened(each.problem, at)
        ] or found
    found.sort(
        key=lambda each: tuple(np.nan_to_num([max(each.violation[0], NEARLY), each.runs.cost[0]], nan=np.inf))
    )
    values = np.array([[float(value) for value in each.problem.form.free.values()] for each in found])
    return [
        found[k] for k in far_from_better(np.array([np.unique(v, return_inverse=True)[1] for v in values.T]))
    ]


def _spread(numbers: int, count: int) -> Array:
    """Points in the unit cube that fill it evenly, by the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (numbers + 1))
    points: Array = np.outer(np.arange(float(count if numbers else 0)), ratio ** -np.arange(1.0, numbers + 1))
    return (0.04 + points) % 1


def _between(limits: Free, share: float) -> float:
    """Limits that span decades are sampled in the logarithm."""
    if limits.low < 0 or limits.high == 0:
        return limits.low + share * (limits.high - limits.low)
    if limits.low == 0:
        return float(limits.high * max(share**2 * (share > 0.1), 10 ** (-DECADES * (1 - share))))
    return float(limits.low * (limits.high / limits.low) ** share)


def _heights(known: Screening, peaks: dict[str, list[int]]) -> list[dict[str, float]]:
    """The peaks of a few simple plans, from those that come nearest to keeping the other constraints."""
    form, runs = known.problem.form, known.runs
    if not known.finite.any() or not all(peaks.values()):
        return []
    terms, slots = form.system.terms, tuple(form.slots[name] for name in peaks)
    is_own = moves_with(form.system, terms.constraints, slots) | moves_with(form.system, terms.ceiling, slots)
    violation = violation_of(known.problem, runs, np.where(is_own, 1 / TINY, known.g_size)).clip(NEARLY)
    near = np.flatnonzero(violation <= 2 * np.nanmin(violation))
    heights = np.array([runs.highest[rows][:, near].max(axis=0) for rows in peaks.values()])
    order = np.argsort((heights / (np.abs(heights).max(axis=1, keepdims=True) + TINY)).sum(axis=0))
    picked = np.unique(heights[:, order[(np.array(HEIGHTS) * (len(order) - 1)).astype(int)]], axis=1)
    return [dict(zip(peaks, (each + NEARLY * np.abs(each)).tolist(), strict=True)) for each in picked.T]
