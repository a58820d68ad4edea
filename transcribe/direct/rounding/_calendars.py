"""The calendars that a solve has optimised from, and what came of each."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._errors import SolveError
from ...problem import Calendar, calendar_of, tidy_runs, under_calendar
from ...screening import NICHE, Setting, are_alike
from ...solution import controls_of, simulate
from ...transforms import from_calendar, with_calendar, without_levels
from .._candidates import Candidate, Promise
from .._pool import Pool
from ..estimate._attempt import Stopped
from ..mesh._refine import refine
from ..search._coarse import CoarseMesh
from ..search._simulated import judged, recorded
from ..search._starts import Start

NOISE = 1e-4  # of J: by so much a rough simulation may misjudge a calendar
SLIGHT = 0.015  # of the horizon: a briefer run that does not gain at once would only shrink away
SURE = 3  # calendars, which are optimised however poor they look
THOROUGH = 8  # times as many calendars are optimised where all of them are ranked


class Polished(NamedTuple):
    best: Candidate | None
    left: float  # the least cost that those might reach for which there was no work


@dataclass
class Calendars:
    pool: Pool
    known: dict[Calendar, Candidate | None] = field(default_factory=dict)  # by start, and by optimum
    settled: set[Candidate] = field(default_factory=set)  # those on which no single change gains
    simulated: set[tuple[Calendar, float]] = field(default_factory=set)  # failures, with their merits
    gain: float = 0.0  # the most by which the optimiser has improved on a merit

    @property
    def setting(self) -> Setting:
        return self.around(self.pool.incumbent or self.pool.relaxed)

    def around(self, found: Candidate | None) -> Setting:
        """With the other controls, the free numbers and the prices of a plan, which may be the mixed one."""
        job = self.pool.job
        prices, u = np.zeros(len(job.problem.constraints)), controls_of(job.problem, {})
        if plan := found and found.solution():
            job, path = job.at(plan.problem.parameters), plan.trajectory
            u = path.u.select(slice(len(job.problem.controls)))
            if path.multipliers:
                prices = path.multipliers.totals(plan.problem.form.equations)[: len(prices)]
        return Setting(job.problem, job.periods, u, prices, job.screening.g_size, job.screening.cost_size)

    def is_best(self, found: Candidate | None) -> bool:
        best = self.pool.incumbent
        return bool(found and best and found.bar - found.error.total <= best.cost + best.error.total)

    @property
    def meets_the_bound(self) -> bool:
        mixed, best = self.pool.relaxed, self.pool.incumbent
        return bool(mixed and best and abs(best.cost - mixed.cost) <= best.job.aim(best.cost))

    def polish(
        self,
        found: list[tuple[float, Calendar]],
        beside: Candidate | None = None,
        *,
        is_thorough: bool = False,
    ) -> Polished:
        """Optimise from each calendar that could win, in the order of their merits.

        They were ranked around the best plan, or are neighbours of one `beside`, which they need only beat.
        """
        options, setting = self.pool.job.options, self.around(beside) if beside else self.setting
        best, most = None, options.calendar_polishes * (THOROUGH if is_thorough else 1)
        self.pool.untried = [under_calendar(setting.problem, setting.u, each) for _, each in found[:1]]
        is_exact = bool(setting.periods) and not setting.adapts
        for place, (merit, calendar) in enumerate(found):
            bar = min(each.bar for each in (best, beside) if each) if beside else self.pool.bar
            hope = merit - options.rival_gain * self.gain - NOISE * setting.cost_size
            if merit == math.inf or (hope >= bar and place >= (1 if is_exact else SURE)):
                break
            if calendar not in self.known and not self._is_recalled(setting, calendar, merit, bar):
                if not most or not (
                    self.pool.job.context.has_work or merit < bar - NOISE * setting.cost_size
                ):
                    return Polished(best, hope)
                most -= 1
                if (
                    (own := self._optimised(setting, calendar))
                    and not is_exact
                    and self._stayed(own, calendar)
                ):
                    self.gain = max(self.gain, merit - own.cost)
            if self.known[calendar] is None:
                self._keep_in_mind(setting, calendar, merit)
            if (own := self.known[calendar]) and (best is None or own.cost < best.cost):
                best = own
        return Polished(best, math.inf)

    def _keep_in_mind(self, setting: Setting, calendar: Calendar, merit: float) -> None:
        """One that the optimiser failed on may be feasible as it stands, and then bounds the best J."""
        if merit >= self.pool.bar or (calendar, merit) in self.simulated:
            return
        self.simulated.add((calendar, merit))
        if (cost := setting.true_cost(calendar)) < self.pool.bar:
            self.pool.promises.append(Promise(cost, "a better calendar could not be optimised"))

    def _stayed(self, found: Candidate, start: Calendar) -> bool:
        plan = found.solution()
        return are_alike(calendar_of(plan.problem, plan.trajectory.u), start, NICHE * plan.problem.horizon)

    def _is_recalled(self, setting: Setting, calendar: Calendar, merit: float, bar: float) -> bool:
        """One that is like a known one is taken to lead to the same, unless it really costs less already."""
        T = setting.problem.horizon
        bare = tuple(tidy_runs(*runs, T, SLIGHT) for runs in calendar)
        for form, (other, found) in itertools.product(
            () if setting.periods else (calendar, bare), self.known.items()
        ):
            if found and are_alike(other, form, NICHE * T) and self._stayed(found, other):
                is_better = merit < bar - NOISE * setting.cost_size * (form is calendar)
                # Rough simulations are rougher with delays.
                if is_better and (
                    not setting.problem.form.written.delays or setting.true_cost(calendar) < bar
                ):
                    return False
                self.known[calendar] = found
                return True
        return False

    def _optimised(self, setting: Setting, calendar: Calendar) -> Candidate | None:
        self.known[calendar] = None
        if (found := _optimum(self.pool, setting, calendar)) is None or not found.is_feasible:
            return None
        job = self.pool.job.at(found.job.problem.parameters)
        plan = from_calendar(job.problem, found.solution())
        found = replace(found, job=job, attempt=None, plan=plan)
        if found.cost - found.error.total < self.pool.bar:
            self.pool.simulated.append(found)
        reached = calendar_of(job.problem, plan.trajectory.u)
        # If a run has vanished, so may a limit on its neighbour.
        if not are_alike(reached, calendar, math.inf) and reached not in self.known and self.is_best(found):
            found = self._optimised(self.around(found), reached) or found
        self.known[calendar] = self.known[reached] = found
        return found

    def doubt(self, reason: str, hope: float = -math.inf) -> None:
        """A better calendar may have been missed, which would cost no less than `hope`."""
        if best := self.pool.incumbent:
            self.pool.promises.append(Promise(max(hope, self.pool.lowest(best)), reason))


def _optimum(pool: Pool, setting: Setting, calendar: Calendar) -> Candidate | None:
    """Of the problem under the calendar. It is refined only if it could win."""
    timed = with_calendar(setting.problem, calendar, slides=not setting.periods)
    job = pool.job.surrogate(timed, "calendar")
    if not (setting.adapts or timed.form.free):
        with contextlib.suppress(SolveError):
            found = recorded(judged(job, simulate(timed)), "calendar")
            return found if found.violation <= job.options.unpriced_violation else None
        return None
    start = Start(job, without_levels(setting.problem, setting.u), is_far=False)
    coarse = CoarseMesh.of(job).descend(start, Pool(job), "calendar")
    if isinstance(coarse, Stopped):
        # Work may have run out while the switches still moved. Where they stood is a plan all the same.
        if not ((last := coarse.attempt) and math.isfinite(last.error) and last.cost < pool.bar):
            return None
        coarse = last
    if coarse.cost - job.options.rival_errors * coarse.mesh_error - coarse.error > pool.bar:
        return Candidate.of(coarse)
    return refine(coarse, [])
