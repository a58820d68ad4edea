"""Controls in which H is convex, as under a concave cost, where the best plan switches ever faster.

No plan is then optimal, but pulses come as near as one likes to the optimum of the convexified problem
(Gamkrelidze). That has the same best J and fewer local optima, so it also decides between those.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Mask
from ...numerics import Piecewise
from ...transforms import can_pulse, concave_controls, with_convexified_controls
from .._candidates import Candidate, Promise
from .._options import Mechanism
from .._pool import Pool
from ..estimate._attempt import convex_controls
from ._pulses import in_pulses
from ._surrogate import Surrogate


def plainly_convexified(pool: Pool) -> Iterator[Surrogate]:
    """If H is convex in a control whatever the costates, so that no search is needed to tell."""
    job = pool.job
    if job.periods or job.is_unique or job.problem.form.free:
        return
    convex, uses = concave_controls(job.screening), job.options.uses
    if (
        can_pulse(job.problem, convex)
        and uses(Mechanism.CONVEXIFICATION)
        and uses(Mechanism.EARLY_CONVEXIFICATION)
    ):
        yield _surrogate(pool, convex, pool.guess)


def convexified(pool: Pool) -> Iterator[Surrogate]:
    """If the search found H convex in a control, and leaves any doubt."""
    best, has_relaxed = pool.best_optimum, any(promise.is_relaxed for promise in pool.promises)
    if best is None or best.attempt is None or has_relaxed or pool.job.problem.form.free:
        return
    is_sure = best.is_accurate and len(pool.optima) == 1 and not pool.failures
    found = [convex for each in pool.optima if (convex := convex_controls(each)) is not None]
    if found and not is_sure:
        yield _surrogate(pool, found[0], best.attempt.u)


def _surrogate(pool: Pool, convex: Mask, guess: Piecewise | None) -> Surrogate:
    job = pool.job

    def realise(optimum: Candidate) -> None:
        smooth = optimum.solution()
        reason = f"ever faster pulses promise J = {smooth.cost:.8g}, and none that were tried came near"
        pool.promises.append(Promise(optimum.cost, reason, optimum.error.total, is_relaxed=True))
        pool.untried.append(smooth.trajectory.u)
        if plan := in_pulses(job, optimum, convex):
            pool.simulated.append(plan)

    problem = with_convexified_controls(job.problem, np.flatnonzero(convex).tolist())
    return Surrogate(job.surrogate(problem, "convexified"), guess, realise)
