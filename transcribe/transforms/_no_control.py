"""A problem whose only choices are free numbers, such as when to lock down and for how long.

The transcription needs a control, so it gets one that has no room and does nothing.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..numerics import Piecewise
from ..problem import Equations, Problem, Rewrite
from ..solution import Solution, curves


def with_a_control(problem: Problem) -> Problem:
    return problem if problem.controls else Problem(_with_control(problem.form.written), problem.form.values)


@lru_cache(maxsize=32)
def _with_control(equations: Equations) -> Equations:
    new = Rewrite(equations, controls=("no control",))
    terms = new.replay()
    # A linear control would be searched for arcs.
    running = terms.running + equations.sign * new.u**2
    return new.record(terms._replace(running=running, lower=0, upper=0))


def as_its_control(problem: Problem, u: Piecewise) -> Piecewise:
    return u if problem.controls else Piecewise(u.knots, np.zeros((1, 1, len(u.knots) - 1)))


def without_the_control(problem: Problem, plan: Solution) -> Solution:
    if problem.controls:
        return plan
    return replace(plan, problem=problem, controls=curves((), plan.trajectory.u.select(slice(0))))
