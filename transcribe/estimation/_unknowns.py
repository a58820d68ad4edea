"""What a fit estimates, and within which limits."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import ProblemError, unknown_name
from ..problem import Free, Problem
from ._observed import influential

MAX_FREE = 20

Limits = Mapping[str, tuple[float | None, float | None] | Free]


def unknowns(
    problem: Problem, observed: list[str], free: Iterable[str] | None, limits: Limits | None, *, steered: bool
) -> tuple[Problem, tuple[str, ...], dict[str, tuple[float, float]]]:
    """The problem with a parameter for each initial value that is named, the free names, and their limits."""
    if not isinstance(limits, Mapping | None):
        raise ProblemError(f"limits maps names to (low, high), as in {{'gamma': (0.05, 1)}}; got {limits!r}.")
    starts = {
        key: state
        for state in problem.states
        for key in (state, f"{state}_initial")
        if key not in problem.parameters
    }
    given = (
        None
        if free is None
        else [free]
        if isinstance(free, str) or not isinstance(free, Iterable)
        else list(free)
    )
    ranges = {}
    for name in [*(given or ()), *(limits or ())]:
        if isinstance(name, str) and name in starts:
            value = problem.initial[starts[name]]
            problem = problem.replace(**{f"{starts[name]}_initial": value})
            ranges[f"{starts[name]}_initial"] = (0.0 if value >= 0 else -math.inf, math.inf)

    def own(name: Any) -> Any:
        return f"{starts[name]}_initial" if isinstance(name, str) and name in starts else name

    names = _free(problem, observed, given and list(map(own, given)), steered=steered)
    for name, pair in (limits or {}).items():
        if own(name) not in names:
            raise ProblemError(f"limits names {name}, which is not among the fitted: {', '.join(names)}.")
        ranges[own(name)] = _range(problem, own(name), pair)
    return problem, names, ranges


def _range(problem: Problem, name: str, pair: Any) -> tuple[float, float]:
    pair = (pair.low, pair.high) if isinstance(pair, Free) else pair
    if (
        not isinstance(pair, Sequence | np.ndarray)
        or len(pair) != 2
        or not all(isinstance(v, numbers.Real | None) for v in pair)
    ):
        raise ProblemError(f"The limits of {name} must be (low, high), got {pair!r}.")
    low, high = (float(far if v is None else v) for v, far in zip(pair, (-math.inf, math.inf), strict=True))
    if not low < high:
        raise ProblemError(
            f"The limits of {name}, {low:g} and {high:g}, leave it no range. Give the lower first."
        )
    for own in problem.form.equations.parameters:
        if own.name == name and not max(low, own.lower, 0 if own.positive else -math.inf) < min(
            high, own.upper
        ):
            raise ProblemError(
                f"{name} must be {own.expectation()}, which its limits, {low:g} and {high:g}, rule out."
            )
    return low, high


def _free(problem: Problem, observe: list[str], free: list[str] | None, *, steered: bool) -> tuple[str, ...]:
    possible = influential(problem, observe, steered=steered)
    names = possible if free is None else list(dict.fromkeys(free))
    for name in names:
        if name in problem.profiles:
            raise ProblemError(f"{name} varies with time. Free its profile's numbers, or make it a number.")
        if name not in problem.parameters:
            raise unknown_name("parameter", name, problem.parameters)
        if name not in possible:
            raise ProblemError(
                f"{name} has no effect on {' or '.join(observe)}, so no data can tell it. Do not free it."
            )
    if not 0 < len(names) <= MAX_FREE:
        raise ProblemError(f"free must name from 1 to {MAX_FREE} parameters, got {len(names)}.")
    return tuple(names)
