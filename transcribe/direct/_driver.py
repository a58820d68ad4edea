"""The policy of a solve. docs/method.md explains each step, in this order."""

from __future__ import annotations

import contextlib

from ..numerics import OutOfTime, Piecewise, overtime
from ._diagnostics import refuse_impulses, refuse_jumps_at_start, refuse_the_unfit
from ._job import Job
from ._pool import Pool
from .mesh._refine import refine
from .rounding._convexification import convexified, plainly_convexified
from .rounding._levels import search_calendars
from .rounding._smoothing import across_jumps, can_smooth, smoothed
from .rounding._surrogate import SurrogateGenerator
from .search._coarse import CoarseMesh
from .search._descents import bred_starts, descended_starts
from .search._feasibility import first_start, screened_starts
from .search._neighbourhood import neighbouring_starts
from .search._perturbation import perturbed_starts
from .search._simulated import add_simulated_plans, better_simple_plan
from .search._starts import StartGenerator, scanned_starts

# Rounds of start generators, by their names in the trace. After each round its optima are refined.
ROUNDS: tuple[dict[str, StartGenerator], ...] = (
    {
        "first start": first_start,
        "screening": screened_starts,
        "scan": scanned_starts,
        "descents": descended_starts,
        "perturbation": perturbed_starts,
    },
    {"neighbourhood": neighbouring_starts, "breeding": bred_starts},
    {"restart": better_simple_plan},
)


def best_plan(job: Job, guess: Piecewise | None = None) -> Pool:
    """Optimise the problem, and the surrogates that it calls for. The result's `answer` is the plan."""
    pool = Pool(job, guess, can_smooth=can_smooth(job), untried=[guess] if guess else [])
    try:
        refuse_the_unfit(job)
        refuse_jumps_at_start(job)
        if job.problem.form.written.levels:
            search_calendars(pool, best_plan)
            return pool
        through_surrogates(pool, plainly_convexified)
        if not (pool.incumbent and pool.incumbent.is_adequate):
            optimise(pool)
            through_surrogates(pool, across_jumps)
            through_surrogates(pool, convexified)
            through_surrogates(pool, smoothed)
        add_simulated_plans(pool)
    except OutOfTime:
        pool.is_cut_short = True
        with overtime(job.options.overtime), contextlib.suppress(OutOfTime):
            add_simulated_plans(pool)
    return pool


def optimise(pool: Pool) -> Pool:
    """Descend from each start on a coarse mesh, and refine every optimum that could be the best."""
    mesh = CoarseMesh.of(pool.job)
    for generators in ROUNDS:
        for stage, starts in generators.items():
            if pool.job.options.is_searched and pool.optima and not pool.is_searched:
                break
            for start in starts(pool):
                pool.add(mesh.descend(start, pool, stage))
        pool.is_searched = True
        while optimum := pool.most_promising():
            pool.refined[optimum] = refine(optimum, pool.promises)
            refuse_impulses(pool, optimum)
    return pool


def through_surrogates(pool: Pool, surrogates: SurrogateGenerator) -> None:
    """Optimise each surrogate in the same way, and turn its optimum into a plan of the true problem."""
    for surrogate in surrogates(pool):
        optimum = optimise(Pool(surrogate.job, surrogate.guess)).answer()
        if optimum and optimum.is_feasible:
            surrogate.realise(optimum)
            add_simulated_plans(pool)
