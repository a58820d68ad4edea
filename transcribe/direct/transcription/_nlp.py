"""The NLP on a mesh of a given size, with exact sparse derivatives.

One interval is differentiated, once, and mapped over the mesh, so a large mesh takes hardly longer to
build. Knots, scales and the model's numbers are data, and periods and arcs are bounds, so one NLP serves
every mesh of its size. With w_k the unknowns of interval k, the Jacobian is

                  w_0   w_1   w_2   ...   w_n
    interval 1  [  B     A                    ]      w_0 is fixed: it holds the initial state, and
    interval 2  [        B     A              ]      zeros for the totals and the clock. Only the
       ...      [              ...   ...      ]      free numbers in it are unknown.
    interval n  [                     B    A  ]
    final rows  [                          C  ]      the integral and terminal constraints

Delays add links below the band. Those depend on the knots, so such an NLP serves one mesh.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..._types import Expr, Indices, Mask
from ...numerics import Bound
from ...problem import System, per_system
from ._interval import Interval, Shape, interval_of
from ._scheme import Scheme

LARGE = 40_000  # nonzeros in the KKT matrix, from which on each run of IPOPT takes a second or more


def assemble(shape: tuple[int, int], rows: Indices, columns: Indices, values: Expr) -> Expr:
    """The sparse matrix that sums `values` into the given places."""
    places, target = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    gather = ca.Sparsity(len(places), len(rows), list(range(len(rows) + 1)), target.tolist())
    return ca.MX(pattern, ca.mtimes(ca.DM(gather, 1.0), values))


class Links(NamedTuple):
    """What is taken off the rows: (still + Σ w[k] sliding[k]) w + (A w)∘(B w), with k over the free numbers.

    The matrices are sparse, and A and B have columns for the free numbers alone.
    """

    still: Any
    sliding: dict[int, Any]
    A: Any
    B: Any

    def _matrix(self, w: Expr) -> Expr:
        return sum((w[k] * slope for k, slope in self.sliding.items()), ca.MX(self.still))

    def values(self, w: Expr) -> Expr:
        return self._matrix(w) @ w + (self.A @ w) * (self.B @ w)

    def jacobian(self, w: Expr) -> Expr:
        curved = ca.diag(self.B @ w) @ self.A + ca.diag(self.A @ w) @ self.B
        return sum(
            ((slope @ w) @ _unit(w, k).T for k, slope in self.sliding.items()), self._matrix(w) + curved
        )

    def hessian(self, w: Expr, y: Expr) -> Expr:
        """The upper triangle. The free numbers come before every source."""
        half = self.A.T @ (ca.diag(y) @ self.B)
        return sum((_unit(w, k) @ (y.T @ slope) for k, slope in self.sliding.items()), ca.triu(half + half.T))


def _unit(w: Expr, k: int) -> Any:
    return ca.DM(ca.Sparsity.unit(w.numel(), k), 1.0)


@dataclass(frozen=True, eq=False)
class NLP:
    system: System
    scheme: Scheme
    shape: Shape
    intervals: int
    links: Links | None = None

    @cached_property
    def built(self) -> dict[object, Any]:
        """The solvers made for this NLP so far."""
        return {}

    @cached_property
    def interval(self) -> Interval:
        return interval_of(self.system, self.scheme, self.shape)

    @cached_property
    def nonzeros(self) -> int:
        """Of the KKT matrix's upper triangle: a measure of what one factorisation costs."""
        own = self.intervals * (len(self.interval.step.jacobian.T) + len(self.interval.step.hessian.T))
        return own + (0 if self.links is None else int(self.links.still.nnz()))

    @cached_property
    def unknown_index(self) -> Indices:
        """Where each unknown stands in w, as (0 for the start and then interval, unknown)."""
        return np.arange((self.intervals + 1) * self.interval.unknowns.size).reshape(self.intervals + 1, -1)

    @cached_property
    def row_index(self) -> Indices:
        """Where each row stands in g, as (interval, row). The final rows follow."""
        return np.arange(self.intervals * self.interval.rows.size).reshape(self.intervals, -1)

    @cached_property
    def final_index(self) -> Indices:
        return self.row_index.size + np.arange(self.interval.final_rows.size)

    @cached_property
    def is_control(self) -> Mask:
        return np.isin(self.unknown_index.ravel(), self.unknown_index[1:, self.interval.unknowns.controls])

    @cached_property
    def is_constraint(self) -> Mask:
        """The rows that are the problem's own constraints, or gaps."""
        rows, is_own = self.interval.rows, np.zeros(self.row_index.shape, bool)
        is_own[:, rows.path] = is_own[:, rows.gap] = True
        return np.append(is_own, np.ones(len(self.final_index), bool))

    @cached_property
    def symbols(self) -> tuple[Expr, Expr, Expr, Expr]:
        """The unknowns w, the data, the objective's factor and the multipliers y."""
        w, y = ca.MX.sym("w", self.unknown_index.size), ca.MX.sym("y", len(self.is_constraint))
        return w, ca.MX.sym("data", self.intervals * self.interval.data.size), ca.MX.sym("sigma"), y

    @cached_property
    def _arguments(self) -> tuple[list[Expr], list[Expr]]:
        """What the intervals read, a column each, and what the final rows read."""
        w, data = (
            ca.reshape(symbol, -1, columns)
            for symbol, columns in zip(self.symbols, (self.intervals + 1, self.intervals), strict=False)
        )
        return [ca.vertcat(w[:, :-1], w[:, 1:]), data], [w[:, -1], data[:, -1]]

    @cached_property
    def _reads(self) -> Indices:
        return np.hstack([self.unknown_index[:-1], self.unknown_index[1:]])

    @cached_property
    def values(self) -> tuple[Expr, Expr]:
        """The objective and the rows."""
        inner, last = self._arguments
        running, rows = self.interval.step.values.map(self.intervals)(*inner)
        phi, final_rows = self.interval.final.values(*last)
        return ca.sum2(running) + phi, self._linked(ca.vertcat(ca.vec(rows), final_rows))

    def _linked(self, rows: Expr) -> Expr:
        return rows if self.links is None else rows - self.links.values(self.symbols[0])

    @cached_property
    def first(self) -> tuple[Expr, Expr, Expr, Expr]:
        """The objective, its gradient, the rows and their Jacobian."""
        step, final, (inner, last) = self.interval.step, self.interval.final, self._arguments
        running, slopes, rows, nonzeros = step.first.map(self.intervals)(*inner)
        phi, final_slope, final_rows, final_nonzeros = final.first(*last)
        size, end = self.unknown_index.size, self.unknown_index[-1]
        places = np.append(self._reads, end)
        gradient = assemble((size, 1), places, 0 * places, ca.vertcat(ca.vec(slopes), final_slope))
        jacobian = assemble(
            (len(self.is_constraint), size),
            np.append(self.row_index[:, step.jacobian[0]], self.final_index[final.jacobian[0]]),
            np.append(self._reads[:, step.jacobian[1]], end[final.jacobian[1]]),
            ca.vertcat(ca.vec(nonzeros), ca.vec(final_nonzeros)),
        )
        jacobian = jacobian if self.links is None else jacobian - self.links.jacobian(self.symbols[0])
        return ca.sum2(running) + phi, gradient, self._linked(ca.vertcat(ca.vec(rows), final_rows)), jacobian

    @cached_property
    def hessian(self) -> Expr:
        """The upper triangle of the Lagrangian's Hessian."""
        step, final, (inner, last) = self.interval.step, self.interval.final, self._arguments
        w, _, sigma, y = self.symbols
        y_inner, y_final = ca.vertsplit(y, [0, self.row_index.size, y.numel()])
        nonzeros = step.second.map(self.intervals)(*inner, sigma, ca.reshape(y_inner, -1, self.intervals))
        rows, columns = (
            np.append(self._reads[:, inside], self.unknown_index[-1, at_end])
            for inside, at_end in zip(step.hessian, final.hessian, strict=True)
        )
        values = ca.vertcat(ca.vec(nonzeros), ca.vec(final.second(*last, sigma, y_final)))
        hessian = assemble((w.numel(), w.numel()), rows, columns, values)
        return hessian if self.links is None else hessian - self.links.hessian(w, y)

    @cached_property
    def slopes(self) -> Bound:
        """w, y, data -> the Lagrangian's gradient, and the rows."""
        (w, data, _, y), (_, gradient, rows, jacobian) = self.symbols, self.first
        return Bound(ca.Function("slopes", [w, y, data], [ca.densify(gradient + jacobian.T @ y), rows]))

    @cached_property
    def report(self) -> Bound:
        """w, data -> for each interval, the controls and path constraints at the nodes, and the integrals."""
        results = self.interval.report.map(self.intervals)(*self._arguments[0])
        return Bound(ca.Function("report", self.symbols[:2], results))


nlp_of = per_system(NLP)


def kkt_size(system: System, scheme: Scheme, intervals: int) -> int:
    """Roughly an NLP's `nonzeros`, without building it."""
    return intervals * scheme.degree * (2 * _couplings(system) + system.nx * scheme.degree)


@per_system
def _couplings(system: System) -> int:
    return int(ca.jacobian_sparsity(system.f, ca.vertcat(system.x, system.u)).nnz())
