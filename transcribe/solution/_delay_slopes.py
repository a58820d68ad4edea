"""What delays add to dJ/dp.

A longer lag costs what ∫ H dt loses when its term comes later. And a delayed control steps one lag before its
effect ends or changes, so that step moves with the horizon, with a break, and against the lag.
"""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..numerics import CLOSE, Piecewise, gauss, merge_times, times_at
from ..problem import Problem, break_motions, delayed_values, delays_of_controls, echoes, lag_slopes

RULE = gauss(5)
STEP = 1e-6  # of the horizon
BESIDE = 1e-8  # likewise: a knot that stands for a time is nearer than this


def from_delays(
    priced: Problem, x: Piecewise, u: Piecewise, lam: Piecewise, knots: Array, *, adapts: bool
) -> Array:
    """`priced` knows its delayed terms. The controls are an optimum that `adapts`, or else are held."""
    form, T = priced.form, priced.horizon
    in_p, horizon = lag_slopes(form), form.slots[form.equations.horizon]
    slopes = np.zeros(in_p.shape[1])
    for k in np.flatnonzero(in_p.any(axis=1)):
        # A term with no lag was taken out of the equations.
        own = (
            _later(priced, (x, u, lam), knots, int(k), T * (1 - BESIDE) if adapts else np.inf)
            if form.lags[k]
            else np.nan
        )
        slopes += np.where(in_p[k] != 0, in_p[k] * own, 0)
    for lag in delays_of_controls(priced) if adapts else ():
        ends = form.breaks[form.breaks > lag + BESIDE * T]
        motions = break_motions(form.system, form.p, ends, T)
        motions[:, -1:] = (np.eye(len(slopes))[horizon] - in_p[np.argmax(form.lags == lag)])[:, None]
        slopes += motions @ _steps_of_H(priced, (x, u, lam), ends - lag, lag)
    return slopes


def _later(priced: Problem, paths: tuple[Piecewise, ...], knots: Array, k: int, latest: float) -> float:
    """By central differences, on knots that hold each step of the term wherever it is moved to."""
    form, (x, u, lam), change = priced.form, paths, STEP * priced.horizon
    knots = merge_times(knots, np.add.outer(echoes(knots, form.shifts, 1), [-change, change]).ravel(), CLOSE)
    t, weights = times_at(RULE.nodes, knots), np.outer(RULE.weights, np.diff(knots))
    p, term, totals = form.p(t), delayed_values(form, x, u, form.lags), []
    for way in (1, -1):
        p[form.system.delay_slots[k]] = term(np.minimum(t + way * change, latest))[k]
        totals.append((form.system.hamiltonian(t.shape, [t], x(t), u(t), p, lam(t))[0][0] * weights).sum())
    return float(totals[0] - totals[1]) / (2 * change)


def _steps_of_H(priced: Problem, paths: tuple[Piecewise, ...], t: Array, lag: float) -> Array:
    """As the controls step at these times, without their effect after this lag, which is counted there."""
    form, (x, u, lam) = priced.form, paths
    p = form.p(t)
    for k in np.flatnonzero(form.lags == lag):
        p[form.system.delay_slots[k] + len(form.lags)] = 0.0
    before, after = (
        form.system.hamiltonian(t.shape, [t], x(t), u(t + way * BESIDE * form.horizon), p, lam(t))[0][0]
        for way in (-1, 1)
    )
    steps: Array = after - before
    return steps
