"""`solve_batch` and `load_batch`."""

from __future__ import annotations

import contextlib
from collections.abc import Sized
from concurrent.futures import Executor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ProblemError, seconds, tolerance, whole_number
from .._types import Indices
from ..compiled import Scenarios
from ..numerics import TIME_RAN_OUT, OutOfTime, deadline
from ..problem import Problem, Steps, check_steerable, periods_of
from . import _tasks as tasks
from ._inputs import Rows, cases_of, old_index, table_of, with_starts
from ._plan import solve_all
from ._result import BatchResult, Best
from ._runner import Runner, Task, progress_bar
from ._store import Shelf, open_store, read_store

MAX_WORKERS = 256


def solve_batch(
    problem: Problem,
    scenarios: Rows,
    *,
    tol: float | None = None,
    steps: Steps = None,
    verify: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
    store: str | PathLike[str] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> BatchResult:
    """Solve the problem for each scenario, to the accuracy of `solve`.

    scenarios: `grid(...)`, a DataFrame or a list of dicts. A column may set whatever `Problem.replace`
        does, and the others are labels. A column fixes a free number. One that is left free gets a
        column in the results.
    steps: as in `solve`.
    verify: hold each row against Pontryagin's conditions too, which takes far longer than solving.
    workers: the number of processes.
    executor: a `concurrent.futures` executor to use instead, such as Dask's `client.get_executor()`.
    store: a folder in which finished work is saved. The same call resumes from it.
    time_limit: seconds, after which the rows that are left have the status "not finished".
    progress: whether to show a bar. By default, on a terminal or in a notebook.

    A row that is bad or cannot be solved gets its reason in the table's `status`, and the rest go on.
    One that misses the default tolerance has its best plan, and a status that starts with "rough".
    """
    check_steerable(problem)
    with deadline(seconds(time_limit)):
        given, tol, workers = tol, tolerance(tol), whole_number("workers", workers, 1, MAX_WORKERS)
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()  # type: ignore[union-attr]
        if executor is not None and (workers > 1 or not hasattr(executor, "submit")):
            raise ProblemError("Give either workers=, or executor= with a concurrent.futures executor.")
        table, index = table_of(problem, scenarios), old_index(scenarios)
        problem = with_starts(problem, table)
        # Times are held against each row's horizon.
        periods_of(problem, None if isinstance(steps, Sized) else steps)
        steps = None if steps is None else np.array(steps).tolist()
        cases, faults = cases_of(problem, table, steps)
        shelf = Shelf() if store is None else open_store(Path(store), problem, table, tol, steps)
        valid = np.delete(np.arange(len(table)), list(faults))
        with (
            progress_bar(len(valid) * (2 if verify else 1), len(table), progress) as report,
            contextlib.closing(Runner(shelf, workers, executor, report)) as runner,
        ):
            if workers > 1 and len(valid) > 1000:
                runner.start(cases.select(valid[:1]))
            with contextlib.suppress(OutOfTime):
                solve_all(cases, valid, given, runner)
                if verify:
                    _verify(Best(shelf, cases, faults), cases, tol, runner)
    best = Best(shelf, cases, faults)
    if verify:
        best.verdicts = dict.fromkeys(best.solved.tolist(), f"{TIME_RAN_OUT}.") | best.verdicts
    return BatchResult(table, cases, best, tol, index)


def load_batch(store: str | PathLike[str]) -> BatchResult:
    """Open a store without solving anything. Rows that it lacks have the status "not finished"."""
    problem, table, tol, steps = read_store(Path(store))
    cases, faults = cases_of(problem, table, steps)
    (shelf := Shelf(Path(store))).find_all()
    return BatchResult(table, cases, Best(shelf, cases, faults), tol)


def _verify(best: Best, cases: Scenarios, tol: float, runner: Runner) -> None:
    def arguments(rows: Indices) -> tuple[Any, ...]:
        return tasks.check, cases.select(rows), rows, [best.optimum(row) for row in rows], tol

    rows = best.solved[np.argsort(best.position[best.solved])]  # so each file is read once
    size = int(np.clip(len(rows) // 16, 4, 64))
    groups = [rows[k : k + size] for k in range(0, len(rows), size)]
    checks = [Task("verify", some, partial(arguments, some), can_resume=True) for some in groups]
    runner.run(checks, brief=len(rows) <= 16)
