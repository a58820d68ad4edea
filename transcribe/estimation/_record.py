"""A fit as plain data, which a campaign file can hold and a report can show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import ProblemError


@dataclass(frozen=True)
class Curve:
    name: str
    observed: str
    times: list[float]
    values: list[float]
    fitted: list[float]


@dataclass(frozen=True)
class FitRecord:
    estimates: dict[str, list[float]]  # each with the ends of its interval
    confidence: float
    explained: float  # the share of the data's variance
    clock: str  # what the times count
    notes: list[str]
    warnings: list[str]
    series: list[Curve]


def fit_record(table: Mapping[str, Any]) -> FitRecord:
    """From the table [fit] of a campaign file, which people may have edited."""

    def curve(each: Mapping[str, Any]) -> Curve:
        rows = [
            list(map(float, row)) for row in zip(each["times"], each["values"], each["fitted"], strict=True)
        ]
        return Curve(str(each["name"]), str(each["observed"]), *([row[k] for row in rows] for k in range(3)))

    try:
        return FitRecord(
            {
                name: [float(value), float(low), float(high)]
                for name, (value, low, high) in table["estimates"].items()
            },
            float(table["confidence"]),
            float(table["explained"]),
            str(table["clock"]),
            list(map(str, table["notes"])),
            list(map(str, table["warnings"])),
            list(map(curve, table["series"])),
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ProblemError(
            f"The campaign's table [fit] is damaged ({error}). Remove it, or fit again."
        ) from None
