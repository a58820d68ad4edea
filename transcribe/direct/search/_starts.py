"""What a start generator is, and the multistart from the screened plans."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from ...screening import NEARLY, Plan, merit
from .._candidates import promise_of
from .._job import Job
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import Attempt


class Start(NamedTuple):
    job: Job  # with the values of the free numbers
    plan: Plan
    tries: int = 1  # runs of IPOPT that may fail
    is_far: bool = True  # whether it may lie far from any optimum, and so descends in damped steps first
    is_finer: bool = False  # whether the coarse mesh is halved for it
    beside: Attempt | None = None  # an optimum much like it, whose mesh and prices it takes


# It is resumed after each start, and then finds in the pool what came of it.
StartGenerator: TypeAlias = Callable[[Pool], Iterator[Start]]


def simple_starts(job: Job) -> Iterator[Start]:
    """The best simple plans that differ. Each trial's best comes before the next best of a better trial."""
    given, most = 0, job.options.most_starts
    if job.is_unique and not job.problem.constraints:  # One most likely serves, so the rest can wait.
        given = 1
        yield Start(job, job.screening.plan(0))
    ranked = [
        (2 * j + k, j, Start(trial, trial.screening.plan(plan)))
        for k, trial in enumerate(job.trials[:2])
        for j, plan in enumerate(trial.screening.starts()[:most])
    ]
    yield from (start for *_, start in sorted(ranked, key=lambda each: each[:2])[given:most])


def until_agreement(pool: Pool, starts: Iterable[Start]) -> Iterator[Start]:
    """As many of the starts as it takes for several to agree on one optimum, or as the work allows."""
    job, options = pool.job, pool.job.options
    began, fewest = job.context.spent, options.agreeing_starts
    if pool.stalled or (job.is_unique and pool.optima):
        return
    for count, start in enumerate(starts, 1):
        yield start._replace(tries=1 if pool.optima else options.tries)
        # Where IPOPT has struggled, also with the problem that this one stands for, a few starts say little.
        needed = options.most_starts if pool.failures or job.context.stalls else fewest
        spent = job.context.spent - began
        if spent > options.dear_share or job.context.is_large:
            needed = fewest - 1
        if pool.stalled or (job.is_unique and pool.optima):
            return
        if len(pool.optima) == 1 and count - len(pool.failures) >= needed:
            job.context.note("enough starts agree")
            return
        if spent > (options.search_share if pool.optima else options.first_start_share):
            job.context.note("the search has used its share of the work")
            return


def scanned_starts(pool: Pool) -> Iterator[Start]:
    """The other trials of the free numbers. One is passed over only if it would lose even by gaining as much
    from the optimiser as any trial has. One that no work is left for casts doubt on the answer.
    """
    job, options = pool.job, pool.job.options
    budget, gain = job.context.budget(options.most_perturbation_share), 0.0
    for k, trial in enumerate(job.trials[1:], 1):
        (violation, cost), best = merit(trial.screening), pool.optima[0].cost if pool.optima else math.inf
        gain = max(gain, merit(job.trials[0].screening)[1] - best)
        could_win = violation <= NEARLY and cost - options.rival_gain * gain < best
        if pool.stalled or not (could_win or k < options.sure_trials) or not options.uses(Mechanism.SCAN):
            continue
        if budget.used <= 1:
            yield Start(trial, trial.screening.plan(0))
            if pool.latest and pool.latest.cost > best + pool.latest.aim and violation <= NEARLY:
                gain = max(gain, cost - pool.latest.cost)
        elif could_win:
            pool.promises.append(promise_of(job, cost - gain))
