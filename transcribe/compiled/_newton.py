"""Newton's method on the collocation NLP's optimality conditions, in every lane at once.

The controls maximise H at each node, which also settles the active set and the signs of its multipliers.
A start that is far from any optimum is *damped*: the controls are made stiffer, so that they slide downhill
in their own basin, and are let go by degrees. A lane that has finished is frozen, so its digits do not
depend on its neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from .._types import Expr
from ..accuracy import NEGLIGIBLE
from ..numerics import REPRICING, Cells, Index
from ._algebra import FLAT, clip, inverse_among, largest, stiffened, wanted_controls, where
from ._lagrangian import Node
from ._lane import Lane, packed, unpacked
from ._riccati import Step, newton_step, step_memory

TRUST = 0.4  # the largest step, as a share of each variable's size
FASTEST = 0.05  # the least share of a step that is taken to be left, since the matrix is approximate
STALE = 0.1  # after a larger step, the matrices are made again
SLOW = 0.6  # of the step before: likewise after a step that is no smaller
CALM = 0.25  # after a smaller step, the damping is halved
UNDAMPED = 0.2  # less damping is none
FIRST_PRICE = 0.01  # of J over the constraint's size: the most that a price rises to from nothing
INERT = 0.01  # of its slack: a price that moves its constraint by less is dropped at once
MOST_STEPS = 200


class Control(NamedTuple):
    """How a lane iterates, and how that ended."""

    is_active: Cells
    within: Cells  # the error that may be left, relative to each variable's size
    steps_left: Cells
    damping: Cells
    is_minimum: Cells
    is_stale: Cells  # whether the next step needs new matrices


def iterate(lane: Lane, control: Control) -> None:
    """Move the lane's point to the extremal nearby, and leave the rates there in its memory."""
    code, step = lane.code, step_memory(lane)
    going, moves, previous = code.local(1), code.local(1), code.local(1)
    peaks, renews = code.local(2 * lane.nx), code.local(1)
    shares = code.local(1 + lane.m)  # of the step's columns
    starts = code.local(lane.nx, lane.n + 1)
    squares, integrals = code.local(2 * lane.nx), code.local(1 + lane.m)
    going.value = moves.value = ca.logic_and(control.is_active.value, control.steps_left.value > 0)
    previous.value, peaks.value, shares.value = ca.inf, 0, 0
    with code.each(MOST_STEPS):
        starts[0], squares.value, integrals.value = lane.fixed.x0.value, 0, 0
        with code.each(lane.n) as k:
            starts[k + 1] = starts[k]
            with lane.each_cell(k) as (j, cell):
                node = _advanced(lane, k, cell, step, shares.value, moves.value, control.damping.value)
                rates, weight = lane.rates(node), lane.width(k) * lane.weights[j]
                lane.f[cell], lane.H_x[cell] = rates.f, rates.H_x
                lane.integrands[cell] = packed(rates.L, rates.g)
                starts[k + 1] += weight * rates.f
                integrals.value += weight * lane.integrands[cell]
                squares.value += packed(node.x, node.lam) ** 2
        code.leave_unless(going.value)
        renews.value = ca.logic_and(going.value, 1 if lane.kind.stepwise else control.is_stale.value)
        newton_step(lane, step, starts, control.damping, renews)

        damping, is_convex = control.damping.value, step.is_convex.value
        d_prices, repricing = _price_step(lane, step, integrals.value, damping)
        columns = ca.vertcat(1, d_prices)
        steps = ca.reshape(step.squares.value, 2 * lane.nx, -1) @ columns**2
        # A variable that is on its way to zero keeps its first size, or its steps would never be trusted.
        peaks.value = ca.fmax(peaks.value, squares.value)
        change, stride = (
            _relative(steps, squares.value + NEGLIGIBLE**2 * peaks.value),
            _relative(steps, peaks.value),
        )
        moves.value = ca.logic_and(going.value, ca.logic_or(is_convex, damping == 0))
        shares.value = where(moves.value, ca.fmin(1, TRUST / stride) * columns)
        lane.prices.value += shares.value[1:, :]
        # The error that is left is the last step times the rate at which steps shrink.
        change += repricing
        is_stale = ca.logic_any(
            packed(damping, change > STALE, change > SLOW * previous.value, 1 - is_convex)
        )
        control.is_stale.value = ca.if_else(going.value, is_stale, control.is_stale.value)
        left, previous.value = change * clip(2 * change / previous.value, FASTEST, 1), change
        is_done = ca.logic_and(left <= control.within.value, damping == 0)
        control.is_minimum.value = ca.if_else(going.value, is_done * is_convex, control.is_minimum.value)
        eased = ca.if_else(stride + repricing < CALM, where(damping > 2 * UNDAMPED, damping / 2), damping)
        control.damping.value = ca.if_else(going.value, ca.if_else(is_convex, eased, 3 * damping), damping)
        control.steps_left.value -= going.value
        is_alive = ca.logic_and(ca.logic_or(change < ca.inf, damping), control.steps_left.value > 0)
        going.value = ca.logic_and(going.value, ca.logic_and(is_alive, ca.logic_not(is_done)))


