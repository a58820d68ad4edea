"""Parameters that vary with time: a formula, or a table."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError, refuse_durations
from .._types import Array, Expr
from ..numerics import Kernel, Tape, column, holds_nan, record
from ._free import Free, number_or_decision

MAX_TABLE_ROWS = 4000
SYMBOLIC_ADVICE = (
    "Write it with casadi.exp, casadi.cos, casadi.fmax, casadi.if_else and the like: "
    "the math module and Python's if, min and max cannot take a symbol."
)


@dataclass(frozen=True)
class Formula:
    """A function of time and of named numbers. Make one with `formula`."""

    name: str
    tape: Tape = field(repr=False)
    numbers: tuple[tuple[str, float], ...] = ()

    def __call__(self, t: ArrayLike) -> Any:
        refuse_durations("Times", t)
        times = np.asarray(t, dtype=float)
        return formula_kernel(self.tape)(times.shape, [times], [value for _, value in self.numbers])[0][0][()]

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{name}={value:g}' for name, value in self.numbers)})"

    def with_numbers(self, changes: Mapping[str, float]) -> Formula:
        return replace(self, numbers=tuple((name, changes.get(name, old)) for name, old in self.numbers))


@dataclass(frozen=True)
class Table:
    """Values at increasing times, joined by straight lines or held until the next time.

    Make one with `table`.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    stepped: bool

    @cached_property
    def _lines(self) -> Array:
        times, values = np.array(self.times), np.array(self.values)
        if self.stepped:
            return np.array([times, values, np.zeros_like(times)])
        return np.array([times[:-1], values[:-1], np.diff(values) / np.diff(times)])

    def line_at(self, t: Array) -> Array:
        """The start, first value and slope of the piece that holds each time."""
        return self._lines[:, np.maximum(np.searchsorted(self._lines[0], t, side="right") - 1, 0)]

    def __call__(self, t: ArrayLike) -> Any:
        refuse_durations("Times", t)
        times = np.asarray(t, dtype=float)
        start, value, slope = self.line_at(times)
        return value + slope * (times - start)

    def __repr__(self) -> str:
        kind = "step" if self.stepped else "table"
        return f"{kind}({len(self.times)} rows, t from {self.times[0]:g} to {self.times[-1]:g})"

    def check_covers(self, name: str, horizon: float) -> None:
        # The last value of a stepped table holds from its time on.
        end = np.inf if self.stepped else self.times[-1]
        if self.times[0] > 1e-12 * horizon or end < horizon * (1 - 1e-12):
            raise ProblemError(
                f"The table for {name} runs from t = {self.times[0]:g} to {self.times[-1]:g}, which does "
                f"not cover the horizon, 0 to {horizon:g}. Add rows, or shorten the horizon."
            )


Profile: TypeAlias = Formula | Table
Varying: TypeAlias = float | Free | Profile | Callable[[Any], Any]

formula_kernel = lru_cache(maxsize=64)(Kernel)


def formula(function: Callable[..., Expr], /, **numbers: float | Free) -> Formula:
    """The profile `function(t, **numbers)`, where `function` takes CasADi symbols.

    As the value of a parameter `beta`, a number `high` becomes the problem's parameter `beta_high`.
    """
    name = getattr(function, "__name__", "function").strip("_<>")
    return trace(f"The profile {name!r}", function, name, numbers)


def trace(subject: str, function: Callable[..., Expr], name: str, numbers: Mapping[str, object]) -> Formula:
    values = tuple((key, number_or_decision(f"{key} of {name}", value)) for key, value in numbers.items())
    t, symbols = ca.SX.sym("t"), {key: ca.SX.sym(key) for key in numbers}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # np.exp(symbol) warns, and is right
            result = ca.SX(function(t, **symbols))
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][-200:]
        raise ProblemError(
            f"{subject} fails for a symbolic time ({type(error).__name__}: {reason}). {SYMBOLIC_ADVICE}"
        ) from error
    if result.numel() != 1:
        raise ProblemError(f"{subject} must give one value at each time, got {result.numel()}.")
    own = {symbol.element_hash() for symbol in (t, *symbols.values())}
    if stray := [str(symbol) for symbol in ca.symvar(result) if symbol.element_hash() not in own]:
        raise ProblemError(f"{subject} holds the stray symbol {stray[0]!r}; it may depend on time alone.")
    tape = record([t, column(list(symbols.values()))], [result])
    if holds_nan(tape):
        raise ProblemError(f"{subject} is NaN for a symbolic time. {SYMBOLIC_ADVICE}")
    traced = Formula(name, tape, values)
    _compare_with_numbers(subject, function, traced)
    return traced


def _compare_with_numbers(subject: str, function: Callable[..., Expr], traced: Formula) -> None:
    """Catch a NaN that a comparison swallowed, as in `max(0.1, math.sin(t))`."""
    times = np.geomspace(1.3e-3, 1.7e4, 48)
    for t, symbolic in zip(times.tolist(), traced(times), strict=True):
        try:
            with np.errstate(all="ignore"):
                numeric = float(function(t, **dict(traced.numbers)))
        except Exception:  # The time may lie past the horizon, where the function need not exist.
            continue
        if abs(numeric - symbolic) > 1e-7 * max(abs(numeric), 1e-6):
            raise ProblemError(
                f"{subject} gives {numeric:g} for the number t = {t:.3g} but {symbolic:g} for a "
                f"symbol with that value. {SYMBOLIC_ADVICE}"
            )


def table(times: ArrayLike, values: ArrayLike, *, stepped: bool = False) -> Table:
    """The profile through `values` at `times`: straight lines, or with `stepped` each value held."""
    refuse_durations("A table's times", times)
    refuse_durations("A table's values", values)
    try:
        t, v = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"A table's times and values must be lists of numbers: {error}.") from None
    if stepped and t.ndim == v.ndim == 1 and len(t) == len(v) + 1 > 1:
        v = np.append(v, v[-1])  # the times were given as the edges of the steps
    fewest = 1 if stepped else 2
    if t.ndim != 1 or t.shape != v.shape or len(t) < fewest:
        raise ProblemError(
            f"A table needs one value for each time, and at least {fewest}; "
            f"got {t.size} times and {v.size} values."
        )
    if len(t) > MAX_TABLE_ROWS:
        raise ProblemError(f"A table may have {MAX_TABLE_ROWS:,} rows, got {len(t):,}. Thin it out.")
    if not (finite := np.isfinite(t) & np.isfinite(v)).all():
        row = int(np.argmin(finite))
        raise ProblemError(f"Row {row + 1} of the table is not finite: time {t[row]}, value {v[row]}.")
    if (unordered := np.diff(t) <= 0).any():
        row = int(np.argmax(unordered))
        raise ProblemError(f"A table's times must increase, but {t[row + 1]:g} follows {t[row]:g}.")
    return Table(tuple(t.tolist()), tuple(v.tolist()), bool(stepped))


def number_or_profile(name: str, value: object) -> float | Profile:
    if isinstance(value, Formula | Table):
        return value
    if callable(value):
        return trace(f"The function for {name}", value, "function", {})
    return number_or_decision(name, value)
