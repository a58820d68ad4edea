"""The campaigns' optimality conditions, derived by hand and solved by SciPy. No library code is used."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root


def rate(problem, name):
    return problem.profiles.get(name) or (lambda t: problem.parameters[name])


def control_law(problem, z):
    p = problem.parameters
    if problem.name == "sis":
        i, lam = z[:2]
        return [np.clip(lam * (1 - i) / (2 * p["b"]), 0, p["u_max"])]
    s, r, lam_s = z[:3]
    return [
        np.clip(-lam_s * s / (2 * p["b"]), 0, p["u1_max"]),
        np.clip(-lam_s * s * (1 - s - r) / (2 * p["c"]), 0, p["u2_max"]),
    ]


def rates(problem, t, z, u):
    """Of the states, the costates and the spend."""
    p, beta, gamma = problem.parameters, rate(problem, "beta")(t), rate(problem, "gamma")(t)
    if problem.name == "sis":
        i, lam = z[:2]
        return [
            (beta * i + u[0]) * (1 - i) - gamma * i,
            -lam * (beta * (1 - 2 * i) - gamma - u[0]),
            p["b"] * u[0] ** 2,
        ]
    s, r, lam_s, lam_r = z[:4]
    i, spread = 1 - s - r, beta + u[1]
    return [
        -spread * s * i - u[0] * s,
        gamma * i,
        lam_s * (spread * (i - s) + u[0]) + gamma * lam_r,
        -spread * lam_s * s + gamma * lam_r,
        p["b"] * u[0] ** 2 + p["c"] * u[1] ** 2,
    ]


def extremal(problem, initial_costate):
    """J and a function t -> (states, costates, controls), by shooting from near the initial costate."""
    i0, sis = problem.parameters["i0"], problem.name == "sis"
    x0, target = ([i0], [1]) if sis else ([1 - i0, 0], [-1, 0])
    n = len(x0)

    def run(lam):
        return solve_ivp(
            lambda t, z: rates(problem, t, z, control_law(problem, z)),
            (0, problem.horizon),
            [*x0, *lam, 0],
            method="DOP853",
            rtol=1e-13,
            atol=1e-15,
            dense_output=True,
        )

    def miss(lam):
        return run(lam).y[n : 2 * n, -1] - target

    found = root(miss, initial_costate, tol=1e-11)
    assert np.abs(found.fun).max() < 1e-8
    result = run(found.x)
    end = result.y[:, -1]

    def paths(t):
        z = result.sol(t)
        return z[:n], z[n : 2 * n], np.array(control_law(problem, z))

    return end[-1] - (end[0] if sis else 1 - end[0]), paths


def initial_costate(solution):
    return [costate(0) for costate in solution.costates.values()]
