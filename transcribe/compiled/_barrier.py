"""Path constraints at the nodes, by a primal-dual interior-point method.

Each limit is c + s = 0 with a slack s, and μ s = τ. An active set would jump about where a state touches its
limit under a control that is on its bound, whereas here no multiplier can change its sign.
"""

from __future__ import annotations

import casadi as ca

from .._types import Expr
from ..numerics import DEGREE, MARGIN, Cells, Index
from ._algebra import FLAT, clip, largest, packed, where
from ._lane import Lane
from ._linearised import Step, control_step

FIRST_GAP = 1e-4  # of J: what the barrier adds at the start
FIRST_SLACK = 1e-3  # of a constraint's size: the least at the start
INTERVALS = 40  # among which the gap is shared, each alike, as a narrow one may hold a jump of the costates
INSIDE = 0.995  # of the way to zero, for a slack or a multiplier
CALM = 0.1  # after a step that is smaller, and nearly whole, the barrier falls
FALL = (1e-3, 0.15)  # the least and the most that is left of it then


class Barrier:
    def __init__(self, lane: Lane) -> None:
        code, sides = lane.code, lane.functions.sides
        self._lane, self._changes = lane, code.local(2 * len(sides), lane.n * DEGREE)
        self._gap, self._least = code.local(1), code.argument("least_gap", 1)
        self._rows = [row for row, _ in sides]

    def begin(self) -> None:
        lane = self._lane
        self._gap.value = FIRST_GAP
        with lane.code.each(lane.n) as k, lane.each_cell(k) as (_, cell):
            lane.slack[cell] = ca.fmax(-lane.rates(lane.node(k, cell)).sides, FIRST_SLACK * self._unit)
            self.aim(k, cell)
            lane.mu[cell], self._changes[cell] = lane.centred[cell], 0

    @property
    def _unit(self) -> Expr:
        return self._lane.g_size.value[self._lane.paths, :][self._rows, :]

    def aim(self, k: Index, cell: Index) -> None:
        """At the horizon itself a constraint on the states has a price instead."""
        lane, tau = self._lane, self._gap.value * self._lane.size.value / INTERVALS
        is_last = lane.t[cell] > lane.horizon.value * (1 - 2 * MARGIN)
        on_states = ca.DM(1.0 * lane.system.equations.paths_on_states[self._rows])
        lane.centred[cell] = (1 - is_last * on_states) * tau / (lane.width(k) * lane.slack[cell])

    def advance(self, k: Index, cell: Index, share: Expr) -> None:
        d_slack, d_mu = ca.vertsplit_n(where(share, share * self._changes[cell]), 2)
        self._lane.slack[cell] += d_slack
        self._lane.mu[cell] += d_mu
        self.aim(k, cell)

    def longest(self, step: Step, columns: Cells) -> Expr:
        """The share of the step that keeps every slack and multiplier positive."""
        lane, fastest = self._lane, self._lane.code.local(1)
        fastest.value = INSIDE
        with lane.code.each(lane.n) as k, lane.each_cell(k) as (_, cell):
            node, slack, mu = lane.node(k, cell), lane.slack[cell], lane.mu[cell]
            d_x, d_lam = (ca.reshape(part[cell], -1, 1 + lane.m) @ columns.value for part in step[:2])
            d_z = packed(d_x, control_step(lane, k, cell, d_x, d_lam, columns.value[1:, :]))
            d_slack = where(mu, -(lane.rates(node).sides + slack + lane.slopes(node).sides_z @ d_z))
            self._changes[cell] = changes = packed(d_slack, node.mu - mu - node.rho * d_slack)
            fastest.value = ca.fmax(fastest.value, largest(-changes / (packed(slack, mu) + FLAT)))
        return INSIDE / fastest.value

    def lower(self, going: Expr, change: Expr, share: Expr) -> Expr:
        """After a step. Returns whether that was a whole one at the last barrier."""
        gap, is_calm = self._gap.value, going * (change < CALM) * (share > 0.5)
        factor = ca.if_else(share > 0.99, clip(3 * change, *FALL), FALL[1])
        self._gap.value = ca.if_else(is_calm, ca.fmax(factor * gap, self._least.value), gap)
        return ca.logic_and(gap <= self._least.value, share > 0.99)

    def end(self) -> None:
        """A multiplier that is smaller than its slack, each in its own unit, is only the barrier's."""
        lane = self._lane
        with lane.code.each(lane.n * DEGREE) as cell:
            share = lane.mu[cell] * self._unit * lane.horizon.value / self._lane.size.value
            lane.mu[cell] = where(share > 1e-3 * lane.slack[cell] / self._unit, lane.mu[cell])
