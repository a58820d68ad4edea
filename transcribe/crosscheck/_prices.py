"""Terminal and integral constraints for the indirect solvers: Newton's method on their multipliers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._types import Array
from ..problem import Problem, binding_bounds, constraint_values, relaxed
from ._finish import Diverged, Extremal

MAX_ITERATIONS = 60
NEGLIGIBLE = 1e-11  # a multiplier times its constraint's size
Inner = Callable[[Problem, Extremal | None], Extremal]


def find_prices(problem: Problem, inner: Inner, tol: float) -> tuple[Extremal, Array]:
    """The extremal of the relaxed problem whose multipliers make it keep the constraints, and those.

    An inequality's multiplier keeps its sign and shrinks towards zero while it is slack. It never gets
    there, as H need not be curved without it.
    """
    nx, (floor, ceiling) = len(problem.states), problem.form.limits
    size = np.abs(np.nan_to_num([floor, ceiling], posinf=0, neginf=0)).max(axis=0)
    size = np.where(size > 0, size, 1.0)
    side = np.isinf(floor) * 1.0 - np.isinf(ceiling)

    def evaluate(nu: Array, start: Extremal | None) -> tuple[Extremal, Array]:
        found = inner(relaxed(problem, nu), start)
        return found, constraint_values(problem, found.z.select(slice(nx)), found.u, found.z.knots).g[:, 0, 0]

    def unmet(nu: Array, g: Array) -> Array:
        resting = (np.abs(nu) * size <= NEGLIGIBLE) & (floor <= g) & (g <= ceiling)
        pressing = np.where(np.abs(nu) * size > NEGLIGIBLE, nu, np.where(g > ceiling, 1, -1))
        return np.where(resting, 0, g - binding_bounds(problem, pressing)) / size

    nu = 0.1 * side / size
    found, g = evaluate(nu, None)
    for _ in range(MAX_ITERATIONS):
        miss = unmet(nu, g)
        if np.abs(miss).max() <= 10 * tol:
            cost = found.cost - nu @ np.where(miss == 0, g, binding_bounds(problem, nu))
            return found._replace(cost=float(cost)), nu
        active, nudges = np.flatnonzero(miss), 1e-4 * np.where(nu == 0, 1 / size, nu)
        slopes = [
            (evaluate(nu + nudges * (np.arange(len(nu)) == k), found)[1] - g) / nudges[k] for k in active
        ]
        matrix = np.array(slopes).T[active] / size[active, None]
        step = np.zeros_like(nu)
        # A higher price never raises its own constraint, whatever the noise in a flat difference says.
        np.fill_diagonal(matrix, np.minimum(np.diag(matrix), -1e-9 * size[active]))
        step[active] = np.linalg.lstsq(matrix, -miss[active])[0]
        low, high = np.sort([nu / 10, nu * 4], axis=0)
        step = np.where(side != 0, (nu + step).clip(low, high) - nu, step)
        for length in 0.5 ** np.arange(10):
            trial = nu + length * step
            trial = np.where((side == 0) & (floor < ceiling) & (trial * nu < 0), 0, trial)
            try:
                reached = evaluate(trial, found)
            except Diverged:
                continue
            if np.abs(unmet(trial, reached[1])).max() <= np.abs(miss).max() * (1 + 1e-3):
                nu, (found, g) = trial, reached
                break
        else:
            break
    raise Diverged(
        f"no multipliers keep the constraint {problem.constraints[int(np.argmax(np.abs(miss)))]!r}"
    )
