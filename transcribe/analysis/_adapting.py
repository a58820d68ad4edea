"""The slopes of an output in the parameters, as the best plan adapts.

An output y is the slope of the best J + ε y in ε. The order of differentiation does not matter, so dy/dp is
the slope in ε of dJ/dp, which the costates give. Three further solves thus serve for all parameters.
"""

from __future__ import annotations

import numpy as np

from .._errors import DEFAULT_TOL, SolveError
from .._types import Array
from ..direct import best_answer
from ..numerics import native_calls
from ..solution import Solution, simulate, steps_of
from ..transforms import Measure, final_value, measure_of, with_aim

TOL = 1e-10  # since differences of slopes are taken
SHARES = (1e-2, 1e-3, 1e-4)  # of the largest change in J that any number brings: the sizes of ε y to try
STRAIGHT = 0.02  # how far the slopes on the two sides may differ


@native_calls()
def output_sensitivities(plan: Solution, name: str) -> tuple[dict[str, float], float]:
    """By parameter; and the output's own value."""
    problem, measure = plan.problem, measure_of(plan.problem, name)
    value, names = final_value(plan, measure), list(problem.parameters)
    if plan.stats.method == "simulation":
        held = simulate(with_aim(problem, {measure: 1.0}), plan).sensitivities()
        return {key: held[key] for key in names}, value
    sizes = np.abs(list(problem.parameters.values()))
    at_stake = float(np.nanmax(np.abs(sizes * list(plan.sensitivities().values())))) or abs(plan.cost) or 1.0
    # A peak that nothing else holds down would run away under a reward.
    is_peak = any(problem.form.free[each].is_peak for each in measure if each in problem.form.free)
    nodes = problem.form.written.sign * np.array([1.0, 2.0, 3.0] if is_peak else [-1.0, 0.0, 1.0])
    tries = []
    for share in SHARES:
        weights = nodes * share * at_stake / (abs(value) or 1.0) / (3 if is_peak else 1)
        slopes = np.array([_slopes(plan, measure, weight, names) for weight in weights.tolist()])
        first, second = np.diff(slopes, axis=0) / np.diff(weights)[:, None]
        middles = (weights[:-1] + weights[1:]) / 2
        found = first - middles[0] * (second - first) / (middles[1] - middles[0])
        bend = float(
            np.nanmax(np.abs(sizes * (second - first)))
            / max(np.nanmax(np.abs(sizes * found)), 1e-3 * abs(value), 1e-300)
        )
        tries.append((bend, share, found))
        if bend < STRAIGHT:
            break
    bend, _, found = min(tries, key=lambda each: each[0])
    if bend > 10 * STRAIGHT:
        raise SolveError(
            f"{name} has no slope at this plan: the best plan changes abruptly, or is too rough. Solve a "
            "batch over the numbers that matter instead."
        )
    return dict(zip(names, (found + 0.0).tolist(), strict=True)), value


def _slopes(plan: Solution, measure: Measure, weight: float, names: list[str]) -> Array:
    """Of J + weight · y, near this plan."""
    problem = with_aim(plan.problem, {measure: weight}, keeps_cost=True)
    # Along a path constraint the multipliers converge too slowly for a tighter tolerance to be reached.
    tol = (
        None
        if problem.form.equations.of_kind("path") or plan.error > 10 * DEFAULT_TOL * max(abs(plan.cost), 1)
        else TOL
    )
    try:
        near = best_answer(problem, tol, steps_of(plan), plan.trajectory.u).solution()
    except SolveError as error:
        if (near := error.best) is None:
            raise
    slopes = near.sensitivities()
    return np.array([slopes[name] for name in names])
