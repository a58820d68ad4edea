"""Shadow prices where the multipliers are not unique, as under a budget of zero.

If the controls that a constraint acts on all rest on their bounds, any multiplier that keeps them there
will do. The least one is the slope of J as the constraint is loosened. H is affine in the multipliers, so
finding it is a linear program.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from .._types import Array, Mask
from ..accuracy import slopes_in_controls
from ..numerics import lobatto, times_at
from ..problem import along, controls_in_constraints, relaxed, with_densities
from ..screening import Screening
from ..simulation import integrate_costate, integrate_state
from ..solution import Solution, curves, with_multipliers

RULE = lobatto(12)
AT_BOUND = 1e-7  # of a control's size
NOISE = 1e-7  # of the terms of ∂H/∂u


def with_least_prices(plan: Solution, known: Screening) -> Solution:
    problem, path = plan.problem, plan.trajectory
    if path.multipliers is None or not path.multipliers.values.any():
        return plan
    form, values = problem.form, path.multipliers.values
    u, near = path.u(times_at(RULE.nodes, path.u.knots)).T, AT_BOUND * known.u_size
    side = (u >= form.upper - near) * 1.0 - (u <= form.lower + near)
    is_idle = (form.lower == form.upper) | ((side != 0) & (plan.periods != () or side == side[0, 0])).all(
        axis=(0, 1)
    )
    direct = controls_in_constraints(form.system)
    loose = (values != 0) & (is_idle | (~direct & direct.any(axis=1, keepdims=True))).all(axis=1)
    loose[form.equations.of_kind("path")] = False
    with contextlib.suppress(SolveError):
        return _repriced(plan, known, loose) if loose.any() else plan
    return plan


def _repriced(plan: Solution, known: Screening, loose: Mask) -> Solution:
    from scipy.optimize import linprog

    problem, multipliers = plan.problem, plan.trajectory.multipliers
    assert multipliers is not None
    form, u = problem.form, with_densities(plan.trajectory.u, multipliers)
    x = integrate_state(problem, plan.trajectory.u)[0]
    t, nu, h = times_at(RULE.nodes, x.knots), len(problem.controls), np.diff(x.knots)

    def slopes(values: Array) -> Array:
        priced = relaxed(problem, values)
        priced = along(priced, x, u, lam := integrate_costate(priced, x, u))
        at = [t], x(t), u(t), priced.form.p_between(x.knots), lam(t)
        H_u = slopes_in_controls(priced.form.system)(t.shape, *at)[0][:nu]
        if not plan.periods:
            return H_u
        period = np.searchsorted(plan.periods, t.mean(axis=0)) - 1
        means = np.array([np.bincount(period, RULE.weights @ row * h) for row in H_u])
        return np.broadcast_to(means[:, None, period], H_u.shape)

    # Those that the optimiser happened upon can be enormous, so only their signs are kept.
    unit = np.sign(multipliers.values) * known.cost_size / known.g_size
    fixed = np.where(loose, 0, multipliers.values)
    base = slopes(fixed)
    columns = np.array([slopes(fixed + step) - base for step in np.diag(unit)[loose]])
    levels, near = u(t)[:nu].T, AT_BOUND * known.u_size
    side = ((levels >= form.upper - near) * 1.0 - (levels <= form.lower + near)).T
    held = (side != 0) & np.isfinite(base + columns.sum(axis=0)) & columns.any(axis=0)
    size = np.abs(columns).sum(axis=0)[held]
    floor, ceiling = form.limits
    result = linprog(
        np.ones(loose.sum()),
        A_ub=(-side * columns)[:, held].T / size[:, None],
        b_ub=(side * base + NOISE * np.abs(base))[held] / size,
        bounds=[(None if is_fixed else 0, None) for is_fixed in (floor == ceiling)[loose]],
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if not result.success:
        return plan
    fixed[loose] = result.x * unit[loose]
    lam = integrate_costate(relaxed(problem, fixed), x, u)
    return with_multipliers(
        replace(plan, costates=curves(problem.states, lam)), replace(multipliers, values=fixed)
    )
