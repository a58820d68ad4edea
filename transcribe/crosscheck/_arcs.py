"""What holds a plan at each time: a bound, a constraint, or nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Indices, Mask
from ..numerics import CLOSE, merge_times
from ..problem import Multipliers, Problem, constraint_values
from ._run import RULE, Run

PIECES = 192  # the least number of intervals
ON_BOUND = 1e-5  # of a control's size
PRESSED = 1e-5  # of the terms of ∂H/∂u
FIRMLY = 1e-2  # of the same terms: a slope that holds a control on its bound beyond doubt
TOUCHED = 1e-5  # of a constraint's size
PRICED = 1e-6  # of J: what the whole of a constraint must be worth, for its multiplier to count
ACTS = 1e-3  # of a multiplier's mean density


class Undecided(Exception):
    """Why a condition cannot be checked."""


class Arcs(NamedTuple):
    """Masks are (control, interval) or (path constraint, interval)."""

    knots: Array
    run: Run  # sampled on those knots
    held: Mask  # on a bound, and pressed against it
    inside: Mask  # off the bounds
    switches: Indices  # the knots at which a control jumps from one bound to the other, by its own choice
    acts: Mask  # where a path constraint has a multiplier
    touched: Mask  # where it is on its bound
    final_priced: Mask  # by constraint: whether it has a price at the horizon or as a whole
    final_touched: Mask


def arcs_of(run: Run, problem: Problem, multipliers: Multipliers | None, cuts: ArrayLike = ()) -> Arcs:
    """`cuts` are further knots."""
    added = np.append(np.linspace(0, problem.horizon, PIECES + 1), cuts)
    run = run.on(merge_times(run.x.knots, added, 1e-6))
    return Arcs(run.knots, run, *_of_controls(run, problem), *_of_constraints(run, problem, multipliers))


def _of_controls(run: Run, problem: Problem) -> tuple[Mask, Mask, Indices]:
    form, knots, nu, T = problem.form, run.knots, len(problem.controls), problem.horizon
    u, span = run.samples[1][:nu, 1:-1], form.upper - form.lower
    noise = ON_BOUND * np.nan_to_num(span, posinf=ON_BOUND * np.abs(u).max())  # A control may be unused.
    near = ON_BOUND * np.clip(np.abs(u).max(axis=(1, 2)), noise, span)
    slope, size = (
        np.array([run.averaged(row)[1:-1].mean(axis=0) for row in part[:nu]])
        for part in (run.H.H_u, run.H.H_u_size)
    )
    # IPOPT's barrier keeps even an unused control a hair off the bound that H firmly presses it on.
    down, up = (
        np.where(way * slope > FIRMLY * size, np.fmax(near, noise)[:, None], near[:, None]) for way in (-1, 1)
    )
    at_lower = u <= (form.lower[:, None] + down)[:, None]
    at_upper = u >= (form.upper[:, None] - up)[:, None]
    side = at_upper.all(axis=1) * 1.0 - at_lower.all(axis=1)
    is_shut = np.equal(*form.bounds_at((knots[:-1] + knots[1:]) / 2))
    held = (side * slope > PRESSED * size) | is_shut
    flips = (side[:, :-1] * side[:, 1:] < 0) & (not run.periods)
    for k, row in enumerate(flips):  # H's slope is zero at a switch, whose time stands for what is beside it.
        apart = np.abs(knots[1:-1][row, None] - run.t.mean(axis=0)).min(axis=0, initial=T)
        held[k] |= (side[k] != 0) & (apart < T / PIECES)
    flips &= np.abs(knots[1:-1, None] - form.breaks).min(axis=1) > 1e3 * CLOSE * T
    if (flips.sum(axis=0) > 1).any():
        raise Undecided("two controls switch at the same time")
    return held, ~(at_lower | at_upper).any(axis=1), np.flatnonzero(flips.any(axis=0)) + 1


def _of_constraints(
    run: Run, problem: Problem, multipliers: Multipliers | None
) -> tuple[Mask, Mask, Mask, Mask]:
    form, values = problem.form, constraint_values(problem, run.x, run.u, run.knots)
    path, least = form.equations.of_kind("path"), PRICED * abs(run.cost) / values.size
    is_on = (np.abs(values.g.T - np.array(form.limits)[:, None, None]).min(axis=0) < TOUCHED * values.size).T
    density = np.abs(run.samples[1][len(problem.controls) :])
    total = (RULE.weights @ density @ np.diff(run.knots))[:, None]
    acts = (density.max(axis=1) > ACTS * total / problem.horizon) & (total > least[path, None])
    is_final = np.array(
        [each.kind != "path" or each.acts_at_horizon for each in form.equations.constraints], bool
    )
    prices = np.zeros(len(is_final)) if multipliers is None else multipliers.values
    is_priced = (np.abs(prices) > least) | np.equal(*form.limits)
    return acts, is_on[path].any(axis=1), is_final & is_priced, is_final & is_on[:, -1, -1]
