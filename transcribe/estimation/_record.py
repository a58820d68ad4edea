"""A fit as plain data, which a campaign file can hold and a report can show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..formats import Series
from ._carry import Carry
from ._predict import Predictor
from ._spend import Spend

RECORDED = 400  # values of each series


@dataclass(frozen=True)
class Curve:
    name: str
    observed: str
    times: list[float]
    values: list[float]
    fitted: list[float]


@dataclass(frozen=True)
class Samples:
    """Values of the numbers that the data allow, if the spend has this carry-over."""

    values: dict[str, list[float]]
    carry: Carry | None = None


@dataclass(frozen=True)
class FitRecord:
    estimates: dict[str, list[float]]  # each with the ends of its interval
    confidence: float
    explained: float  # the share of the data's variance
    clock: str  # what the times count
    notes: list[str]
    warnings: list[str]
    series: list[Curve]
    scale: float = 1.0
    observe: list[str] = field(default_factory=list)
    new_cases: list[bool] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)  # the options with which a command read the files
    spend: Spend | None = None
    samples: list[Samples] = field(default_factory=list)  # The first have no carry-over.
    later_spend: Spend | None = None  # of the campaign that is under way
    audience: str = ""  # in words, whether a plan can win again those whom the past has reached

    def as_table(self) -> dict[str, Any]:
        """TOML has no null."""
        return asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})


def curves_of(series: Sequence[Series], predict: Predictor, predicted: Array) -> list[Curve]:
    curves = []
    for own, observable, part in zip(series, predict.observables, predict.parts, strict=True):
        kept = np.unique(np.linspace(0, len(own) - 1, RECORDED).astype(int))
        columns = (
            [float(f"{v:.6g}") for v in each[kept]] for each in (own.times, own.values, predicted[part])
        )
        curves.append(Curve(own.name, observable.label, *columns))
    return curves


def fit_record(table: Mapping[str, Any]) -> FitRecord:
    """From the table [fit] of a campaign file, which people may have edited."""

    def curve(each: Mapping[str, Any]) -> Curve:
        rows = [
            list(map(float, row)) for row in zip(each["times"], each["values"], each["fitted"], strict=True)
        ]
        return Curve(str(each["name"]), str(each["observed"]), *([row[k] for row in rows] for k in range(3)))

    def columns(each: Mapping[str, Any]) -> dict[str, list[float]]:
        return dict(zip(each, np.array(list(each.values()), float, ndmin=2).tolist(), strict=True))

    def spend(each: Mapping[str, Any]) -> Spend:
        return Spend(list(map(float, each["edges"])), columns(each["rates"])).on(
            np.array(each["edges"], float)
        )

    def carry(each: Mapping[str, Any]) -> Carry:
        share, power, period = (float(each[key]) for key in ("share", "power", "period"))
        if not (0 <= share < 1 and power > 0 and period > 0):
            raise ValueError("a carry-over is out of range")
        return Carry(list(map(str, each["channels"])), share, power, period)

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
            float(table.get("scale", 1)),
            list(map(str, table.get("observe", ()))),
            list(map(bool, table.get("new_cases", ()))),
            dict(table.get("reading", {})),
            spend(table["spend"]) if "spend" in table else None,
            [
                Samples(columns(each["values"]), carry(each["carry"]) if "carry" in each else None)
                for each in table.get("samples", ())
            ],
            spend(table["later_spend"]) if "later_spend" in table else None,
            str(table.get("audience", "")),
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ProblemError(
            f"The campaign's table [fit] is damaged ({error}). Remove it, or fit again."
        ) from None
