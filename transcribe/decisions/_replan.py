"""`replan`: the rest of a campaign, from where it stands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._errors import DEFAULT_TOL, ProblemError, finite_number
from ..direct import solve
from ..numerics import Piecewise, interpolate, merge_times
from ..problem import Problem, check_problem, peaks_of, scenario_copies, with_decisions
from ..simulation import integrate_state
from ..solution import Audience, Schedule, Solution, check_solution, curves, solution_from
from ._carried import histories_by, levels_by
from ._observed import observed_state
from ._past import Past, peaks_by, rerun, spent_by, spliced
from ._record import earlier_past, elapsed_in
from ._remainder import remainder
from ._undecided import still_open

ENDED = 1 - 1e-9  # of a horizon
FURTHER_PERIODS = 200  # at most, after the plan's own end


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
      A peak's name gives its highest value so far.
    spent: how much of the budget, or by name of each integral constraint, is used. By default, as planned.
    problem: the problem as it is now known, such as `fitted.problem`, on the original clock.

    `time` may be past the plan's end, if the problem allows a later one. The controls count as idle since.
    Profiles keep the original clock, and a stepwise plan keeps its periods. A plan that was saved with a
    population or a start passes them on, with the start moved to `time`.
    A model with no control chooses again those free numbers that have not acted yet, on the original clock.
    So does any model with the times and sizes of the jumps that are still to come. A level that is in force
    keeps its least duration, and delayed terms take their history from the plan's path.
    """
    check_solution(solution)
    time, latest = finite_number("time", time), latest_time(solution, problem)
    if not 0 <= time < latest * ENDED:
        raise ProblemError(f"time must be from 0 to below the horizon, {latest:g}; got {time:g}.")
    now = solution.problem if problem is None else _on_the_clock_of(solution, problem)
    now = _lasting_beyond(with_decisions(now, solution.problem.parameters), time)
    if state and problem is None and scenario_copies(now):
        raise ProblemError(
            "A robust plan has a state for each scenario. Give problem=, to go on from one state."
        )
    is_as_planned = problem is None and now.horizon == solution.problem.horizon
    run = solution if is_as_planned else rerun(solution, time, now)
    past = _past(run, time, {} if state is None else state, spent, solution)
    rest = remainder(now, past, still_open(run, time))
    if not rest.controls and all(each.is_peak for each in rest.form.free.values()):
        raise ProblemError(
            f"replan has nothing left to choose at t = {time:g}: {now.name} has no control, and no free "
            "number that has yet to act."
        )
    plan = solve(
        rest,
        method="shooting" if solution.stats.method == "shooting" else "collocation",
        tol=solution.stats.tol if tol is None and solution.stats.tol != DEFAULT_TOL else tol,
        steps=_steps(solution, time, now),
        guess=_from(solution, time, rest),
    )
    if solution.audience is None:
        return plan
    return replace(plan, audience=_moved_on(solution.audience, run, time, spent))


def as_it_went(plan: Solution, problem: Problem, spend: Piecewise) -> Solution:
    """The whole campaign, under what was really spent and then under the plan. It is for `replan`."""
    elapsed = elapsed_in(plan.problem)
    chosen = dict(plan.decisions) | {problem.form.written.horizon: elapsed + plan.problem.horizon}
    problem = _lasting_beyond(with_decisions(problem, chosen), spend.knots[-1])
    x, cost = integrate_state(problem, u := spliced(spend, plan, elapsed, problem))
    periods = tuple(elapsed + end for end in plan.periods)
    return solution_from(problem, cost, x, u, None, 0.0, plan.stats, periods=periods)


def latest_time(solution: Solution, problem: Problem | None = None) -> float:
    """On the plan's clock, the latest end that the problem allows. One can plan again until then."""
    if problem is None:
        return solution.problem.form.longest.horizon
    check_problem(problem)
    earlier = earlier_past(solution, problem)
    return problem.form.longest.horizon - (earlier.time if earlier else 0.0)


def _on_the_clock_of(solution: Solution, problem: Problem) -> Problem:
    """If the plan is the rest of a campaign, the same rest of the problem."""
    if (earlier := earlier_past(solution, problem)) is None:
        return problem
    chosen = dict(solution.problem.parameters)
    chosen[problem.form.written.horizon] = earlier.time + solution.problem.horizon
    limits = {name: each.limits for name, each in solution.problem.form.free.items()}
    return remainder(_lasting_beyond(with_decisions(problem, chosen), earlier.time), earlier, limits)


def _lasting_beyond(problem: Problem, time: float) -> Problem:
    """With a free horizon that has passed moved to one that has not, from which the search then starts."""
    if time < problem.horizon * ENDED:
        return problem
    later = time + min(problem.horizon, (problem.form.longest.horizon - time) / 2)
    return with_decisions(problem, {problem.form.written.horizon: later})


def _past(
    run: Solution,
    time: float,
    state: Mapping[str, float],
    spent: float | Mapping[str, float] | None,
    plan: Solution,
) -> Past:
    given = {}
    if isinstance(state, Mapping):
        given = {name: finite_number(name, state[name]) for name in peaks_of(run.problem) if name in state}
        state = {name: value for name, value in state.items() if name not in given}
    start, peaks = observed_state(run, time, state), peaks_by(run, time, is_observed=bool(state))
    if run is plan:  # Its own error must not lift a peak over a bound that it rests on.
        peaks = {name: min(value, plan.decisions[name]) for name, value in peaks.items()}
    return Past(
        time,
        start,
        spent_by(run, time, spent),
        peaks | given,
        run,
        levels_by(run, time),
        histories_by(run, time),
    )


def _steps(solution: Solution, time: float, problem: Problem) -> list[float] | None:
    """The ends of the periods to come. A campaign that now lasts longer goes on in periods like its last."""
    if not (ends := list(solution.periods)):
        return None
    last = problem.horizon
    if last * ENDED > ends[-1]:
        last, length = problem.form.longest.horizon, ends[-1] - ends[-2]
        passed = max((time - ends[-1]) // length, 0)
        ends += (ends[-1] + length * (passed + np.arange(1, FURTHER_PERIODS))).tolist()
    return [end - time for end in ends if time + (1 - ENDED) * last < end < last * ENDED]


def _from(solution: Solution, time: float, rest: Problem) -> Schedule:
    knots, end = merge_times([0, rest.horizon], solution.knots - time), solution.problem.horizon
    return curves(
        rest.controls, interpolate(lambda t: solution.trajectory.u(np.minimum(t + time, end)), knots)
    )


def _moved_on(
    audience: Audience, run: Solution, time: float, spent: float | Mapping[str, float] | None
) -> Audience:
    if spent is not None and not isinstance(spent, Mapping):
        used = float(spent)
    else:
        used = run.outputs["spend"](time) if "spend" in run.outputs else 0.0
    return replace(audience, start=audience.start and audience.date(time), spent=audience.spent + used)
