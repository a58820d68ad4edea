"""A scan of the free numbers, with the controls optimised roughly at each point."""

from __future__ import annotations

import numpy as np

from .._types import TINY, Array, Indices, Mask
from ..screening import FAINT, scan_points, screen
from ._cases import Cases
from ._scenarios import Scenarios
from ._starts import QUICK, Descents, held_at

TURNS = (1.0, FAINT, 0.3)  # steady efforts, which take turns as the start along the scan
FEWEST = 32  # points
TRIALS = 4  # the most values of the free numbers that get every start
REACH = 0.25  # of J: a basin that is further behind the best is dropped at once


@np.errstate(all="ignore")
def trials(scenarios: Scenarios) -> tuple[Indices, Array, dict[str, Array]]:
    """The best local minima: their rows, what each may gain between the points, and their values."""
    names = list(scenarios.base.form.free)
    places, values = scan_points(screen(scenarios.problem(0), (), windows=False), names, FEWEST)
    nearest = np.argsort(((places[:, None] - places) ** 2).sum(axis=2), axis=1)[
        :, 1 : 1 + 2 * len(names) ** 2
    ]
    turns = np.argsort(np.argsort(places[:, 0])) % len(TURNS)
    cost, size = _scanned(scenarios, dict(zip(names, values.T, strict=True)), turns, nearest)

    # Between the points J may go on falling, and most of all up to where no plan keeps the constraints.
    distances = np.abs((values[nearest] - values[:, None]) / (np.ptp(values, axis=0) + TINY)).sum(axis=2)
    steepest = ((cost[nearest] - cost[:, None]) / (distances[..., None] + TINY)).max(axis=1)
    allowance = np.fmin(steepest * distances.max(axis=1)[:, None], size)
    hope = np.where(_minima(cost, nearest), cost - allowance, np.inf)
    best = np.argsort(hope, axis=0, kind="stable")[:TRIALS]
    is_wanted = np.take_along_axis(hope - REACH * size, best, 0) < cost.min(axis=0)
    is_wanted[0] = True
    rows, rank = np.nonzero(is_wanted.T)
    point = best[rank, rows]
    return rows, np.nan_to_num(allowance[point, rows]), dict(zip(names, values[point].T, strict=True))


def _scanned(
    scenarios: Scenarios, values: dict[str, Array], turns: Indices, nearest: Indices
) -> tuple[Array, Array]:
    """The least cost that was found, and the size of its parts, as (point, row).

    A point may look like a minimum only because its start is the better one, so its neighbours get that too.
    """
    count, points = len(scenarios), len(turns)
    numbers = {name: own.repeat(count) for name, own in values.items()}
    descents = Descents(Cases(scenarios.select(np.tile(np.arange(count), points)).with_numbers(numbers)))
    shape = len(TURNS), points, count
    costs, sizes, is_tried = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, bool)
    is_due = np.broadcast_to((turns == np.arange(len(TURNS))[:, None])[..., None], shape)
    while is_due.any():
        turn, own = np.nonzero(is_due.reshape(len(TURNS), -1))
        levels = descents.idle[:, own] + np.array(TURNS)[turn] * descents.way[:, own]
        found = descents.run(own, held_at(levels), QUICK)
        costs[is_due], sizes[is_due], is_tried[is_due] = found.cost, found.size, True
        point, row = np.nonzero(_minima(costs.min(axis=0), nearest) & descents.way.any())
        is_due = np.zeros(shape, bool)
        is_due[costs[:, point, row].argmin(axis=0), nearest[point].T, row] = True
        is_due &= ~is_tried
    best = costs.argmin(axis=0)[None]
    return np.take_along_axis(costs, best, 0)[0], np.take_along_axis(sizes, best, 0)[0]


def _minima(cost: Array, nearest: Indices) -> Mask:
    is_minimum: Mask = (cost < np.inf) & (cost[nearest] >= cost[:, None]).all(axis=1)
    return is_minimum
