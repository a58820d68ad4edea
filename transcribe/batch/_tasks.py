"""The pieces of work that a worker can be given. Each takes plain data and returns a Part.

A task sees only its own scenarios. `rows` gives their numbers in the whole table.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._errors import DEFAULT_TOL, ProblemError, SolveError
from .._types import Array, Indices
from ..compiled import Block, Part, Scenarios, Summary, break_even, multistart
from ..crosscheck import verify
from ..direct import Attempt, local_optima, polynomials
from ..formats import decode_solution, encode_solution
from ..numerics import (
    DEGREE,
    NoNativeCode,
    OutOfTime,
    Piecewise,
    apply,
    deadline,
    limit_left,
    merge_times,
    native_calls,
    radau,
    time_left,
    times_at,
)
from ..problem import Multipliers, Problem, periods_of, relaxed
from ..solution import ROUGH, Solution, Stats, solution_from
from ._continue import Front

# One point, or a whole solution.
Optimum = tuple[Summary, Block] | dict[str, Any]


@cache
def _thread_pools() -> Any:
    import pykdtree.kdtree  # noqa: F401  (so that the controller knows its OpenMP pool)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def perform(task: Callable[..., Part], *arguments: Any) -> Part:
    """On one thread: the matrices are small, and results must not depend on the machine's cores."""
    with native_calls(), _thread_pools().limit(limits=1):
        # Freeing one large block makes glibc keep the memory of NumPy's temporaries, not map it afresh.
        np.empty(30 << 20, np.uint8)
        try:
            time_left()
            return task(*arguments)
        except OutOfTime:
            return Part(is_cut_short=True)


def closing_time() -> float:
    """The deadline by the time of day, which other processes and machines share."""
    return time.time() + (limit_left() or math.inf)


def perform_until(closing: float, task: Callable[..., Part], *arguments: Any) -> Part:
    """On a worker, where a task may have waited for long."""
    if (left := closing - time.time()) <= 0:
        return Part(is_cut_short=True)
    with deadline(left):
        return perform(task, *arguments)


def _row_by_row(rows: Indices, begun: Part, work: Callable[[int, int], Part]) -> Part:
    """Go on from the rows that an earlier run finished. `work` takes a row's place and its number."""
    parts, count = [begun], len(begun.settled)
    with contextlib.suppress(OutOfTime):
        while count < len(rows):
            part = work(count, int(rows[count]))
            time_left()  # Whatever ends after the deadline may have been cut short.
            parts.append(part)
            count += 1
    found = Part(settled=rows[:count])
    for part in parts:
        found.summaries += part.summaries
        found.blocks += part.blocks
        found.notes |= part.notes
        found.solutions |= part.solutions
    return replace(found.merged(), is_cut_short=count < len(rows))


def warm_up(sample: Scenarios | None) -> None:
    _thread_pools()
    if sample and sample.is_smooth and break_even(sample) < np.inf:
        with contextlib.suppress(NoNativeCode):
            perform(screen_rows, sample, np.zeros(1, np.intp), DEFAULT_TOL, False)


def search(scenarios: Scenarios, rows: Indices, tol: float | None, begun: Part) -> Part:
    """Solve each row as `solve` would, and keep all of its optima."""
    return _row_by_row(rows, begun, lambda k, row: _searched(scenarios, k, row, tol).renumbered(rows))


def _searched(scenarios: Scenarios, k: int, row: int, tol: float | None) -> Part:
    found = Part()
    try:
        answer, *others = local_optima(problem := scenarios.problem(k), tol, scenarios.steps)
    except (ProblemError, SolveError) as error:
        found.notes[row] = f"{'invalid' if isinstance(error, ProblemError) else 'failed'}: {error}"
        return found
    if answer.shortfall:
        found.notes[row] = f"{ROUGH}: {answer.shortfall}."
    best, plan = answer.attempt, answer.solution()
    multipliers = plan.trajectory.multipliers
    is_repriced = best and multipliers and not np.array_equal(multipliers.values, best.point.prices)
    if answer.shortfall or best is None or is_repriced or not _is_point(scenarios, problem, best):
        found.solutions[row] = encode_solution(plan)
        found.add(*_outline(scenarios, k, plan))
        return found
    for attempt in (best, *(other.attempt for other in others)):
        if attempt and _is_point(scenarios, problem, attempt):
            found.add(*_point(k, attempt))
    return found


