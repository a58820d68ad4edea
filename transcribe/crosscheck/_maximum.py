"""Whether the controls maximise H over their box."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._types import Array
from ..accuracy import gain_at_vertices, sharpest_densities
from ..numerics import time_left
from ..problem import System, parabolic_controls, per_system
from ._levels import highest_level, reach_of
from ._report import Check
from ._run import Run
from ._slight import confirmed_gain

LEAST_NOISE = 1e-6  # of H's terms
PLAIN = 0.1  # of its terms at that time: a slope that no error explains


@np.errstate(all="ignore")
def maximum_checks(run: Run, limit: float, noise: float, path_limits: Array | None) -> list[Check]:
    """∫ (max H - H) dt, which is the first-order loss in J, split by where the control is.

    For a stepwise plan, H is averaged over each period. Where H is linear in a control, a slope within
    `noise` of its terms counts by what a simulation shows it to gain.
    """
    form, (on_bounds, off_bounds) = run.problem.form, np.zeros((2, *run.t.shape))
    convex: list[int] = []
    if path_limits is not None and not run.periods:
        (x, u, lam), box = run.samples, np.array([form.lower, form.upper])
        at = run.t, x, u, form.p_between(run.knots), lam
        u, off_bounds = sharpest_densities(form.system, at, box, path_limits)
        convex, at_vertices = gain_at_vertices(form.system, at, box, path_limits)
        run, off_bounds = replace(run, controls=u), off_bounds + at_vertices
    problem, u, H = run.problem, run.samples[1], run.H
    bounds = list(problem.bounds.values())[: run.nu]
    for k, (lower, upper) in enumerate(bounds):
        if k in convex:
            continue
        gain = best_gain(run, k, limit, noise, path_limits)
        near = 1e-9 * np.abs(u[k]).max()
        held = (u[k] <= lower + near) | (u[k] >= upper - near)
        on_bounds += np.where(held, gain, 0)
        off_bounds += np.where(held, 0, gain)
    if (
        1 < len(u) == len(bounds) <= 6
        and are_coupled(problem.form.system, run.nu)
        and np.isfinite(bounds).all()
    ):
        # Controls that multiply each other can gain together what none gains alone.
        corners = np.array(np.meshgrid(*problem.bounds.values())).reshape(len(u), -1).T
        best = np.fmax.reduce([run.averaged(run.H_under(corner) - H.value) for corner in corners])
        on_bounds = np.fmax(on_bounds, best - off_bounds)
    off_bounds[~np.isfinite(H.value)] = np.inf
    return [
        Check(name, run.integral(gain), limit, worst(run.t, gain), _residuals=(run.t, run.so_far(gain)))
        for name, gain in (("maximum off bounds", off_bounds), ("maximum on bounds", on_bounds))
    ]


@np.errstate(all="ignore")
def best_gain(run: Run, k: int, limit: float, noise: float, path_limits: Array | None) -> Array:
    """At each sample, how much higher H is under the best value of control k."""
    time_left()
    form, u, H = run.problem.form, run.samples[1], run.H
    lower, upper, is_parabola = form.lower[k], form.upper[k], parabolic_controls(form.system)[k]
    slope, curvature = run.averaged(H.H_u[k]), run.averaged(H.curvature[k])
    slight, gain, trial = np.zeros_like(H.value), np.zeros_like(H.value), u.copy()
    # A whole period is no needle: where H is convex in a level, only its slope must fit.
    if not curvature.any() or (run.periods and (curvature < 0).any()):
        is_parabola, curvature = is_parabola or bool(curvature.any()), curvature.clip(0)
        slope, slight = _without_noise(run, k, slope, limit, noise, binds=bool(u[run.nu :].any()))
    reach = reach_of(run, k)
    concave = np.isfinite(curvature) & (curvature > 0)
    step = np.where(concave, slope / curvature, np.sign(slope) * min(upper - lower, reach) / 32)
    newton = [(u[k] + step / shorter).clip(lower, upper) for shorter in (1, 2, 16)]
    if is_parabola:
        ends = [end if np.isfinite(end) else way * reach for way, end in ((-1, lower), (1, upper))]
        for level in (*newton, *ends):
            gain = np.fmax(gain, (level - u[k]) * (slope - curvature * (level - u[k]) / 2))
        return gain + slight
    for trial[k] in newton:
        gain = np.fmax(gain, run.averaged(run.H_under(trial) - H.value))
    levels, far = highest_level(run, k, max(noise, LEAST_NOISE), path_limits)
    if run.periods and run.integral(gain) <= limit < run.integral(far):
        far = _shown_by_periods(run, k, levels, far)
    return np.fmax(gain, far) + slight


def _shown_by_periods(run: Run, k: int, levels: Array, gain: Array) -> Array:
    """What J gains if the most promising period takes its far level, or all do. Either moves the costates."""
    own, shown = run.cost_under(run.u), np.zeros_like(gain)
    period = np.searchsorted(run.periods, run.t.mean(axis=0))
    for moves in (period == period[gain[0].argmax()], gain[0] > 0):
        moved = run.u.on(run.knots)
        moved.coefficients[k] *= ~moves
        moved.coefficients[k, 0] += moves * levels[0]
        if (fall := own - run.cost_under(moved)) > run.integral(shown):
            shown = gain * moves * fall / run.integral(gain * moves)
    return shown


def _without_noise(
    run: Run, k: int, slope: Array, limit: float, noise: float, *, binds: bool
) -> tuple[Array, Array]:
    """The part of a slope that the plan's error does not explain, and what the rest is shown to gain."""
    lower, upper = run.problem.bounds[run.problem.controls[k]]
    terms, steepest = run.H.H_u_size[k], np.abs(slope).max(axis=0)
    is_slight = steepest < noise * terms.max()
    # Where a path constraint binds, a simulation would break it, and only a plain slope can count.
    is_noise = steepest <= (PLAIN if binds else noise) * run.averaged(terms).max(axis=0)
    # A costate that is zero throughout gives its slope no terms to be held against, so J serves.
    worth = steepest * (upper - lower) * run.problem.horizon
    is_tried = (is_slight | (worth < noise * abs(run.cost))) & ~is_noise
    bands = [is_tried, is_slight & is_noise & (not binds)]
    slight = np.add(*(confirmed_gain(run, k, slope * band, limit / 4) for band in bands))
    return ~is_tried * np.sign(slope) * np.maximum(np.abs(slope) - noise * terms.max(), 0), slight


@per_system
def are_coupled(system: System, chosen: int) -> bool:
    curvature = ca.sparsify(ca.hessian(system.H, system.u[:chosen])[0])
    return bool(curvature.nnz() > curvature.nnz_diag())


def worst(t: Array, residuals: Array) -> float:
    return float(np.round(t.ravel()[np.argmax(residuals)] / t.max(), 12) * t.max())


def pointwise(name: str, t: Array, residuals: Array, limit: float) -> Check:
    return Check(name, float(residuals.max()), limit, worst(t, residuals), _residuals=(t, residuals))
