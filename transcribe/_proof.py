"""Whether the model's own theorem shows that a problem has one optimum."""

from __future__ import annotations

import math

import casadi as ca

from ._equations import Terms
from ._errors import ProblemError
from ._problem import Problem
from ._system import System, per_system
from ._tape import Kernel, kernel, replay


@per_system
def condition(system: System) -> Kernel:
    """The largest value of each declared parameter -> whether the theorem applies."""
    values = ca.SX.sym("values", len(system.equations.parameters))
    terms = Terms(*replay(system.equations.tape, [system.t, system.x, system.u, values]))
    return kernel([values], [terms.unique])


def is_proved_unique(problem: Problem) -> bool:
    known = {**problem.parameters, **{name: values.max() for name, (_, values) in problem._samples.items()}}
    return bool(condition(problem._system)((), [known[name] for name in problem._declared])[0][0] > 0)


def proved_horizon(problem: Problem) -> float:
    """The longest horizon that the theorem covers: 0 without one, and infinite if it sets no limit."""

    def holds(T: float) -> bool:
        try:
            return is_proved_unique(problem.replace(horizon=T))
        except ProblemError:  # a profile does not reach that far
            return False

    theorem = Terms(*problem._equations.tape.outputs).unique[0]
    if problem._equations.tape.steps[theorem][0] == "const":
        return math.inf if is_proved_unique(problem) else 0.0
    low, high = 0.0, problem.horizon
    while holds(high):
        low, high = high, 16 * high
        if high > 1e15 * problem.horizon:
            return math.inf
    while high - low > 1e-9 * high and high > 1e-30 * problem.horizon:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
