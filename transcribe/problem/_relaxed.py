"""Problems derived from another: its Lagrangian, its chords, and the search for a constraint's limit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Piecewise, column, record, replay
from ._equations import Equations, Parameter, Terms
from ._problem import Problem


@dataclass(frozen=True, eq=False)
class Multipliers:
    """For the minimised objective. Each is positive on an upper bound and negative on a lower one."""

    values: Array  # by constraint; for a path constraint, the part that acts at the horizon alone
    densities: Piecewise | None = None  # of the path constraints, per unit of time

    def totals(self, equations: Equations) -> Array:
        totals = self.values.copy()
        if self.densities is not None:
            totals[equations.of_kind("path")] += self.densities.coefficients[:, 0] @ np.diff(
                self.densities.knots
            )
        return totals


@lru_cache(maxsize=32)
def _lagrangian(equations: Equations) -> Equations:
    """Without constraints: each has a price as a further parameter, and each path constraint a control."""
    path, nu, count = equations.of_kind("path"), len(equations.controls), len(equations.parameters)
    t, x = ca.SX.sym("t"), ca.SX.sym("x", len(equations.states))
    u, p = ca.SX.sym("u", nu + len(path)), ca.SX.sym("p", count + len(equations.constraints))
    terms = Terms(*replay(equations.tape, [t, x, u, p]))
    g = equations.sign * terms.constraints
    running = sum(p[count + k] * g[k] for k in equations.of_kind("integral"))
    running += sum(u[nu + j] * g[k] for j, k in enumerate(path))
    final = sum(p[count + k] * g[k] for k, each in enumerate(equations.constraints) if each.acts_at_horizon)
    terms = terms._replace(
        running=terms.running + running,
        terminal=terms.terminal + final,
        lower=column([terms.lower, *[-math.inf] * len(path)]),
        upper=column([terms.upper, *[math.inf] * len(path)]),
        unique=0,
        **dict.fromkeys(("constraints", "floor", "ceiling"), column([])),
    )
    return replace(
        equations,
        controls=(*equations.controls, *(f"multiplier {k}" for k in range(len(path)))),
        parameters=(
            *equations.parameters,
            *(Parameter(f"price {k}") for k in range(len(equations.constraints))),
        ),
        constraints=(),
        tape=record([t, x, u, p], terms),
    )


def relaxed(problem: Problem, values: Array) -> Problem:
    """The problem with each constraint priced into its cost, and no longer enforced.

    With the right multipliers its optimality conditions are those of the constrained problem, so the
    error estimate, the checks and the indirect solvers all work on it as it is. The density of each
    path constraint's multiplier is a further control, given and not chosen.
    """
    if not problem.constraints:
        return problem
    return Problem(_lagrangian(problem.form.equations), (*problem.form.values, *values.tolist()))


def with_densities(u: Piecewise, multipliers: Multipliers | None) -> Piecewise:
    """The controls of the relaxed problem."""
    if multipliers is None or (mu := multipliers.densities) is None:
        return u
    knots, free = np.union1d(u.knots, mu.knots), np.full(len(mu.coefficients), np.inf)
    parts = [(part if len(part.knots) == len(knots) else part.on(knots)).coefficients for part in (u, mu)]
    terms = max(part.shape[1] for part in parts)
    lower, upper = u.box or np.outer([-np.inf, np.inf], np.ones(len(u.coefficients)))
    coefficients = np.concatenate(
        [np.pad(part, [(0, 0), (0, terms - part.shape[1]), (0, 0)]) for part in parts]
    )
    return Piecewise(knots, coefficients, (np.append(lower, -free), np.append(upper, free)))


def with_chords(problem: Problem, controls: list[int]) -> Problem:
    """With every equation made linear in each of these controls, and unchanged at its bounds."""
    equations = problem.form.equations
    inputs = equations.symbols()
    terms, names = Terms(*replay(equations.tape, inputs)), ("dynamics", "running", "constraints")
    parts = [getattr(terms, name) for name in names]
    for k in controls:
        u, lower, upper = inputs[2][k], terms.lower[k], terms.upper[k]
        low, high = (ca.substitute(parts, [u], [bound]) for bound in (lower, upper))
        parts = [a + (u - lower) / (upper - lower) * (b - a) for a, b in zip(low, high, strict=True)]
    terms = terms._replace(unique=0, **dict(zip(names, parts, strict=True)))
    return Problem(replace(equations, tape=record(inputs, terms)), problem.form.values)


def toward_limit(problem: Problem, k: int, side: float, unit: float, kept: list[int]) -> Problem:
    """Minimise side * constraint k, under the constraints `kept` alone. For a path constraint, minimise
    the integral of its squared excess over its bound, in the given unit.
    """
    equations = problem.form.equations
    inputs = equations.symbols()
    terms, kind = Terms(*replay(equations.tape, inputs)), equations.constraints[k].kind
    g = side * terms.constraints[k]
    excess = ca.fmax(g - side * (terms.ceiling if side > 0 else terms.floor)[k], 0) / unit
    terms = terms._replace(
        running={"path": excess**2 / problem.horizon, "integral": g, "terminal": 0}[kind],
        terminal=g if kind == "terminal" else 0,
        unique=0,
        **{name: getattr(terms, name)[kept, :] for name in ("constraints", "floor", "ceiling")},
    )
    others = tuple(equations.constraints[j] for j in kept)
    return Problem(
        replace(equations, maximize=False, constraints=others, tape=record(inputs, terms)),
        problem.form.values,
    )
