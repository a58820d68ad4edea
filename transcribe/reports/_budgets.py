"""What another budget would buy: the stops of the slider, and the table of more money."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..solution import Solution, amount
from ._alternatives import ALL_OF_IT, plans_for_other_money
from ._page import Table, in_words
from ._promise import Promise
from ._schedule import Reading


def budgets_section(promise: Promise) -> dict[str, Any] | None:
    reading, plan = promise.reading, promise.reading.plan
    if not (others := plans_for_other_money(plan)):
        return None
    notes = ["Each budget is planned afresh, for the most reach that its money can buy."]
    if plan.decisions:
        notes.append(f"It keeps this plan's {' and '.join(plan.decisions)}.")
    for given, run in others:
        if (used := run.final["spend"]) < ALL_OF_IT * given:
            notes.append(f"Of {amount(given)}, the best plan within the limits uses only {amount(used)}.")
    poorer = [run for given, run in others if given < plan.final["spend"]]
    richer = [run for _, run in others[len(poorer) :]]
    runs = [*poorer, plan, *richer]
    rows = [_row(reading, run) for run in richer]
    return {
        "notes": notes,
        "stops": [_stop(promise, run, max(each.final["spend"] for each in runs)) for run in runs],
        "own": len(poorer),
        "table": Table(["Spend", "Reach", "More than this plan", "Cost of each"], rows) if rows else None,
    }


def _row(reading: Reading, run: Solution) -> list[str]:
    plan = reading.plan
    money, extra = (run.final[name] - plan.final[name] for name in ("spend", "reach"))
    count = extra * (reading.people or 100)
    if abs(extra) <= 1e-7 * abs(plan.final["reach"]):
        count = extra = 0.0
    each = amount(money / count) if extra > 0 else "no gain"
    gain = f"{count:z.2g} points" if reading.people is None else reading.reached(extra)
    return [amount(run.final["spend"]), reading.reached(run.final["reach"]), gain, each]


def _stop(promise: Promise, run: Solution, most: float) -> dict[str, Any]:
    own, is_plan = Reading(run, promise.reading.audience), run is promise.reading.plan
    ends = promise.range if is_plan else promise.range_of(run)
    words = f"{amount(run.final['spend'])} reaches {own.reached(run.final['reach'])}"
    words += " people" if own.people else " of the audience"
    totals = [] if own.spent is None else own.spent(np.array(run.problem.horizon)).tolist()
    return {
        "words": words + (f" (90% range: {promise.spelt(ends)})" if ends else "") + ".",
        "split": [
            (in_words(run.problem, name), own.money(total), round(100 * max(total, 0) / most, 1))
            for name, total in zip(own.channels, totals, strict=False)
        ],
    }
