"""A plan's true trajectory, integrated afresh from its controls alone and densely sampled."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import Kernel, Piecewise, kernel, lobatto, merge_times, times_at
from ..problem import Problem, System, per_system
from ..simulation import integrate_state

RULE = lobatto(9)


class Hamiltonian(NamedTuple):
    value: Array
    size: Array  # of its terms, which may cancel
    H_t: Array  # dH/dt along an extremal, with H taken without the path constraints
    H_u: Array
    H_u_size: Array  # of its terms
    curvature: Array  # the diagonal of -∂²H/∂u²
    H_x_size: Array


@per_system
def _hamiltonian(system: System, chosen: int) -> Kernel:
    H = system.H
    H_uu, H_u = ca.hessian(H, system.u)
    size = ca.fabs(system.L) + ca.dot(ca.fabs(system.lam), ca.fabs(system.f))
    in_u, in_x = (
        ca.fabs(ca.gradient(system.L, v)) + ca.fabs(ca.jacobian(system.f, v)).T @ ca.fabs(system.lam)
        for v in (system.u, system.x)
    )
    # A constraint on the states need not be at rest where its multiplier acts, as when a cap ends.
    g, H_t = -H_u[chosen:, :], ca.gradient(H, system.t)
    for j in range(g.numel()):
        if not ca.depends_on(g[j], system.u):
            H_t += system.u[chosen + j] * (ca.gradient(g[j], system.t) + ca.jtimes(g[j], system.x, system.f))
    return kernel([*system.arguments, system.lam], [H, size, H_t, H_u, in_u, -ca.diag(H_uu), in_x])


@dataclass(frozen=True, eq=False)
class Run:
    problem: Problem
    u: Piecewise
    x: Piecewise
    lam: Piecewise
    cost: float
    chosen: int | None = None  # how many controls are the plan's; the others are multipliers
    periods: tuple[float, ...] = ()
    mesh: Array | None = None  # to sample on, where runs with different costates are compared
    controls: Array | None = None  # at the samples, in place of those of u

    @property
    def nu(self) -> int:
        return len(self.problem.controls) if self.chosen is None else self.chosen

    @cached_property
    def knots(self) -> Array:
        return merge_times(self.x.knots, self.lam.knots) if self.mesh is None else self.mesh

    @cached_property
    def t(self) -> Array:
        """The sample times, as (node, interval)."""
        return times_at(RULE.nodes, self.knots)

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        return self.x(self.t), self.u(self.t) if self.controls is None else self.controls, self.lam(self.t)

    @cached_property
    def H(self) -> Hamiltonian:
        x, u, lam = self.samples
        p = self.problem.form.p_between(self.knots)
        H, size, H_t, *in_u = _hamiltonian(self.problem.form.system, self.nu)(
            self.t.shape, [self.t], x, u, p, lam
        )
        return Hamiltonian(H[0], size[0], H_t[0], *in_u)

    def on(self, knots: Array) -> Run:
        return replace(self, mesh=knots, controls=None)

    def H_under(self, u: Array) -> Array:
        """H at the samples with other controls."""
        (x, _, lam), p = self.samples, self.problem.form.p_between(self.knots)
        value: Array = self.problem.form.system.hamiltonian(self.t.shape, [self.t], x, u, p, lam)[0][0]
        return value

    def averaged(self, values: Array) -> Array:
        """For a stepwise plan, each period's mean in place of its samples."""
        if not self.periods:
            return values
        h = np.diff(self.knots)
        period = np.searchsorted(self.periods, self.knots[:-1] + h / 2) - 1
        firsts = np.flatnonzero(is_first := np.append(True, np.diff(period) > 0))
        means = np.add.reduceat(RULE.weights @ values * h, firsts, axis=-1) / np.add.reduceat(h, firsts)
        return np.broadcast_to(means[..., None, np.cumsum(is_first) - 1], values.shape)

    def cost_under(self, u: Piecewise) -> float:
        """The minimised objective, with the constraints priced in, from a simulation."""
        with contextlib.suppress(SolveError):
            return self.problem.form.equations.sign * integrate_state(self.problem, u)[1]
        return math.inf

    def so_far(self, values: Array) -> Array:
        """The integral from 0 to each sample."""
        within = RULE.integrate @ values * np.diff(self.knots)
        total: Array = within + np.cumsum(within[-1]) - within[-1]
        return total

    def integral(self, values: Array) -> float:
        return float(RULE.weights @ values @ np.diff(self.knots))
