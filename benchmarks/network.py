"""Time against the number of classes of a network."""

from __future__ import annotations

from functools import partial

import numpy as np

import transcribe as tr
from epicampaign import network_sis

from .common import print_table, timed


def solve(classes: int, beta: float, budget: float | None = None, steps: int | None = None) -> tr.Solution:
    """Degrees from 1 to 100, with shares that fall as their square."""
    degrees = np.linspace(1, 100, classes)
    shares = degrees**-2 / (degrees**-2).sum()
    return tr.solve(network_sis(degrees=degrees, shares=shares, beta=beta, budget=budget), steps=steps)


def first_and_later(classes: int, budget: float | None = None, steps: int | None = None) -> list[float]:
    first, *later = (timed(partial(solve, classes, b, budget, steps))[1] for b in (0.3, 0.29, 0.31, 0.3))
    return [first, float(np.median(later))]


def main() -> None:
    solve(9, 0.3)  # loads the libraries
    times = {n: np.array([*first_and_later(n), *first_and_later(n, 0.02, 5)]) for n in (10, 30, 100)}
    print_table(
        ["Classes", "First solve", "Later solves", "With a budget and five steps: first", "Later"],
        [
            [str(n), *(f"{s:.2f} s ({r:.0f})" for s, r in zip(t, t / times[10], strict=True))]
            for n, t in times.items()
        ],
    )
