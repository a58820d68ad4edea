"""Calendars, simulated and ranked while the other controls and the free numbers are held."""

from __future__ import annotations

import contextlib
import itertools
import math
import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import Piecewise, merge_times
from ..problem import (
    Calendar,
    Problem,
    Rules,
    binding_bounds,
    largest_violation,
    peaks_of,
    rules_of,
    true_peaks,
    under_calendar,
    with_decisions,
)
from ..simulation import Rollouts, integrate_state, roll_out
from ._moves import every_runs, mutated, neighbours

RTOL = 1e-6
CELLS, FINE_CELLS = 8, 48  # the latter where a path must be sampled, or other controls vary
AT_ONCE = 512  # lanes
FEW = 8192  # calendars, all of which are tried
GENERATIONS, TUNING = 18, 6  # of the search, and then of the times alone
BROOD = 192
KEPT = 48  # kinds of calendar
TUNED = 10
NICHE = 0.07  # of the horizon: calendars whose switches are nearer than this are of one kind
MENDABLE = 0.1  # of a constraint's size: the most room that the other controls could put to use
UNMENDABLE = 1e6  # times J: the price of a violation that nothing can mend
ROUNDING = 1e-9  # of a constraint's size


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a calendar is judged in."""

    problem: Problem
    periods: tuple[float, ...]
    u: Piecewise  # of which the controls without levels count
    prices: Array  # by constraint
    g_size: Array
    cost_size: float
    mends: bool = True  # whether an optimiser follows, which can mend a slight violation

    @cached_property
    def rules(self) -> tuple[Rules, ...]:
        return rules_of(self.problem, self.periods)

    @property
    def adapts(self) -> bool:
        """Whether anything besides the calendar is to be chosen."""
        return len(self.rules) < len(self.problem.controls) or bool(self.problem.form.free)

    @cached_property
    def knots(self) -> Array:
        form = self.problem.form
        is_fine = form.equations.of_kind("path") or len(self.rules) < len(self.problem.controls)
        even = np.linspace(0, form.horizon, 1 + (FINE_CELLS if is_fine else CELLS))
        return merge_times(merge_times(self.periods or form.breaks, form.pieces), even, 0.2 / len(even))

    def roll_out(self, calendars: Sequence[Calendar], rtol: float) -> Rollouts:
        T, knots = self.problem.horizon, self.knots[:, None]
        by_control = list(zip(*calendars, strict=True))
        switches = [_padded([runs.switches for runs in each], T) for each in by_control]
        if not self.periods:
            knots = np.sort(np.vstack([knots.repeat(len(calendars), axis=1), *switches]), axis=0)
        t = (knots[:-1] + knots[1:]) / 2
        u = np.empty((len(self.problem.controls), len(t), len(calendars)))
        if len(self.rules) < len(u):
            u[:] = self.u(t)
        for k, each, times in zip(self.problem.form.written.leveled, by_control, switches, strict=True):
            run = ((times[:, None] <= t) & (times[:, None] < T)).sum(axis=0)
            u[k] = np.take_along_axis(_padded([runs.values for runs in each], 0), run, 0)
        return roll_out(self.problem, knots, u, rtol)

    def merits(self, calendars: Sequence[Calendar], rtol: float = RTOL) -> Array:
        """About what each would cost once all else had followed it, by an exact penalty."""
        parts = (calendars[k : k + AT_ONCE] for k in range(0, len(calendars), AT_ONCE))
        merits = [self._penalised(self.roll_out(part, rtol)) for part in parts]
        found: Array = np.nan_to_num(np.concatenate([[], *merits]), nan=np.inf, posinf=np.inf)
        return found

    def true_cost(self, calendar: Calendar, violation: float = ROUNDING) -> float:
        """By an accurate integration. It is infinite if a constraint is broken by more than the violation."""
        problem, u = self.problem, under_calendar(self.problem, self.u, calendar)
        with contextlib.suppress(SolveError):
            x, cost = integrate_state(problem, u)
            if peaks := true_peaks(problem, x, u):
                x, cost = integrate_state(problem := with_decisions(problem, peaks), u)
            if largest_violation(problem, x, u) <= violation:
                return problem.form.written.sign * cost
        return math.inf

    def _penalised(self, runs: Rollouts) -> Array:
        merits, (floor, ceiling) = runs.cost.copy(), (limit[:, None] for limit in self.problem.form.limits)
        excess = np.maximum(floor - runs.lowest, runs.highest - ceiling) / self.g_size[:, None]
        worth = (np.abs(self.prices) * self.g_size)[:, None]
        for rows in peaks_of(self.problem).values():  # A peak follows its values, at its price.
            merits += np.abs(self.prices[rows]).sum() * (runs.highest - ceiling)[rows].max(
                axis=0, initial=-np.inf
            )
            excess[rows] = 0
        if self.adapts and self.mends:
            pressed = np.where(self.prices[:, None] < 0, -runs.lowest, runs.highest)
            room = (np.sign(self.prices) * binding_bounds(self.problem, self.prices))[:, None] - pressed
            merits -= (worth * np.where(excess, room / self.g_size[:, None], 0).clip(0, MENDABLE)).sum(axis=0)
        over = np.where(excess > ROUNDING, excess, 0)
        is_firm = not self.mends or (self.periods and not self.adapts)
        price = UNMENDABLE * self.cost_size if is_firm else 2 * worth + self.cost_size * (0.1 + 10 * over)
        merits += (price * over).sum(axis=0)
        return merits


def _padded(rows: list[tuple[float, ...]], fill: float) -> Array:
    """As (element, row)."""
    return np.array(list(itertools.zip_longest(*rows, fillvalue=fill)), float).reshape(-1, len(rows))


def ranked(
    setting: Setting, calendars: Iterable[Calendar], rtol: float = RTOL
) -> list[tuple[float, Calendar]]:
    distinct = list(dict.fromkeys(calendars))
    return sorted(zip(setting.merits(distinct, rtol).tolist(), distinct, strict=True))


def every_calendar(rules: Sequence[Rules]) -> list[Calendar]:
    """All that a stepwise plan allows, or none if they are too many."""
    own = [list(itertools.islice(every_runs(each), FEW + 1)) for each in rules if each.periods]
    return list(itertools.product(*own)) if own and math.prod(map(len, own)) <= FEW else []


def neighbouring_calendars(rules: Sequence[Rules], calendar: Calendar) -> list[Calendar]:
    return [
        (*calendar[:k], runs, *calendar[k + 1 :])
        for k, each in enumerate(rules)
        for runs in neighbours(each, calendar[k])
    ]


def are_alike(first: Calendar, second: Calendar, within: float) -> bool:
    """Whether they have the same levels in the same order, and their switches are `within` that time."""
    return all(
        a.values == b.values
        and all(abs(s - t) <= within for s, t in zip(a.switches, b.switches, strict=True))
        for a, b in zip(first, second, strict=True)
    )


def evolved(setting: Setting, starts: Iterable[Calendar], seed: int) -> list[tuple[float, Calendar]]:
    """The best calendars of different kinds, by an evolution strategy with niches."""
    rng, kept = random.Random(seed), _of_each_kind(setting, ranked(setting, starts))
    seen = {calendar for _, calendar in kept}
    for generation in range(GENERATIONS + TUNING):
        reshapes, brood = generation < GENERATIONS or bool(setting.periods), []
        for _ in range(4 * BROOD):
            place = len(kept) * rng.random() ** 2.5 if reshapes else min(len(kept), TUNED) * rng.random()
            child = _child(setting.rules, kept[int(place)][1], rng, reshapes=reshapes)
            if child and child not in seen:
                seen.add(child)
                brood.append(child)
            if len(brood) == BROOD:
                break
        kept = _of_each_kind(setting, sorted([*kept, *ranked(setting, brood)]))
    return kept


def _child(
    rules: Sequence[Rules], parent: Calendar, rng: random.Random, *, reshapes: bool
) -> Calendar | None:
    child = list(parent)
    for _ in range(rng.choice((1, 1, 2, 3))):
        k = rng.randrange(len(rules))
        child[k] = mutated(rules[k], child[k], rng, reshapes=reshapes)
    return tuple(child) if all(map(Rules.allow, rules, child)) else None


def _of_each_kind(setting: Setting, found: list[tuple[float, Calendar]]) -> list[tuple[float, Calendar]]:
    within, kept = 0 if setting.periods else NICHE * setting.problem.horizon, []
    kinds: dict[object, list[Calendar]] = {}
    for merit, calendar in found:
        same = kinds.setdefault(tuple(runs.values for runs in calendar), [])
        if (setting.periods or len(same) < KEPT / 6) and not any(
            are_alike(calendar, b, within) for b in same
        ):
            same.append(calendar)
            kept.append((merit, calendar))
        if len(kept) == KEPT:
            break
    return kept
