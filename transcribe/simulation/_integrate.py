"""The state forward and the costate backward under given controls, by an adaptive integrator."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function
from ..numerics import CLOSE, Piecewise, gauss, interval_times, merge_times, times_at
from ..problem import Problem, System, jumps, may_jump, path_along, per_system
from ._march import STEP_TERMS, march

ATOL = 1e-19  # times the size of the start: an epidemic can regrow from almost nothing
COSTATE_ATOL = 1e-16  # of J, for each unit of the state


def integrate_state(problem: Problem, u: Piecewise) -> tuple[Piecewise, float]:
    """x(t) and the cost J under the controls u."""
    knots = merge_times(u.knots, problem.form.pieces)
    data = interval_data(problem, knots, u)
    atol = ATOL * max(float(np.abs(problem.form.x0).max()), 1e-3) * np.ones(len(problem.form.x0) + 1)
    atol[-1] = 1e-16  # the running cost, which rides along so that steps resolve it too
    rates = _state_rates(problem.form.system, u.coefficients.shape[1])
    y, end = march(rates, np.append(problem.form.x0, 0.0), knots, data, atol)
    return y.select(slice(-1)), problem.form.equations.sign * float(end[-1] + problem.form.final(end[:-1])[0])


def integrate_costate(problem: Problem, x: Piecewise, u: Piecewise) -> Piecewise:
    """lam(t), backward from the transversality condition. `x` comes from `integrate_state`."""
    data = np.vstack([interval_data(problem, x.knots, u), x.coefficients.reshape(-1, len(x.knots) - 1)])
    end = problem.form.final(x(x.knots[-1]))[1]
    # A costate may be a difference of large terms, as on a singular arc. What is lost in J is not needed.
    form, t = problem.form, times_at(gauss(2).nodes, x.knots)
    running = np.nansum(np.abs(form.system.rates(t.shape, [t], x(t), u(t), form.p(t))[1]) * np.diff(x.knots))
    size = np.abs(x(t)).max(axis=(1, 2))
    atol = COSTATE_ATOL * (running + np.abs(end) @ size) / np.where(size > 0, size, np.inf)
    atol = np.maximum(atol, ATOL * (float(np.abs(end).max()) or 1.0))
    rates = _costate_rates(problem.form.system, u.coefficients.shape[1])
    return march(rates, end, x.knots, data, atol, -1, restarts=_costate_jumps(problem, x, u))[0]


def _costate_jumps(problem: Problem, x: Piecewise, u: Piecewise) -> dict[int, Callable[[Array], Array]]:
    """Where the equations jump at a level z = 0, the costates before it from those after it.

    They differ by ν ∂z/∂x, such that H changes by ν ∂z/∂t. Each is keyed by the interval that ends there.
    """
    if not may_jump(problem):
        return {}
    form, found = problem.form, jumps(problem, *path_along(x, u))[0]

    def before(j: int, lam: Array) -> Array:
        t, beside = found.t[j], 100 * CLOSE * form.horizon
        (f, L), (f_after, L_after) = (
            form.system.rates((), [t], states[:, j], u(np.array(t + way * beside)), form.p(t))
            for states, way in ((found.before, -1), (found.after, 1))
        )
        nu = (lam @ (f_after - f) - (L_after - L)[0]) / (found.z_x[:, j] @ f + found.z_t[j])
        earlier: Array = lam + nu * found.z_x[:, j]
        return earlier

    # The integrator has closed in on each jump, so a knot lies there.
    return {int(np.abs(x.knots - t).argmin()) - 1: partial(before, j) for j, t in enumerate(found.t)}


def interval_data(problem: Problem, knots: Array, u: Piecewise) -> Array:
    n = len(knots) - 1
    box = np.concatenate(u.box or (problem.form.lower, problem.form.upper))
    return np.vstack(
        [
            interval_times(knots),
            problem.form.p_between(knots),
            np.repeat(box[:, None], n, axis=1),
            u.on(knots).coefficients.reshape(np.prod(u.coefficients.shape[:2]), n),
        ]
    )


def _polynomial(tau: Expr, elements: int, terms: int) -> tuple[Expr, Expr]:
    """Symbols for Legendre coefficients, and the value that they give at tau."""
    P = [ca.SX(1), 2 * tau - 1]
    for k in range(1, terms - 1):
        P.append(((2 * k + 1) * P[1] * P[k] - k * P[k - 1]) / (k + 1))
    coefficients = ca.SX.sym("c", terms, elements)
    return ca.vec(coefficients), coefficients.T @ ca.vertcat(*P[:terms])


def local_symbols(system: System, terms: int) -> tuple[Expr, Expr, Expr, list[Expr]]:
    """The time since the interval began, its share of the interval, the data, and values for t and u."""
    s, t0, h, margin = (ca.SX.sym(name) for name in ("s", "t0", "h", "margin"))
    lower, upper = ca.SX.sym("lower", system.nu), ca.SX.sym("upper", system.nu)
    coefficients, u = _polynomial(s / h, system.nu, terms)
    data = ca.vertcat(t0, h, margin, system.p, lower, upper, coefficients)
    return s, s / h, data, [t0 + ca.fmin(ca.fmax(s, margin), h - margin), ca.fmin(ca.fmax(u, lower), upper)]


@per_system
def _state_rates(system: System, terms: int) -> Function:
    s, _, data, values = local_symbols(system, terms)
    rates = ca.substitute([ca.vertcat(system.f, system.L)], [system.t, system.u], values)[0]
    return ca.Function("state", [s, ca.vertcat(system.x, ca.SX.sym("J")), data], [ca.densify(rates)])


@per_system
def _costate_rates(system: System, terms: int) -> Function:
    s, tau, data, values = local_symbols(system, terms)
    # A state that starts at zero must not be rounded below it, where its root has no slope.
    coefficients, x = _polynomial(ca.fmax(tau, 1e-10), system.nx, STEP_TERMS)
    rates = ca.substitute([-ca.gradient(system.H, system.x)], [system.t, system.u, system.x], [*values, x])[0]
    return ca.Function("costate", [s, system.lam, ca.vertcat(data, coefficients)], [ca.densify(rates)])
