"""`regret`: what a fixed plan loses against the plans that knew each scenario."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError, SolveError, seconds, tolerance
from .._types import Array
from ..batch import NOT_FINISHED, Rows, cases_of, old_index, solve_batch, table_of, with_starts
from ..compiled import Scenarios
from ..numerics import OutOfTime, deadline, limit_left, native_calls, time_left
from ..problem import Problem, Steps, check_steerable, true_peaks, with_decisions
from ..simulation import integrate_state
from ..solution import ROUGH, Schedule, Solution, Stats, broken_constraint, controls_of, solution_from
from ._robust import shares_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIMULATING = 0.5  # of a time limit: the most that is spent on the plan before the best plans are sought


@dataclass(frozen=True, eq=False, repr=False)
class Regret:
    """`table` has the scenarios' columns, the plan's `cost` and outputs, `best_cost`, `regret` and `status`.

    `mean` and `worst` are NaN unless every row has a regret: a plan that fails somewhere has no fair score.
    """

    table: pd.DataFrame
    _shares: Array

    @property
    def mean(self) -> float:
        return float(self._shares @ self.table["regret"].to_numpy())

    @property
    def worst(self) -> float:
        return float(self.table["regret"].to_numpy().max())

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the share of scenarios in which the plan loses no more than each amount."""
        from ..views import PALETTE, finish, panels

        figure, (ax,) = panels(axes, 1)
        losses = self.table["regret"].to_numpy()
        order = np.argsort(losses)
        shares = np.cumsum(self._shares[order])
        ax.step(
            [0, *losses[order]], [0, *shares], where="post", color=PALETTE[(3 + len(ax.lines)) % len(PALETTE)]
        )
        ax.set_ylim(0, 1.02)
        finish(ax, "regret", "share of scenarios")
        return figure

    def __repr__(self) -> str:
        count, unjudged = len(self.table), self.table["status"][self.table["regret"].isna()]
        if len(unjudged):
            return f"Regret is unknown in {len(unjudged):,} of {count:,} scenarios. First: {unjudged.iloc[0]}"
        return f"Regret over {count:,} scenarios: mean {self.mean:.4g}, worst {self.worst:.4g}"


def regret(
    problem: Problem,
    schedule: Solution | Schedule,
    scenarios: Rows,
    *,
    weights: ArrayLike | None = None,
    tol: float | None = None,
    steps: Steps = None,
    workers: int = 1,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Regret:
    """In each scenario, how much worse J is under `schedule` than under that scenario's own best plan.

    scenarios, tol, workers, executor, time_limit, progress: as for `solve_batch`.
    weights: how likely each scenario is, for the mean, as for `solve_robust`.
    steps: the periods of the best plans. By default, those of `schedule`, if it is a stepwise Solution.
    """
    import pandas as pd

    check_steerable(problem)
    limit, table = seconds(time_limit), table_of(problem, scenarios)
    problem = with_starts(problem, table)
    for name in {"best_cost", "regret"}.intersection(table.columns):
        raise ProblemError(f"The results have a column {name!r}, which would overwrite this one. Rename it.")
    shares, slack = shares_of(weights, scenarios, table), 100 * tolerance(tol)
    chosen = schedule.problem.parameters if isinstance(schedule, Solution) else {}
    for name, each in problem.form.free.items():
        if not (each.is_chosen or each.is_peak or name in chosen or name in table.columns):
            raise ProblemError(
                f"{name} is free, and a schedule does not choose it. Pass a Solution that does."
            )
    if isinstance(schedule, Solution):
        steps = schedule.periods if steps is None and schedule.periods else steps
        slack, schedule = max(slack, 100 * schedule.stats.tol), schedule.controls
    cases, faults = cases_of(problem, table, None)
    cases = replace(cases, base=with_decisions(cases.base, chosen))
    controls_of(
        cases.base.replace(horizon=min(cases.base.horizon, cases.horizons.min())), schedule, clip=True
    )
    options: dict[str, Any] = {"tol": tol, "steps": steps, "workers": workers, "executor": executor}
    outcomes: dict[int, dict[str, Any]] = {k: {} for k in faults}
    with deadline(limit):
        if limit:  # A regret needs both costs, so neither may take all the time.
            with deadline(SIMULATING * limit):
                outcomes |= _outcomes(
                    cases, [k for k in range(len(table)) if k not in faults], schedule, slack
                )
        best = solve_batch(problem, table, time_limit=limit_left(), progress=progress, **options).table
        outcomes |= _outcomes(cases, [k for k in range(len(table)) if k not in outcomes], schedule, slack)
    rows = [outcomes.get(k, {"status": NOT_FINISHED}) for k in range(len(table))]
    own = pd.DataFrame(rows, columns=["cost", *problem.outputs], dtype=float)
    status = pd.Series([row.get("status", word) for row, word in zip(rows, best["status"], strict=True)])
    # Below zero, a regret is rounding, or else a sign that the best plan was missed.
    loss = problem.form.equations.sign * (own["cost"] - best["cost"]).where(
        status.str.startswith(("solved", ROUGH))
    )
    loss = loss.where(
        (loss > 0) | (loss < -slack * np.maximum(1, best["cost"].abs()) - best["error"]) | loss.isna(), 0.0
    )
    added = pd.DataFrame({"best_cost": best["cost"], "regret": loss, "status": status} | old_index(scenarios))
    return Regret(pd.concat([best[table.columns], own, added], axis=1), shares)


def _outcomes(
    cases: Scenarios, rows: Iterable[int], schedule: Schedule, slack: float
) -> dict[int, dict[str, Any]]:
    """Of as many rows as there is time for."""
    found = {}
    with native_calls(), contextlib.suppress(OutOfTime):
        for k in rows:
            time_left()
            found[k] = _outcome(cases.problem(k), schedule, slack)
    return found


def _outcome(problem: Problem, schedule: Schedule, slack: float) -> dict[str, Any]:
    try:
        u = controls_of(problem, schedule)
        x, cost = integrate_state(problem, u)
        if peaks := true_peaks(problem, x, u):
            x, cost = integrate_state(problem := with_decisions(problem, peaks), u)
    except (ProblemError, SolveError) as error:
        return {"status": f"failed: {error}"}
    plan = solution_from(problem, cost, x, u, None, 0.0, Stats(""))
    row: dict[str, Any] = {"cost": cost, **plan.final}
    if broken := broken_constraint(plan, slack):
        row["status"] = f"infeasible: the plan breaks {broken}."
    return row
