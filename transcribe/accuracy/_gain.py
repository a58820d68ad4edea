"""What better controls would gain: max H - H at each sample, for each control alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array, Indices, Mask
from ..numerics import Kernel, Rule, apply, basis, kernel
from ..problem import System, parabolic_controls, per_system
from ._formulas import TRIALS

BESIDE = 1e-2  # of a control's size: this near a bound, a root or a power can make its slope mislead
FINE = (np.arange(256) + 0.5) / 256  # shares of an interval
ON_BOUND = 1e-6  # of a control's range


class Samples(NamedTuple):
    """Each array broadcasts to the shape of t, after its first axis."""

    t: Array
    x: Array
    u: Array
    p: Any
    lam: Array


class Improvement(NamedTuple):
    wanted: Array  # the vertex of H's parabola, whatever the bounds
    change: Array  # to the best control within them
    gain: Array
    curvature: Array  # the diagonal of -∂²H/∂u², or TINY where H is not concave


@per_system
def slopes_in_controls(system: System) -> Kernel:
    """t, x, u, p, lam -> ∂H/∂u, and the diagonal of -∂²H/∂u²."""
    H_uu, H_u = ca.hessian(system.H, system.u)
    return kernel([*system.arguments, system.lam], [H_u, -ca.diag(H_uu)])


@np.errstate(all="ignore")
def improve(
    system: System, at: Samples, lower: Array, upper: Array, slopes: list[Array] | None = None
) -> Improvement:
    """Near the controls. `slopes` holds ∂H/∂u and the diagonal of -∂²H/∂u², if they are known already."""
    u, (H_u, curvature) = at.u, slopes or slopes_in_controls(system)(at.t.shape, [at.t], *at[1:])
    is_convex, curvature = curvature < 0, np.maximum(curvature, TINY)
    wanted = u + H_u / curvature
    change, flat = np.clip(wanted, lower, upper) - u, curvature <= TINY
    exact = np.array(parabolic_controls(system))
    if not flat.any() and exact.all():
        return Improvement(wanted, change, change * (H_u - curvature * change / 2), curvature)
    # H pushes a linear control as far as it may go: without a bound, by about its own size.
    size = np.abs(u).max(axis=(1, 2), keepdims=True)
    reach = np.maximum(1, size)
    change = np.where(flat & np.isinf(upper - lower), change.clip(-reach, reach), change)
    gain = change * (H_u - curvature * change / 2)
    beside = np.minimum(u - lower, upper - u) <= BESIDE * size
    misleads = is_convex | ~np.isfinite(gain) | (((beside & (change != 0)) | flat).T & ~exact).T
    for k in np.flatnonzero(misleads.reshape(len(u), -1).any(axis=1)).tolist():
        room = [
            np.where(np.isfinite(bound[k]), bound[k] - u[k], way * reach[k])
            for way, bound in ((-1, lower), (1, upper))
        ]
        steps = [np.multiply.outer(TRIALS, side[misleads[k]]) for side in room]
        steps.append(np.nan_to_num(change[k][None, misleads[k]]))
        change[k][misleads[k]], gain[k][misleads[k]] = _best_step(
            system, at, k, misleads[k], np.vstack(steps)
        )
    return Improvement(wanted, change, gain, np.nan_to_num(curvature, nan=TINY, posinf=TINY))


@np.errstate(all="ignore")
def bends(system: System, at: Samples, box: Array, flat: Mask, H_u: Array) -> tuple[Mask, Mask]:
    """By control with two bounds: whether H is not concave in it for most of the time in which it acts, and
    whether H sags below its chord between the bounds, as it does under a threshold.
    """
    is_bounded, acts = np.isfinite(box[1] - box[0]), ~flat | (H_u != 0)
    is_convex = is_bounded & (2 * (flat & acts).sum(axis=(1, 2)) >= acts.sum(axis=(1, 2)))
    sags = np.zeros_like(is_convex)
    for k in np.flatnonzero(is_convex & ~np.array(parabolic_controls(system), bool)).tolist():
        u = [*at.u[:k], np.linspace(box[0, k], box[1, k], 3)[:, None, None], *at.u[k + 1 :]]
        low, middle, high = system.hamiltonian((3, *at.t.shape), [at.t], at.x, u, at.p, at.lam)[0][0]
        sags[k] = (low + high - 2 * middle).sum() > ON_BOUND * np.abs(high - low).sum()
    return is_convex, sags


@np.errstate(all="ignore")
def between_samples(rule: Rule, H_u: Array, u: Array, box: Array) -> Array:
    """What linear controls would gain by an arc that is too brief to hold a sample, at the nearest one."""
    lower, upper = box[..., None, None]
    is_low, is_high = (
        (np.abs(u - bound) <= ON_BOUND * (upper - lower)).all(axis=1, keepdims=True)
        for bound in (lower, upper)
    )
    slope = np.nan_to_num(H_u * (1.0 * is_low - is_high) * (upper - lower), posinf=0, neginf=0)
    gains = apply(basis(FINE, len(rule.nodes)) @ rule.fit, slope).clip(0) * (slope < 0).all(axis=1)[:, None]
    is_nearest = np.abs(rule.nodes[:, None] - FINE).argmin(axis=0) == np.arange(len(rule.nodes))[:, None]
    return apply(is_nearest / rule.weights[:, None] / len(FINE), gains)


@np.errstate(all="ignore")
def level_gains(system: System, at: Samples, box: Array, weights: Array, period: Indices) -> Array:
    """On each interval of a stepwise plan, its part of what a level beside a bound gains by a short step.

    A power's curvature is infinite there, which stops Newton's method before the level is right. `weights`
    integrate the samples, and `period` is that of each interval.
    """
    gains, size = np.zeros(len(period)), np.abs(at.u).max(axis=(1, 2))
    curvature = slopes_in_controls(system)(at.t.shape, [at.t], *at[1:])[1]
    for k in np.flatnonzero(~np.array(parabolic_controls(system)) & ~(curvature < 0).any(axis=(1, 2))):
        u, steps = list(at.u), BESIDE * size[k] * np.concatenate([[0], TRIALS, -TRIALS])
        u[k] = np.clip(at.u[k] + steps[:, None, None], *box[:, k])
        H = system.hamiltonian(u[k].shape, [at.t], at.x, u, at.p, at.lam)[0][0]
        parts = np.nan_to_num(((H - H[0]) * weights).sum(axis=1), nan=0)
        is_beside = np.abs(at.u[k, 0] - box[:, k, None]).min(axis=0) <= BESIDE * size[k]
        best = np.array([np.bincount(period, row) for row in parts]).max(axis=0)
        gains += is_beside * (best / np.bincount(period))[period]
    return gains


def _best_step(system: System, at: Samples, k: int, where: Mask, steps: Array) -> tuple[Array, Array]:
    """Of these steps in control k, and none, the one that raises H most at each chosen sample."""
    t, x, u, p, lam = (
        [np.broadcast_to(row, where.shape)[where] for row in part] for part in ([at.t], *at[1:])
    )
    steps = np.vstack([0 * u[k], steps])
    u[k] = u[k] + steps
    H = system.hamiltonian(steps.shape, t, x, u, p, lam)[0][0]
    best = np.nan_to_num(H, nan=-np.inf).argmax(axis=0), np.arange(H.shape[1])
    return steps[best], H[best] - H[0]
