"""The Hamiltonian system as a boundary-value problem, by SciPy's collocation with exact Jacobians."""

from __future__ import annotations

import warnings

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, Piecewise, kernel, merge_times
from ..problem import Problem, System, per_system
from ._finish import Diverged, Extremal, Tally, finish, hermite
from ._law import closed, final_miss

MAX_NODES = 50_000


@per_system
def _kernels(system: System) -> tuple[Kernel, Kernel]:
    loop = closed(system)
    arguments = [system.t, loop.z, system.p]
    return kernel(arguments, [loop.rates]), kernel(arguments, [ca.jacobian(loop.rates, loop.z).T])


def _clock(breaks: Array, s: Array) -> tuple[Array, Array]:
    """t and dt/ds for s in [0, 1].

    `solve_bvp` needs rates that are continuous, so where there are breaks the clock stops at each.
    """
    T = breaks[-1]
    if len(breaks) == 2:
        return s * T, np.full_like(s, T)
    k = np.clip(np.searchsorted(breaks / T, s, side="right") - 1, 0, len(breaks) - 2)
    h = np.diff(breaks)[k]
    tau = ((s - breaks[k] / T) * T / h).clip(0, 1)
    return breaks[k] + h * tau**2 * (3 - 2 * tau), 6 * T * tau * (1 - tau)


def collocate(
    problem: Problem, start: Piecewise, tol: float, tally: Tally, nodes: int = MAX_NODES
) -> Extremal:
    """The extremal that Newton's method reaches from `start`, which may have another horizon."""
    from scipy.integrate import solve_bvp

    nx, T, breaks = len(problem.states), problem.horizon, problem.form.breaks
    rates, jacobian = _kernels(problem.form.system)
    old = start.knots / start.knots[-1]
    s = merge_times(breaks / T, old[:: 1 + len(old) // 1000], 1e-6)
    z = start(_clock(breaks, s)[0] * (start.knots[-1] / T))
    size = np.abs(z).max(axis=1, keepdims=True)
    for part in (size[:nx], size[nx:]):
        part[:] = np.maximum(part, 0.1 * min(part.max(), 1.0)) if part.any() else 1.0

    def scaled(function: Kernel, s: Array, y: Array) -> Array:
        t, pace = _clock(breaks, s)
        return function(t.shape, [t], y * size, problem.form.p(t))[0] * pace

    def ends(first: Array, last: Array) -> Array:
        miss = final_miss(problem, last * size[:, 0])[0]
        return np.append(first[:nx] - problem.form.x0 / size[:nx, 0], miss / size[nx:, 0])

    def ends_jacobian(first: Array, last: Array) -> tuple[Array, Array]:
        slope = final_miss(problem, last * size[:, 0])[1] * size.T / size[nx:]
        return np.diag(np.repeat([1.0, 0.0], nx)), np.vstack([np.zeros_like(slope), slope])

    y, residual = z / size, min(1e-2, 3 * tol**0.6)
    while residual > 1e-13:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = solve_bvp(
                lambda s, y: scaled(rates, s, y) / size,
                ends,
                s,
                y,
                fun_jac=lambda s, y: (
                    scaled(jacobian, s, y).reshape(2 * nx, 2 * nx, -1) * (size.T / size)[..., None]
                ),
                bc_jac=ends_jacobian,
                tol=residual,
                bc_tol=max(tol / 100, 1e-14),
                max_nodes=min(nodes, max(3000, 30 * len(s))),
            )
            tally.iterations += result.niter
            if not result.success or not np.isfinite(result.y).all():
                raise Diverged(f"solve_bvp stopped ({result.message.rstrip('.').lower()})")
            s, y = result.x, result.y
            t, first = np.unique(_clock(breaks, s)[0], return_index=True)
            t[-1] = T
            found = finish(problem, hermite(problem, t, (y * size)[:, first]))
        if found.meets(tol):
            return found
        residual *= float(np.clip(0.3 * tol * max(1, abs(found.cost)) / found.error, 1e-2, 0.3))
    raise Diverged("its error stopped falling")
