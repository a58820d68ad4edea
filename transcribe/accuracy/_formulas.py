"""The error of a plan, and the formulas that it is made of. `solve` and the compiled solver both use these.

With r = f - x' and ρ = λ' + ∂H/∂x, the error in J on an interval is, to second order,

    |∫ (L - λ·r) dt - the scheme's running cost|  +  ∫ |ρ·∫r| + |r·∫ρ| dt  +  ∫ (max H - H) dt:

the dual-weighted residual (Becker and Rannacher), its correction for the costate's own error, and what
better controls would gain. Each formula takes arrays with `m` as NumPy, or symbols with `m` as CasADi.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._types import TINY
from ..numerics import MANY, SAFETY, path_tolerance

NEGLIGIBLE = 1e-6  # of J or of the largest state: what is smaller is held to no relative accuracy
ROUNDING_IN_J = 1e-13
ROUNDING_IN_X = 1e-15  # at each knot, which the costates carry into J
TRIALS = 0.25 ** np.arange(14)  # steps of a control, as shares of its room, where H is no parabola in it


class ErrorReport(NamedTuple):
    """By how much J may differ from the best that any plan reaches."""

    discretisation: float = 0.0  # of the equations on the mesh, and rounding
    optimality: float = 0.0  # what better controls nearby would gain
    feasibility: float = 0.0  # what the constraints' slack and violations are worth
    relaxation: float = 0.0  # what is lost between a surrogate's optimum and the plan that realises it
    search: float = 0.0  # what other optima promised, and was not confirmed

    @property
    def total(self) -> float:
        return infinite_if_unknown(sum(self))

    def __add__(self, other: Any) -> ErrorReport:
        return ErrorReport(*(a + b for a, b in zip(self, other, strict=True)))


def infinite_if_unknown(error: float) -> float:
    return math.inf if math.isnan(error) else float(error)


def residual_error(m: ModuleType, weighted: Any, by_scheme: Any, second_order: Any) -> Any:
    """Of an interval, from ∫ (L - λ·r) dt and what the scheme makes of it."""
    return SAFETY * (m.fabs(weighted - by_scheme) + second_order)


def second_order_term(m: ModuleType, rho_x_error: Any, r_lam_error: Any) -> Any:
    return m.fabs(rho_x_error) + m.fabs(r_lam_error)


def clipping_error(m: ModuleType, spent: Any, running: Any) -> Any:
    """Where a control is clipped between the nodes, J and a priced constraint change by amounts that cancel
    in the Lagrangian. The plan's own J still differs by either.
    """
    return SAFETY * m.fmax(m.fabs(spent), m.fabs(running))


def rounding_error(size: Any, weight_of_states: Any) -> Any:
    """What no mesh removes. The weight is the sum of |λ x| over the knots."""
    return ROUNDING_IN_J * size + ROUNDING_IN_X * weight_of_states


def path_units(m: ModuleType, x_size: Any, lam_size: Any, largest_x: Any, size: Any) -> tuple[Any, Any]:
    """Of the states and the costates. One that is zero but for rounding has no relative error."""
    x_size, lam_size = x_size + TINY, lam_size + TINY
    x_unit = m.fmax(x_size, NEGLIGIBLE * m.fmin(size / lam_size, largest_x + TINY))
    return x_unit, m.fmax(lam_size, NEGLIGIBLE * size / x_unit)


def control_unit(m: ModuleType, u_size: Any, curvature: Any, horizon: Any, size: Any) -> Any:
    """A control matters on the scale at which it would change J by about its size."""
    return m.fmin(m.sqrt(size / (horizon * curvature)), m.fmax(1, u_size))


def path_error(
    m: ModuleType, controls: int, paths: Any, local: Any, change: Any, clipped: Any, size: Any
) -> Any:
    """An interval's largest relative error: in a path against its size, and against its local value; in a
    control; and by the cost that clipping moves between the running and final parts of J.
    """
    if controls > MANY:  # Their kinks stay between knots, so the controls answer to J alone.
        return paths / MANY
    return m.fmax(m.fmax(paths, local), m.fmax(change, path_tolerance(1) * m.sqrt(2 * clipped / size)))
