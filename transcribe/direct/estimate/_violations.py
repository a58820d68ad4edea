"""How far a plan breaks its path constraints between the nodes, and what J gains by that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._types import Array
from ...numerics import SAFETY
from ...problem import RULE, Problem, Values
from ._multipliers import touches

IDLE = 1e-6  # of an interval's multiplier: a node with less is off its bound


@dataclass(frozen=True, eq=False)
class Violations:
    """The last axis of each array runs over the intervals."""

    problem: Problem
    values: Values  # of the constraints
    mu: Array  # of the path constraints' multipliers, at the nodes
    mu_jumps: Array  # at the end of each interval

    @cached_property
    def violation(self) -> Array:
        """How far each path constraint is broken, in its own units."""
        path = self.problem.form.equations.of_kind("path")
        violation: Array = self.values.excess[path].max(axis=1) * self.values.size[path, None]
        return violation

    @cached_property
    def _mean_violation(self) -> Array:
        path = self.problem.form.equations.of_kind("path")
        mean: Array = RULE.weights @ self.values.excess[path] * self.values.size[path, None]
        return mean

    @property
    def gained(self) -> Array:
        """What J gains from a violation that is within the tolerance."""
        # A jump of the multiplier sits on a knot, so it gains from a violation on either side.
        beside = np.maximum(self.violation, np.pad(self.violation[:, 1:], [(0, 0), (0, 1)]))
        by_jumps = (np.abs(self.mu_jumps) * beside).sum(axis=0)
        # A state that only touches its bound does so between two nodes, so its whole multiplier gains.
        by_touching = 1.5 * (touches(self.problem, self.mu) * self.violation).sum(axis=0)
        gained: Array = by_jumps + np.append(0, by_jumps[:-1]) + by_touching
        return gained + self._gained_at_junctions()

    def _gained_at_junctions(self) -> Array:
        """Along a bound, what a state gains between some nodes it loses between others. Not so on an interval
        where it meets or leaves the bound.
        """
        mu = np.abs(self.mu[:, 1:]) * self.problem.form.equations.paths_on_states[:, None, None]
        total = mu.sum(axis=1)
        is_junction = mu.min(axis=1) < IDLE * total
        gained: Array = SAFETY * (is_junction * total * self._mean_violation).sum(axis=0)
        return gained

    @cached_property
    def worth(self) -> Array:
        """What J may gain from a violation of any size, where nothing need cancel."""
        mu = np.pad(np.abs(self.mu.sum(axis=1)), [(0, 0), (1, 1)])
        # A state that is past its bound may let a jump of the costates nearby gain too. A control gains only
        # while it is past.
        on_states = self.problem.form.equations.paths_on_states[:, None]
        nearby, own = mu[:, :-2] + mu[:, 1:-1] + mu[:, 2:], mu[:, 1:-1]
        worth: Array = np.where(on_states, self.violation * nearby, self._mean_violation * own).sum(axis=0)
        return worth
