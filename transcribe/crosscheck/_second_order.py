"""The second-order condition, which tells a minimum from a saddle.

With A = ∂f/∂x and B = ∂f/∂u, and Q, S and R the blocks of the Hessian of -H in (x, u), the second
variation is positive for all changes of the controls that are off their bounds if R is positive
definite and the Riccati equation

    -P' = Q + AᵀP + PA - (S + PB) R⁻¹ (S + PB)ᵀ,    P(T) = ∂²phi/∂x²

has a solution back to t = 0. A time at which P escapes is a conjugate point. P is carried by the
transition matrix of the equivalent linear system, from a fourth-order Magnus step, so the escape
shows as a change of sign and needs no threshold.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, gauss, kernel, times_at
from ..problem import System, per_system
from ._report import Check, unchecked
from ._run import Run

NAME = "second order"
MAX_STEPS = 100_000
MAX_STATES = 30
NEAR = 1e-2  # of its range: the error by which a control may be off a bound that holds it


class _Degenerate(Exception):
    """R is not positive definite at this time."""

    def __init__(self, time: float, *, negative: bool) -> None:
        self.time, self.negative = time, negative


@per_system
def _blocks(system: System) -> tuple[Kernel, Kernel]:
    v = ca.vertcat(system.x, system.u)
    hessian, slope = ca.hessian(-system.H, v)
    along = [ca.jacobian(system.f, v).T, hessian, slope[system.nx :]]
    final = ca.hessian(system.phi, system.x)[0]
    return kernel([*system.arguments, system.lam], along), kernel([system.t, system.x, system.p], [final])


def second_order_check(run: Run) -> Check:
    """The residual is the share of the horizon that lies before a conjugate point."""
    from scipy.linalg import expm

    problem, knots = run.problem, run.knots
    nx, T = len(problem.states), problem.horizon
    if nx > MAX_STATES:
        return unchecked(NAME, f"the test is too slow for more than {MAX_STATES} states")
    if _switches(run):
        return unchecked(NAME, "a control jumps, and the test does not cover the times of jumps")
    try:
        M = _linearised(run, knots)
        if np.isfinite(M).all():
            # M's own eigenvalues would not do: it can be nilpotent and still change P quickly.
            rate = 2 * np.abs(np.linalg.eigvals(np.abs(M))).max(axis=(0, 2))
            pieces = np.ceil(np.diff(knots) * rate + 1e-9)
            if pieces.sum() > MAX_STEPS:
                return unchecked(NAME, "the linearised equations are too stiff")
            knots = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), knots)
            M = _linearised(run, knots)
    except _Degenerate as found:
        if found.negative:
            return Check(NAME, 1.0, 0.0, found.time)
        return unchecked(NAME, "H is flat in a control that is off its bounds")
    P = _blocks(problem.form.system)[1]((), [T], run.x(knots[-1]), problem.form.p(T))[0].reshape(nx, nx)
    if not (np.isfinite(M).all() and np.isfinite(P).all()):
        return unchecked(NAME, "the equations have no second derivatives along the plan")
    h = np.diff(knots)[:, None, None]
    steps = expm(-h / 2 * (M[0] + M[1]) + np.sqrt(3) / 12 * h**2 * (M[0] @ M[1] - M[1] @ M[0]))
    for k, E in reversed(list(enumerate(steps))):
        X, Y = np.split(E[:, :nx] + E[:, nx:] @ P, 2)
        if not np.isfinite(Y).all() or np.abs(P).max() > 1e200:
            return unchecked(NAME, "the Riccati equation overflows")
        if np.linalg.eigvals(np.linalg.solve(E[:nx, :nx], X)).real.min() <= 0:
            time = float(knots[k : k + 2].mean())
            return Check(NAME, time / T, 0.0, time)
        P = np.linalg.solve(X.T, Y.T)
        P = (P + P.T) / 2
    return Check(NAME, 0.0, 0.0, np.nan)


def _switches(run: Run) -> bool:
    """Whether a control jumps from its bound where the equations do not jump."""
    problem, u = run.problem, run.samples[1]
    jumps = np.abs(np.diff(u.transpose(0, 2, 1).reshape(len(u), -1)))
    at = run.t.T.ravel()[1:][(jumps > 0.2 * (problem.form.upper - problem.form.lower)[:, None]).any(axis=0)]
    return bool(
        (
            np.abs(at[:, None] - np.union1d(problem.form.breaks, run.periods)).min(axis=1)
            > 1e-9 * problem.horizon
        ).any()
    )


def _linearised(run: Run, knots: Array) -> Array:
    """The matrix of the system in (δx, P δx), as (Gauss node, interval, row, column)."""
    problem, t = run.problem, times_at(gauss(2).nodes, knots)
    nx, nu, u = len(problem.states), len(problem.controls), run.u(t)
    arguments = [t], run.x(t), u, problem.form.p_between(knots), run.lam(t)
    F, W, slope = (np.moveaxis(part, 0, -1) for part in _blocks(problem.form.system)[0](t.shape, *arguments))
    F, W, u = F.reshape(*t.shape, nx, -1), W.reshape(*t.shape, nx + nu, -1), np.moveaxis(u, 0, -1)
    R = W[..., nx:, nx:]
    with np.errstate(all="ignore"):
        wanted = u - slope / np.abs(np.diagonal(R, axis1=-2, axis2=-1))
    # A control is held where H presses it against a bound that it is on.
    near = NEAR * np.minimum(
        problem.form.upper - problem.form.lower, np.maximum(np.abs(u).max(axis=(0, 1)), 1)
    )
    held = (wanted < problem.form.lower) & (u <= problem.form.lower + near)
    held |= (wanted > problem.form.upper) & (u >= problem.form.upper - near)
    held[..., run.chosen or nu :] = True  # the multipliers of path constraints
    free = ~(held | (problem.form.lower == problem.form.upper))[..., None, :]
    R = np.where(free & free.mT, R, np.eye(nu))
    if np.isfinite(R).all() and (lowest := np.linalg.eigvalsh(R)[..., 0]).min() <= 0:
        raise _Degenerate(float(t.ravel()[np.argmin(lowest)]), negative=bool(lowest.min() < 0))
    B, S = np.where(free, F[..., nx:], 0), np.where(free, W[..., :nx, nx:], 0)
    R_B, R_S = np.linalg.solve(R, B.mT), np.linalg.solve(R, S.mT)
    A = F[..., :nx] - B @ R_S
    return np.block([[A, -B @ R_B], [S @ R_S - W[..., :nx, :nx], -A.mT]])
