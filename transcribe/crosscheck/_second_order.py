"""The second-order condition, which tells a minimum from a saddle.

The Riccati test allows every change of the controls. It settles a plan without switches, unless J curves
down in a direction that steps or constraints forbid. Every other plan is tested among the changes that
are allowed, together with Legendre's condition, or on a singular arc the generalised one of Clebsch.
"""

from __future__ import annotations

import contextlib

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..numerics import Kernel, kernel
from ..problem import CONTINUOUS, Multipliers, Problem, System, crossings, path_along, per_system
from ._arcs import Arcs, Undecided, arcs_of
from ._maximum import best_gain
from ._report import Check, unchecked
from ._riccati import conjugate_point
from ._run import RULE, Run
from ._variations import NO_ROOM, can_fall, least_curvature

NAME = "second order"
JUMP = 0.1  # of a control's range
BRIEF = 1e-3  # of the horizon: less may be the edge of an arc
AROUND = 2.0 ** -np.arange(7, 17)  # of the horizon: what makes a conjugate point may be briefer than a cell
CANCELS = 1e-6  # of its terms: a smaller coefficient is zero


@np.errstate(all="ignore")
def second_order_check(
    run: Run, problem: Problem, multipliers: Multipliers | None = None, limit: float = 0.0
) -> Check:
    """`problem` is the run's own, with its constraints. What could gain less than `limit` makes no saddle.

    The residual is the share of the horizon before a conjugate point, or how far J curves down.
    """
    if not run.nu:
        return Check(NAME, 0.0, 0.0, np.nan)
    try:
        if _meets_a_kink(run):
            raise Undecided("the plan meets a kink or a jump of the equations, where J has no curvature")
        time = None
        with contextlib.suppress(Undecided):
            if not _jumps(run) and (time := conjugate_point(run)) is None:
                return Check(NAME, 0.0, 0.0, np.nan)
        if time is not None and not run.periods and not (multipliers and _binds(run, problem, multipliers)):
            cuts = time + problem.horizon * np.concatenate([-AROUND, [0], AROUND])
            if limit and not can_fall(arcs_of(run, problem, multipliers, cuts), problem, limit, cuts):
                raise Undecided(NO_ROOM)
            return Check(NAME, time / problem.horizon, 0.0, time)
        arcs = arcs_of(run, problem, multipliers)
        if not run.periods and (time := _against_legendre(arcs, problem, limit)) is not None:
            return Check(NAME, 1.0, 0.0, time)
        curvature, time = least_curvature(arcs, problem, limit)
    except Undecided as reason:
        return unchecked(NAME, str(reason))
    return Check(NAME, max(0.0, -curvature), 0.0, time)


def _binds(run: Run, problem: Problem, multipliers: Multipliers) -> bool:
    arcs = arcs_of(run, problem, multipliers)
    return bool(arcs.touched.any() or arcs.final_touched.any())


@per_system
def _slopes(system: System) -> Kernel:
    """t, x, u, p, lam -> what jumps at a kink or a jump: f, L, ∂H/∂x and ∂phi/∂x."""
    parts = system.f, system.L, ca.gradient(system.H, system.x), ca.gradient(system.phi, system.x)
    return kernel([*system.arguments, system.lam], [ca.vertcat(*parts)])


def _meets_a_kink(run: Run) -> bool:
    form, found = run.problem.form, crossings(run.problem, *path_along(run.x, run.u))
    if not len(t := found.t):
        return False

    def slopes(t: Array, x: Array, u: Array) -> Array:
        return _slopes(form.system)(t.shape, [t], x, u, form.p(t), run.lam(t))[0]

    before, after = slopes(t, found.before, found.u), slopes(t, found.after, found.u)
    size = np.nanmax(np.abs(slopes(run.t, *run.samples[:2])), axis=(1, 2))[:, None]
    steps = np.abs(after - before) > CONTINUOUS * size
    steps[-form.system.nx :] &= t >= (1 - CANCELS**2) * form.horizon  # The terminal cost acts only then.
    return bool(steps.any())


