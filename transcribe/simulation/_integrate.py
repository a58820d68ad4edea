"""The state forward and the costate backward under given controls, by an adaptive integrator."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Expr, Function
from ..numerics import CLOSE, Piecewise, gauss, interval_times, joined, merge_times, times_at
from ..problem import Problem, System, along, echoes, jumps, may_jump, passages, path_along, per_system
from ._march import STEP_RTOL, STEP_TERMS, march
from ._windows import resolved, windows

ATOL = 1e-19  # times the size of the start: an epidemic can regrow from almost nothing
COSTATE_ATOL = 1e-16  # of J, for each unit of the state

Restarts = dict[float, Callable[[Array], Array]]  # by knot, from the values on one side to those on the other


def integrate_state(problem: Problem, u: Piecewise, rtol: float = STEP_RTOL) -> tuple[Piecewise, float]:
    """x(t) and the cost J under the controls u."""
    form = problem.form
    knots = merge_times(merge_times(u.knots, form.pieces), echoes(u.knots, form.shifts, 1))
    atol = ATOL * max(float(np.abs(form.x0).max()), 1e-3) * np.ones(len(form.x0) + 1)
    atol[-1] = 1e-16  # the running cost, which rides along so that steps resolve it too
    rates, jumping = _state_rates(form.system, u.coefficients.shape[1]), _state_jumps(problem, knots)
    x, end = Piecewise(knots[[0, -1]], form.x0[:, None, None]), np.append(form.x0, 0.0)
    for k, window in enumerate(windows(form, knots)):
        known = along(problem, x, u)
        window = resolved(known.form, window, rtol)
        restarts = {j: jumping[t] for j, t in enumerate(window[:-1].tolist()) if t in jumping}
        y, end = march(rates, end, window, interval_data(known, window, u), atol, 1, rtol, restarts)
        x = joined(x, y.select(slice(-1))) if k else y.select(slice(-1))
    return x, form.equations.sign * float(end[-1] + form.final(end[:-1])[0])


def integrate_costate(problem: Problem, x: Piecewise, u: Piecewise) -> Piecewise:
    """lam(t), backward from the transversality condition. `x` comes from `integrate_state`."""
    end = problem.form.final(x(x.knots[-1]))[1]
    # A costate may be a difference of large terms, as on a singular arc. What is lost in J is not needed.
    form, t = along(problem, x, u).form, times_at(gauss(2).nodes, x.knots)
    running = np.nansum(np.abs(form.system.rates(t.shape, [t], x(t), u(t), form.p(t))[1]) * np.diff(x.knots))
    size = np.abs(x(t)).max(axis=(1, 2))
    atol = COSTATE_ATOL * (running + np.abs(end) @ size) / np.where(size > 0, size, np.inf)
    atol = np.maximum(atol, ATOL * (float(np.abs(end).max()) or 1.0))
    rates, jumping = _costate_rates(form.system, u.coefficients.shape[1]), _costate_jumps(problem, x, u)
    lam = Piecewise(x.knots[[0, -1]], end[:, None, None])
    for k, window in enumerate(windows(form, x.knots)[::-1]):
        known = along(problem, x, u, lam)
        window = resolved(known.form, window, STEP_RTOL)
        states = (x if window is x.knots else x.on(window)).coefficients.reshape(-1, len(window) - 1)
        restarts = {j: jumping[t] for j, t in enumerate(window[1:].tolist()) if t in jumping}
        data = np.vstack([interval_data(known, window, u), states])
        found, end = march(rates, end, window, data, atol, -1, restarts=restarts)
        lam = joined(found, lam) if k else found
    return lam


def _state_jumps(problem: Problem, knots: Array) -> Restarts:
    """For the states and the cost so far."""
    at, passage = passages(problem.form, knots, np.zeros((len(problem.states), len(knots) - 1)))

    def after(k: int, y: Array) -> Array:
        x, cost, _ = passage.only(k)._replace(before=y[:-1]).forward()
        if not np.isfinite(y := np.append(x, y[-1] + cost)).all():
            raise SolveError(f"The jump at t = {passage.t[k]:.6g} gives a value that is not finite.")
        return y

    return {float(knots[j]): partial(after, k) for k, j in enumerate(at)}


def _costate_jumps(problem: Problem, x: Piecewise, u: Piecewise) -> Restarts:
    at, passage = passages(problem.form, x.knots, x.ends)

    def before(k: int, lam: Array) -> Array:
        return passage.only(k).backward(lam)[0]

    at_levels = _at_levels(along(problem, x, u), x, u)
    return at_levels | {float(x.knots[j]): partial(before, k) for k, j in enumerate(at)}


def _at_levels(problem: Problem, x: Piecewise, u: Piecewise) -> Restarts:
    """Where the equations jump at a level z = 0, the costates before it from those after it.

    They differ by ν ∂z/∂x, such that H changes by ν ∂z/∂t.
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
    return {float(x.knots[np.abs(x.knots - t).argmin()]): partial(before, j) for j, t in enumerate(found.t)}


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
