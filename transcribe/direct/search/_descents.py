"""Starts from the compiled search, where there are too many to give each to IPOPT."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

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
LEVELS, ROUNDING = 65, 1e-9  # of a control, at which H is sampled; and the share of H that is noise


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
    if not pool.optima or (row := row_to_breed(job)) is None or _is_well_curved(pool.optima[0]):
        return
    known = [each.u((periods[:-1] + periods[1:]) / 2) for each in (*pool.refined, *pool.optima)]
    with contextlib.suppress(NoNativeCode):
        patterns = bred_levels(row, periods, known) if job.options.uses(Mechanism.BREEDING) else []
    best, failures = pool.optima[0], len(pool.failures)
    for cost, levels in patterns[:CONTENDERS]:
        if cost - patterns[0].cost < MISJUDGED * abs(cost):
            yield Start(job, replace(best.u, knots=periods, coefficients=levels[:, None]), beside=best)
    del pool.failures[failures:]  # A rough pattern promises nothing, so its failure casts no doubt.


@np.errstate(all="ignore")
def _is_well_curved(optimum: Attempt) -> bool:
    """Whether each control has diminishing returns across its range, all along this plan."""
    form, span, knots = optimum.priced.form, optimum.job.screening.span, optimum.knots
    t = times_at(np.array([0.5]), knots)
    x, lam, u = optimum.x(t), optimum.lam(t), with_densities(optimum.u, optimum.multipliers)(t)
    for k, (low, high) in enumerate(zip(span.lowest, span.highest, strict=True)):
        tried = u.repeat(LEVELS, axis=1)
        tried[k] = np.linspace(low, high, LEVELS)[:, None]
        H = form.system.hamiltonian(tried.shape[1:], [t], x, tried, form.p_between(knots), lam)[0][0]
        if not (-np.diff(H, 2, axis=0) >= -ROUNDING * np.abs(H).max()).all():
            return False
    return True


def row_to_breed(job: Job) -> Scenarios | None:
    form = job.problem.form
    return (
        None if not job.periods or form.free or all(parabolic_controls(form.system)) else _compiled_row(job)
    )


def _compiled_row(job: Job) -> Scenarios | None:
    """The problem as a batch of one, if the compiled search can take it as it stands."""
    form, steps = job.problem.form, job.options.steps
    if (form.lower == form.upper).all() or form.system.nx > LARGEST:
        return None
    name, first = next(iter(form.free.items()), (form.equations.horizon, form.horizon))
    row = Scenarios(job.problem, {name: np.array([float(first)])}, steps=steps)
    row = row.sharpened(np.zeros(1, np.intp))
    return row if break_even(row) < np.inf and reformulated(job.problem, steps)[0] is job.problem else None
