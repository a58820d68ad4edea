"""Other peaks of H in a control, which no slope shows. An S-shaped response or a volume discount has them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from .._types import Array, Indices
from ..numerics import Kernel, column, kernel
from ..problem import System, parabolic_controls, per_system
from ._gain import Samples

FAR = 4.0  # times its range: how far a control is tried on a side without a bound
LEVELS = np.union1d(np.linspace(0, 1, 17), 1.5 ** -np.arange(5.0, 22))  # shares of the way from idle
ZOOM = np.linspace(-1, 1, 7)[:, None, None]
ZOOMS = 4
EVEN_LEVELS = 65  # of a control, at which H's curvature is sampled
ROUNDING = 1e-9  # the share of H that is noise
FEWER = (0, 0.7, 1)  # quantiles of the gains, from which on samples are moved


@np.errstate(all="ignore")
def far_gains(
    system: System,
    at: Samples,
    box: Array,
    sizes: Array,
    limits: Array | None = None,
    mean: Callable[[Array], Array] = np.asarray,
) -> tuple[Array, Array]:
    """For each control alone, its level on the highest other peak of H, and what H gains there, if anything.

    `sizes` are the ranges of the first controls, and only those are tried. `limits` bounds the path
    constraints of a relaxed problem, which a level must keep. H is taken through `mean`.
    """
    levels, gains = at.u.copy(), np.zeros_like(at.u)
    for k in np.flatnonzero(~np.array(parabolic_controls(system)[: len(sizes)], bool)).tolist():

        def H(level: Array, k: int = k) -> Array:
            u, shape = [*at.u[:k], level, *at.u[k + 1 :]], (len(level), *at.t.shape)
            values = system.hamiltonian(shape, [at.t], at.x, u, at.p, at.lam)[0][0]
            if limits is not None:
                g = _paths(system, limits.shape[1])(shape, [at.t], at.x, u, at.p)[0].T
                values[((g < limits[0]) | (g > limits[1])).any(axis=-1).T] = np.nan
            return np.nan_to_num(mean(values), nan=-np.inf)

        idle, reach = np.clip(0, *box[:, k]), FAR * max(sizes[k], np.abs(at.u[k]).max())
        ways = np.clip(idle + np.array([-reach, reach]), *box[:, k]) - idle
        grid = np.unique(idle + np.outer(ways, LEVELS))
        heights, own = H(grid[:, None, None]), mean(system.hamiltonian(at.t.shape, [at.t], *at[1:])[0])[0]
        if (peak := _other_peak(grid, heights, at.u[k])) is None:
            continue
        level, width = grid[peak], np.gradient(grid)[peak]
        for _ in range(ZOOMS):
            near = (level + width * ZOOM).clip(*box[:, k])
            best = (heights := H(near)).argmax(axis=0)[None]
            level, width = np.take_along_axis(near, best, 0)[0], width / 3
        gain = heights.max(axis=0) - own
        is_better = (peak >= 0) & (gain > 0) & np.isfinite(gain)
        levels[k], gains[k] = np.where(is_better, level, at.u[k]), np.where(is_better, gain, 0)
    return levels, gains


@np.errstate(all="ignore")
def has_diminishing_returns(system: System, at: Samples, lowest: Array, highest: Array) -> bool:
    """Whether H is concave in each of the first controls across these ranges, and so has no other peak."""
    for k, (low, high) in enumerate(zip(lowest, highest, strict=True)):
        u = [*at.u[:k], np.linspace(low, high, EVEN_LEVELS)[:, None, None], *at.u[k + 1 :]]
        H = system.hamiltonian((EVEN_LEVELS, *at.t.shape), [at.t], at.x, u, at.p, at.lam)[0][0]
        if not (np.diff(H, 2, axis=0) <= ROUNDING * np.abs(H).max()).all():
            return False
    return True


@per_system
def _paths(system: System, count: int) -> Kernel:
    """t, x, u, p -> the path constraints of a relaxed problem that hold a control, NaN for the others."""
    g = ca.vertsplit(ca.gradient(system.L, system.u)[system.nu - count :])
    return kernel(
        system.arguments, [column([each if ca.depends_on(each, system.u) else np.nan for each in g])]
    )


def _other_peak(grid: Array, heights: Array, u: Array) -> Indices | None:
    """At each sample, the highest local maximum on the grid that is not beside u, or -1.

    The valley between them may be too narrow for the grid to show, as just above a threshold.
    """
    rises, own = np.diff(heights, axis=0) > 0, np.searchsorted(grid, u, "right") - 1
    others = np.pad(rises, [(1, 0), (0, 0), (0, 0)], constant_values=True) & (heights > -np.inf)
    others[:-1] &= ~rises
    others &= np.abs(np.arange(len(grid))[:, None, None] - own - 0.5) > 1
    if not others.any():
        return None
    return np.where(others.any(axis=0), np.where(others, heights, -np.inf).argmax(axis=0), -1)


def needle_variations(
    system: System,
    at: Samples,
    box: Array,
    sizes: Array,
    limits: Array | None,
    weights: Array,
    period: Indices | None,
) -> Iterator[Array]:
    """The controls with ever fewer of their samples moved to a higher peak of H, those that gain most.

    Each move changes the costates, so all of them at once may be too many. `weights` integrate the samples.
    With the `period` of each interval, whole periods move.
    """

    def mean(H: Array) -> Array:
        if period is None:
            return H
        totals = np.add.reduceat(
            (H * weights).sum(axis=1), np.flatnonzero(np.diff(period, prepend=-1)), axis=1
        )
        means: Array = (totals / np.bincount(period, weights.sum(axis=0)))[:, None, period] + 0 * weights
        return means

    levels, gains = far_gains(system, at, box, sizes, limits, mean)
    # Ties are broken by time, so that a steady plan can move for a part of the horizon.
    order = at.t if period is None else period + 1.0
    ranks = gains * (1 + 1e-6 * order / order.max())
    for least in np.unique(np.quantile(ranks[gains > 0], FEWER, method="higher")) if gains.any() else ():
        yield np.where(ranks >= least, levels, at.u)[: len(sizes)]
