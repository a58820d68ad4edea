"""The form of the controls, phase by phase."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import casadi as ca
import numpy as np

from .._types import Array, Indices, Mask
from ..problem import Problem, System, per_system


class Mode(IntEnum):
    FREE = 0  # a value at every node
    SINGULAR = 1  # a cubic on each interval: with more freedom than the states can show, it would chatter
    CELLS = 2  # one value on each interval
    LEVEL = 3  # one value for the whole phase
    LOWER = 4
    UPPER = 5


@dataclass(frozen=True, eq=False)
class Layout:
    edges: Array  # of the phases, from 0 to the horizon
    modes: Indices  # (control, phase)
    leeway: Array  # how far the optimiser may move each edge
    walls: Indices | None = (
        None  # (path constraint, phase): 1 or -1 where it runs along its upper or lower bound
    )

    def phase_of(self, knots: Array) -> Indices:
        return np.searchsorted(self.edges, (knots[:-1] + knots[1:]) / 2) - 1


@per_system
def linear_controls(system: System) -> Mask:
    """Those in which neither the cost, the dynamics nor any constraint is curved."""
    terms = system.terms.constraints
    whole = system.H + ca.dot(ca.SX.sym("nu", terms.numel()), terms)
    curvature = ca.diag(ca.hessian(whole, system.u)[0])
    return np.array([curvature[k].is_zero() for k in range(system.nu)])


def first_layout(problem: Problem, periods: tuple[float, ...]) -> Layout | None:
    """None for a problem with no constraints, periods or linear controls, which has a faster NLP."""
    if periods:
        return Layout(
            np.array(periods),
            np.full((len(problem.controls), len(periods) - 1), Mode.LEVEL),
            np.zeros(len(periods)),
        )
    linear = linear_controls(problem.form.system)
    if not (problem.constraints or linear.any()):
        return None
    return Layout(
        np.array([0, problem.horizon]), np.where(linear, Mode.CELLS, Mode.FREE)[:, None], np.zeros(2)
    )
