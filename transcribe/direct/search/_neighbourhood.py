"""A neighbourhood search for stepwise plans whose periods are either idle or far from it.

Under a concave cost, a threshold or an S-curve, nearly every choice of the active periods is a local optimum,
which no slope leads out of. So neighbouring choices are tried.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Array, Mask
from ...numerics import Piecewise, merge_times
from ...problem import binding_bounds, linear_controls, parabolic_controls
from ...screening import exchanges_of, moved_edges, violation_of
from ...simulation import roll_out
from .._candidates import unseen_beyond
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt
from ._starts import Start

ROUNDS = 40
RTOL = 1e-10
GAIN = 1e-8  # of J: the least that such a simulation can tell
MENDABLE = 0.02  # the share by which a move may break a constraint, since the optimiser comes after it


def neighbouring_starts(pool: Pool) -> Iterator[Start]:
    best = pool.best_optimum and pool.best_optimum.attempt
    if best and pool.job.periods and not pool.job.problem.form.free:
        yield from _exchanged(pool, best)
        yield from _with_moved_edges(pool, min(best, pool.optima[0], key=lambda each: each.cost + each.error))


def _with_moved_edges(pool: Pool, best: Attempt) -> Iterator[Start]:
    """Each burst of effort starts or ends a period earlier or later. The other levels must follow before that
    gains, so a simulation cannot tell, and each is optimised.
    """
    job, periods = pool.job, np.array(pool.job.periods)
    curved, budget = (
        ~np.array(parabolic_controls(job.problem.form.system)),
        job.context.budget(job.options.most_perturbation_share),
    )

    def moves() -> list[Array]:
        return moved_edges(job.screening, best.u((periods[:-1] + periods[1:]) / 2), curved)

    waiting, failures = moves(), len(pool.failures)
    while waiting and budget.used < 1 and job.options.uses(Mechanism.NEIGHBOURHOOD):
        yield Start(job, replace(best.u, knots=periods, coefficients=waiting.pop(0)[:, None]), beside=best)
        if (found := pool.latest) and found.cost + found.mesh_error < best.cost - best.aim:
            best = found
            waiting = moves()
    del pool.failures[failures:]  # A move promises nothing, so its failure casts no doubt.
    if waiting and budget.used >= 1 and len(pool.optima) > 1:
        first, second = pool.optima[:2]
        pool.untried_neighbours = unseen_beyond(first.cost, second.cost)


def _exchanged(pool: Pool, best: Attempt) -> Iterator[Start]:
    """The plans that simulated exchanges lead to, for as long as the optimiser then gains from them."""
    job = pool.job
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
