"""Whether the model's own theorem shows that a problem has one optimum."""

from __future__ import annotations

import casadi as ca

from ._equations import Terms
from ._problem import Problem
from ._system import System, per_system
from ._tape import Kernel, kernel, replay


@per_system
def condition(system: System) -> Kernel:
    """The largest value of each declared parameter -> whether the theorem applies."""
    values = ca.SX.sym("values", len(system.equations.parameters))
    terms = Terms(*replay(system.equations.tape, [system.t, system.x, system.u, values]))
    return kernel([values], [terms.unique])


def is_proved_unique(problem: Problem, horizon: float | None = None) -> bool:
    """For the problem's own horizon, or for a shorter one."""
    T = problem.horizon if horizon is None else horizon
    largest = {name: values[t <= T].max() for name, (t, values) in problem._samples.items()}
    known = {**problem.parameters, **largest, problem._equations.horizon: T}
    return bool(condition(problem._system)((), [known[name] for name in problem._declared])[0][0] > 0)
