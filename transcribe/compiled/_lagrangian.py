"""A system's equations at one time, with its constraints priced in.

With prices ν, H = λ·f - L - ν·g and the final cost is phi + ν·e. Here g holds the integrands of the integral
constraints and e those that act at the horizon; each is zero in the other's places.

Each finite limit of a path constraint is a *side* c ≤ 0, and takes μ c + ρ (c + s)² / 2 from H. The error
test has the multiplier μ alone, and the other term is what is left of a slack s in an interior-point step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca

from .._types import Expr, Function
from ..numerics import Kernel, column, kernel, kinked
from ..problem import System, per_system


class Rates(NamedTuple):
    f: Expr
    L: Expr
    g: Expr
    H: Expr
    H_x: Expr
    H_u: Expr
    curvature: Expr  # -∂²H/∂u²
    outputs: Expr
    paths: Expr  # the values of the path constraints
    sides: Expr


class Slopes(NamedTuple):
    f_x: Expr
    f_u: Expr
    g_x: Expr
    g_u: Expr
    H_xx: Expr
    H_xu: Expr
    sides_z: Expr  # in x and u


class Final(NamedTuple):
    phi: Expr
    e: Expr
    e_x: Expr
    lam: Expr  # as transversality asks
    lam_x: Expr


class Constants(NamedTuple):
    x0: Expr
    lower: Expr
    upper: Expr
    floor: Expr
    ceiling: Expr


class Node(NamedTuple):
    """Where the equations are taken."""

    t: Expr
    x: Expr
    u: Expr
    p: Expr
    lam: Expr
    prices: Expr
    mu: Expr
    rho: Expr
    slack: Expr


class Lagrangian(NamedTuple):
    """CasADi functions of a node, with the fields of the tuples above as their results."""

    rates: Function
    slopes: Function
    final: Function
    parabolic: list[bool]  # by control, whether H's slope and curvature tell all
    sides: list[tuple[int, int]]  # of each, its place among the path constraints, and 1 for a ceiling or -1


@per_system
def constants_of(system: System) -> Function:
    """p -> the fields of `Constants`."""
    terms = system.terms
    constants = [terms.initial, terms.lower, terms.upper, terms.floor, terms.ceiling]
    return ca.Function("constants", [system.p], ca.substitute(constants, [system.t], [ca.SX(0)]))


@per_system
def lagrangian(system: System) -> Lagrangian:
    x, u, terms, kinds = system.x, system.u, system.terms, system.equations.constraints
    path, limits = system.equations.of_kind("path"), {1: terms.ceiling, -1: terms.floor}
    sides = [(j, way) for j, k in enumerate(path) for way in limits if not _is_infinite(limits[way][k])]
    prices, (mu, rho, slack) = (
        ca.SX.sym("prices", len(kinds)),
        (ca.SX.sym(name, len(sides)) for name in "mrs"),
    )
    g, e = ca.SX(len(kinds), 1), ca.SX(len(kinds), 1)
    for k, constraint in enumerate(kinds):
        if constraint.kind == "integral":
            g[k] = terms.constraints[k]
        elif constraint.acts_at_horizon:
            e[k] = terms.constraints[k]
    paths = terms.constraints[path, :]
    c = column([way * (paths[j] - limits[way][path[j]]) for j, way in sides])
    priced = system.H - ca.dot(prices, g) - ca.dot(mu, c)
    H = priced - ca.dot(rho, (c + slack) ** 2) / 2
    (H_uu, H_u), (H_xx, H_x) = ca.hessian(H, u), ca.hessian(H, x)
    lam = -ca.gradient(system.phi + ca.dot(prices, e), x)
    f_x, f_u, g_x, g_u = (ca.jacobian(term, v) for term in (system.f, g) for v in (x, u))
    node = Node(system.t, x, u, system.p, system.lam, prices, mu, rho, slack)
    results = (
        Rates(system.f, system.L, g, H, H_x, H_u, ca.sparsify(-H_uu), terms.outputs, paths, c),
        Slopes(f_x, f_u, g_x, g_u, H_xx, ca.jacobian(H_x, u), ca.jacobian(c, ca.vertcat(x, u))),
        Final(system.phi, e, ca.jacobian(e, x), lam, ca.jacobian(lam, x)),
    )
    rates, slopes, final = (ca.Function("at_node", list(node), list(each)) for each in results)
    bends, kinks = ca.hessian(priced, u)[0], kinked(priced, u)
    parabolic = [not (ca.depends_on(bends[k, :], u) or k in kinks) for k in range(system.nu)]
    return Lagrangian(rates, slopes, final, parabolic, sides)


def _is_infinite(limit: Expr) -> bool:
    return bool(limit.is_constant()) and math.isinf(float(limit))


@per_system
def slopes_of_h(system: System) -> Kernel:
    """t, x, u, p, lam, prices, mu -> ∂H/∂u, on arrays."""
    functions = lagrangian(system)
    *given, none, _, _ = functions.rates.sx_in()
    mu = ca.SX.sym("mu", len(system.equations.of_kind("path")))
    sides = column([ca.fmax(way * mu[j], 0) for j, way in functions.sides])
    return kernel([*given, mu], [Rates(*functions.rates.call([*given, sides, 0 * none, 0 * none])).H_u])
