"""From CasADi to SymPy and back, and from there to LaTeX."""

from __future__ import annotations

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import casadi as ca
import sympy as sp
from sympy.printing.latex import LatexPrinter

from .._errors import ProblemError
from .._types import Expr
from ..numerics import LOGICAL, column, record
from ..text import latex_number, latex_symbol, latex_word

MOST_STEPS = 5000  # of one formula written out; shared parts can make it exponentially long
TIDY = 60  # operations, up to which other forms of a term are tried
WIDTH = 96  # printed symbols on a line

_RELATIONS = {"lt": "<", "le": r"\le", "eq": "=", "ne": r"\ne"}
_TESTS = {"if_else_zero": 1, "not": 1, "and": 2, "or": 2}  # how many of its operands are true or false
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "constpow": operator.pow,
    "and": operator.mul,
    "or": lambda a, b: a + b - a * b,
    "if_else_zero": operator.mul,
    "not": lambda a: 1 - a,
    "sq": lambda a: a**2,
    "twice": lambda a: 2 * a,
    "inv": lambda a: 1 / a,
    "log1p": lambda a: sp.log(1 + a),
    "expm1": lambda a: sp.exp(a) - 1,
    "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
    "fabs": sp.Abs,
    "fmin": sp.Function("min"),
    "fmax": sp.Function("max"),
    "ceil": sp.ceiling,
    **{
        name: getattr(sp, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor")
    },
}


def in_sympy(expression: Expr) -> Any:
    """A comparison becomes a function that is 1 where it holds, and otherwise 0."""
    symbols = ca.symvar(expression := ca.SX(expression))
    tape, values, sizes = record([column(symbols)], [expression]), [], []  # type: ignore[var-annotated]
    for name, *args in tape.steps:
        sizes.append(1 if name in ("const", "input") else 1 + sum(sizes[k] for k in args))
        if sizes[-1] > MOST_STEPS:
            raise ProblemError(f"A formula of this model has over {MOST_STEPS:,} parts, too many to typeset.")
        if name == "const":
            values.append(
                sp.Integer(args[0]) if abs(args[0]) < 1e6 and args[0] % 1 == 0 else sp.Float(args[0])
            )
        elif name == "input":
            values.append(sp.Symbol(symbols[args[1]].name()))
        else:
            operands = [values[k] for k in args]
            for j, k in enumerate(args[: _TESTS.get(name, 0)]):
                if tape.steps[k][0] not in LOGICAL:  # Any number but zero counts as true.
                    operands[j] = sp.Function("ne")(operands[j], 0)
            values.append((_OPERATIONS.get(name) or sp.Function(name))(*operands))
    return values[tape.outputs[0][0]]


def in_casadi(expression: Any, symbol: Callable[[str], Expr]) -> Expr:
    """The way back from `in_sympy`."""
    if expression.is_Symbol:
        return symbol(expression.name)
    if expression.is_number:
        return ca.SX(float(expression))
    if expression.is_Add:
        first, *others = sorted(
            expression.as_ordered_terms(), key=lambda each: each.could_extract_minus_sign()
        )
        total = in_casadi(first, symbol)
        for each in others:
            is_minus = each.could_extract_minus_sign()
            total = total - in_casadi(-each, symbol) if is_minus else total + in_casadi(each, symbol)
        return total
    if expression.could_extract_minus_sign():
        return -in_casadi(-expression, symbol)
    above, below = sp.fraction(expression, exact=True)
    if below != 1:
        return in_casadi(above, symbol) / in_casadi(below, symbol)
    parts = [in_casadi(each, symbol) for each in expression.args]
    if expression.is_Mul or expression.is_Pow:
        return functools.reduce(operator.mul if expression.is_Mul else operator.pow, parts)
    name = expression.func.__name__
    return getattr(ca, {"min": "fmin", "max": "fmax", "Abs": "fabs", "ceiling": "ceil"}.get(name, name))(
        *parts
    )


def gathered(expression: Expr, weights: Sequence[Expr]) -> list[Any]:
    """The terms of an expression that is affine in the weights, such as costates.

    What leaves one state and enters another is written once, with the difference of their weights.
    """
    parts = [(sp.Integer(1), ca.substitute(expression, column(weights), ca.SX.zeros(len(weights))))]
    slopes = ca.gradient(expression, column(weights))
    parts += [
        (sp.Symbol(each.name()), slopes[k]) for k, each in enumerate(weights) if not slopes[k].is_zero()
    ]
    shares: dict[Any, Any] = {}
    for weight, part in parts:
        for term in sp.Add.make_args(in_sympy(part)):
            sign = -1 if term.could_extract_minus_sign() else 1
            shares[sign * term] = shares.get(sign * term, 0) + sign * weight
    sums: dict[Any, Any] = {}
    for term, share in shares.items():
        sign = -1 if share.could_extract_minus_sign() else 1
        sums[sign * share] = sums.get(sign * share, 0) + sign * term
    plain = list(sp.Add.make_args(sums.pop(sp.Integer(1), sp.Integer(0))))
    return [term for term in (*plain, *(share * tidy(total) for share, total in sums.items())) if term != 0]