def _is_point(scenarios: Scenarios, problem: Problem, attempt: Attempt) -> bool:
    """Whether the values at the nodes hold the whole optimum, in the form that the fast path takes."""
    is_nodal = attempt.scheme.degree == DEGREE and not (attempt.layout.has_cells or attempt.layout.is_read)
    return scenarios.is_smooth and attempt.job.problem is problem and is_nodal


def _point(k: int, attempt: Attempt) -> tuple[Summary, Block]:
    form, (knots, x, u, lam, prices, _), rule = attempt.job.problem.form, attempt.point, radau(DEGREE)
    t, weights = times_at(rule.nodes, knots), np.outer(rule.weights, np.diff(knots))
    values = form.system.outputs(t.shape, [t], x, u, form.p_between(knots))[0]
    outputs = [
        (own * weights).sum() if output.cumulative else own[-1, -1]
        for own, output in zip(values, form.equations.outputs, strict=True)
    ]
    means = (np.concatenate([x, u]) * weights).sum(axis=(1, 2)) / form.horizon
    numbers = attempt.cost, attempt.error, [*outputs, *-form.equations.sign * prices], [*x[:, -1, -1], *means]
    summary, block = (
        [np.array(part)[..., None] for part in parts]
        for parts in (numbers, (knots, np.concatenate([x, lam]), u))
    )
    return Summary(np.array([k]), *summary), Block(np.array([k]), *block)


def _outline(scenarios: Scenarios, k: int, solution: Solution) -> tuple[Summary, Block]:
    """For a solution that is kept whole: its numbers, and a block with no point in it."""
    system, nothing = scenarios.system, np.empty((0, 1))
    outputs = np.array(
        [*solution.final.values(), *solution.shadow_prices.values(), *solution.decisions.values()]
    )[:, None]
    signature = np.zeros((2 * system.nx + system.nu, 1))
    numbers = np.array([[system.equations.sign * solution.cost], [solution.error]])
    summary = Summary(np.array([k]), numbers[0], numbers[1], outputs, signature)
    return summary, Block(summary.rows, nothing, nothing, nothing)


def screen_rows(scenarios: Scenarios, rows: Indices, tol: float, is_wary: bool) -> Part:
    return multistart(scenarios, rows, tol, is_wary=is_wary)[0]


def extend(
    scenarios: Scenarios, rows: Indices, places: Array, seeds: Part, tol: float, unique: bool, recheck: bool
) -> Part:
    """Carry the seeds, which solve the first rows, to the rows after them."""
    known = len(seeds.settled)
    front = Front(scenarios, places, tol, Part(list(seeds.summaries), list(seeds.blocks)))
    front.spread(np.arange(known, len(rows)), unique=unique, recheck=np.arange(known if recheck else 0))
    found = Part(front.known.summaries[len(seeds.blocks) :], front.known.blocks[len(seeds.blocks) :])
    found.settled = rows[known:][front.settled[known:]]
    return found.renumbered(rows)


def check(scenarios: Scenarios, rows: Indices, optima: list[Optimum], tol: float, begun: Part) -> Part:
    """Note each row's optimality, or the conditions that it fails."""

    def checked(k: int, row: int) -> Part:
        report = verify(as_solution(scenarios, k, optima[k], tol), time_limit=limit_left())
        return Part(notes={row: report.optimality if report.passed else report.verdict})

    return _row_by_row(rows, begun, checked)


def as_solution(scenarios: Scenarios, k: int, optimum: Optimum, tol: float) -> Solution:
    problem = scenarios.problem(k)
    if isinstance(optimum, dict):
        return decode_solution(problem, optimum)
    (summary, point), form, periods = optimum, problem.form, periods_of(problem, scenarios.steps)
    knots, (x, lam), u = point.knots[:, 0], np.split(point.z[..., 0], 2), point.u[..., 0]
    knots = merge_times(periods, knots) if periods else knots  # Stretching a mesh rounds its knots.
    prices = summary.prices(form.equations)[:, 0]
    states, costates = polynomials(form.x0, x, lam, relaxed(problem, prices).form.final(x[:, -1, -1])[1])
    return solution_from(
        problem,
        form.equations.sign * summary.cost.item(),
        Piecewise(knots, states),
        Piecewise(knots, u[:, :1] if periods else apply(radau(DEGREE).fit, u), (form.lower, form.upper)),
        Piecewise(knots, costates),
        summary.error.item(),
        Stats("collocation", tol, len(knots) - 1, DEGREE),
        periods=periods,
        multipliers=Multipliers(prices) if len(prices) else None,
    )
