"""`solve_pmp`: an extremal by an indirect method, with nothing from the direct solver."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable
from typing import Literal

import numpy as np

from .._errors import ProblemError, SolveError, tolerance, unknown_name
from ..numerics import Piecewise, interpolate, merge_times, native_calls
from ..problem import Multipliers, Problem, check_ordinary, check_steerable, relaxed
from ..screening import Plan, control_range, plan_of, steady
from ..solution import Schedule, Solution, Stats, solution_from, with_multipliers
from ._bvp import collocate
from ._finish import Diverged, Extremal, Tally, check_maximum
from ._prices import find_prices
from ._single_shooting import shoot
from ._sweep import forward_backward, grid_for

Method = Literal["bvp", "shooting", "forward-backward"]
Newton = Callable[[Problem, Piecewise, float, Tally], Extremal]


@native_calls()
def solve_pmp(
    problem: Problem,
    *,
    method: Method = "bvp",
    tol: float | None = None,
    guess: Solution | Schedule | None = None,
) -> Solution:
    """An extremal of the problem, with J accurate to `tol`, which is 1e-8 unless given.

    It is the extremal that the start leads to, which need not be the best: see `find_extremals`.

    method: "bvp" for SciPy's collocation, single "shooting", or the damped "forward-backward" sweep.
    guess: a solution or a schedule to start from.

    Raises SolveError if the method does not converge.
    """
    check_controlled(problem, "solve_pmp")
    if method not in ("bvp", "shooting", "forward-backward"):
        raise unknown_name("method", method, ["bvp", "shooting", "forward-backward"])
    for name in problem.form.free:
        raise SolveError(
            f"The indirect methods do not cover free numbers such as {name}, as they integrate from a known "
            f"start over a known horizon. Use solve, or fix it with problem.replace({name}=...)."
        )
    began, tally, tol = time.perf_counter(), Tally(), tolerance(tol)
    plan = plan_of(problem, guess) or _modest_plan(problem)
    if problem.form.equations.of_kind("path"):
        raise SolveError(
            "The indirect methods do not cover path constraints, as they would have to know beforehand "
            "when each one acts. Use solve."
        )

    def extremal(free: Problem, start: Extremal | None) -> Extremal:
        within = max(tol / 10, 1e-12) if problem.constraints else tol
        if method == "forward-backward":
            return forward_backward(free, start.u if start else plan, within, tally)
        path = start.z if start else path_of(guess) if isinstance(guess, Solution) else None
        return _by_newton(collocate if method == "bvp" else shoot, free, plan, path, within, tally)

    try:
        found, prices = (
            find_prices(problem, extremal, tol) if problem.constraints else (extremal(problem, None), None)
        )
        check_maximum(problem if prices is None else relaxed(problem, prices), found, tol)
    except Diverged as failure:
        other = "solve" if method == "bvp" else 'method="bvp" or solve'
        raise SolveError(
            f"The {method} method did not converge on {problem.name}: {failure}. Try {other}."
        ) from None
    stats = Stats(
        f"pmp {method}", tol, starts=1, iterations=tally.iterations, seconds=time.perf_counter() - began
    )
    multipliers = None if prices is None else Multipliers(prices)
    return with_multipliers(as_solution(problem, found, stats), multipliers)


def check_controlled(problem: Problem, subject: str) -> None:
    check_steerable(problem)
    check_ordinary(problem, subject, "Use solve, and verify its plan.")
    if not problem.controls:
        raise ProblemError(
            f"{subject} looks for controls that maximise H, and {problem.name} has no control. Use solve."
        )


def as_solution(problem: Problem, found: Extremal, stats: Stats) -> Solution:
    nx, cost = len(problem.states), problem.form.equations.sign * found.cost
    x, lam = found.z.select(slice(nx)), found.z.select(slice(nx, None))
    stats = dataclasses.replace(stats, intervals=len(x.knots) - 1)
    return solution_from(problem, cost, x, found.u, lam, found.error, stats)


def path_of(solution: Solution) -> Piecewise | None:
    """A solution's states and costates as one function."""
    x, lam = solution.trajectory.x, solution.trajectory.lam
    if lam is None:
        return None
    knots = merge_times(x.knots, np.linspace(0, x.knots[-1], 33), 1e-4)
    return interpolate(lambda t: np.concatenate([x(t), lam(t)]), knots, 4)


def _modest_plan(problem: Problem) -> Plan:
    return steady(control_range(problem).between(problem.form.idle, 0.15))


def _rough(problem: Problem, plan: Plan, sweeps: int, tally: Tally) -> Piecewise:
    grid, first = grid_for(problem, plan)
    return grid.path(grid.settle(first.u, 1e-2 if sweeps < 100 else 1e-5, sweeps, tally) or first)


def _by_newton(
    newton: Newton, problem: Problem, plan: Plan, path: Piecewise | None, tol: float, tally: Tally
) -> Extremal:
    """From any given path, from a few sweeps, from many, and at last by continuation in the horizon."""
    with contextlib.suppress(Diverged):
        if path:
            return newton(problem, path, tol, tally)
    for sweeps in (8, 300):
        try:
            return newton(problem, _rough(problem, plan, sweeps, tally), tol, tally)
        except Diverged as failure:
            reason = failure
    T, reached, path = problem.horizon, 0.0, None
    step = T / 16
    for _ in range(40):
        horizon = min(T, reached + step)
        try:
            shorter = problem.replace(horizon=horizon)
            start = path or _rough(shorter, plan, 50, tally)
            path = (found := newton(shorter, start, tol if horizon == T else max(tol, 1e-4), tally)).z
        except (Diverged, ProblemError):
            if (step := step / 3) < max(reached / 50, T / 2000):
                break
            continue
        if horizon == T:
            return found
        reached, step = horizon, 1.5 * step
    raise Diverged(f"{reason}, and continuation from a short horizon stopped at {reached:.3g}")
