"""Basin hopping (Wales and Doye), for a problem with so many optima that a few starts will miss the best.

Such optima, as under seasons or a linear cost, differ in their timing or by one burst of effort. So the best
so far is shifted in time, or has one window switched on or off, and the optimiser descends from there.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ...screening import perturbations
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import convex_controls
from ._starts import Start

DISTINCT = 5e-4  # of J: nearer optima may be one that is not unique
RIVAL = 0.25  # of J: an optimum that is worse by more is another regime, and says nothing of the best one's


def perturbed_starts(pool: Pool) -> Iterator[Start]:
    """Perturbations of the best optimum so far, until none of them gains."""
    job, options, context = pool.job, pool.job.options, pool.job.context
    if job.problem.form.free or pool.stalled or not _is_rugged(pool):
        return
    # Where pulses may be wanted, it is the convexified problem that is perturbed.
    if any(convex_controls(each) is not None for each in pool.optima) or not options.uses(
        Mechanism.PERTURBATION
    ):
        return
    whole, failures = context.budget(options.most_perturbation_share), len(pool.failures)
    best, plans, idle, since_gain = None, [], 0, whole
    for k in itertools.count():
        if best is None or pool.optima[0].cost < best.cost - DISTINCT / 10 * abs(best.cost):
            best, idle, since_gain = pool.optima[0], 0, context.budget(options.perturbation_share)
            plans = perturbations(best.job.screening, best.u, np.array(job.periods or best.knots))
        if idle >= len(plans) or max(whole.used, since_gain.used) > 1:
            context.note(
                "no perturbation gains" if idle >= len(plans) else "the perturbations have used their work"
            )
            break
        idle += 1
        yield Start(job, plans[k % len(plans)], is_far=False)
    del pool.failures[failures:]  # A perturbation promises nothing, so its failure casts no doubt.


def _is_rugged(pool: Pool) -> bool:
    """Whether there are many optima, or so many starts have failed that there may be."""
    costs = np.array([each.cost for each in pool.optima])
    costs = costs[costs - costs[:1] <= RIVAL * np.abs(costs[:1])]
    distinct = 1 + int(np.count_nonzero(np.diff(costs) > DISTINCT * np.abs(costs[1:])))
    signs = max(distinct, len(pool.failures) - pool.reached)
    return bool(pool.optima) and signs >= pool.job.options.rugged_optima
