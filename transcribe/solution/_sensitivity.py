"""dJ/dp from a solution's multipliers.

By the envelope theorem the plan's own response to p drops out. For the minimised objective, with the
constraints priced into H and phi,

    dJ/dp = phi_p - ∫ H_p dt - lam(0)·x0_p - ∫ H_u·bound_p dt - multipliers·limit_p + Σ (H⁺ - H⁻) t_p

The sum runs over the times that move with p: the horizon, and the jumps of a profile. Equal periods
stretch with the horizon, which gives -∫ (H + t H_t) dt / T in place of -H(T). A state may peak at a jump, and
the impulse in its constraint's multiplier then moves too, which adds ∫ μ dg/dt dt across it to the jump of H.

A jump of the states adds -∂W/∂p, and -∂W/∂t to the jump of H (see `problem/_jumps.py`).
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import CLOSE, Kernel, Piecewise, column, gauss, kernel, merge_times, times_at
from ..problem import (
    Problem,
    System,
    along,
    binding_bounds,
    break_motions,
    calendar_of,
    echoes,
    passages,
    per_system,
    relaxed,
    rules_of,
    with_densities,
)
from ._delay_slopes import from_delays
from ._shared_times import from_shared_time, shared_times
from ._trajectory import Trajectory

RULE = gauss(10)
INSTANT = 1e-6  # of the horizon


@per_system
def _along(system: System) -> Kernel:
    H = system.H
    return kernel(
        [*system.arguments, system.lam], [H, *(ca.gradient(H, v) for v in (system.p, system.u, system.t))]
    )


@per_system
def _at_horizon(system: System) -> Kernel:
    return kernel([system.t, system.x, system.p], [ca.gradient(system.phi, v) for v in (system.p, system.t)])


@per_system
def _of_constants(system: System) -> Kernel:
    """p, and a weight for each initial value and bound -> the gradient of their weighted sum."""
    terms = system.terms
    constants = ca.vertcat(terms.initial, terms.lower, terms.upper, terms.floor, terms.ceiling)
    weights = ca.SX.sym("w", constants.numel())
    return kernel([system.p, weights], [ca.jacobian(constants, system.p).T @ weights])


@np.errstate(all="ignore")
def sensitivities(path: Trajectory, periods: tuple[float, ...], *, held: bool) -> dict[str, float]:
    """With `held`, the controls are a schedule, which stays as it is. Otherwise they are an optimum."""
    problem, x, lam, multipliers = path.problem, path.x, path.lam, path.multipliers
    if lam is None:
        raise SolveError("This plan has no costates, from which the sensitivities would come.")
    priced = problem if multipliers is None else relaxed(problem, multipliers.values)
    u, T, size = with_densities(path.u, multipliers), problem.horizon, len(problem.form.p(0.0))
    priced = along(priced, x, u, lam)
    knots = merge_times(merge_times(merge_times(u.knots, x.knots), lam.knots), problem.form.pieces)
    knots = echoes(knots, problem.form.shifts, 1)
    t, weights = times_at(RULE.nodes, knots), np.outer(RULE.weights, np.diff(knots))
    _, H_p, H_u, H_t = _along(priced.form.system)(
        t.shape, [t], x(t), u(t), priced.form.p_between(knots), lam(t)
    )
    phi_p, phi_t = _at_horizon(priced.form.system)(
        (), [T], x(knots[-1]), priced.form.p(T * (1 - CLOSE / 100))
    )
    totals = (
        np.zeros(len(problem.constraints))
        if multipliers is None
        else multipliers.totals(problem.form.equations)
    )
    on_ceiling = binding_bounds(problem, totals) == problem.form.limits[1]
    shared = shared_times(priced.form)
    parted = np.array([each.time for each in shared])
    first, from_jumps = _through_jumps(priced, x, lam, parted)
    forces = [
        first,
        *_on_bounds(path, periods, t, H_u * weights * (not held)),
        totals * ~on_ceiling,
        totals * on_ceiling,
    ]
    slopes = (phi_p - (H_p * weights).sum(axis=(1, 2)))[:size]
    slopes -= _of_constants(problem.form.system)((), problem.form.p(0.0), np.concatenate(forces))[0]
    slopes += _from_moving_times(path, priced, periods, parted, held=held) + from_jumps[:size]
    slopes += sum(from_shared_time(path, priced, each, adapts=not (held or periods)) for each in shared)
    if problem.form.written.levels and not (periods or held):
        slopes += _from_least_durations(path, priced)[:size]
    if problem.form.written.delays:
        slopes += from_delays(priced, x, u, lam, knots, adapts=not (held or periods))[:size]
    horizon = problem.form.slots[problem.form.equations.horizon]
    slopes[horizon] += phi_t[0]
    if _stretches(periods):
        slopes[horizon] -= (weights * (_hamiltonian(path, priced, t, t, t) + t * H_t[0])).sum() / T
    return {
        name: float(problem.form.equations.sign * slopes[k]) + 0.0 for name, k in problem.form.slots.items()
    }


def _through_jumps(priced: Problem, x: Piecewise, lam: Piecewise, parted: Array) -> tuple[Array, Array]:
    """The costates before any jump at t = 0, and what the jumps add to the slopes in p."""
    form, first = priced.form, lam(np.array(0.0))
    if not form.written.jumps:
        return first, np.zeros(form.system.p.numel())
    at, passage = passages(form, x.knots, x.ends)
    before, W_p, W_t = passage.backward(lam(passage.t))
    motions = _whole_motions(priced, x.knots[at], parted)
    return before[:, 0] if at[0] == 0 else first, -(W_p + motions * W_t).sum(axis=1)


def _whole_motions(problem: Problem, times: Array, parted: Array) -> Array:
    """d(time)/dp as (number, time), but for the `parted` times, whose switches go separate ways."""
    form = problem.form
    is_whole = np.abs(times[:, None] - parted).min(axis=1, initial=np.inf) > CLOSE * form.horizon
    motions: Array = is_whole * break_motions(form.system, form.p, times, form.horizon)
    return motions


def _stretches(periods: tuple[float, ...]) -> bool:
    return bool(periods and np.ptp(np.diff(periods)) < 1e-9 * periods[-1])


def _hamiltonian(
    path: Trajectory, priced: Problem, t: Array, of_equations: Array, of_controls: Array
) -> Array:
    """With the equations and the controls read at times of their own. A path constraint adds nothing."""
    assert path.lam is not None
    if len(jumping := priced.form.jump_knots):  # There the states and costates go with the equations.
        t = np.where(np.isin(t, jumping), of_equations, t)
    u = [*path.u(of_controls), *np.zeros(len(priced.controls) - len(path.problem.controls))]
    arguments = [of_equations], path.x(t), u, priced.form.p(of_equations), path.lam(t)
    value: Array = _along(priced.form.system)(t.shape, *arguments)[0][0]
    return value


def _on_bounds(path: Trajectory, periods: tuple[float, ...], t: Array, weighted_H_u: Array) -> list[Array]:
    """∫ H_u dt where each control is pressed on its lower bound, and on its upper."""
    problem, u = path.problem, path.u(t)
    force = weighted_H_u[: len(u)]
    pressing = force
    if periods:
        period = np.searchsorted(periods, t.mean(axis=0)) - 1
        pressing = np.array([np.bincount(period, each.sum(axis=0))[period] for each in force])[:, None]
    near = 1e-4 * np.abs(u).max(axis=(1, 2), keepdims=True) + 1e-9
    return [
        np.where((side * pressing > 0) & (np.abs(u - bound[:, None, None]) <= near), force, 0).sum(
            axis=(1, 2)
        )
        for side, bound in ((-1, problem.form.lower), (1, problem.form.upper))
    ]


@per_system
def _approach(system: System) -> Kernel:
    """t, x, u, p -> dg/dt for each path constraint on the states, and zero for the others."""
    paths = ca.vertsplit(system.terms.constraints[system.equations.of_kind("path")])
    rates = [
        0 if ca.depends_on(g, system.u) else ca.gradient(g, system.t) + ca.jtimes(g, system.x, system.f)
        for g in paths
    ]
    return kernel(system.arguments, [column(rates)])


def _impulses(path: Trajectory, times: Array) -> Array:
    """∫ μ dg/dt dt across each time. A plan spreads an impulse over the intervals beside it."""
    form, found = along(path.problem, path.x, path.u).form, np.zeros(len(times))
    if path.multipliers is None or (mu := path.multipliers.densities) is None:
        return found
    knots = merge_times(np.union1d(mu.knots, path.u.knots), path.x.knots)
    t, weights = times_at(RULE.nodes, knots), np.outer(RULE.weights, np.diff(knots))
    rates = _approach(form.system)(t.shape, [t], path.x(t), path.u(t), form.p_between(knots))[0]
    parts = (mu(t) * rates).sum(axis=0) * weights
    for j, time in enumerate(times):
        others = mu.knots[np.abs(mu.knots - time) > INSTANT * form.horizon]
        ends = others[others < time].max(initial=0), others[others > time].min(initial=form.horizon)
        found[j] = (parts * np.interp(t, [ends[0], time, ends[1]], [0, 1, 0])).sum()
    return found


@per_system
def _of_durations(system: System) -> Kernel:
    """p, and a weight for each least duration -> the gradient of their weighted sum."""
    weights = ca.SX.sym("w", system.terms.durations.numel())
    return kernel([system.p, weights], [ca.jacobian(system.terms.durations, system.p).T @ weights])


def _from_least_durations(path: Trajectory, priced: Problem) -> Array:
    """A longer least duration pushes apart the switches of each chain of runs that just last for it."""
    problem, T, prices = path.problem, path.problem.horizon, []
    for rules, runs in zip(rules_of(problem), calendar_of(problem, path.u), strict=True):
        t = np.array(runs.switches)
        before, after = (_hamiltonian(path, priced, t, t, t + way * CLOSE * T / 2) for way in (-1, 1))
        slopes, price = after - before + _impulses(path, t), 0.0
        loose = np.flatnonzero(np.diff(t) > rules.duration + INSTANT * T) + 1
        for chain in np.split(np.arange(len(t)), loose):
            # A switch that rests on a break stays. If none does, the slopes add up to nothing, and any may.
            stays = np.abs(t[chain, None] - problem.form.breaks).min(axis=1) < INSTANT * T
            follows = len(chain) and abs(t[chain[0]] - rules.duration) < INSTANT * T
            is_pushed = follows and rules.earliest(runs.values[0]) == rules.duration
            pivot = -1 if is_pushed else np.append(stays, 0).argmax()
            price += float(slopes[chain] @ (np.arange(len(chain)) - pivot))
        prices.append(price)
    found: Array = _of_durations(problem.form.system)((), problem.form.p(0.0), np.array(prices))[0]
    return found


def _from_moving_times(
    path: Trajectory, priced: Problem, periods: tuple[float, ...], parted: Array, *, held: bool
) -> Array:
    problem, T = path.problem, path.problem.horizon
    horizon, times = problem.form.slots[problem.form.equations.horizon], problem.form.breaks[1:]
    times = times[~np.isin(times, problem.form.after_jumps) | (times == T)]
    early, late = times - CLOSE * T / 2, times + CLOSE * T / 2
    (before, new_controls), (new_equations, after) = (
        [_hamiltonian(path, priced, times, a, b) for b in (early, late)] for a in (early, late)
    )
    if periods or held:
        # The controls stay. If they jump there too, J has a kink, and this is the mean of its slopes.
        jumps = (new_equations - before + after - new_controls)[:-1] / 2
    else:
        jumps = (after - before)[:-1]
    motions = _whole_motions(problem, times[:-1], parted)
    carried = _impulses(path, times[:-1]) if motions.any() else 0
    slopes: Array = np.where(motions != 0, motions * (jumps + carried), 0).sum(axis=1)
    slopes[horizon] -= jumps @ times[:-1] / T if _stretches(periods) else before[-1]
    return slopes
