"""`solve`: the best plan, to a stated accuracy."""

from __future__ import annotations

import contextlib
import math
import numbers
import warnings
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import (
    AccuracyWarning,
    ProblemError,
    SolveError,
    seconds,
    tolerance,
    unknown_name,
    whole_number,
)
from ..numerics import TIME_RAN_OUT, OutOfTime, Piecewise, deadline, native_calls
from ..problem import Problem, Steps, check_steerable, periods_of, with_decisions
from ..solution import ROUGH, Schedule, Solution, plan_of
from ._absent import restored, without_absent_states
from ._answer import Answer, best_answer
from ._attempt import Attempt, Stopped
from ._collocation import Collocation
from ._diagnose import refuse_jumps_along, unbounded_linear_controls, undefined_term
from ._faded import unknown_from
from ._feasibility import plans_toward_limits
from ._ipopt import Options
from ._job import Job
from ._mesh import fixed_mesh
from ._optimise import on_mesh
from ._peaks import with_true_peaks
from ._prices import with_least_prices
from ._progress import progress_bar
from ._refine import refine
from ._roots import from_roots, to_roots, without_roots
from ._scheme import Scheme
from ._search import same_optimum
from ._shooting import Shooting
from ._span import Unbounded

Method = Literal["collocation", "shooting"]
MAX_DEGREE = 12
SEARCH_TOL = 1e-6  # enough to choose the optimum that a fixed mesh starts from


