"""The values that an expression can take along any plan, by interval arithmetic at many times."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from .._types import Expr
from ..numerics import LOGICAL, column, record
from ..problem import Problem

Range = tuple[Any, Any]  # the least and the most: numbers, or arrays by time

ANY: Range = (-math.inf, math.inf)
POSITIVE: Range = (1e-30, math.inf)
NOT_NEGATIVE: Range = (0.0, math.inf)
TIMES = 1025


def known_ranges(problem: Problem) -> dict[str, Range]:
    """Of time, the parameters and the controls."""
    form = problem.form.longest
    pieces = form.pieces
    t = np.concatenate([np.linspace(0, form.horizon, TIMES), pieces, (pieces[:-1] + pieces[1:]) / 2])
    ranges: dict[str, Range] = {"t": (t, t), **problem.bounds}
    for name, value in form.declared.items():
        if name in form.free:
            ranges[name] = form.free[name].limits.low, form.free[name].limits.high
        elif isinstance(value, float):
            ranges[name] = value, value
        elif not any(each not in form.declared and each.startswith(f"{name}_") for each in form.free):
            ranges[name] = value(t), value(t)
    return ranges


def state_ranges(states: Expr, initial: Expr, rates: Expr, known: Mapping[str, Range]) -> dict[str, Range]:
    """The states that keep their sign: none starts below zero, and none falls at zero unless another has."""
    starts = {k: np.min(range_of(initial[k], known)[0]) for k in range(states.numel())}
    at_zero = {k: ca.substitute(rates[k], states[k], 0) for k in starts if starts[k] >= 0}
    while True:
        ranges = {**known, **{states[k].name(): NOT_NEGATIVE for k in at_zero}}
        kept = {k: rate for k, rate in at_zero.items() if np.min(range_of(rate, ranges)[0]) >= 0}
        if len(kept) == len(at_zero):
            return {states[k].name(): POSITIVE if starts[k] > 0 else NOT_NEGATIVE for k in kept}
        at_zero = kept


@np.errstate(all="ignore")
def range_of(expression: Expr, ranges: Mapping[str, Range]) -> Range:
    """A range that holds every value. A symbol that has no range may be anything."""
    symbols = ca.symvar(expression)
    tape = record([column(symbols)], [expression])
    values: list[Range] = []
    for name, *args in tape.steps:
        if name == "const":
            low, high = args[0], args[0]
        elif name == "input":
            low, high = ranges.get(symbols[args[1]].name(), ANY)
        elif name in _RULES:
            low, high = _RULES[name](*(values[k] for k in args))
        else:
            low, high = (0.0, 1.0) if name in LOGICAL else ANY
        values.append((np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)))
    return values[tape.outputs[0][0]]


def _hull(*values: Any) -> Range:
    spread = np.broadcast_arrays(*values)
    return np.min(spread, axis=0), np.max(spread, axis=0)


def _product(a: Range, b: Range) -> Range:
    return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _inverse(a: Range) -> Range:
    has_sign = (a[0] >= 0) | (a[1] < 0)
    return np.where(has_sign, 1 / (a[1] + 0.0), -np.inf), np.where(has_sign, 1 / (a[0] + 0.0), np.inf)


def _magnitude(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _power(a: Range, b: Range) -> Range:
    base = [np.where(a[0] >= 0, each, np.nan) for each in a]
    return _hull(*(x**y for x in base for y in b))


def _branch(test: Range, value: Range) -> Range:
    is_true, is_false = (test[0] > 0) | (test[1] < 0), (test[0] == 0) & (test[1] == 0)
    return _hull(*(np.where(where, each, 0.0) for where in (is_true, ~is_false) for each in value))


def _wave(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    def rule(a: Range) -> Range:
        return np.where(a[0] == a[1], function(a[0]), -1.0), np.where(a[0] == a[1], function(a[0]), 1.0)

    return rule


def _rising(function: Callable[..., Any]) -> Callable[..., Range]:
    return lambda *args: (function(*(a[0] for a in args)), function(*(a[1] for a in args)))


_RULES: dict[str, Callable[..., Range]] = {
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "twice": lambda a: (2 * a[0], 2 * a[1]),
    "mul": _product,
    "inv": _inverse,
    "div": lambda a, b: _product(a, _inverse(b)),
    "fabs": _magnitude,
    "sq": lambda a: _rising(np.square)(_magnitude(a)),
    "pow": _power,
    "constpow": _power,
    "lt": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "le": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "not": lambda a: (1 - _branch(a, (1.0, 1.0))[1], 1 - _branch(a, (1.0, 1.0))[0]),
    "and": lambda a, b: _branch(a, _branch(b, (1.0, 1.0))),
    "if_else_zero": _branch,
    "sin": _wave(np.sin),
    "cos": _wave(np.cos),
    **{
        name: _rising(getattr(np, name))
        for name in ("add", "fmin", "fmax", "exp", "log", "sqrt", "tanh", "floor", "ceil")
    },
}
