"""`fit`: a model's parameters from a series."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import FitWarning, ProblemError, finite_number, seconds, unknown_name
from .._types import Array
from ..formats import Series
from ..numerics import Piecewise, deadline, is_out_of_time, native_calls
from ..problem import Problem, along, check_problem
from ..simulation import integrate_state
from ..solution import Schedule, Solution, audience_of, controls_of, in_shares, schedule_of
from ._data import aligned, as_levels, as_series
from ._doubts import doubts
from ._noise import is_total, noise_of
from ._observed import counted_terms, falls, flows, inflows, never_falls, quantity, unsplit
from ._periods import COVERS, MEANINGS, Covers, periods_of, possible_covers, without_closed_days
from ._predict import Channel, Predictor, over
from ._result import Fit
from ._search import finished, minima
from ._squares import ROUGH, Point, Squares
from ._totals import CLEARLY, is_called_total, may_be_total
from ._uncertainty import Uncertainty
from ._unknowns import Limits, unknowns

REWEIGHINGS = 3
CUT_SHORT = (
    "Time ran out before the search had ended. These estimates are the best so far, and their intervals mean "
    "little. Give it more time."
)


class _Outcome(NamedTuple):
    series: list[Series]
    squares: Squares
    minima: list[Point]
    rising: list[str]  # the quantities whose new cases are their whole rise
    misfit: float  # to compare readings by


def fit(
    problem: Problem,
    series: Any,
    *,
    observe: str | Sequence[str],
    free: Iterable[str] | None = None,
    population: float | None = None,
    new_cases: bool | Sequence[bool] = False,
    schedule: Solution | Schedule | None = None,
    confidence: float = 0.95,
    limits: Limits | None = None,
    covers: Covers | None = None,
    time_limit: float | None = None,
) -> Fit:
    """The values of the `free` parameters with which the model, started at t = 0, is nearest to the series.

    series: from `read_series`, or (times, values), or a pandas Series. Or a list of those.
    observe: the state or output that the values count, or a list with one for each series.
    free: by default, every parameter that changes what is observed. A state's name frees its initial value.
    population: the values are this many times the model's, or 1 for shares. Without it, a scale is fitted.
    new_cases: each value is what entered `observe` in one period, and not its level. Or one flag for each
    series.
    schedule: the controls that were in force. By default there was no campaign.
    limits: by name, the (low, high) within which an estimate must lie. Either may be None.
    covers: where new cases are unevenly spaced, whether a row covers its "own" step, all since the row
    "before",
        or all until the row "after". By default, the reading that fits clearly best.
    time_limit: seconds, after which the best estimates so far are taken, with a FitWarning.

    Issues a FitWarning where the data cannot determine a parameter, or the model does not describe them.
    """
    check_problem(problem)
    observed, data, flags = _observations(series, observe, new_cases)
    problem, names, ranges = unknowns(problem, observed, free, limits, steered=schedule is not None)
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ProblemError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence}.")
    population = _population(problem, population)
    readings = _readings(data, flags, covers)

    def outcome(reading: Covers | None, scale: float | None) -> _Outcome:
        each = [covers or _own_reading(own, reading) for own in data]
        return _fitted(problem, data, observed, flags, each, schedule, names, ranges, scale)

    with native_calls(), deadline(seconds(time_limit)):
        outcomes = {each: outcome(each, population) for each in readings}
        reading, found = _likeliest(outcomes)
        notes, chosen = [], outcomes[reading]
        if population is None and _is_scale_redundant(chosen):
            unscaled = outcome(reading, 1.0)
            if not is_out_of_time() or unscaled.misfit <= chosen.misfit:
                chosen = unscaled
                notes.append("The model's own numbers set its size, so the values are taken in its units.")
        is_finished = not is_out_of_time()
    with native_calls():
        best, *others = chosen.minima
        predict, estimates = chosen.squares.predict, dict(zip(names, best.values.tolist(), strict=False))
        for name in chosen.rising:
            if falls(predict.problem.replace(**estimates), name, predict.u):
                raise unsplit(name)
        found += _totals_misread(problem, data, observed, flags, names)
    notes += _counted(predict, chosen.rising)
    notes += [f"{k} is on a limit that was given." for k in ranges if estimates[k] in ranges[k]]
    uncertainty = Uncertainty(chosen.squares, best, float(confidence), is_finished)
    # Short of a minimum, the residuals say nothing of the model or the data.
    found += doubts(chosen.series, uncertainty, others) if is_finished else [CUT_SHORT]
    for doubt in found:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return Fit(
        problem.replace(**estimates),
        chosen.series[0],
        tuple(found),
        uncertainty,
        tuple(chosen.series),
        tuple(notes),
    )


def _population(problem: Problem, given: float | None) -> float | None:
    population = audience_of(given).population
    if population and not in_shares(problem) and population > max(problem.form.x0.sum() / 10, 1):
        raise ProblemError(
            f"{problem.name} counts people already, and the population would multiply them. Give 1 for it."
        )
    return population


def _readings(data: list[Series], flags: list[bool], covers: Covers | None) -> list[Covers | None]:
    """Those of the periods to try, with the usual one first, in whatever order the series come."""
    if covers not in (None, *COVERS):
        raise unknown_name("value of covers", covers, COVERS)
    possible = [possible_covers(own) for own, is_new in zip(data, flags, strict=True) if is_new]
    in_doubt = sorted(each for each in possible if len(each) > 1)
    if covers or not in_doubt:
        return [covers]
    return list(dict.fromkeys(reading for each in in_doubt for reading in each))


def _own_reading(series: Series, tried: Covers | None) -> Covers:
    possible = possible_covers(series)
    return tried if tried is not None and tried in possible else possible[0]


def _counted(predict: Predictor, rising: list[str]) -> list[str]:
    notes = []
    for each in predict.channels:
        if each.period is not None:
            terms = counted_terms(predict.problem, each.observe, each.inflows)
            rise = "its rise, " if each.observe in rising else ""
            notes.append(f"The new cases of {each.observe} are {rise}{terms}.")
    return notes


def _totals_misread(
    problem: Problem, data: list[Series], observed: list[str], flags: list[bool], free: Sequence[str]
) -> list[str]:
    found = []
    for series, name, is_new in zip(data, observed, flags, strict=True):
        if not is_called_total(series):
            continue
        is_level = not quantity(problem.form.system, name)[1] and may_be_total(problem, series, name, free)
        if is_new or is_level:
            found.append(
                f"{series.name} looks like a running total, but was fitted as the "
                f"{'new cases' if is_new else 'level'} of {name}. If it is one, these estimates are wrong: "
                "observe a quantity that never falls, such as reach in SIR, and not its new cases."
            )
    return found


def _observations(series: Any, observe: Any, new_cases: Any) -> tuple[list[str], list[Series], list[bool]]:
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
        if not each.values.any():
            raise ProblemError(f"Every value of {each.name} is 0, so there is nothing to fit.")
    return data


def _fitted(
    problem: Problem,
    data: list[Series],
    observed: list[str],
    flags: list[bool],
    readings: list[Covers],
    schedule: Solution | Schedule | None,
    names: tuple[str, ...],
    ranges: dict[str, tuple[float, float]],
    scale: float | None,
) -> _Outcome:
    series, channels = [], []
    for own, name, is_new, reading in zip(data, observed, flags, readings, strict=True):
        series.append(own := without_closed_days(own) if is_new and reading != "own" else own)
        channels.append(Channel(name, *periods_of(own, reading)) if is_new else Channel(name, own.times))
    spanned = over(problem, max(each.times[-1] for each in channels))
    u = controls_of(spanned, schedule_of(schedule))
    channels, rising = _with_inflows(spanned, u, channels, names)
    values, is_free = (
        np.concatenate([each.values for each in series]),
        np.array([True] * len(names) + [scale is None]),
    )
    if len(values) <= is_free.sum():
        raise ProblemError(
            f"Fitting {is_free.sum()} numbers takes more than the {len(values)} values given. "
            "Free fewer, give the population, or add data."
        )
    first = np.array([*(problem.parameters[name] for name in names), scale or 1.0])

    def weighed(noise: Sequence[Array]) -> Squares:
        """One series counts plainly. Of several, each value counts by its noise, in the first one's units."""
        unit = np.sqrt(np.mean(noise[0] ** 2))
        own = tuple(each._replace(weight=unit / size) for each, size in zip(channels, noise, strict=True))
        predict = Predictor(spanned, u, names, own if len(own) > 1 else tuple(channels))
        squares = Squares(predict, values * predict.weights, first, is_free, ranges)
        return replace(squares, first=first.clip(squares.lower, squares.upper))

    found = minima(
        squares := weighed([np.full(len(each), np.sqrt(np.mean(each.values**2))) for each in series])
    )
    for count in range(REWEIGHINGS if len(series) > 1 else 0, -1, -1):
        curves = [(found[0].predicted / squares.predict.weights)[part] for part in squares.predict.parts]
        noise = [
            noise_of(each.values, curve, is_even=not count or (not is_new and is_total(each.values, curve)))
            for each, curve, is_new in zip(series, curves, flags, strict=True)
        ]
        if count and not is_out_of_time():
            squares = weighed(noise)
            found = [finished(squares, found[0]), *(squares.at(each.values, ROUGH) for each in found[1:])]
    return _Outcome(series, squares, found, rising, math.prod(each[0] for each in noise) ** (2 / len(noise)))


