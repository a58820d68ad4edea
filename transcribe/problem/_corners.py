"""Where the equations jump or turn a corner at a level of a state or a control, and those corners rounded."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._types import TINY, Array, Expr
from ..numerics import Kernel, Piecewise, column, gauss, kernel, record, replay_steps, times_at
from ._breaks import switch_of
from ._equations import Equations, Parameter, Terms
from ._problem import Problem
from ._system import System, per_system

CORNERS = ("fmin", "fmax", "fabs", "lt", "le")
WIDTHS = tuple(10 ** (-k / 2) for k in range(4, 15))  # of a rounded corner, as shares of its switch's size


@lru_cache(maxsize=32)
def _corner_steps(equations: Equations) -> list[int]:
    """The steps of the tape that turn a corner with the plan, and that the dynamics or the cost use."""
    tape, planned = equations.tape, set[int]()
    for k, (name, *args) in enumerate(tape.steps):
        if args[0] in (1, 2) if name == "input" else name != "const" and planned.intersection(args):
            planned.add(k)
    terms = Terms(*tape.outputs)
    used = {*terms.dynamics, *terms.running, *terms.terminal}
    for k in sorted(planned, reverse=True):
        if k in used and tape.steps[k][0] != "input":
            used.update(tape.steps[k][1:])
    return [k for k in sorted(planned & used) if tape.steps[k][0] in CORNERS]


def has_corners(problem: Problem) -> bool:
    return bool(_corner_steps(problem.form.equations))


@per_system
def _switches(system: System) -> Kernel:
    """t, x, u, p -> what changes sign at each corner."""
    tape = system.equations.tape
    values = replay_steps(tape, [system.t, system.x, system.u, system.values])
    steps = [tape.steps[k] for k in _corner_steps(system.equations)]
    return kernel(system.arguments, [column([switch_of(n, [values[k] for k in args]) for n, *args in steps])])


@lru_cache(maxsize=32)
def _with_widths(equations: Equations) -> Equations:
    """Each |z| becomes √(z² + width²), with the widths as further parameters."""
    corners, inputs = _corner_steps(equations), equations.symbols()
    widths, blurred = ca.SX.sym("width", len(corners)), set(corners)

    def rewrite(k: int, args: list[Expr]) -> Expr | None:
        name, *operands = equations.tape.steps[k]
        if k in corners:
            z = switch_of(name, args)
            size = ca.hypot(z, widths[corners.index(k)])
            if name in ("lt", "le"):
                return (1 - z / size) / 2
            return size if name == "fabs" else (args[0] + args[1] + (size if name == "fmax" else -size)) / 2
        if name not in ("not", "and", "or", "if_else_zero") or blurred.isdisjoint(operands):
            return None
        blurred.add(k)  # A truth that lies between 0 and 1 needs the logic of probabilities.
        a, b = args[0], args[-1]
        return 1 - a if name == "not" else a + b - a * b if name == "or" else a * b

    plain, smooth = (replay_steps(equations.tape, inputs, how) for how in (None, rewrite))
    terms = [
        column([(smooth if name in ("dynamics", "running", "terminal") else plain)[k] for k in output])
        for name, output in zip(Terms._fields, equations.tape.outputs, strict=True)
    ]
    return replace(
        equations,
        parameters=(*equations.parameters, *(Parameter(f"width {k}") for k in corners)),
        tape=record([*inputs[:3], ca.vertcat(inputs[3], widths)], Terms(*terms)._replace(unique=0)),
    )


def rounded(problem: Problem, x: Piecewise, u: Piecewise, width: float) -> Problem:
    """With each corner rounded over that share of the size that its switch has along this path."""
    form, rule = problem.form, gauss(6)
    t = times_at(rule.nodes, x.knots)
    z = _switches(form.system)(t.shape, [t], x(t), u(t), form.p(t))[0]
    sizes: Array = np.sqrt(rule.weights @ np.nan_to_num(z) ** 2 @ np.diff(x.knots) / form.horizon)
    return Problem(_with_widths(form.equations), (*form.values, *(width * sizes + TINY).tolist()))
