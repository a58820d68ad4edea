"""A row's optimum as it is kept, and as a Solution."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..compiled import Block, Scenarios, Summary, reformulated
from ..direct import Collocation, Point, functions_of
from ..formats import decode_solution
from ..numerics import DEGREE, merge_times, radau
from ..problem import periods_of, with_decisions
from ..solution import Solution, Stats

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
    form, periods = problem.form, periods_of(problem, scenarios.steps)
    knots, (x, lam), path = point.knots[:, 0], np.split(point.z[..., 0], 2), form.equations.of_kind("path")
    knots = merge_times(periods, knots) if periods else knots  # Stretching a mesh rounds its knots.
    masses = np.zeros((len(path), DEGREE + 1, len(knots) - 1))
    if path:
        masses[:, 1:] = point.mu[..., 0] * np.outer(radau(DEGREE).weights, np.diff(knots))
        masses[:, -1, -1] += prices[path]
    nodes = Point(knots, x, point.u[..., 0], lam, prices, masses)
    functions = functions_of(problem, Collocation(), nodes, spreads=False)[0]
    if periods:
        functions = functions._replace(u=replace(functions.u, coefficients=nodes.u[:, :1]))
    cost, stats = form.equations.sign * summary.cost.item(), Stats("collocation", tol, len(knots) - 1, DEGREE)
    return restore(functions.solution(problem, cost, summary.error.item(), stats, periods))
