"""Values of the parameters that the data allow.

Each is a refit to the fitted curve plus each residual times a normal number: the wild bootstrap. Along a
ridge a refit hardly moves, so there the loosest parameter is drawn from its profile, and held while the rest
are refitted.
"""

from __future__ import annotations

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, kernel
from ..problem import System, per_system
from ._squares import ROUGH, Point, Squares
from ._uncertainty import LINEAR, Uncertainty

STEPS = 8  # of one refit
DAMPING = 0.03
SMALL = 0.005  # of each value: so short a step is exact
SETTLED = 0.3  # of the noise: how nearly the last step must do what was foreseen
RIDGE = 4.0  # the ratio of an interval's ends, from which on it is a ridge
STRIDE = 1.5  # the factor from one point of the profile to the next
STRIDES = 18  # on each side
FASTEST = (
    100.0  # time scales between two values. Faster rates all give one curve, and defeat the integrators.
)


def draw_samples(known: Uncertainty, count: int, seed: int, *, along_ridge: bool = True) -> Array:
    from scipy.special import ndtri

    rng, errors, squares, best = np.random.default_rng(seed), known.errors, known.squares, known.best
    size = known.inflation * errors.residuals / np.sqrt(1 - errors.leverage)
    sizes = np.minimum(known.half_widths, np.maximum(np.abs(best.values), squares.usual))
    sizes = np.where(squares.is_size & (best.values > 0), np.minimum(sizes, best.values), sizes) + 1e-300
    k, found = _loosest(known) if along_ridge else None, []
    ridge = [] if k is None else _profile(known, k)
    if k is not None and len(ridge) > 1:
        squares, places = squares.holding(k), np.log([each.values[k] for each in ridge])
        rises = np.array([each.squares - best.squares for each in ridge]).clip(0) / known.rise(k)
        likelihood = np.exp(-rises * ndtri((1 + known.confidence) / 2) ** 2 / 2)
        mass = np.append(0, np.cumsum(np.diff(places) * (likelihood[1:] + likelihood[:-1]) + 1e-300))
    for row in range(count):
        noise, near, curve = size * rng.standard_normal(len(size)), best, best.predicted
        for part in known.totals:
            noise[part] = noise[part].cumsum()
        if k is not None and len(ridge) > 1:  # The golden ratio spreads any number of draws evenly.
            place = np.interp((0.37 + 0.618034 * (row + 1009 * (seed % 9973))) % 1 * mass[-1], mass, places)
            along = np.array([each.values for each in ridge]).T
            near = squares.at(np.array([np.interp(math.exp(place), along[k], each) for each in along]), ROUGH)
            curve = ridge[np.abs(places - place).argmin()].predicted
        found.append(_refit(replace(squares, data=curve + noise), near, sizes))
    return np.array(found)


@np.errstate(all="ignore")
def _refit(squares: Squares, point: Point, sizes: Array) -> Array:
    """Gauss and Newton's method, which needs two or three steps from so near.

    It works in asinh(value / size). That is a logarithm, except for a value that may as well be zero.
    """
    from scipy.optimize import lsq_linear

    free, reach = squares.free, 1.0
    point = point._replace(squares=float(((point.predicted - squares.data) ** 2).sum()))
    for _ in range(STEPS if math.isfinite(point.squares) and free[:-1].any() else 0):
        z, lower, upper = (np.arcsinh(each / sizes) for each in (point.values, squares.lower, squares.upper))
        J, r = (point.jacobian * sizes * np.cosh(z))[:, free], squares.data - point.predicted
        noise = math.sqrt(point.squares / len(r)) + 1e-300
        # The damping holds a direction that the data do not see.
        A, b = (
            np.vstack([J / noise, DAMPING * np.eye(free.sum())]),
            np.append(r / noise, np.zeros(free.sum())),
        )
        limits = np.maximum(lower - z, -reach)[free], np.minimum(upper - z, reach)[free] + 1e-15
        step = lsq_linear(A, b, limits, method="bvls").x
        values = point.values.copy()
        values[free] = (sizes[free] * np.sinh(z[free] + step)).clip(squares.lower[free], squares.upper[free])
        if (np.abs(values - point.values) <= SMALL * np.abs(point.values)).all():
            return values
        if (trial := squares.at(values, ROUGH)).squares >= point.squares:
            reach = np.abs(step).max() / 3
        elif (
            np.linalg.norm(trial.predicted - point.predicted - J @ step) < SETTLED * noise
            and np.abs(step).max() < reach
        ):
            return trial.values
        else:
            point = trial
    return point.values


def _loosest(known: Uncertainty) -> int | None:
    """Of the positive parameters. One that the user gave a range is preferred, and a rate to a size."""
    squares, values = known.squares, known.best.values
    ranked = []
    for k in np.flatnonzero((known.half_widths > LINEAR * values) & (values > 0))[::-1].tolist():
        if k < len(values) - 1 and known.rise(k) > 0:
            low, high = known.interval(k)
            is_ranged = squares.limits[k].name in squares.ranges and (low, high) == (
                squares.lower[k],
                squares.upper[k],
            )
            # A number that acts in proportion, and may as well be zero, is no trouble to a refit.
            is_linear = low == 0 and 0.5 < (high - values[k]) / known.half_widths[k] < 1.5
            if is_ranged or (high > RIDGE * max(low, values[k] / 2) and not is_linear):
                ranked.append((is_ranged, not squares.is_size[k], min(high / max(low, 1e-300), 1e6), k))
    return max(ranked)[-1] if ranked else None


def _profile(known: Uncertainty, k: int) -> list[Point]:
    """Best fits with parameter k held at rising values, for as far as they fit."""
    held, best, found = known.squares.holding(k), known.best, [known.best]
    fastest = max(FASTEST, _pace(held, best))
    for factor in (1 / STRIDE, STRIDE):
        last = best
        for _ in range(STRIDES):
            value = float(np.clip(last.values[k] * factor, held.lower[k], held.upper[k]))
            if value == last.values[k] or not math.isfinite(
                (last := known.refit(held, k, last, value)).squares
            ):
                break
            found.append(last)
            if last.squares - best.squares > 2 * known.rise(k) or _pace(held, last) > 1.01 * fastest:
                break
    return sorted(found, key=lambda each: each.values[k])


@per_system
def _own_rates(system: System) -> Kernel:
    return kernel(system.arguments, [ca.diag(ca.jacobian(system.f, system.x))])


def _pace(squares: Squares, point: Point) -> float:
    """How many of the equations' fastest time scales, at the start, lie between two values of the data."""
    predict = squares.predict
    form = predict.problem.replace(**dict(zip(predict.free, point.values.tolist(), strict=False))).form
    rates = _own_rates(form.system)((), [0.0], form.x0, form.idle, form.p(0.0))[0]
    return float(np.abs(rates).max() * np.median(np.diff(predict.grid)))
