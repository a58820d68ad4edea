"""The names that a model has declared, and the checks of what is written in them."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from .._errors import ProblemError
from .._types import Expr
from ..numerics import column
from ._free import Free
from ._groups import Groups, elements, for_each, labels_of

DEFINED = " as defined"  # after the name of a definition's symbol, which no user can give


@dataclass
class Scope:
    time: Expr = field(default_factory=lambda: ca.SX.sym("t"))
    symbols: dict[str, Expr] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)  # by symbols, outputs and names with groups
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the members of each such name
    definitions: dict[str, tuple[Expr, Expr]] = field(default_factory=dict)  # each one's symbol and value

    def check_name(self, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise ProblemError(f"A name must be letters, digits and underscores, got {name!r}.")
        if name == "t":
            raise ProblemError("The name 't' is kept for time, whose symbol is the model's `time`.")
        if name in self.taken:
            raise ProblemError(f"The name {name!r} is declared twice.")

    def take(self, name: str) -> None:
        self.check_name(name)
        self.taken.add(name)

    def declare(self, name: str) -> Expr:
        if name in self.definitions:
            raise ProblemError(f"The name {name!r} is declared twice.")
        self.take(name)
        self.symbols[name] = ca.SX.sym(name)
        return self.symbols[name]

    def define(self, name: str, value: Expr) -> Expr:
        if name in self.definitions:
            raise ProblemError(f"The name {name!r} is defined twice.")
        symbol = ca.SX.sym(name + DEFINED)
        self.definitions[name] = symbol, self.expression(f"The definition of {name}", value)
        self.symbols[symbol.name()] = symbol
        return symbol

    def written_out(self, value: Expr) -> Expr:
        """With no definition left in it."""
        if not self.definitions:
            return value
        symbols, values = map(column, zip(*self.definitions.values(), strict=True))
        for _ in range(len(self.definitions) + 1):
            if not ca.depends_on(value := ca.SX(value), symbols):
                return value
            value = ca.substitute(value, symbols, values)
        name = next(name for name, (symbol, _) in self.definitions.items() if ca.depends_on(value, symbol))
        raise ProblemError(f"The definitions depend on each other in a circle, and {name} with them.")

    def members(self, name: str, groups: Groups) -> tuple[str, ...]:
        """Those that the name would have. Nothing is declared yet."""
        assert groups is not None
        self.check_name(name)
        members = tuple(f"{name}_{label}" for label in labels_of(name, groups))
        for member in members:
            self.check_name(member)
        return members

    def group(self, name: str, members: tuple[str, ...]) -> None:
        self.take(name)
        self.groups[name] = members

    def for_groups(
        self, declare: Callable[..., Expr], name: str, groups: Groups, given: dict[str, Any]
    ) -> Expr:
        """Declare each member with its own part of what is given, once all of that is found to fit."""
        members = self.members(name, groups)
        values = {key: for_each(f"{key} of {name}", value, members) for key, value in given.items()}
        self.group(name, members)
        found = [declare(each, **{key: values[key][k] for key in given}) for k, each in enumerate(members)]
        return None if found[0] is None else column(found)

    def groups_of(self, subject: str, value: Any) -> tuple[str, ...] | None:
        """For a column of values, the labels of the groups that it is written in."""
        if (count := len(elements(value))) == 1:
            return None
        used = {
            symbol.name() for each in elements(value) if isinstance(each, ca.SX) for symbol in ca.symvar(each)
        }
        for name, members in self.groups.items():
            if len(members) == count and used.intersection(members):
                return tuple(member.removeprefix(f"{name}_") for member in members)
        raise ProblemError(f"{subject} must be a single value, or one for each group; got {count}.")

    def expression(self, subject: str, value: Expr) -> Expr:
        try:
            expression = ca.SX(float(value) if isinstance(value, int) else value)
        except (NotImplementedError, TypeError, RuntimeError):
            advice = " Declare it as a parameter, and use that symbol." * isinstance(value, Free)
            raise ProblemError(
                f"{subject} must be a number or an expression in this model's symbols, got {value!r}.{advice}"
            ) from None
        if expression.numel() != 1:
            raise ProblemError(f"{subject} must be a single value, got {expression.numel()}.")
        for symbol in ca.symvar(expression):
            own = self.time if symbol.name() == "t" else self.symbols.get(symbol.name())
            if own is None or not ca.is_equal(symbol, own):
                raise ProblemError(
                    f"{subject} holds the stray symbol {symbol.name()!r}, which this model did not make. "
                    "Declare it with parameter, state or control."
                )
        return expression

    def only_of(self, subject: str, value: Expr, allowed: Collection[str], words: str) -> Expr:
        expression = self.written_out(self.expression(subject, value))
        for name in sorted(uses(expression).difference(allowed)):
            raise ProblemError(f"{subject} depends on {name}; it may depend on {words} alone.")
        return expression


def uses(expression: Expr) -> set[str]:
    return {symbol.name() for symbol in ca.symvar(ca.SX(expression))}
