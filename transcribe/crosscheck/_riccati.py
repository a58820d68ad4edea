"""The conjugate-point test, for a plan whose controls are curved and may change in any way.

With A = ∂f/∂x and B = ∂f/∂u, and Q, S and R the blocks of the Hessian of -H in (x, u), the second
variation is positive for all changes of the controls that are off their bounds if R is positive
definite and the Riccati equation

    -P' = Q + AᵀP + PA - (S + PB) R⁻¹ (S + PB)ᵀ,    P(T) = ∂²phi/∂x²

has a solution back to t = 0. A time at which P escapes is a conjugate point. P is carried by the
transition matrix of the equivalent linear system, from a fourth-order Magnus step, so the escape
shows as a change of sign and needs no threshold.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..numerics import gauss, time_left, times_at
from ._arcs import Undecided
from ._linearised import linearised
from ._run import Run

MOST_WORK = 4e6  # steps times the square of the states
POWER = 16
NEAR = 1e-2  # of its range: the error by which a control may be off a bound that holds it


class _Concave(Exception):
    """R has a negative eigenvalue at this time."""


def conjugate_point(run: Run) -> float | None:
    """The last one. Where R itself curves the wrong way, that time."""
    from scipy.linalg import expm

    knots, nx = run.knots, len(run.problem.states)
    try:
        M, P = _hamiltonian_system(run, knots)
        # M's own eigenvalues would not do: it can be nilpotent and still change P quickly.
        change = 2 * _largest_eigenvalue(np.abs(M) * np.diff(knots)[:, None, None]).max(axis=0)
        pieces = np.ceil(np.nan_to_num(change, nan=MOST_WORK, posinf=MOST_WORK) + 1e-9)
        knots = np.interp(np.arange(min(pieces.sum(), MOST_WORK) + 1), np.append(0, np.cumsum(pieces)), knots)
        M, P = _hamiltonian_system(run, knots)
    except _Concave as found:
        return float(found.args[0])
    h = np.diff(knots)[:, None, None]
    exponents = -h / 2 * (M[0] + M[1]) + np.sqrt(3) / 12 * h**2 * (M[0] @ M[1] - M[1] @ M[0])
    for k in reversed(range(len(h))):
        time_left()
        E = expm(exponents[k])
        X, Y = np.split(E[:, :nx] + E[:, nx:] @ P, 2)
        if not np.isfinite(Y).all() or np.abs(P).max() > 1e200:
            raise Undecided("the Riccati equation overflows")
        if np.linalg.eigvals(np.linalg.solve(E[:nx, :nx], X)).real.min() <= 0:
            return float(knots[k : k + 2].mean())
        P = np.linalg.solve(X.T, Y.T)
        P = (P + P.T) / 2
    return None


def _largest_eigenvalue(positive: Array) -> Array:
    """From above, by the norm of a high power."""
    largest: Array = np.linalg.matrix_power(positive, POWER).sum(axis=-1).max(axis=-1) ** (1 / POWER)
    return largest


@np.errstate(all="ignore")
def _hamiltonian_system(run: Run, knots: Array) -> tuple[Array, Array]:
    """The matrix of the system in (δx, P δx), as (Gauss node, interval, row, column), and P(T).

    Both are in units of each state's size and of J's, or else rounding would depend on the user's.
    """
    form, t = run.problem.form, times_at(gauss(2).nodes, knots)
    nx, nu, u = form.system.nx, form.system.nu, np.moveaxis(run.u(t), 0, -1)
    if len(knots) * max(nx, 6) ** 2 > MOST_WORK:
        raise Undecided("the linearised equations are too large or too stiff")
    F, W, slope, final = linearised(run, knots, 2)
    R = W[..., nx:, nx:]
    wanted = u - slope / np.abs(np.diagonal(R, axis1=-2, axis2=-1))
    # A control is held where H presses it against a bound that it is on.
    near = NEAR * np.minimum(form.upper - form.lower, np.maximum(np.abs(u).max(axis=(0, 1)), 1))
    held = (wanted < form.lower) & (u <= form.lower + near)
    held |= (wanted > form.upper) & (u >= form.upper - near)
    held |= np.isinf(slope) & ((u == form.lower) | (u == form.upper))  # at the foot of a root
    held[..., run.nu :] = True  # the multipliers of path constraints
    free = ~(held | (form.lower == form.upper))[..., None, :]
    R = np.where(free & free.mT, R, np.eye(nu))
    if np.isfinite(R).all() and (lowest := np.linalg.eigvalsh(R)[..., 0]).min() <= 0:
        if lowest.min() < 0:
            raise _Concave(t.ravel()[np.argmin(lowest)])
        raise Undecided("H is flat in a control that is off its bounds")
    B, S = np.where(free, F[..., nx:], 0), np.where(free, W[..., :nx, nx:], 0)
    R_B, R_S = np.linalg.solve(R, B.mT), np.linalg.solve(R, S.mT)
    A = F[..., :nx] - B @ R_S
    M = np.block([[A, -B @ R_B], [S @ R_S - W[..., :nx, :nx], -A.mT]])
    if not (np.isfinite(M).all() and np.isfinite(final).all()):
        raise Undecided("the equations have no second derivatives along the plan")
    x_size = np.abs(run.samples[0]).max(axis=(1, 2))
    x_size, cost = np.where(x_size > 0, x_size, 1.0), run.H.size.max() * form.horizon or 1.0
    units = np.append(x_size, cost / x_size)
    return M * units / units[:, None], final * x_size * x_size[:, None] / cost
