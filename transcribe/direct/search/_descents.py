"""Starts from the compiled search, which optimises the controls along a scan of the free numbers."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ...compiled import Scenarios, break_even, reformulated, rough_plans
from ...numerics import NoNativeCode
from .._options import Mechanism
from .._pool import Pool
from ._starts import Start

LARGEST = 12  # states, beyond which compiling takes seconds


def descended_starts(pool: Pool) -> Iterator[Start]:
    """Simple plans misjudge a value of the free numbers at which only a well-shaped plan does well."""
    job, steps = pool.job, pool.job.options.steps
    form = job.problem.form
    if not form.free or (form.lower == form.upper).all() or form.system.nx > LARGEST or pool.stalled:
        return
    name, first = next(iter(form.free.items()))
    row = Scenarios(job.problem, {name: np.array([float(first)])}, steps=steps).sharpened(
        np.zeros(1, np.intp)
    )
    if break_even(row) == np.inf or reformulated(job.problem, steps)[0] is not job.problem:
        return
    plans = []
    with contextlib.suppress(NoNativeCode):
        (plans,) = rough_plans(row) if job.options.uses(Mechanism.DESCENTS) else [[]]
    for decisions, u, hope in plans:
        if not pool.optima or hope < pool.optima[0].cost:
            yield Start(job.at(decisions), u, job.options.tries, is_far=False)
