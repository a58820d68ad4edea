"""Every row of some hard batches against `solve`, which searches each from scratch."""

from __future__ import annotations

import multiprocessing
import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import transcribe as tr
from epicampaign import sir

from .common import milliseconds, print_table, share_by_ipopt, timed
from .samples import ignitable, wide

SHARES = (0.003, 1)  # of the most that could be spent: the range of the budgets


def rows_of(draw: Callable[[int], tr.Problem], count: int, *, budgeted: bool) -> pd.DataFrame:
    table = pd.DataFrame(
        [dict(draw(seed).parameters) for seed in range(budgeted * count, (1 + budgeted) * count)]
    )
    most = table["T"] * (table["b"] * table["u1_max"] ** 2 + table["c"] * table["u2_max"] ** 2)
    budgets = np.minimum(most, 1) * np.exp(np.random.default_rng(0).uniform(*np.log(SHARES), count))
    return table.assign(budget=budgets) if budgeted else table


def searched(numbers: dict[str, float]) -> tuple[float, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        try:
            plan = tr.solve(sir(**numbers), progress=False)
        except tr.SolveError:
            return np.nan, np.nan
    return plan.cost, plan.error


def compare(label: str, table: pd.DataFrame) -> list[str]:
    problem = sir(budget=1.0) if "budget" in table else sir()
    batch, seconds = timed(lambda: tr.solve_batch(problem, table, workers=2, progress=False))
    result = batch.table
    with multiprocessing.get_context("spawn").Pool() as pool:
        cost, error = np.transpose(pool.map(searched, table.to_dict("records"), chunksize=20))
    gap, within = result["cost"] - cost, result["error"] + error
    is_worse = (gap > within) | (result["cost"].isna() & np.isfinite(cost))
    if is_worse.any():
        print(result.assign(gap=gap)[is_worse].to_string(), end="\n\n", flush=True)
    counts = len(table), (result["status"] == "solved").sum(), is_worse.sum(), (gap < -within).sum()
    line = [
        label,
        *(f"{count:,}" for count in counts),
        f"{share_by_ipopt(batch):.1%}",
        milliseconds(seconds / len(table)),
    ]
    print(*line, sep=" | ", file=sys.stderr)  # The whole table is long in coming.
    return line


def main(scale: float = 1.0) -> None:
    families = {
        "Wide ranges": (lambda seed: wide(seed, "sir", varying=False), 1000),
        "Two optima": (ignitable, 500),
    }
    rows = [
        compare(name + ", with budgets" * budgeted, rows_of(draw, int(scale * count), budgeted=budgeted))
        for name, (draw, count) in families.items()
        for budgeted in (False, True)
    ]
    print_table(
        ["SIR", "Rows", "Solved", "Worse than `solve`", "Better", "By IPOPT", "Time a row, two workers"], rows
    )
