"""Whether values are a running total, such as all who were ever ill, or a level, such as those ill now."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable

import numpy as np

from .._errors import ProblemError
from ..formats import Series
from ..problem import Problem
from ..solution import controls_of, schedule_of
from ._noise import never_turns
from ._observed import never_falls
from ._span import over

CLEARLY = 2.0  # the factor on the sum of squares by which one reading of the data beats another
EXACT = 1e-10  # of the data's own sum of squares. Fits that are closer than this are equally good.
_CUMULATIVE = re.compile(
    r"[ck]umul|acumul|(?<![a-z])cum(?![a-z]{3})|cumcase|running.?total|to.date|so.far|累計|累计|누적"
)
_TOTAL = re.compile(r"total|gesamt|всего")
_NOT_TOTAL = re.compile(r"activ|current|daily|weekly|(?<![a-z])(new|now)")


def _rises(series: Series) -> bool:
    """A short series has no room for revisions."""
    values = series.values
    is_steady = never_turns(values) if len(values) > 5 else (np.diff(values) >= 0).all()
    return bool(is_steady and values[-1] > values[0])


def is_called_total(series: Series) -> bool:
    """By its heading, which the values bear out."""
    name = series.name.casefold()
    if _CUMULATIVE.search(name):
        return bool(series.values[-1] > max(series.values[0], 0.8 * series.values.max()))
    return bool(_TOTAL.search(name)) and not _NOT_TOTAL.search(name) and _rises(series)


def has_levelled_off(series: Series) -> bool:
    """It has only risen, and of late at under half its fastest pace."""
    if not _rises(series):
        return False
    t = np.linspace(series.times[0], series.times[-1], min(len(series), 9))
    rises = np.diff(np.interp(t, series.times, series.values))
    return bool(rises[-1] < rises.max() / 2)


def may_be_total(problem: Problem, series: Series, level: str, free: Iterable[str]) -> bool:
    """Whether the values could be a running total, which the quantity `level` is not."""
    if not (_rises(series) or is_called_total(series)):
        return False
    spanned = over(problem, max(series.times[-1], problem.horizon))
    rates = [name for name in free if name in problem.parameters]
    return not never_falls(spanned, level, controls_of(spanned, schedule_of(None)), rates)


def is_total_by_fit(series: Series, level: str, total: str, misfit: Callable[[str], float]) -> bool:
    """From the heading and the sum of squares with each quantity. It is an error if they leave a doubt."""
    floor = EXACT * float(series.values @ series.values)
    ratio = (misfit(level) + floor) / (misfit(total) + floor)
    if ratio < 1 / CLEARLY and not _CUMULATIVE.search(series.name.casefold()):
        return False
    if is_called_total(series):
        return True
    if ratio > CLEARLY or has_levelled_off(series):
        raise total_or_level(series, level, total)
    return False


def total_or_level(series: Series, level: str, total: str) -> ProblemError:
    return ProblemError(
        f"The values of {series.name} only rise, so they may be a running total. If they count all who were "
        f"ever reached, pass --observe {total}. If they count those in {level} at each time, pass "
        f"--observe {level}."
    )
