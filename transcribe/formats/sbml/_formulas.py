"""MathML as plain trees, and those as CasADi expressions."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import casadi as ca

from ..._errors import ProblemError
from ..._types import Expr

MAX_PARTS = 100_000  # of one formula with its functions written out, which can make it exponentially long


class Formula(NamedTuple):
    """An operation on its parts; or else a "number", a "name", the "time" or something "unknown"."""

    operation: str
    value: Any = None
    parts: tuple[Formula, ...] = ()


def number(value: float) -> Formula:
    return Formula("number", float(value))


ONE = number(1)


def _folded(combine: Callable[[Expr, Expr], Expr], empty: float) -> Callable[..., Expr]:
    return lambda *values: functools.reduce(combine, values) if values else ca.SX(empty)


def _chained(holds: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *values: _folded(ca.logic_and, 1)(*itertools.starmap(holds, itertools.pairwise(values)))


def _piecewise(*parts: Expr) -> Expr:
    value = parts[-1] if len(parts) % 2 else ca.SX(0)
    for piece, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        value = (
            (piece if float(condition) else value)
            if condition.is_constant()
            else ca.if_else(condition, piece, value)
        )
    return value


_CIRCULAR = {name: getattr(ca, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_RECIPROCALS = {"csc": "sin", "sec": "cos", "cot": "tan", "csch": "sinh", "sech": "cosh", "coth": "tanh"}
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    "plus": _folded(operator.add, 0),
    "times": _folded(operator.mul, 1),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "root": lambda degree, a: a ** (1 / degree),
    "log": lambda base, a: ca.log(a) / ca.log(base),
    "ln": ca.log,
    "exp": ca.exp,
    "abs": ca.fabs,
    "floor": ca.floor,
    "ceiling": ca.ceil,
    "min": _folded(ca.fmin, math.inf),
    "max": _folded(ca.fmax, -math.inf),
    "rem": ca.fmod,
    "quotient": lambda a, b: (a - ca.fmod(a, b)) / b,
    "piecewise": _piecewise,
    "and": _folded(ca.logic_and, 1),
    "or": _folded(ca.logic_or, 0),
    "xor": _folded(lambda a, b: ca.ne(ca.logic_not(a), ca.logic_not(b)), 0),
    "not": ca.logic_not,
    "implies": lambda a, b: ca.logic_or(ca.logic_not(a), b),
    **{name: _chained(getattr(operator, name)) for name in ("lt", "gt", "eq")},
    **{f"{name}q": _chained(getattr(operator, name)) for name in ("le", "ge", "ne")},
    **_CIRCULAR,
    **{f"arc{name}": getattr(ca, f"a{name}") for name in _CIRCULAR},
    **{name: lambda a, of=of: 1 / _CIRCULAR[of](a) for name, of in _RECIPROCALS.items()},
}


def formula_of(
    node: Any, functions: Mapping[str, Any], scope: Mapping[str, Formula] | None = None
) -> Formula:
    """Of libSBML's tree, with the calls of the file's own functions written out.

    What cannot be taken is refused only once it is evaluated, since nothing may need it.
    """
    import libsbml

    def converted(node: Any, scope: Mapping[str, Formula], calling: tuple[str, ...]) -> Formula:
        if node is None:
            return Formula("unknown", "an empty formula")
        kind, name = node.getType(), node.getName() or node.getOperatorName()
        if kind == libsbml.AST_NAME_TIME:
            return Formula("time")
        if kind == libsbml.AST_NAME:
            return scope.get(name, Formula("name", name))
        if node.isNumber() or node.isConstant():
            return number(node.getValue())
        if next(count) > MAX_PARTS:
            raise ProblemError(f"A formula has over {MAX_PARTS:,} parts, which is the limit.")
        parts = tuple(converted(node.getChild(k), scope, calling) for k in range(node.getNumChildren()))
        if kind != libsbml.AST_FUNCTION:
            name = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}.get(
                kind, name
            )
            return Formula(name, None, parts) if name in _OPERATIONS else Formula("unknown", name, parts)
        own = functions.get(name)
        if own is None or name in calling or own.getNumBvars() != len(parts) or own.getRightChild().isNaN():
            return Formula("unknown", f"the function {name}", parts)
        arguments = {own.getChild(k).getName(): part for k, part in enumerate(parts)}
        return converted(own.getChild(len(parts)), arguments, (*calling, name))

    count = itertools.count()
    return converted(node, scope or {}, ())


def leaves(formula: Formula) -> Iterator[Formula]:
    seen, pending = set(), [formula]
    while pending:
        if id(each := pending.pop()) not in seen:
            seen.add(id(each))
            pending += each.parts
            yield from () if each.parts else (each,)


def evaluated(formula: Formula, value_of: Callable[[str], Expr], time: Callable[[], Expr]) -> Expr:
    done: dict[int, Expr] = {}

    def value(each: Formula) -> Expr:
        if id(each) not in done:
            done[id(each)] = ca.SX(worked_out(each))
        return done[id(each)]

    def worked_out(each: Formula) -> Expr:
        if each.operation == "name":
            return value_of(each.value)
        if each.operation == "time":
            return time()
        if each.operation == "number" and not math.isnan(each.value):
            return each.value
        if each.operation not in _OPERATIONS:
            raise ProblemError(f"It uses {each.value}, which cannot be taken.")
        parts = list(map(value, each.parts))
        try:
            return _OPERATIONS[each.operation](*parts)
        except (TypeError, NotImplementedError):
            raise ProblemError(f"It gives {each.operation} {len(parts)} arguments.") from None

    return value(formula)
