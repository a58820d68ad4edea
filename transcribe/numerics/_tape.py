"""Expressions as plain data: a list of arithmetic steps.

CasADi symbols do not pickle, and CasADi's own serialisation can load shared libraries. A tape
pickles, hashes and saves as JSON, holds nothing but arithmetic, and replays on symbols or on arrays.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


def _special(name: str) -> Callable[..., Any]:
    def call(x: Array) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    return call


_SAME_IN_NUMPY = (
    "exp expm1 log log1p sqrt sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2 "
    "floor ceil fmod fabs sign copysign fmin fmax hypot pow add"
)
_NUMPY: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _SAME_IN_NUMPY.split()} | {
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "sq": np.square,
    "inv": np.reciprocal,
    "constpow": np.power,
    "twice": lambda x: x + x,
    "remainder": lambda x, y: x - y * np.rint(x / y),
    "if_else_zero": lambda test, x: np.where(test, x, 0.0),
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "not": _truth(np.logical_not),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "erf": _special("erf"),
    "erfinv": _special("erfinv"),
}
_BINARY = "add sub mul div pow constpow atan2 fmod remainder copysign fmin fmax hypot if_else_zero"
ARITY = dict.fromkeys(_NUMPY, 1) | dict.fromkeys(f"{_BINARY} lt le eq ne and or".split(), 2)
_CODE = {name: getattr(ca, f"OP_{name.upper()}") for name in _NUMPY}
_NAME = {code: name for name, code in _CODE.items()}


@dataclass(frozen=True)
class Tape:
    """Each step is ("const", value), ("input", argument, element) or (operation, *earlier steps).

    `outputs` holds, for each output vector, the steps that give its elements.
    """

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[tuple[int, ...], ...]


def column(items: Sequence[Expr]) -> Expr:
    return ca.SX(ca.vertcat(*items)) if len(items) else ca.SX(0, 1)


def dense_column(value: Any) -> Expr:
    matrix = ca.vec(value if isinstance(value, ca.SX) else ca.SX(value))
    return matrix if matrix.is_dense() else ca.densify(matrix)


def addends(total: Expr) -> list[Expr]:
    """The terms of a sum, each with its sign."""
    found, pending = [], [(1, total)]
    while pending:
        sign, term = pending.pop()
        if term.is_op(ca.OP_ADD) or term.is_op(ca.OP_SUB):
            pending += [(sign, term.dep(0)), (sign if term.is_op(ca.OP_ADD) else -sign, term.dep(1))]
        elif term.is_op(ca.OP_NEG):
            pending.append((-sign, term.dep(0)))
        else:
            found.append(sign * term)
    return found


def record(inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Tape:
    dense = [dense_column(output) for output in outputs]
    function = ca.Function("tape", list(inputs), dense, {"cse": True})
    steps: list[tuple[Any, ...]] = []
    results = [[0] * output.numel() for output in dense]
    step_in: dict[int, int] = {}  # CasADi reuses its registers; a tape numbers every step
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        if code != ca.OP_CONST and code != ca.OP_INPUT and code != ca.OP_OUTPUT and code not in _NAME:
            raise ProblemError(
                "An expression calls a CasADi function that is not plain arithmetic, such as an "
                "interpolant. Give tabulated data as a table profile, or write the formula out."
            )
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            results[writes[0]][writes[1]] = step_in[reads[0]]
            continue
        if code == ca.OP_CONST:
            steps.append(("const", function.instruction_constant(k)))
        elif code == ca.OP_INPUT:
            steps.append(("input", *reads))
        else:
            steps.append((_NAME[code], *(step_in[r] for r in reads[: ARITY[_NAME[code]]])))
        step_in[writes[0]] = len(steps) - 1
    return Tape(tuple(steps), tuple(tuple(result) for result in results))


def holds_nan(tape: Tape) -> bool:
    """A NaN constant is what `math.exp` and its kin silently make of a symbol."""
    return any(step[0] == "const" and math.isnan(step[1]) for step in tape.steps)


def replay_steps(
    tape: Tape, inputs: Sequence[Expr], rewrite: Callable[[int, list[Expr]], Expr | None] | None = None
) -> list[Expr]:
    """The symbolic value of every step. `rewrite` may give another, from a step's number and operands."""
    values: list[Expr] = []
    for name, *args in tape.steps:
        if name == "const":
            values.append(ca.SX(args[0]))
        elif name == "input":
            values.append(inputs[args[0]][args[1]])
        else:
            apply, operands = ca.SX.unary if len(args) == 1 else ca.SX.binary, [values[k] for k in args]
            other = rewrite(len(values), operands) if rewrite else None
            values.append(apply(_CODE[name], *operands) if other is None else other)
    return values


def replay(tape: Tape, inputs: Sequence[Expr]) -> list[Expr]:
    values = replay_steps(tape, inputs)
    return [column([values[k] for k in output]) for output in tape.outputs]


class Kernel:
    """A tape evaluated by NumPy at many points at once.

    Each argument and result has its elements on the first axis; the other axes broadcast.
    """

    def __init__(self, tape: Tape) -> None:
        self._outputs = tape.outputs
        self._start = [np.float64(step[1]) if step[0] == "const" else None for step in tape.steps]
        self._loads = [(k, step[1], step[2]) for k, step in enumerate(tape.steps) if step[0] == "input"]
        work = [(k, step) for k, step in enumerate(tape.steps) if step[0] in _NUMPY]
        last_use = {operand: k for k, step in work for operand in step[1:]}
        kept = {k for output in tape.outputs for k in output}
        # Dropping a value at its last use keeps the working set in the processor's cache.
        self._work = [
            (k, _NUMPY[step[0]], step[1:], [a for a in step[1:] if last_use[a] == k and a not in kept])
            for k, step in work
        ]

    def reads(self, argument: int) -> list[int]:
        """The elements of an argument on which the results depend."""
        return [element for _, source, element in self._loads if source == argument]

    def elements(self, *inputs: Any) -> list[list[Any]]:
        """The results as lists of elements, neither copied nor broadcast."""
        values: list[Any] = list(self._start)
        for k, argument, element in self._loads:
            values[k] = inputs[argument][element]
        with np.errstate(all="ignore"):
            for k, apply, operands, spent in self._work:
                if len(operands) == 1:
                    values[k] = apply(values[operands[0]])
                else:
                    values[k] = apply(values[operands[0]], values[operands[1]])
                for operand in spent:
                    values[operand] = None
        return [[values[k] for k in output] for output in self._outputs]

    def __call__(self, shape: tuple[int, ...], *inputs: Any) -> list[Array]:
        """The results as arrays of shape (elements, *shape)."""
        results = []
        for elements in self.elements(*inputs):
            result = np.empty((len(elements), *shape))
            for k, element in enumerate(elements):
                result[k] = element
            results.append(result)
        return results


def kernel(inputs: Sequence[Expr], outputs: Sequence[Expr]) -> Kernel:
    return Kernel(record(inputs, outputs))
