"""Knots for the places where a plan meets or leaves a path constraint."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..numerics import Piecewise, apply, basis, radau, times_at
from ._attempt import Attempt

FREE = 1e-5  # of its largest slack: a constraint with less is on its bound
SPIKE = 10  # times the density beside it
FAINT = 1e-4  # of the whole multiplier: a spike with less is noise
WORTH = 0.01  # of the error that is aimed at: a touch that gains less keeps its interval
FENCE, NARROWEST = 1 / 30, 2e-9  # of its interval and of the horizon, on each side of a spike


def mixed_junctions(attempt: Attempt) -> Array:
    """Where a constraint on the controls starts or stops acting, from its slack on the free side."""
    problem, path = attempt.job.problem, attempt
    t = times_at(radau(attempt.scheme.degree).nodes, path.knots).T.ravel()
    values = problem.form.system.constraints(t.shape, [t], path.x(t), path.u(t), problem.form.p(t))[0]
    found = []
    for k in problem.form.equations.of_kind("path"):
        for bound in np.array(problem.form.limits)[:, k]:
            if problem.form.equations.constraints[k].acts_at_horizon or np.isinf(bound):
                continue
            slack = np.abs(values[k] - bound)
            free = slack > FREE * slack.max()
            for j in map(int, np.flatnonzero(free[:-1] != free[1:])):
                last, away = (j, -1) if free[j] else (j + 1, 1)
                near = (last + away * np.arange(attempt.scheme.degree)).clip(0, len(t) - 1)
                near = near[: np.argmin(np.append(np.diff(slack[near]) > 0, False)) + 1]
                if len(near) > 1:
                    roots = np.polynomial.Polynomial.fit(t[near], slack[near], len(near) - 1).roots()
                    time = roots[np.argmin(np.abs(roots - t[last]))].real
                    found.append(np.clip(time, t[max(j - 1, 0)], t[min(j + 2, len(t) - 1)]))
    return np.array(found)


def around_spikes(densities: Piecewise, shares: Array) -> Array:
    """Knots that fence in each jump of the costates, which shows as a spike in a multiplier's density.

    A polynomial cannot jump, so the spike's interval shrinks until its share of the error is small.
    """
    knots, rule = densities.knots, radau(densities.coefficients.shape[1])
    h, T, fences = np.diff(knots), knots[-1], []
    for values in np.abs(apply(basis(rule.nodes, len(rule.nodes)), densities.coefficients)):
        masses = values * rule.weights[:, None] * h
        usual = np.pad(np.median(values, axis=0), 1)
        around = np.maximum(usual[:-2], usual[2:])
        for k in np.flatnonzero(
            (values.max(axis=0) > SPIKE * around) & (masses.sum(axis=0) > FAINT * masses.sum())
        ):
            spike, width = (
                knots[k] + h[k] * rule.nodes[np.argmax(values[:, k])],
                max(FENCE * h[k], NARROWEST * T),
            )
            fences += [knots[k], knots[k + 1]] + [spike - width, spike + width] * bool(shares[k] > 0.1)
    return np.array(fences)


def around_touches(attempt: Attempt) -> Array:
    """Knots that fence in each peak at which a state passes its bound between two nodes, to J's gain."""
    values, masses = attempt.constraints, np.abs(attempt.point.masses).sum(axis=1)
    gains = attempt.leaks.gained_by_touching > WORTH * attempt.aim
    is_kept = ((attempt.leaks.touches > 0) & (masses > FAINT * masses.sum(axis=1, keepdims=True))).any(
        axis=0
    ) & ~gains
    fences = [*attempt.knots[:-1][is_kept], *attempt.knots[1:][is_kept]]
    for k in np.flatnonzero(gains):
        j = attempt.job.problem.form.equations.of_kind("path")[np.argmax(attempt.leaks.breach[:, k])]
        t, g = values.t[:, k], values.g[j, :, k]
        highest = t[np.argmax(values.excess[j, :, k])]
        turns = np.polynomial.Polynomial.fit(t, g, attempt.scheme.degree).deriv().roots()
        if len(turns := turns[np.abs(turns - highest) < (t[-1] - t[0]) / 4].real):
            peak, width = turns[np.argmin(np.abs(turns - highest))], FENCE * (t[-1] - t[0])
            fences += [peak - width, peak + width] * bool(width > NARROWEST * attempt.knots[-1])
    return np.array(fences)
