"""In a long run of solves of one model, the compiled solver tries the starts, and IPOPT takes over."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Hashable

import numpy as np

from ..compiled import Scenarios, break_even, scout
from ..numerics import NoNativeCode
from ..problem import System, per_system
from ._attempt import Attempt, Stopped
from ._job import Job
from ._mesh import standard_size
from ._optimise import from_optimum
from ._scheme import Point

SIZES = np.unique([standard_size(count) for count in range(1, 513)])  # so that few NLPs are ever built
ONE_START = 10  # times as many solves, before compiling pays where the search needs only one start


@per_system
def _first_problems(system: System, is_stepwise: bool) -> set[Hashable]:
    """Those that were solved before compiling paid. They stay so, and a repeat gives the same digits."""
    return set()


def scouted_optimum(job: Job) -> Attempt | None:
    """The one optimum that all of the compiled starts reach, if compiling pays by now and IPOPT agrees."""
    problem, form = job.problem, job.problem.form
    alone = Scenarios(problem, {form.equations.horizon: np.array([form.horizon])}, True, job.periods or None)
    if not alone.is_smooth or (enough := break_even(alone)) == math.inf:
        return None
    first, key = _first_problems(form.system, bool(job.periods)), (form.values, job.periods)
    if key in first or len(first) < enough * (ONE_START if job.is_unique else 1):
        first.add(key)
        return None
    with contextlib.suppress(NoNativeCode, Stopped):
        found, starts = scout(alone, np.zeros(1, np.intp), job.tol, SIZES, is_wary=not job.is_unique)
        if len(found.settled):
            (summary,), ((_, knots, z, u),) = found.summaries, found.blocks
            (x, lam), prices = np.split(z[..., 0], 2), summary.prices(form.equations)[:, 0]
            masses = np.zeros((0, x.shape[1] + 1, x.shape[2]))
            attempt = from_optimum(job, Point(knots[:, 0], x, u[..., 0], lam, prices, masses))
            if abs(attempt.cost - summary.cost.item()) <= attempt.error + summary.error.item() < np.inf:
                job.tally.counts["starts"] += starts
                return attempt
    return None
