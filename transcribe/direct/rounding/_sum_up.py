"""Sum-up rounding (Sager), with a look ahead over each run's least duration (Zeile, Robuschi and Sager)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...problem import Calendar, Problem, Rules, Runs, tidy_runs
from ...solution import Solution
from ...transforms import level_weights

CELLS = 768
DWELLS = 2.0 ** -np.arange(1, 9, 0.5)  # of the horizon
SLACKS = 2.0 ** -np.arange(2, 10, 0.5)  # likewise


def rounded(problem: Problem, rules: tuple[Rules, ...], mixed: Solution) -> Iterator[Calendar]:
    """Calendars that follow the mixed levels, from loosely to closely. Some may break the rules."""
    edges = np.array(rules[0].periods or np.linspace(0, problem.horizon, CELLS + 1))
    totals = level_weights(problem, mixed.trajectory.u.integral()(edges))
    for own, total in zip(rules, totals, strict=True):  # The idle level has the rest of the time.
        total[own.levels.values.index(own.levels.idle)] += edges - 1
    for dwell, slack in (*((each, 0) for each in DWELLS), *((0, each) for each in SLACKS), (0, 0)):
        yield tuple(
            _runs(own, edges, total, max(own.duration, dwell * edges[-1]), slack * edges[-1])
            for own, total in zip(rules, totals, strict=True)
        )


def _runs(rules: Rules, edges: Array, wanted: Array, dwell: float, slack: float) -> Runs:
    """It changes to the level that is furthest behind, once that leads the running one by the slack."""
    values, had, k = rules.levels.values, np.zeros(len(wanted)), 0
    chosen, starts = [], []
    ahead = (
        np.searchsorted(edges, edges + dwell * (1 - 1e-9))
        .clip(np.arange(len(edges)) + 1)
        .clip(0, len(edges) - 1)
    )
    if rules.levels.held:
        k = min(int(np.searchsorted(edges, rules.levels.held)), len(edges) - 1)
        chosen, starts = [values.index(rules.levels.running)], [0.0]
        had[chosen[0]] = edges[k]
    while k < len(edges) - 1:
        behind = wanted[:, ahead[k]] - had
        best, end = int(behind.argmax()), ahead[k]
        if chosen and behind[best] <= behind[chosen[-1]] + slack:
            best, end = chosen[-1], k + 1
        else:
            chosen.append(best)
            starts.append(float(edges[k]))
        had[best], k = had[best] + edges[end] - edges[k], end
    return tidy_runs(tuple(values[j] for j in chosen), tuple(starts[1:]), rules.horizon)