def _advanced(
    lane: Lane, k: Index, cell: Index, step: Step, shares: Expr, moves: Expr, damping: Expr
) -> Node:
    """Take the step at one node."""
    d_x, d_lam = (where(shares[0], ca.reshape(part[cell], -1, 1 + lane.m) @ shares) for part in step[:2])
    lane.x[cell] += d_x[: lane.nx]
    lane.lam[cell] += d_lam
    if lane.kind.stepwise:
        lane.u[cell] = clip(lane.u[cell] + d_x[lane.nx :], *lane.box)
        return lane.node(k, cell)
    node = lane.node(k, cell)
    for _ in range(1 if all(lane.functions.parabolic) else 2):
        rates = lane.rates(node)
        wanted = wanted_controls(node.u, rates.H_u, stiffened(rates.curvature, damping), *lane.box)
        node = node._replace(u=clip(wanted, *lane.box))
    lane.wanted[cell] = ca.if_else(moves, wanted, lane.wanted[cell])
    lane.u[cell] = clip(lane.wanted[cell], *lane.box)
    return lane.node(k, cell)


def _relative(steps: Expr, values: Expr) -> Expr:
    """From the sums of squares, the size of a step relative to each state's and costate's own. NaN stays."""
    floors = (NEGLIGIBLE**2 * ca.sum1(part) + FLAT + 0 * part for part in ca.vertsplit_n(values, 2))
    return ca.sqrt(ca.sum1(steps / (values + ca.vertcat(*floors))))


def _price_step(lane: Lane, step: Step, integrals: Expr, damping: Expr) -> tuple[Expr, Expr]:
    """The step that brings each priced or broken constraint to its limit, and the step's relative size."""
    if not (m := lane.m):
        return ca.SX(0, 1), 0
    final, prices, (*_, floor, ceiling) = lane.final(), lane.prices.value, lane.constants
    values, (drift, response) = integrals[1:] + final.e, unpacked(step.constraints.value, (m, 1), (m, m))
    limits = lane.binding(values)
    is_active = ca.logic_or(prices, limits != values)
    # Stiff controls go only part of the way, so no more is asked of the constraints.
    miss, response = (values - limits) / (1 + damping) + drift, stiffened(-response, 0)
    wanted = inverse_among(is_active, response)[0] @ miss
    side, size = ca.sign(ca.if_else(prices, prices, values - limits)), ca.fabs(prices)
    least = (
        FIRST_PRICE
        * (ca.fabs(integrals[0]) + ca.fabs(final.phi))
        / (ca.fabs(limits) + ca.fabs(values) + FLAT)
    )
    most = (REPRICING - 1) * size + least
    is_dropped = ca.diag(response) * size < INERT * ca.fabs(miss)
    fall = ca.if_else(floor == ceiling, most, ca.if_else(is_dropped, size, (1 - 1 / REPRICING) * size))
    taken = side * clip(side * wanted, -fall, most)
    return taken, largest(ca.fabs(taken) / (size + ca.fabs(taken) + NEGLIGIBLE * least + FLAT))
