"""The NLP of a scheme on a mesh of a given size, with exact sparse derivatives.

Knots, scales and the model's numbers are parameters, so one NLP serves every mesh of its size. One
interval is differentiated, once, and mapped over the mesh: building takes no longer for a large mesh.

The variables are [x(0), then for each interval its controls and its states], and the constraints are
[x(0) = initial, then each interval's defects]. An interval thus reads one run of variables. Lifted sums and
their equations come just before an interval's states and defects.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function, Indices, Mask
from ..numerics import Bound, times_at
from ..problem import Lifted, Problem, System, lifted, per_system
from ._scheme import Point, Scheme, time_in


class Scales(NamedTuple):
    """Typical sizes, by which the NLP's variables and objective are divided."""

    x: Array
    u: Array
    cost: float


def interval_times(knots: Array) -> Array:
    """Each interval's start, width, and the margin by which nodes keep off its ends."""
    h = np.diff(knots)
    return np.array([knots[:-1], h, np.minimum(4e-15 * knots[-1], h / 4)])


class _Block(NamedTuple):
    """Functions of one block's variables and data: its cost and constraints, and their derivatives."""

    values: Function
    first: Function  # -> cost, gradient, constraints, the Jacobian's nonzeros
    second: Function  # with the cost's factor and the multipliers -> the upper Hessian's nonzeros
    jacobian: Indices  # the rows and columns of those nonzeros
    hessian: Indices


def _differentiate(v: Expr, data: Expr, cost: Expr, constraints: Expr) -> _Block:
    cost, constraints = ca.densify(cost), ca.densify(constraints)
    sigma, y = ca.SX.sym("sigma"), ca.SX.sym("y", constraints.numel())
    jacobian = ca.jacobian(constraints, v)
    hessian = ca.triu(ca.hessian(sigma * cost + ca.dot(y, constraints), v)[0])
    first = [cost, ca.densify(ca.gradient(cost, v)), constraints, ca.vec(jacobian.nz[:])]
    return _Block(
        ca.Function("values", [v, data], [cost, constraints]),
        ca.Function("first", [v, data], first),
        ca.Function("second", [v, data, sigma, y], [ca.vec(hessian.nz[:])]),
        np.array(jacobian.sparsity().get_triplet(), dtype=np.intp),
        np.array(hessian.sparsity().get_triplet(), dtype=np.intp),
    )


def _lifted(system: System, scheme: Scheme) -> Lifted | None:
    """Shooting has no variables between the knots, so its blocks are dense in any case."""
    return (
        lifted(system) if len(scheme.state_nodes) == scheme.degree and scheme.name == "collocation" else None
    )


@per_system
def _blocks(system: System, scheme: Scheme) -> tuple[_Block, _Block]:
    """An interval, and the terminal cost."""
    nx, nu, m, d = system.nx, system.nu, len(scheme.state_nodes), scheme.degree
    t, sx, su, sJ = ca.SX.sym("t", 3), ca.SX.sym("sx", nx), ca.SX.sym("su", nu), ca.SX.sym("sJ")
    start, x, u = ca.SX.sym("start", nx), ca.SX.sym("x", nx, m), ca.SX.sym("u", nu, d)
    data, lift = ca.vertcat(t, system.p, sx, su, sJ), _lifted(system, scheme)
    a, rates = ca.SX.sym("a", lift.size if lift else 0, d), lift.rates if lift else system.function
    states, inputs = ca.diag(sx) @ x, ca.vertcat(ca.diag(su) @ u, a)
    running, defects, _ = scheme.interval(lambda *at: rates(*at, system.p), t, sx * start, states, inputs)
    times = ca.horzcat(*(time_in(t, tau) for tau in scheme.state_nodes))
    sums = ca.vec(lift.defects(times, states, inputs, system.p)) if lift else ca.SX(0, 1)
    v = ca.vertcat(start, ca.vec(u), ca.vec(a), ca.vec(x))
    phi = ca.substitute([system.phi], [system.t, system.x], [t[0] + t[1] - t[2], sx * start])[0]
    return (
        _differentiate(v, data, running / sJ, ca.vertcat(sums, ca.vec(ca.diag(1 / sx) @ defects))),
        _differentiate(start, data, phi / sJ, ca.SX(0, 1)),
    )


