"""The maximum condition under a path constraint that holds the controls.

A control must beat only those that keep such a constraint. For any multiplier μ >= 0, what they could
gain is at most  μ slack + max (H - μ g) - (H - μ g).  Where H is linear in a control, a small error in μ
counts in full in that bound, so each sample gets the μ that makes it least.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._types import TINY, Array
from ..numerics import Kernel, kernel
from ._system import System, per_system

BISECTIONS = 44


@per_system
def _slopes(system: System, paths: int) -> tuple[Kernel, dict[int, list[int]]]:
    """Of a relaxed system: a kernel for ∂H/∂u, -∂²H/∂u², g and ∂g/∂u, and for each constraint that is
    affine in the controls and holds a linear one, the controls that it holds.
    """
    u, mu = ca.vertsplit(system.u, [0, system.nu - paths, system.nu])
    (H_uu, H_u), g = ca.hessian(system.H, u), -ca.gradient(system.H, mu)
    g_u, curvature = ca.jacobian(g, u), -ca.diag(H_uu)
    held = {j: [k for k in range(u.numel()) if not g_u[j, k].is_zero()] for j in range(paths)}
    held = {
        j: controls
        for j, controls in held.items()
        if any(curvature[k].is_zero() for k in controls) and not ca.depends_on(g_u[j, :], u)
    }
    results = [H_u, curvature, g, *(g_u[j, controls].T for j, controls in held.items())]
    return kernel([*system.arguments, system.lam], results), held


@np.errstate(all="ignore")
def sharpest_densities(system: System, at: tuple[Any, ...], box: Array, limits: Array) -> tuple[Array, Array]:
    """The relaxed problem's controls with the best multipliers in place, and what those add to the bound.

    `at` holds t, x, u, p and lam at the samples. `box` bounds the controls, and `limits` the path
    constraints, as (side, element).
    """
    (t, x, u, p, lam), first = at, system.nu - limits.shape[1]
    slopes, held = _slopes(system, limits.shape[1])
    added = np.zeros(t.shape)
    if not held:
        return u, added
    H_u, curvature, g, *g_u = slopes(t.shape, [t], x, u, p, lam)
    u, reach = u.copy(), np.maximum(1, np.abs(u).reshape(len(u), -1).max(axis=1))
    down, up = (
        np.where(np.isfinite(bound), bound - u.T, way * reach).T
        for way, bound in zip((-1, 1), box, strict=True)
    )
    for (j, k), leverage in zip(held.items(), g_u, strict=True):
        floor, ceiling = limits[:, j]
        side = np.where(np.isfinite(ceiling) & ((u[first + j] >= 0) | np.isinf(floor)), 1.0, -1.0)
        slack = np.where(side > 0, ceiling - g[j], g[j] - floor).clip(0)
        mu, push, stiffness = side * u[first + j], side * leverage, np.maximum(curvature[k], TINY)
        low, high = np.zeros(t.shape), np.full(t.shape, 2 * np.abs(mu).max())
        for _ in range(BISECTIONS):
            trial = (low + high) / 2
            change = ((H_u[k] - (trial - mu) * push) / stiffness).clip(down[k], up[k])
            is_low = (push * change).sum(axis=0) > slack * (trial > mu)
            low, high = np.where(is_low, trial, low), np.where(is_low, high, trial)
        H_u[k] -= (high - mu) * push
        u[first + j], added = side * high, added + (high - mu).clip(0) * slack
    return u, added
