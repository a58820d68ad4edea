"""Expressions as text."""

from __future__ import annotations

import casadi as ca

from .._types import Expr
from ._tape import column, record

_INFIX = {
    "lt": (" < ", 0),
    "le": (" <= ", 0),
    "add": (" + ", 1),
    "sub": (" - ", 1),
    "mul": ("*", 2),
    "div": ("/", 2),
}
_LONGEST = 4000  # shared subexpressions can make a formula exponentially long


def spell(expression: Expr) -> str:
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
