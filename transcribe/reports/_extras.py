"""The parts that a plan and its report can do without."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from .._errors import ProblemError, SolveError

T = TypeVar("T")


def optional(what: str, make: Callable[[], T], left_out: list[str]) -> T | None:
    """The part, or else None and a sentence in `left_out`. Whatever goes wrong in it, the rest goes on."""
    try:
        return make()
    except Exception as error:
        kind = "" if isinstance(error, ProblemError | SolveError) else f"{type(error).__name__}: "
        left_out.append(f"{what} was left out. {kind}{error}")
        return None
