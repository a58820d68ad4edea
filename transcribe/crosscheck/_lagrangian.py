"""A problem's Hamiltonian and the costs at its two ends, in its own names, with the constraints priced in."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import column
from ..problem import Problem, Terms
from ..solution import costate_names
from ._statements import Price


@dataclass(frozen=True, eq=False)
class Lagrangian:
    problem: Problem
    symbols: Mapping[str, Expr]
    costates: Mapping[str, str]  # by state, the name of its costate
    prices: tuple[Price, ...]
    delayed: tuple[tuple[str, str], ...] = ()  # the name of each delayed term, and of its price

    def _column(self, names: tuple[str, ...]) -> Expr:
        return column([self.symbols[name] for name in names])

    @cached_property
    def x(self) -> Expr:
        return self._column(self.problem.states)

    @cached_property
    def u(self) -> Expr:
        return self._column(self.problem.controls)

    @cached_property
    def lam(self) -> Expr:
        return self._column(tuple(self.costates.values()))

    @cached_property
    def z(self) -> Expr:
        return self._column(tuple(term for term, _ in self.delayed))

    @cached_property
    def terms(self) -> Terms:
        form = self.problem.form
        inputs = [self.symbols["t"], self.x, self.u, self._column(tuple(form.declared)), self.z]
        return form.written.terms(inputs)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {each.name: k for k, each in enumerate(self.problem.form.written.constraints)}

    @cached_property
    def limits(self) -> Expr:
        """A finite bound of each constraint. A free number moves both alike, so either gives its slope."""
        has_ceiling = np.isfinite(self.problem.form.limits[1])
        sides = self.terms.floor, self.terms.ceiling
        return column([sides[int(has_ceiling[k])][k] for k in self.rows.values()])

    def prices_of(self, *kinds: str) -> list[Price]:
        """Of the constraints of these kinds. "start" and "end" are the two ends of a path constraint."""
        constraints = self.problem.form.written.constraints

        def kind(price: Price) -> str:
            if price.when in ("start", "end"):
                return price.when
            return constraints[self.rows[price.constraint]].kind

        return [price for price in self.prices if kind(price) in kinds]

    def priced(self, values: Expr, prices: list[Price]) -> Expr:
        """The sum of each multiplier times its constraint's value."""
        return ca.SX(sum(self.symbols[each.name] * values[self.rows[each.constraint]] for each in prices))

    @cached_property
    def H(self) -> Expr:
        running = self.problem.form.written.sign * self.terms.running
        constrained = self.priced(self.terms.constraints, self.prices_of("path", "integral"))
        H = ca.dot(self.lam, self.terms.dynamics) - running - constrained
        return H + sum(
            self.symbols[price] * self.terms.sources[k] for k, (_, price) in enumerate(self.delayed)
        )

    @cached_property
    def final_cost(self) -> Expr:
        terminal = self.problem.form.written.sign * self.terms.terminal
        return terminal + self.priced(self.terms.constraints, self.prices_of("terminal", "end"))


def lagrangian_of(problem: Problem) -> Lagrangian:
    own = ["t", *problem.states, *problem.controls, *problem.form.declared]
    prices = _prices(problem)
    while set(own).intersection(price.name for price in prices):
        prices = [price._replace(name=f"{price.name}_c") for price in prices]
    costates = costate_names(problem.states, set(own))
    delayed = [(f"z_{k}", f"psi_{k}") for k in range(1, problem.form.written.delays + 1)]
    while set(own).intersection(itertools.chain(*delayed)):
        delayed = [(f"{term}_c", f"{price}_c") for term, price in delayed]
    names = [*own, *costates.values(), *(price.name for price in prices), *itertools.chain(*delayed)]
    symbols = {name: ca.SX.sym(name) for name in names}
    return Lagrangian(problem, symbols, costates, tuple(prices), tuple(delayed))


def _prices(problem: Problem) -> list[Price]:
    prices, at_ends = [], []
    for k, each in enumerate(problem.form.written.constraints, 1):
        if each.kind != "path":
            prices.append(Price(f"nu_{k}", each.name, "once"))
            continue
        prices.append(Price(f"mu_{k}", each.name, "along"))
        if each.acts_at_horizon:
            at_ends.append(Price(f"nu_{k}", each.name, "end"))
            if problem.form.free:  # Nothing else can change the constraint at the start.
                at_ends.append(Price(f"eta_{k}", each.name, "start"))
    return prices + at_ends
