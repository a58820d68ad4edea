"""Pontryagin's conditions in the model's own names, to read and to test."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import JUMPS, column, kinked
from ..problem import Problem, check_steerable
from ._balances import balance_of
from ._conditions_text import in_text
from ._control_laws import closed_form, control_laws
from ._lagrangian import Lagrangian, lagrangian_of
from ._statements import Crossing, Delay, Extras, Jump, Law, Limit, Posed, Printed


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
    _posed: Posed
    _is_by_index: bool

    @cached_property
    def _printed(self) -> Printed:
        printed = Printed(
            self.symbols, self._posed, self.hamiltonian, self.adjoint, self.transversality, self._extras
        )
        if not (self._is_by_index and self._extras.problem.form.written.groups):
            return printed
        from ._by_index import by_index

        return by_index(printed)

    def to_latex(self) -> str:
        """The problem and its optimality system, as amsmath's align*."""
        from ._conditions_latex import in_latex

        return in_latex(self._printed)

    def __repr__(self) -> str:
        return in_text(self._printed)

    def _repr_latex_(self) -> str:
        return self.to_latex()

    def _repr_html_(self) -> str:
        """A notebook typesets the mathematics in HTML too."""
        return f"<div>{html.escape(self.to_latex(), quote=False)}</div>"


def conditions(problem: Problem, *, by_index: bool = True) -> Conditions:
    """The Hamiltonian H = -L + λ·f, which the controls maximise, and what follows from it.

    A control gets a formula only where that is sure to maximise H at the problem's own numbers.
    With `by_index`, one printed line serves all the members of a group, where they have a form in common.
    """
    check_steerable(problem)
    model = lagrangian_of(problem)
    laws = control_laws(model)
    closed = {name: formula for name, law in laws.items() if (formula := closed_form(law)) is not None}
    balances = {name: balance_of(model, name) for name in problem.form.free}
    adjoint = _by_state(model, -ca.gradient(model.H, model.x))
    final = _by_state(model, -ca.gradient(model.final_cost, model.x))
    # A multiplier at one end of the horizon is named only if an equation holds it.
    ends = column([*final.values(), *(part for each in balances.values() if each for part in each[1:])])
    prices = tuple(
        price
        for price in model.prices
        if price.when in ("once", "along") or ca.depends_on(ends, model.symbols[price.name])
    )
    unused = {price.name for price in model.prices if price not in prices}
    symbols = {name: symbol for name, symbol in model.symbols.items() if name not in unused}
    extras = Extras(
        problem,
        laws,
        prices,
        _jumps(model),
        balances,
        model.costates,
        _remarks(model, laws),
        _crossings(model),
        _delays(model),
    )
    slopes = {name: law.slope for name, law in laws.items()}
    return Conditions(symbols, model.H, adjoint, final, slopes, closed, extras, _posed(model), by_index)


def _posed(model: Lagrangian) -> Posed:
    terms, written = model.terms, model.problem.form.written
    times = dict(zip(written.of_kind("point"), ca.vertsplit(terms.times), strict=False))
    limits = tuple(
        Limit(
            each.name,
            each.kind,
            terms.constraints[k],
            terms.floor[k],
            terms.ceiling[k],
            times.get(k, ca.SX(0)),
        )
        for k, each in enumerate(written.constraints)
    )
    jumps = tuple(
        (
            jump.name,
            {
                name: value
                for name, value in _by_state(model, after).items()
                if not ca.is_equal(value, model.symbols[name])
            },
            terms.jump_costs[k],
        )
        for k, (jump, after) in enumerate(zip(written.jumps, terms.after_jumps(), strict=True))
    )
    dynamics, initial = (_by_state(model, each) for each in (terms.dynamics, terms.initial))
    return Posed(terms.running, terms.terminal, dynamics, initial, limits, jumps)


def _by_state(model: Lagrangian, values: Expr) -> dict[str, Expr]:
    return dict(zip(model.problem.states, ca.vertsplit(ca.densify(values)), strict=True))


def _jumps(model: Lagrangian) -> tuple[Jump, ...]:
    jumps = []
    for j, price in enumerate(model.prices_of("point")):
        sizes = _by_state(model, ca.gradient(model.priced(model.terms.constraints, [price]), model.x))
        jumps += [
            Jump(state, model.terms.times[j], size) for state, size in sizes.items() if not size.is_zero()
        ]
    return tuple(jumps)


def _crossings(model: Lagrangian) -> tuple[Crossing, ...]:
    form, terms, found = model.problem.form, model.terms, []
    free = column([model.symbols[name] for name in form.free if name in model.symbols])
    for k, (jump, after) in enumerate(zip(form.written.jumps, terms.after_jumps(), strict=True)):
        W = ca.dot(model.lam, after) - form.written.sign * terms.jump_costs[k]
        pairs = zip(_by_state(model, ca.gradient(W, model.x)).items(), ca.vertsplit(model.lam), strict=True)
        times = terms.jump_times[np.flatnonzero(form.jump_kinds == k).tolist(), :]
        gain = ca.gradient(W, model.symbols["t"]) if ca.depends_on(times, free) else None
        changed = {state: before for (state, before), own in pairs if not ca.is_equal(before, own)}
        found.append(Crossing(jump.name, tuple(ca.vertsplit(times)), changed, gain))
    return tuple(found)


def _delays(model: Lagrangian) -> tuple[Delay, ...]:
    terms = model.terms
    histories, slopes = ca.substitute(terms.histories, model.x, terms.initial), ca.gradient(model.H, model.z)
    return tuple(
        Delay(*names, terms.sources[k], terms.lags[k], histories[k], slopes[k])
        for k, names in enumerate(model.delayed)
    )


def _remarks(model: Lagrangian, laws: Mapping[str, Law]) -> tuple[str, ...]:
    remarks = []
    if model.problem.form.written.levels:
        remarks.append("switches that a least duration ties together meet the sum of their conditions")
    if model.delayed and ca.depends_on(model.terms.sources, model.u) and not ca.is_linear(model.H, model.z):
        remarks.append("H is not linear in a delayed control, so its law holds to first order only")
    if model.prices_of("end"):
        remarks.append(
            "where a limit on the states binds, its multiplier may hold an impulse: the costates jump"
        )
    if kinked(model.H, model.x, JUMPS):
        remarks.append("the costates also jump where a state crosses a level at which the equations jump")
    if kinked(column([model.H, model.final_cost, model.terms.constraints]), model.x):
        remarks.append("on a kink in a state, a derivative is some value between those of its two sides")
    prices = column([model.symbols[price.name] for price in model.prices])
    for law in laws.values():
        if law.shape == "concave" and ca.substitute(law.curvature, prices, 0 * prices).is_zero():
            return (*remarks, "a law that divides by a multiplier of zero stands for its limit")
    return tuple(remarks)
