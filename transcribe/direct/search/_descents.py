"""Starts from the compiled search, where there are too many to give each to IPOPT."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...accuracy import Samples, has_diminishing_returns
from ...compiled import Scenarios, break_even, bred_levels, reformulated, rough_plans
from ...numerics import NoNativeCode, times_at
from ...problem import parabolic_controls, with_densities
from .._job import Job
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt
from ._starts import Start

LARGEST = 12  # states, beyond which compiling takes seconds
CONTENDERS = 4  # the most patterns of a stepwise plan that IPOPT gets
MISJUDGED = 2e-3  # of J: by so much a rough descent may misjudge one against another


def descended_starts(pool: Pool) -> Iterator[Start]:
    """Simple plans misjudge a value of the free numbers at which only a well-shaped plan does well."""
    job, plans = pool.job, []
    if not job.problem.form.free or pool.stalled or (row := _compiled_row(job)) is None:
        return
    with contextlib.suppress(NoNativeCode):
        (plans,) = rough_plans(row) if job.options.uses(Mechanism.DESCENTS) else [[]]
    for decisions, u, hope in plans:
        if not pool.optima or hope < pool.optima[0].cost:
            yield Start(job.at(decisions), u, job.options.tries, is_far=False)


def bred_starts(pool: Pool) -> Iterator[Start]:
    """Without diminishing returns, each choice of a stepwise plan's active periods may be an optimum."""
    job, periods, patterns = pool.job, np.array(pool.job.periods), []
    if not (job.periods and pool.optima) or job.problem.form.free or _is_well_curved(pool.optima[0]):
        return
    if (row := _compiled_row(job)) is None:
        return
    known = [each.u((periods[:-1] + periods[1:]) / 2) for each in (*pool.refined, *pool.optima)]
    with contextlib.suppress(NoNativeCode):
        patterns = bred_levels(row, periods, known) if job.options.uses(Mechanism.BREEDING) else []
    if patterns:
        pool.untried_neighbours = None
    best, failures = pool.optima[0], len(pool.failures)
    for cost, levels in patterns[:CONTENDERS]:
        if cost - patterns[0].cost < MISJUDGED * abs(cost):
            yield Start(job, replace(best.u, knots=periods, coefficients=levels[:, None]), beside=best)
    del pool.failures[failures:]  # A rough pattern promises nothing, so its failure casts no doubt.


def _is_well_curved(optimum: Attempt) -> bool:
    if all(parabolic_controls(optimum.job.problem.form.system)):
        return True
    form, span, knots = optimum.priced.form, optimum.job.screening.span, optimum.knots
    t = times_at(np.array([0.5]), knots)
    u = with_densities(optimum.u, optimum.multipliers)(t)
    at = Samples(t, optimum.x(t), u, form.p_between(knots), optimum.lam(t))
    return has_diminishing_returns(form.system, at, span.lowest, span.highest)


def _compiled_row(job: Job) -> Scenarios | None:
    """The problem as a batch of one, if the compiled search can take it as it stands."""
    form, steps = job.problem.form, job.options.steps
    if (form.lower == form.upper).all() or form.system.nx > LARGEST:
        return None
    name, first = next(iter(form.free.items()), (form.equations.horizon, form.horizon))
    row = Scenarios(job.problem, {name: np.array([float(first)])}, steps=steps)
    row = row.sharpened(np.zeros(1, np.intp))
    return row if break_even(row) < np.inf and reformulated(job.problem, steps)[0] is job.problem else None
