"""The checks of controls with levels. Each tries only changes that the limits on them allow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..numerics import gauss, times_at
from ..problem import (
    BRIEF,
    Problem,
    Rules,
    calendar_of,
    constraint_values,
    rules_of,
)
from ..screening import Setting, neighbouring_calendars, ranked
from ..solution import Solution, curves
from ..transforms import switch_name, with_calendar, without_levels
from ._report import Check

SWITCHING = "switching times"
SHIFT = 0.1  # of the horizon: a large change in a switching time
ON_BREAK = 1e-6  # likewise
TIED = 1e-6  # likewise: a run that is within this of its least duration cannot shrink
CONFIRMED = 4  # of the best neighbours, by an accurate integration


def on_its_calendar(solution: Solution) -> Solution:
    """The same plan, of a problem in which the calendar is given. The usual checks apply to that."""
    problem, path = solution.problem, solution.trajectory
    timed = with_calendar(problem, calendar_of(problem, path.u), slides=False)
    lam = curves(problem.states, path.lam) if path.lam else {}
    return replace(
        solution,
        problem=timed,
        controls=curves(problem.controls, without_levels(problem, path.u)),
        costates=lam,
    )


def levels_check(solution: Solution) -> Check:
    """Whether the controls take their values, and keep their limits and any periods."""
    problem, u = solution.problem, solution.trajectory.u
    t = times_at(gauss(4).nodes, u.knots)[:, np.diff(u.knots) > BRIEF * problem.horizon].ravel()
    faults, rows = [], problem.form.written.leveled
    for rules, runs, values in zip(
        rules_of(problem, solution.periods), calendar_of(problem, u), u(t)[rows], strict=True
    ):
        gaps = np.abs(values - runs(t)) / (np.abs(rules.levels.values).max() or 1.0)
        faults += [rules.breach(runs), (float(gaps.max()), float(t[gaps.argmax()]))]
    residual, time = max(faults)
    return Check("levels", residual, 100 * BRIEF, time if residual > 0 else math.nan)


def switching_check(solution: Solution, slopes: Mapping[str, float], limit: float) -> Check:
    """H is the same on both sides of each switch, unless a least duration or a break holds the switch.

    The residual is what J would gain, to first order, from a large move that those allow.
    """
    problem, gains = solution.problem, [(0.0, math.nan)]
    for rules, runs in zip(rules_of(problem), calendar_of(problem, solution.trajectory.u), strict=True):
        if times := runs.switches:
            own = [
                problem.form.written.sign * slopes[switch_name(rules.levels.control, k)]
                for k in range(len(times))
            ]
            known = np.nan_to_num(own)  # A switch that rests on a break may have no slope, and stays there.
            gains.append(_gain(problem, rules, np.array(times), known, rules.earliest(runs.values[0])))
    return Check(SWITCHING, max(gains)[0], limit, max(gains)[1])


def _gain(
    problem: Problem, rules: Rules, times: np.ndarray, slopes: np.ndarray, earliest: float
) -> tuple[float, float]:
    from scipy.optimize import linprog

    T = problem.horizon
    reach = (
        SHIFT * T * (np.abs(times[:, None] - problem.form.breaks[1:-1]).min(axis=1, initial=T) > ON_BREAK * T)
    )
    room = (np.diff(times) - rules.duration).clip(0)
    lowest, highest = np.maximum(-reach, np.minimum(earliest - times, 0)), np.minimum(reach, T - times)
    size = np.abs(slopes).max() or 1.0
    moves = linprog(
        slopes / size,
        A_ub=-np.diff(np.eye(len(times)), axis=0),
        b_ub=room * (room > TIED * T),
        bounds=list(zip(lowest, highest, strict=True)),
    ).x
    return max(0.0, -float(slopes @ moves)), float(times[np.argmin(slopes * moves)])


def neighbours_check(solution: Solution, limit: float) -> Check:
    """What the best single change of the calendar gains within the constraints, with all else held."""
    problem, path = solution.problem, solution.trajectory
    own = calendar_of(problem, path.u)
    sizes = (
        constraint_values(problem, path.x, path.u, path.x.knots).size if problem.constraints else np.empty(0)
    )
    prices = path.multipliers.totals(problem.form.equations) if path.multipliers else 0 * sizes
    setting = Setting(
        problem, solution.periods, path.u, prices, sizes, max(1.0, abs(solution.cost)), mends=False
    )
    found = ranked(setting, [own, *neighbouring_calendars(setting.rules, own)], 1e-10)
    better = [each for _, each in found[: [each for _, each in found].index(own)]][:CONFIRMED]
    cost = setting.true_cost(own, math.inf) if better else 0.0
    gain, best = max(((cost - setting.true_cost(each), each) for each in better), default=(0.0, own))
    changed = [t for a, b in zip(own, best, strict=True) for t in {*a.switches} ^ {*b.switches}]
    return Check(
        "other calendars", max(gain, 0.0), limit, min(changed, default=math.nan) if gain > 0 else math.nan
    )
