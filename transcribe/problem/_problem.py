"""A problem: a model's equations with a value for every parameter."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array
from ..numerics import CLOSE, merge_times
from ._breaks import find_breaks, resolve_forcing
from ._equations import Equations, Parameter
from ._profile import Formula, Profile, Table, Varying, number_or_profile
from ._system import Shape, System, system_of

PROFILE_SAMPLES = 4097


@dataclass(frozen=True, repr=False)
class Problem:
    """An optimal-control problem. It is immutable, checked when it is made, and pickles.

    Make one with `Model.problem`, and a variant with `replace`.
    """

    _equations: Equations
    _values: tuple[float | Profile, ...]

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_profiles()
        self._check_start()

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._equations, self._values)

    def __repr__(self) -> str:
        values = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in self._declared.items())
        return f"{self.name}({', '.join(values)})"

    @property
    def name(self) -> str:
        return self._equations.name

    @property
    def states(self) -> tuple[str, ...]:
        return self._equations.states

    @property
    def controls(self) -> tuple[str, ...]:
        return self._equations.controls

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output.name for output in self._equations.outputs)

    @property
    def constraints(self) -> tuple[str, ...]:
        return tuple(constraint.name for constraint in self._equations.constraints)

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """Every number of the problem. Those of a formula profile are named like `beta_high`."""
        numbers: dict[str, float] = {}
        for name, value in self._declared.items():
            if isinstance(value, float):
                numbers[name] = value
            elif isinstance(value, Formula):
                numbers |= {f"{name}_{key}": number for key, number in value.numbers}
        return MappingProxyType(numbers)

    @cached_property
    def profiles(self) -> Mapping[str, Profile]:
        """The parameters that vary with time."""
        return MappingProxyType({k: v for k, v in self._declared.items() if not isinstance(v, float)})

    @property
    def horizon(self) -> float:
        return self.parameters[self._equations.horizon]

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The (lower, upper) bounds of each control."""
        pairs = zip(self._lower.tolist(), self._upper.tolist(), strict=True)
        return dict(zip(self.controls, pairs, strict=True))

    def replace(self, /, **changes: Varying) -> Problem:
        """The same model with other parameter values. `horizon=` names the horizon in any model."""
        values = dict(self._declared)
        if "horizon" in changes and "horizon" not in values:
            if self._equations.horizon in changes:
                raise ProblemError(f"horizon and {self._equations.horizon} are the same parameter; give one.")
            changes[self._equations.horizon] = changes.pop("horizon")
        for name in values.keys() & changes.keys():
            values[name] = number_or_profile(name, changes.pop(name))
        known = list(values)
        for name, value in values.items():
            if isinstance(value, Formula):
                keys = {f"{name}_{key}": key for key, _ in value.numbers}
                known += keys
                given = {keys[k]: finite_number(k, changes.pop(k)) for k in keys.keys() & changes.keys()}
                values[name] = value.with_numbers(given)
        for name in changes:
            raise unknown_name("parameter", name, known)
        return Problem(self._equations, tuple(values.values()))

    # What follows is for the engine.

    @cached_property
    def _declared(self) -> dict[str, float | Profile]:
        return dict(zip((p.name for p in self._equations.parameters), self._values, strict=True))

    @cached_property
    def _system(self) -> System:
        return system_of(self._equations, tuple(_shape(value) for value in self._values))

    @cached_property
    def _tables(self) -> list[Table]:
        return [value for value in self._values if isinstance(value, Table)]

    def _p(self, t: Any, numbers: Mapping[str, Any] | None = None) -> list[Any]:
        """The system's p at the times t. `numbers` overrides parameters, with arrays if need be."""
        known = self.parameters if numbers is None else {**self.parameters, **numbers}
        p: list[Any] = []
        for name, value in self._declared.items():
            if isinstance(value, Table):
                p.extend(value.line_at(t))
            elif isinstance(value, Formula):
                p.extend(known[f"{name}_{key}"] for key, _ in value.numbers)
            else:
                p.append(known[name])
        return p

    @cached_property
    def _slots(self) -> dict[str, int]:
        """Where each parameter stands in the system's p."""
        named = self._p(0.0, {name: name for name in self.parameters})
        return {name: k for k, name in enumerate(named) if isinstance(name, str)}

    @cached_property
    def _copies(self) -> dict[str, str]:
        """In a robust problem, the states s_0, s_1, ... are the scenarios' own copies of the output s."""
        means = {output.name for output in self._equations.outputs if output.plot}
        return {name: mean for name in self.states if (mean := re.sub(r"_+\d+$", "", name)) in means}

    def _p_between(self, knots: Array) -> Array:
        """p on each interval of a mesh that holds the breaks, as (numbers, intervals)."""
        rows = self._p((knots[:-1] + knots[1:]) / 2)
        p = np.empty((len(rows), len(knots) - 1))
        for k, row in enumerate(rows):
            p[k] = row
        return p

    def _final(self, x: Array) -> tuple[float, Array]:
        """The terminal cost and costate at the final state x."""
        T = self.horizon * (1 - CLOSE / 100)
        phi, lam = self._system.terminal((), [self.horizon], x, self._p(T))
        return float(phi[0]), lam

    @cached_property
    def _constants(self) -> list[Array]:
        return self._system.constants((), [np.nan], self._p(0.0))

    @cached_property
    def _limits(self) -> list[Array]:
        return self._system.limits((), [np.nan], self._p(0.0))

    @property
    def _x0(self) -> Array:
        return self._constants[0]

    @property
    def _lower(self) -> Array:
        return self._constants[1]

    @property
    def _upper(self) -> Array:
        return self._constants[2]

    @property
    def _idle(self) -> Array:
        """The controls of no campaign: zero, or the bound nearest to it."""
        return np.zeros_like(self._lower).clip(self._lower, self._upper)

    @cached_property
    def _breaks(self) -> Array:
        """0, the horizon, and the times between at which the equations jump or turn a corner."""
        corners = [t for table in self._tables for t in table.times]
        return find_breaks(self._system, self._p, merge_times([0.0, self.horizon], corners))

    @cached_property
    def _pieces(self) -> Array:
        """The breaks, and enough further times that no feature of a profile hides between two."""
        return resolve_forcing(self._system, self._p, self._breaks)

    @cached_property
    def _samples(self) -> dict[str, tuple[Array, Array]]:
        """For each profile, a dense grid of times and its values there."""
        T = self.horizon
        near = np.add.outer([-CLOSE * T, CLOSE * T], self._breaks).ravel()
        t = np.sort(np.clip(np.concatenate([np.linspace(0, T, PROFILE_SAMPLES), self._pieces, near]), 0, T))
        t = np.minimum(t, np.nextafter(T, 0))  # a step at the horizon itself has no effect
        return {name: (t, profile(t)) for name, profile in self.profiles.items()}

    def _check_numbers(self) -> None:
        horizon = self._declared[self._equations.horizon]
        if not isinstance(horizon, float) or horizon <= 0:
            raise ProblemError(
                f"The horizon {self._equations.horizon} must be a positive number, got {horizon}."
            )
        for parameter, value in zip(self._equations.parameters, self._values, strict=True):
            if isinstance(value, float) and not parameter.admits(value):
                raise ProblemError(f"{parameter.name} must be {parameter.expectation()}, got {value:g}.")
            if isinstance(value, Formula):
                for name in (f"{parameter.name}_{key}" for key, _ in value.numbers):
                    if name in self._declared:
                        raise ProblemError(f"{name} names both a parameter and a number of {value}.")

    def _check_profiles(self) -> None:
        for name, profile in self.profiles.items():
            if name in self._system.fixed_in_time:
                raise ProblemError(f"{name} sets an initial value or a bound, so it must be a number.")
            if isinstance(profile, Table):
                profile.check_covers(name, self.horizon)
        for parameter in self._equations.parameters:
            if parameter.name in self.profiles:
                _check_range(parameter, *self._samples[parameter.name])

    def _check_start(self) -> None:
        for name, value in zip(self.states, self._x0.tolist(), strict=True):
            finite_number(f"The initial value of {name}", value)
        limits = zip(self.constraints, zip(*self._limits, strict=True), strict=True)
        for name, (lower, upper) in [*self.bounds.items(), *limits]:
            if not (lower <= upper and lower < np.inf and upper > -np.inf):
                raise ProblemError(f"The bounds of {name} leave it no value: from {lower:g} to {upper:g}.")


def _shape(value: float | Profile) -> Shape:
    if isinstance(value, Formula):
        return value.tape, len(value.numbers)
    return "table" if isinstance(value, Table) else "number"


def _check_range(parameter: Parameter, t: Array, values: Array) -> None:
    # A profile that just touches its limit may cross it by rounding.
    slack = 1e-14 * float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if not (fits := parameter.admits(values, slack)).all():
        k = int(np.argmin(np.where(fits, np.inf, np.nan_to_num(-np.abs(values), nan=-np.inf))))
        raise ProblemError(
            f"{parameter.name} must be {parameter.expectation()} at all times, "
            f"but its profile is {values[k]:g} at t = {t[k]:.4g}."
        )


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected a Problem, such as sir() or model.problem(horizon=...), got {type(problem).__name__}."
        )
