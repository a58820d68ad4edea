"""`fit`: a model's parameters from a series."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import FitWarning, ProblemError, finite_number, seconds, unknown_name
from .._types import Array
from ..formats import Series
from ..numerics import deadline, is_out_of_time, native_calls
from ..problem import Problem, check_problem
from ..solution import Schedule, Solution, audience_of, in_shares
from ._carry import carry_doubts, rivals_with_carry
from ._doubts import doubts
from ._noise import is_total, noise_law
from ._observed import counted_terms, falls, quantity, unsplit
from ._periods import COVERS, MEANINGS, Covers, possible_covers
from ._predict import Predictor
from ._result import Fit
from ._search import finished, minima
from ._setting import Setting, observations, setting_of
from ._spend import price_of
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
    setting: Setting
    squares: Squares
    minima: list[Point]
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
    spend: Mapping[str, Any] | None = None,
) -> Fit:
    """The values of the `free` parameters with which the model, started at t = 0, is nearest to the series.

    series: from `read_series`, or (times, values), or a pandas Series. Or a list of those.
    observe: the state or output that the values count, or a list with one for each series.
    free: by default, every parameter that changes what is observed. A state's name frees its initial value.
    population: the values are this many times the model's, or 1 for shares. Without it, a scale is fitted.
    new_cases: each value is what entered `observe` in one period, and not its level. Or one flag for each
    series.
    schedule: the controls that were in force. By default there was no campaign.
    spend: instead, for controls that are money, each one's series of what it cost in each period.
    limits: by name, the (low, high) within which an estimate must lie. Either may be None.
    covers: where new cases are unevenly spaced, whether a row covers its "own" step, all since the row
    "before",
        or all until the row "after". By default, the reading that fits clearly best.
    time_limit: seconds, after which the best estimates so far are taken, with a FitWarning.

    Issues a FitWarning where the data cannot determine a parameter, or the model does not describe them.
    """
    check_problem(problem)
    observed, data, flags = observations(series, observe, new_cases)
    for each in (each for each in data if not each.values.any()):
        raise ProblemError(f"Every value of {each.name} is 0, so there is nothing to fit.")
    is_steered = schedule is not None or spend is not None
    problem, names, ranges = unknowns(problem, observed, free, limits, steered=is_steered)
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ProblemError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence}.")
    population = _population(problem, population)
    readings = _readings(data, flags, covers)

    def outcome(reading: Covers | None, scale: float | None) -> _Outcome:
        each = [covers or _own_reading(own, reading) for own in data]
        return _fitted(
            setting_of(problem, data, observed, flags, each, schedule, spend, names), ranges, scale
        )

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
        for name in chosen.setting.rising:
            if falls(predict.problem.replace(**estimates), name, predict.u):
                raise unsplit(name)
        found += _totals_misread(problem, data, observed, flags, names)
        uncertainty = Uncertainty(chosen.squares, best, float(confidence), is_finished)
        rivals = rivals_with_carry(uncertainty) if chosen.setting.spend and is_finished else []
    notes += [*_counted(predict, chosen.setting.rising), *chosen.setting.notes]
    notes += [f"{k} is on a limit that was given." for k in ranges if estimates[k] in ranges[k]]
    # Short of a minimum, the residuals say nothing of the model or the data.
    found += doubts(chosen.setting.series, uncertainty, others) if is_finished else [CUT_SHORT]
    found += carry_doubts(rivals)
    for doubt in found:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return Fit(
        problem.replace(**estimates),
        chosen.setting.series[0],
        tuple(found),
        uncertainty,
        tuple(chosen.setting.series),
        tuple(notes),
        chosen.setting.spend,
        tuple(rivals),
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
    for each in predict.observables:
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


def _fitted(setting: Setting, ranges: dict[str, tuple[float, float]], scale: float | None) -> _Outcome:
    series, plain, names = setting.series, setting.predict, setting.predict.free
    # Under spend, the quiet periods say as much as the loud ones: what happens without it.
    is_weighed = len(series) > 1 or setting.spend is not None
    if setting.spend:
        _check_spent(setting, names)
    values, is_free = (
        np.concatenate([each.values for each in series]),
        np.array([True] * len(names) + [scale is None]),
    )
    if len(values) <= is_free.sum():
        raise ProblemError(
            f"Fitting {is_free.sum()} numbers takes more than the {len(values)} values given. "
            "Free fewer, give the population, or add data."
        )
    first = np.array([*(plain.problem.parameters[name] for name in names), scale or 1.0])

    def weighed(noise: Sequence[Array]) -> Squares:
        """Each value counts by its noise, in the first series' units."""
        unit = np.sqrt(np.mean(noise[0] ** 2))
        own = (each._replace(weight=unit / size) for each, size in zip(plain.observables, noise, strict=True))
        predict = replace(plain, observables=tuple(own)) if is_weighed else plain
        squares = Squares(predict, values * predict.weights, first, is_free, ranges)
        return replace(squares, first=first.clip(squares.lower, squares.upper))

    found = minima(
        squares := weighed([np.full(len(each), np.sqrt(np.mean(each.values**2))) for each in series])
    )
    for count in range(REWEIGHINGS if is_weighed else 0, -1, -1):
        curves = [(found[0].predicted / squares.predict.weights)[part] for part in squares.predict.parts]
        noise = [
            noise_law(y, curve, is_even=not count or (own.period is None and is_total(y, curve)))(curve)
            for y, curve, own in zip((each.values for each in series), curves, plain.observables, strict=True)
        ]
        if count and not is_out_of_time():
            squares = weighed(noise)
            found = [finished(squares, found[0]), *(squares.at(each.values, ROUGH) for each in found[1:])]
    return _Outcome(setting, squares, found, math.prod(each[0] for each in noise) ** (2 / len(noise)))


def _check_spent(setting: Setting, names: Sequence[str]) -> None:
    assert setting.spend is not None
    for channel, rates in setting.spend.rates.items():
        if (price := price_of(channel)) in names and not any(rates):
            raise ProblemError(
                f"Nothing was spent on {channel}, so the data cannot tell its price. Leave the channel out, "
                f"or hold {price} at a value of your own."
            )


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
