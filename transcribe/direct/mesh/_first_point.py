"""The simulation of a starting plan, on a mesh that is just fine enough."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from ...numerics import (
    MAX_INTERVALS,
    apply,
    radau,
    resample,
    spread,
    standard_size,
    state_fit,
    times_at,
)
from ...problem import Problem, echoes, interval_starts, natural_rates
from ...screening import Plan
from ...simulation import NODES, states_at_nodes
from .._job import Job
from ..estimate._attempt import Stopped
from ..transcription._scheme import Point, Scheme

FOLLOWED = 3e-3  # the relative defect with which a polynomial follows a start well enough
TAIL = 10  # times its last term: the most by which a polynomial is taken to be off
SPREADS = 5  # even refinements, after which what is left is a thin layer, and only that is cut
GROWTH = 3.0  # the most e-foldings of growth in one interval


def simulate_plan(job: Job, scheme: Scheme, plan: Plan, knots: Array, limit: int = MAX_INTERVALS) -> Point:
    """The plan's trajectory, on `knots` refined until a polynomial can follow it on each interval."""
    problem, rule = job.problem, radau(NODES)
    required = echoes(np.union1d(problem.form.breaks, job.periods), problem.form.shifts)
    for count in range(30):
        if len(knots) - 1 > limit:
            break
        h, u = np.diff(knots), plan((knots[:-1] + knots[1:]) / 2)
        if (x := _integrated(job, knots, u)) is None:  # IPOPT may still find its way from a state that rests.
            resting = np.ones((len(scheme.state_nodes), len(h)))
            return _unpriced(job, scheme, plan, knots, np.multiply.outer(problem.form.x0, resting))
        t, p = times_at(rule.nodes, knots), problem.form.p_between(knots)
        f = problem.form.system.rates(t.shape, [t], x, u, p)[0]
        starts = interval_starts(problem.form, knots, x[:, -1])[:, None]
        size = np.abs(x).max(axis=(1, 2), keepdims=True)
        # Stiff rates magnify the simulation's own error, and then the polynomial's last term says more.
        tail = TAIL * np.abs(apply(state_fit(NODES)[-1:], np.concatenate([starts, x], axis=1)))
        defect = np.minimum(np.abs(starts + h * apply(rule.integrate, f) - x), tail)
        defect /= size + 1e-6 * size.max() + 1e-300
        pieces = np.maximum(
            1.0 + (defect.max(axis=(0, 1)) > FOLLOWED), pieces_for_growth(problem, scheme, knots, t, x, u)
        )
        if pieces.max() <= 1 and count > SPREADS and len(h) < standard_size(len(h)):
            knots = _cut(
                knots, np.bincount(np.argsort(-h)[: standard_size(len(h)) - len(h)], minlength=len(h)) + 1
            )
            continue
        if pieces.max() <= 1:
            states = apply(resample(NODES, tuple(scheme.state_nodes)), x)
            return _unpriced(job, scheme, plan, knots, states)
        if pieces.sum() > limit:
            break
        if count < SPREADS:
            knots = spread(knots, np.where(pieces > 1, 1.2 * pieces, 1), required, len(knots))
        else:
            knots = _cut(knots, np.where(pieces > 1, np.maximum(pieces, 4), 1))
    advice = "" if np.isinf(scheme.stability) else "; collocation needs fewer on stiff problems"
    raise Stopped(f"following the equations takes more than {limit:,} intervals{advice}")


def _cut(knots: Array, pieces: ArrayLike) -> Array:
    ends = np.append(0, np.cumsum(np.ceil(pieces)))
    return np.interp(np.arange(ends[-1] + 1), ends, knots)


def _unpriced(job: Job, scheme: Scheme, plan: Plan, knots: Array, x: Array) -> Point:
    u = plan(times_at(radau(scheme.degree).nodes, knots))
    paths = job.problem.form.equations.of_kind("path")
    mu = np.zeros((len(paths), scheme.degree + 1, len(knots) - 1))
    return Point(knots, x, u, 0 * x, np.zeros(len(job.problem.constraints)), mu)


def _integrated(job: Job, knots: Array, u: Array) -> Array | None:
    known = job.screening
    usual = np.where(known.x_size > 0, known.x_size, known.x_size.max() or 1.0)
    if not known.spans_decades:
        return states_at_nodes(job.problem, knots, u, usual)
    return states_at_nodes(job.problem, knots, u, usual, known.positive)


def pieces_for_growth(problem: Problem, scheme: Scheme, knots: Array, t: Array, x: Array, u: Array) -> Array:
    """Into how many pieces each interval must be cut for the scheme to follow growth and decay."""
    rates = natural_rates(problem, knots, t, x, u)
    pace = np.maximum(np.maximum(rates.real, np.abs(rates.imag)) / GROWTH, np.abs(rates) / scheme.stability)
    pieces: Array = np.diff(knots) * pace.max(axis=(1, 2))
    return pieces
