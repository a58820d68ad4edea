"""The calendar of a plan's levels and jumps."""

from __future__ import annotations

import numpy as np

from ..problem import Passage, jumps_along, runs_of
from ..solution import amount
from ._page import Table, in_words
from ._schedule import Reading

MOST_ROWS = 120
CHANGES = 4  # states, in one row


def calendar_tables(reading: Reading) -> list[Table]:
    tables = (_runs(reading), _jumps(reading))
    return [table._replace(rows=_cut(table)) for table in tables if table.rows]


def _cut(table: Table) -> list[list[str]]:
    rows = list(map(list, table.rows))
    more = [f"and {len(rows) - MOST_ROWS:,} more", *[""] * (len(table.head) - 1)]
    return rows if len(rows) <= MOST_ROWS else [*rows[:MOST_ROWS], more]


def _runs(reading: Reading) -> Table:
    problem = reading.plan.problem
    rows = [
        [reading.when(start), reading.when(end), in_words(problem, name), f"{level:g}", f"{end - start:.3g}"]
        for start, end, name, level in runs_of(problem, reading.plan.trajectory.u)
    ]
    return Table(["From", "Until", "Control", "Level", "Duration"], rows)


def _jumps(reading: Reading) -> Table:
    problem, rows = reading.plan.problem, []
    together = jumps_along(problem, reading.plan.trajectory.x)
    for passage in map(together.only, range(len(together.t))):
        before = passage.before
        for k in np.flatnonzero(passage.acts).tolist():
            alone = Passage(passage.form, passage.t, 1.0 * (np.arange(len(passage.acts)) == k), before)
            after, (cost,), _ = alone.forward()
            name, time = (
                problem.form.written.jumps[k].name,
                round(float(passage.t) / problem.horizon, 9) * problem.horizon,
            )
            rows.append(
                [
                    reading.when(time),
                    name,
                    _changes(reading, after - before),
                    amount(problem.form.written.sign * cost + 0.0),
                ]
            )
            before = after
    return Table(["When", "Jump", "What it changes", "What it adds to J"], rows)


def _changes(reading: Reading, change: np.ndarray) -> str:
    problem = reading.plan.problem
    words = [
        f"{in_words(problem, name)} {'+' if value > 0 else '−'}{reading.value(name, abs(value))}"
        for name, value in zip(problem.states, change.tolist(), strict=True)
        if value
    ]
    return ", ".join(words[:CHANGES] + ["and others"] * (len(words) > CHANGES)) or "nothing"


def price_of_levels(reading: Reading) -> list[str]:
    plan = reading.plan
    if plan.relaxed_cost is None:
        return []
    gap = abs(plan.cost - plan.relaxed_cost)
    share = f", or {gap / abs(plan.cost):.2%} of J" if plan.cost else ""
    return [
        f"If the levels could be mixed freely, J would be {plan.relaxed_cost:.6g}. "
        f"Keeping to them and to their limits costs {gap:.3g}{share}."
    ]
