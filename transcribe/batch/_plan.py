"""The order of work in a batch. It depends on the table alone, so a run resumes to the same result."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._errors import tolerance
from .._types import Indices
from ..compiled import Scenarios, break_even, rows_in_a_task
from ..numerics import NoNativeCode, host_lanes
from . import _tasks as tasks
from ._layout import SAMPLE, chunks, coordinates, extremes
from ._runner import Runner, Task

OUTERMOST = 32  # rows, whose profiles decide whether meshes need more knots than the breaks


def solve_all(scenarios: Scenarios, rows: Indices, tol: float | None, runner: Runner) -> None:
    """The compiled solver takes these rows in compact chunks, and IPOPT takes what it leaves.

    `tol` is as the user gave it.
    """
    rows, is_compiled = np.random.default_rng(0).permutation(_without(rows, runner, runner.inherit())), False
    if len(rows) > break_even(scenarios):
        places = coordinates(scenarios.numbers.values())
        scenarios = scenarios.sharpened(extremes(places, rows, OUTERMOST))
        try:
            if len(rows) > break_even(scenarios) and host_lanes():
                runner.run(_compiled(scenarios, places, rows, tolerance(tol)), brief=len(rows) < 500)
                is_compiled = True
        except NoNativeCode as reason:  # here, or on a worker
            message = f"Generated code cannot run ({reason}), so this batch is solved row by row."
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        rows = _without(rows, runner, [name for name in runner.shelf.names() if name.startswith("compiled")])
    runner.run(_by_ipopt(scenarios, rows, tol, is_compiled), brief=len(rows) <= 16)


def _without(rows: Indices, runner: Runner, names: list[str]) -> Indices:
    left = np.ones(rows.max(initial=0) + 1, bool)
    for name in names:
        left[(settled := runner.shelf.outline(name).settled)[settled < len(left)]] = False
    return rows[left[rows]]


def _compiled(scenarios: Scenarios, places: Any, rows: Indices, tol: float) -> list[Task]:
    def arguments(some: Indices) -> tuple[Any, ...]:
        return tasks.compiled, scenarios.select(some), some, places[some], tol

    size = rows_in_a_task(scenarios.select(rows[:SAMPLE]))
    groups = chunks(places, rows, 2 * -(-len(rows) // (2 * size)) if len(rows) > min(size, 1000) else 1)
    if len(groups) > 8:
        groups = _tapered(groups, lambda some: chunks(places, some, 2))
    return [Task("compiled", some, partial(arguments, some)) for some in groups]


def _by_ipopt(scenarios: Scenarios, rows: Indices, tol: float | None, is_compiled: bool) -> list[Task]:
    def arguments(some: Indices) -> tuple[Any, ...]:
        return tasks.search, scenarios.select(some), some, tol, is_compiled

    size = int(np.clip(len(rows) // 8, 2, 16))
    groups = _tapered(
        [rows[k : k + size] for k in range(0, len(rows), size)], lambda some: np.array_split(some, 2)
    )
    return [Task("search", some, partial(arguments, some), can_resume=True) for some in groups]


def _tapered(groups: list[Indices], halves: Callable[[Indices], list[Indices]]) -> list[Indices]:
    """Small tasks at the end leave no worker waiting for another."""
    for _ in range(2 if len(groups) > 4 and len(groups[0]) > 4 else 0):
        groups = groups[:-3] + [half for some in groups[-3:] for half in halves(some) if len(half)]
    return groups