def assemble(shape: tuple[int, int], rows: Indices, columns: Indices, values: Expr) -> Expr:
    """The sparse matrix that sums `values` into the given places."""
    places, target = np.unique(columns * shape[0] + rows, return_inverse=True)
    starts = np.searchsorted(places, shape[0] * np.arange(shape[1] + 1))
    pattern = ca.Sparsity(*shape, starts.tolist(), (places % shape[0]).tolist())
    gather = ca.Sparsity(len(places), len(rows), list(range(len(rows) + 1)), target.tolist())
    return ca.MX(pattern, ca.mtimes(ca.DM(gather, 1.0), values))


@dataclass(frozen=True, eq=False)
class NLP:
    system: System
    scheme: Scheme
    intervals: int

    @cached_property
    def built(self) -> dict[object, Any]:
        """The solvers made for this NLP so far."""
        return {}

    @cached_property
    def lift(self) -> Lifted | None:
        return _lifted(self.system, self.scheme)

    @cached_property
    def _sums(self) -> int:
        return self.lift.size * self.scheme.degree if self.lift else 0

    @cached_property
    def _sizes(self) -> tuple[int, int, int]:
        """The numbers of states, and of one interval's control variables and of its others."""
        nx = self.system.nx
        return nx, self.system.nu * self.scheme.degree, self._sums + nx * len(self.scheme.state_nodes)

    @cached_property
    def symbols(self) -> tuple[Expr, Expr, Expr, Expr]:
        """The variables w, the parameters, the objective's factor and the multipliers y."""
        (nx, controls, states), n = self._sizes, self.intervals
        data = _blocks(self.system, self.scheme)[0].values.numel_in(1)
        w, y = ca.MX.sym("w", nx + n * (controls + states)), ca.MX.sym("y", nx + n * states)
        return w, ca.MX.sym("p", nx + n * data), ca.MX.sym("sigma"), y

    @cached_property
    def _arguments(self) -> tuple[list[Expr], list[Expr], Indices]:
        """What the intervals and the terminal cost read, and each interval's variables by index."""
        (nx, controls, states), n = self._sizes, self.intervals
        w, p, _, _ = self.symbols
        reads = np.add.outer((controls + states) * np.arange(n), np.arange(nx + controls + states))
        data = ca.reshape(p[nx:], -1, n)
        return [ca.reshape(w[reads.ravel().tolist()], -1, n), data], [w[-nx:], data[:, -1]], reads

    def _constraints(self, defects: Expr) -> Expr:
        nx, (w, p, _, _) = self.system.nx, self.symbols
        return ca.vertcat(p[:nx] - w[:nx], ca.vec(defects))

    @cached_property
    def values(self) -> tuple[Expr, Expr, Expr]:
        """The objective, the constraints, and each interval's running cost."""
        (interval, terminal), (inner, last, _) = _blocks(self.system, self.scheme), self._arguments
        running, defects = interval.values.map(self.intervals)(*inner)
        return ca.sum2(running) + terminal.values(*last)[0], self._constraints(defects), running

    @cached_property
    def first(self) -> tuple[Expr, Expr, Expr, Expr]:
        """The objective, its gradient, the constraints and their Jacobian."""
        (interval, terminal), (inner, last, reads) = _blocks(self.system, self.scheme), self._arguments
        (nx, _, states), (w, _, _, y) = self._sizes, self.symbols
        running, slopes, defects, nonzeros = interval.first.map(self.intervals)(*inner)
        phi, final_slope, _, _ = terminal.first(*last)
        places = np.append(reads, reads[-1, -nx:])
        gradient = assemble((w.numel(), 1), places, 0 * places, ca.vertcat(ca.vec(slopes), final_slope))
        rows = np.add.outer(nx + states * np.arange(self.intervals), interval.jacobian[0])
        jacobian = assemble(
            (y.numel(), w.numel()),
            np.append(np.arange(nx), rows),
            np.append(np.arange(nx), reads[:, interval.jacobian[1]]),
            ca.vertcat(-ca.DM.ones(nx), ca.vec(nonzeros)),
        )
        return ca.sum2(running) + phi, gradient, self._constraints(defects), jacobian

    @cached_property
    def hessian(self) -> Expr:
        """The upper triangle of the Lagrangian's Hessian."""
        (interval, terminal), (inner, last, reads) = _blocks(self.system, self.scheme), self._arguments
        nx, n, (w, _, sigma, y) = self.system.nx, self.intervals, self.symbols
        nonzeros = interval.second.map(n)(*inner, sigma, ca.reshape(y[nx:], -1, n))
        final = terminal.second(*last, sigma, ca.MX(0, 1))
        rows, columns = (
            np.append(reads[:, inside], w.numel() - nx + at_end)
            for inside, at_end in zip(interval.hessian, terminal.hessian, strict=True)
        )
        return assemble((w.numel(), w.numel()), rows, columns, ca.vertcat(ca.vec(nonzeros), ca.vec(final)))

    @cached_property
    def running(self) -> Bound:
        """w, p -> each interval's running cost."""
        return Bound(ca.Function("running", self.symbols[:2], [self.values[2]]))

    @cached_property
    def is_control(self) -> Mask:
        nx, controls, states = self._sizes
        return np.append(np.zeros(nx, bool), np.tile(np.arange(controls + states) < controls, self.intervals))

    def parameters(self, problem: Problem, knots: Array, scales: Scales) -> Array:
        sizes = np.concatenate([scales.x, scales.u, [scales.cost]])
        data = [
            interval_times(knots),
            problem.form.p_between(knots),
            sizes[:, None].repeat(self.intervals, axis=1),
        ]
        return np.append(problem.form.x0 / scales.x, np.concatenate(data).T)

    def bounds(self, problem: Problem, scales: Scales) -> tuple[Array, Array]:
        box = np.outer([-np.inf, np.inf], np.ones(len(self.is_control)))
        nodes = self.intervals * self.scheme.degree
        box[:, self.is_control] = np.tile(
            np.array([problem.form.lower, problem.form.upper]) / scales.u, nodes
        )
        return box[0], box[1]

    def pack(self, problem: Problem, point: Point, scales: Scales) -> tuple[Array, Array]:
        """The scaled variables and multipliers."""
        n = self.intervals
        sums, y = np.empty((0, 1, n)), (point.lam.T * (-scales.x / scales.cost)).reshape(n, -1)
        if self.lift:
            t = times_at(self.scheme.state_nodes, point.knots)
            sums = self.lift.values(t.shape, [t], point.x, point.u, problem.form.p_between(point.knots))[0]
        own = [
            part.reshape(n, part.size // n) for part in (point.u.T / scales.u, sums.T, point.x.T / scales.x)
        ]
        multipliers = np.append(y[0, : self.system.nx], np.hstack([0 * own[1], y]))
        return np.append(problem.form.x0 / scales.x, np.hstack(own)), multipliers

    def unpack(self, knots: Array, w: Array, y: Array, scales: Scales) -> Point:
        (nx, controls, _), n = self._sizes, self.intervals
        own = w[nx:].reshape(n, -1)
        x = own[:, controls + self._sums :].reshape(n, -1, nx) * scales.x
        u = own[:, :controls].reshape(n, -1, self.system.nu) * scales.u
        lam = y[nx:].reshape(n, -1)[:, self._sums :].reshape(n, -1, nx) * (-scales.cost / scales.x)
        return Point(knots, x.T, u.T, lam.T)


nlp_of = per_system(NLP)