def solve(
    problem: Problem,
    *,
    method: Method = "collocation",
    tol: float | None = None,
    steps: Steps = None,
    mesh: int | ArrayLike | None = None,
    degree: int | None = None,
    guess: Solution | Schedule | None = None,
    ipopt: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """The best plan, with J accurate to `tol`: absolute, or relative once |J| exceeds 1.

    method: Radau "collocation" or multiple "shooting".
    tol: 1e-8 unless given. On a fixed mesh it is enforced only if it is given.
    steps: hold the controls constant on this many equal periods, or between these switching times.
    mesh: a number of equal intervals, or their ends from 0 to the horizon. By default the mesh adapts.
    degree: the nodes in each interval.
    guess: a solution or a schedule to start from, besides the usual starts.
    ipopt: IPOPT's own options, such as {"print_level": 5}.
    time_limit: seconds, after which the best plan so far is taken.
    progress: whether to show a bar. By default, on a terminal or in a notebook once the solve is slow.

    If the default tolerance is not reached, the best plan is returned with an AccuracyWarning. Its `label`
    is then "rough", and its `error` says what was reached. If a `tol` that was given is not reached,
    SolveError is raised, with that plan as `best`. InfeasibleError says that no plan can keep a constraint.
    """
    check_steerable(problem)
    problem = with_decisions(problem, guess.problem.parameters if isinstance(guess, Solution) else {})
    job = _job(problem, method, degree, tol, steps, ipopt)
    job = replace(
        job, may_scout=job.scheme == Collocation() and all(each is None for each in (time_limit, mesh, ipopt))
    )
    if problem.form.equations.horizon in problem.form.free and isinstance(mesh, Sized):
        raise ProblemError(
            "With a free horizon, give the mesh as a number of intervals, and not as their times."
        )
    if mesh is not None:
        fixed_mesh(problem, mesh, job.periods)
    start = plan_of(problem, guess)
    with native_calls(), deadline(seconds(time_limit)), progress_bar(progress):
        answer = _answer(problem, job, start, mesh)
    if answer.shortfall:
        warnings.warn(rough_message(answer), AccuracyWarning, stacklevel=2)
    if answer.optimum and (time := unknown_from(answer.optimum)) is not None:
        message = (
            f"From t = {time:.4g} on, the cost of {problem.name} is discounted so heavily that the controls "
            "are not known. J is not affected. To read them, plan again from that time without the discount "
            "so far, or shorten the horizon."
        )
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return answer.solution


def solve_locally(problem: Problem, tol: float | None, steps: Steps = None) -> tuple[Answer, list[Attempt]]:
    """The answer of `solve`, with no warning, and each other local optimum that reaches the tolerance."""
    problem = with_decisions(problem, {})
    answer = _answer(problem, _job(problem, "collocation", None, tol, steps, None), None, None)
    found = [] if answer.optimum is None else [answer.optimum]
    wanted = (
        len(answer.others) > 1
        and not (answer.shortfall or problem.form.free)
        and not answer.others[0].layout.has_cells
        and not problem.form.equations.of_kind("path")
    )
    for candidate in answer.others if wanted else []:
        other, shortfall, *_ = refine(candidate)
        if not shortfall and not any(same_optimum(other, known) for known in found):
            found.append(other)
    return answer, found[1:]


def rough_message(answer: Answer) -> str:
    plan = answer.solution
    return (
        f"{plan.problem.name} was not solved to tol={plan.stats.tol:g}: {answer.shortfall}. "
        f"The best plan that was found has J = {plan.cost:.10g} ± {plan.error:.1e}."
    )


def _job(
    problem: Problem,
    method: str,
    degree: int | None,
    tol: float | None,
    steps: Steps,
    ipopt: Mapping[str, Any] | None,
) -> Job:
    periods_of(problem, steps)
    return Job(
        without_roots(without_absent_states(problem)),
        scheme_of(method, degree),
        tolerance(tol),
        _options(ipopt),
        steps,
        picks_degree=degree is None,
        insists=tol is not None,
    )


def _answer(problem: Problem, job: Job, guess: Piecewise | None, mesh: object) -> Answer:
    guess = to_roots(without_absent_states(problem), guess) if guess else None
    try:
        answer = best_answer(job, guess) if mesh is None else _on_fixed_mesh(job, guess, mesh)
    except Unbounded as control:
        raise SolveError(
            f"{problem.name} is unbounded: J improves without limit as {control} grows, so there is no "
            "optimum. Give that control a bound, or the states a constraint or a terminal cost."
        ) from None
    except Stopped as stop:
        raise _explained(problem, job, stop, guess) from None
    plan = as_asked(problem, answer.solution)
    refuse_jumps_along(plan.problem, plan.trajectory.x, plan.trajectory.u)
    with deadline(None):  # The plan is in hand, and is not given up for its last touches.
        is_priced = answer.optimum and not plan.decisions
        plan = with_least_prices(plan, job.survey) if is_priced else with_true_peaks(plan)
    answer = answer._replace(solution=replace(plan, label=ROUGH) if answer.shortfall else plan)
    if answer.shortfall and (job.insists or plan.error == math.inf):
        raise _explained(problem, job, Stopped(answer.shortfall, answer.optimum, answer.solution), guess)
    if answer.shortfall and answer.optimum and answer.optimum.point.prices.any():
        _refuse_if_infeasible(job, guess)
    return answer


@deadline(None)
def as_asked(problem: Problem, plan: Solution) -> Solution:
    """From a plan of the problem that the job holds."""
    problem = with_decisions(problem, plan.decisions)
    return restored(problem, from_roots(without_absent_states(problem), plan))


def _on_fixed_mesh(job: Job, guess: Piecewise | None, mesh: object) -> Answer:
    """The search keeps its own meshes: the user's may be too coarse to tell the optima apart."""
    roughly = replace(job, scheme=type(job.scheme)(), tol=SEARCH_TOL, insists=False)
    found = best_answer(roughly, guess, must_search=True)
    if found.optimum is None:
        return found
    job = job.at(found.solution.decisions)
    knots = fixed_mesh(job.problem, mesh, job.periods)
    try:
        best = on_mesh(found.optimum, knots, job.layout, job, job.scheme)
    except OutOfTime:
        return found._replace(shortfall=TIME_RAN_OUT)
    is_missed = job.insists and not best.is_accurate
    return Answer(best.solution(), "the fixed mesh is too coarse" if is_missed else "", best, [])


def scheme_of(method: str, degree: int | None) -> Scheme:
    if method not in ("collocation", "shooting"):
        raise unknown_name("method", method, ["collocation", "shooting"])
    kind = Collocation if method == "collocation" else Shooting
    return kind() if degree is None else kind(whole_number("degree", degree, 1, MAX_DEGREE))


def _options(ipopt: Mapping[str, Any] | None) -> Options:
    options = {} if ipopt is None else ipopt
    if not isinstance(options, Mapping) or not all(
        isinstance(v, str | numbers.Real) and v == v for v in options.values()
    ):
        raise ProblemError(f"ipopt must map the names of options to numbers or strings, got {ipopt!r}.")
    return tuple((str(name).removeprefix("ipopt."), value) for name, value in options.items())


def _refuse_if_infeasible(job: Job, guess: Piecewise | None) -> None:
    """A coarse mesh can hide that a constraint is just out of reach."""
    with contextlib.suppress(OutOfTime):
        if job.trials[0].survey.best_feasible is None:
            plans_toward_limits(job, guess)


def _explained(problem: Problem, job: Job, stop: Stopped, guess: Piecewise | None) -> SolveError:
    attempt, best = stop.attempt, stop.best
    if best is None:
        _refuse_if_infeasible(job, guess)
    if best is None and attempt is not None and np.isfinite(attempt.cost):
        best = attempt.solution()
    if best is not None and best.problem is not problem:
        best = as_asked(problem, best)
    message = f"{problem.name} was not solved to tol={job.tol:g}: {stop}."
    if term := undefined_term(problem, attempt):
        message += f" {term} Keep the argument of a root or logarithm away from zero."
    elif loose := unbounded_linear_controls(problem):
        message += f" {loose[0]} enters linearly and lacks a bound, so J may be unbounded. Bound it."
    elif str(stop).endswith(TIME_RAN_OUT):
        message += " Give it more time."
    else:
        message += " Try a larger tol, the other method, bounds on the controls, or a guess."
    if best is not None:
        message += f" The best attempt, in this error's `best`, has J = {best.cost:.10g} ± {best.error:.1e}."
    return SolveError(message, best)
