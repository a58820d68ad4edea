"""Multiple shooting: the states are variables at the knots only, joined by Runge-Kutta steps of order 5."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._types import Array, Expr, Function
from ...numerics import (
    Bound,
    apply,
    basis,
    interval_times,
    lobatto,
    radau,
    resample,
    runge_kutta_step,
    time_in,
)
from ...problem import Problem, System, interval_starts, per_system
from ._scheme import Point, Rates


@dataclass(frozen=True)
class Shooting:
    degree: int = 6
    name = "shooting"
    has_inner_states = False

    @property
    def order(self) -> int:
        return min(5, 2 * self.degree)  # J is second order in the error of the controls

    @property
    def state_nodes(self) -> Array:
        return np.ones(1)

    @property
    def stability(self) -> float:
        return 2.5 / float(np.diff(self._stops).max())

    @property
    def _stops(self) -> Array:
        """The ends of the steps. Lobatto's spacing lets one polynomial pass through them all."""
        return lobatto(self.degree + 2).nodes

    def of_degree(self, degree: int) -> Shooting:
        return Shooting(degree)

    def interval(self, rates: Rates, t: Expr, start: Expr, x: Expr, u: Expr) -> tuple[Expr, Expr, Expr]:
        stops, integrals = [start], 0
        for k in range(len(self._stops) - 1):
            end, part = self._step(rates, k, t, stops[-1], u)
            stops.append(end)
            integrals += part
        to_nodes = basis(radau(self.degree).nodes, len(stops)) @ lobatto(len(stops)).fit
        return integrals, stops[-1] - x, ca.horzcat(*stops) @ ca.DM(to_nodes.T)

    def _step(self, rates: Rates, k: int, t: Expr, x: Expr, u: Expr) -> tuple[Expr, Expr]:
        first, last = self._stops[k : k + 2]

        def stage(share: float, y: Expr) -> Expr:
            tau = first + (last - first) * share
            return ca.vertcat(*rates(time_in(t, tau), y, u @ ca.DM(resample(self.degree, (tau,)).T)))

        change = runge_kutta_step(stage, x, t[1] * (last - first))[0]
        return x + change[: x.numel()], change[x.numel() :]

    def paths(
        self, problem: Problem, point: Point, final_costate: Array, jumps: Array
    ) -> tuple[Array, Array]:
        nx, _, n = point.x.shape
        starts = interval_starts(problem.form, point.knots, point.x[:, 0])
        data = np.vstack([interval_times(point.knots), problem.form.p_between(point.knots)])
        sweeps = Bound(_sweeps(problem.form.system, self).map(n))
        ends = np.hstack([point.lam[:, 0, :-1], final_costate[:, None]]) + jumps
        flat = sweeps(data.T.ravel(), starts.T.ravel(), point.u.T.ravel(), ends.T.ravel())
        x, lam = (values.reshape(n, -1, nx).T for values in flat)
        x[:, -1] = point.x[:, 0]
        fit = lobatto(len(self._stops)).fit
        return apply(fit, x), apply(fit, lam)


@per_system
def _sweeps(system: System, scheme: Shooting) -> Function:
    """The states at the stops of one interval, and the costates there by the discrete adjoint."""
    t, u = ca.SX.sym("t", 3), ca.SX.sym("u", system.nu, scheme.degree)
    xs, lams, pullbacks = [system.x], [system.lam], []
    for k in range(len(scheme._stops) - 1):
        end, cost = scheme._step(lambda *at: system.function(*at, system.p), k, t, system.x, u)
        pullbacks.append(ca.gradient(ca.dot(system.lam, end) - cost, system.x))
        xs.append(ca.substitute(end, system.x, xs[-1]))
    for x, pullback in zip(xs[-2::-1], pullbacks[::-1], strict=True):
        lams.insert(0, ca.substitute([pullback], [system.x, system.lam], [x, lams[0]])[0])
    results = [ca.densify(ca.horzcat(*values)) for values in (xs, lams)]
    return ca.Function("sweeps", [ca.vertcat(t, system.p), system.x, u, system.lam], results)
