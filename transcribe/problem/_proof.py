"""Whether the model's own theorem shows that a problem has one optimum."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from .._errors import ProblemError
from ..numerics import Kernel, kernel
from ._problem import Problem
from ._system import System, per_system


@per_system
def condition(system: System) -> Kernel:
    """A value for each declared parameter -> whether the theorem applies."""
    values = ca.SX.sym("values", len(system.equations.parameters))
    terms = system.equations.terms([system.t, system.x, system.u, values, system.z])
    return kernel([values], [ca.substitute(terms.unique, system.x, terms.initial)])


def is_proved_unique(problem: Problem) -> bool:
    """Whether the condition holds with each profile at its least and at its most, in every combination.

    A theorem is about fixed numbers, and about controls that take any value between their bounds.
    """
    if problem.form.free or problem.form.written.levels:
        return False
    ranges = {name: [values.min(), values.max()] for name, (_, values) in problem.form.samples.items()}
    if len(ranges) > 12:
        return False
    known = {**problem.parameters, **dict(zip(ranges, np.meshgrid(*ranges.values()), strict=True))}
    return bool(
        (
            condition(problem.form.system)((2,) * len(ranges), [known[n] for n in problem.form.declared])[0]
            > 0
        ).all()
    )


def is_always_unique(problem: Problem) -> bool:
    """Whether the theorem holds whatever the parameters."""
    return not condition(problem.form.system).reads(0) and is_proved_unique(problem)


def proved_horizon(problem: Problem) -> float:
    """The longest horizon that the theorem covers: 0 without one, and infinite if it sets no limit."""

    def holds(T: float) -> bool:
        try:
            return is_proved_unique(problem.replace(horizon=T))
        except ProblemError:  # a profile does not reach that far
            return False

    if is_always_unique(problem):
        return math.inf
    low, high = 0.0, problem.horizon
    while holds(high):
        low, high = high, 16 * high
        if high > 1e15 * problem.horizon:
            return math.inf
    while high - low > 1e-9 * high and high > 1e-30 * problem.horizon:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
