"""What holds a plan at each time: a bound, a constraint, or nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices, Mask
from ..numerics import CLOSE, merge_times
from ..problem import Multipliers, Problem, constraint_values
from ._run import RULE, Run

PIECES = 192  # the least number of intervals
ON_BOUND = 1e-5  # of a control's size
PRESSED = 1e-5  # of the terms of ∂H/∂u
TOUCHED = 1e-5  # of a constraint's size
PRICED = 1e-6  # of J: what the whole of a constraint must be worth, for its multiplier to count
ACTS = 1e-3  # of a multiplier's mean density


class Undecided(Exception):
    """Why a condition cannot be checked."""


class Arcs(NamedTuple):
    """Masks are (control, interval) or (path constraint, interval)."""

    knots: Array
    run: Run  # sampled on those knots
    stepwise: bool
    held: Mask  # on a bound, and pressed against it
    inside: Mask  # off the bounds
    switches: Indices  # the knots at which a control jumps from one bound to the other, by its own choice
    masses: Array  # of each path constraint's multiplier where it acts, and else zero
    touched: Mask
    final_priced: Mask  # by constraint: whether it has a price at the horizon or as a whole
    final_touched: Mask


def arcs_of(run: Run, problem: Problem, multipliers: Multipliers | None) -> Arcs:
    form, nu, T = problem.form, len(problem.controls), problem.horizon
    knots = merge_times(run.x.knots, np.linspace(0, T, PIECES + 1), 1e-6)
    run = run.on(knots)
    (_, inputs, _), H, h = run.samples, run.H, np.diff(knots)
    u, inner = inputs[:nu], slice(1, -1)
    span = np.where(np.isfinite(form.upper - form.lower), form.upper - form.lower, np.inf)
    near = ON_BOUND * np.minimum(span, np.abs(u).max(axis=(1, 2)))
    at_lower, at_upper = (form.lower + near >= u.T).T, (form.upper - near <= u.T).T
    side = at_upper[:, inner].all(axis=1) * 1.0 - at_lower[:, inner].all(axis=1)
    slope, size = (
        np.array([run.averaged(row)[inner].mean(axis=0) for row in part[:nu]]) for part in (H.H_u, H.H_u_size)
    )
    held = (side * slope > PRESSED * size) | (span == 0)[:, None]
    flips = (side[:, :-1] * side[:, 1:] < 0) & (not run.periods)
    # H's slope passes through zero at a switch, whose time stands for the changes beside it.
    beside = np.array(
        [
            np.abs(np.subtract.outer(knots[1:-1][row], knots[:-1] + h / 2)).min(axis=0, initial=T)
            for row in flips
        ]
    )
    held |= (side != 0) & (beside < T / PIECES)
    is_own = np.abs(np.subtract.outer(knots[1:-1], form.breaks)).min(axis=1) > 1e3 * CLOSE * T
    if (flips.sum(axis=0) * is_own > 1).any():
        raise Undecided("two controls switch at the same time")
    switches = np.flatnonzero(flips.any(axis=0) & is_own) + 1

    path, values = form.equations.of_kind("path"), constraint_values(problem, run.x, run.u, knots)
    gaps = (
        np.abs(values.g.T - np.array(form.limits)[:, None, None]).min(axis=0).T / values.size[:, None, None]
    )
    touched, least = gaps[path].min(axis=1) < TOUCHED, PRICED * abs(run.cost) / values.size
    masses = RULE.weights @ inputs[nu:] * h
    total = np.abs(masses).sum(axis=1, keepdims=True)
    masses *= touched & (np.abs(masses) > ACTS * total * h / T) & (total > least[path, None])
    is_final = np.array(
        [each.kind == "integral" or each.acts_at_horizon for each in form.equations.constraints], bool
    )
    prices = np.zeros(len(is_final)) if multipliers is None else multipliers.values
    final_priced = is_final & ((np.abs(prices) > least) | np.equal(*form.limits))
    inside = ~(at_lower | at_upper)[:, inner].any(axis=1)
    final_touched = is_final & (gaps[:, -1, -1] < TOUCHED)
    return Arcs(
        knots, run, bool(run.periods), held, inside, switches, masses, touched, final_priced, final_touched
    )
