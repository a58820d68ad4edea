"""`solve_robust`: one plan for many scenarios."""

from __future__ import annotations

import contextlib
import time
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AccuracyWarning, DataWarning, ProblemError, SolveError, seconds, unknown_name
from .._types import Array
from ..batch import Rows, cases_of, table_of, with_starts
from ..direct import Method, solve
from ..problem import Problem, Steps, check_steerable
from ..solution import Solution
from ..text import ordinal
from ._ensemble import ensemble

if TYPE_CHECKING:
    import pandas as pd

NOMINAL_SHARE = 0.25  # of a time limit, for the nominal plan
MAX_STATES = 1000  # over all scenarios


def solve_robust(
    problem: Problem,
    scenarios: Rows,
    *,
    weights: ArrayLike | None = None,
    method: Method = "collocation",
    tol: float | None = None,
    steps: Steps = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Solution:
    """The one plan with the best mean J over the scenarios, which keeps the constraints in each of them.

    scenarios: as for `solve_batch`, such as `fitted.samples(50)`. They must share one horizon.
    weights: how likely each is, as numbers or a column's name; by default all alike.
        A Series is matched to a DataFrame by its index.
    method, tol, steps, time_limit, progress: as for `solve`.

    `cost` and `outputs` are means. Scenario k's state s is `states["s_k"]`, and their mean `outputs["s"]`.
    A free number has one value for all scenarios, so a peak is the highest in any of them.
    """
    check_steerable(problem)
    began, limit = time.perf_counter(), seconds(time_limit)
    table = table_of(problem, scenarios)
    problem = with_starts(problem, table)
    if len(table) * len(problem.states) > MAX_STATES:
        raise ProblemError(
            f"A robust plan for {problem.name} takes up to {MAX_STATES // len(problem.states):,} scenarios, "
            f"got {len(table):,}. Plan for a sample of them, and judge that plan on all with regret."
        )
    shares = shares_of(weights, scenarios, table)
    cases, faults = cases_of(problem, table, None)
    for row, fault in sorted(faults.items()):
        raise ProblemError(f"The {ordinal(row)} scenario: {fault}")
    varying = {name: values for name, values in cases.numbers.items() if np.ptp(values) > 0}
    if (horizon := problem.form.equations.horizon) in varying:
        raise ProblemError(f"One plan has one horizon, but the scenarios vary {horizon}. Remove that column.")
    first = cases.problem(0)
    stacked, guess = ensemble(first, varying, shares), None
    # Starting from the nominal plan too makes sure that the robust one is no worse.
    with contextlib.suppress(SolveError, ProblemError), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        nominal = problem.replace(horizon=first.form.declared[horizon])
        plan = solve(nominal, steps=steps, time_limit=limit and NOMINAL_SHARE * limit, progress=progress)
        guess = None if plan.decisions else plan.controls
    left = limit and max(limit - (time.perf_counter() - began), 1e-3)
    return solve(
        stacked, method=method, tol=tol, steps=steps, guess=guess, time_limit=left, progress=progress
    )


def shares_of(weights: ArrayLike | None, scenarios: Rows, table: pd.DataFrame) -> Array:
    """In the order of `table`, which was made from `scenarios`."""
    import pandas as pd

    count, column = len(table), weights if isinstance(weights, str) else None
    if column is not None:
        if column not in table.columns:
            raise unknown_name("column", column, map(str, table.columns))
        weights = table[column].to_numpy()
    elif isinstance(weights, pd.Series) and len(weights) == count:
        weights = _aligned(weights, scenarios)
    try:
        given = np.ones(count) if weights is None else np.asarray(weights, dtype=float)
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"weights must be a list of numbers or the name of a column, got {weights!r}."
            if column is None
            else f"The column {column!r} must hold weights such as 0.25: {error}."
        ) from None
    if given.shape != (count,):
        raise ProblemError(f"Give one weight for each of the {count:,} scenarios, got {given.size:,}.")
    if not (np.isfinite(given).all() and given.min() >= 0 and given.max() > 0):
        raise ProblemError("weights must be finite and not negative, and at least one must be positive.")
    return given / float(given.sum())


def _aligned(weights: pd.Series[Any], scenarios: Rows) -> pd.Series[Any]:
    import pandas as pd

    if isinstance(scenarios, Mapping) and any(isinstance(each, pd.Series) for each in scenarios.values()):
        scenarios = pd.DataFrame(dict(scenarios))
    if not isinstance(scenarios, pd.DataFrame) or weights.index.equals(index := scenarios.index):
        return weights
    if weights.index.is_unique and index.is_unique and set(weights.index) == set(index):
        return weights.reindex(index)
    warnings.warn(
        "The index of weights does not match the scenarios' one to one, so they are taken in their order. "
        "If that is meant, pass weights.to_numpy().",
        DataWarning,
        stacklevel=4,
    )
    return weights
