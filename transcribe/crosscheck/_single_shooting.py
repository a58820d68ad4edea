"""The paper's method: Newton's method on lam(0), until the costates meet their final condition."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Expr, Function
from ..numerics import Bound, Piecewise
from ..problem import Problem, System, per_system
from ..simulation import march
from ._finish import Diverged, Extremal, Tally, finish
from ._law import closed, final_miss

MAX_ITERATIONS = 40


def _piece(system: System) -> tuple[Expr, Expr, Expr, Expr]:
    """The time since a piece began, the piece's width, all its data, and z'."""
    s, t0, h = (ca.SX.sym(name) for name in ("s", "t0", "h"))
    inside = t0 + ca.fmin(ca.fmax(s, 1e-12 * h), (1 - 1e-12) * h)
    return s, h, ca.vertcat(t0, h, system.p), ca.substitute(closed(system).rates, system.t, inside)


@per_system
def _rates(system: System) -> Function:
    s, _, data, rates = _piece(system)
    return ca.Function("rates", [s, closed(system).z, data], [rates])


@per_system
def _variational(system: System, tol: float) -> Bound:
    """One piece of z and of its exact derivative with respect to lam(0), by CVODES."""
    (s, h, data, rates), z = _piece(system), closed(system).z
    tau, slope = ca.SX.sym("tau"), ca.SX.sym("slope", 2 * system.nx, system.nx)
    both = ca.substitute(ca.vertcat(rates, ca.vec(ca.jtimes(rates, z, slope))), s, h * tau)
    dae = {"t": tau, "x": ca.vertcat(z, ca.vec(slope)), "p": data, "ode": h * both}
    options = {"linear_multistep_method": "adams", "nonlinear_solver_iteration": "functional"}
    quiet = {"disable_internal_warnings": True, "show_eval_warnings": False, "max_num_steps": 20_000}
    return Bound(
        ca.integrator("shot", "cvodes", dae, 0, 1, {"reltol": tol, "abstol": tol * 1e-3} | options | quiet)
    )


def shoot(problem: Problem, start: Piecewise, tol: float, tally: Tally) -> Extremal:
    nx, knots = len(problem.states), problem.form.pieces
    data = np.vstack([knots[:-1], np.diff(knots), problem.form.p_between(knots)])
    advance = _variational(problem.form.system, 1e-9)

    def aim(lam: Array) -> tuple[Array, Array]:
        y = np.concatenate([problem.form.x0, lam, np.eye(nx, 2 * nx, nx).ravel()])
        for piece in data.T:
            if not np.abs(y := advance(y, 0.0, piece)[0]).max() < 1e100:
                return np.full(nx, np.inf), np.eye(nx)
        miss, slope = final_miss(problem, y[: 2 * nx])
        return miss, slope @ y[2 * nx :].reshape(nx, -1).T

    lam = start(np.zeros(()))[nx:]
    (miss, slope), size = aim(lam), float(np.abs(start(start.knots)[nx:]).max()) or 1.0
    if not np.isfinite(miss).all():
        raise Diverged("the first shot blows up")
    for _ in range(MAX_ITERATIONS):
        tally.iterations += 1
        step = np.linalg.lstsq(slope, -miss, rcond=1e-15)[0]
        if np.abs(miss).max() < 1e-6 * size or np.abs(step).max() < 1e-9 * np.abs(lam).max():
            return _sharpen(problem, lam + step, slope, data, tol)
        for length in 0.5 ** np.arange(12):
            trial = aim(lam + length * step)
            if np.abs(trial[0]).max() < np.abs(miss).max():
                lam, (miss, slope) = lam + length * step, trial
                break
        else:
            break
    raise Diverged(f"the final costate is still {np.abs(miss).max():.1e} off")


def _sharpen(problem: Problem, lam: Array, slope: Array, data: Array, tol: float) -> Extremal:
    """The last corrections use the more accurate integrator that also records the path."""
    for _ in range(6):
        z0 = np.append(problem.form.x0, lam)
        try:
            atol = np.full(len(z0), 1e-17 * np.abs(z0).max() + 1e-100)
            z, end = march(
                _rates(problem.form.system), z0, problem.form.pieces, data, atol, rtol=max(tol / 300, 1e-13)
            )
        except SolveError:
            break
        if (found := finish(problem, z)).meets(tol):
            return found
        lam = lam + np.linalg.lstsq(slope, -final_miss(problem, end)[0], rcond=1e-15)[0]
    raise Diverged("the final costate is too sensitive to the initial one")
