"""`replan`: the rest of a campaign, from where it stands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._errors import DEFAULT_TOL, ProblemError, finite_number, unknown_name
from ..direct import solve
from ..numerics import interpolate, merge_times
from ..problem import Problem, check_problem, scenario_copies, with_decisions
from ..solution import (
    Schedule,
    Solution,
    check_solution,
    curves,
    integrate_state,
    running_integral,
    solution_from,
)
from ._observed import observed_state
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

    Profiles keep the original clock, and a stepwise plan keeps its periods. A plan that was saved with a
    population or a start passes them on, with the start moved to `time`.
    """
    check_solution(solution)
    now = solution.problem if problem is None else problem
    check_problem(now)
    now = with_decisions(now, solution.problem.parameters)
    time, T = finite_number("time", time), now.horizon
    if not 0 <= time < T * (1 - 1e-9) or time > solution.problem.horizon:
        raise ProblemError(
            f"time must be from 0 to below the horizon, {min(T, solution.problem.horizon):g}; got {time:g}."
        )
    if state and problem is None and scenario_copies(now):
        raise ProblemError(
            "A robust plan has a state for each scenario. Give problem=, to go on from one state."
        )
    past = solution if problem is None else _rerun(solution, time, now)
    rest = remainder(
        now, time, observed_state(past, time, {} if state is None else state), _spent(past, time, spent)
    )
    ends = [end - time for end in solution.periods if time + 1e-9 * T < end < T * (1 - 1e-9)]
    plan = solve(
        rest,
        method="shooting" if solution.stats.method == "shooting" else "collocation",
        tol=solution.stats.tol if tol is None and solution.stats.tol != DEFAULT_TOL else tol,
        steps=ends if solution.periods else None,
        guess=_from(solution, time, rest),
    )
    if (audience := solution.audience) is None:
        return plan
    used = (
        spent
        if isinstance(spent, int | float)
        else past.outputs["spend"](time)
        if "spend" in past.outputs
        else 0
    )
    return replace(
        plan,
        audience=replace(audience, start=audience.start and audience.date(time), spent=audience.spent + used),
    )


def _rerun(solution: Solution, time: float, problem: Problem) -> Solution:
    """The problem under the plan's controls until `time`, whatever its caps are now, and idle after it."""
    if solution.problem.controls != problem.controls:
        raise ProblemError(
            f"The plan's controls are not those of {problem.name}: {', '.join(problem.controls)}."
        )
    u = solution.trajectory.u.on(
        merge_times([0, problem.horizon], [*solution.knots[solution.knots < time], time])
    )
    later = (u.knots[:-1] + u.knots[1:]) / 2 > time
    u.coefficients[:, :, later] = 0
    u.coefficients[:, 0, later] = problem.form.idle[:, None]
    x, cost = integrate_state(problem, u)
    return solution_from(problem, cost, x, u, None, 0.0, solution.stats)


def _from(solution: Solution, time: float, rest: Problem) -> Schedule:
    knots, end = merge_times([0, rest.horizon], solution.knots - time), solution.problem.horizon
    return curves(
        rest.controls, interpolate(lambda t: solution.trajectory.u(np.minimum(t + time, end)), knots)
    )


def _spent(past: Solution, time: float, spent: float | Mapping[str, float] | None) -> dict[int, float]:
    problem, x, u = past.problem, past.trajectory.x, past.trajectory.u
    integrals = {problem.constraints[k]: k for k in problem.form.written.of_kind("integral")}
    if spent is not None and not isinstance(spent, Mapping):
        if len(integrals) != 1:
            raise ProblemError(
                f"spent= as a number needs one budget or other integral constraint, and {problem.name} has "
                f"{', '.join(integrals) or 'none'}."
            )
        spent = dict.fromkeys(integrals, spent)
    so_far = running_integral(
        lambda t: problem.form.system.constraints(t.shape, [t], x(t), u(t), problem.form.p(t))[0],
        problem,
        x,
        u,
    )
    amounts = {k: float(so_far(np.array(time))[k]) for k in integrals.values()}
    for name, amount in (spent or {}).items():
        if name not in integrals:
            raise unknown_name("integral constraint", name, integrals)
        amounts[integrals[name]] = finite_number(f"What is spent of {name}", amount)
        if amount < 0 and so_far(so_far.knots)[integrals[name]].min() > -1e-12:
            raise ProblemError(f"What is spent of {name} cannot be negative, got {amount:g}.")
    return amounts
