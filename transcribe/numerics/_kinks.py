"""Where an expression is not smooth. Its derivatives do not show that: those of a step are all zero."""

from __future__ import annotations

from collections.abc import Collection

import casadi as ca

from .._types import Expr
from ._tape import column, record

LOGICAL = frozenset({"lt", "le", "eq", "ne", "not", "and", "or"})
JUMPS = LOGICAL | {"if_else_zero", "sign", "copysign", "floor", "ceil", "fmod", "remainder"}
KINKS = JUMPS | {"fmin", "fmax", "fabs"}


def kinked(expression: Expr, symbols: Expr, operations: Collection[str] = KINKS) -> set[int]:
    """The places of those symbols that pass through one of the operations."""
    own = {each.element_hash() for each in ca.symvar(symbols)}
    others = [each for each in ca.symvar(expression) if each.element_hash() not in own]
    reads: list[frozenset[int]] = []
    found: set[int] = set()
    for name, *args in record([symbols, column(others)], [expression]).steps:
        if name == "input" and args[0] == 0:
            reads.append(frozenset({args[1]}))
        elif name in ("input", "const"):
            reads.append(frozenset())
        else:
            reads.append(frozenset().union(*(reads[k] for k in args)))
            if name in operations:
                # A branch is as smooth as its value. Only its test makes a jump.
                found |= reads[args[0]] if name == "if_else_zero" else reads[-1]
    return found
