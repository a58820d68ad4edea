"""How far a plan breaks its path constraints between the nodes, and what J gains by that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics import SAFETY
from ..problem import RULE, Problem, Values
from ._multipliers import touches

IDLE = 1e-6  # of an interval's multiplier: a node with less is off its bound


@dataclass(frozen=True, eq=False)
class Leaks:
    """The last axis of each array runs over the intervals."""

    problem: Problem
    values: Values  # of the constraints
    masses: Array  # of the path constraints' multipliers, at the nodes
    atoms: Array  # at the end of each interval

    @cached_property
    def breach(self) -> Array:
        """How far each path constraint is broken, in its own units."""
        path = self.problem.form.equations.of_kind("path")
        breach: Array = self.values.excess[path].max(axis=1) * self.values.size[path, None]
        return breach

    @cached_property
    def _mean_breach(self) -> Array:
        path = self.problem.form.equations.of_kind("path")
        mean: Array = RULE.weights @ self.values.excess[path] * self.values.size[path, None]
        return mean

    @cached_property
    def touches(self) -> Array:
        return touches(self.problem, self.masses)

    @cached_property
    def gained_by_touching(self) -> Array:
        """That instant falls between two nodes, so the whole multiplier gains from the breach."""
        gained: Array = 1.5 * (self.touches * self.breach).sum(axis=0)
        return gained

    @property
    def gained(self) -> Array:
        """What J gains from a breach that is within the tolerance."""
        # An atom sits on a knot, so it gains from a breach on either side.
        beside = np.maximum(self.breach, np.pad(self.breach[:, 1:], [(0, 0), (0, 1)]))
        by_atoms = (np.abs(self.atoms) * beside).sum(axis=0)
        gained: Array = by_atoms + np.append(0, by_atoms[:-1]) + self.gained_by_touching
        return gained + self._gained_at_junctions()

    def _gained_at_junctions(self) -> Array:
        """Along a bound, what a state gains between some nodes it loses between others. Not so on an interval
        where it meets or leaves the bound.
        """
        masses = np.abs(self.masses[:, 1:]) * self.problem.form.equations.paths_on_states[:, None, None]
        total = masses.sum(axis=1)
        is_junction = masses.min(axis=1) < IDLE * total
        gained: Array = SAFETY * (is_junction * total * self._mean_breach).sum(axis=0)
        return gained

    @cached_property
    def worth(self) -> Array:
        """What J may gain from a breach of any size, where nothing need cancel."""
        masses = np.pad(np.abs(self.masses.sum(axis=1)), [(0, 0), (1, 1)])
        # A state that is past its bound may let a jump of the costates nearby gain too. A control gains only
        # while it is past.
        on_states = self.problem.form.equations.paths_on_states[:, None]
        nearby, own = masses[:, :-2] + masses[:, 1:-1] + masses[:, 2:], masses[:, 1:-1]
        worth: Array = np.where(on_states, self.breach * nearby, self._mean_breach * own).sum(axis=0)
        return worth
