"""Users' functions of time, in any form, as piecewise polynomials."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array
from ..numerics import MAX_PIECES, Piecewise, gauss, interpolate, lobatto, merge_times, subdivide, times_at
from ..problem import Problem, Table
from ._curves import Curves, Element

Schedule: TypeAlias = Mapping[str, float | Callable[[Any], Any]]


def controls_of(problem: Problem, schedule: Schedule, *, clip: bool = False) -> Piecewise:
    """The schedule as controls. One that it leaves out is idle; one outside its bounds is refused."""
    if not isinstance(schedule, Mapping):
        raise ProblemError(
            f"A schedule maps each control's name to a number or a function of time, got {schedule!r}."
        )
    for name in schedule.keys() - set(problem.controls):
        raise unknown_name("control", name, problem.controls)
    if not isinstance(schedule, Curves) or schedule.names != problem.controls:
        schedule = {name: _idle(problem, k) for k, name in enumerate(problem.controls)} | dict(schedule)
    u = as_piecewise(problem, schedule)
    if not clip:
        _check_bounds(problem, u)
        _check_levels(problem, u)
    lower, upper = u.box or (-np.inf, np.inf)
    box = (
        np.clip(lower, problem.form.lower, problem.form.upper),
        np.clip(upper, problem.form.lower, problem.form.upper),
    )
    return replace(u, box=box)


def _idle(problem: Problem, k: int) -> float | Callable[[Any], Any]:
    form = problem.form
    if not form.moving[:, k].any():
        return float(form.idle[k])
    return lambda t: np.zeros_like(t).clip(*form.bounds_at(t)[:, k])


def _check_bounds(problem: Problem, u: Piecewise) -> None:
    t = times_at(lobatto(12).nodes, merge_times(u.knots, problem.form.breaks)).ravel()
    for name, lower, upper, values in zip(problem.controls, *problem.form.bounds_at(t), u(t), strict=True):
        excess = np.maximum(lower - values, values - upper)
        # A schedule that was written with six digits may be rounded past its bound.
        if excess.max() > 5e-6 * np.abs(values).max():
            k = int(np.argmax(excess))
            raise ProblemError(
                f"The schedule sets {name} to {values[k]:g} at t = {t[k]:.4g}, outside its bounds "
                f"[{lower[k]:g}, {upper[k]:g}]. Change the schedule or the bounds."
            )


def _check_levels(problem: Problem, u: Piecewise) -> None:
    written, t = problem.form.written, times_at(gauss(4).nodes, u.knots)
    t = t[:, np.diff(u.knots) > 1e-9 * problem.horizon].ravel()  # A table takes an instant for a switch.
    for levels, values in zip(written.levels, u(t)[written.leveled], strict=True):
        gaps = np.abs(values[:, None] - levels.values).min(axis=1)
        if gaps.max() > 5e-6 * np.abs(levels.values).max():
            k, listed = int(np.argmax(gaps)), ", ".join(f"{value:g}" for value in levels.values)
            raise ProblemError(
                f"The schedule sets {levels.control} to {values[k]:g} at t = {t[k]:.4g}, which is none of "
                f"its values, {listed}. For levels that change, give table(times, levels, stepped=True)."
            )


def as_piecewise(problem: Problem, functions: Schedule) -> Piecewise:
    """The functions, in order, to about twelve digits. Their jumps and kinks become knots."""
    T = problem.horizon
    own = functions.function if isinstance(functions, Curves) else None
    if isinstance(own, Piecewise) and own.knots[-1] == T:
        return own
    knots = problem.form.breaks
    for name, function in functions.items():
        if isinstance(function, Table):
            function.check_covers(name, T)
            knots = merge_times(knots, function.times)
        elif isinstance(function, Element):
            knots = merge_times(knots, function.knots)
    samplers = [_sampler(name, function) for name, function in functions.items()]

    def sample(t: Array) -> Array:
        return np.array([sampler(t) for sampler in samplers]).reshape(len(samplers), *t.shape)

    if not any(callable(function) for function in functions.values()):
        return interpolate(sample, knots, 1)
    fine = subdivide(sample, knots, tol=1e-12, narrowest=1e-14)
    if len(fine) > MAX_PIECES:
        raise ProblemError(
            f"The schedule is too rough: it needs over {MAX_PIECES:,} smooth pieces. Give it as a table."
        )
    # Halving closes in on each jump with forty knots, of which one is enough.
    width = np.diff(fine)
    padded = np.pad(width, 1, constant_values=np.inf)
    narrowest = (width < 1e-12 * T) & (width < padded[:-2]) & (width <= padded[2:])
    if narrowest.any():
        knots = merge_times(knots, (fine[:-1] + width / 2)[narrowest])
        fine = subdivide(_shy(sample, knots), knots, tol=1e-12, narrowest=1e-12)
    return interpolate(sample, fine)


def _shy(sample: Callable[[Array], Array], knots: Array) -> Callable[[Array], Array]:
    """`sample`, kept away from knots that mark a jump only to within rounding."""

    def shy(t: Array) -> Array:
        k = np.clip(np.searchsorted(knots, t) - 1, 0, len(knots) - 2)
        return sample(np.clip(t, knots[k] + 4e-14 * knots[-1], knots[k + 1] - 4e-14 * knots[-1]))

    return shy


def _sampler(name: str, function: object) -> Callable[[Array], Array]:
    if not callable(function):
        level = finite_number(f"The schedule for {name}", function)
        return lambda t: np.full(t.shape, level)

    def one_by_one(t: Array) -> Array:
        return np.array([float(function(time)) for time in t.tolist()])

    def at_once(t: Array) -> Array:
        return np.asarray(function(t), dtype=float)

    def sample(t: Array) -> Array:
        flat = t.ravel()
        try:
            values = at_once(flat)
        except Exception:  # written for one time, with `if` or the math module
            values = np.empty(0)
        try:
            values = values if values.shape == flat.shape else one_by_one(flat)
        except ProblemError:
            raise
        except Exception as error:
            raise ProblemError(f"The function for {name} fails: {type(error).__name__}: {error}") from error
        if not (finite := np.isfinite(values)).all():
            k = np.argmin(finite)
            raise ProblemError(f"The function for {name} is {values[k]} at t = {flat[k]:.4g}.")
        return values.reshape(t.shape)

    return sample
