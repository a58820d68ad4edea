"""The transversality conditions of free numbers.

Each says that J, with the constraints priced in, is stationary in the number, unless a limit holds it. For a
horizon that is H(T) = ∂φ/∂T, for a seed ∂φ/∂p = λ(0)·∂x0/∂p, and for a peak that its multiplier sums to its
price.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..problem import Problem
from ._report import Check, unchecked

ON_BREAK = 1e-6  # of the horizon
ON_LIMIT = 1e-9  # of a number's scale


def decision_checks(problem: Problem, slopes: Mapping[str, float], limit: float) -> list[Check]:
    """The residual is what J would gain, to first order, from a large change as far as the limits allow."""
    form = problem.form
    T, checks = form.horizon, []
    for name, each in form.free.items():
        slope, is_horizon = form.equations.sign * slopes[name], name == form.equations.horizon
        gain = abs(slope) * min(each.scale, each.room(slope))
        check = Check(f"free {name}", gain, limit, T if is_horizon else math.nan)
        # A kink in J needs only that the slope on this side does not lead back.
        if is_horizon and slope < 0 and (np.abs(form.longest.breaks[1:-1] - T) < ON_BREAK * T).any():
            check = (
                check
                if check.passed
                else unchecked(check.name, "the horizon ends on a jump of the equations")
            )
        checks.append(check)
    return checks


def are_held(problem: Problem, slopes: Mapping[str, float], limit: float) -> bool:
    """Whether J presses every free number firmly on a limit, so that a small change keeps it there."""
    form = problem.form
    return all(
        each.limits.low == each.limits.high
        or (
            each.room(form.equations.sign * slopes[name]) <= ON_LIMIT * each.scale
            and abs(slopes[name]) * each.scale > limit
        )
        for name, each in form.free.items()
    )
