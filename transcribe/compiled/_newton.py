"""Newton's method on the collocation NLP's optimality conditions, in every lane at once.

The controls maximise H at each node, which also settles the active set and the signs of its multipliers.
A lane that has finished is frozen, so its digits do not depend on its neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from .._types import Expr
from ..accuracy import NEGLIGIBLE
from ..numerics import REPRICING, Cells, Index
from ._algebra import (
    FLAT,
    clip,
    inverse_among,
    largest,
    packed,
    regular,
    stiffened,
    unpacked,
    wanted_controls,
    where,
)
from ._barrier import Barrier
from ._exact import exact_step
from ._lagrangian import Node
from ._lane import Lane
from ._linearised import Step, products, step_memory
from ._riccati import approximate_step

TRUST = 0.4  # the largest step, as a share of each variable's size
FASTEST = 0.05  # the least share of a step that is taken to be left, since the matrix is approximate
STALE = 0.1  # after a larger step, the matrices are made again
SLOW = 0.6  # of the step before: likewise after a step that is no smaller
FIRST_PRICE = 0.01  # of J over the constraint's size: the most that a price rises to from nothing
INERT = 0.01  # of its slack: a price that moves its constraint by less is dropped at once
IDLE = (
    0.01  # of J: the product of a state's and its costate's norms, below which the costate is as good as zero
)
MOST_STEPS = 100


class Control(NamedTuple):
    """How a lane iterates, and how that ended."""

    is_active: Cells
    within: Cells  # the error that may be left, relative to each variable's size
    steps_left: Cells
    is_minimum: Cells
    is_stale: Cells  # whether the next step needs new matrices


def iterate(lane: Lane, control: Control) -> None:
    """Move the lane's point to the extremal nearby, and leave the rates there in its memory."""
    code, step = lane.code, step_memory(lane)
    going, moves, previous = code.local(1), code.local(1), code.local(1)
    peaks, renews = code.local(2 * lane.nx), code.local(1)
    columns, shares = (
        code.local(1 + lane.m),
        code.local(1 + lane.m),
    )  # in the whole step, and in what is taken
    outcome = code.local(2)
    starts = code.local(lane.nx, lane.n + 1)
    squares, integrals = code.local(2 * lane.nx), code.local(1 + lane.m)
    going.value = moves.value = ca.logic_and(control.is_active.value, control.steps_left.value > 0)
    previous.value, peaks.value, shares.value = ca.inf, 0, 0
    if barrier := Barrier(lane) if lane.paths else None:
        barrier.begin()
    with code.each(MOST_STEPS):
        starts[0], squares.value, integrals.value = lane.fixed.x0.value, 0, 0
        with code.each(lane.n) as k:
            starts[k + 1] = starts[k]
            with lane.each_cell(k) as (j, cell):
                if barrier:
                    barrier.advance(k, cell, shares.value[0])
                node = _advanced(lane, k, cell, step, shares.value, moves.value)
                rates, weight = lane.rates(node), lane.width(k) * lane.weights[j]
                lane.f[cell], lane.H_x[cell] = rates.f, rates.H_x
                lane.integrands[cell] = packed(rates.L, rates.g)
                starts[k + 1] += weight * rates.f
                integrals.value += weight * lane.integrands[cell]
                squares.value += packed(node.x, node.lam) ** 2
        code.leave_unless(going.value)
        if barrier:
            exact_step(lane, step, starts)
        else:
            renews.value = ca.logic_and(going.value, 1 if lane.kind.stepwise else control.is_stale.value)
            approximate_step(lane, step, starts, renews)

        d_prices, repricing, barred = _price_step(lane, step, integrals.value)
        columns.value, outcome.value = packed(1, d_prices), packed(repricing, step.downhill.value == barred)
        longest = barrier.longest(step, columns) if barrier else 1
        repricing, is_minimum = ca.vertsplit(outcome.value)
        steps = ca.fabs(ca.reshape(step.squares.value, 2 * lane.nx, -1) @ products(columns.value.T).T)
        # A variable that is on its way to zero keeps its first size, or its steps would never be trusted.
        peaks.value = ca.fmax(peaks.value, squares.value + _idle(lane, squares.value))
        change = (
            _relative(steps, squares.value + NEGLIGIBLE**2 * peaks.value + _idle(lane, squares.value))
            + repricing
        )
        moves.value, share = going.value, ca.fmin(longest, TRUST / _relative(steps, peaks.value))
        shares.value = where(moves.value, share * columns.value)
        lane.prices.value += shares.value[1:, :]
        is_stale = ca.logic_any(packed(change > STALE, change > SLOW * previous.value, step.downhill.value))
        control.is_stale.value = ca.if_else(going.value, is_stale, control.is_stale.value)
        # The error that is left is the last step times the rate at which steps shrink.
        left, previous.value = change * clip(2 * change / previous.value, FASTEST, 1), change
        is_done = (left <= control.within.value) * (
            barrier.lower(going.value, change, share) if barrier else 1
        )
        control.is_minimum.value = ca.if_else(going.value, is_done * is_minimum, control.is_minimum.value)
        control.steps_left.value -= going.value
        is_alive = ca.logic_and(change < ca.inf, control.steps_left.value > 0)
        going.value = ca.logic_and(going.value, ca.logic_and(is_alive, ca.logic_not(is_done)))
    if barrier:
        barrier.end()


