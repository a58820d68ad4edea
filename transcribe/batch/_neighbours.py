"""Warm starts for rows that have no fast path, because of a path constraint or a linear control."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from ..direct import Answer, Attempt
from ._layout import RADIUS, extremes


@dataclass
class Neighbours:
    """The rows of one task that are solved so far. Without `places`, each row gets a search of its own."""

    places: Array | None
    searched: list[int] = field(default_factory=list)
    optima: dict[int, Attempt] = field(default_factory=dict)
    has_branches: bool = False

    def order(self, count: int) -> list[int]:
        """From the outside in, so that a later row has solved ones all around it."""
        first = [] if self.places is None else extremes(self.places, np.arange(count), count).tolist()
        return [*first, *sorted(set(range(count)).difference(first))]

    def start_for(self, k: int) -> Attempt | None:
        """The nearest optimum, if searches at both ends, and one nearby, have shown just one each."""
        if self.places is not None and not self.has_branches and len(self.searched) > 1 and self.optima:
            distance = np.abs(self.places - self.places[k]).max(axis=1)
            if distance[self.searched].min() <= RADIUS:
                return self.optima[min(self.optima, key=distance.__getitem__)]
        self.searched.append(k)
        return None

    def add(self, k: int, answer: Answer) -> None:
        self.has_branches |= len(answer.others) > 1
        # A plain mesh closes in on its own row's switches, and would mislead another.
        # Free numbers have optima of their own, which only a search shows.
        is_sharp = answer.optimum and not answer.shortfall and not answer.optimum.layout.is_plain
        if answer.optimum and is_sharp and not answer.solution.decisions:
            self.optima[k] = answer.optimum
