"""Controls that take a few levels.

The optimum with the levels mixed freely bounds J, and its roundings are starts. Calendars are then searched
by simulation, and the NLP moves the switching times of the best, with all else that is to be chosen.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from ..._errors import InfeasibleError
from ...problem import Calendar, Rules, Runs, calendar_of, rules_of
from ...screening import every_calendar, evolved, neighbouring_calendars, ranked
from ...transforms import with_mixed_levels
from .._candidates import Candidate
from .._job import Job
from .._options import Mechanism
from .._pool import Pool
from ._calendars import Calendars
from ._sum_up import rounded

MIXED_TOL = 1e-5  # enough for a bound
FINE = 1e-10  # the tolerance at which neighbours are simulated


def search_calendars(pool: Pool, best_plan: Callable[[Job], Pool]) -> None:
    """Fill the pool of a problem with levels. `best_plan` solves one without."""
    job, rules = pool.job, rules_of(pool.job.problem, pool.job.periods)
    is_unlimited = any(each.are_none for each in rules)
    tol = job.options.tol if is_unlimited else max(job.options.tol, MIXED_TOL)
    relaxed = job.surrogate(with_mixed_levels(job.problem), "mixed levels", tol)
    # The calendars are searched more widely than perturbations would search this.
    options = replace(relaxed.options, without=job.options.without | {Mechanism.PERTURBATION})
    mixed = best_plan(replace(relaxed, options=options)).answer()
    pool.relaxed, tried = mixed if mixed and mixed.is_feasible else None, Calendars(pool)
    if is_unlimited:
        _approach_the_bound(tried)
    elif calendars := every_calendar(rules):
        _try_all(tried, calendars)
    else:
        _search(tried)
    pool.is_searched = True


def _starts(tried: Calendars) -> list[Calendar]:
    """Each level held throughout, the roundings of the mixed optimum, and the user's guess."""
    setting, guess = tried.setting, tried.pool.guess
    levels = [each.levels for each in setting.rules]
    steady = [[own.idle if own.running is None else own.running for own in levels]]
    steady += [
        [own.values[-1 - k % len(own.values)] for own in levels]
        for k in range(max(len(own.values) for own in levels))
    ]
    found = [tuple(Runs((value,)) for value in values) for values in steady]
    if tried.pool.relaxed:
        found += rounded(setting.problem, setting.rules, tried.pool.relaxed.solution())
    if guess:
        found.append(calendar_of(setting.problem, guess))
    return [each for each in dict.fromkeys(found) if all(map(Rules.allow, setting.rules, each))]


def _approach_the_bound(tried: Calendars) -> None:
    """With no limit on switching, the bound is the best J, though no plan need reach it."""

    def switches(calendar: Calendar) -> int:
        return sum(len(runs.switches) for runs in calendar)

    starts = [each for each in _starts(tried) if switches(each) <= tried.pool.job.options.most_switches]
    tried.polish(ranked(tried.setting, starts)[:1])
    if not tried.meets_the_bound:
        tried.polish(ranked(tried.setting, [max(starts, key=switches)]))
    tried.doubt("faster switching promises a better J, so give min_duration or max_switches")


def _try_all(tried: Calendars, calendars: list[Calendar]) -> None:
    """Again for as long as the other controls and the prices change the ranking."""
    pool, before, adapts = tried.pool, None, tried.setting.adapts
    while before is None or (adapts and pool.bar < before):
        before = pool.bar
        hope = tried.polish(ranked(tried.setting, calendars), is_thorough=True).left
    if hope < pool.bar:
        tried.doubt("too many calendars are nearly as good to optimise them all", hope)
    if pool.bar == math.inf and not adapts and (problem := pool.job.problem).constraints:
        raise InfeasibleError(
            f"None of the {len(calendars):,} calendars that {problem.name} allows keeps its constraints, "
            f"{', '.join(problem.constraints)}. Loosen them, or allow more levels, steps or switches."
        )


def _search(tried: Calendars) -> None:
    """Independent searches, until enough of them have reached the best calendar."""
    pool, starts, reached = tried.pool, _starts(tried), []
    for seed in range(pool.job.options.calendar_searches):
        reached.append(_descended(tried, tried.polish(evolved(tried.setting, starts, seed)).best))
        if sum(map(tried.is_best, reached)) >= pool.job.options.agreeing_searches or tried.meets_the_bound:
            return
        if not pool.job.context.has_work and seed + 1 >= pool.job.options.agreeing_searches:
            break
    tried.doubt("the searches of calendars did not agree")


def _descended(tried: Calendars, best: Candidate | None) -> Candidate | None:
    """Until no single change of the calendar gains."""
    for _ in range(tried.pool.job.options.calendar_rounds):
        if best is None or best in tried.settled:
            return best
        setting = tried.around(best)
        own = calendar_of(setting.problem, best.solution().trajectory.u)
        found = ranked(setting, [own, *neighbouring_calendars(setting.rules, own)], FINE)
        # The rough simulation's own error falls out of the difference.
        bias = next(merit for merit, each in found if each == own) - best.cost
        better = tried.polish([(merit - bias, each) for merit, each in found if each != own], best).best
        if better is None or better.cost >= best.bar:
            tried.settled.add(best)
        else:
            best = better
    if tried.is_best(best):
        tried.doubt("each change of the calendar still gained")
    return best
