"""A formula for the reproduction number, where one is short enough to print."""

from __future__ import annotations

from typing import Any

import casadi as ca
import sympy as sp

from .._errors import ProblemError
from .._types import Expr
from ..numerics import LOGICAL, record, replay_steps
from ..typeset import in_sympy
from ._equilibrium import Equilibrium
from ._next_generation import Equations

MOST_STATES = 10  # infected ones, and likewise others that matter
MOST_STEPS = 500  # of the two matrices
WORKABLE = 250  # operations, up to which a part is simplified
SHORT = 90  # operations of a formula that is worth printing


def formula_of(
    model: Equations, F: Expr, V: Expr, start: Expr | None, rest: Equilibrium, value: float
) -> Any:
    """In SymPy, or None. A state stands for its disease-free value, where that has no short formula.

    `start` is where the uninfected settle from, unless they were given.
    """
    count, infected = len(model.infected), model.x[model.infected]
    if max(count, len(rest.rows)) > MOST_STATES or ca.n_nodes(ca.horzcat(F, V)) > MOST_STEPS:
        return None

    def symbolic(matrix: Expr) -> Any:
        free = _unbranched(model, rest, ca.substitute(ca.densify(matrix), infected, ca.SX.zeros(count)))
        entries = [_exact(in_sympy(each)) for each in ca.vertsplit(free)]
        return sp.Matrix(*matrix.shape[::-1], entries).T

    try:
        found = _radius(symbolic(F), symbolic(V))
        if found is not None and start is not None and rest.rows:
            states = [sp.Symbol(model.names[k]) for k in rest.rows]
            known = _settled(states, symbolic(model.f[rest.rows]), symbolic(start[rest.rows]))
            if (
                known
                and sp.count_ops(whole := _simplified(found.subs(known, simultaneous=True))) <= SHORT
                and _is_right(model, rest, whole, value)
            ):
                return whole
    except ProblemError:  # It is too long to write out.
        return None
    return (
        found
        if found is not None and sp.count_ops(found) <= SHORT and _is_right(model, rest, found, value)
        else None
    )


def _unbranched(model: Equations, rest: Equilibrium, matrix: Expr) -> Expr:
    """As a column, with each comparison as it comes out here."""
    tape, inputs = record([model.x, model.p], [matrix]), [model.x, model.p]
    values = replay_steps(tape, inputs)

    def decided(k: int, _: list[Expr]) -> Expr | None:
        return ca.SX(model.at(values[k], rest.x)) if tape.steps[k][0] in LOGICAL else None

    values = replay_steps(tape, inputs, decided)
    return ca.vertcat(*(values[k] for k in tape.outputs[0]))


def _exact(expression: Any) -> Any:
    """Decimals as fractions, without which nothing would cancel."""
    return expression.xreplace(
        {each: sp.Rational(f"{float(each):.14g}") for each in expression.atoms(sp.Float)}
    )


def _simplified(expression: Any) -> Any:
    if sp.count_ops(expression) > WORKABLE:
        return expression
    if isinstance(expression, sp.Max):
        return sp.Max(*map(_simplified, expression.args), evaluate=False)
    if isinstance(expression, sp.Pow) and expression.exp == sp.S.Half:
        return sp.Pow(_simplified(expression.base), sp.S.Half, evaluate=False)
    by_term = sp.Add(*map(sp.factor, sp.Add.make_args(expression)))
    return min(sp.factor(expression), by_term, key=sp.count_ops)


def _radius(F: Any, V: Any) -> Any:
    """Only the compartments that people are infected into matter, and up to two of those have a formula."""
    rows = [k for k in range(F.rows) if any(F[k, :])]
    stays = sp.Matrix(V.rows, V.cols, lambda i, j: sp.Dummy() if V[i, j] else 0)
    entries = {stays[i, j]: V[i, j] for i in range(V.rows) for j in range(V.cols) if V[i, j]}
    if len(entries) > 3 * V.rows:
        return None
    K = (F[rows, :] * stays.LUsolve(sp.eye(V.rows)[:, rows])).xreplace(entries).applyfunc(_simplified)
    minors = (K[0, 0] * K[i, j] - K[0, j] * K[i, 0] for i in range(1, K.rows) for j in range(1, K.rows))
    if sp.count_ops(K) > WORKABLE:
        return None
    if K[0, 0] and all(sp.cancel(each) == 0 for each in minors):
        return _simplified(K.trace())
    if K.is_upper or K.is_lower:
        return sp.Max(*(each for each in K.diagonal() if each != 0), evaluate=False)
    if K.rows > 2:
        return None
    root = sp.Pow(_simplified(K[0, 1] * K[1, 0]) + (K[0, 0] - K[1, 1]) ** 2 / 4, sp.S.Half, evaluate=False)
    return root if K.trace() == 0 else K.trace() / 2 + root


def _settled(states: list[Any], rates: Any, start: Any) -> dict[Any, Any]:
    """If the equations without infection are linear."""
    A = rates.jacobian(states).applyfunc(sp.cancel)
    if A.has(*states) or sp.count_ops(A) > SHORT:
        return {}
    conserved = [total.dot(sp.Matrix(states) - start) for total in A.T.nullspace()]
    solutions = sp.linsolve([*(sp.expand(sp.cancel(each)) for each in rates), *conserved], states)
    return dict(zip(states, map(sp.factor, next(iter(solutions), ())), strict=False))


def _is_right(model: Equations, rest: Equilibrium, formula: Any, value: float) -> bool:
    numbers = model.numbers | dict(zip(model.names, rest.x.tolist(), strict=True))
    found = formula.xreplace({each: sp.Float(numbers[each.name]) for each in formula.free_symbols}).evalf()
    return bool(found.is_real and abs(found - value) <= 1e-7 * value)
