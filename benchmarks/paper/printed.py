"""The SIR optimality conditions as the paper prints them, with their two misprints."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

import transcribe as tr


def printed_plan(problem: tr.Problem) -> tr.Solution:
    """The controls that solve the printed system, by shooting, run through the true model."""
    p = problem.parameters
    beta = problem.profiles.get("beta") or (lambda t: p["beta"])

    def controls(z: Any) -> tuple[Any, Any]:
        s, r, lam_s, _ = z
        u1 = np.clip(-lam_s * s / (2 * p["b"]), 0, p["u1_max"])
        u2 = np.clip(-lam_s * s * (1 - 2 * s - r) / (2 * p["c"]), 0, p["u2_max"])  # H gives 1 - s - r
        return u1, u2

    def rates(t: float, z: Any) -> list[Any]:
        (s, r, lam_s, lam_r), (u1, u2), spread, gamma = z, controls(z), beta(t), p["gamma"]
        return [
            -(spread + u2) * s * (1 - s - r) - u1 * s,
            gamma * (1 - s - r),
            lam_s * ((spread + u2) * (1 - 2 * s - r) + u1) + gamma * lam_r,
            -(spread - u2) * lam_s * s + gamma * lam_r,  # H gives spread + u2
        ]

    def shot(lam: Any) -> Any:
        start = [1 - p["i0"], 0, *lam]
        return solve_ivp(rates, (0, p["T"]), start, "DOP853", rtol=1e-12, atol=1e-14, dense_output=True)

    near = [costate(0) for costate in tr.solve(problem).costates.values()]
    found = root(lambda lam: shot(lam).y[2:, -1] - [-1, 0], near, tol=1e-11)
    if np.abs(found.fun).max() > 1e-8:
        raise tr.SolveError(f"Shooting on the printed system did not converge: {found.message}")
    path = shot(found.x).sol
    return tr.simulate(problem, {"u1": lambda t: controls(path(t))[0], "u2": lambda t: controls(path(t))[1]})
