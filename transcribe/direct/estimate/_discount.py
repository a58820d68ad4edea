"""From when a heavily discounted plan's controls are not known: J then no longer shows their errors."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...numerics import Kernel, kernel
from ...problem import System, per_system
from ._attempt import Attempt

FADED = 1e-5  # of the running cost's weight at its highest
KNOWN = 5e-7  # of the running cost at that time: the most that an interval's error may be


@per_system
def _weights(system: System) -> Kernel | None:
    """t, x, u, p -> the size of the running cost's terms, and of the terminal cost's."""
    if not ca.depends_on(system.L, system.t):
        return None
    v, costs = ca.vertcat(system.x, system.u), (system.L, system.phi)
    return kernel(system.arguments, [ca.dot(ca.fabs(ca.gradient(cost, v)), ca.fabs(v)) for cost in costs])


@np.errstate(all="ignore")
def unknown_from(attempt: Attempt) -> float | None:
    form, knots = attempt.job.problem.form, attempt.knots
    if (weights := _weights(form.system)) is None:
        return None
    # With the states and the controls held, what fades is the discount and not the epidemic.
    x, u = (np.abs(path.coefficients[:, 0]).max(axis=1) for path in (attempt.x, attempt.u))
    t = np.append((knots[:-1] + knots[1:]) / 2, form.horizon)
    running, final = (part[0] for part in weights(t.shape, [t], x, u, form.p(t)))
    later = np.maximum.accumulate(running[-2::-1])[::-1]
    # A short interval is worth little too, and a cost that has ended is worth nothing, with no discount.
    weight, worth = (later * width + final[-1] for width in (np.diff(knots).mean(), np.diff(knots)))
    is_lost = (later > 0) & (weight < FADED * weight.max()) & ~(attempt.estimate.cost < KNOWN * worth)
    return float(knots[np.argmax(is_lost)]) if is_lost.any() else None
