"""Stepwise plans under a concave cost, whose levels sit on their bounds.

Nearly every choice of the periods with full effort is then a local optimum, which no slope leads out of.
So neighbouring choices are simulated: one level goes to a bound, or two exchange their shares of the full
effort, in one control or between two.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..numerics import Piecewise, merge_times
from ..problem import binding_bounds, linear_controls
from ._attempt import Attempt
from ._breach import breach_of
from ._rollout import roll_out

MOST_MOVES = 1024  # in one round; the exchanges of near periods come first
ROUNDS = 40
RTOL = 1e-10
GAIN = 1e-8  # of J: the least that such a simulation can tell
MENDABLE = 0.02  # the share by which a move may break a constraint, since the optimiser comes after it


def after_exchanges(best: Attempt) -> Piecewise | None:
    """A stepwise plan that promises a better J, if H is convex in a control and such moves find one."""
    job, form = best.job, best.job.problem.form
    if not (convex := _exchanged(best)).any():
        return None
    periods, knots = np.array(job.periods), merge_times(job.survey.knots, job.periods)
    period = np.searchsorted(periods, (knots[:-1] + knots[1:]) / 2) - 1
    levels = first = best.u((periods[:-1] + periods[1:]) / 2)
    for _ in range(ROUNDS):
        plans = np.stack(
            [levels, *_moves(levels, np.flatnonzero(convex).tolist(), form.lower, form.upper)], -1
        )
        merits = _lagrangian(best, knots, plans[:, period])
        if not merits[k := np.argmin(merits)] < merits[0] - GAIN * abs(best.cost):
            break
        levels = plans[..., k]
    return None if levels is first else replace(best.u, knots=periods, coefficients=levels[:, None])


def with_near_ties(best: Attempt) -> Attempt:
    """The exchanges pass over a gain below GAIN, so the error is no smaller, unless the tolerance is."""
    unseen = min(GAIN * abs(best.cost), 0.99 * best.allowed) - best.error
    return replace(best, bias=best.bias + unseen) if unseen > 0 and _exchanged(best).any() else best


def _exchanged(best: Attempt) -> Mask:
    is_curved = ~linear_controls(best.job.problem.form.system)
    exchanged: Mask = best.is_convex & is_curved & bool(best.job.periods)
    return exchanged


def _moves(levels: Array, controls: list[int], lower: Array, upper: Array) -> list[Array]:
    count, room = levels.shape[1], upper - lower
    shares = {k: (levels[k] - lower[k]) / (room[k] or 1.0) for k in controls}
    flips = ([(k, i, share)] for k in controls for i in range(count) for share in (0.0, 1.0))
    distances = range(min(count, MOST_MOVES // 8))
    within = ((k, k, apart) for apart in distances[1:] for k in controls)
    across = ((k, l, apart) for apart in distances for k, l in itertools.permutations(controls, 2))
    exchanges = (
        [(k, i, shares[l][i + apart]), (l, i + apart, shares[k][i])]
        for k, l, apart in itertools.chain(within, across)
        for i in range(count - apart)
    )
    moves = []
    for changes in itertools.chain(flips, exchanges):
        if any(abs(shares[k][i] - share) > 1e-3 and room[k] for k, i, share in changes):
            moves.append(moved := levels.copy())
            for k, i, share in changes:
                moved[k, i] = lower[k] + share * room[k]
        if len(moves) == MOST_MOVES:
            break
    return moves


def _lagrangian(best: Attempt, knots: Array, u: Array) -> Array:
    """Each plan's cost with the constraints at the optimum's prices, or infinity if it is far from them."""
    problem = best.job.problem
    runs = roll_out(problem, knots, u, RTOL)
    merits = runs.cost
    if best.multipliers is not None:
        prices = best.multipliers.totals(problem.form.equations)
        values = np.where(prices[:, None] < 0, runs.lowest, runs.highest)
        worth = prices[:, None] * (values - binding_bounds(problem, prices)[:, None])
        # A price holds only near the bound: more room than that could not be put to use.
        most = MENDABLE * np.abs(prices) * best.job.survey.g_size
        merits = merits + np.maximum(worth, -most[:, None]).sum(axis=0)
    return np.where(breach_of(problem, runs, best.job.survey.g_size) <= MENDABLE, merits, np.inf)
