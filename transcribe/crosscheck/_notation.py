"""The symbols in which a problem and its conditions are typeset."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .._types import Expr
from ..typeset import Printer, gathered, in_sympy, symbols_for
from ._statements import Printed


@dataclass(frozen=True)
class Notation:
    names: Mapping[str, str]  # of every symbol
    printer: Printer
    weights: list[Expr]  # the costates and multipliers
    timed: tuple[str, ...]  # the names that are functions of time
    H: str
    T: str
    letter: str  # of the costates

    def summed(self, expression: Expr, time: str | None = None) -> str:
        printer = self.printer
        if time is not None:
            alone = time if time in self.names.values() or time.isdigit() else rf"\left({time}\right)"
            at_time = {name: f"{self.names[name]}({time})" for name in self.timed}
            printer = Printer(printer.symbols | at_time | {"t": alone})
        return printer.lines(gathered(expression, self.weights))

    def single(self, expression: Expr) -> str:
        return str(self.printer.doprint(in_sympy(expression)))


def notation_of(printed: Printed) -> Notation:
    symbols, extras, indexing = printed.symbols, printed.extras, printed.indexing
    problem, prices = extras.problem, [price.name for price in extras.prices]
    own, horizon = [*problem.form.declared, *problem.controls, *problem.states], problem.form.written.horizon
    delayed = [name for each in extras.delays for name in each[:2]]
    groups, moving, weights = list(problem.form.written.groups), [], []
    if indexing:
        members = {
            head: tuple(f"{head}_{k}" for k in indexing.indices)
            for head in (*indexing.names, *indexing.multipliers)
        }
        groups += members.items()
        moving = [
            *(name for head in indexing.timed for name in members[head]),
            *(name for name, *_ in indexing.sums),
        ]
        weights = [name for head in indexing.multipliers for name in members[head]]
    listed = dict.fromkeys([*prices, *weights, *own, *delayed, "t", *extras.balances])
    # What an index brings stands with the parameters, or with the states if it moves as they do.
    added = [name for name in symbols if name not in {*listed, *extras.costates.values(), *moving}]
    names = symbols_for(dict.fromkeys([*prices, *weights, *added, *listed, *moving]), groups)
    if horizon == "horizon" and "T" not in names:
        names[horizon] = "T"
    is_taken = any(
        costate != f"lambda_{state}" or rf"\lambda_{{{names[state]}}}" in names.values()
        for state, costate in extras.costates.items()
    )
    letter = r"\hat{\lambda}" if is_taken else r"\lambda"
    costates = {costate: f"{letter}_{{{names[state]}}}" for state, costate in extras.costates.items()}
    densities = [price.name for price in extras.prices if price.when == "along"]
    return Notation(
        names=names | costates,
        printer=Printer(names | {name: f"{names[name]}(t)" for name in problem.profiles} | costates),
        weights=[symbols[name] for name in dict.fromkeys([*costates, *prices, *weights, *delayed[1::2]])],
        timed=(
            *problem.states,
            *problem.controls,
            *problem.profiles,
            *costates,
            *densities,
            *delayed,
            *moving,
        ),
        H=r"\mathcal{H}" if "H" in names else "H",
        T=names[horizon],
        letter=letter,
    )
