"""Simple plans, simulated and ranked. They give the starts, the scales, and a plan to fall back on.

A simple plan is an *effort* times a *pattern*: all controls or one of them, over the whole horizon or
within one window, which a control that goes both ways may undo in a later one. Where a constraint holds at
one effort and fails at the next, the effort between them at which it just holds is tried too.
"""

from __future__ import annotations

import copy
import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import TINY, Array, Indices, Mask
from ..numerics import Piecewise, merge_times, times_at
from ..problem import Path, Problem, jumping_states
from ..simulation import RTOL, Rollouts, roll_out
from ._plans import FAINT, Plan, Range
from ._span import ALONE, span_of
from ._violations import ROUNDED, constraint_sizes, violation_of

WINDOWS = 8  # windows start and end on a grid of this many cells
WINDOW_WIDTHS = (1, 2, 4, 6)
STEADY_EFFORTS = (FAINT, 0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0)
WINDOW_EFFORTS = (FAINT, 0.3, 0.65, 1.0)
BURSTS = (2.0, 4.0)  # further efforts in a window, if the bounds allow: a brief effort can be far stronger
SECANTS = 3  # steps towards the effort at which a constraint just holds
NEARLY = 1e-3  # a plan that breaks its constraints by less than this share ranks as if it kept them
RANKING = 1e-4  # the tolerance that is enough to rank plans, where none must be placed on a constraint
WIDE = 300  # a state that grows by this factor is easier to optimise in its logarithm
ASTRAY = 0.3  # a plan that breaks its constraints by this much more than the best does is no start
UNCHECKED = 1e9  # times the largest state under the best plan: a size beside which that plan is lost


@dataclass(frozen=True, eq=False)
class Screening:
    """The plans run along the last axis, best first."""

    problem: Problem
    span: Range
    knots: Array
    u: Array  # (control, cell, plan)
    runs: Rollouts
    violation: Array  # the largest share by which each plan breaks a constraint
    g_size: Array  # by constraint

    def plan(self, k: int) -> Piecewise:
        return Piecewise(
            self.knots, self.u[:, None, :, k], (self.problem.form.lower, self.problem.form.upper)
        )

    def carried_to(self, problem: Problem) -> Screening:
        """For other values of the free numbers. The sizes still serve, and the plans' results roughly."""
        carried, stretch = copy.copy(self), problem.horizon / self.problem.horizon
        vars(carried).update(problem=problem, knots=np.append(stretch * self.knots[:-1], problem.horizon))
        return carried

    @cached_property
    def finite(self) -> Mask:
        return np.isfinite(self.runs.cost)

    @cached_property
    def best_feasible(self) -> int | None:
        return next(iter(np.flatnonzero(self.finite & (self.violation <= 0)).tolist()), None)

    @cached_property
    def x_size(self) -> Array:
        """The size that each state reaches under all but the wildest plans."""
        peaks = np.abs(self.runs.x[:, :, self.finite]).max(axis=1)
        if not peaks.size:
            return np.abs(self.problem.form.x0)
        return np.minimum(_upper_quartile(peaks), UNCHECKED * peaks[:, 0].max() or np.inf)

    @cached_property
    def u_size(self) -> Array:
        size = np.maximum(np.abs(self.span.lowest), np.abs(self.span.highest))
        return np.where(size > 0, size, 1.0)

    @cached_property
    def cost_size(self) -> float:
        """The size of the best plans' J. Several count, as one may be zero by chance."""
        costs = np.abs(self.runs.cost[self.finite])
        return float(costs[:3].max(initial=0) or costs.max(initial=0)) or self.span.cost

    @cached_property
    def inert(self) -> Mask:
        """The constraints that sit on a bound whatever the plan, as a conserved total does."""
        values = np.hstack([self.runs.lowest[:, self.finite], self.runs.highest[:, self.finite]])
        gaps = [np.abs(values - bound[:, None]).max(axis=1, initial=0) for bound in self.problem.form.limits]
        inert: Mask = (np.minimum(*gaps) < ROUNDED * self.g_size) & (self.finite.sum() > WINDOWS)
        return inert & (not self.problem.form.free)

    @cached_property
    def leaves_room(self) -> bool:
        """Whether some plan stays clear of every constraint's bounds."""
        floor, ceiling = (limit[:, None] for limit in self.problem.form.limits)
        room = np.minimum(self.runs.lowest - floor, ceiling - self.runs.highest)[:, self.finite]
        return bool((room > NEARLY * self.g_size[:, None]).all(axis=0).any())

    @cached_property
    def spans_decades(self) -> bool:
        """Whether some positive state grows through decades, as an epidemic does from a small seed."""
        x = self.runs.x[:, :, self.finite]
        later_peak = np.maximum.accumulate(x[:, ::-1], axis=1)[:, ::-1]
        is_wide = ((later_peak > WIDE * x) & (x > 0)).any(axis=(1, 2))
        return bool(is_wide.any() and (is_wide & self.positive).any())

    @cached_property
    def positive(self) -> Mask:
        """The states that the equations keep above zero after the start."""
        form, x = self.problem.form, self.runs.x[:, :, self.finite]
        positive: Mask = (form.x0 > 0) | ((form.x0 == 0) & (x[:, 1] > 0).all(axis=1) & self.finite.any())
        # A jump or a delayed term may take a state past zero, whatever its rate is there.
        is_pushed = jumping_states(form.system) | bool(form.written.delays)
        positive &= ~is_pushed | (x[:, 1:] > 0).all(axis=(1, 2))
        # With that state at zero and the others as they were, its rate must not be negative.
        t = times_at(np.ones(1), self.knots)[0][:, None]
        u, ends = self.u[..., self.finite], np.where(positive[:, None, None], x[:, 1:].clip(0), x[:, 1:])
        for k in np.flatnonzero(positive):
            rate = form.system.rates.elements([t], [*ends[:k], 0 * ends[k], *ends[k + 1 :]], u, form.p(t))[0][
                k
            ]
            positive[k] = np.all(rate >= -ROUNDED * self.x_size[k] / form.horizon)
        return positive

    def path(self, k: int) -> tuple[Array, Path]:
        """The knots, and plan k with its states straight between them."""
        x, u = self.runs.x[..., k], self.plan(k)
        return self.knots, lambda t: (np.array([np.interp(t, self.knots, row) for row in x]), u(t))

    def starts(self) -> list[int]:
        """The best plan, and then the others by their distance from the nearest better one.

        The best plan of each basin of J is far from any better plan, so those come first.
        """
        # Beside plans that keep the constraints, only doing nothing is worth a start that is far from them.
        effort = np.abs(self.u.T - self.problem.form.idle) / self.u_size
        is_idle = effort.max(axis=(1, 2)) <= 2 * FAINT
        near = self.violation <= np.nanmin(self.violation, initial=np.inf).clip(0) + ASTRAY
        known = np.flatnonzero(self.finite & (near | is_idle))
        cells = np.unique(np.linspace(0, len(self.knots) - 2, 2 * WINDOWS).astype(int))
        x = (self.runs.x[:, cells + 1][..., known] / (self.x_size[:, None, None] + TINY)).clip(-2, 2)
        u = self.u[:, cells][..., known] / self.u_size[:, None, None]
        places = np.vstack([part.reshape(len(part) * len(cells), -1) / np.sqrt(len(part)) for part in (x, u)])
        return [*known[far_from_better(places)].tolist(), *np.flatnonzero(~self.finite).tolist()]


