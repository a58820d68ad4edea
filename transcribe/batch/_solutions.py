"""A row's optimum as it is kept, and as a Solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiled import Block, Scenarios, Summary, reformulated
from ..direct import polynomials
from ..formats import decode_solution
from ..numerics import DEGREE, Piecewise, apply, merge_times, radau
from ..problem import Multipliers, periods_of, relaxed, with_decisions
from ..solution import Solution, Stats, solution_from

# One point, or a whole solution.
Optimum = tuple[Summary, Block] | dict[str, Any]


def outline(scenarios: Scenarios, k: int, solution: Solution) -> tuple[Summary, Block]:
    """For a solution that is kept whole: its numbers, and a block with no point in it."""
    system, nothing = scenarios.system, np.empty((0, 1))
    outputs = np.array(
        [*solution.final.values(), *solution.shadow_prices.values(), *solution.decisions.values()]
    )[:, None]
    numbers = np.array([[system.equations.sign * solution.cost], [solution.error]])
    summary = Summary(np.array([k]), numbers[0], numbers[1], outputs, nothing)
    return summary, Block(summary.rows, *[nothing] * (len(Block._fields) - 1))


def as_solution(scenarios: Scenarios, k: int, optimum: Optimum, tol: float) -> Solution:
    problem = scenarios.problem(k)
    if isinstance(optimum, dict):
        return decode_solution(problem, optimum)
    (summary, point), free = optimum, list(problem.form.free)
    problem = with_decisions(problem, dict(zip(free[::-1], summary.outputs[::-1, 0].tolist(), strict=False)))
    (problem, restore), prices = reformulated(problem, scenarios.steps), point.prices[:, 0]
    if (
        point.mu.ndim < point.u.ndim
    ):  # Before version 3 of the store, a point was one of the problem as written.
        problem, restore = scenarios.problem(k), lambda plan: plan
        prices = -problem.form.equations.sign * summary.outputs[len(problem.outputs) :, 0]
    form, periods, fit = problem.form, periods_of(problem, scenarios.steps), radau(DEGREE).fit
    knots, (x, lam), u = point.knots[:, 0], np.split(point.z[..., 0], 2), point.u[..., 0]
    knots = merge_times(periods, knots) if periods else knots  # Stretching a mesh rounds its knots.
    states, costates = polynomials(form.x0, x, lam, relaxed(problem, prices).form.final(x[:, -1, -1])[1])
    densities = Piecewise(knots, apply(fit, point.mu[..., 0])) if len(point.mu) else None
    plan = solution_from(
        problem,
        form.equations.sign * summary.cost.item(),
        Piecewise(knots, states),
        Piecewise(knots, u[:, :1] if periods else apply(fit, u), (form.lower, form.upper)),
        Piecewise(knots, costates),
        summary.error.item(),
        Stats("collocation", tol, len(knots) - 1, DEGREE),
        periods=periods,
        multipliers=Multipliers(prices, densities) if len(prices) else None,
    )
    return restore(plan)
