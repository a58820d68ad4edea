"""The NLP of a problem with constraints, or whose controls have phases that may move.

The variables are [the states, the controls' own values, the shifts of the phases' edges]. The controls
at the nodes, and the knots, are linear in them. The constraints are [defects, path constraints at the
Radau nodes, terminal and integral constraints, the widths of the phases].
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Function, Mask
from ..numerics import Bound, Piecewise, apply, basis, merge_times, radau, resample, times_at
from ..problem import Multipliers, Problem, System, per_system
from ._ipopt import Options, Result, call_ipopt, new_solver
from ._layout import Layout, Mode
from ._nlp import Scales
from ._scheme import Point, Scheme, time_in

SINGULAR_TERMS = 4
NARROW = 1e-4  # of the horizon


@per_system
def _functions(system: System, scheme: Scheme) -> tuple[Function, Function]:
    """An interval's defects, path constraints and integrals (the cost first), and the final values."""
    g, equations, d = system.terms.constraints, system.equations, scheme.degree
    integral, path, terminal = (g[equations.of_kind(kind), :] for kind in ("integral", "path", "terminal"))
    rates = ca.Function(
        "rates", system.arguments, [ca.densify(system.f), ca.densify(ca.vertcat(system.L, integral))]
    )
    t, start = ca.SX.sym("t", 3), ca.SX.sym("start", system.nx)
    x, u = ca.SX.sym("x", system.nx, len(scheme.state_nodes)), ca.SX.sym("u", system.nu, d)
    integrals, defects, inside = scheme.interval(lambda *at: rates(*at, system.p), t, start, x, u)
    times = ca.horzcat(*(time_in(t, tau) for tau in radau(d).nodes))
    along = ca.Function("path", system.arguments, [ca.densify(path)]).map(d)(times, inside, u, system.p)
    results = [ca.densify(ca.vec(part)) for part in (defects, along, integrals)]
    return (
        ca.Function("interval", [t, system.p, start, ca.vec(x), ca.vec(u)], results),
        ca.Function("final", [system.t, system.x, system.p], [ca.densify(ca.vertcat(system.phi, terminal))]),
    )


class _Shape(NamedTuple):
    """All that the built NLP depends on."""

    modes: tuple[tuple[int, ...], ...]  # (interval, control)
    phases: tuple[int, ...]  # of each interval
    spans: tuple[int, ...]  # for each knot, the last anchor at or before it; empty if no edge moves
    anchors: int


@dataclass(frozen=True, eq=False)
class _Program:
    system: System
    scheme: Scheme
    shape: _Shape

    @cached_property
    def basis(self) -> tuple[Function, Any, Any, Any]:
        """Own values -> values at the nodes; and each own value's control, interval and place in it."""
        d, nu = self.scheme.degree, self.system.nu
        rows: list[int] = []
        columns: list[int] = []
        weights: list[float] = []
        own: list[tuple[int, int, float]] = []
        shared: dict[tuple[int, int], int] = {}
        for k, (modes, phase) in enumerate(zip(self.shape.modes, self.shape.phases, strict=True)):
            for control, mode in enumerate(modes):
                terms = {Mode.FREE: d, Mode.SINGULAR: max(1, min(SINGULAR_TERMS, d - 2))}.get(Mode(mode), 1)
                first = shared.setdefault((control, phase), len(own)) if mode >= Mode.LEVEL else len(own)
                if first == len(own):
                    own += [(control, k, tau if terms > 1 else 0.5) for tau in radau(terms).nodes]
                matrix = np.eye(d) if terms == d else resample(terms, tuple(radau(d).nodes))
                node, term = np.nonzero(matrix)
                rows += ((k * d + node) * nu + control).tolist()
                columns += (first + term).tolist()
                weights += matrix[node, term].tolist()
        controls, intervals, places = map(np.array, zip(*own, strict=True))
        size = len(self.shape.phases) * d * nu
        return ca.DM.triplet(rows, columns, ca.DM(weights), size, len(own)), controls, intervals, places

    @cached_property
    def functions(self) -> tuple[dict[str, Function], Bound]:
        """The NLP, and a function for the knots, nodal controls and integrals of a point."""
        system, shape, n = self.system, self.shape, len(self.shape.phases)
        interval, final = _functions(system, self.scheme)
        equations, nx, m = system.equations, system.nx, len(self.scheme.state_nodes)
        E, controls = self.basis[:2]
        x, own, shift = (
            ca.MX.sym("x", nx * m, n),
            ca.MX.sym("u", len(controls)),
            ca.MX.sym("shift", shape.anchors),
        )
        knots, shares, numbers = (
            ca.MX.sym("knots", n + 1),
            ca.MX.sym("shares", n + 1),
            ca.MX.sym("p", system.p.numel(), n),
        )
        x0, sx, su = ca.MX.sym("x0", nx), ca.MX.sym("sx", nx), ca.MX.sym("su", system.nu)
        sJ, sg = ca.MX.sym("sJ"), ca.MX.sym("sg", len(equations.constraints))
        p = ca.vertcat(knots, shares, ca.vec(numbers), x0, sx, su, sJ, sg)
        T, times, widths = knots[-1], knots, ca.MX(0, 1)
        if shape.spans:
            before, after = list(shape.spans), [k + 1 for k in shape.spans]
            times = knots + T * ((1 - shares) * shift[before] + shares * shift[after])
            widths = ca.diff(shift)
        t = ca.horzcat(times[:-1], ca.diff(times), ca.fmin(4e-15 * T, ca.diff(knots) / 4)).T
        states, u = (
            ca.diag(ca.repmat(sx, m)) @ x,
            ca.reshape(E @ (own * ca.vec(su[controls.tolist()])), -1, n),
        )
        ends = states[-nx:, :]
        defects, along, integrals = interval.map(n)(t, numbers, ca.horzcat(x0, ends[:, :-1]), states, u)
        totals, last = ca.sum2(integrals), final(T * (1 - 4e-15), ends[:, -1], numbers[:, -1])
        path, rest = (sg[kinds, :] for kinds in (equations.of_kind("path"), _outside(system)))
        g = ca.vertcat(
            ca.vec(defects) / ca.repmat(sx, m * n),
            ca.vec(along) / ca.repmat(path, self.scheme.degree * n),
            ca.vertcat(totals[1:, :], last[1:, :]) / rest,
            widths,
        )
        w = ca.vertcat(ca.vec(x), own, shift)
        report = ca.Function("report", [w, p], [times, ca.densify(u), integrals, along])
        return {"x": w, "p": p, "f": (totals[0] + last[0]) / sJ, "g": g}, Bound(report)

    @cached_property
    def solvers(self) -> dict[Options, Bound]:
        return {}


