"""`solve`: the best plan, to a stated accuracy."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError, SolveError, tolerance, unknown_name, whole_number
from ..numerics import native_calls
from ..problem import Problem, Steps, check_problem, constraint_values, periods_of
from ..solution import Schedule, Solution, plan_of, simulate
from ._attempt import Attempt, Stopped
from ._collocation import Collocation
from ._diagnose import unbounded_linear_controls, undefined_term
from ._feasibility import plans_toward_limits
from ._ipopt import Options
from ._job import Job
from ._mesh import fixed_mesh
from ._optimise import on_mesh
from ._refine import refine
from ._scheme import Scheme
from ._search import best_of, local_optima, same_optimum
from ._shooting import Shooting
from ._starts import run_plan

Method = Literal["collocation", "shooting"]
MAX_DEGREE = 12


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
) -> Solution:
    """The best plan, with J accurate to `tol`: absolute, or relative once |J| exceeds 1.

    method: Radau "collocation" or multiple "shooting".
    tol: 1e-8 unless given. On a fixed mesh it is enforced only if it is given.
    steps: hold the controls constant on this many equal periods, or between these switching times.
    mesh: a number of equal intervals, or their ends from 0 to the horizon. By default the mesh adapts.
    degree: the nodes in each interval.
    guess: a solution or a schedule to start from, besides the usual starts.
    ipopt: IPOPT's own options, such as {"print_level": 5}.

    Raises SolveError, with the best attempt as `best`, if that accuracy is not reached, and
    InfeasibleError if no plan can keep a constraint.
    """
    check_problem(problem)
    job = Job(problem, scheme_of(method, degree), tolerance(tol), _options(ipopt), periods_of(problem, steps))
    knots = None if mesh is None else fixed_mesh(problem, mesh, job.periods)
    start = plan_of(problem, guess)
    with native_calls():
        try:
            if knots is None:
                return checked(best_of(local_optima(job, start, plans_toward_limits))).solution()
            # The search keeps its own meshes: the user's may be too coarse to tell the optima apart.
            rough = replace(job, scheme=scheme_of(method, None), tol=1e-6)
            best = on_mesh(best_of(local_optima(rough, start, plans_toward_limits)), knots, job, job.layout)
            if tol is not None and not best.is_accurate:
                raise Stopped("the fixed mesh is too coarse", best)
            return checked(best).solution()
        except Stopped as stop:
            raise explain(job, stop) from None


def solve_locally(problem: Problem, tol: float, steps: Steps = None) -> list[Attempt]:
    """Every local optimum that the starts lead to, the best one first."""
    job = Job(problem, Collocation(), tol, periods=periods_of(problem, steps))
    try:
        candidates = local_optima(job, None, plans_toward_limits)
        found = [checked(best_of(candidates))]
    except Stopped as stop:
        raise explain(job, stop) from None
    for candidate in candidates if len(candidates) > 1 else []:
        with contextlib.suppress(Stopped):
            other = refine(candidate)
            if not any(same_optimum(other, known) for known in found):
                found.append(other)
    return found


def scheme_of(method: str, degree: int | None) -> Scheme:
    if method not in ("collocation", "shooting"):
        raise unknown_name("method", method, ["collocation", "shooting"])
    kind = Collocation if method == "collocation" else Shooting
    return kind() if degree is None else kind(whole_number("degree", degree, 1, MAX_DEGREE))


def _options(ipopt: Mapping[str, Any] | None) -> Options:
    options = {} if ipopt is None else ipopt
    if not isinstance(options, Mapping) or not all(
        isinstance(v, str | numbers.Real) for v in options.values()
    ):
        raise ProblemError(f"ipopt must map the names of options to numbers or strings, got {ipopt!r}.")
    return tuple((str(name).removeprefix("ipopt."), value) for name, value in options.items())


def checked(best: Attempt) -> Attempt:
    """`best`, unless doing nothing is feasible and better."""
    problem = best.job.problem
    if best.job.is_unique:
        return best
    idle = problem.form.idle[:, None].repeat(len(problem.form.pieces) - 1, axis=1)
    try:
        rough = run_plan(problem, problem.form.pieces, idle, 1e-5)[1]
        if best.cost < rough - 1e-2 * max(1, abs(rough)):
            return best
        rough = run_plan(problem, problem.form.pieces, idle, 1e-11)[1]
        if best.cost <= rough + best.error:
            return best
        nothing = simulate(problem)
    except (Stopped, SolveError):  # Doing nothing has no finite cost.
        return best
    if constraint_values(
        problem, nothing.trajectory.x, nothing.trajectory.u, nothing.trajectory.x.knots
    ).excess.any():
        return best
    if best.cost > problem.form.equations.sign * nothing.cost + best.error + nothing.error:
        raise Stopped(f"every start led to a plan worse than doing nothing (J = {nothing.cost:.8g})", best)
    return best


def explain(job: Job, stop: Stopped) -> SolveError:
    plans_toward_limits(job)  # A coarse mesh can hide that a constraint is just out of reach.
    attempt = stop.attempt
    usable = attempt is not None and np.isfinite(attempt.cost)
    best = attempt.solution() if attempt and usable else None
    message = f"{job.problem.name} was not solved to tol={job.tol:g}: {stop}."
    if term := undefined_term(job.problem, attempt):
        message += f" {term} Keep the argument of a root or logarithm away from zero."
    elif loose := unbounded_linear_controls(job.problem):
        message += f" {loose[0]} enters linearly and lacks a bound, so J may have none either. Bound it."
    else:
        message += " Try a larger tol, the other method, bounds on the controls, or a guess."
    if best is not None:
        message += f" The best attempt, in this error's `best`, has J = {best.cost:.10g} ± {best.error:.1e}."
    return SolveError(message, best)
