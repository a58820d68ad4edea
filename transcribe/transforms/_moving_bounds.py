"""Bounds of a control that vary, with time or with a free number.

As path constraints they would hold at the nodes only, and take a fine mesh. So the control's share v of the
way between them is solved for, whose bounds stand still: u = lower + v (upper - lower).
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..accuracy import slopes_in_controls
from ..numerics import Piecewise, interpolate, merge_times
from ..problem import (
    Equations,
    Multipliers,
    Parameter,
    Problem,
    Rewrite,
    along,
    bound_rows,
    linear_controls,
    relaxed,
    with_densities,
)
from ..screening import control_range
from ..solution import Solution, curves, with_multipliers

TERMS = 12  # of the polynomials for u and for the multipliers of its bounds
AT_BOUND = 1e-3  # of a share; beside a junction its polynomial ripples, and where it is free H has no slope


def with_still_bounds(problem: Problem) -> Problem:
    form = problem.form
    if not _applies(problem):
        return problem
    is_moving = tuple(map(bool, form.moving[0] | form.moving[1]))
    is_linear = tuple(map(bool, linear_controls(form.system)))
    price = control_range(problem).cost / form.longest.horizon
    return Problem(_in_shares(form.written, is_moving, is_linear), (*form.values, price))


def _applies(problem: Problem) -> bool:
    moving = problem.form.moving.any(axis=0)
    return bool(moving.any() and np.isfinite(problem.form.extent[:, moving]).all())


@lru_cache(maxsize=32)
def _in_shares(written: Equations, is_moving: tuple[bool, ...], is_linear: tuple[bool, ...]) -> Equations:
    """While the bounds coincide a share does nothing, so it has a price that holds it at zero."""
    new = Rewrite(written, parameters=(*written.parameters, Parameter("price of a share")), certificate="")
    bounds, u, penalty = new.replay(), ca.SX(new.u), 0
    for k in np.flatnonzero(is_moving).tolist():
        v, width = new.u[k], bounds.upper[k] - bounds.lower[k]
        u[k] = bounds.lower[k] + v * width
        penalty += (width <= 0) * (v if is_linear[k] else v + v**2)
    terms = new.replay(u=u)
    terms.lower[np.flatnonzero(is_moving).tolist()], terms.upper[np.flatnonzero(is_moving).tolist()] = 0, 1
    return new.record(terms._replace(running=terms.running + written.sign * new.p[-1] * penalty, unique=0))


@np.errstate(all="ignore")
def to_shares(problem: Problem, u: Piecewise) -> Piecewise:
    if not _applies(problem):
        return u
    form, moving = with_still_bounds(problem).form, problem.form.moving.any(axis=0)

    def shares(t: Array) -> Array:
        values, (lower, upper) = u(t), problem.form.bounds_at(t)
        values[moving] = np.nan_to_num((values - lower) / (upper - lower))[moving].clip(0, 1)
        return values

    return replace(
        interpolate(shares, merge_times(problem.form.pieces, u.knots)), box=(form.lower, form.upper)
    )


def from_shares(problem: Problem, plan: Solution) -> Solution:
    """The plan as the problem's own, in which each bound that varies is a path constraint."""
    if not _applies(problem):
        return plan
    form, v, moving = problem.form, plan.trajectory.u, problem.form.moving.any(axis=0)

    def controls(t: Array) -> Array:
        values, (lower, upper) = v(t), form.bounds_at(t)
        values[moving] = lower[moving] + values[moving] * (upper - lower)[moving]
        return values

    knots = merge_times(merge_times(v.knots, form.pieces), _clipped_at(v, np.asarray(moving)))
    smooth = interpolate(controls, knots, max(TERMS, v.coefficients.shape[1])).coefficients
    smooth[~moving] = 0  # Those are clipped by their own box, as before.
    smooth[~moving, : v.coefficients.shape[1]] = v.on(knots).coefficients[~moving]
    u = Piecewise(knots, smooth, (form.lower, form.upper))
    restored = replace(plan, problem=problem, controls=curves(problem.controls, u))
    return with_multipliers(restored, _multipliers(problem, plan, u))


def _clipped_at(v: Piecewise, moving: Mask) -> Array:
    """The times at which a share's polynomial passes 0 or 1. The control has a kink there."""
    found, coefficients = [np.empty(0)], v.coefficients[moving]
    swing = np.abs(coefficients[:, 1:]).sum(axis=1)
    for bound in (0, 1):
        for k, j in np.argwhere((np.abs(coefficients[:, 0] - bound) < swing) & (swing > 1e-12)):
            roots = (np.polynomial.Legendre(coefficients[k, :, j]) - bound).roots()
            inside = roots[np.isreal(roots) & (np.abs(roots) < 1)].real
            found.append(v.knots[j] + (inside + 1) / 2 * (v.knots[j + 1] - v.knots[j]))
    return np.concatenate(found)


@np.errstate(all="ignore")
def _multipliers(problem: Problem, plan: Solution, u: Piecewise) -> Multipliers:
    """Those of the bounds come last. Where a control is on one, it takes up the slope of H."""
    form, path, knots = problem.form, plan.trajectory, u.knots
    own, rows = path.multipliers or Multipliers(np.empty(0)), bound_rows(form.equations)
    earlier = own.densities.on(knots).coefficients if own.densities else np.empty((0, 1, len(knots) - 1))
    terms = max(TERMS, earlier.shape[1])
    densities = np.pad(earlier, [(0, len(rows)), (0, terms - earlier.shape[1]), (0, 0)])
    multipliers = Multipliers(np.append(own.values, np.zeros(len(rows))), Piecewise(knots, densities))
    if (lam := path.lam) is None:
        return multipliers
    inputs = with_densities(u, multipliers)
    priced = along(relaxed(problem, multipliers.values), path.x, inputs, lam).form

    def slopes(t: Array) -> Array:
        return slopes_in_controls(priced.system)(t.shape, [t], path.x(t), inputs(t), priced.p(t), lam(t))[0]

    H_u, shares = (
        np.nan_to_num(interpolate(slopes, knots, terms).coefficients),
        path.u((knots[:-1] + knots[1:]) / 2),
    )
    if plan.periods:  # A level feels only the mean slope of its period.
        period, widths = np.searchsorted(plan.periods, (knots[:-1] + knots[1:]) / 2) - 1, np.diff(knots)
        H_u[:, 0] = [
            (np.bincount(period, each * widths) / np.bincount(period, widths))[period] for each in H_u[:, 0]
        ]
        H_u[:, 1:] = 0
    for j, (_, side, k) in enumerate(rows, len(earlier)):
        presses = (np.abs(shares[k] - side) < AT_BOUND) & ((H_u[k, 0] > 0) == side)
        densities[j] = np.where(presses, H_u[k], 0)
    return multipliers
