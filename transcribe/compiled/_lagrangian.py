"""A system's equations at one time, with its terminal and integral constraints priced in.

With prices ν, H = λ·f - L - ν·g and the final cost is phi + ν·e. Here g holds the integrands of the integral
constraints and e the terminal ones; each is zero in the other's places.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from .._types import Expr, Function
from ..numerics import kinked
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


class Slopes(NamedTuple):
    f_x: Expr
    f_u: Expr
    g_x: Expr
    g_u: Expr
    H_xx: Expr
    H_xu: Expr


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


class Lagrangian(NamedTuple):
    """CasADi functions of a node, with the fields of the tuples above as their results."""

    rates: Function
    slopes: Function
    final: Function
    constants: Function  # of p alone
    parabolic: list[bool]  # by control, whether H's slope and curvature tell all


@per_system
def lagrangian(system: System) -> Lagrangian:
    x, u, terms, kinds = system.x, system.u, system.terms, system.equations.constraints
    prices = ca.SX.sym("prices", len(kinds))
    g, e = ca.SX(len(kinds), 1), ca.SX(len(kinds), 1)
    for k, constraint in enumerate(kinds):
        (g if constraint.kind == "integral" else e)[k] = terms.constraints[k]
    H = system.H - ca.dot(prices, g)
    (H_uu, H_u), (H_xx, H_x) = ca.hessian(H, u), ca.hessian(H, x)
    lam = -ca.gradient(system.phi + ca.dot(prices, e), x)
    f_x, f_u, g_x, g_u = (ca.jacobian(term, v) for term in (system.f, g) for v in (x, u))
    node = Node(system.t, x, u, system.p, system.lam, prices)
    results = (
        Rates(system.f, system.L, g, H, H_x, H_u, ca.sparsify(-H_uu), terms.outputs),
        Slopes(f_x, f_u, g_x, g_u, H_xx, ca.jacobian(H_x, u)),
        Final(system.phi, e, ca.jacobian(e, x), lam, ca.jacobian(lam, x)),
    )
    constants = [terms.initial, terms.lower, terms.upper, terms.floor, terms.ceiling]
    rates, slopes, final = (ca.Function("at_node", list(node), list(each)) for each in results)
    return Lagrangian(
        rates,
        slopes,
        final,
        ca.Function("constants", [system.p], ca.substitute(constants, [system.t], [ca.SX(0)])),
        [not (ca.depends_on(H_uu[k, :], u) or k in kinked(H, u)) for k in range(system.nu)],
    )
