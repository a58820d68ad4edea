"""Whether H moves as it should: along an extremal dH/dt = ∂H/∂t."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..numerics import time_left
from ..problem import parabolic_controls
from ._maximum import are_coupled, pointwise
from ._report import Check, unchecked
from ._run import Run

NAME = "drift of H"
INSTANT = 1e-6  # of the horizon
SHIFTS = 4.0 ** -np.arange(1, 11)  # of the horizon


def drift_check(run: Run, limit: float, cost_limit: float, shortfall: Callable[[], float]) -> Check:
    """H may jump at a break or a new period, so the count restarts there.

    A drift shows that the controls are mistimed, which costs J its square. A steep control that is a moment
    late drifts far and costs nothing, so a drift counts for no more than the plan falls short of the highest
    H. `shortfall` gives that for each control alone.
    """
    H, h = run.H, np.diff(run.knots)
    plain = run.samples[1].copy()
    has_paths = len(plain) > run.nu
    if run.problem.form.written.delays:
        return unchecked(NAME, "with delays H is not constant")
    if run.periods and has_paths:
        return unchecked(NAME, "a level only touches a path constraint, and H jumps there")
    # A path constraint's term is constant where it acts.
    plain[run.nu :] = 0
    invariant = run.H_under(plain) - run.so_far(H.H_t)
    restarts, middles = np.union1d(run.problem.form.breaks, run.periods), run.knots[:-1] + h / 2
    piece, in_jump = np.searchsorted(restarts, middles), np.zeros(len(h), bool)
    if has_paths:
        # Where a cap begins or ends, its multiplier may jump, which the plan spreads over an instant.
        distance = np.minimum(middles - restarts[piece - 1], restarts[piece] - middles)
        in_jump = distance < INSTANT * run.problem.horizon
    piece = np.cumsum(np.append(False, (np.diff(piece) > 0) | in_jump[:-1]))
    first = np.searchsorted(piece, piece)
    drift = np.where(in_jump, 0, np.abs(invariant - invariant[0, first]))
    drift /= H.size.max() + max(1, abs(run.cost)) / run.problem.horizon
    if drift.max() > limit and not run.periods:
        worth = max(shortfall(), _retimed(run))
        if worth <= cost_limit:
            drift *= limit * math.sqrt(worth / cost_limit) / drift.max()
    return pointwise(NAME, run.t, drift, limit)


@np.errstate(all="ignore")
def _retimed(run: Run) -> float:
    """What H gains from the plan's own controls of earlier or later times, which moves several at once."""
    system, T, u = run.problem.form.system, run.problem.horizon, run.samples[1]
    is_known = np.array(parabolic_controls(system)[: run.nu], bool) & (not are_coupled(system, run.nu))
    moved, gain, trial = np.flatnonzero(~is_known), np.zeros(run.t.shape), u.copy()
    for shift in np.append(-SHIFTS, SHIFTS) if len(moved) else ():
        time_left()
        trial[moved] = run.u((run.t + shift * T).clip(0, T))[moved]
        gain = np.fmax(gain, run.H_under(trial) - run.H.value)
    return run.integral(gain)
