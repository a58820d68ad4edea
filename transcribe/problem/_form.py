"""The numerical form of a problem: the one object through which the engine reads it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from .._types import Array
from ..numerics import CLOSE, merge_times
from ._breaks import find_breaks, resolve_forcing
from ._equations import Equations
from ._profile import Formula, Profile, Table
from ._system import Shape, System, system_of

PROFILE_SAMPLES = 4097


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ∫ L dt + phi on [0, horizon], subject to

        x' = f(t, x, u, p),   x(0) = x0,   lower <= u <= upper,   limits[0] <= constraints <= limits[1].

    `system` holds the functions, as symbols and as kernels, and no numbers. The numbers are here, as
    arrays in the order of the model's names. `p` gives those of the parameters, and `breaks` the times at
    which a mesh needs a knot. Each is worked out when it is first asked for.
    """

    equations: Equations
    values: tuple[float | Profile, ...]  # of the declared parameters, in order

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        numbers: dict[str, float] = {}
        for name, value in self.declared.items():
            if isinstance(value, float):
                numbers[name] = value
            elif isinstance(value, Formula):
                numbers |= {f"{name}_{key}": number for key, number in value.numbers}
        return MappingProxyType(numbers)

    @cached_property
    def profiles(self) -> Mapping[str, Profile]:
        return MappingProxyType({k: v for k, v in self.declared.items() if not isinstance(v, float)})

    @property
    def horizon(self) -> float:
        return self.parameters[self.equations.horizon]

    @cached_property
    def declared(self) -> dict[str, float | Profile]:
        return dict(zip((p.name for p in self.equations.parameters), self.values, strict=True))

    @cached_property
    def system(self) -> System:
        return system_of(self.equations, tuple(_shape(value) for value in self.values))

    @cached_property
    def _tables(self) -> list[Table]:
        return [value for value in self.values if isinstance(value, Table)]

    def p(self, t: Any, numbers: Mapping[str, Any] | None = None) -> list[Any]:
        """The system's p at the times t. `numbers` overrides parameters, with arrays if need be."""
        known = self.parameters if numbers is None else {**self.parameters, **numbers}
        p: list[Any] = []
        for name, value in self.declared.items():
            if isinstance(value, Table):
                p.extend(value.line_at(t))
            elif isinstance(value, Formula):
                p.extend(known[f"{name}_{key}"] for key, _ in value.numbers)
            else:
                p.append(known[name])
        return p

    @cached_property
    def slots(self) -> dict[str, int]:
        """Where each parameter stands in the system's p."""
        named = self.p(0.0, {name: name for name in self.parameters})
        return {name: k for k, name in enumerate(named) if isinstance(name, str)}

    def p_between(self, knots: Array) -> Array:
        """p on each interval of a mesh that holds the breaks, as (numbers, intervals)."""
        rows = self.p((knots[:-1] + knots[1:]) / 2)
        p = np.empty((len(rows), len(knots) - 1))
        for k, row in enumerate(rows):
            p[k] = row
        return p

    def final(self, x: Array) -> tuple[float, Array]:
        """The terminal cost and costate at the final state x."""
        T = self.horizon * (1 - CLOSE / 100)
        phi, lam = self.system.terminal((), [self.horizon], x, self.p(T))
        return float(phi[0]), lam

    @cached_property
    def _constants(self) -> list[Array]:
        return self.system.constants((), [np.nan], self.p(0.0))

    @cached_property
    def limits(self) -> list[Array]:
        return self.system.limits((), [np.nan], self.p(0.0))

    @property
    def path_limits(self) -> Array | None:
        """Those of the path constraints alone, as (side, constraint), if there are any."""
        path = self.equations.of_kind("path")
        return np.array(self.limits)[:, path] if path else None

    @property
    def x0(self) -> Array:
        return self._constants[0]

    @property
    def lower(self) -> Array:
        return self._constants[1]

    @property
    def upper(self) -> Array:
        return self._constants[2]

    @property
    def idle(self) -> Array:
        """The controls of no campaign: zero, or the bound nearest to it."""
        return np.zeros_like(self.lower).clip(self.lower, self.upper)

    @cached_property
    def breaks(self) -> Array:
        """0, the horizon, and the times between at which the equations jump or turn a corner."""
        corners = [t for table in self._tables for t in table.times]
        return find_breaks(self.system, self.p, merge_times([0.0, self.horizon], corners))

    @cached_property
    def pieces(self) -> Array:
        """The breaks, and enough further times that no feature of a profile hides between two."""
        return resolve_forcing(self.system, self.p, self.breaks)

    @cached_property
    def samples(self) -> dict[str, tuple[Array, Array]]:
        """For each profile, a dense grid of times and its values there."""
        T = self.horizon
        near = np.add.outer([-CLOSE * T, CLOSE * T], self.breaks).ravel()
        t = np.sort(np.clip(np.concatenate([np.linspace(0, T, PROFILE_SAMPLES), self.pieces, near]), 0, T))
        t = np.minimum(t, np.nextafter(T, 0))  # a step at the horizon itself has no effect
        return {name: (t, profile(t)) for name, profile in self.profiles.items()}


def _shape(value: float | Profile) -> Shape:
    if isinstance(value, Formula):
        return value.tape, len(value.numbers)
    return "table" if isinstance(value, Table) else "number"
