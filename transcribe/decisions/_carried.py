"""What the rest of a campaign inherits from its levels, jumps and delays."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._types import Array, Expr
from ..numerics import CLOSE, Piecewise, interpolate, merge_times, subdivide, to_powers
from ..problem import BRIEF, Levels, Problem, calendar_of, delayed_terms, rules_of
from ..solution import Solution

HISTORY_TOL = 1e-9


def levels_by(run: Solution, time: float) -> tuple[Levels, ...]:
    """With the level that is in force, for how long it must stay, and the switches that are left.

    A switch that was planned for this very time has not been made.
    """
    problem, found = run.problem, []
    for (levels, duration, T, _), runs in zip(
        rules_of(problem), calendar_of(problem, run.trajectory.u), strict=True
    ):
        made = [t for t in runs.switches if t < time - BRIEF * T]
        running, until = runs.values[len(made)], levels.held
        if levels.running not in (None, runs.values[0]):
            made.insert(0, 0.0)
        left = levels.max_switches and max(levels.max_switches - len(made), 0)
        held = max((made[-1] + duration if made else until) - time, 0.0)
        found.append(replace(levels, max_switches=left, running=running, held=held) if time else levels)
    return tuple(found)


def inherited_levels(problem: Problem, past: tuple[Levels, ...]) -> tuple[Levels, ...]:
    """The problem's own values, under the limits that the past leaves."""
    earlier = {each.control: each for each in past}
    return tuple(
        replace(earlier[own.control], values=own.values)
        if own.control in earlier and earlier[own.control].running in own.values
        else own
        for own in problem.form.written.levels
    )


def histories_by(run: Solution, time: float) -> tuple[Piecewise, ...]:
    """Each delayed term over its first lag from `time` on. The past has settled that."""
    form, terms, found = run.problem.form, delayed_terms(run.problem, run.trajectory.x, run.trajectory.u), []
    for k, lag in enumerate(np.maximum(form.lags, CLOSE * form.horizon).tolist()):

        def term(t: Array, k: int = k) -> Array:
            return terms(time + t)[k : k + 1]

        kinks = np.concatenate([run.trajectory.u.knots + lag, form.breaks + lag, form.breaks]) - time
        found.append(
            interpolate(term, subdivide(term, merge_times([0, lag], kinks, 1e-6), HISTORY_TOL, 1e-2, 64))
        )
    return tuple(found)


def as_history(term: Piecewise, t: Expr) -> Expr:
    """In the time t before the start. If the lag has grown since, its earliest value stands for the rest."""
    knots = term.knots - term.knots[-1]
    t, powers = ca.fmax(t, knots[0]), to_powers(term.coefficients.shape[1]) @ term.coefficients[0]
    pieces = [
        ca.polyval(ca.DM(own[::-1]), (2 * t - left - right) / (right - left))
        for own, left, right in zip(powers.T, knots, knots[1:], strict=False)
    ]
    history = pieces[-1]
    for piece, end in zip(pieces[-2::-1], knots[-2:0:-1], strict=True):
        history = ca.if_else(t < end, piece, history)
    return history
