"""What each control may look like: its basis on an interval, and its arcs over the horizon."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

import numpy as np

from ..._types import Array, Indices, Mask
from ...numerics import radau
from ...problem import Problem, linear_controls


class Basis(IntEnum):
    """How a control's own values on one interval give its values at the Radau nodes."""

    NODAL = 0  # they are those values
    CONSTANT = 1  # one value serves all nodes
    # A Bernstein polynomial, which lies between its own values and so within the bounds throughout. On a
    # singular arc it is a low one, as more freedom than the states can show would chatter.
    ARCS = 2


class Arc(IntEnum):
    FREE = 0
    SINGULAR = 1
    LOWER = 2
    UPPER = 3


@dataclass(frozen=True, eq=False)
class Layout:
    """The horizon is cut into phases, on each of which every control keeps to one kind of arc."""

    bases: tuple[Basis, ...]  # by control
    edges: Array  # of the phases, from 0 to the horizon
    travel: Array  # how far the optimiser may move each edge
    arcs: Indices  # (control, phase)
    boundary: Indices  # (path constraint, phase): 1 or -1 along its upper or lower bound, and else 0
    stepwise: bool = False  # whether the phases are periods, on which each control has one level
    is_plain: bool = False  # whether the arcs follow the mesh, and were not read as the optimum's own

    def phase_of(self, knots: Array) -> Indices:
        return np.searchsorted(self.edges, (knots[:-1] + knots[1:]) / 2) - 1

    def with_arc(self, control: int, arc: int, ends: Array, travel: Array) -> Layout:
        edges, firsts = np.unique(np.append(self.edges, ends), return_index=True)
        arcs = self.arcs[:, phases := self.phase_of(edges)]
        arcs[control, (edges[:-1] >= ends[0]) & (edges[1:] <= ends[1])] = arc
        return Layout(
            self.bases, edges, np.append(self.travel, travel)[firsts], arcs, self.boundary[:, phases]
        )

    def has(self, basis: Basis) -> Mask:
        return np.array([each == basis for each in self.bases])

    @property
    def is_read(self) -> bool:
        return Basis.ARCS in self.bases and not self.is_plain

    @property
    def has_cells(self) -> bool:
        """Whether some control is constant on each interval, as a first step towards its arcs."""
        return not self.stepwise and Basis.CONSTANT in self.bases


def without_arcs(problem: Problem, bases: Iterable[int], periods: tuple[float, ...] = ()) -> Layout:
    """Each control is free within its basis, and no edge moves."""
    edges = np.array(periods or (0.0, problem.horizon))
    counts = len(problem.controls), len(problem.form.equations.of_kind("path"))
    arcs, boundary = (np.zeros((count, len(edges) - 1), np.intp) for count in counts)
    return Layout(tuple(map(Basis, bases)), edges, 0 * edges, arcs, boundary, bool(periods))


def first_layout(problem: Problem, periods: tuple[float, ...]) -> Layout:
    constant = linear_controls(problem.form.system) | bool(periods)
    return without_arcs(problem, np.where(constant, Basis.CONSTANT, Basis.NODAL), periods)


def is_smooth(problem: Problem) -> bool:
    """Whether an optimum is just a collocation point, with no multipliers or arcs besides."""
    return not (problem.constraints or linear_controls(problem.form.system).any())


def low_terms(degree: int) -> int:
    """The terms of a polynomial whose effect on the states the nodes can still resolve; at most a cubic."""
    return min(degree, max(2, min(4, degree - 1)))


@cache
def to_nodes(basis: Basis, degree: int) -> Array:
    """Own values -> values at the nodes, as (node, own value)."""
    if basis == Basis.NODAL:
        return np.eye(degree)
    return _bernstein(degree, 1 if basis == Basis.CONSTANT else degree)


@cache
def singular_to_nodes(degree: int) -> Array:
    """The same on a singular arc, where only the first own values count."""
    return np.pad(_bernstein(degree, low_terms(degree)), [(0, 0), (0, degree - low_terms(degree))])


def _bernstein(degree: int, terms: int) -> Array:
    tau, n = radau(degree).nodes, terms - 1
    return np.array([math.comb(n, k) * tau**k * (1 - tau) ** (n - k) for k in range(terms)]).T


def nearest_own(matrix: Array, values: Array) -> Array:
    """The own values that come nearest, in the mean square, to values given as (node, interval)."""
    root = np.sqrt(radau(len(matrix)).weights)[:, None]
    own: Array = np.linalg.pinv(root * matrix) @ (root * values)
    return own
