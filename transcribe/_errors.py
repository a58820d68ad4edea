"""The errors that the library raises, and the checks of plain input that word them."""

from __future__ import annotations

import datetime
import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

DEFAULT_TOL = 1e-8


class ProblemError(ValueError):
    """Bad input. The message says what was given and what was expected."""


class SolveError(RuntimeError):
    """No trustworthy answer was reached. `best` is the best attempt, as a Solution, or None."""

    def __init__(self, message: str, best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class InfeasibleError(SolveError):
    """No plan meets the constraints."""


class AccuracyWarning(UserWarning):
    """A plan was returned that does not reach the default tolerance. Its `error` says what it reaches."""


class DataWarning(UserWarning):
    """A table was not taken row for row: rows were summed, left out or numbered anew."""


class FitWarning(UserWarning):
    """The data cannot determine a parameter, or the model does not describe them."""


def nearest_name(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    folded = {candidate.casefold(): candidate for candidate in known}
    near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return folded[near[0]] if near else None


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ProblemError:
    known = list(known)
    near = nearest_name(str(name), known)
    hint = f" Did you mean {near!r}?" if near else ""
    listed = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    return ProblemError(f"Unknown {kind} {name!r}.{hint} Expected one of: {listed or '(none)'}.")


def refuse_durations(subject: str, value: Any) -> None:
    """NumPy would take them for numbers of microseconds."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    kind = getattr(getattr(first, "dtype", None), "kind", "")
    if kind in ("m", "M") or isinstance(first, datetime.date | datetime.timedelta):
        raise ProblemError(
            f"{subject} must be in numbers, not in dates or durations. Divide by the model's unit of time, "
            "as in (dates - dates[0]) / pd.Timedelta(days=1)."
        )


def finite_number(name: str, value: object) -> float:
    if type(value) is not float:
        refuse_durations(name, value)
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ProblemError(f"{name} must be a number, got {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ProblemError(f"{name} must be a finite number, got {number}.")
    return number


def tolerance(tol: float | None) -> float:
    if tol is None:
        return DEFAULT_TOL
    if not 0 < finite_number("tol", tol) < 1:
        raise ProblemError(f"tol must lie between 0 and 1, got {tol}.")
    return float(tol)


def seconds(time_limit: float | None) -> float | None:
    if time_limit is not None and finite_number("time_limit", time_limit) <= 0:
        raise ProblemError(f"time_limit must be a positive number of seconds, got {time_limit}.")
    return time_limit


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ProblemError(f"{name} must be a whole number, got {value!r}.")
    if not lowest <= int(value) <= highest:
        raise ProblemError(f"{name} must be between {lowest:,} and {highest:,}, got {int(value):,}.")
    return int(value)