def _advanced(lane: Lane, k: Index, cell: Index, step: Step, shares: Expr, moves: Expr) -> Node:
    """Take the step at one node."""
    d_x, d_lam = (where(shares[0], ca.reshape(part[cell], -1, 1 + lane.m) @ shares) for part in step[:2])
    lane.x[cell] += d_x[: lane.nx]
    lane.lam[cell] += d_lam
    if lane.kind.stepwise:
        lane.u[cell] = clip(lane.u[cell] + d_x[lane.nx :], *lane.box)
        return lane.node(k, cell)
    node = lane.node(k, cell)._replace(mu=lane.mu[cell])
    box, is_plain = lane.box_around(node.u), lane.system.equations.paths_on_states.all()
    for _ in range(1 if all(lane.functions.parabolic) and is_plain else 2):
        rates = lane.rates(node)
        wanted = wanted_controls(node.u, rates.H_u, stiffened(rates.curvature), *box)
        node = node._replace(u=clip(wanted, *box))
    lane.wanted[cell] = ca.if_else(moves, wanted, lane.wanted[cell])
    lane.u[cell] = clip(lane.wanted[cell], *box)
    return lane.node(k, cell)


def _idle(lane: Lane, squares: Expr) -> Expr:
    """For each state, and then each costate, a sum of squares that is too small to matter to J."""
    return packed(
        ca.SX(lane.nx, 1),
        (IDLE * lane.size.value) ** 2 / (squares[: lane.nx] + FLAT) * (squares[: lane.nx] > 0),
    )


def _relative(steps: Expr, values: Expr) -> Expr:
    """From the sums of squares, the size of a step relative to each state's and costate's own. NaN stays."""
    floors = (NEGLIGIBLE**2 * ca.sum1(part) + FLAT + 0 * part for part in ca.vertsplit_n(values, 2))
    return ca.sqrt(ca.sum1(steps / (values + ca.vertcat(*floors))))


def _price_step(lane: Lane, step: Step, integrals: Expr) -> tuple[Expr, Expr, Expr]:
    """The step that brings each priced or broken constraint to its limit, and the step's relative size.

    Last comes the number of downhill directions that those constraints bar. If that is all, it is a minimum.
    """
    if not (m := lane.m):
        return ca.SX(0, 1), 0, 0
    final, prices, (*_, floor, ceiling) = lane.final(), lane.prices.value, lane.constants
    drift, response = unpacked(step.constraints.value, (m, 1), (m, m))
    values = integrals[1:] + final.e - lane.give.value * (prices - lane.centre.value)
    limits = lane.binding(values)
    has_price = [
        each.kind == "integral" or each.acts_at_horizon for each in lane.system.equations.constraints
    ]
    is_active = ca.logic_or(prices, limits != values) * ca.DM(has_price)
    miss, response = values - limits + drift, regular(ca.diag(lane.give.value) - response)
    inverse, barred = inverse_among(is_active, response)
    side, size = ca.sign(ca.if_else(prices, prices, values - limits)), ca.fabs(prices)
    least = FIRST_PRICE * lane.size.value / lane.scale(values, limits)
    most = (REPRICING - 1) * size + least
    is_dropped = ca.fabs(ca.diag(response)) * size < INERT * ca.fabs(miss)
    fall = ca.if_else(floor == ceiling, most, ca.if_else(is_dropped, size, (1 - 1 / REPRICING) * size))
    taken = side * clip(side * (inverse @ miss), -fall, most)
    return taken, largest(ca.fabs(taken) / (size + ca.fabs(taken) + NEGLIGIBLE * least + FLAT)), barred