@deadline(None)  # Without this there would be no estimate to return.
def _with_inflows(
    spanned: Problem, u: Piecewise, given: list[Channel], names: tuple[str, ...]
) -> tuple[list[Channel], list[str]]:
    """The channels with the terms that count as new cases, and the quantities whose whole rise does."""
    system, channels = spanned.form.system, list(given)
    rising: list[str] = []
    for k, each in enumerate(channels):
        if each.period is not None and not quantity(system, each.observe)[1]:
            x = integrate_state(spanned, u)[0]
            t = np.quantile(x.knots, np.linspace(0.02, 0.98, 25))
            if (weights := inflows(along(spanned, x, u), each.observe, t, x(t))) is None:
                if not never_falls(spanned, each.observe, u, names):
                    raise unsplit(each.observe)
                weights, rising = (1.0,) * flows(system, each.observe).numel(), [*rising, each.observe]
            channels[k] = each._replace(inflows=weights)
    return channels, rising


def _likeliest(outcomes: dict[Covers | None, _Outcome]) -> tuple[Covers | None, list[str]]:
    """The usual reading of the periods, unless another fits clearly better; and the doubt about that."""
    usual, *others = outcomes
    if not others:
        return usual, []
    rival = min(others, key=lambda each: outcomes[each].misfit)
    ratio, say = outcomes[usual].misfit / outcomes[rival].misfit, "Say which with covers= or --covers."
    chosen, other = (rival, usual) if ratio > CLEARLY else (usual, rival)
    a, b = (outcomes[each].minima[0].values for each in (chosen, other))
    widths = Uncertainty(outcomes[chosen].squares, outcomes[chosen].minima[0], 0.95).half_widths
    if ratio < 1 / CLEARLY or (chosen == usual and (np.abs(a - b) <= widths).all()):
        return usual, []
    return chosen, [
        f"The rows are uneven, or some are absent. It was taken that each {MEANINGS[str(chosen)]} "
        f"({chosen!r}), "
        f"which fits {'far better than' if chosen == rival else 'about as well as'} that each "
        f"{MEANINGS[str(other)]} ({other!r}). {say}"
    ]


def _is_scale_redundant(found: _Outcome) -> bool:
    """Whether the parameters can do exactly what the scale does, as a market's size can."""
    J, problem = found.minima[0].jacobian, found.squares.predict.problem
    if problem.form.x0.any() and in_shares(problem):
        return False
    J = J / np.maximum(np.linalg.norm(J, axis=0), 1e-300)
    return bool(np.linalg.norm(J[:, :-1] @ np.linalg.lstsq(J[:, :-1], J[:, -1])[0] - J[:, -1]) < 1e-7)