def _jumps(run: Run) -> bool:
    """Whether a control jumps from its bound where the equations do not jump."""
    form, u = run.problem.form, run.samples[1]
    jumps = np.abs(u[:, 0, 1:] - u[:, -1, :-1]) > JUMP * (form.upper - form.lower)[:, None]
    at = run.knots[1:-1][jumps.any(axis=0)]
    apart = np.abs(at[:, None] - np.union1d(form.breaks, run.periods)).min(axis=1)
    return bool((apart > 1e-9 * form.horizon).any())


@per_system
def _clebsch(system: System, k: int) -> Kernel:
    """t, x, u, p, lam -> ∂/∂u of d²/dt² ∂H/∂u for control k, and the size of its terms."""
    z, rates = (
        ca.vertcat(system.t, system.x, system.lam),
        ca.vertcat(1, system.f, -ca.gradient(system.H, system.x)),
    )
    # The first derivative's terms are kept apart, since they may cancel already.
    first = ca.gradient(ca.gradient(system.H, system.u)[k], z) * rates
    terms = ca.vec(ca.jacobian(first, z) @ ca.diag(ca.jacobian(rates, system.u[k])))
    return kernel([*system.arguments, system.lam], [ca.sum1(terms), ca.sum1(ca.fabs(terms))])


def _widest_swing(run: Run, k: int, where: Mask) -> Array:
    """The most that a change's integral can be on each interval, if it starts from zero and comes back."""
    form, u, h = run.problem.form, RULE.weights @ run.samples[1][k], np.diff(run.knots)
    up, down = (np.where(where, room * h, 0) for room in (form.upper[k] - u, u - form.lower[k]))
    swings = [
        np.minimum(np.cumsum(out), np.cumsum(back[::-1])[::-1]) for out, back in ((up, down), (down, up))
    ]
    widest: Array = np.maximum(*swings)
    return widest


def _against_legendre(arcs: Arcs, problem: Problem, limit: float) -> float | None:
    """A time at which quick changes of a control would gain, unless a constraint pins it down."""
    run, h = arcs.run, np.diff(arcs.knots)
    form, middle, brief = run.problem.form, len(run.t) // 2, BRIEF * run.problem.horizon
    curvature = run.H.curvature[: len(arcs.held), middle]
    is_flat = ~arcs.held & ~(curvature > 0)
    is_loose = is_flat.sum(axis=0) > arcs.acts.sum(axis=0)
    for k, flat in enumerate(is_flat & is_loose):
        if h @ flat < brief:
            continue
        at = [run.t[middle]], *(part[:, middle] for part in run.samples[:2]), form.p_between(arcs.knots)
        value, size = (part[0] for part in _clebsch(form.system, k)(h.shape, *at, run.samples[2][:, middle]))
        sign = np.where(curvature[k] < 0, -1, np.sign(value) * (np.abs(value) > CANCELS * size))
        wrong = flat & (sign < 0) & arcs.inside[k] & ~arcs.touched.any(axis=0)
        if h @ wrong > brief:
            # Where H is convex, pulses would gain. On a singular arc, a swing would.
            gain = -value * _widest_swing(run, k, wrong) ** 2 / 2
            if (convex := wrong & (curvature[k] < 0)).any():
                pulses = best_gain(run, k, limit, 0.0, problem.form.path_limits)
                gain = np.where(convex, RULE.weights @ pulses, gain)
            if not (gain * h)[wrong].sum() <= limit:
                return float(run.t[middle, wrong][wrong.sum() // 2])
        if h @ (flat & arcs.inside[k] & ~(sign > 0)) > brief:
            raise Undecided(
                "a control is singular, and the Legendre-Clebsch condition does not hold strictly"
            )
    return None
