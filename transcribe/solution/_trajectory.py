"""The numerical form of a solution: the one object through which the engine reads it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics import Piecewise, merge_times
from ..problem import Multipliers, Problem
from ._curves import Curve
from ._schedule import as_piecewise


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
        return self._stacked(self.costates, self.problem.states) if self.costates else None

    def times(self, count: int) -> Array:
        """`count` even times, the knots, and a time just before each jump of a control."""
        u, T = self.u, self.problem.horizon
        inner = u.knots[1:-1]
        before = inner - 1e-10 * T
        size = np.abs(u(u.knots)).max(axis=1, keepdims=True)
        jumps = (np.abs(u(inner) - u(before)) > 1e-4 * size).any(axis=0)
        return merge_times(merge_times(u.knots, before[jumps]), np.linspace(0, T, count), 1e-9)

    def _stacked(self, functions: Mapping[str, Curve], names: tuple[str, ...]) -> Piecewise:
        ordered = functions if tuple(functions) == names else {name: functions[name] for name in names}
        return as_piecewise(self.problem, ordered)
