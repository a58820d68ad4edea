"""The range in which each control is worth trying, from a ladder of steady levels."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..problem import Problem
from ..simulation import roll_out
from ._plans import Range, control_range
from ._violations import constraint_sizes, violation_of

ALONE = 6  # the most controls that are each tried alone
LADDER = 3.0 ** np.arange(-24, 25)  # times a control's likely range, where its bounds give none
FAR_OFF = 16  # times a control's likely range: beside a nearer bound, that range is not narrowed
DEAR = 30  # times what could be gained: a bound that costs less to hold throughout is within range
REGIME = 0.3  # of the largest state: a change that marks another regime
HEADROOM = 3.0  # a control's range, as a multiple of its best steady level


class Unbounded(Exception):
    """J improves without limit as the named control grows."""


def span_of(problem: Problem, knots: Array) -> Range:
    """Each control's bounds, or where those are far off or absent, a few times its best steady level."""
    form, prior = problem.form, control_range(problem)
    ends, bounds = np.array([prior.lowest, prior.highest]), np.array([form.lower, form.upper])
    loose, is_near = ends != bounds, np.abs(bounds - form.idle) <= FAR_OFF * np.abs(ends - form.idle)
    singly = [(side, np.arange(len(form.idle)) == k) for side, k in np.argwhere(loose)]
    for side, which in singly if len(singly) <= ALONE else [(s, loose[s]) for s in (0, 1) if loose[s].any()]:
        levels = (form.idle + np.outer(LADDER, (ends[side] - form.idle) * which)).clip(*bounds).T
        runs = roll_out(problem, knots, levels[:, None].repeat(len(knots) - 1, axis=1))
        feasible = violation_of(problem, runs, constraint_sizes(problem, runs)) <= 0
        gains = -np.diff(runs.cost)[-len(LADDER) // 4 :]
        if feasible[-len(gains) :].all() and gains[0] > 0 and (gains > 0.9 * gains[0]).all():
            raise Unbounded(problem.controls[int(np.argmax(which))])
        # The likely range knows J only at the start, where an epidemic from a small seed costs nothing yet.
        gain = max(prior.cost, abs(float(np.nan_to_num(runs.cost[0]))))
        if (levels[which, -1] == bounds[side, which]).all() and runs.cost[-1] - runs.cost[0] <= DEAR * gain:
            ends[side, which] = bounds[side, which]
        elif (best := _best_level(costs := np.where(feasible, runs.cost, np.nan))) is not None:
            best = _other_regime(costs, runs.x, best, gain)
            found = (form.idle + HEADROOM * (levels[:, best] - form.idle)).clip(*bounds)
            is_wider = np.abs(found - form.idle) > np.abs(ends[side] - form.idle)
            ends[side] = np.where(which & (is_wider | ~is_near[side]), found, ends[side])
    return prior._replace(lowest=ends[0], highest=ends[1])


def _best_level(costs: Array) -> int | None:
    """The first rung that gains nearly as much as any, if effort gains at all."""
    if not np.isfinite(costs).any():
        return None
    first, best = costs[np.isfinite(costs)][0], np.nanmin(costs)
    if first - best <= 1e-4 * abs(best):
        return None if np.isfinite(costs[0]) else int(np.nanargmin(costs))
    return int(np.argmax(costs <= best + 0.01 * min(first - best, abs(best) or np.inf)))


def _other_regime(costs: Array, x: Array, best: int, gain: float) -> int:
    """The first higher rung on which the states fare quite otherwise, as when a message catches on, at a cost
    that better timing might win back. A second optimum may lie there. If there is none, the best rung.
    """
    size = np.abs(x[..., best]).max() or 1.0
    differs = np.abs(x - x[..., best, None]).max(axis=(0, 1)) > REGIME * size
    higher = np.flatnonzero((differs & (costs <= costs[best] + HEADROOM * gain))[best:])
    return best + int(higher[0]) if len(higher) else best
