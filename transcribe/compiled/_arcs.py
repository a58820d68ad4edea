"""The switches of controls that enter linearly: read from a rough plan, and tested by the slope of H."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from .._types import Array, Indices
from ..numerics import DEGREE, Piecewise, apply, resample, times_at
from ._block import Block
from ._cases import Cases
from ._lagrangian import slopes_of_h
from ._lane import RULE
from ._starts import Descents, Effort, Optima

MOST_SWITCHES = 8  # of one control. A plan that wants more has a singular arc, or is left to IPOPT anyway.
ON_BOUND = 0.02  # of a control's range
FINE = (np.arange(32) + 0.5) / 32  # shares of an interval
CLOSED = 1e-8  # of the horizon: a smaller gap is none
NEW_ARC = 1e-4  # of the horizon: the width with which an arc is opened


@np.errstate(invalid="ignore")
def with_arcs(cases: Cases, descents: Descents, rough: Optima) -> tuple[Cases, Optima]:
    """The cases with the switches of their rough optima, and those simulated again with the switches."""
    lower, upper = (bound[cases.held] for bound in cases.scenarios.constants[1:])
    switches, read = np.ones((len(cases.held), MOST_SWITCHES, len(cases))), dict[int, Piecewise]()
    for own, (knots, *_, u) in descents.paths(rough):
        shares = np.nan_to_num((u[cases.held] - lower[:, None, own]) / (upper - lower)[:, None, own])
        for j, k in enumerate(own.tolist()):
            read[k] = Piecewise(knots[:, j] / knots[-1, j], u[:, None, :, j])
            switches[..., k] = [_switches_of(read[k].knots, each) for each in shares[..., j]]
    switched = replace(cases, switches=without_closed_arcs(switches))

    def plans(some: Indices, shares: Array) -> Array:
        """The rough plans, with each held control at its mean over the step."""
        u = np.stack([read[k](shares[:, j]) for j, k in enumerate(some.tolist())], axis=-1)
        within = np.gradient(shares, axis=0) * (FINE - 0.5)[:, None, None]
        u[cases.held] = np.mean([switched.levels(some, shares + each) for each in within], axis=0)
        return u

    return switched, descents.run(rough.rows, plans, Effort(sweeps=1))._replace(prices=rough.prices)


def _switches_of(knots: Array, shares: Array) -> list[float]:
    """From one control's shares of its range on each step. Steps between the bounds keep their integral."""
    switches, is_high = list[float](), False
    sides = np.where(shares < ON_BOUND, 0, np.where(shares > 1 - ON_BOUND, 1, 2)).tolist()
    for side, group in itertools.groupby(range(len(sides)), sides.__getitem__):
        first, *_, last = (steps := list(group)) * 2
        if side < 2:
            switches += [knots[first]] * (side != is_high)
            is_high = bool(side)
            continue
        after = bool(sides[last + 1]) if last + 1 < len(sides) else False
        if not first:  # It starts on the bound that it is not going to.
            is_high = not after
            switches += [0.0] * is_high
        away = np.diff(knots)[steps] * (1 - shares[steps] if is_high else shares[steps])
        if after != is_high:
            switches.append(knots[last + 1] - away.sum())
        else:
            middle = away @ (knots[steps] + knots[1:][steps]) / (2 * away.sum())
            switches += [middle - away.sum() / 2, middle + away.sum() / 2]
        is_high = after
    while len(switches) > MOST_SWITCHES:
        briefest = int(np.argmin(np.diff(switches)))
        del switches[briefest : briefest + 2]
    return switches + [1.0] * (MOST_SWITCHES - len(switches))


def slopes_at_nodes(cases: Cases, block: Block) -> Array:
    """∂H/∂u, as (control, node, interval, point)."""
    t, (x, lam) = times_at(RULE.nodes, block.knots), np.split(block.z, 2)
    p = cases.scenarios.p((block.knots[:-1] + block.knots[1:]) / 2, block.rows)
    return slopes_of_h(cases.system)(t.shape, [t], x, block.u, p, lam, block.prices, block.mu)[0]


def missed_arcs(cases: Cases, block: Block) -> tuple[Array, Array]:
    """What H would gain with each held control on its other bound, and when it would gain the most.

    Both are (held control, point), and the time is a share of the horizon.
    """
    lower, upper = (bound[cases.held][:, None, None, block.rows] for bound in cases.scenarios.constants[1:])
    slopes = apply(resample(DEGREE, tuple(FINE)), slopes_at_nodes(cases, block)[cases.held])
    gains = (slopes * (lower + upper - 2 * block.u[cases.held, :1])).clip(0)
    shares = (times_at(FINE, block.knots) / block.knots[-1]).reshape(-1, len(block.rows))
    best = gains.reshape(len(gains), *shares.shape).argmax(axis=1)
    return (gains.mean(axis=1) * np.diff(block.knots, axis=0)).sum(axis=1), np.take_along_axis(
        shares, best, 0
    )


def with_arc(switches: Array, time: float) -> Array | None:
    """One control's switches with a brief arc at that time, if they have room for it."""
    edges = np.concatenate([[0], switches, [1]])
    before, after = edges[edges <= time].max(), edges[edges > time].min()
    width = min(NEW_ARC, (time - before) / 2, (after - time) / 2)
    added = np.sort(np.append(switches, [time - width, time + width]))
    return added[:-2] if added[-2] == 1 else None


def without_closed_arcs(switches: Array) -> Array:
    """As (control, switch, case). Two that have met are dropped, and so is one that has met the horizon."""
    switches = np.sort(np.where(switches < CLOSED, 0, np.where(switches > 1 - CLOSED, 1, switches)), axis=1)
    for k in range(MOST_SWITCHES - 1):
        have_met = np.abs(switches[:, k + 1] - switches[:, k]) < CLOSED
        switches[:, k : k + 2] = np.where(have_met[:, None], 1, switches[:, k : k + 2])
    return np.sort(switches, axis=1)