_program: Callable[..., _Program] = lru_cache(maxsize=64)(_Program)


def _outside(system: System) -> list[int]:
    return system.equations.of_kind("integral") + system.equations.of_kind("terminal")


class Outcome(NamedTuple):
    point: Point
    layout: Layout
    multipliers: Multipliers
    running: Array  # of the relaxed problem, on each interval
    cost: float  # the running cost of the problem itself
    jumps: Mask  # the intervals across which the costates jump


class Phased:
    """The NLP with the numbers of one problem, mesh and layout. `w` and `y` start at the point."""

    def __init__(
        self, problem: Problem, scheme: Scheme, point: Point, layout: Layout, scales: Scales
    ) -> None:
        self.problem, self.scheme, self.layout, self.scales = problem, scheme, layout, scales
        knots, T, system = point.knots, problem.horizon, problem.form.system
        phases = layout.phase_of(knots)
        self.anchors = anchors = merge_times(layout.edges, problem.form.breaks)
        leeway = np.zeros(len(anchors))
        leeway[np.searchsorted(anchors, layout.edges)] = layout.leeway / T
        spans = np.minimum(np.searchsorted(anchors, knots, side="right") - 1, len(anchors) - 2)
        shares, moving = (knots - anchors[spans]) / np.diff(anchors)[spans], bool(leeway.any())
        modes = layout.modes[:, phases]
        shape = _Shape(
            tuple(map(tuple, modes.T.tolist())),
            tuple(phases.tolist()),
            tuple(spans.tolist()) * moving,
            len(anchors) * moving,
        )
        self.program = _program(system, scheme, shape)

        floor, ceiling = problem.form.limits
        t, numbers = times_at(scheme.state_nodes[-1:], knots), problem.form.p_between(knots)
        g = np.abs(system.constraints(t.shape, [t], point.x[:, -1:], point.u[:, -1:], numbers)[0]).max(
            axis=(1, 2)
        )
        g[system.equations.of_kind("integral")] *= T
        bound = np.abs(np.nan_to_num([floor, ceiling], posinf=0, neginf=0)).max(axis=0)
        self.sizes = np.where(bound > 0, np.maximum(bound, 1e-3 * g), np.where(g > 1e-6, g, 1.0))
        self.p = np.concatenate(
            [knots, shares, numbers.T.ravel(), problem.form.x0, scales.x, scales.u, [scales.cost], self.sizes]
        )

        controls, intervals, places = self.program.basis[1:]
        coefficients = apply(radau(scheme.degree).fit, point.u)[controls, :, intervals]
        own, mode = (coefficients * basis(places, scheme.degree)).sum(axis=1), modes[controls, intervals]
        low, high = problem.form.lower[controls], problem.form.upper[controls]
        box = np.array([np.where(mode == Mode.UPPER, high, low), np.where(mode == Mode.LOWER, low, high)])
        states, leeway = (point.x.T / scales.x).ravel(), leeway[: shape.anchors]
        free = np.outer([-np.inf, np.inf], np.ones(len(states)))
        self.box = np.hstack([free, box / scales.u[controls], [-leeway, leeway]])
        self.w = np.concatenate([states, own / scales.u[controls], 0 * leeway]).clip(*self.box)

        limits, self.path = np.array([floor, ceiling]) / self.sizes, system.equations.of_kind("path")
        widths = np.array([-np.diff(anchors) / T, np.full(len(anchors) - 1, np.inf)])[:, : len(leeway)]
        nodes = np.tile(limits[:, self.path], scheme.degree * len(phases))
        if layout.walls is not None and self.path:
            sides = np.repeat(layout.walls[:, phases], scheme.degree, axis=1)
            # A state is on its wall already at the node that ends the phase before.
            for row, k in zip(sides, self.path, strict=True):
                if system.equations.constraints[k].acts_at_horizon:
                    row[:-1] = np.where(row[:-1] == 0, row[1:], row[:-1])
            nodes = np.where(sides.T.ravel() == 0, nodes, np.where(sides.T.ravel() > 0, nodes[1], nodes[0]))
        self.limits = np.hstack([np.zeros_like(free), nodes, limits[:, _outside(system)], widths])
        self.y = np.zeros(self.limits.shape[1])
        self.y[: len(states)] = (point.lam.T * (-scales.x / scales.cost)).ravel()

    def run(self, options: Options, w: Array, y: Array) -> Result:
        solvers = self.program.solvers
        if options not in solvers:
            solvers[options] = new_solver(self.program.functions[0], options)
        return call_ipopt(solvers[options], w, y, self.p, tuple(self.box), tuple(self.limits))

    @np.errstate(all="ignore")
    def outcome(self, w: Array, y: Array) -> Outcome:
        system, scales, d = self.problem.form.system, self.scales, self.scheme.degree
        knots, u, integrals, along = self.program.functions[1](w, self.p)
        n, count, rule = len(knots) - 1, len(self.path), radau(d)
        cut = n * len(self.scheme.state_nodes) * system.nx
        x, lam = (part[:cut].reshape(n, -1, system.nx) for part in (w, y))
        point = Point(knots, (x * scales.x).T, u.reshape(n, d, -1).T, (lam * (-scales.cost / scales.x)).T)
        prices, outside = np.zeros(len(self.sizes)), _outside(system)
        masses = (y[cut : cut + n * d * count].reshape(n, d, count) * (scales.cost / self.sizes[self.path])).T
        prices[outside] = y[cut + n * d * count :][: len(outside)] * scales.cost / self.sizes[outside]
        weights = np.outer(rule.weights, np.diff(knots))
        density = masses / weights
        for j, k in enumerate(self.path):
            # The last node's multiplier also holds whatever acts at the horizon alone.
            if system.equations.constraints[k].acts_at_horizon and d > 1:
                density[j, -1, -1] = np.polynomial.Polynomial.fit(
                    rule.nodes[:-1], density[j, :-1, -1], d - 2
                )(1)
                prices[k] = masses[j, -1, -1] - density[j, -1, -1] * weights[-1, -1]
        # In a narrow interval a spike stands for a jump of the costates. Spread evenly, it cannot overshoot.
        usual = np.abs(masses).sum(axis=(1, 2))[:, None] / knots[-1]
        jumps = (np.abs(density).max(axis=1) > 30 * usual).any(axis=0) & (np.diff(knots) < NARROW * knots[-1])
        density[:, :, jumps] = (rule.weights @ density[:, :, jumps])[:, None]
        integrals = integrals.reshape(n, -1)
        running = integrals @ np.append(1, prices[system.equations.of_kind("integral")])
        running += (density * weights * along.reshape(n, d, count).T).sum(axis=(0, 1))
        multipliers = Multipliers(prices, Piecewise(knots, apply(rule.fit, density)) if count else None)
        edges = knots[np.searchsorted(self.p[: n + 1], self.layout.edges - 1e-12 * knots[-1])]
        return Outcome(
            point,
            replace(self.layout, edges=edges),
            multipliers,
            running,
            float(integrals[:, 0].sum()),
            jumps,
        )
