"""The NLP of one problem, mesh and layout, with the bounds on its unknowns and rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import TINY, Array, Indices, Mask
from ...numerics import CLOSE, by_interval, nearest, times_at
from ...problem import (
    Freedom,
    Problem,
    bound_rows,
    controls_in_constraints,
    moves_with,
)
from ._interval import Shape
from ._layout import Arc, Basis, Layout, low_terms
from ._links import Delayed, delayed_at, links_of
from ._nlp import NLP, nlp_of
from ._scales import Scales
from ._scheme import Point, Scheme

NARROWEST_PHASE = 2e-8  # of the horizon. A phase that the optimiser closes keeps this, so knots stay apart.
# The curvature, per unit of scaled time, with which Newton's method guesses whether an unknown that has
# none of its own is held by a bound.
NOMINAL_CURVATURE = 0.1


class Shut(NamedTuple):
    """A control whose moving bound lies on its still one. Its box then holds it, and the row is lifted."""

    row: int  # among the path constraints
    side: int  # of the moving bound
    control: int
    intervals: Mask


@dataclass(frozen=True, eq=False)
class Bounded:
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
        if self.delayed is None:
            return self._banded
        return replace(self._banded, links=links_of(self._banded, self.delayed, self.freedom))

    @cached_property
    def delayed(self) -> Delayed | None:
        return delayed_at(self.problem, self.start) if self.problem.form.written.delays else None

    @cached_property
    def _banded(self) -> NLP:
        layout, logarithmic = self.layout, tuple(self.scales.logarithmic.tolist())
        free = self.problem.form.free_slots
        slides = bool(self.freedom and self.freedom.motions.any())
        shape = Shape(layout.bases, logarithmic, layout.stepwise, bool(layout.travel.any()), free, slides)
        return nlp_of(self.problem.form.system, self.scheme, shape, len(self.start.knots) - 1)

    @cached_property
    def box(self) -> Array:
        """The lower and upper bounds of the unknowns."""
        unknowns, n, form = self.nlp.interval.unknowns, self.nlp.intervals, self.problem.form
        box = np.array([unknowns.table(n + 1, side) for side in (-np.inf, np.inf)])
        box[:, 0], inner = self.initial, box[:, 1:]
        controls = inner[:, :, unknowns.controls]
        controls[:] = self.control_box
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
        reach[:, self.nlp.is_control] = self.control_box.reshape(2, -1)
        return reach

    @cached_property
    def limits(self) -> Array:
        """The lower and upper bounds of the rows. A row that is lifted has none."""
        rows, form = self.nlp.interval.rows, self.problem.form
        none = np.array([-np.inf, np.inf])[:, None, None]
        limits = np.zeros((2, self.nlp.intervals, rows.size))
        if self.layout.stepwise:
            limits[:, self.starts_phase, rows.levels] = none
        if self.nlp.shape.moving:
            limits[:, self._anchors[0][:-1], rows.stretch] = none
        if self.freedom and self.nlp.shape.slides:
            limits[:, :, rows.gap] = none
            limits[0, self.knots_at(self.freedom.gaps.starts), rows.gap] = self.freedom.gaps.least[:, None]
        if not self.problem.constraints:
            return limits.reshape(2, -1)
        scaled = np.where(self.inert, none[:, 0], np.array(form.limits) / self.scales.g)
        if self.path:
            limits[:, :, rows.path] = [by_interval(side) for side in self._path_limits(scaled[:, self.path])]
        return np.hstack([limits.reshape(2, -1), scaled[:, self.final]])

    @cached_property
    def stiffness(self) -> Array:
        """For each unknown, the a and b in a |∂²Lagrangian/∂w²| + b: its curvature, as far as bounds care."""
        unknowns, n, h = self.nlp.interval.unknowns, self.nlp.intervals, np.diff(self.start.knots)
        span = np.diff(self.layout.edges)[self.phases] if self.layout.stepwise else h
        has_none = ~self.layout.has(Basis.NODAL)[self.owner]
        nominal = NOMINAL_CURVATURE * np.outer(span / self.problem.horizon, has_none)
        factor, added = unknowns.table(n + 1, 1.0), unknowns.table(n + 1, NOMINAL_CURVATURE)
        factor[1:, unknowns.controls], added[1:, unknowns.controls] = (span / h)[:, None], nominal + TINY
        return np.array([factor.ravel(), added.ravel()])

    @cached_property
    def initial(self) -> Array:
        x0 = self.problem.form.x0[:, None, None].repeat(len(self.scheme.state_nodes), axis=1)
        z0 = self.scales._replace(x=self.scales.x[:, :1]).unknowns(x0)
        initial: Array = self.nlp.interval.unknowns.table(1, states=by_interval(z0))[0]
        return initial

    @cached_property
    def control_box(self) -> Array:
        """As (side, interval, own value). On an arc along a bound, both sides are that bound."""
        form, owner = self.problem.form, self.owner
        low, high = (form.lower / self.scales.u)[owner], (form.upper / self.scales.u)[owner]
        box = np.array([low, high])[:, None].repeat(self.nlp.intervals, axis=1)
        if self.layout.arcs.any():
            arcs = self.layout.arcs[owner][:, self.phases].T
            box = np.array([np.where(arcs == Arc.UPPER, high, low), np.where(arcs == Arc.LOWER, low, high)])
        if self.layout.arcs.any() and Basis.ARCS in self.layout.bases:
            unused = np.arange(len(owner)) - np.searchsorted(owner, owner) >= low_terms(self.scheme.degree)
            box[:, (arcs == Arc.SINGULAR) & unused] = 0
        for _, side, control, intervals in self.shut:
            held = np.isin(self.phases, self.phases[intervals]) if self.layout.stepwise else intervals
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
            found.append(Shut(self.path.index(j), side, control, (g == 0).all(axis=0)))
        return found

    def _path_limits(self, scaled: Array) -> Array:
        """As (side, constraint, start and nodes, interval)."""
        d, on_states = self.scheme.degree, self.problem.form.equations.paths_on_states
        limits = np.tile(scaled[:, :, None, None], (1, 1, d + 1, self.nlp.intervals))
        if self.margins is not None:
            inward = np.minimum(
                self.margins / self.scales.g[self.path, None], (scaled[1] - scaled[0])[:, None] / 2
            )
            limits += np.multiply.outer([1, -1], inward[:, None])
        sides = self.layout.boundary[:, None, self.phases].repeat(d + 1, axis=1)
        # A state is on its bound already at the node that ends the phase before.
        entering = on_states[:, None] & (sides[:, -1, :-1] == 0)
        sides[:, -1, :-1] = np.where(entering, sides[:, -1, 1:], sides[:, -1, :-1])
        limits[:] = np.where(sides == 0, limits, np.where(sides > 0, limits[1], limits[0]))
        limits[:, :, 0] = np.where(
            self._checked_at_start(on_states), scaled[:, :, None], np.array([-np.inf, np.inf])[:, None, None]
        )
        # On the instant after a jump, one node holds the states, so that its multiplier is unique.
        instants = self.knots_at(self.problem.form.after_jumps) - 1
        lifted = np.ix_(np.flatnonzero(on_states), np.arange(d), instants)
        limits[0][lifted], limits[1][lifted] = -np.inf, np.inf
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
        checked: Mask = np.outer(controls_in_constraints(form.system)[self.path] @ coarse, can_jump)
        if at_break[1:].any():
            t = times_at(np.array([0.0, 1.0]), point.knots)
            x, sides = point.x[:, -1, :-1], (t[1, :-1], t[0, 1:])
            before, after = (
                form.system.constraints(at.shape, [at], x, form.idle, form.p(at))[0] for at in sides
            )
            jumps = np.abs(after - before)[self.path] > CLOSE * self.scales.g[self.path, None]
            checked[:, 1:] |= jumps & on_states[:, None] & at_break[1:]
        return checked

    @cached_property
    def _anchors(self) -> tuple[Indices, Array]:
        """The knots between which the mesh stretches evenly, and how far each may move."""
        edges = self.knots_at(self.layout.edges)
        travel = np.zeros(len(self.start.knots))
        travel[edges] = self.layout.travel
        anchors = np.union1d(edges, self.knots_at(self.problem.form.breaks))
        return anchors, travel[anchors]

    def knots_at(self, times: Array) -> Indices:
        return nearest(self.start.knots, times)

    @cached_property
    def phases(self) -> Indices:
        return self.layout.phase_of(self.start.knots)

    @cached_property
    def starts_phase(self) -> Mask:
        return np.append(True, self.phases[1:] > self.phases[:-1])

    @cached_property
    def owner(self) -> Indices:
        """The control of each own value."""
        runs = self.nlp.interval.own
        return np.arange(len(runs)).repeat([run.stop - run.start for run in runs])

    @cached_property
    def path(self) -> list[int]:
        return self.problem.form.equations.of_kind("path")

    @cached_property
    def final(self) -> list[int]:
        """The constraints in the order of the final rows."""
        equations = self.problem.form.equations
        return equations.of_kind("integral") + equations.of_kind("terminal")
