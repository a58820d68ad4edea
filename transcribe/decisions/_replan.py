"""`replan`: the rest of a campaign, from where it stands."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._breaks import merge_times
from .._errors import ProblemError, finite_number, unknown_name
from .._piecewise import Piecewise, curves, interpolate
from .._problem import Problem, check_problem
from .._schedule import Schedule
from .._simulate import simulate
from .._solution import Solution
from .._types import Array
from ..direct import solve
from ._remainder import remainder


def replan(
    solution: Solution,
    *,
    time: float,
    state: Mapping[str, float] | None = None,
    spent: float | Mapping[str, float] | None = None,
    problem: Problem | None = None,
    tol: float | None = None,
) -> Solution:
    """The best plan from `time` to the horizon. Its own t counts from `time`, and its J is what is to come.

    solution: the plan so far. For any other schedule, pass `simulate(problem, schedule)`.
    state: what is observed, by the names of states or outputs. The rest is taken from the plan's path.
    spent: how much of the budget, or by name of each integral constraint, is used. By default, as planned.
    problem: the problem as it is now known, such as `fitted.problem`, on the original clock.

    Profiles keep the original clock, and a stepwise plan keeps its periods.
    """
    if not isinstance(solution, Solution):
        raise ProblemError(
            f"Expected a Solution, got {type(solution).__name__}. For a schedule, use simulate first."
        )
    now = solution.problem if problem is None else problem
    check_problem(now)
    time, T = finite_number("time", time), now.horizon
    if not 0 <= time < T * (1 - 1e-9) or time > solution.problem.horizon:
        raise ProblemError(
            f"time must be from 0 to below the horizon, {min(T, solution.problem.horizon):g}; got {time:g}."
        )
    past = solution if problem is None else simulate(now, _until(solution, time, now))
    rest = remainder(
        now, time, _observed(past, time, {} if state is None else state), _spent(past, time, spent)
    )
    ends = [end - time for end in solution.periods if time + 1e-9 * T < end < T * (1 - 1e-9)]
    return solve(
        rest,
        method="shooting" if solution.stats.method == "shooting" else "collocation",
        tol=solution.stats.tol if tol is None else tol,
        steps=ends if solution.periods else None,
        guess=_from(solution, time, rest),
    )


def _until(solution: Solution, time: float, problem: Problem) -> Schedule:
    """The plan's controls before `time`, and idle ones after it."""
    knots = merge_times([0, problem.horizon], [*solution.knots[solution.knots < time], time])
    if solution.problem.controls != problem.controls:
        raise ProblemError(
            f"The plan's controls are not those of {problem.name}: {', '.join(problem.controls)}."
        )
    u = interpolate(lambda t: np.where(t < time, solution._u(t), problem._idle[:, None, None]), knots, 16)
    return curves(problem.controls, u)


def _from(solution: Solution, time: float, rest: Problem) -> Schedule:
    knots, end = merge_times([0, rest.horizon], solution.knots - time), solution.problem.horizon
    return curves(rest.controls, interpolate(lambda t: solution._u(np.minimum(t + time, end)), knots))


def _spent(past: Solution, time: float, spent: float | Mapping[str, float] | None) -> dict[int, float]:
    problem, x, u = past.problem, past._x, past._u
    integrals = {problem.constraints[k]: k for k in problem._equations.of_kind("integral")}
    if spent is not None and not isinstance(spent, Mapping):
        if len(integrals) != 1:
            raise ProblemError(
                f"spent= as a number needs one budget or other integral constraint, and {problem.name} has "
                f"{', '.join(integrals) or 'none'}."
            )
        spent = dict.fromkeys(integrals, spent)
    knots = merge_times(merge_times(u.knots, x.knots), problem._pieces)
    so_far: Piecewise = interpolate(
        lambda t: problem._system.constraints(t.shape, [t], x(t), u(t), problem._p(t))[0], knots, 16
    ).integral()
    amounts = {k: float(so_far(np.array(time))[k]) for k in integrals.values()}
    for name, amount in (spent or {}).items():
        if name not in integrals:
            raise unknown_name("integral constraint", name, integrals)
        amounts[integrals[name]] = finite_number(f"What is spent of {name}", amount)
    return amounts


def _observed(past: Solution, time: float, state: Mapping[str, float]) -> Array:
    """The state that has the observed values and is otherwise nearest, in proportion, to the planned one."""
    problem, at = past.problem, np.array(time)
    outputs = problem._equations.outputs
    names = [*problem.states, *problem.outputs]
    allowed = [*problem.states, *(output.name for output in outputs if not output.cumulative)]
    if not isinstance(state, Mapping):
        raise ProblemError(f"state maps names to values, as in {{{allowed[0]!r}: 0.2}}; got {state!r}.")
    for name in state.keys() - set(allowed):
        raise unknown_name("state or output", name, allowed)
    rows, wanted = (
        [names.index(name) for name in state],
        np.array([finite_number(*item) for item in state.items()]),
    )

    def quantities(x: Array, t: Array = at) -> Array:
        return np.concatenate([x, problem._system.outputs(x.shape[1:], [t], x, past._u(t), problem._p(t))[0]])

    x = past._x(at)
    size = np.sqrt(np.abs(x) + 1e-6 * (np.abs(x).max() or 1.0))
    for _ in range(20 if rows else 0):
        step = 1e-6 * np.diag(size)
        slopes = (quantities(x[:, None] + step) - quantities(x[:, None] - step))[rows] / 2e-6
        x = (
            x
            + size
            * np.linalg.lstsq(np.nan_to_num(slopes), np.nan_to_num(wanted - quantities(x)[rows]), 1e-8)[0]
        )
    found = quantities(x)
    if not np.allclose(found[rows], wanted, rtol=1e-6, atol=1e-9 * np.abs(x).max()):
        raise ProblemError(f"No state of {problem.name} has these values at once: {dict(state)}. Give fewer.")
    # Quantities whose sum never changes are compartments, and none of those can be negative.
    parts = np.array([True] * len(x) + [output.plot for output in outputs])
    path = quantities(past._x(past._x.knots), past._x.knots)[parts]
    total = path.sum(axis=0)
    if np.ptp(total) <= 1e-6 * total[0] and path.min() >= -1e-6 * total[0] > found[parts].min():
        k = int(np.where(parts, found, np.inf).argmin())
        raise ProblemError(
            f"This state makes {names[k]} = {found[k]:g}. The compartments of {problem.name} are not "
            f"negative, and add up to {total[0]:.6g}."
        )
    return x
