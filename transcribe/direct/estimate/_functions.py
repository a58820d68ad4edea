"""A point of the NLP as functions of time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...numerics import Piecewise, apply, basis, radau
from ...problem import Multipliers, Problem, relaxed, with_densities
from ...solution import Solution, Stats, solution_from
from ..transcription._scheme import Point, Scheme
from ._multipliers import Measures, costate_jumps, measures_of, with_mu_jumps


class Functions(NamedTuple):
    x: Piecewise
    u: Piecewise
    lam: Piecewise
    multipliers: Multipliers | None
    mu_jumps: Array  # of the path constraints, at the end of each interval

    def solution(
        self, problem: Problem, cost: float, error: float, stats: Stats, periods: tuple[float, ...]
    ) -> Solution:
        multipliers, (x, u, lam) = with_mu_jumps(self.multipliers, self.mu_jumps), self[:3]
        if self.mu_jumps.any() and multipliers and multipliers.densities:
            x, u, lam = (path.on(multipliers.densities.knots) for path in (x, u, lam))
        return solution_from(problem, cost, x, u, lam, error, stats, periods=periods, multipliers=multipliers)


def functions_of(
    problem: Problem, scheme: Scheme, point: Point, *, spreads: bool
) -> tuple[Functions, Measures | None]:
    """With the measures of its constraints, if it has any."""
    rule, knots, form = radau(scheme.degree), point.knots, problem.form
    u = Piecewise(knots, apply(rule.fit, point.u), (form.lower, form.upper))
    priced, inputs, multipliers, mu_jumps = problem, point, None, np.empty((0, len(knots) - 1))
    if measures := measures_of(problem, point, spreads=spreads) if problem.constraints else None:
        multipliers, mu_jumps = measures.multipliers, measures.mu_jumps
        priced, controls = relaxed(problem, multipliers.values), with_densities(u, multipliers).coefficients
        inputs = point._replace(u=apply(basis(rule.nodes, len(rule.nodes)), controls))
    final = priced.form.final(point.x[:, -1, -1])[1]
    x, lam = scheme.paths(priced, inputs, final, costate_jumps(problem, point, mu_jumps))
    if measures:  # Across a jump the costates go straight from one end's value to the other's.
        jumps = measures.jumps
        lam[:, 0, jumps], lam[:, 1, jumps] = lam[:, ::2, jumps].sum(axis=1), lam[:, 1::2, jumps].sum(axis=1)
        lam[:, 2:, jumps] = 0
    return Functions(Piecewise(knots, x), u, Piecewise(knots, lam), multipliers, mu_jumps), measures
