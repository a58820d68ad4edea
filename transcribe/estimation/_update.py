"""An earlier fit, brought up to date by the first results of the campaign that it planned.

A few weeks cannot determine the numbers alone, so the earlier samples serve as a prior. One campaign is not
quite like the last, so the prior is widened by the drift under which the new results are likeliest. Samples
are drawn by randomised maximum likelihood: each is a fit to perturbed data from a perturbed prior.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError, SolveError
from .._types import Array
from ..formats import Series
from ..numerics import native_calls
from ..problem import Problem
from ..simulation import integrate_state
from ._noise import noise_law
from ._observed import influential
from ._periods import possible_covers
from ._predict import Predictor
from ._range import COUNT, RTOL
from ._record import FitRecord, Samples, curves_of
from ._setting import observations, setting_of
from ._spend import Spend
from ._squares import ROUGH, Squares

DRIFTS = (0.0, 0.05, 0.1, 0.2, 0.4, 0.8)  # in the logarithm of a rate, from one campaign to the next
LOOSER = 3.0  # times as much, for a price or for the size of the start
ONE_SIGMA = (0.16, 0.84)
SURPRISE = 2.0  # in the log-likelihood: what a drift must gain to be believed


class Update(NamedTuple):
    problem: Problem
    record: FitRecord  # Its estimates include the states at the end of the results, named like `s_start`.
    spend: Spend
    actual: Array  # the first series
    expected: Array  # the same, as the earlier numbers predict it for the money that was spent
    has_drifted: bool


@dataclass(frozen=True, eq=False)
class _Posterior:
    """In z = asinh(value / size), which is a logarithm for a number that is clearly not zero."""

    squares: Squares
    size: Array
    noise: Array
    root: Array  # of the prior's covariance

    def values(self, z: Array) -> Array:
        values: Array = (self.size * np.sinh(z)).clip(self.squares.lower[:-1], self.squares.upper[:-1])
        return values

    def solve(self, mean: Array, data: Array, start: Array) -> Any:
        from scipy.optimize import least_squares

        whiten, seen = np.linalg.inv(self.root), {}

        def at(z: Array) -> Any:
            if z.tobytes() not in seen:
                seen[z.tobytes()] = self.squares.at(np.append(self.values(z), self.squares.first[-1]), ROUGH)
            return seen[z.tobytes()]

        def residuals(z: Array) -> Array:
            return np.append((at(z).predicted - data) / self.noise, whiten @ (z - mean))

        def jacobian(z: Array) -> Array:
            return np.vstack([at(z).jacobian[:, :-1] * self.size * np.cosh(z) / self.noise[:, None], whiten])

        bounds = [np.arcsinh(side[:-1] / self.size) for side in (self.squares.lower, self.squares.upper)]
        found = least_squares(residuals, start.clip(*bounds), jacobian, bounds, ftol=1e-4, max_nfev=40)
        found.predicted = at(found.x).predicted
        return found

    def evidence(self, found: Any) -> float:
        """The log-likelihood of the data, by Laplace's approximation."""
        spread = found.jac @ self.root
        return float(-found.cost - np.linalg.slogdet(spread.T @ spread)[1] / 2)


