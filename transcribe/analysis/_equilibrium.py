"""The disease-free equilibrium: where the uninfected settle, and how that moves with the numbers."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr
from ._next_generation import Equations

FOREVER = 1e9  # in the fastest time scale
CONSERVED = 1e-11  # of the fastest rate: a slower one is none
ADVICE = "Give the uninfected states with at=, as in at={'S': 1000}."


class Equilibrium(NamedTuple):
    x: Array
    slopes: Array  # as (state, number)
    rows: list[int]  # the uninfected states that matter
    is_unique: bool


def mattering(model: Equations, expression: Expr) -> list[int]:
    """The uninfected states that it depends on, and those that they do. A mere count may grow for ever."""
    infected = model.x[model.infected]
    expression, f = ca.substitute([ca.vec(expression), model.f], [infected], [ca.SX.zeros(infected.shape)])
    rows: list[int] = []
    while (
        more := np.flatnonzero(
            ca.which_depends(ca.vertcat(expression, f[rows, :]), model.x, 1, False)
        ).tolist()
    ) != rows:
        rows = sorted({*rows, *more})
    return rows


@np.errstate(all="ignore")
def settled(model: Equations, start: Expr, rows: list[int]) -> Equilibrium:
    """From `start`, which holds no infected. Whatever the equations conserve keeps its value."""
    from scipy.integrate import solve_ivp
    from scipy.linalg import null_space

    x, slopes = model.at(start, model.x0)[:, 0], model.at(ca.jacobian(start, model.p), model.x0)
    if not rows:
        return Equilibrium(x, slopes, rows, True)
    f = model.f[rows]
    function = ca.Function("f", [model.x, model.p], [f, ca.jacobian(f, model.x[rows])])
    numbers, size = list(model.numbers.values()), np.abs(x[rows]).max() or 1.0

    def rates(y: Array) -> list[Array]:
        x[rows] = y
        return [each.full() for each in function(x, numbers)]

    def escapes(_: float, y: Array) -> float:
        return float(1e12 * size - np.abs(y).max())

    escapes.terminal = True  # type: ignore[attr-defined]
    y, pace = x[rows], np.abs(rates(x[rows])[1]).max()
    if not np.isfinite(pace):
        raise ProblemError(f"The equations are not defined without the infected. {ADVICE}")
    if np.abs(rates(y)[0]).max() > 1e-14 * pace * size:
        options = {"rtol": 1e-7, "atol": 1e-13 * size, "jac": lambda _, y: rates(y)[1], "events": escapes}
        y = solve_ivp(lambda _, y: rates(y)[0][:, 0], (0, FOREVER / (pace or 1)), y, "LSODA", **options).y[
            :, -1
        ]
    if not (
        np.abs(rates(y)[0]).max() <= 1e-7 * pace * np.abs(y).max() + 1e-12 * pace * size
        and np.abs(y).max() < 1e11 * size
    ):
        raise ProblemError(f"Without the infected, the other states settle nowhere. {ADVICE}")
    A = rates(y)[1]
    totals = null_space(A.T, CONSERVED).T if A.any() else np.eye(len(rows))
    whole = np.vstack([A / (pace or 1), totals])
    for _ in range(3):
        y = y - np.linalg.lstsq(whole, np.append(rates(y)[0] / (pace or 1), np.zeros(len(totals))), 1e-14)[0]
    x[rows] = np.where(np.abs(y) > 1e-12 * size, y, 0)
    pushes = model.at(ca.jacobian(f, model.p), x) / (pace or 1)
    slopes[rows] = np.linalg.lstsq(whole, np.vstack([-pushes, totals @ slopes[rows]]), 1e-14)[0]
    return Equilibrium(x, slopes, rows, not len(totals))
