"""A plan's true trajectory, integrated afresh from its controls alone and densely sampled."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._breaks import merge_times
from .._piecewise import Piecewise
from .._polynomials import lobatto, times_at
from .._problem import Problem
from .._system import System, per_system
from .._tape import Kernel, kernel
from .._types import Array

RULE = lobatto(9)


class Hamiltonian(NamedTuple):
    value: Array
    size: Array  # of its terms, which may cancel
    H_t: Array
    H_u: Array
    curvature: Array  # the diagonal of -∂²H/∂u²


@per_system
def _hamiltonian(system: System) -> Kernel:
    H = system.H
    H_uu, H_u = ca.hessian(H, system.u)
    size = ca.fabs(system.L) + ca.dot(ca.fabs(system.lam), ca.fabs(system.f))
    return kernel([*system.arguments, system.lam], [H, size, ca.gradient(H, system.t), H_u, -ca.diag(H_uu)])


@per_system
def _value(system: System) -> Kernel:
    return kernel([*system.arguments, system.lam], [system.H])


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    u: Piecewise
    x: Piecewise
    lam: Piecewise
    cost: float

    @cached_property
    def knots(self) -> Array:
        return merge_times(self.x.knots, self.lam.knots)

    @cached_property
    def t(self) -> Array:
        """The sample times, as (node, interval)."""
        return times_at(RULE.nodes, self.knots)

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        return self.x(self.t), self.u(self.t), self.lam(self.t)

    @cached_property
    def H(self) -> Hamiltonian:
        x, u, lam = self.samples
        p = self.problem._p_between(self.knots)
        H, size, H_t, H_u, curvature = _hamiltonian(self.problem._system)(
            self.t.shape, [self.t], x, u, p, lam
        )
        return Hamiltonian(H[0], size[0], H_t[0], H_u, curvature)

    def H_under(self, u: Array) -> Array:
        """H at the samples with other controls."""
        (x, _, lam), p = self.samples, self.problem._p_between(self.knots)
        value: Array = _value(self.problem._system)(self.t.shape, [self.t], x, u, p, lam)[0][0]
        return value

    def integral(self, values: Array) -> float:
        return float(RULE.weights @ values @ np.diff(self.knots))
