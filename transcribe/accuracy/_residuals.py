"""How far a trajectory is from the true optimum, from its residuals between the nodes.

`accuracy/_formulas.py` has the formulas. Arrays are (element, sample, interval).
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array, Mask
from ..numerics import SAFETY, Kernel, apply, basis, kernel, sample_rule, slopes, times_at
from ..problem import Form, System, linear_controls, per_system
from ._formulas import (
    control_unit,
    infinite_if_unknown,
    path_error,
    path_units,
    residual_error,
    rounding_error,
    second_order_term,
)
from ._gain import Samples, bends, between_samples, improve
from ._mixed import gain_at_vertices, sharpest_densities
from ._peaks import far_gains

ROOT = 1e3  # a value at t = 0 that is this many times the rest of its interval is a root's infinite slope


class Paths(NamedTuple):
    knots: Array
    x: Array  # Legendre coefficients, as (element, term, interval)
    u: Array
    lam: Array
    running: Array  # the scheme's running cost on each interval
    cost: float


class Estimate(NamedTuple):
    mesh: Array  # each interval's error in J from following the equations
    gain: Array  # from controls that could be better
    path: Array  # its largest relative error in a state, costate or control
    rounding: float  # the error in J that no mesh removes
    wanted: Array  # the controls that would maximise H without their bounds, at the samples
    unit: Array  # the change in each control that counts as an error of 1
    flat: Mask  # at the samples, where H is not concave in each control
    gains: Array  # at the samples, what H would gain by each control
    is_convex: Mask  # by control, as `bends` says
    sags: Mask
    slack: Array | float = 0.0  # each interval's error in J from the constraints
    far: float = 0.0  # the part of `gain` that lies on other peaks of H
    unseen: float = 0.0  # the part of `mesh` that stands for growth which the mesh may hide

    @property
    def cost(self) -> Array:
        return self.mesh + self.gain + self.slack

    @property
    def error(self) -> float:
        return infinite_if_unknown(self.cost.sum() + self.rounding)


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
    sizes: Array | None = None,
) -> Estimate:
    """Only the first `chosen` controls are held to maximise H at every time; by default, all.

    Errors are measured against J, or against `floor` if that is larger. `limits` bounds the path
    constraints of a relaxed problem. Its costates may jump, so of the paths only the states count. With
    `sizes`, the controls' ranges, H is searched for other peaks too.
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
    far = 0 * at.u if sizes is None else far_gains(system, at, box, sizes[:chosen], limits)[1]
    if limits is not None and chosen:  # Beside a jump the costates are poor, and the controls with them.
        mended = at._replace(lam=lam - lam_error)
        u, priced = sharpest_densities(system, mended, box, limits)
        better = improve(system, mended._replace(u=u), lower, upper)
        convex, at_vertices = gain_at_vertices(system, mended, box, limits)
        far[convex] = better.gain[convex] = 0
        priced = priced + at_vertices
    else:
        better = improve(system, at, lower, upper, slopes)
        if (is_linear := linear_controls(system)).any():
            better.gain[is_linear] += between_samples(rule, slopes[0], at.u, box)[is_linear]
    if chosen is not None:
        better.change[chosen:] = better.gain[chosen:] = 0
    first = h * L[0] - (lam * r).sum(axis=0)
    second = second_order_term(np, (rho * x_error).sum(axis=0), (r * lam_error).sum(axis=0))
    mesh = residual_error(np, rule.weights @ first, paths.running, rule.weights @ second)
    gain = SAFETY * h * (rule.weights @ (np.maximum(better.gain, far).sum(axis=0) + priced))
    beyond = SAFETY * rule.weights @ (far - better.gain).clip(0).sum(axis=0) @ h

    size, flat = max(abs(paths.cost), floor), better.curvature <= TINY
    x_size, lam_size, u_size, curvature = (
        np.abs(part).max(axis=(1, 2), keepdims=True) for part in (x, lam, at.u, better.curvature)
    )
    x_unit, lam_unit = path_units(np, x_size, lam_size, x_size.max(), size)
    unit = control_unit(np, u_size, curvature, paths.knots[-1], size)
    if limits is not None:
        path = _largest(x_error / x_unit) / 2
    else:
        errors, values = np.concatenate([x_error, lam_error]), np.abs(np.concatenate([x, lam]))
        whole = _largest(errors / np.concatenate([x_unit, lam_unit]))
        local = _largest(errors / values.clip(1))
        change = _largest(np.where(flat, 0, better.change) / unit)
        clipped = h * (rule.weights @ (better.curvature * np.abs(at.u * (unclipped - at.u))).sum(axis=0))
        path = path_error(np, system.nu, whole, local, change, clipped, size)
    rounding = rounding_error(size, float(np.abs(lam[:, 0] * x[:, 0]).sum()))
    of_controls = better.wanted, unit.ravel(), flat, better.gain, *bends(system, at, box, flat, slopes[0])
    return Estimate(mesh, gain, path, rounding, *of_controls, far=float(beyond))


def _largest(values: Array) -> Array:
    largest: Array = np.abs(values).max(axis=(0, 1))
    return largest
