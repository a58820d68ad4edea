"""By how much simulated plans break the constraints, as a share of each constraint's size."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..problem import Problem, System, constraint_size, per_system
from ..simulation import Rollouts

ROUNDED = 1e-12  # a share of a quantity that may be rounding
WILD = 1e3  # times its size under good plans: a state or a constraint that is larger has grown without check


def constraint_sizes(problem: Problem, runs: Rollouts) -> Array:
    """A constraint's bound, or where that is zero, its values or the terms that cancel in it."""
    form, finite = problem.form, np.isfinite(runs.cost)
    if not problem.constraints:
        return np.empty(0)
    bound = np.abs(np.nan_to_num(form.limits, posinf=0, neginf=0)).max(axis=0)
    # In I - target <= 0, the bound is the constant term.
    constant = form.system.constraints((), [0.0], 0 * form.x0, 0 * form.idle, form.p(0.0))[0]
    bound = np.where(bound > 0, bound, np.abs(np.nan_to_num(constant, posinf=0, neginf=0)))
    if not finite.any():
        return np.where(bound > 0, bound, 1.0)
    lowest, highest = runs.lowest[:, finite], runs.highest[:, finite]
    sizes = np.maximum(np.abs(lowest), np.abs(highest))
    values = np.sort(sizes)[:, finite.sum() // 2]
    terms = form.system.constraint_terms((), [0.0], form.x0, form.idle, form.p(0.0))[0]
    # Where states grow unchecked, most plans reach values beside which a violation looks like rounding.
    excess = np.maximum(form.limits[0][:, None] - lowest, highest - form.limits[1][:, None]).clip(0)
    near = np.max([(sizes * (excess == excess.min(axis=1, keepdims=True))).max(axis=1), bound, terms], axis=0)
    values = np.where((values > WILD * near) & (near > 0) & _on_states(form.system), near, values)
    return np.where(bound > 0, np.maximum(bound, values / WILD), constraint_size(values, terms))


@per_system
def _on_states(system: System) -> Mask:
    return np.array(ca.which_depends(system.terms.constraints, system.x, 1, True), bool)


def violation_of(problem: Problem, runs: Rollouts, size: Array) -> Array:
    """For each plan, its largest excess over a bound, as a share. It is negative where there is room."""
    floor, ceiling = (limit[:, None] for limit in problem.form.limits)
    excess = np.maximum(floor - runs.lowest, runs.highest - ceiling) / size[:, None]
    # A constraint that merely touches its bound, as at the start, says nothing of the room in the others.
    largest: Array = np.where(np.abs(excess) < ROUNDED, -1, excess).max(axis=0, initial=-1) + 0 * runs.cost
    return largest
