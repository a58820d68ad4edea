"""What a fit is held against: the series on one clock, and the controls that were in force."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError
from ..formats import Series
from ..numerics import Piecewise, deadline
from ..problem import Problem, along
from ..simulation import integrate_state
from ..solution import Schedule, Solution, controls_of, schedule_of
from ..text import spelt
from ._data import aligned, as_levels, as_series
from ._observed import flows, inflows, never_falls, quantity, unsplit
from ._periods import Covers, periods_of, without_closed_days
from ._predict import Observable, Predictor
from ._span import over
from ._spend import UNPAID, Spend, spend_on


class Setting(NamedTuple):
    series: list[Series]
    predict: Predictor  # with no weights
    rising: list[str]  # the quantities whose new cases are their whole rise
    spend: Spend | None
    notes: list[str]

    @property
    def clock(self) -> str:
        return clock_of(self.series[0])


def clock_of(series: Series) -> str:
    return f"{series.unit}s from {spelt(series.start)}" if series.start else "time"


def setting_of(
    problem: Problem,
    data: list[Series],
    observed: list[str],
    flags: list[bool],
    readings: list[Covers],
    schedule: Solution | Schedule | None,
    spend: Any,
    names: tuple[str, ...],
) -> Setting:
    series, observables = [], []
    for own, name, is_new, reading in zip(data, observed, flags, readings, strict=True):
        series.append(own := without_closed_days(own) if is_new and reading != "own" else own)
        observables.append(
            Observable(name, *periods_of(own, reading)) if is_new else Observable(name, own.times)
        )
    spanned = over(problem, max(each.times[-1] for each in observables))
    if spend is None:
        spent, u = None, controls_of(spanned, schedule_of(schedule))
        notes = [UNPAID] if schedule is None and "spend" in problem.outputs else []
    elif schedule is None:
        spent, notes = spend_on(problem, spend, series[0], spanned.horizon)
        u = spent.controls(spanned)
    else:
        raise ProblemError("Give the past's controls as a schedule or as spend, and not as both.")
    observables, rising = _with_inflows(spanned, u, observables, names)
    return Setting(series, Predictor(spanned, u, names, tuple(observables)), rising, spent, notes)


def observations(series: Any, observe: Any, new_cases: Any) -> tuple[list[str], list[Series], list[bool]]:
    if isinstance(observe, str) or not isinstance(observe, Iterable):
        if isinstance(series, list | tuple) and series and all(isinstance(each, Series) for each in series):
            raise ProblemError(f"There are {len(series)} series, so observe must be a list of as many names.")
        observe, series = [observe], [series]
    elif hasattr(series, "columns"):
        series = [column for _, column in series.items()]
    observed = list(observe)
    series = (
        series if isinstance(series, list | tuple) and not (len(observed) == 1 < len(series)) else [series]
    )
    flags = (
        [bool(each) for each in new_cases]
        if isinstance(new_cases, Iterable)
        else [bool(new_cases)] * len(observed)
    )
    if not 0 < len(observed) == len(series) == len(flags):
        raise ProblemError(
            f"observe has {len(observed)} names, for {len(series)} series and {len(flags)} values of "
            "new_cases. "
            "Give as many of each."
        )
    return observed, _on_one_clock(series, flags), flags


def _on_one_clock(given: Sequence[Any], flags: list[bool]) -> list[Series]:
    series = map(as_series, given)
    data = aligned([own if is_new else as_levels(own) for own, is_new in zip(series, flags, strict=True)])
    for each in data:
        if each.times[0] < 0:
            raise ProblemError(
                f"The model starts at t = 0, and the series before that, at {each.times[0]:g}."
            )
    return data


@deadline(None)  # Without this there would be no estimate to return.
def _with_inflows(
    spanned: Problem, u: Piecewise, given: list[Observable], names: tuple[str, ...]
) -> tuple[list[Observable], list[str]]:
    """The observables with the terms that count as new cases, and the quantities whose whole rise does."""
    system, observables = spanned.form.system, list(given)
    rising: list[str] = []
    for k, each in enumerate(observables):
        if each.period is not None and not quantity(system, each.observe)[1]:
            x = integrate_state(spanned, u)[0]
            t = np.quantile(x.knots, np.linspace(0.02, 0.98, 25))
            if (weights := inflows(along(spanned, x, u), each.observe, t, x(t))) is None:
                if not never_falls(spanned, each.observe, u, names):
                    raise unsplit(each.observe)
                weights, rising = (1.0,) * flows(system, each.observe).numel(), [*rising, each.observe]
            observables[k] = each._replace(inflows=weights)
    return observables, rising
