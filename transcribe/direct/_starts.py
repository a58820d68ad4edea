"""The simulation of a starting plan, on a mesh that is just fine enough."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..numerics import Bound, apply, cvodes, radau, resample, time_left, times_at
from ..problem import Problem, System, natural_rates, per_system
from ..solution import Plan
from ._attempt import Stopped
from ._job import Job
from ._mesh import MAX_INTERVALS, spread, standard_size
from ._scales import UNDERFLOW
from ._scheme import Point, Scheme, interval_times, time_in

NODES = 6
FOLLOWED = 3e-3  # the relative defect with which a polynomial follows a start well enough
RTOL = 1e-4  # far below FOLLOWED
SPREADS = 5  # even refinements, after which what is left is a thin layer, and only that is cut
GROWTH = 3.0  # the most e-foldings of growth in one interval


def simulate_plan(job: Job, scheme: Scheme, plan: Plan, knots: Array, limit: int = MAX_INTERVALS) -> Point:
    """The plan's trajectory, on `knots` refined until a polynomial can follow it on each interval."""
    problem, rule = job.problem, radau(NODES)
    required = np.union1d(problem.form.breaks, job.periods)
    for count in range(30):
        if len(knots) - 1 > limit:
            break
        h, u = np.diff(knots), plan((knots[:-1] + knots[1:]) / 2)
        try:
            x = _integrated(job, knots, u)
        except Stopped:  # The plan blows up, but IPOPT may still find its way from a state that rests.
            return _resting(job, scheme, plan, knots)
        t, p = times_at(rule.nodes, knots), problem.form.p_between(knots)
        f = problem.form.system.rates(t.shape, [t], x, u, p)[0]
        starts = np.hstack([problem.form.x0[:, None], x[:, -1, :-1]])[:, None]
        size = np.abs(x).max(axis=(1, 2), keepdims=True)
        defect = np.abs(starts + h * apply(rule.integrate, f) - x) / (size + 1e-6 * size.max() + 1e-300)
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


def _resting(job: Job, scheme: Scheme, plan: Plan, knots: Array) -> Point:
    x = np.multiply.outer(job.problem.form.x0, np.ones((len(scheme.state_nodes), len(knots) - 1)))
    return _unpriced(job, scheme, plan, knots, x)


def _unpriced(job: Job, scheme: Scheme, plan: Plan, knots: Array, x: Array) -> Point:
    u, paths = (
        plan(times_at(radau(scheme.degree).nodes, knots)),
        job.problem.form.equations.of_kind("path"),
    )
    masses = np.zeros((len(paths), scheme.degree + 1, len(knots) - 1))
    return Point(knots, x, u, 0 * x, np.zeros(len(job.problem.constraints)), masses)


def _integrated(job: Job, knots: Array, u: Array) -> Array:
    """The states at the nodes, under controls that are constant on each interval."""
    form, known, n = job.problem.form, job.survey, len(knots) - 1
    data = np.vstack([interval_times(knots), form.p_between(knots), u]).T
    advance, state, x = _integrator(form.system), form.x0, np.empty((n, NODES, len(form.x0)))
    usual = np.where(known.x_size > 0, known.x_size, known.x_size.max() or 1.0)
    seed = np.abs(form.x0[form.x0 != 0]).min(initial=np.inf)
    for k in range(n):
        # A state that is small may grow again, so its own size sets its accuracy.
        size = (
            np.where(state > 0, state + UNDERFLOW * usual, np.minimum(usual, seed))
            if known.spans_decades
            else usual
        )
        x[k] = advance(state / size, 0.0, np.append(data[k], size))[0].reshape(NODES, -1) * size
        if not np.isfinite(state := x[k, -1]).all():
            raise Stopped(f"the equations cannot be integrated past t = {knots[k]:.4g} from a starting plan")
        state = np.where(known.positive, state.clip(0), state) if known.spans_decades else state
        time_left()
    return x.T


@per_system
def _integrator(system: System) -> Bound:
    """CVODES over one interval, in units of its width and of a size for each state."""
    t, tau, size = ca.SX.sym("t", 3), ca.SX.sym("tau"), ca.SX.sym("size", system.nx)
    f = system.function(time_in(t, ca.fmin(tau, 1)), size * system.x, system.u, system.p)[0]
    dae = {"t": tau, "x": system.x, "p": ca.vertcat(t, system.p, system.u, size), "ode": t[1] * f / size}
    return cvodes(dae, radau(NODES).nodes.tolist(), RTOL, 1e-5 * RTOL, 20_000)


def pieces_for_growth(problem: Problem, scheme: Scheme, knots: Array, t: Array, x: Array, u: Array) -> Array:
    """Into how many pieces each interval must be cut for the scheme to follow growth and decay."""
    rates = natural_rates(problem, knots, t, x, u)
    pace = np.maximum(np.maximum(rates.real, np.abs(rates.imag)) / GROWTH, np.abs(rates) / scheme.stability)
    pieces: Array = np.diff(knots) * pace.max(axis=(1, 2))
    return pieces
