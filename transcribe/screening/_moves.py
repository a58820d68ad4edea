"""Changes to the runs of one control that keep its rules."""

from __future__ import annotations

import bisect
import itertools
import random
from collections.abc import Iterator

import numpy as np

from ..problem import Rules, Runs, tidy_runs

PLACES = 48  # at which a new run is tried
WIDTHS = (1e-3, 1e-2, 4e-2)  # of the horizon, for a new run that may be brief
SHIFTS = (1e-3, 1e-2, 4e-2, 0.15)  # of the horizon


def spaced(rules: Rules, values: tuple[float, ...], switches: list[float], pivot: int = 0) -> Runs:
    """With the other switches pushed away from the pivot, as far as the least duration asks."""
    times = [rules.snapped(t) for t in switches]
    for k in range(pivot + 1, len(times)):
        times[k] = max(times[k], rules.snapped(times[k - 1] + rules.duration, 1))
    for k in range(pivot - 1, -1, -1):
        times[k] = min(times[k], rules.snapped(times[k + 1] - rules.duration, -1))
    return tidy_runs(values, tuple(times), rules.horizon)


def shifted(rules: Rules, runs: Runs, first: int, last: int, by: float) -> Runs:
    """With the switches from `first` to `last` moved together."""
    moved = [t + by * (first <= k <= last) for k, t in enumerate(runs.switches)]
    return spaced(rules, runs.values, moved, first if by > 0 else last)


def relabelled(rules: Rules, runs: Runs, k: int, value: float) -> Runs:
    return tidy_runs((*runs.values[:k], value, *runs.values[k + 1 :]), runs.switches, rules.horizon)


def with_run(rules: Rules, runs: Runs, start: float, width: float, value: float) -> Runs:
    """The new run takes over whatever it leaves too short."""
    start = rules.snapped(start)
    end, switches = rules.snapped(start + max(width, rules.duration), 1), runs.switches
    before, after = bisect.bisect_left(switches, start), bisect.bisect_right(switches, end)
    if before and start - switches[before - 1] < rules.duration and runs.values[before] != value:
        start = switches[before - 1]
    if after < len(switches) and switches[after] - end < rules.duration and runs.values[after] != value:
        end = switches[after]
    values = (*runs.values[: before + 1], value, *runs.values[after:])
    return tidy_runs(values, (*switches[:before], start, end, *switches[after:]), rules.horizon)


def _steps(rules: Rules, shares: tuple[float, ...]) -> list[float]:
    if rules.periods:
        return [count * rules.horizon / (len(rules.periods) - 1) for count in (1, 2, 3)]
    return [share * rules.horizon for share in shares]


def neighbours(rules: Rules, runs: Runs) -> list[Runs]:
    """Each that one change leads to: a switch or a run is moved, a run changes its level, or one is added."""
    count, T, values = len(runs.switches), rules.horizon, rules.levels.values
    shifts = [way * step for step in _steps(rules, SHIFTS) for way in (-1, 1)]
    blocks = {(k, min(k + extra, count - 1)) for k in range(count) for extra in (0, 1, count)}
    found = [shifted(rules, runs, *block, by) for block in sorted(blocks) for by in shifts]
    found += [relabelled(rules, runs, k, value) for k in range(count + 1) for value in values]
    for width in _steps(rules, WIDTHS):
        whole = max(width, rules.duration)
        places = rules.periods[:-1] or np.linspace(0, T, PLACES, endpoint=False).tolist()
        beside = [t - share * whole for t in runs.switches for share in (0, 0.5, 1)]
        for start, value in itertools.product([*places, *beside, width - whole, T - width], values):
            found.append(with_run(rules, runs, start, whole, value))
    return [each for each in dict.fromkeys(found) if each != runs and rules.allow(each)]


def mutated(rules: Rules, runs: Runs, rng: random.Random, *, reshapes: bool) -> Runs:
    """By one random change, which may break the rules. Unless it `reshapes`, only the times change."""
    count, T = len(runs.switches), rules.horizon
    size = T * 10 ** rng.uniform(-3.3, -0.7)
    if rules.periods:
        size = max(size, T / (len(rules.periods) - 1))
    kind = rng.random() * (1 if reshapes else 0.5) if count else 0.6 + 0.4 * rng.random()
    if kind < 0.25:
        moved = [t + rng.gauss(0, size / count**0.5) for t in runs.switches]
        return spaced(rules, runs.values, moved, rng.randrange(count))
    if kind < 0.5:
        first = rng.randrange(count)
        return shifted(
            rules, runs, first, min(first + rng.choice((0, 0, 1, count)), count - 1), rng.gauss(0, size)
        )
    if kind < 0.75 or count + 2 > rules.most:
        runs = relabelled(rules, runs, rng.randrange(count + 1), rng.choice(rules.levels.values))
        if kind < 0.65:
            return runs
    width = max(T * 10 ** rng.uniform(-2.3, -0.3), rules.duration)
    start = rng.uniform(-width, T)
    if runs.switches and rng.random() < 0.5:
        start = rng.choice(runs.switches) - width * rng.choice((0, 0.5, 1))
    return with_run(rules, runs, start, width, rng.choice(rules.levels.values))


def every_runs(rules: Rules) -> Iterator[Runs]:
    """All that a stepwise plan allows."""
    waiting = [Runs((value,)) for value in rules.levels.values]
    while waiting:
        if rules.allow(runs := waiting.pop()):
            yield runs
            later = rules.periods[bisect.bisect(rules.periods, (0.0, *runs.switches)[-1]) : -1]
            others = [value for value in rules.levels.values if value != runs.values[-1]]
            waiting += [Runs((*runs.values, value), (*runs.switches, t)) for t in later for value in others]
