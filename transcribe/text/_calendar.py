"""Between dates and a model's time."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from .._errors import unknown_name
from .._types import Array

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
UNITS = (*SECONDS, *MONTHS)


def unit_named(unit: object) -> str:
    if (name := str(unit).strip().lower().removesuffix("s")) not in UNITS:
        raise unknown_name("unit", unit, UNITS)
    return name


def usual_unit(dates: Sequence[datetime]) -> str:
    """The unit in which these increasing dates are usually about one apart."""
    gaps = np.diff(times_of(dates, "second"))
    if len({date.day for date in dates}) == 1 or all(map(_ends_month, dates)):
        months = np.diff([12 * date.year + date.month for date in dates])
        if months.min() > 0:
            return "month" if (months % 12).any() else "year"
    if not (np.round(gaps / SECONDS["day"]) % 7).any() and gaps.min() > 6 * SECONDS["day"]:
        return "week"
    return next(
        (unit for unit in ("day", "hour", "minute") if np.median(gaps) > 0.9 * SECONDS[unit]), "second"
    )


def times_of(dates: Sequence[datetime], unit: str) -> Array:
    """How long after the first date each one is. Months and years are those of the calendar."""
    start = dates[0]
    if unit in SECONDS:
        return np.array([(date - start).total_seconds() / SECONDS[unit] for date in dates])
    whole = np.array([12 * (date.year - start.year) + date.month - start.month for date in dates])
    if all(map(_ends_month, dates)):
        return np.array(whole / MONTHS[unit])
    ends = [[_months_after(start, k), _months_after(start, k + 1)] for k in whole.tolist()]
    rest = [(date - a) / (b - a) for date, (a, b) in zip(dates, ends, strict=True)]
    times: Array = (whole + np.array(rest)) / MONTHS[unit]
    return times


def date_at(start: datetime, unit: str, time: float) -> datetime:
    """To the second."""
    if unit in SECONDS:
        return start + timedelta(seconds=round(time * SECONDS[unit]))
    whole, rest = divmod(time * MONTHS[unit], 1)
    a, b = (_months_after(start, int(whole) + k) for k in (0, 1))
    return a + timedelta(seconds=round(rest * (b - a).total_seconds()))


def period_of(date: datetime, unit: str) -> datetime:
    """The start of the hour, the week from Monday, the month and so on that holds the date."""
    if unit in SECONDS:
        plain = datetime.combine(date.date(), date.timetz())  # Under pandas 2, a Timestamp has no year 1.
        return plain - (plain - datetime.min) % timedelta(seconds=SECONDS[unit])
    return datetime(date.year, date.month - (date.month - 1) % MONTHS[unit], 1)


def spelt(date: datetime) -> str:
    return date.isoformat(" ", "seconds").removesuffix(":00").removesuffix(" 00:00")


def _months_after(start: datetime, months: int) -> datetime:
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return start.replace(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))


def _ends_month(date: datetime) -> bool:
    return date.day == calendar.monthrange(date.year, date.month)[1]
