"""The states at the Radau nodes of a mesh, roughly, as the start of an optimisation."""

from __future__ import annotations

import contextlib

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Mask
from ..numerics import Bound, Piecewise, interval_times, radau, time_in, time_left, times_at
from ..problem import Passage, Problem, System, acting, per_system
from ._integrate import integrate_state
from ._march import cvodes

NODES = 6
TOLERANCE = 1e-4
UNDERFLOW = 1e-60  # of its size: below this a positive state levels off, so its logarithm stays finite


def states_at_nodes(
    problem: Problem, knots: Array, u: Array, usual: Array, positive: Mask | None = None
) -> Array | None:
    """Under controls that are constant on each interval, or None if the states blow up.

    Each is held to its `usual` size. With `positive`, states span decades: one that is small may grow again,
    so its own size sets its accuracy, and those are kept from falling below zero.
    """
    form, size = problem.form, usual
    if form.written.delays:
        return _with_delays(problem, knots, u)
    acts = acting(form, knots)
    data = np.vstack([interval_times(knots), form.p_between(knots), u]).T
    advance, state, x = _integrator(form.system), form.x0, np.empty((len(data), NODES, len(form.x0)))
    seed = np.abs(form.x0[form.x0 != 0]).min(initial=np.inf)
    for k, numbers in enumerate(data):
        if acts[:, k].any():
            state = Passage(form, numbers[0] + numbers[2], acts[:, k], state).forward()[0]
        if positive is not None:
            size = np.where(state > 0, state + UNDERFLOW * usual, np.minimum(usual, seed))
        x[k] = (
            advance(state / size, 0.0, np.concatenate([[0, 1], size, numbers]))[0].reshape(NODES, -1) * size
        )
        if not np.isfinite(state := x[k, -1]).all():
            return None
        if positive is not None:
            state = np.where(positive, state.clip(0), state)
        time_left()
    return x.T


def _with_delays(problem: Problem, knots: Array, u: Array) -> Array | None:
    with contextlib.suppress(SolveError):
        x = integrate_state(problem, Piecewise(knots, u[:, None]), TOLERANCE / 100)[0]
        return x(times_at(radau(NODES).nodes, knots))
    return None


@per_system
def _integrator(system: System) -> Bound:
    """Over one interval, in units of its width."""
    t, tau = ca.SX.sym("t", 3), ca.SX.sym("tau")
    f = system.function(time_in(t, tau), system.x, system.u, system.p)[0]
    rates = ca.Function("rates", [tau, system.x, ca.vertcat(t, system.p, system.u)], [t[1] * f])
    return cvodes(rates, radau(NODES).nodes.tolist(), TOLERANCE, 1e-5 * TOLERANCE, 20_000)
