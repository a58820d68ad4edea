"""Whether the controls maximise H over their box, and whether H moves as it should."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._types import Array
from ..accuracy import gain_at_vertices, sharpest_densities
from ..numerics import kinked
from ..problem import System, parabolic_controls, per_system
from ._report import Check, unchecked
from ._run import Run
from ._slight import confirmed_gain

PLAIN = 0.1  # of its terms at that time: a slope that no error explains
INSTANT = 1e-6  # of the horizon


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
    binds = bool(u[run.chosen or len(u) :].any())
    bounds = list(problem.bounds.values())[: run.chosen]
    for k, (lower, upper) in enumerate(bounds):
        if k in convex:
            continue
        gain = _gain(run, k, limit, noise, binds=binds)
        near = 1e-9 * np.abs(u[k]).max()
        held = (u[k] <= lower + near) | (u[k] >= upper - near)
        on_bounds += np.where(held, gain, 0)
        off_bounds += np.where(held, 0, gain)
    if 1 < len(u) == len(bounds) <= 6 and _coupled(problem.form.system) and np.isfinite(bounds).all():
        # Controls that multiply each other can gain together what none gains alone.
        corners = np.array(np.meshgrid(*problem.bounds.values())).reshape(len(u), -1).T
        best = np.fmax.reduce([run.averaged(run.H_under(corner) - H.value) for corner in corners])
        on_bounds = np.fmax(on_bounds, best - off_bounds)
    off_bounds[~np.isfinite(H.value)] = np.inf
    return [
        Check(name, run.integral(gain), limit, worst(run.t, gain), _residuals=(run.t, run.so_far(gain)))
        for name, gain in (("maximum off bounds", off_bounds), ("maximum on bounds", on_bounds))
    ]


def _gain(run: Run, k: int, limit: float, noise: float, *, binds: bool) -> Array:
    """At each sample, how much higher H is under the best value of control k."""
    system, u, H = run.problem.form.system, run.samples[1], run.H
    lower, upper = run.problem.bounds[run.problem.controls[k]]
    whole_slope, curvature = run.averaged(H.H_u[k]), run.averaged(H.curvature[k])
    # Past a kink, H is another parabola. A period's level is only asked to be the best nearby.
    is_parabola = parabolic_controls(system)[k] and bool(run.periods or k not in _kinked(system))
    slope, slight, gain, trial = whole_slope, np.zeros_like(H.value), np.zeros_like(H.value), u.copy()
    # A whole period is no needle: where H is convex in a level, only its slope must fit.
    if not curvature.any() or (run.periods and (curvature < 0).any()):
        is_parabola, curvature = is_parabola or bool(curvature.any()), curvature.clip(0)
        slope, slight = _without_noise(run, k, slope, limit, noise, binds=binds)
    for candidate in _candidates(u[k], slope, curvature, lower, upper):
        trial[k] = np.clip(candidate, lower, upper)
        change = trial[k] - u[k]
        if is_parabola:
            gain = np.fmax(gain, change * (slope - curvature * change / 2))
        else:
            excused = np.fmax((whole_slope - slope) * change, 0) if parabolic_controls(system)[k] else 0
            gain = np.fmax(gain, run.averaged(run.H_under(trial) - H.value) - excused)
    return gain + slight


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
def _kinked(system: System) -> set[int]:
    return kinked(system.H, system.u)


@per_system
def _coupled(system: System) -> bool:
    curvature = ca.sparsify(ca.hessian(system.H, system.u)[0])
    return bool(curvature.nnz() > curvature.nnz_diag())


def _candidates(u: Array, slope: Array, curvature: Array, lower: float, upper: float) -> list[Array | float]:
    """Newton's step, which is exact for a parabola, shorter ones, and a grid in case H is not concave."""
    reach = 2 * max(float(np.abs(u).max()), 1.0)
    grid = np.linspace(max(lower, -reach), min(upper, reach), 17).tolist()
    ends = [bound for bound in (lower, upper) if np.isfinite(bound)]
    concave = np.isfinite(curvature) & (curvature > 0)
    step = np.where(concave, slope / curvature, np.sign(slope) * min(upper - lower, reach) / 32)
    return [u + step, u + step / 2, u + step / 16, *grid, *ends]


def drift_check(run: Run, limit: float) -> Check:
    """Along an extremal dH/dt = ∂H/∂t. H may jump at a break or a new period, so the count restarts."""
    H, h = run.H, np.diff(run.knots)
    plain = run.samples[1].copy()
    chosen = run.chosen or len(plain)
    has_paths = len(plain) > chosen
    if run.periods and has_paths:
        return unchecked("drift of H", "a level only touches a path constraint, and H jumps there")
    # A path constraint's term is constant where it acts.
    plain[chosen:] = 0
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
    size = H.size.max() + max(1, abs(run.cost)) / run.problem.horizon
    return pointwise("drift of H", run.t, drift / size, limit)


def worst(t: Array, residuals: Array) -> float:
    return float(np.round(t.ravel()[np.argmax(residuals)] / t.max(), 12) * t.max())


def pointwise(name: str, t: Array, residuals: Array, limit: float) -> Check:
    return Check(name, float(residuals.max()), limit, worst(t, residuals), _residuals=(t, residuals))
