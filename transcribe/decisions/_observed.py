"""A full state from what is observed of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array, Mask
from ..problem import Problem, along
from ..solution import Solution

DAMPED = 30  # steps that keep every compartment positive. After them, the given values allow no such state.
UPSET = 0.5  # of its size
FAR = 100  # times the largest state on the plan's path: more is a mistake of units


def observed_state(past: Solution, time: float, state: Mapping[str, float]) -> Array:
    """The state that has the observed values and is otherwise nearest, in proportion, to the plan's path."""
    problem, at = along(past.problem, past.trajectory.x, past.trajectory.u), np.array(time)
    outputs = problem.form.equations.outputs
    names = [*problem.states, *problem.outputs]
    allowed = [*problem.states, *(output.name for output in outputs if not output.cumulative)]
    if not isinstance(state, Mapping):
        raise ProblemError(f"state maps names to values, as in {{{allowed[0]!r}: 0.2}}; got {state!r}.")
    for name in state.keys() - set(allowed):
        raise unknown_name("state or output", name, allowed)
    rows = [names.index(name) for name in state]
    wanted = np.array([finite_number(*item) for item in state.items()])

    def quantities(x: Array, t: Array = at) -> Array:
        return np.concatenate(
            [x, problem.form.system.outputs(x.shape[1:], [t], x, past.trajectory.u(t), problem.form.p(t))[0]]
        )

    # A campaign that is behind or ahead of its plan looks most like the plan at another time.
    t = np.append(time, np.linspace(0, problem.horizon, 401))
    path = quantities(past.trajectory.x(t), t)[rows]
    misses = (path - wanted[:, None]) / (0.05 * np.ptp(path, axis=1, keepdims=True) + 1e-100)
    x = past.trajectory.x(t[np.argmin((misses**2).sum(axis=0) + (4 * (t - time) / problem.horizon) ** 2)])
    parts, start = _compartments(problem), x
    x = _corrected(quantities, start, rows, wanted, np.arange(len(parts)) < len(x), damped=False)
    # A small compartment that is only what the others leave must not take up all of their change.
    if (np.abs(quantities(x) - quantities(start)) > UPSET * np.abs(quantities(start)))[len(x) :][
        parts[len(x) :]
    ].any() or (x * start < 0).any():
        x = _corrected(quantities, start, rows, wanted, parts, damped=True)
    found = quantities(x)
    if not np.allclose(found[rows], wanted, rtol=1e-6, atol=1e-9 * np.abs(x).max()):
        raise ProblemError(f"No state of {problem.name} has these values at once: {dict(state)}. Give fewer.")
    _check_possible(
        past, names, found, quantities(past.trajectory.x(past.trajectory.x.knots), past.trajectory.x.knots)
    )
    return x


def _corrected(
    quantities: Callable[[Array], Array],
    x: Array,
    rows: list[int],
    wanted: Array,
    parts: Mask,
    *,
    damped: bool,
) -> Array:
    """Newton's method, in which each of the `parts` gives way in proportion to its size."""
    unit = np.abs(x).max() or 1.0
    sizes, step = np.abs(quantities(x)) + 1e-6 * unit, 1e-6 * unit * np.eye(len(x))
    for count in range(2 * DAMPED if rows else 0):
        now = quantities(x)
        sizes = np.abs(now) + 1e-12 * unit if damped else sizes
        slopes = np.nan_to_num(quantities(x[:, None] + step) - quantities(x[:, None] - step)) / (2e-6 * unit)
        ease = np.linalg.inv(np.linalg.qr(slopes[parts] / np.sqrt(sizes[parts])[:, None], "r"))
        change = ease @ np.linalg.lstsq(slopes[rows] @ ease, np.nan_to_num(wanted - now[rows]), 1e-8)[0]
        falls = (-slopes @ change / np.where(now > 1e-12 * unit, now, np.inf))[parts].max()
        x = x + change * (0.9 / falls if damped and falls > 0.9 and count < DAMPED else 1)
    return x


def _compartments(problem: Problem) -> Mask:
    """Among the states and then the outputs: the states, and the outputs that are drawn among them."""
    outputs = problem.form.equations.outputs
    return np.array([True] * len(problem.states) + [each.plot and not each.cumulative for each in outputs])


def _check_possible(past: Solution, names: list[str], found: Array, path: Array) -> None:
    """`found` and `path` hold the states, then the outputs."""
    problem = along(past.problem, past.trajectory.x, past.trajectory.u)
    t, nx = past.trajectory.x.knots, len(problem.states)
    size = np.abs(path[:nx]).max()
    if size and np.abs(found[:nx]).max() > FAR * size:
        k = np.abs(found[:nx]).argmax()
        raise ProblemError(
            f"This state makes {names[k]} = {found[k]:g}, and no state of the plan exceeds {size:.3g}. "
            "Give it in the model's units, such as shares of the population."
        )
    # Compartments show in a sum that never changes, or in a rate that cannot take them below zero.
    parts = _compartments(problem)
    closed = np.ptp(path[parts].sum(axis=0)) <= 1e-6 * size
    for k in np.flatnonzero(parts & (found < -1e-6 * size) & (path.min(axis=1) >= -1e-6 * size)):
        empty = path[:nx] * (np.arange(nx) != k)[:, None]
        sides = (side.clip(-1e6, 1e6) for side in (problem.form.lower, problem.form.upper))
        rates = (problem.form.system.rates(t.shape, [t], empty, u, problem.form.p(t))[0] for u in sides)
        if closed or (k < nx and all(f[k].min() >= 0 for f in rates)):
            raise ProblemError(f"This state makes {names[k]} = {found[k]:g}, which cannot be negative.")
