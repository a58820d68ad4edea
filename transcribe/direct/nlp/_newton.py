"""Active-set Newton steps on the NLP's own optimality conditions.

From IPOPT's optimum, on the same mesh or the one before, a few steps reach machine precision with the
controls exactly on their bounds. That removes the barrier's bias, and is far cheaper than IPOPT. With W
the Lagrangian's Hessian and A the rows' Jacobian, a step solves

    [ W   Aᵀ ] [ δw ]     [ the Lagrangian's gradient ]
    [ A   -δ ] [ δy ] = - [ each row less its bound   ]

except that an unknown held by a bound goes to that bound, and an inactive row's multiplier goes to zero.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._types import Array, Function, Mask
from ...numerics import Bound, SparseSolver, time_left
from ..transcription._layout import Basis
from ..transcription._nlp import NLP
from ..transcription._program import Iterate, Program

MAX_STEPS = 10
CONVERGED = 1e-8  # the last step, in scaled unknowns; what is left is its square
DIVERGED = 1e3
REDUNDANCY = 1e-12  # the δ above, on the problem's constraints: rows that repeat each other stay solvable
INDIFFERENT = 1e-7  # the least curvature in a free number: one that J does not feel then stays where it is
FADED = 1e-7  # multipliers that fall by this factor along the horizon would be lost in rounding
DENSE = 20  # nonzeros for each unknown, from which on the whole matrix fills in badly
MANY_STATES = 8  # from here on, LU is faster than QR


class Step(NamedTuple):
    dw: Array
    dy: Array
    unmet: Array  # how far each active row is from its bound


def newton_step(
    program: Program, at: Iterate, box: Array, *, priced: bool = False, diagonal: bool = False
) -> Step:
    """With `priced`, the problem's constraints keep their multipliers and are not enforced. With
    `diagonal`, W keeps only the size of its diagonal in the controls, which makes a step of steepest descent.
    """
    nlp = program.nlp
    time_left()
    weights = _weights(nlp, at.y)
    if (key := ("newton", weights is not None)) not in nlp.built:
        nlp.built[key] = _build(nlp, weighted=weights is not None)
    numbers = program.data(), *box, *program.limits, *program.stiffness
    function, solver = nlp.built[key]
    results = function(*at, *numbers, priced, diagonal, 1.0 if weights is None else weights)
    if solver is not None:
        nonzeros, residual, unmet = results
        results = *np.split(solver(nonzeros, residual), [len(at.w)]), unmet
    return Step(*results)


def _weights(nlp: NLP, y: Array) -> Array | None:
    """The size of the multipliers around each row, if that fades through many decades, as by discounting."""
    sizes = np.abs(y[: nlp.row_index.size]).reshape(nlp.intervals, -1).max(axis=1)
    if not 0 < sizes.min() < FADED * sizes.max():
        return None
    sizes = sizes.clip(1e-100)
    return np.append(sizes.repeat(nlp.interval.rows.size), np.full(len(nlp.final_index), sizes[-1]))


def is_faded(nlp: NLP, y: Array) -> bool:
    return _weights(nlp, y) is not None


def run_newton(
    program: Program, at: Iterate, box: Array, *, priced: bool = False, tol: float = CONVERGED
) -> tuple[Iterate | None, int]:
    """The stationary point near `at`, if the steps reach one, and their number."""
    w, y, previous = at.w.clip(*box), at.y, np.inf
    is_equation = ~program.nlp.is_constraint  # the multipliers of the others need not be unique
    for steps in range(1, MAX_STEPS + 1):
        dw, dy, unmet = newton_step(program, Iterate(w, y), box, priced=priced)
        w, y = w + dw, y + dy
        moved, repriced = np.abs(dw).max(), np.abs(dy[is_equation]).max() / max(1.0, np.abs(y).max())
        size = float(np.maximum(moved, repriced))
        # With the controls and prices held, the costates' equations are linear once the states rest.
        if priced and moved < tol and moved * repriced < tol**2:
            return Iterate(w.clip(*box), y), steps
        if size < tol and np.abs(unmet[~is_equation]).max(initial=0) < tol:
            return Iterate(w.clip(*box), y), steps
        if not size < min(2 * previous, DIVERGED):
            break
        previous = size
    return None, steps


def _build(nlp: NLP, *, weighted: bool) -> tuple[Bound, SparseSolver | None]:
    """The step itself, by QR; or the linear system, with its solver."""
    (w, data, sigma, y), (_, gradient, g, A) = nlp.symbols, nlp.first
    lower, upper, factor, added = (ca.MX.sym(name, w.numel()) for name in ("lower", "upper", "a", "b"))
    floor, ceiling = (ca.MX.sym(name, y.numel()) for name in ("floor", "ceiling"))
    priced, diagonal = ca.MX.sym("priced"), ca.MX.sym("diagonal")
    W, slope = ca.triu2symm(ca.substitute(nlp.hessian, sigma, ca.MX(1))), gradient + A.T @ y
    curvature, is_constraint = ca.fabs(ca.densify(ca.diag(W))), ca.DM(nlp.is_constraint * 1.0)

    # An unknown is held where a step in it alone would end on or past a bound. A row is active likewise.
    target, pressed = w - slope / (factor * curvature + added), g + y
    held = ca.logic_or(target <= lower, target >= upper)
    frozen = priced * is_constraint
    active = ca.logic_or(pressed <= floor, pressed >= ceiling) * (1 - frozen)
    to_bound = ca.if_else(held, ca.fmin(ca.fmax(target, lower), upper) - w, -slope)
    unmet = active * (ca.fmin(ca.fmax(pressed, floor), ceiling) - g)

    descent = diagonal * ca.DM(nlp.is_control * 1.0) * (curvature + added / factor)
    if nlp.shape.free:
        descent += INDIFFERENT * ca.DM(np.isin(np.arange(w.numel()), nlp.unknown_index[0]) * 1.0)
    free = ca.diag(1 - held)
    matrix = ca.blockcat(
        ca.diag((1 - held) * (1 - diagonal)) @ W + ca.diag(held + (1 - held) * descent),
        free @ A.T,
        ca.diag(active) @ A,
        ca.diag(
            ca.sparsify(ca.DM(_may_rest(nlp) * 1.0)) * (1 - active - REDUNDANCY * is_constraint * active)
        ),
    )
    residual = ca.densify(ca.vertcat(to_bound, unmet - (1 - active - frozen) * y))
    weights = ca.MX.sym("weights", y.numel())
    if weighted:  # Each equation is divided by the size of its terms.
        sizes = 1 / (ca.fabs(matrix) @ ca.vertcat(ca.DM.ones(w.numel()), weights))
        matrix, residual = ca.diag(sizes) @ matrix, sizes * residual
    arguments = [w, y, data, lower, upper, floor, ceiling, factor, added, priced, diagonal, weights]
    if nlp.interval.lift or nlp.links is not None or nlp.system.nx >= MANY_STATES:
        # QR is the faster on a narrow band, but fills in around long rows: of lifted sums or shared controls.
        system = ca.Function("system", arguments, [matrix, residual, unmet])
        return Bound(system), _sparse_solver(nlp, system, is_symmetric=not weighted)
    step = ca.solve(matrix, residual, "qr", {"eps": 0.0})
    return Bound(ca.Function("newton", arguments, [step[: w.numel()], step[w.numel() :], unmet])), None


def _may_rest(nlp: NLP) -> Mask:
    """The rows that can be inactive."""
    rows, may = nlp.interval.rows, nlp.is_constraint.copy()
    may[nlp.row_index[:, rows.levels]] = may[nlp.row_index[:, rows.stretch]] = True
    return may


def _sparse_solver(nlp: NLP, system: Function, *, is_symmetric: bool) -> SparseSolver:
    """Each unknown trades places with the row that determines it. Where many states are coupled densely and
    the controls are curved, the states, the costates and the controls are solved for in turn.
    """
    unknowns, rows, count = nlp.interval.unknowns, nlp.interval.rows, nlp.unknown_index.size
    order = np.arange(count + len(nlp.is_constraint))
    alike = ("sums", "sources", "delayed", "totals", "free")
    for unknown, row in (("states", "defects"), *zip(alike, alike, strict=True)):
        own = nlp.unknown_index[1:, getattr(unknowns, unknown)]
        equation = count + nlp.row_index[:, getattr(rows, row)]
        order[own], order[equation] = equation, own
    is_curved = set(nlp.shape.bases) == {Basis.NODAL}
    is_dense = nlp.nonzeros > DENSE * count and is_curved and rows.path.start == rows.path.stop
    return SparseSolver(system.sparsity_out(0), order, by_blocks=is_dense and is_symmetric)
