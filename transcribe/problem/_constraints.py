"""The values of a problem's constraints along a trajectory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from ..numerics import Piecewise, lobatto, merge_times, times_at, turning_time
from ._delays import along
from ._jumps import jumps_along
from ._problem import Problem

RULE = lobatto(12)


class Values(NamedTuple):
    t: Array  # (sample, interval)
    g: Array  # (constraint, sample, interval): a terminal or integral constraint has one value throughout
    size: Array  # by constraint, what its excess is measured against
    excess: Array  # like g: how far it is past a bound, relative to its size


def constraint_values(problem: Problem, x: Piecewise, u: Piecewise, knots: Array) -> Values:
    """Sampled on `knots`, between which x and u must be smooth."""
    t, equations = times_at(RULE.nodes, knots), problem.form.equations
    problem = along(problem, x, u)
    g = problem.form.system.constraints(t.shape, [t], x(t), u(t), problem.form.p_between(knots))[0]
    integral, terminal = equations.of_kind("integral"), equations.of_kind("terminal")
    size = np.abs(g).max(axis=(1, 2))
    size[integral] = RULE.weights @ np.abs(g[integral]) @ np.diff(knots)
    g[integral] = (RULE.weights @ g[integral] @ np.diff(knots))[:, None, None]
    g[terminal] = g[terminal, -1:, -1:]
    floor, ceiling = problem.form.limits
    if equations.jumps:
        added = jumps_along(problem, x).totals
        g, size = g + added.sum(axis=1)[:, None, None], size + np.abs(added).sum(axis=1)
        _before_the_start(problem, g)
    size = np.maximum(size, np.abs(np.nan_to_num([floor, ceiling], posinf=0, neginf=0)).max(axis=0))
    some = np.append(t[0], t[-1, -1])  # A bound may bind for a while only.
    terms = problem.form.system.constraint_terms(some.shape, [some], x(some), u(some), problem.form.p(some))[
        0
    ]
    size = constraint_size(size, np.nan_to_num(terms, posinf=0).max(axis=1))

    def past_bounds(g: Array) -> Array:
        shares: Array = (np.maximum(floor - g.T, g.T - ceiling) / size).T
        return shares

    excess = past_bounds(g)
    paths = np.array(equations.of_kind("path"), np.intp)
    # A path can pass its bound between two samples alone. The nearer one answers for that peak.
    for on_states in np.unique(equations.paths_on_states):  # A held control would hide a state's peak.
        rows = paths[equations.paths_on_states == on_states]
        sample, peaks = _peaks(t, excess[rows])
        at = peaks.shape, [peaks], x(peaks), u(peaks), problem.form.p_between(knots)
        where = rows[:, None], sample, np.arange(len(sample))
        excess[where] = np.fmax(excess[where], past_bounds(problem.form.system.constraints(*at)[0])[rows])
    return Values(t, g, size, excess.clip(min=0))


def _before_the_start(problem: Problem, g: Array) -> None:
    """A limit on the states holds before a jump at t = 0 too. A sample stands for that, if it is broken."""
    form, (floor, ceiling) = problem.form, problem.form.limits
    first = form.system.constraints((), [0.0], form.x0, form.idle, form.p(0.0))[0]
    rows = np.array(form.equations.of_kind("path"), np.intp)[form.equations.paths_on_states]
    is_worse = (first > np.maximum(ceiling, g[:, 1, 0])) | (first < np.minimum(floor, g[:, 1, 0]))
    # A peak must cover it in any case.
    is_worse |= np.isinf(floor) & (first > g.max(axis=(1, 2)))
    g[rows, 1, 0] = np.where(is_worse, first, g[:, 1, 0])[rows]


def _peaks(t: Array, values: Array) -> tuple[Indices, Array]:
    """On each interval the highest sample of any of the values, and the time of its parabola's vertex."""
    interval = np.arange(t.shape[1])
    row, sample = np.divmod(values.reshape(-1, len(interval)).argmax(axis=0), len(t))
    three = sample.clip(1, len(t) - 2) + np.array([[-1], [0], [1]])
    vertex = turning_time(t[three, interval], values[row, three, interval])
    return sample, np.fmin(np.fmax(vertex, t[0]), t[-1])


def constraint_size(values: Array, terms: Array) -> Array:
    """A constraint that is zero but for rounding has no size of its own, and takes that of its terms."""
    return np.where(values > 1e-6 * terms, values, np.where(terms > 0, terms, 1.0))


def price_signs(limits: Array) -> Array:
    """By constraint: 1 under a ceiling alone, -1 over a floor alone, and otherwise 0."""
    signs: Array = np.isinf(limits[0]) * 1.0 - np.isinf(limits[1])
    return signs


def binding_bounds(problem: Problem, multipliers: Array) -> Array:
    """The bound that each multiplier presses on, by its sign; the other one where that is absent.

    The constraints run along the last axis.
    """
    floor, ceiling = problem.form.limits
    return np.where(np.isfinite(ceiling) & ((multipliers >= 0) | np.isinf(floor)), ceiling, floor)


def largest_violation(problem: Problem, x: Piecewise, u: Piecewise) -> float:
    """Of any constraint, as a share of its size."""
    if not problem.constraints:
        return 0.0
    return float(constraint_values(problem, x, u, merge_times(u.knots, x.knots)).excess.max())
