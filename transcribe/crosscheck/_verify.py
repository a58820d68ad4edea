"""`verify`: hold a plan against Pontryagin's conditions."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import ProblemError, SolveError, tolerance
from .._integrate import integrate_costate, integrate_state
from .._native import native_calls
from .._polynomials import times_at
from .._proof import is_proved_unique
from .._solution import Solution
from .._types import Array
from ._maximum import drift_check, maximum_checks, pointwise
from ._report import Check, Report, unchecked
from ._run import RULE, Run
from ._second_order import second_order_check

TIGHTEST = 1e-10  # what the check's own integration can resolve
NAMES = (
    "bounds",
    "state",
    "cost",
    "adjoint",
    "transversality",
    "maximum off bounds",
    "maximum on bounds",
    "drift of H",
    "second order",
)


@native_calls()
def verify(solution: Solution, *, tol: float | None = None) -> Report:
    """Integrate the state forward and the adjoint backward under the plan's controls, and judge the plan.

    Errors in J may reach `tol`, relative once |J| exceeds 1, and relative errors in the paths its square
    root. By default it is the tolerance that the plan was solved to, or 1e-8 for any other schedule.
    """
    if not isinstance(solution, Solution):
        raise ProblemError(
            f"Expected a Solution, got {type(solution).__name__}. For a schedule, "
            "use verify(simulate(problem, schedule))."
        )
    problem = solution.problem
    found = {
        check.name: check
        for check in _checks(solution, tolerance(solution.stats.tol if tol is None else tol))
    }
    skipped = "the equations cannot be integrated under these controls"
    checks = tuple(found.get(name) or unchecked(name, skipped) for name in NAMES)
    if solution.stats.method == "simulation":
        # Its paths came from this same integrator, so their agreement is no evidence.
        circular = "a schedule has only its controls to check"
        checks = tuple(
            unchecked(c.name, circular) if c.name in NAMES[1:5] and c.passed else c for c in checks
        )
    proof = (problem._equations.proof or "the model says so") if is_proved_unique(problem) else ""
    return Report(solution, checks, proof, partial(_unclaimed, solution))


def _checks(solution: Solution, tol: float) -> list[Check]:
    problem, u = solution.problem, solution._u
    u = replace(
        u, box=u.box or (np.full(len(problem.controls), -np.inf), np.full(len(problem.controls), np.inf))
    )
    size, tol = max(1.0, abs(solution.cost)), max(tol, TIGHTEST)
    cost_limit, path_limit = tol * size, math.sqrt(tol)
    t = times_at(RULE.nodes, u.knots)
    excess = np.maximum(problem._lower - u(t).T, u(t).T - problem._upper).T.clip(min=0)
    checks = [pointwise("bounds", t, _relative(excess, u(t), 1e-300), 1e-9)]
    try:
        x, cost = integrate_state(problem, u)
    except SolveError:
        return [*checks, Check("state", math.inf, path_limit, math.nan)]
    t = times_at(RULE.nodes, x.knots)
    states = x(t)
    floor = 1e-6 * (
        np.abs(states).max() or 1.0
    )  # a state that is zero but for rounding has no relative error
    checks.append(pointwise("state", t, _relative(solution._x(t) - states, states, floor), path_limit))
    checks.append(Check("cost", abs(solution.cost - cost), cost_limit, problem.horizon))
    try:
        run = Run(problem, u, x, integrate_costate(problem, x, u), cost)
    except SolveError:
        return checks
    states, _, costates = run.samples
    if (own := solution._lam) is None:
        checks += [unchecked(name, "the plan has no costates") for name in ("adjoint", "transversality")]
    else:
        floor = 1e-3 * size / np.maximum(np.abs(states).max(axis=(1, 2), keepdims=True), floor)
        checks.append(
            pointwise("adjoint", run.t, _relative(own(run.t) - costates, costates, floor), path_limit)
        )
        end = run.t[-1:, -1:]
        miss = _relative(
            own(end) - run.lam(end), run.lam(end), np.minimum(np.abs(costates).max(), 1e3 * floor)
        )
        checks.append(Check("transversality", float(miss.max()), path_limit, problem.horizon))
    return [
        *checks,
        *maximum_checks(run, cost_limit),
        drift_check(run, 10 * path_limit),
        second_order_check(run),
    ]


def _relative(error: Array, values: Array, floor: Array | float) -> Array:
    """The largest error at each time, each element's relative to its own largest value."""
    size = np.maximum(np.abs(values).max(axis=(1, 2), keepdims=True), np.maximum(floor, 1e-300))
    largest: Array = (np.abs(error) / size).max(axis=0)
    return largest


def _unclaimed(solution: Solution) -> float:
    from ._extremals import shortfall  # the one part of a report that needs a search

    return shortfall(solution)
