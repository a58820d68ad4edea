"""The maximum condition under a path constraint that holds the controls.

A control must beat only those that keep such a constraint. For any multiplier μ >= 0, what they could
gain is at most  μ slack + max (H - μ g) - (H - μ g).  Where H is linear in a control, a small error in μ
counts in full in that bound, so each sample gets the μ that makes it least. That also mends a polynomial
μ that dips below zero between its nodes, where it would hide a junction.
"""

from __future__ import annotations

import itertools
from typing import Any

import casadi as ca
import numpy as np

from .._types import TINY, Array
from ..numerics import Kernel, kernel
from ..problem import System, per_system

BISECTIONS = 44
MOST_HELD = 4  # controls, each of which doubles the number of vertices


@per_system
def _slopes(system: System, paths: int) -> tuple[Kernel, dict[int, list[int]]]:
    """Of a relaxed system: a kernel for ∂H/∂u, -∂²H/∂u², g and ∂g/∂u, and for each constraint that is
    affine in the controls, those that it holds.
    """
    u, mu = ca.vertsplit(system.u, [0, system.nu - paths, system.nu])
    (H_uu, H_u), g = ca.hessian(system.H, u), -ca.gradient(system.H, mu)
    g_u, curvature = ca.jacobian(g, u), -ca.diag(H_uu)
    held = {j: [k for k in range(u.numel()) if not g_u[j, k].is_zero()] for j in range(paths)}
    held = {j: controls for j, controls in held.items() if controls and not ca.depends_on(g_u[j, :], u)}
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
        if (curvature[k] < 0).any() and curvature[k].reshape(len(k), -1).any(axis=1).all():
            continue  # No multiplier is sharp where H is convex.
        floor, ceiling = limits[:, j]
        side = np.where(np.isfinite(ceiling) & ((u[first + j] >= 0) | np.isinf(floor)), 1.0, -1.0)
        slack = np.where(side > 0, ceiling - g[j], g[j] - floor).clip(0)
        mu, push, stiffness = side * u[first + j], side * leverage, np.maximum(curvature[k], TINY)
        # A constraint that repeats a bound can have a huge multiplier, which must not blur the others.
        enough = np.abs(mu) + np.fmax.reduce(np.abs(H_u[k] / push))
        low, high = np.zeros(t.shape), 2 * np.fmin(enough, np.abs(mu).max())
        for _ in range(BISECTIONS):
            trial = (low + high) / 2
            change = ((H_u[k] - (trial - mu) * push) / stiffness).clip(down[k], up[k])
            is_low = (push * change).sum(axis=0) > slack * (trial > mu)
            low, high = np.where(is_low, trial, low), np.where(is_low, high, trial)
        H_u[k] -= (high - mu) * push
        u[first + j], added = side * high, added + (high - mu).clip(0) * slack
    return u, added


@per_system
def _polytope(system: System, paths: int) -> tuple[Kernel, list[int], list[int]] | None:
    """Of a relaxed system: a kernel for -∂²H/∂u², g and ∂g/∂u, the constraints that hold a control, and
    those controls. None unless the constraints are affine in them, and H is curved in one.
    """
    u, mu = ca.vertsplit(system.u, [0, system.nu - paths, system.nu])
    g, curvature = -ca.gradient(system.H, mu), -ca.diag(ca.hessian(system.H, u)[0])
    rows = [j for j in range(paths) if ca.depends_on(g[j], u)]
    held = [k for k in range(u.numel()) if rows and ca.depends_on(g[rows], u[k])]
    if not 0 < len(held) <= MOST_HELD or curvature[held].is_zero():
        return None
    if ca.depends_on(g_u := ca.jacobian(g[rows], u[held]), u):
        return None
    return kernel([*system.arguments, system.lam], [curvature[held], g[rows], g_u.T]), rows, held


@np.errstate(all="ignore")
def gain_at_vertices(
    system: System, at: tuple[Any, ...], box: Array, limits: Array
) -> tuple[list[int], Array | float]:
    """The held controls in which H is convex, and what the best that keep the constraints would gain.

    No multiplier makes the bound above sharp for them, but a convex H is highest at a vertex. The arguments
    are those of `sharpest_densities`.
    """
    (t, x, u, p, lam), first = at, system.nu - limits.shape[1]
    if (polytope := _polytope(system, limits.shape[1])) is None:
        return [], 0.0
    slopes, rows, held = polytope
    curvature, g, g_u = slopes(t.shape, [t], x, u, p, lam)
    if (curvature > 0).any() or not np.isfinite(box[:, held]).all():
        return [], 0.0
    g_u = g_u.reshape(len(rows), len(held), *t.shape)
    (floor, ceiling), (lower, upper) = (
        part.reshape(2, -1, *[1] * t.ndim) for part in (limits[:, rows], box[:, held])
    )
    plain = u.copy()
    plain[first + np.array(rows)] = 0

    def H(v: Array) -> Array:
        plain[held] = v
        value: Array = system.hamiltonian(t.shape, [t], x, plain, p, lam)[0][0]
        return value

    def g_at(v: Array) -> Array:
        values: Array = g + (g_u * (v - u[held])).sum(axis=1)
        return values

    own, gain, rounding = H(u[held]), np.zeros(t.shape), 1e-12 * np.abs(g).max()
    for sides in itertools.product((False, True), repeat=len(held)):
        corner = np.where(np.reshape(sides, lower.shape), upper, lower) + 0 * t
        vertices = [corner]
        for j, k, bound in itertools.product(range(len(rows)), range(len(held)), (floor, ceiling)):
            if not sides[k] and np.isfinite(bound[j]).all():  # where an edge of the box meets a constraint
                vertices.append(v := corner.copy())
                v[k] = np.clip(v[k] + (bound[j] - g_at(corner)[j]) / g_u[j, k], lower[k], upper[k])
        for v in vertices:
            is_kept = (np.maximum(floor - g_at(v), g_at(v) - ceiling) <= rounding).all(axis=0)
            gain = np.fmax(gain, is_kept * (H(v) - own))
    return held, gain
