"""How the summits of a plan without controls move in time with its free numbers.

The NLP sees a peak or a cap at its nodes only. If a summit slid past them, J would be scalloped, with a false
optimum wherever the summit lies midway between two. So the knots around it go with it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._errors import ProblemError, SolveError
from ..._types import Array, Indices
from ...numerics import times_at, turning_time
from ...problem import Problem, Summits, along, echoes, with_decisions
from ...simulation import integrate_state
from ...solution import controls_of

RTOL = 1e-9
STEP = 3e-5  # of a number's scale, for a difference
BESIDE = np.geomspace(1e-4, 1e-2, 9)  # of the horizon: further samples on each side of a break
WIDEST = 1e-3  # of the horizon, on each side of a summit, for its parabola
NEARLY = 0.05  # of its size: a summit that stays further from the bound does not press on it
SAMPLES = np.arange(8) / 8

Course: TypeAlias = Callable[[Array], Array]  # times -> (constraint, *times.shape)


def summits_of(problem: Problem, g_size: Array) -> Summits | None:
    """Those of the constraints on the states. A control that has room flattens them instead."""
    form = problem.form
    numbers = {k: each for k, each in form.free.items() if not each.is_peak and each.scale}
    if not (numbers and form.equations.paths_on_states.any()) or (form.lower < form.upper).any():
        return None
    with contextlib.suppress(SolveError, ProblemError):
        course, knots = _course(problem)
        rows, times = _pressing(problem, course, knots, g_size)
        if not len(times):
            return None
        around = times + np.outer([-1, 0, 1], np.minimum(WIDEST * knots[-1], _to_a_break(problem, times) / 2))
        here, motions = _vertices(course, rows, around), np.zeros((len(times), len(form.free)))
        for name, each in numbers.items():
            step = STEP * each.scale * (1 if each.room(-1) > each.room(1) else -1)
            there = _vertices(_course(with_decisions(problem, {name: each + step}))[0], rows, around)
            motions[:, list(form.free).index(name)] = (there - here) / step
        return Summits(times, motions) if np.isfinite(motions).all() else None
    return None


def _course(problem: Problem) -> tuple[Course, Array]:
    """The constraints along a simulation, and its steps."""
    u = controls_of(problem, {})
    x = integrate_state(problem, u, RTOL)[0]
    form = along(problem, x, u).form
    return lambda t: form.system.constraints(t.shape, [t], x(t), u(t), form.p(t))[0], x.knots


def _pressing(problem: Problem, course: Course, knots: Array, g_size: Array) -> tuple[Indices, Array]:
    """The constraint and the time of each. A corner at a break moves with that break's knot."""
    form, T = problem.form, problem.horizon
    rows = np.array(form.equations.of_kind("path"), np.intp)[form.equations.paths_on_states]
    beside = np.add.outer(_breaks(problem), T * np.append(BESIDE, -BESIDE))
    t = np.union1d(times_at(SAMPLES, knots), beside.clip(0, T))
    g, (floor, ceiling) = course(t).T, form.limits
    excess = (np.maximum(floor - g, g - ceiling) / g_size).T[rows]
    rise = np.diff(excess)
    row, k = np.nonzero((rise[:, :-1] > 0) & (rise[:, 1:] <= 0) & (excess[:, 1:-1] > -NEARLY))
    is_smooth = _to_a_break(problem, t[k + 1]) > 0.9 * BESIDE[0] * T
    return rows[row[is_smooth]], t[k + 1][is_smooth]


def _breaks(problem: Problem) -> Array:
    """With the times at which a delay repeats them."""
    return echoes(problem.form.breaks, problem.form.shifts, 1)


def _to_a_break(problem: Problem, times: Array) -> Array:
    distances: Array = np.abs(times[:, None] - _breaks(problem)).min(axis=1)
    return distances


def _vertices(course: Course, rows: Indices, around: Array) -> Array:
    return turning_time(around, course(around)[rows, :, np.arange(len(rows))].T)