def tidy(expression: Any) -> Any:
    if sp.count_ops(expression) > TIDY:
        return expression
    forms = [expression, sp.factor_terms(expression), sp.factor_terms(sp.expand_mul(expression))]
    return min(forms if expression.has(sp.Float) else [*forms, sp.factor(expression)], key=sp.count_ops)


def symbols_for(names: Iterable[str], groups: Iterable[tuple[str, Sequence[str]]] = ()) -> dict[str, str]:
    """A group's label is a subscript. Names that would look alike, as u1 and u_1 do, are spelt out."""
    symbols = {name: latex_symbol(name) for name in names}
    for head, members in groups:
        for member in members:
            if symbols.get(member) == latex_word(member):
                subscript = latex_symbol(f"x{member.removeprefix(head)}").removeprefix("x")
                symbols[member] = latex_word(head) + subscript
    counts = Counter(symbols.values())
    return {name: latex_word(name) if counts[symbol] > 1 else symbol for name, symbol in symbols.items()}


class Printer(LatexPrinter):  # type: ignore[misc]
    """Factors and terms come in the order of `symbols`, and a sum starts with what is positive."""

    def __init__(self, symbols: Mapping[str, str]) -> None:
        super().__init__({"ln_notation": True, "order": "none"})
        self.symbols, self.places = dict(symbols), {name: k for k, name in enumerate(symbols)}

    def _place(self, part: Any) -> list[int]:
        return sorted(self.places[each.name] for each in part.free_symbols)

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        return self.symbols[symbol.name]

    def _print_Float(self, number: Any) -> str:
        return latex_number(float(number), 6)

    def _print_ExpBase(self, power: Any, exp: str | None = None) -> str:
        if not any(symbol.split("(")[0] == "e" for symbol in self.symbols.values()):
            return str(super()._print_ExpBase(power, exp))
        # The model has an e of its own, such as the exposed.
        return str(self._do_exponent(rf"\exp\left({self._print(power.args[0])}\right)", exp))

    def _print_Add(self, total: Any, order: Any = None) -> str:
        terms = sorted(total.args, key=lambda term: (term.could_extract_minus_sign(), self._place(term)))
        return " ".join(self.signed(terms))

    def _print_Mul(self, product: Any) -> str:
        if product.could_extract_minus_sign():
            return f"-{self.parenthesize(-product, 41)}"
        above, below = sp.fraction(product, exact=True)
        if below != 1 and not any(isinstance(each, sp.exp) for each in sp.Mul.make_args(below)):
            return rf"\frac{{{self._print(above)}}}{{{self._print(below)}}}"
        factors = sorted(product.args, key=lambda each: (not each.is_Number, each.is_Add, self._place(each)))
        return r"\, ".join(self.parenthesize(each, 41) for each in factors)

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        if (relation := _RELATIONS.get(call.func.__name__)) is None:
            return str(super()._print_Function(call, exp))
        return rf"\mathbf{{1}}_{{{self._print(call.args[0])} {relation} {self._print(call.args[1])}}}"

    def signed(self, terms: Sequence[Any]) -> list[str]:
        found = [
            f"- {self.parenthesize(-term, 41)}"
            if term.could_extract_minus_sign()
            else f"+ {self._print(term)}"
            for term in terms
        ]
        return [found[0].removeprefix("+ "), *found[1:]] if found else ["0"]

    def lines(self, terms: Sequence[Any]) -> str:
        """A sum, for the right side of an aligned equation."""
        terms = [piece for term in terms for piece in self._short(term)]
        text: list[str] = []
        used = 0
        for term, printed in zip(terms or [sp.Integer(0)], self.signed(terms), strict=True):
            if used and used + self._width(term) > WIDTH:
                text, used = [*text, "\\\\\n  &\\quad"], 0
            text, used = [*text, printed], used + self._width(term)
        return " ".join(text)

    def fits(self, term: Any, beside: int) -> bool:
        """Whether it goes on one line with so many other symbols."""
        above, below = sp.fraction(term, exact=True)
        return max(self._width(above), self._width(below)) + beside <= WIDTH

    def _width(self, term: Any) -> int:
        leaves = (each for each in sp.preorder_traversal(term) if each.is_Atom)
        return sum(min(len(str(each).replace("lambda", "l")), 3 + len(str(each)) // 2) + 1 for each in leaves)

    def _short(self, term: Any) -> list[Any]:
        """A product that is too long for a line is multiplied out, by its longest factor."""
        sums = [each for each in sp.Mul.make_args(term) if each.is_Add]
        if self._width(term) <= WIDTH or not sums:
            return [term]
        longest = max(sums, key=self._width)
        return [piece for each in longest.args for piece in self._short(term / longest * each)]
