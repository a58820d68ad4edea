"""A start from nothing: a simple plan, simulated roughly from node to node, with its costates."""

from __future__ import annotations

import casadi as ca

from ..numerics import Cells
from ._algebra import FLAT, clip, where
from ._lane import Lane
from ._meshes import hold_levels

FIRST_PRICE = 0.3  # of J over the limit. Under a budget, H has no curvature until spending has a price.


def simulate(lane: Lane, levels: Cells, window: Cells, means: Cells) -> None:
    """The controls have these levels within the window, in shares of the horizon, and are idle outside.

    The states' means over the horizon are left in `means`.
    """
    code = lane.code
    t, x, lam, running = code.local(1), code.local(lane.nx), code.local(lane.nx), code.local(1)
    with code.each(lane.n) as k, lane.each_cell(k) as (_, cell):
        share = (lane.knots[k] + lane.knots[k + 1]) / (2 * lane.horizon.value)
        is_on = ca.logic_and(window.value[0] <= share, share <= window.value[1])
        lane.u[cell] = clip(where(is_on, levels.value), *lane.box)
    if lane.kind.stepwise:
        hold_levels(lane)

    t.value, x.value, running.value, means.value = 0, lane.fixed.x0.value, 0, 0
    with code.each(lane.n) as k, lane.each_cell(k) as (_, cell):  # by the midpoint rule
        node = lane.node(k, cell)
        h, node = node.t - t.value, node._replace(t=(node.t + t.value) / 2, x=x.value)
        middle = lane.rates(node._replace(x=node.x + h / 2 * lane.rates(node).f))
        lane.x[cell] = x.value = node.x + h * middle.f
        means.value += h / lane.horizon.value * (node.x + h / 2 * middle.f)
        t.value, running.value = lane.t[cell], running.value + h * middle.L

    *_, floor, ceiling = lane.constants
    side = (floor == -ca.inf) - (ceiling == ca.inf)
    limit = ca.fabs(ca.if_else(side > 0, ceiling, floor))
    size = ca.fabs(running.value) + ca.fabs(lane.final().phi)
    lane.prices.value = where(side * (limit > FLAT), side * FIRST_PRICE * size / limit)
    lam.value = lane.final().lam
    with code.each(lane.n, backwards=True) as k, lane.each_cell(k, backwards=True) as (_, cell):
        node = lane.node(k, cell)
        h, node = t.value - node.t, node._replace(x=(node.x + x.value) / 2, lam=lam.value)
        lane.lam[cell] = lam.value = (
            node.lam + h * lane.rates(node._replace(lam=node.lam + h / 2 * lane.rates(node).H_x)).H_x
        )
        t.value, x.value = node.t, lane.x[cell]
