"""Controls that act through a square root, whose slope is infinite where they are idle.

No Newton step can follow that slope. In v, with u = lower + v², the equations are smooth, and diminishing
returns at a linear price become plain returns at a quadratic one. So v is solved for.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._types import Array, Expr
from ..numerics import Piecewise, column, interpolate, replay_steps
from ..problem import Equations, Problem, Rewrite
from ..solution import Solution, curves


def without_roots(problem: Problem) -> Problem:
    equations, rooted = _in_roots(problem.form.equations)
    return Problem(equations, problem.form.values) if rooted else problem


@lru_cache(maxsize=32)
def _in_roots(equations: Equations) -> tuple[Equations, list[int]]:
    """The equations in v, and the controls that it replaces."""
    steps = equations.tape.steps
    if not any(step[0] == "sqrt" for step in steps):
        return equations, []
    new = Rewrite(equations)
    values, terms, u = replay_steps(equations.tape, new.inputs), new.replay(), new.u
    roots: dict[int, tuple[int, Expr]] = {}  # by step: its control, and the factor on u - lower under it
    for number, (name, *operands) in enumerate(steps):
        under = values[operands[0]] if name == "sqrt" else ca.SX(0)
        held = [k for k in range(u.numel()) if ca.depends_on(under, u[k])]
        if (
            len(held) == 1
            and held[0] not in equations.leveled
            and not ca.depends_on(factor := ca.gradient(under, u[k := held[0]]), u)
        ):
            is_bounded = not terms.lower[k].is_constant() or np.isfinite(float(terms.lower[k]))
            if is_bounded and ca.substitute(under, u[k], terms.lower[k]).is_zero():
                roots[number] = k, factor
    if not (rooted := sorted({k for k, _ in roots.values()})):
        return equations, []
    squares = column([terms.lower[k] + u[k] ** 2 if k in rooted else u[k] for k in range(u.numel())])

    def rewrite(number: int, _: list[Expr]) -> Expr | None:
        return u[roots[number][0]] * ca.sqrt(roots[number][1]) if number in roots else None

    terms = new.replay(rewrite, u=squares)
    terms.upper[rooted], terms.lower[rooted] = ca.sqrt((terms.upper - terms.lower)[rooted]), 0
    return new.record(terms), rooted


def to_roots(problem: Problem, u: Piecewise) -> Piecewise:
    """A plan of the problem, as a start for the one without roots."""
    if not (rooted := _in_roots(problem.form.equations)[1]):
        return u

    def v(t: Array) -> Array:
        values = u(t)
        values[rooted] = np.sqrt((values[rooted].T - problem.form.lower[rooted]).T.clip(0))
        return values

    form = without_roots(problem).form
    return replace(interpolate(v, u.knots), box=(form.lower, form.upper))


def squared_roots(problem: Problem, v: Array) -> Array:
    """Values of the controls of the problem without roots, as the problem's own."""
    rooted, values = _in_roots(problem.form.equations)[1], v.copy()
    values[rooted] = (problem.form.lower[rooted] + values[rooted].T ** 2).T
    return values


def from_roots(problem: Problem, plan: Solution) -> Solution:
    """The plan of the problem without roots, as the problem's own. A square has twice the degree."""
    if not _in_roots(problem.form.equations)[1]:
        return plan
    v, form = plan.trajectory.u, problem.form

    def u(t: Array) -> Array:
        return squared_roots(problem, replace(v, box=None)(t))

    squared = interpolate(u, v.knots, 2 * v.coefficients.shape[1] - 1)
    controls = curves(problem.controls, replace(squared, box=(form.lower, form.upper)))
    return replace(plan, problem=problem, controls=controls)
