"""Pontryagin's conditions as aligned equations in LaTeX."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import sympy as sp

from .._types import Expr
from ..numerics import column
from ..text import latex_word
from ._statements import Balance, Extras, Law
from ._typeset import Printer, gathered, in_sympy, symbols_for, tidy

CLIP = 24  # printed symbols that min and max take up


def in_latex(
    symbols: Mapping[str, Expr],
    H: Expr,
    adjoint: Mapping[str, Expr],
    final: Mapping[str, Expr],
    extras: Extras,
) -> str:
    problem, prices = extras.problem, list(extras.prices.values())
    own, horizon = [*problem.form.declared, *problem.controls, *problem.states], problem.form.written.horizon
    names = symbols_for(
        [*prices, *own, "t", *(name for name in extras.balances if name not in own)],
        problem.form.written.groups,
    )
    names[horizon] = "T" if horizon == "horizon" and "T" not in names else names[horizon]
    is_taken = any(
        costate != f"lambda_{state}" or rf"\lambda_{{{names[state]}}}" in names.values()
        for state, costate in extras.costates.items()
    )
    letter = r"\hat{\lambda}" if is_taken else r"\lambda"
    costates = {costate: f"{letter}_{{{names[state]}}}" for state, costate in extras.costates.items()}
    shown = {name: rf"{names[name]}(t)" for name in problem.profiles}
    printer, T = Printer(names | shown | costates), names[horizon]
    weights = [symbols[name] for name in (*costates, *prices)]
    hamiltonian = r"\mathcal{H}" if "H" in names else "H"

    def at(time: str) -> Printer:
        timed = (*problem.states, *problem.profiles, *costates)
        return Printer(
            printer.symbols | {name: f"{(names | costates)[name]}({time})" for name in timed} | {"t": time}
        )

    def summed(expression: Expr, by: Printer = printer) -> str:
        return by.lines(gathered(expression, weights))

    def single(expression: Expr) -> str:
        return str(printer.doprint(in_sympy(expression)))

    def law_lines(name: str, law: Law) -> list[str]:
        u, (lower, upper) = names[name], (single(bound) for bound in law[2:])
        if law.dependence == "explicit":
            is_affine = ca.is_linear(law.inside, column(weights))
            terms = gathered(law.inside, weights) if is_affine else sp.Add.make_args(in_sympy(law.inside))
            whole, before = tidy(sp.Add(*terms)), []
            value = printer.doprint(whole)
            if not printer.fits(whole, CLIP):  # A line cannot break inside brackets.
                value = rf"\widetilde{{{u}}}"
                before = [f"{value} &= {printer.lines(sp.Add.make_args(whole))}"]
            value = value if "infty" in lower else rf"\max\left({lower},\, {value}\right)"
            value = value if "infty" in upper else rf"\min\left({upper},\, {value}\right)"
            return [*before, f"{u}^* &= {value}"]
        slope = rf"\partial {hamiltonian} / \partial {u}"
        if law.dependence == "linear":
            cases = rf"{upper} & \text{{if }} {slope} > 0 \\ {lower} & \text{{if }} {slope} < 0"
            rule = rf"\begin{{cases}} {cases} \end{{cases}}"
        else:
            rule = rf"\operatorname*{{arg\,max}}_{{{lower} \le {u} \le {upper}}} {hamiltonian}"
        return [f"{slope} &= {summed(law.inside)}", f"{u}^* &= {rule}"]

    def balance_line(name: str, balance: Balance | None) -> str:
        remark = rf"\quad \text{{if }} {names[name]} \text{{ is off its limits}}"
        if balance is None:
            return rf"\partial J / \partial {names[name]} &= 0 {remark}"
        left = [f"{hamiltonian}({T})"] * balance.is_horizon
        if not balance.along.is_zero():
            left.append(
                rf"\int_0^{{{T}}} {printer.parenthesize(sp.Add(*gathered(balance.along, weights)), 41)} \, dt"
            )
        right = [
            summed(part, at(t)) for part, t in zip(balance[2:], (T, "0"), strict=True) if not part.is_zero()
        ]
        return f"{' + '.join(left) or 0} &= {' + '.join(right).replace('+ -', '-') or 0} {remark}"

    lines = [f"{hamiltonian} &= {summed(H)}"]
    lines += [rf"\dot{{{letter}}}_{{{names[name]}}} &= {summed(rate)}" for name, rate in adjoint.items()]
    lines += [
        f"{costates[extras.costates[name]]}({T}) &= {summed(value, at(T))}" for name, value in final.items()
    ]
    for state, time, size in extras.jumps:
        costate, when = costates[extras.costates[state]], single(time)
        lines.append(
            f"{costate}({{{when}}}^+) &= {costate}({{{when}}}^-) + {summed(size, at(when))}".replace(
                "+ -", "-"
            )
        )
    lines += [line for name, law in extras.laws.items() for line in law_lines(name, law)]
    lines += [balance_line(name, balance) for name, balance in extras.balances.items()]
    lines += [
        rf"{names[price]} &\text{{ is the multiplier of }} {latex_word(name)}"
        for name, price in extras.prices.items()
    ]
    return "\\begin{align*}\n  " + " \\\\\n  ".join(lines) + "\n\\end{align*}"
