"""Active-set Newton steps on the NLP's own optimality conditions.

From IPOPT's optimum, on the same mesh or the one before, a few steps reach machine precision with
the controls exactly on their bounds. That removes the barrier's bias, and is far cheaper than IPOPT.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function
from ..numerics import Bound
from ._ipopt import Result
from ._nlp import NLP

MAX_STEPS = 10
SLIDES = 16
DAMPING = 0.4
MANY_STATES = 8


def run_newton(nlp: NLP, w: Array, y: Array, p: Array, box: tuple[Array, Array], tol: float = 1e-8) -> Result:
    if "newton" not in nlp.built:
        nlp.built["newton"] = _build(nlp)
    previous, w = np.inf, np.clip(w, *box)
    for steps in range(1, MAX_STEPS + 1):
        dw, dy = nlp.built["newton"](w, y, p, *box)
        w, y = w + dw, y + dy
        size = float(np.maximum(np.abs(dw).max(), np.abs(dy).max() / max(1.0, np.abs(y).max())))
        if size < tol:
            return Result(np.clip(w, *box), y, steps, "Solve_Succeeded")
        if not size < min(2 * previous, 1e3):
            break
        previous = size
    return Result(w, y, steps, "Diverging_Iterates")


def settle_start(nlp: NLP, w: Array, y: Array, p: Array, box: tuple[Array, Array], *, slide: bool) -> Result:
    """The states and costates of a start, by Newton's method with its controls held.

    With `slide`, a start that is far from any optimum first goes part of the way in damped steps.
    IPOPT's own first steps are long, and can clear the basin in which the start lies.
    """
    w, steps, settled = np.clip(w, *box), 0, Result(w, y, 0, "Diverging_Iterates")
    for _ in range(SLIDES):
        lower, upper = (np.where(nlp.is_control, w, side) for side in box)
        result = run_newton(nlp, w, y, p, (lower, upper), tol=0.1)
        steps += result.iterations
        if not result.converged:
            if not settled.converged:
                break
            w = (w + settled.w) / 2  # the states change fastest just where a basin is near
            continue
        settled, (w, y, *_) = result, result
        if not slide:
            break
        if "target" not in nlp.built:
            w_, p_, _, y_ = nlp.symbols
            nlp.built["target"] = Bound(
                ca.Function("target", [w_, y_, p_], [_curvature_slope_target(nlp)[2]])
            )
        change = np.where(nlp.is_control, np.clip(nlp.built["target"](w, y, p)[0], *box) - w, 0).clip(-1, 1)
        if not np.abs(change).sum() > (0.15 * np.abs(w[nlp.is_control]) + 0.04).sum():
            break
        w = w + DAMPING * change
    return settled._replace(iterations=steps)


def _curvature_slope_target(nlp: NLP) -> tuple[Expr, Expr, Expr]:
    """The Lagrangian's Hessian and gradient, and where a Newton step in each variable alone would end."""
    (w, _, sigma, y), (_, gradient, _, A) = nlp.symbols, nlp.first
    W, slope = ca.triu2symm(ca.substitute(nlp.hessian, sigma, ca.MX(1))), gradient + A.T @ y
    return W, slope, w - slope / (ca.fabs(ca.densify(ca.diag(W))) + 1e-100)


def _build(nlp: NLP) -> Callable[..., list[Array]]:
    (w, p, _, y), (_, _, g, A), (W, slope, target) = nlp.symbols, nlp.first, _curvature_slope_target(nlp)
    lower, upper = ca.MX.sym("lower", w.numel()), ca.MX.sym("upper", w.numel())
    # A variable is held where its own step would end on or past a bound.
    held = ca.logic_or(target <= lower, target >= upper)
    free = ca.diag(1 - held)
    matrix = ca.blockcat(free @ W + ca.diag(held), free @ A.T, A, ca.MX(y.numel(), y.numel()))
    to_bound = ca.if_else(held, ca.fmin(ca.fmax(target, lower), upper) - w, -slope)
    arguments, residual = [w, y, p, lower, upper], ca.vertcat(to_bound, -g)
    if nlp.lift or nlp.system.nx >= MANY_STATES:
        return _by_lu(nlp, ca.Function("system", arguments, [matrix, ca.densify(residual)]))
    step = ca.solve(matrix, residual, "qr", {"eps": 0.0})
    return Bound(ca.Function("newton", arguments, [step[: w.numel()], step[w.numel() :]]))


def _by_lu(nlp: NLP, system: Function) -> Callable[..., list[Array]]:
    """QR is the faster on a narrow band, but fills in around long rows: of lifted sums or shared controls."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    evaluate, pattern, count = Bound(system), system.sparsity_out(0), len(nlp.is_control)
    indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
    # Each state trades rows with its own equation, which puts a good pivot on every diagonal.
    rows, states = np.arange(pattern.size1()), np.flatnonzero(~nlp.is_control)
    rows[states], rows[count:] = rows[count:].copy(), states

    # Finding an order with little fill takes longer than factorising, so it is done once.
    options = {"diag_pivot_thresh": 1e-8, "options": {"SymmetricMode": True}}
    shape = csc_array((np.ones(pattern.nnz()), *indices))[rows]
    dominant = shape + 1e6 * eye_array(len(rows), format="csc")
    columns = np.argsort(splu(dominant, "MMD_AT_PLUS_A", **options).perm_c)
    rows = rows[columns]

    def step(*arguments: Array) -> list[Array]:
        nonzeros, residual = evaluate(*arguments)
        matrix, solution = csc_array((nonzeros, *indices))[:, columns][rows], residual * np.nan
        with contextlib.suppress(RuntimeError):  # singular
            factors = splu(matrix, "NATURAL", panel_size=4, relax=2, **options)
            solution[columns] = factors.solve(residual[rows])
        return np.split(solution, [count])

    return step
