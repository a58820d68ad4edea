"""Vectors whose parts have names."""

from __future__ import annotations

import itertools
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .._types import Array, Expr


class Blocks:
    """Consecutive runs of a vector. `blocks.states` is the slice of the run called states."""

    def __init__(self, **sizes: int) -> None:
        ends = list(itertools.accumulate(sizes.values(), initial=0))
        self.size = ends[-1]
        self._runs = {name: slice(*run) for name, run in zip(sizes, itertools.pairwise(ends), strict=True)}
        vars(self).update(self._runs)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> slice: ...

    def symbols(self) -> tuple[Expr, Any]:
        """A vector of symbols, and its runs by name."""
        runs = {name: ca.SX.sym(name, run.stop - run.start) for name, run in self._runs.items()}
        return self.stack(**runs), SimpleNamespace(**runs)

    def stack(self, **runs: Expr) -> Expr:
        """Expressions for every run, as one vector."""
        return ca.densify(ca.vertcat(*(ca.vec(runs[name]) for name in self._runs)))

    def table(self, count: int, fill: float = 0.0, /, **runs: Any) -> Array:
        """`count` such vectors as rows. Each given run broadcasts to (count, its size)."""
        table = np.full((count, self.size), fill)
        for name, values in runs.items():
            table[:, self._runs[name]] = values
        return table


def by_interval(values: Array) -> Array:
    """(element, node, interval) -> (interval, block), with the element changing fastest."""
    return values.T.reshape(values.shape[2], values.shape[0] * values.shape[1])


def by_element(table: Array, nodes: int) -> Array:
    """The inverse of `by_interval`."""
    return table.reshape(len(table), nodes, table.shape[1] // nodes).T
