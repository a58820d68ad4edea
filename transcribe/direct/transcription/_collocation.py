"""Radau IIA collocation: order 2d - 1 with d nodes, and stable however stiff the equations are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._types import Array, Expr
from ...numerics import DEGREE, apply, costate_fit, radau, resample, slopes, state_fit, time_in
from ...problem import Problem, costates_before, interval_starts
from ._scheme import Point, Rates


@dataclass(frozen=True)
class Collocation:
    degree: int = DEGREE
    name = "collocation"
    has_inner_states = True
    stability = math.inf

    @property
    def order(self) -> int:
        return 2 * self.degree - 1

    @property
    def state_nodes(self) -> Array:
        return radau(self.degree).nodes

    def of_degree(self, degree: int) -> Collocation:
        return Collocation(degree)

    def interval(self, rates: Rates, t: Expr, start: Expr, x: Expr, u: Expr) -> tuple[Expr, Expr, Expr]:
        """w_j (h f_j - x'_j) = 0 at each node, where x is the polynomial through `start` and the nodes."""
        rule = radau(self.degree)
        times = ca.horzcat(*(time_in(t, tau) for tau in rule.nodes))
        f, L = rates(times, x, u)
        derivative = slopes(rule.nodes, self.degree + 1) @ state_fit(self.degree)
        defects = (t[1] * f - ca.horzcat(start, x) @ ca.DM(derivative.T)) @ ca.diag(ca.DM(rule.weights))
        return t[1] * L @ ca.DM(rule.weights), defects, x

    def paths(
        self, problem: Problem, point: Point, final_costate: Array, jumps: Array
    ) -> tuple[Array, Array]:
        along = problem.form, point.knots, point.x[:, -1]
        before = costates_before(*along, apply(resample(self.degree, (0.0,)), point.lam)[:, 0])
        ends = np.hstack([before[:, 1:], final_costate[:, None]])
        x = apply(state_fit(self.degree), np.concatenate([interval_starts(*along)[:, None], point.x], axis=1))
        lam = apply(costate_fit(self.degree), np.concatenate([point.lam, ends[:, None]], axis=1))
        return x, lam + costate_fit(self.degree)[:, -1:] * jumps[:, None]
