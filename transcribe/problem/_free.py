"""Numbers that the solver chooses, within limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .._errors import ProblemError, finite_number

NARROWEST = 1 / 30  # of its range: the scale of a free number that may be zero


@dataclass(frozen=True)
class Free:
    """The limits of a number that is left to the solver. Make one with `free`."""

    low: float
    high: float

    def __repr__(self) -> str:
        return f"free({self.low:g}, {self.high:g})"


PEAK = Free(-math.inf, math.inf)  # Its own path constraint holds it up, and the objective down.


def free(low: float, high: float) -> Free:
    """As the value of a parameter or of the horizon: let the solver choose it, from `low` to `high`."""
    limits = Free(
        finite_number("The lower limit of a free number", low),
        finite_number("The upper limit of a free number", high),
    )
    if limits.low > limits.high:
        raise ProblemError(f"The limits of {limits} are crossed. Give the lower one first.")
    return limits


class Decision(float):
    """A free number as a problem holds it: at one value, which stands in until a solver has chosen one.

    The problem is therefore always a fixed one too, and whatever only reads its numbers takes it as it is.
    """

    limits: Free
    is_chosen: bool

    def __new__(cls, value: float, limits: Free, is_chosen: bool = True) -> Decision:
        self = super().__new__(cls, min(max(value, limits.low), limits.high))
        self.limits, self.is_chosen = limits, is_chosen
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Decision, (float(self), self.limits, self.is_chosen)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self.__reduce__() == other.__reduce__()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.__reduce__())

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if self.is_chosen else "free" if self.is_peak else repr(self.limits)

    @property
    def is_peak(self) -> bool:
        return self.limits == PEAK

    @property
    def scale(self) -> float:
        """The size of a large change in it."""
        width = self.limits.high - self.limits.low
        may_vanish = self.limits.low <= 0 <= self.limits.high and not self.is_peak
        return min(width, max(abs(self), NARROWEST * width if may_vanish else 0))

    def room(self, slope: float) -> float:
        """How far it may go downhill."""
        return self - self.limits.low if slope > 0 else self.limits.high - self


def number_or_decision(name: str, value: object) -> float:
    if not isinstance(value, Free):
        return value if isinstance(value, Decision) else finite_number(name, value)
    return Decision(0.0 if value == PEAK else value.low / 2 + value.high / 2, value, is_chosen=False)
