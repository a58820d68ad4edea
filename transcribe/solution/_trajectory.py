"""The numerical form of a solution: the one object through which the engine reads it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, Piecewise, kernel, merge_times
from ..problem import INSTANT, Multipliers, Problem, System, per_system
from ._curves import Curve, Curves
from ._schedule import as_piecewise

MOST_PARTS = 32  # into which the time between two rows of a table is cut


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The states x, controls u and costates lam as piecewise polynomials, and the constraints' multipliers.

    A Solution may hold any functions, for instance after `dataclasses.replace`. Each group is fitted when
    it is first asked for, which costs nothing if it came from a solver.
    """

    problem: Problem
    states: Mapping[str, Curve]
    controls: Mapping[str, Curve]
    costates: Mapping[str, Curve]
    multipliers: Multipliers | None

    @cached_property
    def x(self) -> Piecewise:
        return self._stacked(self.states, self.problem.states)

    @cached_property
    def u(self) -> Piecewise:
        return self._stacked(self.controls, self.problem.controls)

    @cached_property
    def lam(self) -> Piecewise | None:
        """Of the plain equations, in which a point constraint is an integral one and they do not jump."""
        if isinstance(self.costates, Curves) and isinstance(self.costates.function, _Jumping):
            return self.costates.function.lam
        return self._stacked(self.costates, self.problem.states) if self.costates else None

    def times(self, count: int) -> Array:
        """`count` even times, the knots, and a time just before each jump of a control or of the states."""
        u, T = self.u, self.problem.horizon
        inner = u.knots[1:-1]
        before = inner - 1e-10 * T
        size = np.abs(u(u.knots)).max(axis=1, keepdims=True)
        jumps = (np.abs(u(inner) - u(before)) > 1e-4 * size).any(axis=0)
        form = self.problem.form
        knots = merge_times(
            merge_times(u.knots, form.jump_knots), [*before[jumps], *form.jump_knots - 1e-10 * T]
        )
        knots = knots[(knots < T * (1 - 2 * INSTANT)) | (knots == T)]
        return merge_times(knots, np.linspace(0, T, count), 1e-9)

    def rows(self, count: int, within: float) -> Array:
        """`times`, and more wherever a straight line strays from a control by `within` of its size."""
        t, T = self.times(count), self.problem.horizon
        u = self.u(t)
        size = np.abs(u).max(axis=1, keepdims=True).clip(1e-300)
        bow = np.abs(self.u((t[:-1] + t[1:]) / 2) - (u[:, :-1] + u[:, 1:]) / 2) / size
        # A chord's error falls with the square of its length.
        parts = np.ceil(np.sqrt(bow.max(axis=0, initial=0) / within)).clip(1, MOST_PARTS).astype(int)
        parts[np.diff(t) < 1e-6 * T] = 1  # a jump
        pieces = (np.linspace(a, b, n, endpoint=False) for a, b, n in zip(t, t[1:], parts, strict=False))
        return np.concatenate([*pieces, t[-1:]])

    def _stacked(self, functions: Mapping[str, Curve], names: tuple[str, ...]) -> Piecewise:
        ordered = functions if tuple(functions) == names else {name: functions[name] for name in names}
        return as_piecewise(self.problem, ordered)


@dataclass(frozen=True, eq=False)
class _Jumping:
    problem: Problem
    x: Piecewise
    lam: Piecewise
    prices: Array

    def __call__(self, t: Array) -> Array:
        form = self.problem.form
        shifted: Array = (
            self.lam(t) - _shift(form.written_system)(t.shape, [t], self.x(t), form.p(t), self.prices)[0]
        )
        return shifted


@per_system
def _shift(system: System) -> Kernel:
    """t, x, p, prices -> the price times ∂g/∂x, of the point constraints that are still to come."""
    g, times = system.terms.constraints[system.equations.of_kind("point")], system.terms.times
    prices = ca.SX.sym("prices", g.numel())
    priced = sum(
        prices[k] * (system.t < times[k]) * ca.substitute(g[k], system.t, times[k]) for k in range(g.numel())
    )
    return kernel([system.t, system.x, system.p, prices], [ca.gradient(priced, system.x)])


def with_jumps(path: Trajectory) -> Mapping[str, Curve]:
    """The costates of the problem as it is written, which jump at a point constraint."""
    if (
        not (points := path.problem.form.written.of_kind("point"))
        or path.multipliers is None
        or path.lam is None
    ):
        return path.costates
    jumping = _Jumping(path.problem, path.x, path.lam, path.multipliers.values[points])
    return Curves(path.problem.states, jumping, path.lam.knots)
