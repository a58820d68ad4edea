"""The numerical form of a problem: the one object through which the engine reads it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Indices, Mask
from ..numerics import CLOSE, apply, by_interval, interpolate, merge_times, nearest, to_powers
from ._breaks import echoes, find_breaks, resolve_forcing
from ._equations import Equations
from ._free import Decision
from ._plain import box_around, moving_bounds, plain, without_instant_delays
from ._profile import Formula, Profile, Table
from ._system import SIGNAL_TERMS, Shape, System, jumping_states, system_of

PROFILE_SAMPLES = 4097
# Of the horizon. A jump at the horizon is moved this far in, so that a curve has a piece that ends after it.
# A limit on the states is held this long after any other.
INSTANT = 3 * CLOSE
FREE_SAMPLES = 64  # values of the free numbers, at which a bound that moves with them is sampled


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise ∫ L dt + phi on [0, horizon], subject to

        x' = f(t, x, u, p),   x(0) = x0,   lower <= u <= upper,   limits[0] <= constraints <= limits[1].

    `system` holds the functions, as symbols and as kernels, and no numbers. The numbers are here, as
    arrays in the order of the model's names. `p` gives those of the parameters, and `breaks` the times at
    which a mesh needs a knot. Each is worked out when it is first asked for.
    """

    written: Equations
    values: tuple[float | Profile, ...]  # of the declared parameters, in order
    # Along one plan, times -> the delayed terms and then their prices. See `along`.
    signals: Callable[[Array], Array] | None = None

    @cached_property
    def equations(self) -> Equations:
        """As the engine takes them: with no point constraints, and with bounds that stand still."""
        instant = tuple((self.lags == 0).tolist())
        if not (self.free or self.moving.any() or self.written.of_kind("point") or any(instant)):
            return self.written
        box = box_around(*self.extent) if self.moving.any() else ()
        return plain(
            without_instant_delays(self.written, instant), tuple(self.profiles), self._free_declared, box
        )

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType({name: float(value) for name, value in self._numbers.items()})

    @cached_property
    def free(self) -> dict[str, Decision]:
        return {name: value for name, value in self._numbers.items() if isinstance(value, Decision)}

    @cached_property
    def _free_declared(self) -> tuple[str, ...]:
        return tuple(name for name in self.declared if name in self.free)

    @cached_property
    def _numbers(self) -> dict[str, float]:
        numbers: dict[str, float] = {}
        for name, value in self.declared.items():
            if isinstance(value, float):
                numbers[name] = value
            elif isinstance(value, Formula):
                numbers |= {f"{name}_{key}": number for key, number in value.numbers}
        return numbers

    @cached_property
    def profiles(self) -> Mapping[str, Profile]:
        return MappingProxyType({k: v for k, v in self.declared.items() if not isinstance(v, float)})

    @property
    def horizon(self) -> float:
        return self.parameters[self.written.horizon]

    @cached_property
    def longest(self) -> Form:
        """With a free horizon on its upper limit."""
        if (T := self.free.get(self.written.horizon)) is None or T.limits.high == self.horizon:
            return self
        values = self.declared | {self.written.horizon: Decision(T.limits.high, T.limits)}
        return Form(self.written, tuple(values.values()))

    @cached_property
    def declared(self) -> dict[str, float | Profile]:
        return dict(zip((p.name for p in self.written.parameters), self.values, strict=True))

    @cached_property
    def system(self) -> System:
        return system_of(self.equations, tuple(map(_shape, self.values)))

    @cached_property
    def written_system(self) -> System:
        return system_of(self.written, tuple(map(_shape, self.values)))

    @cached_property
    def _tables(self) -> list[Table]:
        return [value for value in self.values if isinstance(value, Table)]

    def p(self, t: Any, numbers: Mapping[str, Any] | None = None) -> list[Any]:
        """The system's p at the times t. `numbers` overrides parameters, with arrays if need be."""
        p = self._own_p(t, numbers)
        if count := 2 * self.written.delays:
            now = self.signals(np.asarray(t, float)) if self.signals else [0.0] * count
            p += [0.0, 0.0, *now, *[0.0] * (count * (SIGNAL_TERMS - 1))]
        return p

    def _own_p(self, t: Any, numbers: Mapping[str, Any] | None = None) -> list[Any]:
        known = self.parameters if numbers is None else {**self.parameters, **numbers}
        p: list[Any] = []
        for name, value in self.declared.items():
            if isinstance(value, Table):
                p.extend(value.line_at(t))
            elif isinstance(value, Formula):
                p.extend(known[f"{name}_{key}"] for key, _ in value.numbers)
            else:
                p.append(known[name])
        return p + [float(table(0.0)) for table in self._tables if self.written.delays]

    @cached_property
    def slots(self) -> dict[str, int]:
        """Where each parameter stands in the system's p."""
        named = self._own_p(0.0, {name: name for name in self.parameters})
        return {name: k for k, name in enumerate(named) if isinstance(name, str)}

    @property
    def free_slots(self) -> tuple[int, ...]:
        return tuple(self.slots[name] for name in self.free)

    def p_between(self, knots: Array) -> Array:
        """p on each interval of a mesh that holds the breaks, as (numbers, intervals)."""
        if not (self._tables or self.signals):
            return self._steady_p.repeat(len(knots) - 1, axis=1)
        middles = (knots[:-1] + knots[1:]) / 2
        rows = self._own_p(middles) if self.signals else self.p(middles)
        if self.signals:
            powers = apply(
                to_powers(SIGNAL_TERMS), interpolate(self.signals, knots, SIGNAL_TERMS).coefficients
            )
            rows += [middles, 2 / np.diff(knots), *by_interval(powers).T]
        p = np.empty((len(rows), len(knots) - 1))
        for k, row in enumerate(rows):
            p[k] = row
        return p

    @cached_property
    def _steady_p(self) -> Array:
        return np.array(self.p(0.0), float)[:, None]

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

    @cached_property
    def moving(self) -> Mask:
        """As (side, control), the bounds that vary with time or with a free number."""
        return moving_bounds(self.written, (*self.profiles, *self._free_declared))

    def bounds_at(self, t: Array, numbers: Mapping[str, Any] | None = None) -> Array:
        """The controls' bounds as they are written, as (side, control, *t.shape)."""
        return np.array(self.written_system.constants(t.shape, [t], self.p(t, numbers))[1:])

    @cached_property
    def extent(self) -> Array:
        """The lowest and the highest that each control's bounds ever allow."""
        if not self.moving.any():
            return np.array([self.lower, self.upper])
        unbounded = (-np.inf,) * len(self.moving[0]) + (np.inf,) * len(self.moving[0])
        pieces = Form(
            plain(self.written, tuple(self.profiles), self._free_declared, unbounded), self.longest.values
        ).pieces
        t = np.concatenate([np.linspace(0, pieces[-1], 257), pieces, (pieces[:-1] + pieces[1:]) / 2])
        t = (
            np.add.outer([-CLOSE * pieces[-1], CLOSE * pieces[-1]], t)
            .clip(0, pieces[-1] * (1 - CLOSE))
            .ravel()
        )
        lower, upper = self.bounds_at(t)
        is_bad = ~(lower <= upper) | (self.moving[..., None] & ~np.isfinite([lower, upper])).any(axis=0)
        for k, j in np.argwhere(is_bad & (t < self.horizon)):
            raise ProblemError(
                f"The bounds of {self.written.controls[k]} are from {lower[k, j]:g} to {upper[k, j]:g} at "
                f"t = {t[j]:.4g}. They must leave it a value, and one that varies must stay finite."
            )
        limited = {name: each.limits for name, each in self.free.items() if not each.is_peak}
        # Most samples lie on a corner of the limits, where a bound is usually at its most or least.
        shares = np.random.default_rng(0).uniform(-1, 2, (len(limited), FREE_SAMPLES if limited else 1, 1))
        numbers = {
            name: each.low + share.clip(0, 1) * (each.high - each.low)
            for (name, each), share in zip(limited.items(), shares, strict=True)
        }
        lower, upper = self.bounds_at(t + 0 * shares.sum(axis=0), numbers)
        return np.array([np.nanmin(lower, axis=(1, 2)), np.nanmax(upper, axis=(1, 2))])

    @property
    def idle(self) -> Array:
        """The controls of no campaign: zero, or the bound or level nearest to it."""
        idle = np.zeros_like(self.lower).clip(self.lower, self.upper)
        idle[self.written.leveled] = [each.idle for each in self.written.levels]
        return idle

    @cached_property
    def _timing(self) -> list[Array]:
        if not self.written.interventions:
            return [np.empty(0)] * 3
        return self.written_system.timing((), self._own_p(0.0))

    @property
    def durations(self) -> Array:
        """By control with levels, the least that a run lasts."""
        return self._timing[0]

    @property
    def jump_times(self) -> Array:
        """Every time of the first jump, then of the second, and so on."""
        return self._timing[1]

    @cached_property
    def jump_kinds(self) -> Indices:
        """The jump that acts at each of those times."""
        return np.arange(len(self.written.jumps)).repeat([each.count for each in self.written.jumps])

    @cached_property
    def jump_knots(self) -> Array:
        """Those times, as a mesh holds them."""
        times = np.minimum(self.jump_times, self.horizon * (1 - INSTANT))
        return self.breaks[nearest(self.breaks[:-1], times)]

    @cached_property
    def after_jumps(self) -> Array:
        """The instants after the jumps, where a path constraint needs a node, if they can break one."""
        system, rows = (
            self.system,
            np.array(self.equations.of_kind("path"), np.intp)[self.equations.paths_on_states],
        )
        changed = system.x[np.flatnonzero(jumping_states(system)).tolist(), :]
        if not ca.depends_on(system.terms.constraints[rows.tolist(), :], changed):
            return np.empty(0)
        return np.minimum(self.jump_times + INSTANT * self.horizon, self.horizon)

    @property
    def lags(self) -> Array:
        """By delayed term."""
        return self._timing[2]

    @cached_property
    def shifts(self) -> Array:
        """The distinct lags that act within the horizon."""
        return np.unique(self.lags[(self.lags > 0) & (self.lags < self.horizon)])

    @cached_property
    def breaks(self) -> Array:
        """0, the horizon, and the times between at which the equations jump or have a kink."""
        rows = [t for table in self._tables for t in table.times]
        jumps = np.minimum(self.jump_times, self.horizon * (1 - INSTANT))
        known = merge_times(merge_times([0.0, self.horizon], jumps), self.after_jumps)
        return find_breaks(self.system, self.p, merge_times(known, rows))

    @cached_property
    def pieces(self) -> Array:
        """The breaks, their echoes, and enough further times that no feature of a profile hides."""
        return resolve_forcing(self.system, self.p, echoes(self.breaks, self.shifts))

    @cached_property
    def samples(self) -> dict[str, tuple[Array, Array]]:
        """For each profile, a dense grid of times and its values there."""
        if not self.profiles:
            return {}
        T = self.horizon
        near = np.add.outer([-CLOSE * T, CLOSE * T], self.breaks).ravel()
        t = np.sort(np.clip(np.concatenate([np.linspace(0, T, PROFILE_SAMPLES), self.pieces, near]), 0, T))
        t = np.minimum(t, np.nextafter(T, 0))  # a step at the horizon itself has no effect
        return {name: (t, profile(t)) for name, profile in self.profiles.items()}


def _shape(value: float | Profile) -> Shape:
    if isinstance(value, Formula):
        return value.tape, len(value.numbers)
    return "table" if isinstance(value, Table) else "number"
