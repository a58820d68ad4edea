"""Time against the number of classes of a network."""

from __future__ import annotations

from functools import partial

import numpy as np

import transcribe as tr
from epicampaign import network_sis

from .common import print_table, timed


def solve(classes: int, beta: float) -> tr.Solution:
    """Degrees from 1 to 100, with shares that fall as their square."""
    degrees = np.linspace(1, 100, classes)
    return tr.solve(network_sis(degrees=degrees, shares=degrees**-2 / (degrees**-2).sum(), beta=beta))


def main() -> None:
    solve(9, 0.3)  # loads the libraries
    times = {}
    for classes in (10, 30, 100):
        first, *later = (timed(partial(solve, classes, beta))[1] for beta in (0.3, 0.29, 0.31, 0.3))
        times[classes] = np.array([first, np.median(later)])
    print_table(
        ["Classes", "First solve, with building", "Later solves"],
        [
            [str(n), *(f"{s:.2f} s ({r:.0f})" for s, r in zip(t, t / times[10], strict=True))]
            for n, t in times.items()
        ],
    )