def far_from_better(places: Array) -> Indices:
    """The distinct columns, which come best first, by their distance from the nearest better one."""
    count, squares = places.shape[1], (places**2).sum(axis=0)
    apart = squares[:, None] + squares - 2 * places.T @ places
    nearest_better = np.where(np.tri(count, k=-1, dtype=bool), apart, np.inf).min(axis=1, initial=np.inf)
    score = nearest_better / (1 + 3 * np.arange(count) / max(count, 1))
    order = np.argsort(-score, kind="stable")
    return np.compress(score[order] > 1e-12, order)


def _upper_quartile(values: Array) -> Array:
    quartile: Array = np.sort(values)[..., 3 * values.shape[-1] // 4]
    return quartile


@np.errstate(all="ignore")
def screen(problem: Problem, periods: tuple[float, ...], *, windows: bool) -> Screening:
    """Without `windows`, only steady plans are tried."""
    form = problem.form
    knots = merge_times(
        merge_times(periods or form.breaks, form.pieces),
        [] if periods else np.linspace(0, form.horizon, WINDOWS + 1),
    )
    span, idle = span_of(problem, knots), form.idle[:, None, None]
    patterns, efforts, owner = _patterns(problem, span, knots, periods, WINDOW_WIDTHS if windows else ())
    bounds = _bounds(problem, knots, periods)
    u = (idle + patterns[..., owner] * efforts).clip(*bounds)
    runs = roll_out(problem, knots, u, RTOL if problem.constraints else RANKING)
    g_size = constraint_sizes(problem, runs)
    violation = violation_of(problem, runs, g_size)

    # The Illinois variant of the secant method, on each pair of efforts between which a constraint sets in.
    pairs = np.flatnonzero((owner[:-1] == owner[1:]) & (violation[:-1] * violation[1:] < 0))
    sides = np.where(violation[pairs] < 0, [pairs, pairs + 1], [pairs + 1, pairs])
    effort, miss = efforts[sides], violation[sides] + NEARLY / 2  # the feasible side, and the other
    for _ in range(SECANTS if len(pairs) else 0):
        trial = effort[0] + (effort[1] - effort[0]) * (miss[0] / (miss[0] - miss[1])).clip(0.02, 0.98)
        controls = (idle + patterns[..., owner[pairs]] * trial).clip(*bounds)
        more = roll_out(problem, knots, controls)
        found = violation_of(problem, more, g_size)
        u, violation = np.concatenate([u, controls], axis=-1), np.append(violation, found)
        runs = Rollouts(*(np.concatenate(both, axis=-1) for both in zip(runs, more, strict=True)))
        replaced = np.array([found < -NEARLY / 2, ~(found < -NEARLY / 2)])
        effort, miss = (
            np.where(replaced, trial, effort),
            np.where(replaced, np.nan_to_num(found, nan=1) + NEARLY / 2, miss / 2),
        )

    order = np.lexsort((runs.cost, np.where(violation <= NEARLY, 0, violation)))
    return Screening(
        problem,
        span,
        knots,
        u[..., order],
        Rollouts(*(part[..., order] for part in runs)),
        violation[order],
        g_size,
    )


def _bounds(problem: Problem, knots: Array, periods: tuple[float, ...]) -> Array:
    """The narrowest that they get on each cell, or on its period, as (side, control, cell, plan)."""
    form = problem.form
    if not form.moving.any():
        return np.array([form.lower, form.upper])[..., None, None]
    lower, upper = form.bounds_at(times_at(np.linspace(0, 1, 9), knots))
    middles = (knots[:-1] + knots[1:]) / 2
    period = np.searchsorted(periods or knots, middles) - 1
    firsts = np.flatnonzero(np.diff(period, prepend=-1))
    lower, upper = (
        np.maximum.reduceat(lower.max(axis=1), firsts, 1),
        np.minimum.reduceat(upper.min(axis=1), firsts, 1),
    )
    return np.array([lower, np.maximum(lower, upper)])[:, :, period, None]


def rank(known: Screening, plan: Plan, knots: Array) -> tuple[float, float]:
    """By how much another plan breaks the constraints, and its cost, with its controls held on each cell."""
    knots = merge_times(known.knots, knots)
    run = roll_out(known.problem, knots, plan((knots[:-1] + knots[1:]) / 2)[..., None])
    violation = float(violation_of(known.problem, run, known.g_size)[0])
    return (math.inf, math.inf) if math.isnan(violation) else (max(violation, NEARLY), float(run.cost[0]))


def _patterns(
    problem: Problem, span: Range, knots: Array, periods: tuple[float, ...], widths: tuple[int, ...]
) -> tuple[Array, Array, Indices]:
    """The patterns as (control, cell, pattern), and each plan's effort and pattern."""
    idle, t = problem.form.idle, (knots[:-1] + knots[1:]) / 2
    if periods:  # a stepwise plan follows a window period by period
        t = ((np.array(periods[:-1]) + periods[1:]) / 2)[np.searchsorted(periods, t) - 1]
    cell, main = t * WINDOWS // problem.horizon, span.between(idle, 1) - idle
    joint = [main, *([span.lowest - idle] if ((span.lowest < idle) & (idle < span.highest)).any() else [])]
    alone = (
        np.eye(len(idle))[np.unique(np.linspace(0, len(idle) - 1, ALONE).astype(int))]
        if len(idle) > 1
        else []
    )
    spans = ((cell >= k) & (cell < k + width) for width in widths for k in range(WINDOWS - width + 1))
    windows = {inside.tobytes(): inside for inside in spans}.values()
    steady = [np.outer(way * one, np.ones_like(t)) for way in joint for one in (1, *alone)]
    brief = [np.outer(way, inside) for way in joint for inside in windows if inside.any()]
    if len(joint) > 1 and widths:
        brief += _out_and_back(main, joint[1], cell, np.diff(knots))
    # Without constraints, the faintest windows are all alike.
    efforts: tuple[float, ...] = WINDOW_EFFORTS[not problem.constraints :]
    if (span.lowest > problem.form.lower).any() or (span.highest < problem.form.upper).any():
        efforts += BURSTS
    ladders = [STEADY_EFFORTS] * len(steady) + [efforts] * len(brief)
    owner = np.arange(len(ladders)).repeat([len(ladder) for ladder in ladders])
    return np.stack(steady + brief, axis=-1), np.concatenate(ladders), owner


def _out_and_back(up: Array, down: Array, cell: Array, widths: Array) -> list[Array]:
    """A control that goes both ways is often the rate of an effort, which is raised, held and ended."""
    reach, patterns = np.minimum(up, -down), []
    for out, back in itertools.combinations(np.unique(cell).tolist(), 2):
        if out % 2 == 0:
            rate = (cell == out) - (cell == back) * (widths @ (cell == out)) / (widths @ (cell == back))
            patterns.append(
                np.outer(reach, rate) + np.outer(up * (reach == 0), (cell >= out) & (cell <= back))
            )
    return patterns
