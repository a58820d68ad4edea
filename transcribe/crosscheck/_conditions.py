"""Pontryagin's conditions in the model's own names, to read and to test."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from .._types import Expr
from ..numerics import column, record, replay
from ..problem import Problem, Terms, check_problem
from ._law import dependence_on, vertex


@dataclass(frozen=True, repr=False)
class Conditions:
    """CasADi expressions in `symbols`: t, the model's names, and lambda_<state>. Print it to read them."""

    symbols: Mapping[str, Expr]
    hamiltonian: Expr
    adjoint: Mapping[str, Expr]  # by state, lambda' = -∂H/∂x
    transversality: Mapping[str, Expr]  # by state, lambda(T)
    stationarity: Mapping[str, Expr]  # by control, ∂H/∂u
    control_law: Mapping[str, Expr]  # by control, the maximiser of H, where it has a closed form
    _laws_in_words: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [f"H = {_text(self.hamiltonian)}"]
        lines += [f"lambda_{name}' = {_text(rate)}" for name, rate in self.adjoint.items()]
        lines += [f"lambda_{name}(T) = {_text(value)}" for name, value in self.transversality.items()]
        return "\n".join([*lines, *self._laws_in_words])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def conditions(problem: Problem) -> Conditions:
    """The Hamiltonian H = -L + λ·f, which the controls maximise, and what follows from it."""
    check_problem(problem)
    equations, constraints = problem.form.equations, problem.form.equations.constraints
    prices = [f"nu_{k + 1}" if each.kind != "path" else f"mu_{k + 1}" for k, each in enumerate(constraints)]
    costates = [f"lambda_{name}" for name in problem.states]
    groups = (["t"], problem.states, problem.controls, list(problem.form.declared), costates, prices)
    symbols = {name: ca.SX.sym(name) for group in groups for name in group}
    t, x, u, p, lam, nu = (column([symbols[name] for name in group]) for group in groups)
    terms = Terms(*replay(equations.tape, [t, x, u, p]))
    priced = [nu[k] * terms.constraints[k] for k in range(len(constraints))]
    final_cost = equations.sign * terms.terminal + sum(priced[k] for k in equations.of_kind("terminal"))
    H = ca.dot(lam, terms.dynamics) - equations.sign * terms.running
    H -= sum(priced[k] for k in equations.of_kind("path") + equations.of_kind("integral"))
    H_u = ca.gradient(H, u)
    laws, words = {}, []
    for k, name in enumerate(problem.controls):
        lower, upper, form = terms.lower[k], terms.upper[k], dependence_on(H, u, k)
        box = f"{_text(lower)}, {_text(upper)}"
        if form == "explicit":
            laws[name] = ca.fmin(ca.fmax(vertex(H, u, k), lower), upper)
            words.append(f"{name} = clip({_text(vertex(H, u, k))}, {box})")
        elif form == "linear":
            laws[name] = ca.if_else(H_u[k] > 0, upper, lower)
            words.append(f"{name} = {_text(upper)} where {_text(H_u[k])} > 0, {_text(lower)} where it is < 0")
        else:
            words.append(f"{name} maximises H on [{box}]; inside, {_text(H_u[k])} = 0")

    words += [
        f"{price} is the multiplier of {each.name}" for price, each in zip(prices, constraints, strict=True)
    ]

    def by_name(names: tuple[str, ...], values: Expr) -> dict[str, Expr]:
        return dict(zip(names, ca.vertsplit(ca.densify(values)), strict=True))

    adjoint = by_name(problem.states, -ca.gradient(H, x))
    final = by_name(problem.states, -ca.gradient(final_cost, x))
    return Conditions(symbols, H, adjoint, final, by_name(problem.controls, H_u), laws, tuple(words))


_INFIX = {
    "lt": (" < ", 0),
    "le": (" <= ", 0),
    "add": (" + ", 1),
    "sub": (" - ", 1),
    "mul": ("*", 2),
    "div": ("/", 2),
}
_LONGEST = 4000  # shared subexpressions can make a formula exponentially long


def _text(expression: Expr) -> str:
    """The expression as Python would have it, with only the brackets that it needs."""
    symbols = ca.symvar(expression)
    tape = record([column(symbols)], [expression])
    done: list[tuple[str, float]] = []  # each step's text, and how tightly it binds

    def part(k: int, tightness: float) -> str:
        return done[k][0] if done[k][1] >= tightness else f"({done[k][0]})"

    for name, *args in tape.steps:
        text: str
        level: float
        if name == "const":
            text, level = f"{args[0]:.12g}", 1.5 if args[0] < 0 else 4
        elif name == "input":
            text, level = symbols[args[1]].name(), 4
        elif name in _INFIX:
            sign, level = _INFIX[name]
            right = level + (0.6 if name in ("sub", "div", "lt", "le") else 0)
            text = part(args[0], min(level, 1.5)) + sign + part(args[1], right)
        elif name == "neg":
            text, level = f"-{part(args[0], 2)}", 1.5
        elif name in ("twice", "inv"):
            text, level = (f"2*{part(args[0], 2)}" if name == "twice" else f"1/{part(args[0], 3)}"), 2
        elif name in ("sq", "pow", "constpow"):
            text, level = f"{part(args[0], 4)}**{2 if name == 'sq' else part(args[1], 4)}", 3
        else:
            text, level = f"{name}({', '.join(done[k][0] for k in args)})", 4
        done.append((text if len(text) <= _LONGEST else text[:_LONGEST] + " ...", level))
    return done[tape.outputs[0][0]][0]
