"""The periods of a stepwise plan."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._errors import ProblemError, finite_number, refuse_durations, whole_number
from .._types import Array
from ..numerics import MAX_INTERVALS, gauss, merge_times, times_at
from ._channels import dark_edges
from ._problem import Problem

Steps: TypeAlias = int | Sequence[float] | None
MAX_STEPS = 2000


def periods_of(problem: Problem, steps: Steps) -> tuple[float, ...]:
    """The ends of the periods, from 0 to the horizon; or none for a plan that may change at any time."""
    if steps is None:
        return ()
    if not problem.controls:
        raise ProblemError(f"steps holds the controls on periods, and {problem.name} has no control.")
    T, longest = problem.horizon, problem.form.longest.horizon
    if not isinstance(steps, Sequence | np.ndarray) or isinstance(steps, str):
        times = np.linspace(0, T, whole_number("steps", steps, 1, MAX_STEPS) + 1)
    else:
        whole_number("The number of switching times", len(steps), 0, MAX_STEPS)
        times = np.array([finite_number("A switching time", t) for t in steps])
        if (np.diff(times) <= 0).any() or (times < 0).any() or (times > longest * (1 + 1e-12)).any():
            raise ProblemError(
                f"The switching times must increase, between 0 and {longest:g}; got {times.tolist()}."
            )
        times = times[times < T]
    # A period that ends on a break ends on it exactly.
    knots = merge_times(problem.form.breaks, times)
    nearest = knots[np.abs(knots[:, None] - times).argmin(axis=0)] if len(times) else times
    # A dark day would otherwise shut a channel for the whole of its period.
    periods = tuple(np.unique([0, *nearest, *dark_edges(problem), T]).tolist())
    _check_levels(problem, periods)
    return periods


def fixed_steps(problem: Problem, steps: Steps) -> Steps:
    """As times, where dark dates add to them, so that a reformulation of the bounds keeps those."""
    periods = periods_of(problem, steps)
    return periods[1:-1] if periods and len(dark_edges(problem)) else steps


def bounds_hold(problem: Problem, steps: Steps) -> bool:
    """Whether the controls' bounds are constant on each period."""
    if problem.form.free or not problem.form.moving.any():
        return False
    periods = np.array(periods_of(problem, steps))
    t = times_at(gauss(3).nodes, merge_times(periods, problem.form.pieces))
    middles = ((periods[:-1] + periods[1:]) / 2)[np.searchsorted(periods, t) - 1]
    return np.array_equal(problem.form.bounds_at(t), problem.form.bounds_at(middles))


def _check_levels(problem: Problem, periods: tuple[float, ...]) -> None:
    form, inner = problem.form, periods[-2] - periods[1]
    if form.written.levels and form.written.horizon in form.free:
        raise ProblemError(
            "Levels on steps do not cover a free horizon. Fix the horizon, or leave out steps."
        )
    for levels, duration in zip(form.written.levels, form.durations.tolist(), strict=True):
        if levels.running is None and 0 < inner < duration * (1 - 1e-9):
            raise ProblemError(
                f"The steps cannot keep the min_duration of {levels.control}, {duration:g}: their first and "
                f"last switching times are only {inner:g} apart. Shorten it, or give max_switches=1 instead."
            )


def fixed_mesh(problem: Problem, mesh: object, periods: tuple[float, ...]) -> Array:
    """The user's mesh, with a knot added at each break and each period's end that it lacks."""
    T = problem.horizon
    if np.ndim(mesh) == 0:  # type: ignore[arg-type]
        knots = np.linspace(0, T, whole_number("The number of mesh intervals", mesh, 1, MAX_INTERVALS) + 1)
    else:
        refuse_durations("The mesh", mesh)
        try:
            knots = np.array(mesh, dtype=float)
        except (TypeError, ValueError):
            raise ProblemError("The mesh must be a number of intervals or a list of times.") from None
        whole_number("The number of mesh intervals", knots.size - 1, 1, MAX_INTERVALS)
        spans = knots.ndim == 1 and abs(knots[0]) <= 1e-12 * T and abs(knots[-1] - T) <= 1e-12 * T
        if not spans or not (np.diff(knots) > 0).all():
            raise ProblemError(f"The times of the mesh must increase from 0 to the horizon, {T:g}.")
    return merge_times(np.union1d(problem.form.breaks, periods), knots)
