"""An evolutionary search for the periods in which each control of a stepwise plan is active.

Each choice of them is a local optimum, and the best may be several changes away from a good one. A compiled
descent is cheap enough to optimise the levels of thousands of such patterns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array
from ._cases import Cases
from ._scenarios import Scenarios
from ._starts import Descents, Effort

BROOD, PARENTS = 256, 12  # descents in a generation, and the best patterns that they come from
GENERATIONS, PATIENCE = 24, 5  # at most, and without a new best pattern
CHANGES = 3  # the most between a parent and its child
ACTIVE = 0.02  # of a control's range
# Under a soft penalty a descent would drop the very periods that keep a constraint.
EFFORTS = (Effort(damping=300, penalty=300), Effort(damping=3000, penalty=3000))


class Pattern(NamedTuple):
    cost: float  # rough
    levels: Array  # (control, period)


@np.errstate(all="ignore")  # A descent that blows up has a cost that is not finite.
def bred_levels(scenario: Scenarios, periods: Array, known: list[Array]) -> list[Pattern]:
    """The best patterns of one scenario, best first. They descend from random ones, and from `known` ones."""
    descents, rng = Descents(Cases(scenario)), np.random.default_rng(0)
    idle, way, shares = descents.idle, descents.way, periods / periods[-1]
    brood = known + [idle + way * _random(rng, known[0].shape) for _ in range(BROOD)]
    found, leader, since = dict[bytes, Pattern](), b"", 0
    for generation in range(GENERATIONS):
        for each in _descended(descents, shares, brood, EFFORTS[generation % 2]):
            key = (np.abs(each.levels - idle) > ACTIVE * descents.span).tobytes()
            found[key] = min(found.get(key, each), each, key=lambda own: own.cost)
        ranked = sorted(found, key=lambda key: found[key].cost)[:PARENTS]
        if len(ranked) < 2 or (ranked[0] == leader and generation - since >= PATIENCE):
            break
        if ranked[0] != leader:
            leader, since = ranked[0], generation
        parents = rng.integers(len(ranked), size=BROOD)
        brood = [idle + _child(rng, found[ranked[k]].levels - idle, way) for k in parents]
    return [found[key] for key in ranked]


def _descended(descents: Descents, shares: Array, brood: list[Array], effort: Effort) -> list[Pattern]:
    """`shares` are the ends of the periods, over the horizon."""
    starts, found = np.stack(brood, axis=-1), list[Pattern]()
    optima = descents.run(
        np.zeros(len(brood), np.intp),
        lambda some, at: starts[:, np.searchsorted(shares, at) - 1, some],
        effort,
    )
    for own, (knots, *_, u) in descents.paths(optima):
        levels = u[:, np.searchsorted(knots[:, 0] / knots[-1, 0], (shares[:-1] + shares[1:]) / 2) - 1]
        found += map(Pattern, optima.cost[own].tolist(), np.moveaxis(levels, -1, 0))
    return [each for each in found if each.cost < np.inf]


def _random(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Each control has its own effort, in its own share of the periods."""
    return (rng.random(shape) < rng.random((shape[0], 1))) * rng.uniform(0.2, 1, (shape[0], 1))


def _child(rng: np.random.Generator, efforts: Array, way: Array) -> Array:
    """A period is switched on or off, or two exchange their efforts."""
    efforts = efforts.copy()
    for _ in range(rng.integers(CHANGES) + 1):
        k, (i, j) = rng.integers(len(efforts)), rng.integers(efforts.shape[1], size=2)
        own, is_active = efforts[k], np.abs(efforts[k]) > ACTIVE * np.abs(way[k])
        if is_active[i] != is_active[j] and rng.random() < 0.5:
            own[[i, j]] = own[[j, i]]
        elif is_active[i]:
            own[i] = 0
        else:
            own[i] = rng.choice(own[is_active]) if is_active.any() else rng.uniform(0.2, 1) * way[k, 0]
    return efforts
