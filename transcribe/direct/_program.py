"""The NLP with the numbers of one problem, mesh and layout, and the way between its vectors and a Point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array, Indices, Mask
from ..numerics import CLOSE, radau, times_at
from ..problem import Problem, System, bound_rows, moves_with, per_system
from ._freedom import Freedom
from ._interval import Shape
from ._layout import Arc, Basis, Layout, low_terms, nearest_own, singular_to_nodes, to_nodes
from ._nlp import NLP, nlp_of
from ._scales import Scales
from ._scheme import Point, Scheme, interval_times

NARROWEST_PHASE = 2e-8  # of the horizon. A phase that the optimiser closes keeps this, so knots stay apart.
# The curvature, per unit of scaled time, with which Newton's method guesses whether an unknown that has
# none of its own is held by a bound.
NOMINAL_CURVATURE = 0.1


class Iterate(NamedTuple):
    w: Array  # the scaled unknowns
    y: Array  # the multipliers of the rows


class Shut(NamedTuple):
    """A control whose moving bound lies on its still one. Its box then holds it, and the row is lifted."""

    row: int  # among the path constraints
    side: int  # of the moving bound
    control: int
    intervals: Mask


class Outcome(NamedTuple):
    point: Point
    layout: Layout
    path_values: Array  # of the path constraints, as (constraint, node, interval)
    integrals: Array  # of the running cost and then each integral constraint, by interval
    decisions: Array  # the free numbers
    slopes: Array  # of the minimised objective in them


def by_interval(values: Array) -> Array:
    """(element, node, interval) -> (interval, block), with the element changing fastest."""
    return values.T.reshape(values.shape[2], values.shape[0] * values.shape[1])


def by_element(table: Array, nodes: int) -> Array:
    """The inverse of `by_interval`."""
    return table.reshape(len(table), nodes, table.shape[1] // nodes).T


@dataclass(frozen=True, eq=False)
class Program:
    problem: Problem
    scheme: Scheme
    layout: Layout
    scales: Scales
    start: Point  # its knots are the mesh, and hold every edge of the layout
    inert: Mask  # the constraints that no plan can change, whose rows are lifted
    margins: Array | None = None  # by which each path constraint is drawn in, on each interval
    freedom: Freedom | None = None

    @cached_property
    def nlp(self) -> NLP:
        layout, logarithmic = self.layout, tuple(self.scales.logarithmic.tolist())
        free = self.problem.form.free_slots
        shape = Shape(layout.bases, logarithmic, layout.stepwise, bool(layout.travel.any()), free)
        return nlp_of(self.problem.form.system, self.scheme, shape, len(self.start.knots) - 1)

    def data(self, proximal: float = 0.0) -> Array:
        """`proximal` weighs the squared distance of each control's own values from the start's."""
        self._data[:, self.nlp.interval.data.proximal] = proximal
        return self._data.flatten()

    @cached_property
    def box(self) -> Array:
        """The lower and upper bounds of the unknowns."""
        unknowns, n, form = self.nlp.interval.unknowns, self.nlp.intervals, self.problem.form
        box = np.array([unknowns.table(n + 1, side) for side in (-np.inf, np.inf)])
        box[:, 0], inner = self._initial, box[:, 1:]
        controls = inner[:, :, unknowns.controls]
        controls[:] = self._control_box
        if self.layout.stepwise:  # The bounds of a period's first level hold the others.
            controls[:, ~self.starts_phase] = np.array([-np.inf, np.inf])[:, None, None]
        if freedom := self.freedom:
            box[:, 0, unknowns.free] = (freedom.region - freedom.values) / freedom.scale
        if self.nlp.shape.moving:
            anchors, travel = self._anchors
            inner[:, anchors[1:] - 1, unknowns.clock] = np.outer([-1, 1], travel[1:] / form.horizon)[
                ..., None
            ]
            narrowest = NARROWEST_PHASE * form.horizon / np.diff(self.start.knots[anchors])
            inner[0, anchors[:-1], unknowns.stretch] = np.minimum(narrowest, 0.5)[:, None]
        return box.reshape(2, -1)

    @cached_property
    def reach(self) -> Array:
        """`box`, with the bounds on every level of a period."""
        reach = self.box.copy()
        reach[:, self.nlp.is_control] = self._control_box.reshape(2, -1)
        return reach

    @cached_property
    def limits(self) -> Array:
        """The lower and upper bounds of the rows. A row that is lifted has none."""
        rows, form, none = (
            self.nlp.interval.rows,
            self.problem.form,
            np.array([-np.inf, np.inf])[:, None, None],
        )
        limits = np.zeros((2, self.nlp.intervals, rows.size))
        limits[:, self.starts_phase, rows.levels] = none
        if self.nlp.shape.moving:
            limits[:, self._anchors[0][:-1], rows.stretch] = none
        scaled = np.where(self.inert, none[:, 0], np.array(form.limits) / self.scales.g)
        if self._path:
            limits[:, :, rows.path] = [by_interval(side) for side in self._path_limits(scaled[:, self._path])]
        return np.hstack([limits.reshape(2, -1), scaled[:, self._final]])

    @cached_property
    def stiffness(self) -> Array:
        """For each unknown, the a and b in a |∂²Lagrangian/∂w²| + b: its curvature, as far as bounds care."""
        unknowns, n, h = self.nlp.interval.unknowns, self.nlp.intervals, np.diff(self.start.knots)
        span = np.diff(self.layout.edges)[self._phases] if self.layout.stepwise else h
        has_none = ~self.layout.has(Basis.NODAL)[self._owner]
        nominal = NOMINAL_CURVATURE * np.outer(span / self.problem.horizon, has_none)
        factor, added = unknowns.table(n + 1, 1.0), unknowns.table(n + 1, NOMINAL_CURVATURE)
        factor[1:, unknowns.controls], added[1:, unknowns.controls] = (span / h)[:, None], nominal + TINY
        return np.array([factor.ravel(), added.ravel()])

    def pack(self) -> Iterate:
        """The start, scaled."""
        interval, point, scales, n = self.nlp.interval, self.start, self.scales, self.nlp.intervals
        z = scales.unknowns(point.x)
        own = interval.unknowns.table(
            n,
            controls=self._own_controls,
            sums=by_interval(self._sums / self._sum_scale[:, None]),
            states=by_interval(z),
            stretch=1.0,
        )
        prices = (point.prices * scales.g / scales.cost)[self._final]
        rows = interval.rows.table(
            n,
            defects=by_interval(-point.lam * scales.slopes(z) / scales.cost),
            totals=prices[interval.final_rows.integral],
            path=by_interval(point.masses * (scales.g[self._path] / scales.cost)[:, None, None]),
        )
        return self._completed(Iterate(np.append(self._initial, own), np.append(rows, prices)))

    @np.errstate(all="ignore")
    def unpack(self, at: Iterate) -> Outcome:
        nlp, scales, d = self.nlp, self.scales, self.scheme.degree
        unknowns, rows, nodes = nlp.interval.unknowns, nlp.interval.rows, len(self.scheme.state_nodes)
        w, y = at.w[nlp.unknown_index], at.y[nlp.row_index]
        u, along, integrals = (
            part.reshape(nlp.intervals, part.size // nlp.intervals) for part in nlp.report(at.w, self.data())
        )
        if self.layout.stepwise:  # The ties between a period's levels hold only to rounding.
            u = u[self.starts_phase][self._phases]
        knots = self.start.knots + self.problem.horizon * w[:, unknowns.clock].sum(axis=1)
        decisions = slopes = np.empty(0)
        if freedom := self.freedom:
            decisions, slopes = (
                freedom.chosen(w[0, unknowns.free]),
                y[0, rows.free] * scales.cost / freedom.scale,
            )
            knots = knots + freedom.motions @ (decisions - freedom.values)
        z, prices = by_element(w[1:, unknowns.states], nodes), np.zeros(len(scales.g))
        prices[self._final] = at.y[nlp.final_index] * scales.cost / scales.g[self._final]
        point = Point(
            knots=knots,
            x=scales.states(z),
            u=by_element(u, d),
            lam=-by_element(y[:, rows.defects], nodes) * scales.cost / scales.slopes(z),
            prices=prices,
            masses=by_element(y[:, rows.path], d + 1) * (scales.cost / scales.g[self._path])[:, None, None],
        )
        layout = self.layout
        if nlp.shape.moving or freedom:
            layout = replace(layout, edges=knots[self._knots_at(layout.edges)])
        return Outcome(point, layout, by_element(along, d), integrals.T, decisions, slopes)

    def _completed(self, at: Iterate) -> Iterate:
        """With what a Point lacks: the running totals, and the multipliers of the ties."""
        nlp, (w, y) = self.nlp, at
        unknowns, rows = nlp.interval.unknowns, nlp.interval.rows
        if self.layout.stepwise or self.freedom or self.problem.form.equations.of_kind("integral"):
            slope, g = (np.nan_to_num(part, posinf=0, neginf=0) for part in nlp.slopes(w, y, self.data()))
            w[nlp.unknown_index[1:, unknowns.totals]] = np.cumsum(g[nlp.row_index[:, rows.totals]], axis=0)
        if self.freedom:
            rest = np.cumsum(slope[nlp.unknown_index[:0:-1, unknowns.free]], axis=0)
            y[nlp.row_index[:, rows.free]] = rest[::-1]
        if self.layout.stepwise:
            # Each tie passes the slope of the rest of its period on towards the first level.
            rest = np.cumsum(slope[nlp.unknown_index[:0:-1, unknowns.controls]], axis=0)[::-1]
            later = np.vstack([rest[self.starts_phase][1:], 0 * rest[0]])[self._phases]
            y[nlp.row_index[:, rows.levels]] = (rest - later) * ~self.starts_phase[:, None]
        return at

    @cached_property
    def _data(self) -> Array:
        form, scales, knots = self.problem.form, self.scales, self.start.knots
        singular = self.layout.arcs[:, self._phases] == Arc.SINGULAR
        table = self.nlp.interval.data.table(
            self.nlp.intervals,
            time=interval_times(knots).T,
            horizon=form.horizon,
            p=form.p_between(knots).T,
            singular=singular.T if Basis.ARCS in self.layout.bases else 0,
            x_scale_before=np.hstack([scales.x[:, :1], scales.x[:, :-1]]).T,
            x_scale=scales.x.T,
            u_scale=scales.u,
            sum_scale=self._sum_scale.T,
            g_scale=scales.g,
            cost_scale=scales.cost,
            centre=self._own_controls,
        )
        if freedom := self.freedom:
            data = self.nlp.interval.data
            table[0, data.is_first], table[:, data.free_scale] = 1, freedom.scale
            table[:, data.motions] = np.hstack([freedom.motions[:-1], np.diff(freedom.motions, axis=0)])
        return table

    @cached_property
    def _initial(self) -> Array:
        x0 = self.problem.form.x0[:, None, None].repeat(len(self.scheme.state_nodes), axis=1)
        z0 = self.scales._replace(x=self.scales.x[:, :1]).unknowns(x0)
        initial: Array = self.nlp.interval.unknowns.table(1, states=by_interval(z0))[0]
        return initial

    @cached_property
    def _control_box(self) -> Array:
        """As (side, interval, own value). On an arc along a bound, both sides are that bound."""
        form, owner = self.problem.form, self._owner
        low, high = (form.lower / self.scales.u)[owner], (form.upper / self.scales.u)[owner]
        arcs = self.layout.arcs[owner][:, self._phases].T
        box = np.array([np.where(arcs == Arc.UPPER, high, low), np.where(arcs == Arc.LOWER, low, high)])
        if Basis.ARCS in self.layout.bases:
            unused = np.arange(len(owner)) - np.searchsorted(owner, owner) >= low_terms(self.scheme.degree)
            box[:, (arcs == Arc.SINGULAR) & unused] = 0
        for _, side, control, intervals in self.shut:
            held = np.isin(self._phases, self._phases[intervals]) if self.layout.stepwise else intervals
            box[:, held[:, None] & (owner == control)] = (high, low)[side][owner == control][0]
        return box

    @cached_property
    def shut(self) -> list[Shut]:
        form, found = self.problem.form, []
        for j, side, control in bound_rows(form.equations):
            if moves_with(form.system, form.system.terms.constraints[j], form.free_slots).any():
                continue
            t, still = times_at(np.linspace(0.01, 0.99, 5), self.start.knots), (form.upper, form.lower)[side]
            g = form.system.constraints(t.shape, [t], form.x0, still, form.p_between(self.start.knots))[0][j]
            found.append(Shut(self._path.index(j), side, control, (g == 0).all(axis=0)))
        return found

    @cached_property
    def _own_controls(self) -> Array:
        """The start's controls, as (interval, own value)."""
        d, runs = self.scheme.degree, []
        for u, basis_, arcs in zip(self.start.u, self.layout.bases, self.layout.arcs, strict=True):
            own = u if basis_ == Basis.NODAL else nearest_own(to_nodes(basis_, d), u)
            if basis_ == Basis.ARCS:
                own = np.where(arcs[self._phases] == Arc.SINGULAR, nearest_own(singular_to_nodes(d), u), own)
            if self.layout.stepwise:
                totals = np.bincount(self._phases, own[0] * np.diff(self.start.knots))
                own = (totals / np.diff(self.layout.edges))[None, self._phases]
            runs.append(own)
        return (np.concatenate(runs).T / self.scales.u[self._owner]).clip(*self._control_box)

    def _path_limits(self, scaled: Array) -> Array:
        """As (side, constraint, start and nodes, interval)."""
        d, on_states = self.scheme.degree, self.problem.form.equations.paths_on_states
        limits = np.tile(scaled[:, :, None, None], (1, 1, d + 1, self.nlp.intervals))
        if self.margins is not None:
            inward = np.minimum(
                self.margins / self.scales.g[self._path, None], (scaled[1] - scaled[0])[:, None] / 2
            )
            limits += np.multiply.outer([1, -1], inward[:, None])
        sides = self.layout.boundary[:, None, self._phases].repeat(d + 1, axis=1)
        # A state is on its bound already at the node that ends the phase before.
        entering = on_states[:, None] & (sides[:, -1, :-1] == 0)
        sides[:, -1, :-1] = np.where(entering, sides[:, -1, 1:], sides[:, -1, :-1])
        limits[:] = np.where(sides == 0, limits, np.where(sides > 0, limits[1], limits[0]))
        limits[:, :, 0] = np.where(
            self._checked_at_start(on_states), scaled[:, :, None], np.array([-np.inf, np.inf])[:, None, None]
        )
        for shut in self.shut:
            limits[0, shut.row, :, shut.intervals], limits[1, shut.row, :, shut.intervals] = -np.inf, np.inf
        return limits

    def _checked_at_start(self, on_states: Mask) -> Mask:
        """No Radau node lies at an interval's start. A constraint needs a row there if it can jump, unless
        the controls are free to follow it node by node: then the row would be one too many.
        """
        form, point = self.problem.form, self.start
        at_break = np.isin(point.knots[:-1], form.breaks)
        can_jump = self.starts_phase | at_break if self.layout.stepwise else np.ones_like(at_break)
        coarse = self.layout.has(Basis.CONSTANT) | self.layout.is_plain
        checked: Mask = np.outer(controls_in_constraints(form.system)[self._path] @ coarse, can_jump)
        if at_break[1:].any():
            t = times_at(np.array([0.0, 1.0]), point.knots)
            before, after = (
                form.system.constraints(at.shape, [at], point.x[:, -1, :-1], form.idle, form.p(at))[0][
                    self._path
                ]
                for at in (t[1, :-1], t[0, 1:])
            )
            jumps = np.abs(after - before) > CLOSE * self.scales.g[self._path, None]
            checked[:, 1:] |= jumps & on_states[:, None] & at_break[1:]
        return checked

    @cached_property
    def _sums(self) -> Array:
        point, lift = self.start, self.nlp.interval.lift
        t = times_at(radau(self.scheme.degree).nodes, point.knots)
        if lift is None:
            return np.empty((0, *t.shape))
        return lift.values(t.shape, [t], point.x, point.u, self.problem.form.p_between(point.knots))[0]

    @cached_property
    def _sum_scale(self) -> Array:
        """As (sum, interval)."""
        size = np.abs(self._sums).max(axis=(1, 2))
        return np.where(size > 0, size, 1.0)[:, None].repeat(self.nlp.intervals, axis=1)

    @cached_property
    def _anchors(self) -> tuple[Indices, Array]:
        """The knots between which the mesh stretches evenly, and how far each may move."""
        edges = self._knots_at(self.layout.edges)
        travel = np.zeros(len(self.start.knots))
        travel[edges] = self.layout.travel
        anchors = np.union1d(edges, self._knots_at(self.problem.form.breaks))
        return anchors, travel[anchors]

    def _knots_at(self, times: Array) -> Indices:
        knots = self.start.knots
        return np.searchsorted((knots[:-1] + knots[1:]) / 2, times)

    @cached_property
    def _phases(self) -> Indices:
        return self.layout.phase_of(self.start.knots)

    @cached_property
    def starts_phase(self) -> Mask:
        return np.append(True, self._phases[1:] > self._phases[:-1])

    @cached_property
    def is_coarse(self) -> Mask:
        """The intervals on which the controls have too few values to follow a path constraint."""
        is_low = (self.layout.arcs[:, self._phases] == Arc.SINGULAR).any(axis=0)
        coarse: Mask = (is_low & self.layout.is_plain) | self.layout.has_cells
        return coarse

    @cached_property
    def _owner(self) -> Indices:
        """The control of each own value."""
        runs = self.nlp.interval.own
        return np.arange(len(runs)).repeat([run.stop - run.start for run in runs])

    @cached_property
    def _path(self) -> list[int]:
        return self.problem.form.equations.of_kind("path")

    @cached_property
    def _final(self) -> list[int]:
        """The constraints in the order of the final rows."""
        equations = self.problem.form.equations
        return equations.of_kind("integral") + equations.of_kind("terminal")


@per_system
def controls_in_constraints(system: System) -> Mask:
    """As (constraint, control)."""
    return np.array(ca.DM(ca.jacobian_sparsity(system.terms.constraints, system.u), 1.0).full(), bool)
