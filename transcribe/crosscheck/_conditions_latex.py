"""Pontryagin's conditions as aligned equations in LaTeX."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import sympy as sp

from ..numerics import column
from ..text import latex_number, latex_symbol, latex_word
from ..typeset import Printer, gathered, in_sympy, tidy
from ._notation import Notation, notation_of
from ._posed_latex import posed_in_latex, slackness
from ._statements import Balance, Crossing, Delay, Indexing, Jump, Law, Printed, is_infinite

CLIP = 24  # printed symbols that min and max take up


def in_latex(printed: Printed) -> str:
    _, posed, H, adjoint, final, extras, indexing = printed
    style = notation_of(printed)
    names, T = style.names, style.T
    lines = [*posed_in_latex(style, posed, extras), f"{style.H} &= {style.summed(H)}"]
    for state, rate in adjoint.items():
        lines.append(rf"\dot{{{style.letter}}}_{{{names[state]}}} &= {style.summed(rate)}")
    for state, value in final.items():
        lines.append(f"{names[extras.costates[state]]}({T}) &= {style.summed(value, T)}")
    lines += [_jump(style, extras.costates[jump.state], jump) for jump in extras.jumps]
    lines += [line for each in extras.crossings for line in _crossing(style, extras.costates, each)]
    lines += [line for each in extras.delays for line in _delay(style, each)]
    lines += [line for name, law in extras.laws.items() for line in _law(style, name, law)]
    for name, balance in extras.balances.items():
        if balance is None:
            best = "maximises" if extras.problem.form.written.maximize else "minimises"
            lines.append(rf"{names[name]} &\text{{ {best} the objective within its limits}}")
        else:
            lines.append(_balance(style, name, balance))
    times = {"start": r" \text{ at } t = 0", "end": rf" \text{{ at }} t = {T}"}
    limits = {each.name: each for each in posed.limits}
    for name, of, when in extras.prices:
        lines.append(rf"{names[name]} &\text{{ is the multiplier of }} {latex_word(of)}{times.get(when, '')}")
        lines.append(slackness(style, names[name], limits[of], when))
    lines += [f"&{latex_word(remark)}" for remark in extras.remarks]
    lines += _indices(style, indexing) if indexing else []
    return "\\begin{align*}\n  " + " \\\\\n  ".join(lines) + "\n\\end{align*}"


def _jump(style: Notation, name: str, jump: Jump) -> str:
    costate, when = style.names[name], style.single(jump.time)
    moment = when if jump.time.is_leaf() and "^" not in when else rf"\left({when}\right)"
    line = f"{costate}({{{moment}}}^+) &= {costate}({{{moment}}}^-) + {style.summed(jump.size, when)}"
    return line.replace("+ -", "-")


def _crossing(style: Notation, costates: Mapping[str, str], jump: Crossing) -> list[str]:
    sides = {
        name: f"{style.names[name]}^{{{side}}}"
        for pair in costates.items()
        for name, side in zip(pair, "-+", strict=True)
    }
    printer = Printer(style.printer.symbols | {name: rf"{{{text}}}" for name, text in sides.items()})
    when = rf"\quad \text{{at }} t = {', '.join(map(style.single, jump.times))}"
    lines = [
        f"{style.names[costates[state]]}^{{-}} &= {printer.lines(gathered(value, style.weights))} {when}"
        for state, value in jump.costates.items()
    ]
    if jump.gain is not None:
        gain = printer.lines(gathered(jump.gain, style.weights))
        lines.append(
            rf"{style.H}^{{+}} - {style.H}^{{-}} &= {gain} {when} \text{{, if that is free to move}}"
        )
    return lines


def _delay(style: Notation, delay: Delay) -> list[str]:
    lag = style.single(delay.lag) if delay.lag.is_leaf() else rf"\left({style.single(delay.lag)}\right)"
    earlier, later, (term, price) = f"t - {lag}", f"t + {lag}", (style.names[name] for name in delay[:2])
    return [
        rf"{term} &= {style.summed(delay.source, earlier)} \quad \text{{if }} t \ge {lag}",
        rf"{term} &= {style.summed(delay.history, earlier)} \quad \text{{if }} t < {lag}",
        rf"{price} &= {style.summed(delay.slope, later)} "
        rf"\quad \text{{if }} {later} < {style.T} \text{{, and otherwise }} 0",
    ]


def _law(style: Notation, name: str, law: Law) -> list[str]:
    if law.shape == "levels":
        values = ", ".join(style.single(ca.SX(value)) for value in law.values)
        same = rf"{style.H}^{{+}} = {style.H}^{{-}} \text{{ at a switch that is free to move}}"
        return [rf"{style.names[name]}^* &\in \{{{values}\}}, \quad {same}"]
    u, lower, upper = style.names[name], style.single(law.lower), style.single(law.upper)
    if law.shape == "concave":
        return _clipped(style, u, law)
    slope = rf"\partial {style.H} / \partial {u}"
    if law.shape == "linear":
        cases = rf"{upper} & \text{{if }} {slope} > 0 \\ {lower} & \text{{if }} {slope} < 0"
        cases += rf" \\ \text{{singular}} & \text{{while }} {slope} = 0"
        switching = rf"{slope} &= {style.summed(law.slope)} \quad \text{{(the switching function)}}"
        return [switching, rf"{u}^* &= \begin{{cases}} {cases} \end{{cases}}"]
    argmax = rf"{u}^* &= \operatorname*{{arg\,max}}_{{{lower} \le {u} \le {upper}}} "
    if law.held_by:
        argmax += rf"\left({style.H} + {style.single(law.held_terms)}\right)".replace("+ -", "-")
        argmax += rf" \quad \text{{subject to }} {latex_word(' and '.join(law.held_by))}"
    else:
        argmax += style.H
    if law.shape == "kinked":
        return [argmax]
    if law.shape == "smooth":
        return [f"{slope} &= {style.summed(law.slope)}", argmax]
    curvature = rf"\partial^2 {style.H} / \partial {{{u}}}^2"
    *before, clipped = _clipped(style, u, law)
    return [
        argmax,
        f"{curvature} &= {style.summed(law.curvature)}",
        *before,
        rf"{clipped} \quad \text{{if }} {curvature} < 0",
    ]


def _clipped(style: Notation, u: str, law: Law) -> list[str]:
    printer = style.printer
    if ca.is_linear(law.vertex, column(style.weights)):
        whole = tidy(sp.Add(*gathered(law.vertex, style.weights)))
    else:
        whole = tidy(in_sympy(law.vertex))
    value, before = printer.doprint(whole), []
    if not printer.fits(whole, CLIP):  # A line cannot break inside brackets.
        value = rf"\widetilde{{{u}}}"
        before = [f"{value} &= {printer.lines(sp.Add.make_args(whole))}"]
    if not is_infinite(law.lower):
        value = rf"\max\left({style.single(law.lower)},\, {value}\right)"
    if not is_infinite(law.upper):
        value = rf"\min\left({style.single(law.upper)},\, {value}\right)"
    return [*before, f"{u}^* &= {value}"]


def _balance(style: Notation, name: str, balance: Balance) -> str:
    left = [f"{style.H}({style.T})"] if balance.is_horizon else []
    if not balance.along.is_zero():
        integrand = style.printer.parenthesize(sp.Add(*gathered(balance.along, style.weights)), 41)
        left.append(rf"\int_0^{{{style.T}}} {integrand} \, dt")
    ends = (balance.final, style.T), (balance.first, "0")
    right = " + ".join(style.summed(part, t) for part, t in ends if not part.is_zero()).replace("+ -", "-")
    remark = rf"\quad \text{{if }} {style.names[name]} \text{{ is off its limits}}"
    return f"{' + '.join(left) or 0} &= {right or 0} {remark}"


def _indices(style: Notation, indexing: Indexing) -> list[str]:
    lines = []
    for name, index, term in indexing.sums:
        terms = style.summed(term)
        if (
            "\n" in terms or sp.Add(*gathered(term, style.weights)).is_Add
        ):  # A line cannot break inside \left(.
            terms = rf"\Big( {terms} \Big)"
        lines.append(rf"{style.names[name]} &= \sum_{{{index}}} {terms}")
    for name, table in indexing.tables.items():
        # An array has no limit on its columns, as a matrix of amsmath has.
        rows = (
            " & ".join(latex_number(value, 4) for value in row)
            for row in table.reshape(-1, len(indexing.labels))
        )
        body = rf"\begin{{array}}{{{'c' * len(indexing.labels)}}} " + r" \\ ".join(rows) + r" \end{array}"
        lines.append(rf"{latex_symbol(name)} &= \left( {body} \right)")
    labels = ", ".join(map(latex_word, indexing.labels))
    return [*lines, rf"{', '.join(indexing.indices)} &\in \{{{labels}\}}"]
