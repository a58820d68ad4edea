"""What slight slopes of H are really worth, where H is linear in a control.

On a singular arc the plan's own error leaves a slight slope, which to first order counts over the whole
arc, though J gains only its square. Elsewhere a slope as slight may be real. So the control is moved as the
slope asks, and the plan is simulated again.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from ._levels import reach_of
from ._run import RULE, Run

STEPS = (1.0, 1 / 32)  # of the way to the bound


def confirmed_gain(run: Run, k: int, slope: Array, enough: float) -> Array:
    """At each sample, its part of what J gains if control k follows this slope. Less than `enough` to
    first order is not looked into.
    """
    form, u = run.problem.form, run.samples[1][k]
    mean, reach = RULE.weights @ slope, reach_of(run, k)
    target = np.where(mean > 0, form.upper[k], form.lower[k])
    target = np.where(np.isfinite(target), target, reach * np.sign(mean))
    moves = RULE.weights @ (slope * (target - u)) > 0
    gain: Array = moves * slope * (target - u)
    if (first_order := run.integral(gain)) < enough:
        return gain

    def cost(step: float) -> float:
        moved = run.u.on(run.knots)
        moved.coefficients[k] *= 1 - step * moves
        moved.coefficients[k, 0] += step * moves * target
        return run.cost_under(moved)

    own, best = cost(0.0), 0.0
    for step in STEPS:  # J is taken as a parabola through each trial, with the slope that H gives.
        curvature = (cost(step) - own + step * first_order) / step**2
        taken = step if 2 * curvature * step <= first_order else first_order / (2 * curvature)
        best = max(best, taken * (first_order - taken * max(curvature, 0)) if taken else 0)
    return gain * (best / first_order)
