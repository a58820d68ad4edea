"""Plans that differ from a given one by a move which no slope would lead to."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from .._types import Array, Mask
from ..numerics import Piecewise
from ._screening import Screening

SHIFTS = np.array([-2, 2, -1, 1]) / 24  # of the horizon
WINDOWS = 12
USED = 1e-2  # of its size: a control that changes by less over the horizon is not switched
MOST_MOVES = 1024  # in one round; the exchanges of near periods come first


def perturbations(known: Screening, plan: Piecewise, knots: Array) -> list[Piecewise]:
    """The plan on these cells, shifted in time, or with one control switched within one window.

    Windows in which a control switches already come first, since a burst there is the most easily moved.
    """
    t, T = (knots[:-1] + knots[1:]) / 2, knots[-1]
    u, window, switched = plan(t), (t * WINDOWS // T).astype(int), []
    for k in np.flatnonzero(np.ptp(u, axis=1) > USED * known.u_size):
        low, high = known.span.lowest[k], known.span.highest[k]
        for inside in (window == each for each in np.unique(window)):
            levels = u.copy()
            levels[k, inside] = high if u[k, inside].mean() < (low + high) / 2 else low
            around = np.convolve(inside, np.ones(3), "same")[: len(t)] > 0
            switched.append((np.ptp(u[k, around]) <= USED * known.u_size[k], levels))
    plans = [plan((t + shift * T).clip(0, T)) for shift in SHIFTS]
    plans += [levels for _, levels in sorted(switched, key=lambda each: each[0])]
    return [replace(plan, knots=knots, coefficients=levels[:, None]) for levels in plans]


def moved_edges(known: Screening, levels: Array, controls: Mask) -> list[Array]:
    """Beside each edge between an idle period and an active one, either takes the other's level. Last, the
    whole plan comes a period earlier or later.
    """
    is_active = np.abs(levels - known.problem.form.idle[:, None]) > USED * known.u_size[:, None]
    moves, count = [], levels.shape[1]
    for k, i in np.argwhere(np.diff(is_active) & controls[:, None]).tolist():
        for changed, source in ((i, i + 1), (i + 1, i)):
            moves.append(moved := levels.copy())
            moved[k, changed] = levels[k, source]
    return moves and [*moves, *(levels[:, (np.arange(count) + way).clip(0, count - 1)] for way in (-1, 1))]


def exchanges_of(levels: Array, controls: list[int], lower: Array, upper: Array) -> list[Array]:
    """One level goes to a bound, or two exchange their shares of the full effort."""
    count, room = levels.shape[1], upper - lower
    shares = {k: (levels[k] - lower[k]) / (room[k] or 1.0) for k in controls}
    flips = ([(k, i, share)] for k in controls for i in range(count) for share in (0.0, 1.0))
    distances = range(min(count, MOST_MOVES // 8))
    within = ((k, k, apart) for apart in distances[1:] for k in controls)
    across = ((k, l, apart) for apart in distances for k, l in itertools.permutations(controls, 2))
    exchanges = (
        [(k, i, shares[l][i + apart]), (l, i + apart, shares[k][i])]
        for k, l, apart in itertools.chain(within, across)
        for i in range(count - apart)
    )
    moves = []
    for changes in itertools.chain(flips, exchanges):
        if any(abs(shares[k][i] - share) > 1e-3 and room[k] for k, i, share in changes):
            moves.append(moved := levels.copy())
            for k, i, share in changes:
                moved[k, i] = lower[k] + share * room[k]
        if len(moves) == MOST_MOVES:
            break
    return moves
