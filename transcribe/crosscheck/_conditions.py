"""Pontryagin's conditions in the model's own names, to read and to test."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import column, replay, spell
from ..problem import Problem, Terms, check_steerable, clock
from ..solution import costate_names
from ._law import dependence_on, vertex
from ._statements import Balance, Extras, Jump, Law


@dataclass(frozen=True, repr=False)
class Conditions:
    """CasADi expressions in `symbols`: t, the model's names, and lambda_<state>. Print it to read them.

    If the model has such a name itself, the costates are lambda_<state>_c.
    """

    symbols: Mapping[str, Expr]
    hamiltonian: Expr
    adjoint: Mapping[str, Expr]  # by state, lambda' = -∂H/∂x
    transversality: Mapping[str, Expr]  # by state, lambda(T)
    stationarity: Mapping[str, Expr]  # by control, ∂H/∂u
    control_law: Mapping[str, Expr]  # by control, the maximiser of H, where it has a closed form
    _extras: Extras

    def to_latex(self) -> str:
        """The Hamiltonian, the adjoint system, transversality and the control law, as amsmath's align*."""
        from ._conditions_latex import in_latex

        return in_latex(self.symbols, self.hamiltonian, self.adjoint, self.transversality, self._extras)

    def __repr__(self) -> str:
        extras, lam = self._extras, self._extras.costates
        lines = [f"H = {spell(self.hamiltonian)}"]
        lines += [f"{lam[name]}' = {spell(rate)}" for name, rate in self.adjoint.items()]
        lines += [f"{lam[name]}(T) = {spell(value)}" for name, value in self.transversality.items()]
        lines += [_law_text(name, law) for name, law in extras.laws.items()]
        lines += [f"{lam[name]} jumps by {spell(size)} at t = {spell(t)}" for name, t, size in extras.jumps]
        lines += [_balance_text(name, balance) for name, balance in extras.balances.items()]
        lines += [f"{price} is the multiplier of {name}" for name, price in extras.prices.items()]
        lines += [f"{own} is the costate of {name}" for name, own in lam.items() if own != f"lambda_{name}"]
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        return self.to_latex()

    def _repr_html_(self) -> str:
        """A notebook typesets the mathematics in HTML too."""
        return f"<div>{html.escape(self.to_latex(), quote=False)}</div>"


def conditions(problem: Problem) -> Conditions:
    """The Hamiltonian H = -L + λ·f, which the controls maximise, and what follows from it."""
    check_steerable(problem)
    equations, own = (
        problem.form.written,
        (["t"], problem.states, problem.controls, list(problem.form.declared)),
    )
    prices = [
        f"{'mu' if each.kind == 'path' else 'nu'}_{k + 1}" for k, each in enumerate(equations.constraints)
    ]
    taken = {name for group in own for name in group}
    while taken.intersection(prices):
        prices = [f"{name}_c" for name in prices]
    costates = costate_names(problem.states, taken)
    groups = (*own, list(costates.values()), prices)
    symbols = {name: ca.SX.sym(name) for group in groups for name in group}
    t, x, u, p, lam, nu = (column([symbols[name] for name in group]) for group in groups)
    terms = Terms(*replay(equations.tape, [t, x, u, p]))

    def priced(values: Expr, *kinds: str) -> Expr:
        return ca.SX(
            sum(nu[k] * values[k] for k, each in enumerate(equations.constraints) if each.kind in kinds)
        )

    def by_name(names: tuple[str, ...], values: Expr) -> dict[str, Expr]:
        return dict(zip(names, ca.vertsplit(ca.densify(values)), strict=True))

    final_cost = equations.sign * terms.terminal + priced(terms.constraints, "terminal")
    H = (
        ca.dot(lam, terms.dynamics)
        - equations.sign * terms.running
        - priced(terms.constraints, "path", "integral")
    )
    H_u, laws, closed = ca.gradient(H, u), {}, {}
    for k, name in enumerate(problem.controls):
        lower, upper, form = terms.lower[k], terms.upper[k], dependence_on(H, u, k)
        laws[name] = Law(form, vertex(H, u, k) if form == "explicit" else H_u[k], lower, upper)
        if form == "explicit":
            closed[name] = ca.fmin(ca.fmax(laws[name].inside, lower), upper)
        elif form == "linear":
            closed[name] = ca.if_else(H_u[k] > 0, upper, lower)
    jumps = tuple(
        Jump(state, terms.times[j], size)
        for j, k in enumerate(equations.of_kind("point"))
        for state, size in by_name(problem.states, ca.gradient(nu[k] * terms.constraints[k], x)).items()
        if not size.is_zero()
    )
    limits = [
        terms.floor[k] if np.isinf(high) else terms.ceiling[k]
        for k, high in enumerate(problem.form.limits[1][: len(prices)])
    ]
    timed = {k for switch in clock(problem.form.system).switches for k in switch.reads(1)}

    def balance(name: str) -> Balance | None:
        moved = column([terms.lower, terms.upper, terms.times, priced(terms.constraints, "point")])
        if name not in symbols or problem.form.slots[name] in timed or ca.depends_on(moved, symbols[name]):
            return None
        at_end = final_cost - priced(limits, "terminal", "integral", "point")
        parts = H + priced(limits, "path"), at_end, -ca.dot(lam, terms.initial)
        return Balance(name == equations.horizon, *(ca.gradient(part, symbols[name]) for part in parts))

    names = [each.name for each in equations.constraints]
    balances = {name: balance(name) for name in problem.form.free}
    extras = Extras(problem, laws, dict(zip(names, prices, strict=True)), jumps, balances, costates)
    adjoint, final = (by_name(problem.states, -ca.gradient(each, x)) for each in (H, final_cost))
    return Conditions(symbols, H, adjoint, final, by_name(problem.controls, H_u), closed, extras)


def _law_text(name: str, law: Law) -> str:
    inside, lower, upper = map(spell, law[1:])
    if law.dependence == "explicit":
        return f"{name} = clip({inside}, {lower}, {upper})"
    if law.dependence == "linear":
        return f"{name} = {upper} where {inside} > 0, {lower} where it is < 0"
    return f"{name} maximises H on [{lower}, {upper}]; inside, {inside} = 0"


def _balance_text(name: str, balance: Balance | None) -> str:
    if balance is None:
        return f"off its limits, J is stationary in {name}"
    left = ["H(T)"] * balance.is_horizon + [f"the integral of {spell(balance.along)}"] * (
        not balance.along.is_zero()
    )
    right = [
        f"({spell(part)}) at t = {t}" for part, t in zip(balance[2:], "T0", strict=True) if not part.is_zero()
    ]
    return f"off its limits, {name} makes {' + '.join(left) or 0} = {' + '.join(right) or 0}"
