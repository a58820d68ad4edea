"""The expressions of a group's members as one, with an index.

Each is multiplied out, and terms that differ only in their members share a table of coefficients. Sums over
the members and tables that are not constant get names of their own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import sympy as sp

from .._errors import ProblemError
from .._types import Array, Expr
from ..numerics import column, record
from ._printer import in_casadi, in_sympy, tidy

MOST_TERMS = 20_000  # multiplied out
WORTH = 0.75  # An indexed form that keeps more than this share of the terms is not worth it.


class Sum(NamedTuple):
    name: str
    over: str  # its index
    term: Expr


class Unlike(Exception):
    """The members' expressions have no short form in common."""


class Indexer:
    """`families` maps each name with groups to its members, which all have the same labels."""

    def __init__(self, families: Mapping[str, Sequence[str]], symbols: Mapping[str, Expr]) -> None:
        self.families, self.symbols = families, dict(symbols)
        self.count = len(next(iter(families.values())))
        self.places = {member: (head, k) for head, own in families.items() for k, member in enumerate(own)}
        pairs = (
            pair
            for pair in ("ij", "kl", "mn", "gh", *((f"i{k}", f"j{k}") for k in range(len(symbols))))
            if not {*pair, *(f"{head}_{each}" for head in families for each in pair)} & symbols.keys()
        )
        self.i, self.j = next(pairs)
        self.tables: dict[str, Array] = {}
        self.sums: dict[tuple[str, Any], Sum] = {}
        self._letters = {kind: self._unused(own) for kind, own in (("sum", "ABQ"), (1, "abw"), (2, "cmq"))}

    def _unused(self, letters: str) -> Iterator[str]:
        heads = {name.partition("_")[0].rstrip("0123456789") for name in self.symbols}
        letter = next(
            each for each in (*letters, *(letters[0] * k for k in range(2, 99))) if each not in heads
        )
        return (f"{letter}{k}" for k in itertools.count(1))

    def symbol(self, name: str) -> Expr:
        return self.symbols.setdefault(name, ca.SX.sym(name))

    def family(self, members: Sequence[Expr]) -> Expr:
        """In the index i."""
        each_one = [
            column([self.symbols[each[k]] for each in self.families.values()]) for k in range(self.count)
        ]
        indexed = column([self.symbol(f"{head}_{self.i}") for head in self.families])
        alone = [
            ca.substitute(ca.SX(each), old, indexed) for each, old in zip(members, each_one, strict=True)
        ]
        inputs = [column(ca.symvar(column(alone)))]
        is_apart = not ca.depends_on(column(alone), column(each_one))
        if is_apart and len({record(inputs, [each]) for each in alone}) == 1:
            return alone[0]
        terms = [sp.Add.make_args(sp.Add(*self._terms(_symbolic(each)))) for each in members]
        # What all have alike, such as the slope of a total, is no member's own.
        shared = {each for each in set(terms[0]).intersection(*terms) if self._members(each)}
        own = self._folded([[each for each in terms[k] if each not in shared] for k in range(self.count)])
        return in_casadi(own + self._summed(sp.Add(*shared)), self.symbol)

    def scalar(self, expression: Expr) -> Expr:
        """With each sum over the members as a symbol."""
        if self.places.keys().isdisjoint(each.name() for each in ca.symvar(ca.SX(expression))):
            return expression
        return in_casadi(self._summed(_symbolic(expression)), self.symbol)

    def used_by(self, expressions: Sequence[Expr]) -> tuple[list[Sum], dict[str, Array]]:
        """The sums and tables that they need."""
        names = {each.name() for each in ca.symvar(column(expressions))}
        for each in reversed(self.sums.values()):
            names |= {symbol.name() for symbol in ca.symvar(each.term)} if each.name in names else set()
        tables = {
            name: table
            for name, table in self.tables.items()
            if any(each.startswith(f"{name}_") for each in names)
        }
        return [each for each in self.sums.values() if each.name in names], tables

    def _members(self, expression: Any) -> list[int]:
        return [self.places[each.name][1] for each in expression.free_symbols if each.name in self.places]

    def _with(self, expression: Any, indices: Mapping[int, str]) -> Any:
        places = {
            each: self.places[each.name] for each in expression.free_symbols if each.name in self.places
        }
        return expression.xreplace(
            {each: sp.Symbol(f"{head}_{indices[k]}") for each, (head, k) in places.items()}
        )

    def _terms(self, expression: Any) -> list[Any]:
        if expression.is_Add:
            return [term for each in expression.args for term in self._terms(each)]
        if not expression.is_Mul:
            return [self._abbreviated(expression)]
        factors = list(map(self._terms, expression.args))
        if math.prod(map(len, factors)) * self.count > MOST_TERMS:
            raise Unlike
        return [sp.Mul(*each) for each in itertools.product(*factors)]

    def _abbreviated(self, factor: Any) -> Any:
        """With a name for each total inside it, such as the population under a fraction."""
        if len(set(self._members(factor))) < 2:
            return factor
        return self._summed(factor) if factor.is_Add else factor.func(*map(self._abbreviated, factor.args))

    def _summed(self, expression: Any) -> Any:
        if not expression.is_Add and not (expression.is_Mul and sp.fraction(expression)[1] == 1):
            return self._abbreviated(expression)
        plain, by_member = [], [list[Any]() for _ in range(self.count)]
        for term in self._terms(expression):
            members = self._members(term)
            if not members or len(set(members)) > 2:
                plain.append(term)
                continue

            def rank(k: int, term: Any = term, members: list[int] = members) -> tuple[int, str]:
                return members.count(k), str(
                    self._with(term.as_coeff_Mul()[1], dict.fromkeys(members, self.j) | {k: self.i})
                )

            by_member[max(set(members), key=rank)].append(term)
        if sum(map(bool, by_member)) < 2:
            return expression
        return self._regrouped(plain) + self._named(self._folded(by_member), self.i)

    def _folded(self, members: list[list[Any]]) -> Any:
        singles: dict[Any, Array] = {}
        pairs: dict[Any, Array] = {}
        for k, terms in enumerate(members):
            for coefficient, term in (each.as_coeff_Mul() for each in terms):
                if len(others := set(self._members(term)) - {k}) > 1 or not coefficient.is_finite:
                    raise Unlike
                pattern = self._with(term, dict.fromkeys(others, self.j) | {k: self.i})
                table = (pairs if others else singles).setdefault(
                    pattern, np.zeros((self.count,) * (1 + len(others)))
                )
                table[k, *others] += float(coefficient)
        as_own = {sp.Symbol(f"{head}_{self.j}"): sp.Symbol(f"{head}_{self.i}") for head in self.families}
        for pattern, table in pairs.items():
            np.fill_diagonal(table, singles.pop(pattern.xreplace(as_own), 0))
        if len(singles) + len(pairs) > max(WORTH * sum(map(len, members)), 1):
            raise Unlike
        inside: dict[tuple[Any, Any], Any] = {}
        for pattern, table in pairs.items():
            (outer, inner), (scale, name) = pattern.as_independent(*as_own, as_Add=False), self._table(table)
            inside[outer, name] = inside.get((outer, name), 0) + scale * inner
        coupled = (outer * self._named(name * total, self.j) for (outer, name), total in inside.items())
        terms = [*(sp.Mul(*self._table(table), pattern) for pattern, table in singles.items()), *coupled]
        return self._regrouped(terms)

    def _regrouped(self, terms: list[Any]) -> Any:
        """With the terms that hold the same sums as one product."""
        sums, groups = {sp.Symbol(each.name) for each in self.sums.values()}, dict[Any, Any]()
        for term in terms:
            rest, held = term.as_independent(*sums, as_Add=False)
            groups[held] = groups.get(held, 0) + rest
        return sp.Add(*(held * tidy(rest) for held, rest in groups.items()))

    def _table(self, table: Array) -> tuple[Any, Any]:
        """As a number times 1 or a name. A round multiple of a known table or its transpose is not new."""
        letters = [self.i, self.j][: table.ndim]
        known: list[tuple[Array, Any]] = [(np.ones(table.shape), sp.Integer(1))]
        for name, each in self.tables.items():
            if each.shape == table.shape:
                known += [
                    (own, sp.Symbol("_".join([name, *order])))
                    for own, order in ((each, letters), (each.T, letters[::-1]))
                ]
        for each, symbol in known:
            scale = float(f"{(table * each).sum() / (each * each).sum():.{13 if symbol == 1 else 4}g}")
            if np.allclose(table, scale * each, rtol=1e-11, atol=0):
                return sp.Integer(int(scale)) if scale.is_integer() else sp.Float(scale), symbol
        sign = -1 if table.sum() < 0 else 1
        self.tables[name := next(self._letters[table.ndim])] = sign * table + 0.0
        return sp.Integer(sign), sp.Symbol("_".join([name, *letters]))

    def _named(self, term: Any, index: str) -> Any:
        scale, term = tidy(term).as_coeff_Mul()
        if sp.expand_mul(term).could_extract_minus_sign():
            scale, term = -scale, -term
        term = tidy(sp.expand_mul(term))
        is_own = index == self.j and any(
            each.name.split("_")[-2:].count(self.i) for each in term.free_symbols
        )
        if not is_own and index == self.j:  # A total is the same under either index.
            index, term = (
                self.i,
                term.xreplace(
                    {sp.Symbol(f"{head}_{self.j}"): sp.Symbol(f"{head}_{self.i}") for head in self.families}
                ),
            )
        if (index, term) not in self.sums:
            name = next(self._letters["sum"]) + (f"_{self.i}" if is_own else "")
            self.sums[index, term] = Sum(name, index, in_casadi(term, self.symbol))
        return scale * sp.Symbol(self.sums[index, term].name)


def _symbolic(expression: Expr) -> Any:
    try:
        return in_sympy(expression)
    except ProblemError:  # It is too long to write out.
        raise Unlike from None
