"""How far a trajectory is from the true optimum, from its residuals between the nodes.

With r = f - x' and ρ = lam' + ∂H/∂x, the error in J on an interval is, to second order,

    |∫ (L - lam·r) dt - the scheme's running cost|  +  ∫ |ρ·∫r| + |r·∫ρ| dt  +  ∫ (max H - H) dt:

the dual-weighted residual, its correction for the costate's own error, and what better controls would
gain. Arrays are (element, sample, interval, scenario), so a whole batch is estimated at once.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array
from ..numerics import Kernel, Rule, apply, basis, kernel, lobatto, slopes, times_at
from ..problem import System, per_system

MANY = 8  # controls; with more, a knot on every junction would make the mesh grow with their number
SAFETY = 3.0


class Paths(NamedTuple):
    """Trajectories of several scenarios, on meshes with the same number of intervals."""

    knots: Array  # (knot, scenario)
    p: Any  # rows that broadcast to (interval, scenario)
    lower: Array  # (control, scenario)
    upper: Array
    x: Array  # Legendre coefficients, as (element, term, interval, scenario)
    u: Array
    lam: Array
    running: Array  # (interval, scenario)
    cost: Array  # (scenario)


class Estimate(NamedTuple):
    cost: Array  # each interval's part of the error in J, as (interval, scenario)
    path: Array  # each interval's largest relative error in a state, costate or control
    rounding: Array  # the error in J that no mesh removes, by scenario
    wanted: Array  # the controls that would maximise H without their bounds, at the samples
    unit: Array  # the change in each control that counts as an error of 1, as (control, 1, 1, scenario)

    @property
    def error(self) -> Array:
        total: Array = self.cost.sum(axis=0) + self.rounding
        return total


def path_tolerance(tol: float) -> float:
    """J is quadratic in the error of the paths, so they get the square root of its tolerance."""
    return 0.04 * float(np.sqrt(tol))


def sample_rule(control_terms: int) -> Rule:
    return lobatto(control_terms + 4)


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
def estimate(system: System, paths: Paths, chosen: int | None = None) -> Estimate:
    """Only the first `chosen` controls are held to maximise H at every time; by default, all."""
    terms = paths.u.shape[1]
    rule, h = sample_rule(terms), np.diff(paths.knots, axis=0)
    values, derivatives = _sampling(terms, paths.x.shape[1])
    lower, upper = paths.lower[:, None, None], paths.upper[:, None, None]
    x, lam = apply(values, paths.x), apply(values, paths.lam)
    unclipped = apply(values[:, :terms], paths.u)
    u = np.clip(unclipped, lower, upper)
    t = times_at(rule.nodes, paths.knots)
    f, L, H_x, H_u, curvature = _derivatives(system)(t.shape, [t], x, u, paths.p, lam)

    # The residuals are per unit of tau, which takes h out of the integrals below.
    r, rho = h * f - apply(derivatives, paths.x), h * H_x + apply(derivatives, paths.lam)
    x_error, lam_error = apply(rule.integrate, r), apply(rule.integrate - rule.weights, rho)
    if system.nu > (chosen or system.nu):  # Beside a jump the costates are poor, and the controls with them.
        H_u = _derivatives(system)(t.shape, [t], x, u, paths.p, lam - lam_error)[3]
    curvature = np.maximum(curvature, TINY)
    wanted = u + H_u / curvature
    change, flat = np.clip(wanted, lower, upper) - u, curvature <= TINY
    if flat.any():  # H pushes a linear control as far as it may go: without a bound, by about its own size
        reach = np.maximum(1, np.abs(u).max(axis=(1, 2), keepdims=True))
        change = np.where(flat & np.isinf(upper - lower), change.clip(-reach, reach), change)
    if chosen is not None:
        change[chosen:] = 0
    first = h * L[0] - (lam * r).sum(axis=0)
    second = np.abs((rho * x_error).sum(axis=0)) + np.abs((r * lam_error).sum(axis=0))
    second += h * (change * (H_u - curvature * change / 2)).sum(axis=0)
    cost = np.abs(np.tensordot(rule.weights, first, 1) - paths.running) + np.tensordot(
        rule.weights, second, 1
    )

    size = np.maximum(1, np.abs(paths.cost))
    x_size, lam_size = (np.abs(v).max(axis=(1, 2), keepdims=True) + TINY for v in (x, lam))
    # A control matters on the scale at which it would change J by about its size.
    unit = np.sqrt(size / (paths.knots[-1] * curvature.max(axis=(1, 2), keepdims=True)))
    unit = np.minimum(unit, np.maximum(1, np.abs(u).max(axis=(1, 2), keepdims=True)))
    # A state or costate that is zero but for rounding has no relative error.
    x_unit = np.maximum(x_size, np.minimum(1e-6 * size / lam_size, 1e-6 * x_size.max(axis=0)))
    lam_unit = np.maximum(lam_size, 1e-6 * size / x_unit)
    path = np.maximum.reduce(
        [
            (np.abs(x_error) / np.minimum(x_unit, np.maximum(1, np.abs(x)))).max(axis=(0, 1)),
            (np.abs(lam_error) / np.minimum(lam_unit, np.maximum(1, np.abs(lam)))).max(axis=(0, 1)),
            (np.where(flat, 0, np.abs(change)) / unit).max(axis=(0, 1)),
        ]
    )
    # What clipping takes off a control leaves J as it is, but moves cost between its running and final parts.
    moved = h * np.tensordot(rule.weights, (curvature * np.abs(u * (unclipped - u))).sum(axis=0), 1)
    path = np.maximum(path, path_tolerance(1) * np.sqrt(2 * moved / size))
    if system.nu > MANY:  # Their kinks stay between knots, so the controls answer to J alone.
        path = (
            np.maximum(
                (np.abs(x_error) / x_unit).max(axis=(0, 1)), (np.abs(lam_error) / lam_unit).max(axis=(0, 1))
            )
            / 8
        )
    rounding = 1e-13 * size + 1e-15 * np.abs(lam[:, 0] * x[:, 0]).sum(axis=(0, 1))
    return Estimate(SAFETY * cost, path, rounding, wanted, unit)
