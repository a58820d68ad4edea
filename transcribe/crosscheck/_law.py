"""The control that maximises H, and the Hamiltonian system that it closes."""

from __future__ import annotations

from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Expr
from ..numerics import Kernel, kernel, kinked
from ..problem import Problem, System, per_system

Dependence = Literal["explicit", "linear", "implicit", "kinked"]


def dependences(H: Expr, u: Expr) -> list[Dependence]:
    """How each control enters H: as a parabola of its own, linearly, otherwise smoothly, or with a kink."""
    slopes, kinks = ca.gradient(H, u), kinked(H, u)
    forms: list[Dependence] = []
    for k in range(u.numel()):
        row = ca.gradient(slopes[k], u)
        # The slope may also jump with another control, which no derivative shows.
        others = [j for j in range(u.numel()) if j != k]
        is_coupled = any(not row[j].is_zero() for j in others) or bool(kinks and kinked(slopes[k], u))
        if k in kinks:
            forms.append("kinked")
        elif row[k].is_zero():
            forms.append("linear")
        elif is_coupled or ca.depends_on(row, u):
            forms.append("implicit")
        else:
            forms.append("explicit")
    return forms


def vertex(H: Expr, u: Expr, k: int) -> Expr:
    """Where H, a parabola in control k, is stationary."""
    slope = ca.gradient(H, u)[k]
    return ca.substitute(slope, u, ca.SX.zeros(u.numel())) / -ca.gradient(slope, u)[k]


def _clip(u: Expr, lower: Expr, upper: Expr) -> Expr:
    return ca.fmin(ca.fmax(u, lower), upper)


@per_system
def _maximiser(system: System) -> Expr:
    """The maximiser of H. Where it has a closed form, it is not yet clipped to the bounds."""
    H, u, lower, upper = system.H, system.u, system.terms.lower, system.terms.upper
    forms, (H_uu, H_u) = dependences(H, u), ca.hessian(H, u)
    for k, name in enumerate(system.equations.controls):
        if H_uu[k, k].is_zero():
            raise SolveError(
                f"H is linear in the control {name}, so its law "
                "is bang-bang or singular, which the indirect methods cannot follow. Use solve."
            )
    if set(forms) == {"explicit"}:
        return ca.vertcat(*(vertex(H, u, k) for k in range(system.nu)))
    # Bisect on each control in turn, then take Newton steps, which also give the law its derivatives.
    slopes = ca.Function("slopes", [u, system.t, system.x, system.p, system.lam], [H_u, H_uu])
    rest, v = [system.t, system.x, system.p, system.lam], _clip(ca.SX.ones(system.nu), lower, upper)
    on_kink = ca.SX.zeros(system.nu)
    for k in list(range(system.nu)) * (1 if system.nu == 1 else 3):
        low, high = (ca.asinh(_clip(bound[k], -1e12, 1e12)) for bound in (lower, upper))
        for _ in range(26):
            v[k] = ca.sinh(middle := (low + high) / 2)
            rising = slopes(v, *rest)[0][k] > 0
            low, high = ca.if_else(rising, middle, low), ca.if_else(rising, high, middle)
        # The last bracket holds the maximiser. If the slope jumps across it, that is on a kink.
        if forms[k] == "kinked":
            ends = [ca.vertcat(v[:k, :], ca.sinh(end), v[k + 1 :, :]) for end in (low, high)]
            (before, bend), (after, _) = (slopes(end, *rest) for end in ends)
            smooth_fall = -bend[k, k] * (ends[1][k] - ends[0][k])
            on_kink[k] = (before[k] > 0) * (after[k] <= 0) * (before[k] - after[k] > 2 * smooth_fall)
    for _ in range(3 * system.nu):
        slope, curvature = slopes(v, *rest)
        held = ca.logic_or(ca.logic_and(v <= lower, slope <= 0), ca.logic_and(v >= upper, slope >= 0))
        held = ca.logic_or(held, on_kink) if "kinked" in forms else held
        matrix = ca.diag(1 - held) @ curvature - ca.diag(held + 1e-200)
        v = _clip(v - ca.solve(matrix, ca.if_else(held, 0, slope)), lower, upper)
    return v


class Closed(NamedTuple):
    """The Hamiltonian system in z = (x, lam), with the control law put in."""

    z: Expr
    rates: Expr
    running: Expr
    unclipped: Expr
    miss: Expr  # of the transversality condition


@per_system
def closed(system: System) -> Closed:
    law = _maximiser(system)
    u = _clip(law, system.terms.lower, system.terms.upper)
    open_loop = [ca.vertcat(system.f, -ca.gradient(system.H, system.x)), system.L]
    rates, running = ca.substitute(open_loop, [system.u], [u])
    miss = system.lam + ca.gradient(system.phi, system.x)
    return Closed(ca.vertcat(system.x, system.lam), ca.densify(rates), running, law, miss)


@per_system
def flow(system: System) -> Kernel:
    """t, z, p -> z', L, the unclipped controls."""
    loop = closed(system)
    return kernel([system.t, loop.z, system.p], [loop.rates, loop.running, loop.unclipped])


@per_system
def _transversality(system: System) -> Kernel:
    loop = closed(system)
    return kernel([system.t, loop.z, system.p], [loop.miss, ca.jacobian(loop.miss, loop.z)])


def final_miss(problem: Problem, z: Array) -> tuple[Array, Array]:
    """lam(T) + ∂phi/∂x, and its derivative with respect to z(T)."""
    T = problem.horizon * (1 - 1e-14)
    miss, slope = _transversality(problem.form.system)((), [T], z, problem.form.p(T))
    return miss, np.reshape(slope, (len(z), len(miss))).T