@native_calls()
def update(problem: Problem, earlier: FitRecord, series: Sequence[Series], spend: Any) -> Update:
    """`series` and `spend` are as for `fit`, and count from the start of the campaign."""
    names = tuple(name for name in earlier.estimates if name in problem.parameters.keys() - problem.form.free)
    if not (names and earlier.samples):
        raise ProblemError("The fit behind this plan has no samples to bring up to date. Fit it again.")
    observed, data, flags = observations(series, earlier.observe, earlier.new_cases)
    readings = [possible_covers(each)[0] for each in data]
    setting = setting_of(problem, data, observed, flags, readings, None, spend, names)
    assert setting.spend is not None
    first = np.array([*(problem.parameters[name] for name in names), earlier.scale])
    values = np.concatenate([each.values for each in setting.series])
    squares = Squares(setting.predict, values, first, np.arange(len(first)) < len(names))
    expected = squares.at(first, ROUGH).predicted
    if not np.isfinite(expected).all():
        raise SolveError(f"{problem.name} cannot be integrated under the spend so far.")

    size, spread = _prior(np.array([earlier.samples[0].values[name] for name in names]), first[:-1])
    mean, unsteered = np.arcsinh(first[:-1] / size), influential(problem, observed, steered=False)
    is_loose = squares.is_size[:-1] | [name not in unsteered for name in names]
    # The noise is that of the results themselves, so that it does not favour any drift.
    noise = _noise(earlier, setting.predict, np.abs(values + expected) / 2)
    trials = []
    for drift in DRIFTS:
        widened = spread + np.diag((drift * np.where(is_loose, LOOSER, 1)) ** 2 + 1e-8)
        own = _Posterior(squares, size, noise, np.linalg.cholesky(widened).astype(float))
        found = own.solve(mean, values, mean)
        trials.append((own.evidence(found) - SURPRISE * (drift > 0), drift, own, found))
    _, drift, posterior, best = max(trials, key=lambda each: each[0])
    posterior = replace(posterior, noise=_noise(earlier, setting.predict, best.predicted))
    best, rng = posterior.solve(mean, values, best.x), np.random.default_rng(0)
    draws = [
        posterior.solve(
            rng.multivariate_normal(mean, posterior.root @ posterior.root.T),
            rng.normal(values, posterior.noise),
            best.x,
        ).x
        for _ in range(COUNT)
    ]
    rows = np.array([_with_state(setting.predict, posterior.values(z)) for z in (best.x, *draws)])
    keys = [*names, *(f"{state}_start" for state in problem.states)]
    low, high = np.quantile(rows[1:], [(1 - earlier.confidence) / 2, (1 + earlier.confidence) / 2], axis=0)
    record = replace(
        earlier,
        estimates=dict(zip(keys, np.column_stack([rows[0], low, high]).tolist(), strict=True)),
        explained=max(1 - float(((values - best.predicted) ** 2).mean() / (values.var() or np.inf)), 0.0),
        clock=setting.clock,
        notes=["The estimates rest on the past campaign and on this one so far.", *setting.notes],
        series=curves_of(setting.series, setting.predict, best.predicted),
        later_spend=setting.spend,
        samples=[Samples(dict(zip(keys, rows[1:].T.tolist(), strict=True)))],
    )
    return Update(
        problem.replace(**dict(zip(names, rows[0].tolist(), strict=False))),
        record,
        setting.spend,
        setting.series[0].values,
        expected[setting.predict.parts[0]],
        drift > 0,
    )


def _prior(samples: Array, values: Array) -> tuple[Array, Array]:
    """Each number's size, and the covariance of z. A price that is now and then endless must not rule it."""
    size = np.maximum(np.ptp(np.quantile(samples, ONE_SIGMA, axis=1), axis=0) / 2, 1e-6 * np.abs(values))
    size = np.where(values != 0, np.minimum(size, np.abs(values)), size) + 1e-300
    z = np.arcsinh(samples / size[:, None])
    low, high = np.quantile(z, ONE_SIGMA, axis=1, keepdims=True)
    return size, np.atleast_2d(np.cov(z.clip(2 * low - high, 2 * high - low)))


def _noise(earlier: FitRecord, predict: Predictor, levels: Array) -> Array:
    """As large as it was in the past. Counts of shorter periods are noisier for their size."""
    found = []
    for curve, own, part in zip(earlier.series, predict.observables, predict.parts, strict=True):
        law = noise_law(np.array(curve.values), np.array(curve.fitted), is_even=False)
        ratio = 1.0 if own.period is None else np.median(np.diff(curve.times)) / own.period
        found.append(law(levels[part] * ratio) / np.sqrt(ratio))
    return np.concatenate(found)


def _with_state(predict: Predictor, values: Array) -> Array:
    problem = predict.problem.replace(**dict(zip(predict.free, values.tolist(), strict=True)))
    return np.append(values, integrate_state(problem, predict.u, RTOL)[0](np.array(problem.horizon)))
