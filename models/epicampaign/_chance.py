"""The campaign as a Markov process: among people who all mix, and on a graph.

Both use uniformisation. Candidate events come at a rate that does not depend on the state, and each takes
effect if the state allows it. The rates are held at their means on each of many short cells, so within a cell
only the order of the events matters.
"""

from typing import Any, NamedTuple

import numpy as np

from ._graph import Graph

AT_ONCE = 100_000  # candidates, which fit the cache


class Rates(NamedTuple):
    """Each is a rate's integral over each cell, as (class, cell)."""

    telling: Any  # by the class of the spreader
    recruiting: Any
    losing: Any  # of interest, the same for all, as (cell,)
    forgets: bool  # whether who loses interest can be told again, as in SIS


def _whole(expected: Any, rng: np.random.Generator) -> Any:
    """Rounded up or down by chance, which keeps the mean."""
    return np.floor(expected + rng.random(np.shape(expected))).astype(np.int64)


def candidates_if_mixed(rates: Rates) -> Any:
    """For each person and cell. The shares s and i have a product of at most 1/4."""
    return rates.telling[0] / 4 + rates.recruiting[0] + rates.losing


def run_mixed(
    rates: Rates, people: int, start: tuple[float, float], runs: int, rng: np.random.Generator
) -> Any:
    """From the shares (s, i). Returns the reach at the cells' edges, as (run, edge)."""
    informed = _whole(np.full(runs, people * (1 - start[0])), rng)
    done = _whole(informed * max(1 - start[1] / (1 - start[0]), 0), rng) if start[0] < 1 else informed
    s, i = people - informed, informed - done
    reach = [people - s]
    for most, *own in zip(
        candidates_if_mixed(rates), rates.telling[0], rates.recruiting[0], rates.losing, strict=True
    ):
        counts = rng.poisson(people * most, runs)
        for some in np.array_split(np.arange(runs), min(1 + runs * counts.max() // AT_ONCE, runs)):
            marks = rng.random((len(some), counts[some].max())) * (people * most)
            marks[np.arange(marks.shape[1]) >= counts[some, None]] = np.nan
            told, lost = _in_order(marks, s[some, None], i[some, None], people, most, own, rates.forgets)
            s[some], i[some] = s[some] - told + lost * rates.forgets, i[some] + told - lost
        reach.append(people - s)
    return np.array(reach).T / people


def _in_order(
    marks: Any, s: Any, i: Any, people: int, most: float, own: list[float], forgets: bool
) -> tuple[Any, Any]:
    """How many are told, and how many lose interest. A low mark tells somebody, and a high one ends a
    spreader.

    Each event depends on those before it. Guessing them all and correcting the guess settles at least one
    more in each round, and in practice all in a few.
    """
    (telling, recruiting, losing), told, lost = own, np.zeros(marks.shape, bool), np.zeros(marks.shape, bool)
    now_s, now_i = s, i
    while True:
        new_told = marks < (telling / people * now_i + recruiting) * now_s
        new_lost = marks > people * most - losing * now_i
        if np.array_equal(new_told, told) and np.array_equal(new_lost, lost):
            return told.sum(axis=1), lost.sum(axis=1)
        told, lost = new_told, new_lost
        up, down = (np.cumsum(each, axis=1, dtype=np.int32) - each for each in (told, lost))
        now_s, now_i = s - up + down if forgets else s - up, i + up - down


def candidates_on_graph(rates: Rates) -> Any:
    """For each person and cell."""
    return rates.telling.max(axis=0) + rates.recruiting.max(axis=0) + rates.losing


def run_on_graph(rates: Rates, graph: Graph, classes: Any, start: Any, rng: np.random.Generator) -> Any:
    """One run, from the shares (s, i) of each node's class. Returns the reach at the cells' edges."""
    size, cells = len(classes), len(rates.losing)
    # The nodes take evenly spaced lots in a random order, so that the number of seeds is as asked.
    lots = (rng.permutation(size) + rng.random()) / size
    state = np.where(lots < start[1], 1, np.where(lots < 1 - start[0], 2, 0))
    most = candidates_on_graph(rates)
    cell = np.repeat(np.arange(cells), rng.poisson(size * most))
    mark, loses = rng.random(len(cell)) * most[cell], rates.losing[cell]
    tells = mark >= loses + rates.recruiting.max(axis=0)[cell]
    end, node = rng.integers(graph.edges.size, size=len(cell)), rng.integers(size, size=len(cell))
    # A recruiter is one more node, which always spreads. Losing interest has no source.
    source = np.where(tells, graph.edges.ravel()[end], np.where(mark < loses, -1, size))
    target = np.where(tells, graph.edges.ravel()[end ^ 1], node)
    is_real = np.where(
        tells,
        most[cell] - mark <= rates.telling[classes[source % size], cell],
        mark - loses < rates.recruiting[classes[target], cell],
    )
    now, after, told, lost = [*state.tolist(), 1], 0 if rates.forgets else 2, [], []
    for k, a, b in zip(*(each[is_real].tolist() for each in (cell, source, target)), strict=True):
        if a < 0:
            if now[b] == 1:
                now[b] = after
                lost.append(k)
        elif now[a] == 1 and not now[b]:
            now[b] = 1
            told.append(k)
    change = np.bincount(told, minlength=cells) - rates.forgets * np.bincount(lost, minlength=cells)
    return np.cumsum([np.count_nonzero(state), *change]) / size
