"""Batches against their own size and number of workers."""

import numpy as np

from .batch import CASES, fresh
from .common import print_table

ROUNDS = 3  # since runs on two cores vary much


def main() -> None:
    """Each figure is a median. Two separate processes show what these cores can give.

    The share compares two runs that follow each other, as the machine's speed drifts.
    """
    lines = []
    for kind in ("grid", "random"):
        runs = []
        for _ in range(ROUNDS):
            small, one, two = (
                fresh(kind, n, workers, True)[0] for n, workers in ((0, 1), (10**6, 1), (10**6, 2))
            )
            each = np.mean([run[1] for run in fresh(kind, 10**6, stored=True, copies=2)]) / 2
            assert np.array_equal(one[0], two[0])
            runs.append([small[1], one[1], small[2], one[2], one[1] / two[1], one[1] / each, each / two[1]])
        forms = "{:.1f} s", "{:.1f} s", "{:.0f} MB", "{:.0f} MB", "{:.2f}", "{:.2f}", "{:.0%}"
        lines.append([CASES[kind].label, *map(str.format, forms, np.median(runs, axis=0))])
    gains = "Gain of two workers", "Of two processes", "Share"
    print_table(["With `store=`", "100,000", "1,000,000", "Memory, 100,000", "1,000,000", *gains], lines)
