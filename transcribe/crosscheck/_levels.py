"""The search for the highest H over one control's range, whatever the control's unit."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, kernel, time_left
from ..problem import System, per_system
from ._run import Run

RUNGS = 16.0 ** np.arange(-25, 26)  # distances from idle, among which H shows the control's scale
PER_RUNG = 8  # levels, where H changes between two rungs
FELT = 1e-10  # of J: a smaller change in H, over the horizon, is none
LEAST_COST = 1e-3  # stands in for a smaller J, as that of doing nothing may be
MODEST = 1e-2  # of J: what the least change that counts as large does to H's terms over the horizon
PEAKS = 2  # that are climbed at each time
ZOOM, ZOOMS = np.linspace(-1, 1, 5)[:, None, None], 10
AT_ONCE = 200_000  # values of H


@np.errstate(all="ignore")
def reach_of(run: Run, k: int) -> float:
    """A large change in control k, for a side without a bound. If it is idle, only H can tell its size."""
    worth = MODEST * max(LEAST_COST, abs(run.cost), run.integral(run.H.size)) / run.problem.horizon
    sizes = np.array([worth / run.H.H_u_size[k].max(), np.sqrt(worth / np.abs(run.H.curvature[k]).max())])
    felt = min(sizes[np.isfinite(sizes)], default=0.0)
    return 2 * (max(float(np.abs(run.samples[1][k]).max()), float(felt)) or 1.0)


@per_system
def _terms(system: System, chosen: int) -> Kernel:
    """t, x, u, p, lam -> H, the size of its terms, and the path constraints."""
    size = ca.fabs(system.L) + ca.dot(ca.fabs(system.lam), ca.fabs(system.f))
    return kernel(
        [*system.arguments, system.lam], [system.H, size, -ca.gradient(system.H, system.u)[chosen:, :]]
    )


@np.errstate(all="ignore")
def highest_level(run: Run, k: int, noise: float, path_limits: Array | None) -> tuple[Array, Array]:
    """At each sample, the best level of control k that is found, and what H gains there.

    Far out on a side without a bound, a gain within `noise` of H's terms is put down to the costates' error.
    """
    form, (x, u, lam), p = run.problem.form, run.samples, run.problem.form.p_between(run.knots)
    lower, upper, reach, terms = form.lower[k], form.upper[k], reach_of(run, k), _terms(form.system, run.nu)

    def gains(levels: Array) -> Array:
        time_left()
        H, size, g = terms((len(levels), *run.t.shape), [run.t], x, [*u[:k], levels, *u[k + 1 :]], p, lam)
        is_far = ((levels > reach) & np.isinf(upper)) | ((levels < -reach) & np.isinf(lower))
        gain = H[0] - run.H.value - noise * is_far * (size[0] - run.H.size).clip(0)
        if path_limits is not None:  # A slack constraint has no price in H that keeps a level within it.
            for own, tried, (floor, ceiling) in zip(-run.H.H_u[run.nu :], g, path_limits.T, strict=True):
                is_slack = np.minimum(ceiling - own, own - floor) > noise * np.abs(own).max()
                gain[is_slack & ((tried > ceiling) | (tried < floor))] = -np.inf
        return np.nan_to_num(run.averaged(gain), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def on_grid(grid: Array) -> Array:
        parts = np.array_split(grid, min(len(grid), 1 + len(grid) * run.t.size // AT_ONCE))
        return np.concatenate([gains(part[:, None, None]) for part in parts])

    idle, scale = float(np.clip(0, lower, upper)), max(LEAST_COST, abs(run.cost)) / form.horizon
    even = np.linspace(max(idle - reach, lower), min(idle + reach, upper), 17)
    levels = [even, np.linspace(lower, upper, 33) if np.isfinite(upper - lower) else [idle]]
    for way in (way for way, bound in ((-1, lower), (1, upper)) if bound != idle):
        rungs = np.unique(np.clip(idle + way * RUNGS, lower, upper))[::way]
        levels += [rungs[-1:], _between(rungs, on_grid(rungs) / scale, idle)]
    grid = np.unique(np.concatenate(levels).clip(lower, upper))
    heights = on_grid(grid)
    padded = np.pad(heights, [(1, 1), (0, 0), (0, 0)], constant_values=-np.inf)
    heights[(heights <= padded[:-2]) | (heights < padded[2:])] = -np.inf
    best, gain = u[k], np.zeros(run.t.shape)
    for peak in np.argsort(-heights, axis=0, kind="stable")[:PEAKS]:
        level = grid[peak]
        width = np.maximum(level - grid[(peak - 1).clip(0)], grid[(peak + 1).clip(0, len(grid) - 1)] - level)
        for _ in range(ZOOMS):
            found = gains(near := (level + width * ZOOM).clip(lower, upper))
            level, width = np.take_along_axis(near, found.argmax(axis=0)[None], 0)[0], width / 2
        best, gain = np.where(found.max(axis=0) > gain, level, best), np.fmax(gain, found.max(axis=0))
    return best, gain


def _between(rungs: Array, heights: Array, idle: float) -> Array:
    """Finer levels between those rungs at which something happens to H."""
    changes = (np.abs(np.diff(heights, axis=0)) > FELT).any(axis=(1, 2))
    distances = rungs - idle
    changes &= distances[:-1] != 0
    return idle + np.geomspace(distances[:-1][changes], distances[1:][changes], PER_RUNG + 1).ravel()
