"""How far a trajectory is from the true optimum, from its residuals between the nodes.

With r = f - x' and ρ = lam' + ∂H/∂x, the error in J on an interval is, to second order,

    |∫ (L - lam·r) dt - the scheme's running cost|  +  ∫ |ρ·∫r| + |r·∫ρ| dt  +  ∫ (max H - H) dt:

the dual-weighted residual, its correction for the costate's own error, and what better controls would
gain. Arrays are (element, sample, interval).
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array, Mask
from ..numerics import (
    MANY,
    NEGLIGIBLE,
    ROUNDING_IN_J,
    ROUNDING_IN_X,
    SAFETY,
    Kernel,
    apply,
    basis,
    kernel,
    path_tolerance,
    sample_rule,
    slopes,
    times_at,
)
from ..problem import Form, System, gain_at_vertices, per_system, sharpest_densities
from ._gain import Samples, improve

ROOT = 1e3  # a value at t = 0 that is this many times the rest of its interval is a root's infinite slope


class Paths(NamedTuple):
    knots: Array
    x: Array  # Legendre coefficients, as (element, term, interval)
    u: Array
    lam: Array
    running: Array  # the scheme's running cost on each interval
    cost: float


class Estimate(NamedTuple):
    cost: Array  # each interval's part of the error in J
    mesh: Array  # the same, less what better controls would gain
    path: Array  # each interval's largest relative error in a state, costate or control
    rounding: float  # the error in J that no mesh removes
    wanted: Array  # the controls that would maximise H without their bounds, at the samples
    unit: Array  # the change in each control that counts as an error of 1
    flat: Mask  # at the samples, where H is not concave in each control
    unseen: float = 0.0  # the part of the error in J that stands for growth which the mesh may hide

    @property
    def error(self) -> float:
        return infinite_if_unknown(self.cost.sum() + self.rounding)


def infinite_if_unknown(error: float) -> float:
    return math.inf if math.isnan(error) else float(error)


@cache
def _sampling(control_terms: int, terms: int) -> tuple[Array, Array]:
    nodes = sample_rule(control_terms).nodes
    return basis(nodes, terms), slopes(nodes, terms)


@per_system
def _derivatives(system: System) -> Kernel:
    """t, x, u, p, lam -> f, L, ∂H/∂x, ∂H/∂u and the diagonal of -∂²H/∂u²."""
    H_uu, H_u = ca.hessian(system.H, system.u)
    results = [system.f, system.L, ca.gradient(system.H, system.x), H_u, -ca.diag(H_uu)]
    return kernel([*system.arguments, system.lam], results)


@np.errstate(all="ignore")
def estimate(
    form: Form,
    paths: Paths,
    chosen: int | None = None,
    floor: float = 1.0,
    *,
    limits: Array | None = None,
) -> Estimate:
    """Only the first `chosen` controls are held to maximise H at every time; by default, all.

    Errors are measured against J, or against `floor` if that is larger. `limits` bounds the path
    constraints of a relaxed problem. Its costates may jump, so of the paths only the states count.
    """
    system, terms, box = form.system, paths.u.shape[1], np.array([form.lower, form.upper])
    rule, h = sample_rule(terms), np.diff(paths.knots)
    values, derivatives = _sampling(terms, paths.x.shape[1])
    lower, upper = box[..., None, None]
    x, lam = apply(values, paths.x), apply(values, paths.lam)
    unclipped = apply(values[:, :terms], paths.u)
    t, p = times_at(rule.nodes, paths.knots), form.p_between(paths.knots)
    at = Samples(t, x, np.clip(unclipped, lower, upper), p, lam)
    f, L, H_x, *slopes = _derivatives(system)(at.t.shape, [at.t], *at[1:])
    for part in (f, L, H_x):  # A root of a state that starts at zero has no slope there, or no value.
        part[:, 0, 0] = np.where(
            np.abs(part[:, 0, 0]) < ROOT * np.abs(part[:, 1:, 0]).max(axis=1), part[:, 0, 0], part[:, 1, 0]
        )

    # The residuals are per unit of tau, which takes h out of the integrals below.
    r, rho = h * f - apply(derivatives, paths.x), h * H_x + apply(derivatives, paths.lam)
    x_error, lam_error = apply(rule.integrate, r), apply(rule.integrate - rule.weights, rho)
    priced: Array | float = 0.0
    if limits is not None and chosen:  # Beside a jump the costates are poor, and the controls with them.
        mended = at._replace(lam=lam - lam_error)
        u, priced = sharpest_densities(system, mended, box, limits)
        better = improve(system, mended._replace(u=u), lower, upper)
        convex, at_vertices = gain_at_vertices(system, mended, box, limits)
        better.gain[convex], priced = 0, priced + at_vertices
    else:
        better = improve(system, at, lower, upper, slopes)
    if chosen is not None:
        better.change[chosen:] = better.gain[chosen:] = 0
    first = h * L[0] - (lam * r).sum(axis=0)
    second = np.abs((rho * x_error).sum(axis=0)) + np.abs((r * lam_error).sum(axis=0))
    mesh = np.abs(rule.weights @ first - paths.running) + rule.weights @ second
    gain = h * (rule.weights @ (better.gain.sum(axis=0) + priced))

    size = max(abs(paths.cost), floor)
    # A control matters on the scale at which it would change J by about its size.
    unit = np.sqrt(size / (paths.knots[-1] * better.curvature.max(axis=(1, 2), keepdims=True)))
    unit = np.minimum(unit, np.maximum(1, np.abs(at.u).max(axis=(1, 2), keepdims=True)))
    if limits is not None:
        path = _path_error(at, x_error, 0 * lam_error, size, pointwise=False) / 2
    elif system.nu > MANY:  # Their kinks stay between knots, so the controls answer to J alone.
        path = _path_error(at, x_error, lam_error, size, pointwise=False) / MANY
    else:
        controls = (np.where(better.curvature > TINY, np.abs(better.change), 0) / unit).max(axis=(0, 1))
        # Clipping leaves J as it is, but moves cost between its running and final parts.
        moved = h * (rule.weights @ (better.curvature * np.abs(at.u * (unclipped - at.u))).sum(axis=0))
        clipping = path_tolerance(1) * np.sqrt(2 * moved / size)
        path = np.maximum.reduce(
            [_path_error(at, x_error, lam_error, size, pointwise=True), controls, clipping]
        )
    rounding = ROUNDING_IN_J * size + ROUNDING_IN_X * float(np.abs(lam[:, 0] * x[:, 0]).sum())
    flat = better.curvature <= TINY
    return Estimate(SAFETY * (mesh + gain), SAFETY * mesh, path, rounding, better.wanted, unit.ravel(), flat)


def _path_error(at: Samples, x_error: Array, lam_error: Array, size: float, *, pointwise: bool) -> Array:
    """Relative to the largest value of each, or if `pointwise` and that is large, to the local one."""
    x_size, lam_size = (np.abs(v).max(axis=(1, 2), keepdims=True) + TINY for v in (at.x, at.lam))
    # A state or costate that is zero but for rounding has no relative error.
    x_unit = np.maximum(x_size, NEGLIGIBLE * np.minimum(size / lam_size, x_size.max(axis=0)))
    lam_unit = np.maximum(lam_size, NEGLIGIBLE * size / x_unit)
    if pointwise:
        x_unit, lam_unit = (
            np.minimum(x_unit, np.maximum(1, np.abs(at.x))),
            np.minimum(lam_unit, np.maximum(1, np.abs(at.lam))),
        )
    largest: Array = np.maximum(np.abs(x_error) / x_unit, np.abs(lam_error) / lam_unit).max(axis=(0, 1))
    return largest
