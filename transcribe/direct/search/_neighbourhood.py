"""A neighbourhood search for stepwise plans under a concave cost, whose levels sit on their bounds.

Nearly every choice of the periods with full effort is then a local optimum, which no slope leads out of.
So neighbouring choices are simulated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Array, Mask
from ...numerics import Piecewise, merge_times
from ...problem import binding_bounds, linear_controls
from ...screening import exchanges_of, violation_of
from ...simulation import roll_out
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt
from ._starts import Start

ROUNDS = 40
RTOL = 1e-10
GAIN = 1e-8  # of J: the least that such a simulation can tell
MENDABLE = 0.02  # the share by which a move may break a constraint, since the optimiser comes after it


def neighbouring_starts(pool: Pool) -> Iterator[Start]:
    """The plans that exchanges lead to, for as long as the optimiser then gains from them."""
    job, best = pool.job, pool.best_optimum and pool.best_optimum.attempt
    if not (best and job.periods) or job.problem.form.free:
        return
    convex = best.estimate.is_convex & (best.estimate.sags | ~linear_controls(job.problem.form.system))
    if not convex.any() or not job.options.uses(Mechanism.NEIGHBOURHOOD):
        return
    pool.resolution = GAIN * abs(best.cost)
    for _ in range(job.options.exchange_rounds):
        if (plan := _after_exchanges(best, convex)) is None:
            return
        pool.untried.append(plan)
        yield Start(job, plan, beside=best)
        if pool.latest is None or pool.latest.cost >= best.cost - best.aim:
            return
        best = pool.latest


def _after_exchanges(best: Attempt, convex: Mask) -> Piecewise | None:
    job, form = best.job, best.job.problem.form
    periods, knots = np.array(job.periods), merge_times(job.screening.knots, job.periods)
    period = np.searchsorted(periods, (knots[:-1] + knots[1:]) / 2) - 1
    levels = first = best.u((periods[:-1] + periods[1:]) / 2)
    for _ in range(ROUNDS):
        plans = np.stack(
            [levels, *exchanges_of(levels, np.flatnonzero(convex).tolist(), form.lower, form.upper)], -1
        )
        merits = _lagrangian(best, knots, plans[:, period])
        if not merits[k := np.argmin(merits)] < merits[0] - GAIN * abs(best.cost):
            break
        levels = plans[..., k]
    return None if levels is first else replace(best.u, knots=periods, coefficients=levels[:, None])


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
        most = MENDABLE * np.abs(prices) * best.job.screening.g_size
        merits = merits + np.maximum(worth, -most[:, None]).sum(axis=0)
    return np.where(violation_of(problem, runs, best.job.screening.g_size) <= MENDABLE, merits, np.inf)
