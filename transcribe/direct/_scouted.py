"""In a long run of solves of one model, the compiled solver tries the starts, and IPOPT takes over."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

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


@per_system
def _solves(system: System, is_stepwise: bool) -> Iterator[int]:
    return itertools.count()


def scouted_optimum(job: Job) -> Attempt | None:
    """The one optimum that all of the compiled starts reach, if compiling pays by now and IPOPT agrees."""
    problem, form = job.problem, job.problem.form
    alone = Scenarios(problem, {form.equations.horizon: np.array([form.horizon])}, True, job.periods or None)
    if not alone.is_smooth or next(_solves(form.system, bool(job.periods))) < break_even(alone):
        return None
    with contextlib.suppress(NoNativeCode, Stopped):
        found, starts = scout(alone, np.zeros(1, np.intp), job.tol, SIZES)
        if len(found.settled):
            (summary,), ((_, knots, z, u),) = found.summaries, found.blocks
            (x, lam), prices = np.split(z[..., 0], 2), summary.prices(form.equations)[:, 0]
            masses = np.zeros((0, x.shape[1] + 1, x.shape[2]))
            attempt = from_optimum(job, Point(knots[:, 0], x, u[..., 0], lam, prices, masses))
            if abs(attempt.cost - summary.cost.item()) <= attempt.error + summary.error.item() < np.inf:
                job.tally.counts["starts"] += starts
                return attempt
    return None
