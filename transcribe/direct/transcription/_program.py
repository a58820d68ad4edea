"""The numbers of a bounded NLP, and the way between its vectors and a Point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array, Mask
from ...numerics import by_element, by_interval, interval_times, radau, times_at
from ...problem import acting, nesting
from ._bounds import Bounded
from ._layout import Arc, Basis, Layout, nearest_own, singular_to_nodes, to_nodes
from ._scheme import Point


class Iterate(NamedTuple):
    w: Array  # the scaled unknowns
    y: Array  # the multipliers of the rows


class Outcome(NamedTuple):
    point: Point
    layout: Layout
    path_values: Array  # of the path constraints, as (constraint, node, interval)
    integrals: Array  # of the running cost and then each integral constraint, by interval
    decisions: Array  # the free numbers
    slopes: Array  # of the minimised objective in them
    pressures: Array  # what it would gain from closing each gap, per horizon of time


@dataclass(frozen=True, eq=False)
class Program(Bounded):
    def data(self, proximal: float = 0.0) -> Array:
        """`proximal` weighs the squared distance of each control's own values from the start's."""
        self._data[:, self.nlp.interval.data.proximal] = proximal
        return self._data.flatten()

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
        if delayed := self.delayed:
            own[:, interval.unknowns.sources] = by_interval(delayed.y / delayed.y_scale[:, None])
            own[:, interval.unknowns.delayed] = by_interval(delayed.z / delayed.z_scale[:, None])
        prices = (point.prices * scales.g / scales.cost)[self.final]
        rows = interval.rows.table(
            n,
            defects=by_interval(-point.lam * scales.slopes(z) / scales.cost),
            totals=prices[interval.final_rows.integral],
            path=by_interval(point.mu * (scales.g[self.path] / scales.cost)[:, None, None]),
        )
        return self._completed(Iterate(np.append(self.initial, own), np.append(rows, prices)))

    @np.errstate(all="ignore")
    def unpack(self, at: Iterate) -> Outcome:
        nlp, scales, d = self.nlp, self.scales, self.scheme.degree
        unknowns, rows, nodes = nlp.interval.unknowns, nlp.interval.rows, len(self.scheme.state_nodes)
        w, y = at.w[nlp.unknown_index], at.y[nlp.row_index]
        u, along, integrals = (
            part.reshape(nlp.intervals, part.size // nlp.intervals) for part in nlp.report(at.w, self.data())
        )
        if self.layout.stepwise:  # The ties between a period's levels hold only to rounding.
            u = u[self.starts_phase][self.phases]
        knots = self.start.knots + self.problem.horizon * w[:, unknowns.clock].sum(axis=1)
        decisions = slopes = pressures = np.empty(0)
        if freedom := self.freedom:
            decisions = freedom.chosen(w[0, unknowns.free])
            slopes = y[0, rows.free] * scales.cost / freedom.scale
            knots = knots + freedom.motions @ (decisions - freedom.values)
            pressures = -y[self.knots_at(freedom.gaps.starts), rows.gap].sum(axis=1) * scales.cost
        z, prices = by_element(w[1:, unknowns.states], nodes), np.zeros(len(scales.g))
        prices[self.final] = at.y[nlp.final_index] * scales.cost / scales.g[self.final]
        if freedom:  # Two rows that say the same share one multiplier at random.
            is_own = freedom.gaps.orders >= 0
            prices[freedom.gaps.orders[is_own]] -= pressures[is_own]
            pressures[is_own] = 0
        point = Point(
            knots=knots,
            x=scales.states(z),
            u=by_element(u, d),
            lam=-by_element(y[:, rows.defects], nodes) * scales.cost / scales.slopes(z),
            prices=prices,
            mu=by_element(y[:, rows.path], d + 1) * (scales.cost / scales.g[self.path])[:, None, None],
        )
        layout = self.layout
        if nlp.shape.moving or freedom:
            layout = replace(layout, edges=knots[self.knots_at(layout.edges)])
        return Outcome(point, layout, by_element(along, d), integrals.T, decisions, slopes, pressures)

    def _completed(self, at: Iterate) -> Iterate:
        """With what a Point lacks: the running totals, and the multipliers of the ties."""
        nlp, (w, y) = self.nlp, at
        unknowns, rows = nlp.interval.unknowns, nlp.interval.rows
        for _ in range(nesting(nlp.system) if self.delayed else 0):
            for block, sign in (("delayed", -1), ("sources", 1)):
                slope = np.nan_to_num(nlp.slopes(w, y, self.data())[0], posinf=0, neginf=0)
                y[nlp.row_index[:, getattr(rows, block)]] += (
                    sign * slope[nlp.unknown_index[1:, getattr(unknowns, block)]]
                )
        if self.layout.stepwise or self.freedom or self.problem.form.equations.of_kind("integral"):
            slope, g = (np.nan_to_num(part, posinf=0, neginf=0) for part in nlp.slopes(w, y, self.data()))
            w[nlp.unknown_index[1:, unknowns.totals]] = np.cumsum(g[nlp.row_index[:, rows.totals]], axis=0)
        if self.freedom:
            rest = np.cumsum(slope[nlp.unknown_index[:0:-1, unknowns.free]], axis=0)
            y[nlp.row_index[:, rows.free]] = rest[::-1]
        if self.layout.stepwise:
            # Each tie passes the slope of the rest of its period on towards the first level.
            rest = np.cumsum(slope[nlp.unknown_index[:0:-1, unknowns.controls]], axis=0)[::-1]
            later = np.vstack([rest[self.starts_phase][1:], 0 * rest[0]])[self.phases]
            y[nlp.row_index[:, rows.levels]] = (rest - later) * ~self.starts_phase[:, None]
        return at

    @cached_property
    def _data(self) -> Array:
        form, scales, knots = self.problem.form, self.scales, self.start.knots
        has_arcs = Basis.ARCS in self.layout.bases
        table = self.nlp.interval.data.table(
            self.nlp.intervals,
            time=interval_times(knots).T,
            horizon=form.horizon,
            p=form.p_between(knots).T,
            singular=self.layout.arcs[:, self.phases].T == Arc.SINGULAR if has_arcs else 0,
            x_scale_before=np.hstack([scales.x[:, :1], scales.x[:, :-1]]).T,
            x_scale=scales.x.T,
            u_scale=scales.u,
            sum_scale=self._sum_scale.T,
            g_scale=scales.g,
            cost_scale=scales.cost,
            centre=self._own_controls,
            acts=acting(form, knots).T,
        )
        data = self.nlp.interval.data
        if delayed := self.delayed:
            table[:, data.source_scale], table[:, data.delayed_scale] = delayed.y_scale.T, delayed.z_scale.T
        if freedom := self.freedom:
            table[self.knots_at(freedom.gaps.starts), data.gap] = freedom.gaps.widths[:, None]
            table[0, data.is_first], table[:, data.free_scale] = 1, freedom.scale
            table[:, data.motions] = np.hstack([freedom.motions[:-1], np.diff(freedom.motions, axis=0)])
        return table

    @cached_property
    def _own_controls(self) -> Array:
        """The start's controls, as (interval, own value)."""
        d, runs = self.scheme.degree, []
        for u, basis_, arcs in zip(self.start.u, self.layout.bases, self.layout.arcs, strict=True):
            own = u if basis_ == Basis.NODAL else nearest_own(to_nodes(basis_, d), u)
            if basis_ == Basis.ARCS:
                own = np.where(arcs[self.phases] == Arc.SINGULAR, nearest_own(singular_to_nodes(d), u), own)
            if self.layout.stepwise:
                totals = np.bincount(self.phases, own[0] * np.diff(self.start.knots))
                own = (totals / np.diff(self.layout.edges))[None, self.phases]
            runs.append(own)
        return (np.concatenate(runs).T / self.scales.u[self.owner]).clip(*self.control_box)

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
    def is_coarse(self) -> Mask:
        """The intervals on which the controls have too few values to follow a path constraint."""
        is_low = (self.layout.arcs[:, self.phases] == Arc.SINGULAR).any(axis=0)
        coarse: Mask = (is_low & self.layout.is_plain) | self.layout.has_cells
        return coarse
