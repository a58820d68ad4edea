"""`fit`: a model's parameters from a series."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import FitWarning, ProblemError, finite_number, unknown_name
from .._types import Array
from ..numerics import native_calls
from ..problem import Problem, check_problem
from ..solution import Schedule, Solution, audience_of, controls_of, in_shares, integrate_state, schedule_of
from ._doubts import doubts
from ._observed import inflows, influential, quantity
from ._predict import Predictor, over
from ._result import Fit
from ._series import Series, as_series
from ._squares import Squares
from ._uncertainty import Uncertainty

if TYPE_CHECKING:
    import pandas as pd

MAX_FREE = 20


def fit(
    problem: Problem,
    series: Series | tuple[ArrayLike, ArrayLike] | pd.Series[float] | pd.DataFrame,
    *,
    observe: str,
    free: Iterable[str] | None = None,
    population: float | None = None,
    new_cases: bool = False,
    schedule: Solution | Schedule | None = None,
    confidence: float = 0.95,
) -> Fit:
    """The values of the `free` parameters with which the model, started at t = 0, is nearest to the series.

    series: from `read_series`, or (times, values), or a pandas Series.
    observe: the state or output that the values count.
    free: by default, every parameter that changes what is observed.
    population: the values are this many times the model's, or 1 for shares. Without it, a scale is fitted.
    new_cases: each value is what entered `observe` in one period, and not its level.
    schedule: the controls that were in force. By default there was no campaign.

    Issues a FitWarning where the data cannot determine a parameter, or the model does not describe them.
    """
    check_problem(problem)
    series = as_series(series)
    names = _free(problem, observe, free, steered=schedule is not None)
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ProblemError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence}.")
    population = audience_of(population).population
    if population and not in_shares(problem) and population > max(problem.form.x0.sum() / 10, 1):
        raise ProblemError(
            f"{problem.name} counts people already, and the population would multiply them. Give 1 for it."
        )
    if series.times[0] < 0:
        raise ProblemError(f"The model starts at t = 0, and the series before that, at {series.times[0]:g}.")
    if not series.values.any():
        raise ProblemError(f"Every value of {series.name} is 0, so there is nothing to fit.")
    with native_calls():
        predict = replace(_predictor(problem, series, observe, new_cases, schedule), free=names)
        is_free = np.array([True] * len(predict.free) + [population is None])
        if len(series) <= is_free.sum():
            raise ProblemError(
                f"Fitting {is_free.sum()} numbers takes more than the {len(series)} values given. "
                "Free fewer, give the population, or add data."
            )
        first = np.array([*(problem.parameters[name] for name in predict.free), population or 1.0])
        squares = Squares(predict, series.values, first, is_free)
        best, *others = squares.minima()
    uncertainty = Uncertainty(squares, best, float(confidence))
    found = doubts(series, uncertainty, others)
    for doubt in found:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    fitted = problem.replace(**dict(zip(predict.free, best.values.tolist(), strict=False)))
    return Fit(fitted, series, tuple(found), uncertainty)


def _predictor(
    problem: Problem, series: Series, observe: str, new_cases: bool, schedule: Solution | Schedule | None
) -> Predictor:
    times, period = _periods(series) if new_cases else (series.times, None)
    spanned = over(problem, times[-1])
    u = controls_of(spanned, schedule_of(schedule))
    predict = Predictor(spanned, u, observe, (), times, period)
    if not new_cases or quantity(spanned.form.system, observe)[1]:
        return predict
    x = integrate_state(spanned, u)[0]
    t = np.quantile(x.knots, np.linspace(0.02, 0.98, 25))
    return replace(predict, inflows=inflows(spanned, observe, t, x(t)))


def _periods(series: Series) -> tuple[Array, Array]:
    """The end and the length of each value's period.

    Evenly spaced rows, with or without gaps, cover one step each. Others reach back to the row before.
    A time names its period's end, unless the first is too early for that, as a first date is.
    """
    times = np.union1d(series.times, series._gaps)
    gaps = np.diff(times)
    step = np.median(gaps[gaps < 1.1 * gaps.min()])  # a day has 23 hours when the clocks change
    even = np.abs(gaps / step - (gaps / step).round()).max() < 0.05
    period = np.full(len(times), step) if even else np.append(gaps[0], gaps)
    ends, known = times + (period[0] if times[0] < 0.95 * period[0] else 0), np.isin(times, series.times)
    return ends[known], period[known]


def _free(problem: Problem, observe: str, free: Iterable[str] | None, *, steered: bool) -> tuple[str, ...]:
    possible = influential(problem, observe, steered=steered)
    names = (
        possible
        if free is None
        else list(dict.fromkeys([free] if isinstance(free, str) or not isinstance(free, Iterable) else free))
    )
    for name in names:
        if name in problem.profiles:
            raise ProblemError(f"{name} varies with time. Free its profile's numbers, or make it a number.")
        if name not in problem.parameters:
            raise unknown_name("parameter", name, problem.parameters)
        if name not in possible:
            raise ProblemError(f"{name} has no effect on {observe}, so no data can tell it. Do not free it.")
    if not 0 < len(names) <= MAX_FREE:
        raise ProblemError(f"free must name from 1 to {MAX_FREE} parameters, got {len(names)}.")
    return tuple(names)
