"""The delayed terms of many plans at once, roughly.

Each source is kept as a cubic on each cell, from its values and slopes at the two ends.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._types import TINY, Array, Mask
from ..numerics import Kernel, gauss, kernel, to_powers
from ..problem import Form, Problem, System, delays_of_controls, per_system

FEWEST = 32  # cells
RULE = gauss(4)


def knots_for_delays(problem: Problem, knots: Array) -> tuple[Array, Mask]:
    """Each column with its echoes, and with no cell longer than a lag; and which knots are the given ones."""
    form, T = problem.form, problem.horizon
    even = np.linspace(0, T, 1 + max(FEWEST, int(np.ceil(T / form.shifts.min(initial=T)))))
    added = [np.outer(even[1:-1], np.ones(knots.shape[1]))]
    added += [(knots[1:-1] + lag).clip(max=T) for lag in delays_of_controls(problem)]
    # The last knot stays last, and any knot stays before its equals.
    whole = np.vstack([knots[:-1], *added, knots[-1:]])
    order = np.argsort(whole, axis=0, kind="stable")
    return np.take_along_axis(whole, order, 0), (order < len(knots) - 1) | (order == len(whole) - 1)


@per_system
def _sources(system: System) -> Kernel:
    """t, x, u, p -> each source, and its rate under constant controls."""
    y = system.terms.sources
    return kernel(system.arguments, [y, ca.jacobian(y, system.t) + ca.jtimes(y, system.x, system.f)])


@dataclass(frozen=True, eq=False)
class Past:
    form: Form
    knots: Array  # (knot, plan)
    ends: Array  # (side of a cell, value or slope, source, cell, plan)

    @classmethod
    def of(cls, form: Form, knots: Array, count: int) -> Past | None:
        if not (delays := form.written.delays):
            return None
        ends = np.zeros((2, 2, delays, len(knots) - 1, count))
        return cls(form, np.broadcast_to(knots, (len(knots), count)), ends)

    def enter(self, cell: int, p: Array, x: Array, u: Array) -> None:
        """Write the cell's delayed terms into p, which is (plan, number)."""
        (left, right), first = self.knots[cell : cell + 2], self.form.system.first_signal
        if cell:
            t, count = left + np.outer(RULE.nodes, right - left), len(self.form.lags)
            p[:, first], p[:, first + 1] = (left + right) / 2, np.where(right > left, 2 / (right - left), 0)
            for k, lag in enumerate(self.form.lags):
                powers = to_powers(len(t)) @ RULE.fit @ self._at(k, (t - lag).clip(0), cell)
                p[:, first + 2 + k :: 2 * count][:, : len(t)] = powers.T
        self._keep(0, cell, p, x, u)

    def leave(self, cell: int, p: Array, x: Array, u: Array) -> None:
        self._keep(1, cell, p, x, u)

    def _keep(self, side: int, cell: int, p: Array, x: Array, u: Array) -> None:
        left, right = self.knots[cell : cell + 2]
        t = left + (1e-9, 1 - 1e-9)[side] * (right - left)
        found = _sources(self.form.system)(t.shape, [t], x, u, p.T)
        self.ends[side, :, :, cell] = found[0], np.nan_to_num(found[1], posinf=0, neginf=0)

    def _at(self, source: int, t: Array, known: int) -> Array:
        """At times (node, plan) within the first cells, which are `known`."""
        plan = np.arange(t.shape[1])
        cell = (self.knots[1:known, None] <= t).sum(axis=0)
        h = self.knots[cell + 1, plan] - self.knots[cell, plan]
        s = ((t - self.knots[cell, plan]) / (h + TINY)).clip(0, 1)
        (a, da), (b, db) = self.ends[:, :, source, cell, plan]
        values: Array = a + s * (b - a) + s * (1 - s) * ((1 - s) * (h * da - b + a) - s * (h * db - b + a))
        return values
