"""The search for all extremals. It alone calls on both the direct and the indirect solvers."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable

import numpy as np

from .._errors import ProblemError, SolveError, tolerance
from .._types import Array
from ..direct import best_answer, local_optima
from ..numerics import Piecewise, native_calls
from ..problem import Problem, check_fixed
from ..screening import FAINT, Plan, control_range, first_plans, further_plans, steady
from ..simulation import integrate_state
from ..solution import Solution, Stats
from ._bvp import collocate
from ._finish import Diverged, Tally, check_maximum
from ._pmp import as_solution, check_controlled
from ._run import Run
from ._second_order import second_order_check
from ._sweep import Grid, Sweep, grid_for

SWEEPS = 300
RANDOM_STARTS = 6


@native_calls()
def find_extremals(problem: Problem, *, tol: float | None = None) -> list[Solution]:
    """The distinct solutions of Pontryagin's conditions that a search finds, best first.

    Each has a `label`: "minimum" ("maximum" if the model maximises), "saddle", or "unclassified".
    `tol`, the error allowed in each J, is 1e-9 unless given. A search is not a proof that no others exist.
    """
    check_controlled(problem, "find_extremals")
    check_fixed(problem, "The search for extremals", "Fix it with `replace`.")
    if problem.constraints:
        raise ProblemError(
            f"The search for extremals does not cover constraints, and {problem.name} has some."
        )
    tol = 1e-9 if tol is None else tolerance(tol)
    found: list[Solution] = []
    for optimum in local_optima(problem, tol):
        add_distinct(found, optimum.solution())
    with contextlib.suppress(SolveError):  # The indirect methods refuse some models.
        for plan in _starts(problem):
            with contextlib.suppress(Diverged):
                grid, first = grid_for(problem, plan)
                _polish(found, grid, grid.settle(first.u, 1e-4, SWEEPS, Tally()) or first, tol)
        optima = [solution for solution in found if solution.label != "saddle"]
        for a, b in itertools.combinations(optima[:6], 2):
            with contextlib.suppress(Diverged):
                _polish(found, *_mountain_pass(a, b), tol)
    return best_first(found)


def best_first(solutions: Iterable[Solution]) -> list[Solution]:
    return sorted(solutions, key=lambda solution: solution.problem.form.equations.sign * solution.cost)


def _starts(problem: Problem) -> list[Plan]:
    span, idle, T = control_range(problem), problem.form.idle, problem.horizon
    ladder = [steady(span.between(idle, share)) for share in (0.5, 0.03, math.sqrt(FAINT))]

    def stepped(levels: Array) -> Plan:
        return lambda t: levels[:, np.minimum((t * 5 / T).astype(int), 4)]

    draws = np.random.default_rng(0).random((RANDOM_STARTS, 5, len(idle)))
    lowest, width = span.lowest, span.highest - span.lowest
    scattered = [stepped((lowest + width * draw ** (1 + k % 3)).T) for k, draw in enumerate(draws)]
    return first_plans(problem, span) + ladder + further_plans(problem, span) + scattered


def distance(a: Piecewise, b: Piecewise) -> float:
    """How far apart two sets of paths are, as a share of their size, with both horizons taken as 1."""
    tau = (np.arange(256) + 0.5) / 256
    first, second = a(tau * a.knots[-1]), b(tau * b.knots[-1])
    size = np.maximum(np.abs(first), np.abs(second)).max(axis=1)
    return float((np.abs(first - second).mean(axis=1) / (size + 1e-3 * size.max() + 1e-300)).max())


def add_distinct(found: list[Solution], solution: Solution) -> None:
    """Label the solution and add it, unless it is there already."""
    for other in found:
        # Where J has saturated, controls that differ by next to nothing give quite different states.
        if abs(solution.cost - other.cost) <= 10 * (solution.error + other.error) and (
            _control_gap(solution, other) <= solution.stats.tol
            or distance(solution.trajectory.x, other.trajectory.x) < 1e-2
        ):
            return
    assert solution.trajectory.lam is not None
    check = second_order_check(
        Run(
            solution.problem,
            solution.trajectory.u,
            solution.trajectory.x,
            solution.trajectory.lam,
            solution.cost,
        ),
        solution.problem,
    )
    optimum = "maximum" if solution.problem.form.equations.maximize else "minimum"
    label = {"passed": optimum, "failed": "saddle", "unchecked": "unclassified"}[check.status]
    found.append(dataclasses.replace(solution, label=label))


def _control_gap(a: Solution, b: Solution) -> float:
    """The distance between the controls in units of J: ∫ L(u_a) + L(u_b) - 2 L(their mean) dt."""
    problem, t = a.problem, np.linspace(0, a.problem.horizon, 256)
    u = np.stack([a.trajectory.u(t), b.trajectory.u(t), (a.trajectory.u(t) + b.trajectory.u(t)) / 2], axis=1)
    L = problem.form.system.rates(u.shape[1:], [t], a.trajectory.x(t), u, problem.form.p(t))[1][0]
    return float(np.abs(L[0] + L[1] - 2 * L[2]).mean() * problem.horizon)


def _polish(found: list[Solution], grid: Grid, sweep: Sweep, tol: float) -> None:
    problem, path = grid.problem, grid.path(sweep)
    x = path.select(slice(len(problem.states)))
    if not any(distance(x, known.trajectory.x) < 2e-3 for known in found):
        extremal = collocate(problem, path, tol, Tally(), nodes=10_000)
        check_maximum(problem, extremal, tol)
        add_distinct(found, as_solution(problem, extremal, Stats("pmp bvp", tol)))


def _mountain_pass(a: Solution, b: Solution) -> tuple[Grid, Sweep]:
    """A point near the saddle between two optima.

    Sweeps from a blend of the two descend to one or the other. From the blend that divides the two
    outcomes, which bisection finds, they run along the ridge to the saddle before they fall off.
    """
    grid = max((grid_for(a.problem, end.trajectory.u)[0] for end in (a, b)), key=lambda grid: len(grid.knots))
    ends = [grid.sample(end.trajectory.u) for end in (a, b)]
    size = np.maximum(*np.abs(ends)).max(axis=(0, 1)) + 1e-100
    apart = np.abs((ends[0] - ends[1]) / size).mean()
    low, high, nearest, slowest = 0.0, 1.0, None, np.inf
    for _ in range(16):
        blend, gaps = (low + high) / 2, np.zeros(2)
        for sweep in itertools.islice(grid.relax(ends[0] + blend * (ends[1] - ends[0]), 0.1), SWEEPS):
            gaps = np.array([np.abs((sweep.u - end) / size).mean() / apart for end in ends])
            # Sweeps slow down near the optima too, so their pace is measured against the distance.
            if (pace := sweep.size / (gaps.min() + 1e-100)) < slowest:
                nearest, slowest = sweep, pace
            if gaps.min() < 2e-3:
                break
        low, high = (blend, high) if gaps[0] < gaps[1] else (low, blend)
    if nearest is None:
        raise Diverged("no sweep between the optima is finite")
    return grid, nearest


def shortfall(solution: Solution) -> float:
    """How much better the best plan is than these controls, or NaN if either J cannot be found."""
    try:
        own = integrate_state(solution.problem, solution.trajectory.u)[1]
        with native_calls():
            best = best_answer(solution.problem, None, solution.periods or None).solution().cost
    except SolveError:
        return math.nan
    return max(0.0, solution.problem.form.equations.sign * (own - best))
