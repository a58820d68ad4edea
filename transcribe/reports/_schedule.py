"""A plan period by period and channel by channel, in people and dates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array
from ..numerics import Piecewise
from ..solution import Audience, Solution, amount, in_shares, running_integral
from ._alternatives import has_purse
from ._money import is_used_up
from ._page import Table, in_words

ROWS = 26  # of a schedule for a plan that may change at any time
MOST_PERIODS = 120
COLUMNS = 4  # for controls, or for results
ADDS_UP = 1e-6  # of the spend


@dataclass(frozen=True)
class Reading:
    plan: Solution
    audience: Audience

    @cached_property
    def people(self) -> float | None:
        """In one unit of reach."""
        population = self.audience.population
        return 1.0 if not in_shares(self.plan.problem) else population if population != 1 else None

    def reached(self, reach: float) -> str:
        return f"{reach:.1%}" if self.people is None else f"{round(self.people * reach):,}"

    def money(self, value: float) -> str:
        return "0" if is_used_up(self.plan, self.audience) else amount(value)

    def value(self, name: str, value: float) -> str:
        if name in self.audience.counted(self.plan.problem) or (
            name == "reach" and has_purse(self.plan.problem)
        ):
            return self.reached(value)
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    def when(self, time: float) -> str:
        if self.audience.start is None:
            return f"t = {time:.4g}"
        date = self.audience.date(time)
        is_brief = (self.audience.date(self.plan.problem.horizon) - self.audience.start).days < 4
        return f"{date.day} {date:%b %Y}" + f", {date:%H:%M}" * is_brief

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

    def _total(self, function: Callable[[Array], Array]) -> Piecewise:
        return running_integral(function, self.plan.problem, self.plan.trajectory.x, self.plan.trajectory.u)

    def spending(self, sets: list[list[int]]) -> Piecewise | None:
        """What each set of controls has cost so far, if the spend is a sum over them."""
        problem, path = self.plan.problem, self.plan.trajectory
        if not has_purse(problem):
            return None
        form, k = problem.form, problem.outputs.index("spend")

        def rates(t: Array) -> Array:
            def under(own: list[int]) -> Array:
                levels = [row if j in own else form.idle[j] for j, row in enumerate(u)]
                rate: Array = form.system.outputs(t.shape, [t], x, levels, form.p(t))[0][k]
                return rate

            x, u = path.x(t), path.u(t)
            *each, every = (under(own) - under([]) for own in (*sets, list(range(len(u)))))
            return np.array([*each, every])

        totals = self._total(rates)
        *each, every = totals(totals.knots[-1])
        return totals.select(slice(-1)) if abs(sum(each) - every) <= ADDS_UP * abs(every) else None

    @cached_property
    def spent(self) -> Piecewise | None:
        return self.spending(list(self.channels.values()))

    @cached_property
    def results(self) -> list[str]:
        problem = self.plan.problem
        outputs = [each.name for each in problem.form.written.outputs if not each.plot]
        return ["reach"] if has_purse(problem) else (outputs or list(problem.states))[:COLUMNS]

    def schedule(self) -> Table:
        plan, edges, names = self.plan, self.edges, list(self.channels)[:COLUMNS]
        levels = np.diff(self._total(plan.trajectory.u)(edges)) / np.diff(edges)
        columns = {"From": list(map(self.when, edges[:-1]))}
        if has_purse(plan.problem) and (self.spent is None or len(names) > 1):
            columns["Spend"] = list(map(self.money, np.diff(plan.outputs["spend"](edges))))
        for j, name in enumerate(names):
            if self.spent is not None:
                columns[f"Spend on {name}"] = list(
                    map(self.money, np.diff(self.spent(edges)[j]).round(12) + 0.0)
                )
            own = levels[self.channels[name]].mean(axis=0)
            columns[f"Level of {name}"] = [
                f"{v:.3g}" for v in np.where(np.abs(own) > 1e-7 * np.abs(own).max(), own, 0)
            ]
        curves = {**plan.states, **plan.outputs}
        for name in self.results:
            columns[f"{name} at its end"] = [self.value(name, v) for v in curves[name](edges[1:])]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def by_control(self) -> Table | None:
        """Where the schedule has no column for each."""
        problem = self.plan.problem
        if len(problem.controls) <= COLUMNS:
            return None
        T, spent = np.array(problem.horizon), self.spending([[k] for k in range(len(problem.controls))])
        columns = {"Control": [in_words(problem, name) for name in problem.controls]}
        columns |= {"Spend": list(map(self.money, spent(T)))} if spent else {}
        columns["Mean level"] = [f"{v:.3g}" for v in self._total(self.plan.trajectory.u)(T) / T]
        return Table(list(columns), list(zip(*columns.values(), strict=True)))

    def channel_lines(self) -> list[str]:
        """How much goes to each channel, and when."""
        problem, lines = self.plan.problem, []
        t = np.linspace(0, problem.horizon, 1001)
        effort = self._total(lambda t: np.abs(self.plan.trajectory.u(t).T - problem.form.idle).T)(t)
        for j, (name, own) in list(enumerate(self.channels.items()))[: 2 * COLUMNS]:
            so_far, words = (
                self.spent(t)[j] if self.spent else effort[own].sum(axis=0),
                in_words(problem, name),
            )
            if not so_far[-1] > 1e-7 * (self.spent(t[-1]).sum() if self.spent else effort[:, -1].sum()):
                lines.append(f"Do not use {words}.")
                continue
            first, half, last = (
                self.when(self._on_schedule(t[np.argmax(so_far >= share * so_far[-1])]))
                for share in (0.002, 0.5, 0.998)
            )
            if self.spent:
                lines.append(f"Put {amount(so_far[-1])} into {words}, about half of it before {half}.")
            else:
                highest = np.abs(self.plan.trajectory.u(t)[own]).max()
                lines.append(f"Use {words} from about {first} to {last}, at a level of up to {highest:.3g}.")
        return lines

    def _on_schedule(self, time: float) -> float:
        """The nearest time that has a row."""
        return float(self.edges[np.abs(self.edges - time).argmin()])
