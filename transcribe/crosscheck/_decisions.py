"""The transversality conditions of free numbers.

Each says that J, with the constraints priced in, is stationary in the number, unless a limit holds it. For a
horizon that is H(T) = ∂φ/∂T, for a seed ∂φ/∂p = λ(0)·∂x0/∂p, and for a peak that its multiplier sums to its
price.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._errors import ProblemError, SolveError
from ..problem import Problem, clock, peaks_of, true_peaks, with_decisions
from ..simulation import integrate_state
from ..solution import controls_of
from ._report import Check, unchecked
from ._run import Run

ON_BREAK = 1e-6  # of the horizon
ON_LIMIT = 1e-9  # of a number's scale
NUDGE = 1e-6  # likewise
CHANGES = 4.0 ** -np.arange(11)  # likewise


def decision_checks(
    run: Run, problem: Problem, slopes: Mapping[str, float], limit: float, cost_limit: float
) -> list[Check]:
    """The residual is what J would gain, to first order, from a large change as far as the limits allow.

    `problem` is the run's own, with its constraints.
    """
    form = problem.form
    T, checks = form.horizon, []
    for name, each in form.free.items():
        slope, is_horizon = form.equations.sign * slopes[name], name == form.equations.horizon
        gain = abs(slope) * min(each.scale, each.room(slope))
        check = Check(f"free {name}", gain, limit, T if is_horizon else math.nan)
        sides = [] if each.is_peak or is_horizon else _beside_a_kink(run, name, is_pressed=not check.passed)
        if (sides or not check.passed) and not each.is_peak and _is_all_that_moves(problem):
            # At a sharp optimum, a slope leads only a little way down.
            check = replace(check, residual=_simulated_gain(problem, name), limit=cost_limit)
        # A kink in J needs only that neither side leads down.
        elif sides:
            check = unchecked(check.name, "the jump that it moves falls on another, where J has a kink")
            if not form.equations.of_kind("path"):  # Their multipliers would have to move with it.
                lowest = min(replace(run, problem=side).cost_under(run.u) for side in sides)
                if (gain := (run.cost_under(run.u) - lowest) / NUDGE) > limit or not problem.controls:
                    check = Check(check.name, max(gain, 0.0), limit, math.nan)
        elif is_horizon and not check.passed and _is_drawn_to_a_break(problem, slope):
            check = unchecked(check.name, "the horizon ends on a jump of the equations")
        checks.append(check)
    return checks


def _is_all_that_moves(problem: Problem) -> bool:
    """Whether a simulation shows what a number can gain: no control or constraint has to follow it."""
    form = problem.form
    if problem.controls:
        return False
    if not problem.constraints:
        return True
    # Two numbers may have to move together, along a ridge on which two peaks are level.
    rows = {k for own in peaks_of(problem).values() for k in own}
    are_peaks = rows >= set(range(len(form.written.constraints)))
    return are_peaks and sum(not each.is_peak for each in form.free.values()) == 1


def _simulated_gain(problem: Problem, name: str) -> float:
    each = problem.form.free[name]

    def cost(value: float) -> float:
        with contextlib.suppress(ProblemError, SolveError):
            moved = with_decisions(problem, {name: value})
            x, found = integrate_state(moved, u := controls_of(moved, {}))
            if peaks := true_peaks(moved, x, u):
                found = integrate_state(with_decisions(moved, peaks), u)[1]
            return problem.form.equations.sign * found
        return math.inf

    trials = (each + each.scale * np.append(-CHANGES, CHANGES)).clip(each.limits.low, each.limits.high)
    return max(0.0, cost(each) - min(map(cost, np.unique(trials).tolist())))


def _is_drawn_to_a_break(problem: Problem, slope: float) -> bool:
    """Whether the horizon rests on a jump of the equations, and J falls towards that from its side."""
    T, form = problem.horizon, problem.form
    is_past = bool((T - form.breaks[1:-1] < ON_BREAK * T).any())
    is_near = bool((np.abs(form.longest.breaks[1:-1] - T) < ON_BREAK * T).any())
    return is_near and (slope > 0) == is_past


def _beside_a_kink(run: Run, name: str, *, is_pressed: bool) -> list[Problem]:
    """If the number holds a jump of the equations on another, or on an end, the problems on either side.

    One that J presses against another may rest just short of it.
    """
    form, each = run.problem.form, run.problem.form.free[name]
    if not any(form.slots[name] in switch.reads(1) for switch in clock(form.system).switches):
        return []
    sides = [with_decisions(run.problem, {name: each + way * NUDGE * each.scale}) for way in (-1, 1)]
    if any(len(side.form.breaks) != len(form.breaks) for side in sides):
        return sides
    is_closed = np.diff(form.breaks) < ON_LIMIT * form.horizon
    opens = any(
        (np.diff(side.form.breaks)[is_closed] > 2 * np.diff(form.breaks)[is_closed]).any() for side in sides
    )
    return sides if is_pressed and opens else []


def are_held(problem: Problem, slopes: Mapping[str, float], limit: float) -> bool:
    """Whether J presses every free number firmly on a limit, so that a small change keeps it there."""
    form = problem.form
    return all(
        each.limits.low == each.limits.high
        or (
            each.room(form.equations.sign * slopes[name]) <= ON_LIMIT * each.scale
            and abs(slopes[name]) * each.scale > limit
        )
        for name, each in form.free.items()
    )
