"""Functions of time by name, as users call them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ProblemError, refuse_durations, unknown_name
from .._types import Array
from ..numerics import Piecewise

Curve: TypeAlias = Callable[[ArrayLike], Any]  # a time or an array of times -> a float or an array


@dataclass(frozen=True, eq=False)
class Element:
    """One element of a vector function of time, as users call it."""

    name: str
    function: Callable[[Array], Array]
    index: int
    knots: Array

    def __call__(self, t: ArrayLike) -> Any:
        refuse_durations("Times", t)
        try:
            times = np.asarray(t, dtype=float)
        except (TypeError, ValueError):
            raise ProblemError(f"A time must be a number or an array of numbers, got {t!r}.") from None
        T = self.knots[-1]
        if (outside := ~((times >= -1e-9 * T) & (times <= T * (1 + 1e-9)))).any():
            raise ProblemError(f"{self.name} is known for t from 0 to {T:g}, got t = {times[outside][0]:g}.")
        values = self.function(np.clip(times, 0, T))[self.index]
        return values if times.ndim else float(values)

    def __repr__(self) -> str:
        return f"<{self.name}(t), t from 0 to {self.knots[-1]:g}>"


class _UnknownName(ProblemError, KeyError):
    __str__ = ProblemError.__str__


class Finals(dict[str, float]):
    """The outputs at the horizon. A wrong name is told the right ones."""

    states: tuple[str, ...] = ()

    def __missing__(self, name: str) -> float:
        advice = f" For that state, call plan.states[{name!r}](plan.problem.horizon)." * (name in self.states)
        raise _UnknownName(f"{unknown_name('output', name, self)}{advice}")


@dataclass(frozen=True, eq=False)
class Curves(Mapping[str, Curve]):
    """The elements of a vector function of time, by name."""

    names: tuple[str, ...]
    function: Callable[[Array], Array]
    knots: Array

    def __getitem__(self, name: str) -> Curve:
        if name not in self.names:
            raise _UnknownName(*unknown_name("name", name, self.names).args)
        k = self.names.index(name)
        if isinstance(self.function, Piecewise):
            return Element(name, self.function.select(slice(k, k + 1)), 0, self.knots)
        return Element(name, self.function, k, self.knots)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<functions of time: {', '.join(self.names)}>"


def curves(names: tuple[str, ...], function: Piecewise) -> Curves:
    return Curves(names, function, function.knots)


def costate_names(states: Sequence[str], taken: Collection[str]) -> dict[str, str]:
    """By state, lambda_<state>. All get the ending _c if the model has one of those names itself."""
    names = {state: f"lambda_{state}" for state in states}
    while any(name in taken for name in names.values()):
        names = {state: f"{name}_c" for state, name in names.items()}
    return names
