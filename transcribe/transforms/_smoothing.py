"""Where the equations jump or have a kink at a level of a state or a control, and those kinks smoothed."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca
import numpy as np

from .._types import TINY, Array, Expr
from ..numerics import Kernel, Piecewise, column, gauss, kernel, replay_steps, times_at
from ..problem import Equations, Parameter, Problem, Rewrite, System, Terms, along, per_system, switch_of

KINKS = ("fmin", "fmax", "fabs", "lt", "le")
SMOOTHED = ("dynamics", "running", "terminal", "jump_states", "jump_costs", "sources")
WIDTHS = tuple(10 ** (-k / 2) for k in range(4, 15))  # of a smoothed kink, as shares of its switch's size


@lru_cache(maxsize=32)
def _kink_steps(equations: Equations) -> list[int]:
    """The steps of the tape that have a kink in the plan, and that the dynamics or the cost use."""
    tape, planned = equations.tape, set[int]()
    for k, (name, *args) in enumerate(tape.steps):
        if args[0] in (1, 2, 4) if name == "input" else name != "const" and planned.intersection(args):
            planned.add(k)
    terms = Terms(*tape.outputs)
    used = {k for name in SMOOTHED for k in getattr(terms, name)}
    for k in sorted(planned, reverse=True):
        if k in used and tape.steps[k][0] != "input":
            used.update(tape.steps[k][1:])
    return [k for k in sorted(planned & used) if tape.steps[k][0] in KINKS]


def has_kinks(problem: Problem) -> bool:
    return bool(_kink_steps(problem.form.equations))


@per_system
def _switches(system: System) -> Kernel:
    """t, x, u, p -> what changes sign at each kink."""
    tape = system.equations.tape
    values = replay_steps(tape, [system.t, system.x, system.u, system.values, system.z])
    steps = [tape.steps[k] for k in _kink_steps(system.equations)]
    return kernel(system.arguments, [column([switch_of(n, [values[k] for k in args]) for n, *args in steps])])


@lru_cache(maxsize=32)
def _with_widths(equations: Equations) -> Equations:
    """Each |z| becomes √(z² + width²), with the widths as further parameters."""
    kinks = _kink_steps(equations)
    new = Rewrite(equations, parameters=(*equations.parameters, *(Parameter(f"width {k}") for k in kinks)))
    widths, blurred = new.p[len(equations.parameters) :], set(kinks)

    def rewrite(k: int, args: list[Expr]) -> Expr | None:
        name, *operands = equations.tape.steps[k]
        if k in kinks:
            z = switch_of(name, args)
            size = ca.hypot(z, widths[kinks.index(k)])
            if name in ("lt", "le"):
                return (1 - z / size) / 2
            return size if name == "fabs" else (args[0] + args[1] + (size if name == "fmax" else -size)) / 2
        if name not in ("not", "and", "or", "if_else_zero") or blurred.isdisjoint(operands):
            return None
        blurred.add(k)  # A truth that lies between 0 and 1 needs the logic of probabilities.
        a, b = args[0], args[-1]
        return 1 - a if name == "not" else a + b - a * b if name == "or" else a * b

    smooth = new.replay(rewrite)
    parts = {name: getattr(smooth, name) for name in SMOOTHED}
    return new.record(new.replay()._replace(unique=0, **parts))


def with_smooth_kinks(problem: Problem, x: Piecewise, u: Piecewise, width: float) -> Problem:
    """With each kink smoothed over that share of the size that its switch has along this path."""
    form, rule = along(problem, x, u).form, gauss(6)
    t = times_at(rule.nodes, x.knots)
    z = _switches(form.system)(t.shape, [t], x(t), u(t), form.p(t))[0]
    sizes: Array = np.sqrt(rule.weights @ np.nan_to_num(z) ** 2 @ np.diff(x.knots) / form.horizon)
    return Problem(_with_widths(form.equations), (*form.values, *(width * sizes + TINY).tolist()))
