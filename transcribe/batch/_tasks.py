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
from ..compiled import Part, RoughPlan, Scenarios, break_even, reformulated, rough_plans, solve_rows
from ..crosscheck import verify
from ..direct import best_answer
from ..formats import encode_solution
from ..numerics import NoNativeCode, OutOfTime, deadline, limit_left, native_calls, time_left
from ..problem import linear_controls, parabolic_controls, with_decisions
from ..solution import ROUGH, Solution
from ._solutions import Optimum, as_solution, outline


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
        found.extend(part)
        found.notes |= part.notes
        found.solutions |= part.solutions
    return replace(found.merged(), is_cut_short=count < len(rows))


def warm_up(sample: Scenarios | None) -> None:
    _thread_pools()
    if sample and break_even(sample) < np.inf:
        with contextlib.suppress(NoNativeCode):
            perform(solve_rows, sample, np.zeros((1, 1)), DEFAULT_TOL)


def compiled(scenarios: Scenarios, rows: Indices, places: Array, tol: float) -> Part:
    found = solve_rows(scenarios, places, tol)
    return replace(found.renumbered(rows), settled=rows[found.settled])


def search(scenarios: Scenarios, rows: Indices, tol: float | None, is_compiled: bool, begun: Part) -> Part:
    """Solve each row by IPOPT: from the basins that the compiled search finds, or else as `solve` would."""
    # Where H is no parabola it may have other peaks, which only `solve` tries.
    is_sure = is_compiled and all(
        parabolic_controls(reformulated(scenarios.base, scenarios.steps)[0].form.system)
    )
    plans = rough_plans(scenarios) if is_sure else [[]] * len(rows)

    def searched(k: int, row: int) -> Part:
        found = Part()
        try:
            plan, shortfall = _answer(scenarios, k, tol, plans[k])
        except (ProblemError, SolveError) as error:
            found.notes[row] = f"{'invalid' if isinstance(error, ProblemError) else 'failed'}: {error}"
            return found
        if shortfall:
            found.notes[row] = f"{ROUGH}: {shortfall}."
        found.solutions[row] = encode_solution(plan)
        found.add(*outline(scenarios, row, plan))
        return found

    return _row_by_row(rows, begun, searched)


def _answer(scenarios: Scenarios, k: int, tol: float | None, plans: list[RoughPlan]) -> tuple[Solution, str]:
    """The best plan of one row, and why it misses the tolerance, if it does."""
    problem, steps = scenarios.problem(k), scenarios.steps
    inner, restore = reformulated(problem, steps)
    # Without switches or free numbers, the search of `solve` costs no more than two starts from here.
    if len(plans) > 1 and not (inner.form.free or linear_controls(inner.form.system).any()):
        plans = []
    with contextlib.suppress(SolveError):
        answers = [best_answer(with_decisions(inner, numbers), tol, steps, u) for numbers, u, _ in plans]
        if answers and (best := min(answers, key=lambda each: each.at_most)).is_adequate:
            rivals = (each.cost - each.error.total for each in answers if each.shortfall and each is not best)
            if min(rivals, default=np.inf) >= best.cost - best.error.total:
                return restore(best.solution()), best.shortfall
    best = best_answer(problem, tol, steps)
    return best.solution(), best.shortfall


def check(scenarios: Scenarios, rows: Indices, optima: list[Optimum], tol: float, begun: Part) -> Part:
    """Note each row's optimality, or the conditions that it fails."""

    def checked(k: int, row: int) -> Part:
        report = verify(as_solution(scenarios, k, optima[k], tol), time_limit=limit_left())
        return Part(notes={row: report.optimality if report.passed else report.verdict})

    return _row_by_row(rows, begun, checked)
