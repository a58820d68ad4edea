"""The problem itself in LaTeX, and the complementarity of its constraints."""

from __future__ import annotations

import casadi as ca

from .._types import Expr
from ..text import latex_word
from ._notation import Notation
from ._statements import Extras, Limit, Posed, is_infinite

IN_A_LINE = 3  # initial values


def posed_in_latex(style: Notation, posed: Posed, extras: Extras) -> list[str]:
    form, names, costs = extras.problem.form, style.names, []
    if not posed.running.is_zero():
        costs.append(_integral(style, posed.running))
    if not posed.terminal.is_zero():
        costs.append(style.summed(posed.terminal, style.T))
    for name, _, cost in (each for each in posed.jumps if not each[2].is_zero()):
        costs.append(rf"\sum_{{{latex_word(name)}}} \Big( {style.summed(cost)} \Big)")
    goal = r"\max" if form.written.maximize else r"\min"
    total = (" + " if len(costs) < 3 else " \\\\\n  &\\quad + ").join(costs).replace("+ -", "-") or 0
    lines = [rf"{goal} &\; {total} \quad \text{{subject to}}"]
    lines += [rf"\dot{{{names[state]}}} &= {style.summed(rate)}" for state, rate in posed.dynamics.items()]
    starts = [f"{names[state]}(0) = {style.single(value)}" for state, value in posed.initial.items()]
    lines += [
        r",\quad ".join(starts[k : k + IN_A_LINE]).replace("(0) =", "(0) &=", 1)
        for k in range(0, len(starts), IN_A_LINE)
    ]
    for (_, after, _), crossing in zip(posed.jumps, extras.crossings, strict=True):
        when = rf"\quad \text{{at }} t = {', '.join(map(style.single, crossing.times))}"
        lines += [
            rf"{{{names[state]}}}^{{+}} &= {style.summed(value)} {when}" for state, value in after.items()
        ]
    lines += [_between(style, names[name], law.lower, law.upper) for name, law in extras.laws.items()]
    for name, each in form.free.items():
        lines.append(
            ""
            if each.is_peak
            else _between(style, names[name], ca.SX(each.limits.low), ca.SX(each.limits.high))
        )
    for limit in posed.limits:
        line = _between(style, _value(style, limit, "along"), limit.floor, limit.ceiling)
        lines.append(rf"{line} \quad {latex_word(f'({limit.name})')}" if line else "")
    return [line for line in lines if line]


def slackness(style: Notation, name: str, limit: Limit, when: str) -> str:
    if limit.is_equality:
        return rf"{name} &\text{{ may have either sign}}"
    if all(limit.sides):
        on_bounds = r"\ge 0 \text{ on the upper bound, } \le 0 \text{ on the lower}"
        return rf"{name} &{on_bounds} \text{{, and }} 0 \text{{ between them}}"
    sign, bound = (r"\ge", limit.ceiling) if limit.sides[1] else (r"\le", limit.floor)
    gap = _value(style, limit, when) + (
        "" if bound.is_zero() else f" + {style.summed(-bound)}".replace("+ -", "-")
    )
    return rf"{name} &{sign} 0, \quad {name} \Big( {gap} \Big) = 0"


def _integral(style: Notation, value: Expr) -> str:
    return rf"\int_0^{{{style.T}}} \Big( {style.summed(value)} \Big) \, dt"


def _value(style: Notation, limit: Limit, when: str) -> str:
    if limit.kind == "integral":
        return _integral(style, limit.value)
    times = {"terminal": style.T, "point": style.single(limit.time), "start": "0", "end": style.T}
    return style.summed(limit.value, times.get(limit.kind) or times.get(when))


def _between(style: Notation, value: str, lower: Expr, upper: Expr) -> str:
    low, high = style.single(lower), style.single(upper)
    if is_infinite(lower):
        return "" if is_infinite(upper) else rf"{high} &\ge {value}"
    if low == high:
        return f"{low} &= {value}"
    return rf"{low} &\le {value}" + ("" if is_infinite(upper) else rf" \le {high}")
