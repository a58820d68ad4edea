"""The memory of one rough descent, and the equations read from there.

The controls are constant on each step of the classical Runge-Kutta method. The constraints enter by an
augmented Lagrangian in asinh of their excess, which tames an outbreak that passes a limit by decades.

y holds the states and the totals so far of the integral constraints, and z holds y and the controls.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from .._types import Expr
from ..numerics import MARGIN, Cells, Index, Kernel, Routine, kernel
from ..problem import System, per_system
from ._algebra import largest, packed
from ._lagrangian import Constants
from ._lane import Kind

BRIEFEST = 0.005  # of the horizon: the least weight of a step in the penalty
ALONG_A_PATH = 10.0  # times the penalty, since a path constraint binds for a part of the horizon only


def pace_of(f: Expr, x: Expr) -> Expr:
    """About the largest eigenvalue of ∂f/∂x, whatever the units of the states."""
    slopes = ca.jacobian(f, x)
    own = ca.densify(ca.diag(slopes))
    loops = ca.fabs(ca.project(slopes * slopes.T, slopes.sparsity() * slopes.T.sparsity()))
    return largest(ca.fabs(own) + ca.sqrt(ca.fmax(ca.sum2(loops) - own**2, 0)))


@per_system
def pace(system: System) -> Kernel:
    """t, x, u, p -> the fastest rate at which the states change."""
    return kernel(system.arguments, [pace_of(system.f, system.x)])


class Path(NamedTuple):
    y: Cells
    u: Cells
    sums: Cells  # the merit, which is J with the penalties, and the size of J's parts


class Descent:
    """The memory of one start, and the equations read from there."""

    def __init__(self, system: System, kind: Kind) -> None:
        self.system, self.kind, self.code = system, kind, (code := Routine(kind.lanes))
        self.n, kinds = code.size("steps"), system.equations
        self.integrals, self.paths = kinds.of_kind("integral"), kinds.of_kind("path")
        self.ends = [k for k in range(len(kinds.constraints)) if k not in self.paths]
        self.nx, self.nu, self.m = nx, nu, m = system.nx, system.nu, len(kinds.constraints)
        self.ny, n = nx + len(self.integrals), self.n
        self.numbers, self.lines = (
            code.local(system.p.numel()),
            code.argument("lines", len(kind.tabulated), n),
        )
        self.knots, self.opens = code.local(1, n + 1), code.argument("opens", int(kind.stepwise), n)
        self.fixed = Constants(*(code.local(width) for width in (nx, nu, nu, m, m)))
        self.at, self.trial = (
            Path(code.local(self.ny, n + 1), code.local(nu, n), code.local(2)) for _ in "ab"
        )
        self.laws = [code.local(1 + self.ny + k, n) for k in range(nu)]  # each control's step, and its gains
        self.mu, self.prices, self.rho = (
            code.local(len(self.paths), n),
            code.local(len(self.ends)),
            code.local(1),
        )
        self.gauges = code.local(m, 4)  # each constraint's origin and inverse size, and its limits in asinh
        self.y, self.u, self.t = ca.SX.sym("y", self.ny), system.u, system.t
        self._rates = self.function(
            self.y, [packed(system.f, system.terms.constraints[self.integrals, :], system.L)]
        )

    def function(self, y: Expr, results: list[Expr]) -> ca.Function:
        """Of t, y, u and p, from expressions in the system's own symbols."""
        results = ca.substitute([ca.SX(each) for each in results], [self.system.x], [y[: self.nx]])
        return ca.Function("at_time", [self.t, y, self.u, self.system.p], results)

    def p(self, k: Index) -> Expr:
        p = self.numbers.value
        if self.kind.tabulated:
            p[list(self.kind.tabulated)] = self.lines[k]
        return p

    def time(self, k: Index, tau: float) -> Expr:
        """Just inside the step, so that a jump gives its one-sided value."""
        return self.knots[k] + tau * self.width(k) + (1 - 2 * tau) * MARGIN * self.knots[self.n]

    def width(self, k: Index) -> Expr:
        return self.knots[k + 1] - self.knots[k]

    def rates(self, k: Index, tau: float, y: Expr, u: Expr) -> Expr:
        """Of y, and then the running cost."""
        return self._rates(self.time(k, tau), y[: self.ny], u, self.p(k))

    def advanced(self, k: Index, y: Expr, u: Expr) -> Expr:
        """y at the end of the step, and then the step's cost."""
        h, start = self.width(k), ca.vertcat(y, 0)
        first = self.rates(k, 0, start, u)
        second = self.rates(k, 0.5, start + h / 2 * first, u)
        third = self.rates(k, 0.5, start + h / 2 * second, u)
        return start + h / 6 * (first + 2 * (second + third) + self.rates(k, 1, start + h * third, u))

    def values(self, k: Index, y: Expr, u: Expr) -> tuple[Expr, Expr]:
        """The final cost and the constraints, at the end of step k."""
        values = ca.SX(self.system.terms.constraints)
        values[self.integrals, :] = self.y[self.nx :, :]
        phi, values = self.function(self.y, [self.system.phi, values])(self.time(k, 1), y, u, self.p(k))
        return phi, values

    def multipliers(self, rows: list[int], values: Expr, mu: Expr, rho: Expr) -> Expr:
        """Those that the penalty implies, from the ones that it is centred on."""
        origin, scale, low, high = (self.gauges[j][rows, :] for j in range(4))
        excess = ca.asinh((values[rows, :] - origin) * scale)
        return ca.fmax(mu + rho * (excess - high), 0) + ca.fmin(mu + rho * (excess - low), 0)

    def path_penalty(self, k: Index, y: Expr, u: Expr) -> Expr:
        rho, mu = ALONG_A_PATH * self.rho.value, self.mu[k]
        implied = self.multipliers(self.paths, self.values(k, y, u)[1], mu, rho)
        return ca.sum1(implied**2 - mu**2) * ca.fmax(self.width(k) / self.knots[self.n], BRIEFEST) / (2 * rho)

    def final_penalty(self, y: Expr, u: Expr) -> Expr:
        rho, mu = self.rho.value, self.prices.value
        implied = self.multipliers(self.ends, self.values(self.n - 1, y, u)[1], mu, rho)
        return ca.sum1(implied**2 - mu**2) / (2 * rho)

    def derivatives(self, value: Expr, y: Expr, u: Expr) -> list[Expr]:
        """The Hessian and the gradient in z of an expression in `self.y` and `self.u`, at this y and u."""
        return list(ca.substitute(list(ca.hessian(value, packed(self.y, self.u))), [self.y, self.u], [y, u]))
