"""A problem's Lagrangian, as a problem without constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._types import Array
from ..numerics import Piecewise, column
from ._equations import Equations, Parameter
from ._problem import Problem
from ._rewrite import Rewrite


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
    densities = (f"multiplier {k}" for k in range(len(path)))
    prices = (Parameter(f"price {k}") for k in range(len(equations.constraints)))
    new = Rewrite(
        equations, controls=(*equations.controls, *densities), parameters=(*equations.parameters, *prices)
    )
    terms, u, p = new.replay(), new.u, new.p
    g = equations.sign * terms.constraints
    running = sum(p[count + k] * g[k] for k in equations.of_kind("integral"))
    running += sum(u[nu + j] * g[k] for j, k in enumerate(path))
    final = sum(p[count + k] * g[k] for k, each in enumerate(equations.constraints) if each.acts_at_horizon)
    terms = terms._replace(
        running=terms.running + running,
        terminal=terms.terminal + final,
        jump_costs=terms.jump_costs + equations.sign * equations.jump_totals(terms, new.x).T @ p[count:, :],
        lower=column([terms.lower, *[-math.inf] * len(path)]),
        upper=column([terms.upper, *[math.inf] * len(path)]),
        unique=0,
        **dict.fromkeys(("constraints", "floor", "ceiling"), column([])),
    )
    return new.record(terms, constraints=())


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
