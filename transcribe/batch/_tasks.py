"""The pieces of work that a worker can be given. Each takes plain data and returns a Part.

A task sees only its own scenarios. `rows` gives their numbers in the whole table.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._errors import ProblemError, SolveError
from .._types import Array, Indices
from ..crosscheck import verify
from ..direct import Attempt, polynomials, solve_locally
from ..formats import decode_solution, encode_solution
from ..numerics import Piecewise, apply, native_calls, radau
from ..problem import Problem
from ..solution import ROUGH, Solution, Stats, solution_from
from ._block import DEGREE, Block, Part, Summary
from ._certify import summarise
from ._continue import Front
from ._scenarios import Scenarios

# One point with its cost and error, or a whole solution.
Optimum = tuple[Block, float, float] | dict[str, Any]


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
        return task(*arguments)


def warm_up() -> None:
    _thread_pools()


def search(scenarios: Scenarios, rows: Indices, tol: float | None) -> Part:
    """Solve each row as `solve` would, and keep all of its optima."""
    found = Part(settled=rows.tolist())
    for k, row in enumerate(found.settled):
        try:
            answer, others = solve_locally(problem := scenarios.problem(k), tol, scenarios.steps)
        except (ProblemError, SolveError) as error:
            found.notes[row] = f"{'invalid' if isinstance(error, ProblemError) else 'failed'}: {error}"
            continue
        if answer.shortfall:
            found.notes[row] = f"{ROUGH}: {answer.shortfall}."
        if answer.shortfall or answer.optimum is None or not _is_point(scenarios, problem, answer.optimum):
            found.solutions[row] = encode_solution(answer.solution)
            found.add(*_outline(scenarios, k, answer.solution))
            continue
        for attempt in (answer.optimum, *(other for other in others if _is_point(scenarios, problem, other))):
            point = attempt.point
            knots, x, u, lam = (
                np.ascontiguousarray(part)[..., None] for part in (point.knots, point.x, point.u, point.lam)
            )
            block = Block(np.array([k]), knots, np.concatenate([x, lam]), u)
            numbers = np.array([attempt.cost]), np.array([attempt.error])
            found.add(summarise(scenarios, block, scenarios.lanes(block.rows, knots), *numbers), block)
    return found.renumbered(rows).merged()


def _is_point(scenarios: Scenarios, problem: Problem, attempt: Attempt) -> bool:
    """Whether the values at the nodes hold the whole optimum, in the form that the fast path takes."""
    return scenarios.is_plain and attempt.job.problem is problem and attempt.scheme.degree == DEGREE


def _outline(scenarios: Scenarios, k: int, solution: Solution) -> tuple[Summary, Block]:
    """For a solution that is kept whole: its numbers, and a block with no point in it."""
    system, nothing = scenarios.system, np.empty((0, 1))
    outputs = np.array([*solution.final.values(), *solution.shadow_prices.values()])[:, None]
    signature = np.zeros(((2 * system.nx + system.nu) * scenarios.is_plain, 1))
    numbers = np.array([[system.equations.sign * solution.cost], [solution.error]])
    summary = Summary(np.array([k]), numbers[0], numbers[1], outputs, signature)
    return summary, Block(summary.rows, nothing, nothing, nothing)


def extend(
    scenarios: Scenarios, rows: Indices, places: Array, seeds: Part, tol: float, unique: bool, recheck: bool
) -> Part:
    """Carry the seeds, which solve the first rows, to the rows after them."""
    known = len(seeds.settled)
    front = Front(scenarios, places, tol, Part(list(seeds.summaries), list(seeds.blocks)))
    front.spread(np.arange(known, len(rows)), unique=unique, recheck=np.arange(known if recheck else 0))
    found = Part(front.known.summaries[len(seeds.blocks) :], front.known.blocks[len(seeds.blocks) :])
    found.settled = rows[known:][front.settled[known:]].tolist()
    return found.renumbered(rows)


def check(scenarios: Scenarios, rows: Indices, optima: list[Optimum], tol: float) -> Part:
    """Note each row's optimality, or the conditions that it fails."""
    found = Part(settled=rows.tolist())
    for k, (row, optimum) in enumerate(zip(found.settled, optima, strict=True)):
        report = verify(as_solution(scenarios.problem(k), optimum, tol))
        found.notes[row] = report.optimality if report.passed else report.verdict
    return found


def as_solution(problem: Problem, optimum: Optimum, tol: float) -> Solution:
    if isinstance(optimum, dict):
        return decode_solution(problem, optimum)
    point, cost, error = optimum
    knots, (x, lam), u = point.knots[:, 0], np.split(point.z[..., 0], 2), point.u[..., 0]
    states, costates = polynomials(problem.form.x0, x, lam, problem.form.final(x[:, -1, -1])[1])
    controls = Piecewise(knots, apply(radau(DEGREE).fit, u), (problem.form.lower, problem.form.upper))
    stats, J = Stats("collocation", tol, len(knots) - 1, DEGREE), problem.form.equations.sign * cost
    return solution_from(
        problem, J, Piecewise(knots, states), controls, Piecewise(knots, costates), error, stats
    )
