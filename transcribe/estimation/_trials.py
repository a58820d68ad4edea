"""Values of the parameters to start from, in whatever units the model is written."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..numerics import Kernel, kernel
from ..problem import System, per_system
from ._squares import Squares


@per_system
def _leverage(system: System) -> Kernel:
    """How each number changes the states' own rates of growth, and whether it does so in proportion."""
    slopes = ca.jacobian(ca.diag(ca.jacobian(system.f, system.x)), system.p)
    is_linear = [not ca.depends_on(slopes[:, k], system.p[k]) for k in range(system.p.numel())]
    return kernel(
        system.arguments,
        [
            ca.vertcat(*(ca.mmax(ca.fabs(each)) for each in ca.horzsplit(ca.densify(slopes)))),
            ca.DM(is_linear),
        ],
    )


def _hypercube(rows: int, count: int, rng: np.random.Generator) -> Array:
    shares: Array = (rng.permuted(np.tile(np.arange(rows), (count, 1)), axis=1).T + 0.5) / rows
    return shares


def _rates(squares: Squares, shares: Array) -> Array:
    """Those that the data can resolve."""
    t = squares.predict.grid
    slow, fast = 0.5 / t[-1], min(2 / float(np.median(np.diff(t))), 100 / t[-1])
    rates: Array = slow * (fast / slow) ** shares
    return rates


def _initial(squares: Squares) -> Mask:
    fixed = squares.predict.problem.form.system.fixed_in_time
    return np.array([each.name in fixed for each in squares.limits])


def usual_trials(squares: Squares, rows: int) -> Array:
    """Spread over the problem's own values, the rates that the data can resolve, and small beginnings."""
    rng, usual = np.random.default_rng(0), squares.usual
    shares, kind = _hypercube(rows, len(usual), rng), np.arange(rows)[:, None] % 4
    near = usual * 30 ** (2 * shares - 1)
    pace = np.geomspace(1e-4, 1e4, rows)[:, None]  # the same model in another unit of time
    paced = pace * usual * 3 ** (2 * shares - 1)
    # Without limits a parameter may as well be a time, such as a profile's midpoint.
    times = (kind == 3) & (squares.lower < 0) & (rng.random(shares.shape) < 0.6)
    end = squares.predict.grid[-1]
    trials = np.select([kind == 0, kind == 1, times], [near, paced, end * shares], _rates(squares, shares))
    initial = _initial(squares) & ((squares.lower >= 0) | (kind > 0))
    return _within_limits(squares, np.where(initial, usual * 10 ** (1.5 - 7 * shares), trials), shares)


@np.errstate(all="ignore")
def natural_trials(squares: Squares, rows: int, seed: int) -> Array:
    """With no regard for the problem's own values. A factor of a rate makes that rate one that the data can
    resolve. Any other number is about as large as the data, as a population is, or far smaller, as a seed is.
    """
    form, rng = squares.predict.problem.form, np.random.default_rng(seed)
    shares, slots = (
        _hypercube(rows, len(squares.usual), rng),
        [form.slots[name] for name in squares.predict.free],
    )
    weighed = squares.predict.weights * squares.first[-1]
    size = float(np.abs(squares.data / weighed).max())
    x = np.maximum(np.abs(form.x0), 1e-3 * size)
    leverage, is_linear = (
        np.append(part[slots], 0) for part in _leverage(form.system)((), [0.0], x, form.idle, form.p(0.0))
    )
    rates = _rates(squares, shares) / np.where(
        (leverage > 0) & (rng.random(shares.shape) < 0.8), leverage, 1.0
    )
    rates *= 10 ** (-2 * rng.random(shares.shape) * (rng.random(shares.shape) < 0.2))
    others = np.choose(
        rng.choice(4, shares.shape, p=[0.5, 0.2, 0.15, 0.15]),
        [
            size * 10 ** (3 * shares),
            1 / _rates(squares, shares),
            shares,
            squares.usual * 10 ** (8 * shares - 4),
        ],
    )
    seeds = np.where(rng.random(shares.shape) < 0.6, size * 10 ** (-6 * shares), others)
    trials = np.where((is_linear > 0) & (leverage > 0), rates, np.where(_initial(squares), seeds, others))
    # A number that only scales a flow, such as a fatality, has no leverage on any growth.
    trials = np.where(
        (is_linear > 0) & (leverage == 0) & ~_initial(squares),
        np.where(rng.random(shares.shape) < 0.5, rates, others),
        trials,
    )
    return _within_limits(squares, trials, shares)


@np.errstate(all="ignore")
def _within_limits(squares: Squares, sizes: Array, shares: Array) -> Array:
    lower, upper, trials = squares.lower, squares.upper, np.where(squares.first < 0, -sizes, sizes)
    ranges = np.where(np.isfinite(upper - lower), upper - lower, squares.usual)
    within = np.where(np.isfinite(lower), lower + shares * ranges, upper - shares * ranges)
    within = np.where((lower > 0) & np.isfinite(upper), lower * (upper / lower) ** shares, within)
    return np.where(
        squares.free, np.where((trials >= lower) & (trials <= upper), trials, within), squares.first
    )
