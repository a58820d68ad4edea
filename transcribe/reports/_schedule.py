"""A plan period by period and channel by channel, in people and dates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from .._types import Array, Mask
from ..numerics import Piecewise
from ..problem import along, limited_curves
from ..solution import (
    Audience,
    Solution,
    amount,
    counted_along,
    idle_levels,
    people_in_reach,
    running_integral,
    sample_times,
)
from ._alternatives import has_purse, is_in_money
from ._money import is_used_up
from ._page import Table, in_words

ROWS = 26  # of a schedule for a plan that may change at any time
MOST_PERIODS = 120
COLUMNS = 4  # for controls, or for results
ADDS_UP = 1e-6  # of the spend
LONG_ROW = timedelta(days=20)  # beside which the time of day does not matter


@dataclass(frozen=True)
class Reading:
    plan: Solution
    audience: Audience

    @cached_property
    def people(self) -> float | None:
        """In one unit of reach."""
        return people_in_reach(self.plan, self.audience)

    @cached_property
    def counted(self) -> list[str]:
        return counted_along(self.plan, self.audience)

    def reached(self, reach: float) -> str:
        return f"{reach:.1%}" if self.people is None else f"{round(self.people * reach):,}"

    def money(self, value: float) -> str:
        is_rounding = abs(value) < 1e-9 * abs(self.plan.final["spend"])
        return "0" if is_rounding or is_used_up(self.plan, self.audience) else amount(value)

    def value(self, name: str, value: float) -> str:
        if name == "reach" and has_purse(self.plan.problem):
            return self.reached(value)
        if name in self.counted:
            return f"{(self.audience.population or 1) * value:z,.0f}"
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    def when(self, time: float) -> str:
        """With the time of day, unless it is midnight or the rows are long."""
        if self.audience.start is None:
            return f"t = {time:.4g}"
        date, start = self.audience.date(time), self.audience.start
        day, row = (
            f"{date.day} {date:%b %Y}",
            self.audience.date(float(np.median(np.diff(self.edges)))) - start,
        )
        if row < timedelta(minutes=20):
            return f"{day}, {date:%H:%M:%S}"
        if row < timedelta(days=1) or (row < LONG_ROW and (date.hour or date.minute)):
            return f"{day}, {date:%H:%M}"
        return day

    @cached_property
    def edges(self) -> Array:
        """The plan's own periods, or else whole units of time, or round numbers of them."""
        T = self.plan.problem.horizon
        if 0 < len(self.plan.periods) <= MOST_PERIODS + 1:
            return np.array(self.plan.periods)
        is_daily = self.audience.start and self.audience.unit == "day"
        sizes = [size * 10.0 ** math.floor(math.log10(T / ROWS)) for size in (1, 2, 5, 10)]
        sizes = [1, 7, 14, 28, *sizes] if is_daily and T > 3 else [1, *sizes] if 3 < T <= ROWS else sizes
        step = next(size for size in sizes if size * ROWS >= T)
        return np.append(np.arange(0, T - step / 1e6, step), T)

    @cached_property
    def channels(self) -> dict[str, list[int]]:
        """The controls, or where there are many, their groups."""
        problem = self.plan.problem
        groups = [each for each in problem.form.written.groups if each[1][0] in problem.controls]
        groups = groups if len(problem.controls) > COLUMNS else []
        found = {name: [problem.controls.index(each) for each in members] for name, members in groups}
        grouped = set(itertools.chain(*found.values()))
        return found | {name: [k] for k, name in enumerate(problem.controls) if k not in grouped}

    def total(self, function: Callable[[Array], Array]) -> Piecewise:
        return running_integral(function, self.plan.problem, self.plan.trajectory.x, self.plan.trajectory.u)

    def _spend_rate(self, t: Array, levels: Array) -> Array:
        problem, path = self.plan.problem, self.plan.trajectory
        form = along(problem, path.x, path.u).form
        outputs = form.written_system.outputs(t.shape, [t], path.x(t), levels, form.p(t))[0]
        rate: Array = outputs[problem.outputs.index("spend")]
        return rate

    @cached_property
    def _counts_from_zero(self) -> Mask:
        """By control, whether its minimum is its own spend. A price may mean nothing below the bounds."""
        t = sample_times(self.plan.problem)
        idle = idle_levels(self.plan.problem, t)
        least, found = self._spend_rate(t, idle), []
        slack = ADDS_UP * np.abs(least).max()
        for k in range(len(idle)):
            without = self._spend_rate(t, np.where(np.arange(len(idle))[:, None] == k, 0.0, idle))
            found.append(((without >= -slack) & (without <= least + slack)).all())
        return np.array(found)

    def spending(self, sets: list[list[int]]) -> Piecewise | None:
        """What each set of controls has cost so far, if the spend is a sum over them."""
        if not has_purse(self.plan.problem):
            return None

        def rates(t: Array) -> Array:
            u, off = self.plan.trajectory.u(t), idle_levels(self.plan.problem, t)
            off[self._counts_from_zero] = 0
            fixed, each = self._spend_rate(t, off), []
            for own in (*sets, list(range(len(u)))):
                levels = off.copy()
                levels[own] = u[own]
                each.append(self._spend_rate(t, levels) - fixed)
            return np.array(each)

        totals = self.total(rates)
        *each, every = totals(totals.knots[-1])
        return totals.select(slice(-1)) if abs(sum(each) - every) <= ADDS_UP * abs(every) else None

    @cached_property
    def spent(self) -> Piecewise | None:
        return self.spending(list(self.channels.values()))

    @cached_property
    def results(self) -> list[str]:
        problem = self.plan.problem
        outputs = [each.name for each in problem.form.written.outputs if not each.plot]
        names = dict.fromkeys([*limited_curves(problem), *(outputs or problem.states)])
        return ["reach"] if has_purse(problem) else list(names)[:COLUMNS]

    def schedule(self) -> Table:
        plan, edges, names = self.plan, self.edges, list(self.channels)[:COLUMNS]
        if is_in_money(plan.problem):
            return self._schedule_in_money()
        levels = np.diff(self.total(plan.trajectory.u)(edges)) / np.diff(edges)
        columns = {"From": list(map(self.when, edges[:-1]))}
        if has_purse(plan.problem) and (len(names) > 1 or not self._is_all_spend(0)):
            columns["Spend"] = list(map(self.money, np.diff(plan.outputs["spend"](edges))))
        for j, name in enumerate(names):
            if self.spent is not None:
                columns[f"Spend on {name}"] = list(map(self.money, np.diff(self.spent(edges)[j]) + 0.0))
            own = levels[self.channels[name]].mean(axis=0)
            columns[f"Level of {name}"] = [
                amount(v) for v in np.where(np.abs(own) > 1e-7 * np.abs(own).max(), own, 0)
            ]
        curves = {**plan.states, **plan.outputs}
        ends = np.append(edges[1:-1] * (1 - 1e-9), edges[-1])  # before the next row's levels act
        for name in self.results:
            columns[f"{name} at its end"] = [self.value(name, v) for v in curves[name](ends)]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def by_period(self, edges: Array) -> Array:
        """As (control, period): a channel's money, and any other control's mean level."""
        problem, totals = self.plan.problem, np.diff(self.total(self.plan.trajectory.u)(edges))
        return np.where(np.isin(problem.controls, problem.channels)[:, None], totals, totals / np.diff(edges))

    def _schedule_in_money(self) -> Table:
        problem, money = self.plan.problem, self.by_period(self.edges)
        names = [in_words(problem, name) for name in problem.controls]
        if len(names) > 1:
            names, money = [*names, "In all"], np.vstack([money, money.sum(axis=0)])
        reach = map(self.reached, self.plan.outputs["reach"](self.edges[1:]))
        columns = [map(self.when, self.edges[:-1]), *(map(self.money, each) for each in money), reach]
        return Table(["From", *names, "Reach at its end"], list(zip(*columns, strict=True)))

    def by_control(self) -> Table | None:
        """Where the schedule has no column for each."""
        problem = self.plan.problem
        if len(problem.controls) <= COLUMNS or is_in_money(problem):
            return None
        T, spent = np.array(problem.horizon), self.spending([[k] for k in range(len(problem.controls))])
        columns = {"Control": [in_words(problem, name) for name in problem.controls]}
        columns |= {"Spend": list(map(self.money, spent(T)))} if spent else {}
        columns["Mean level"] = [amount(v) for v in self.total(self.plan.trajectory.u)(T) / T]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def _is_all_spend(self, j: int) -> bool:
        if self.spent is None:
            return False
        spend = self.plan.final["spend"]
        return bool(abs(self.spent(self.edges[-1:])[j, 0] - spend) <= ADDS_UP * abs(spend))
