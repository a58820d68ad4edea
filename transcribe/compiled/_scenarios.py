"""A problem with columns of numbers for some of its parameters."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import ProblemError
from .._types import Array, Indices, Mask
from ..numerics import CLOSE
from ..problem import (
    PROFILE_SAMPLES,
    Decision,
    Formula,
    Problem,
    Steps,
    System,
    Table,
    clock,
    formula_kernel,
    periods_of,
)

BOUND_SAMPLES = 257
SHARP = 1 / 12  # a profile that needs pieces narrower than this share of the horizon could hide in a mesh


@dataclass(frozen=True, eq=False)
class Scenarios:
    base: Problem
    numbers: Mapping[str, Array]
    sharp: bool = False  # whether meshes must hold a profile's pieces, and not only its breaks
    steps: Steps = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenarios, (self.base, self.numbers, self.sharp, self.steps)

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    @property
    def system(self) -> System:
        return self.base.form.system

    @cached_property
    def tabulated(self) -> tuple[int, ...]:
        return tuple(sorted(set(range(self.system.p.numel())) - set(self.base.form.slots.values())))

    def problem(self, row: int) -> Problem:
        own, free = {name: float(column[row]) for name, column in self.numbers.items()}, self.base.form.free
        if own.items() <= self.base.parameters.items() and not own.keys() & free.keys():
            return self.base
        return self.base.replace(
            **{k: Decision(v, free[k].limits) if k in free else v for k, v in own.items()}
        )

    def select(self, rows: Indices) -> Scenarios:
        return replace(self, numbers=self._at(rows))

    def with_numbers(self, numbers: Mapping[str, Array]) -> Scenarios:
        return replace(self, numbers={**self.numbers, **numbers})

    def p(self, t: Any, rows: Indices | slice = slice(None)) -> list[Any]:
        return self.base.form.p(t, self._at(rows))

    def _at(self, rows: Indices | slice) -> dict[str, Array]:
        return {name: column[rows] for name, column in self.numbers.items()}

    @cached_property
    def horizons(self) -> Array:
        """One that is free, and has no column, is at its longest."""
        return self.numbers.get(
            self.base.form.equations.horizon, np.full(len(self), self.base.form.longest.horizon)
        )

    @cached_property
    def constants(self) -> list[Array]:
        """The initial states, and the lower and upper bounds of the controls."""
        return self.system.constants((len(self),), [np.nan], self.p(0.0))

    @cached_property
    def limits(self) -> list[Array]:
        """The floors and the ceilings of the constraints."""
        return self.system.limits((len(self),), [np.nan], self.p(0.0))

    @cached_property
    def meshes_stretch(self) -> bool:
        """Whether any row's mesh, stretched to another's horizon, holds that one's required times."""
        if self.times_move:
            return False
        is_fixed = len(self._shared_times) > 2 or isinstance(self.steps, Sized)
        return not is_fixed or self.base.form.equations.horizon not in self.numbers

    def required(self, rows: Indices) -> Array:
        """From 0 to the horizon, the times at which the equations need a knot, padded with the horizon."""
        T = self.horizons[rows]
        if not self.times_move:
            return np.where(self._shared_times[:, None] < T * (1 - CLOSE), self._shared_times[:, None], T)
        if self.has_straight_switches:
            return np.sort(self._roots(rows).clip(0, T), axis=0)
        for row in set(rows.tolist()) - self._own_times.keys():
            self._own_times[row] = self._times(self.problem(row))
        own = [self._own_times[row] for row in rows.tolist()]
        longest = max(map(len, own))
        return np.array([np.append(times, [times[-1]] * (longest - len(times))) for times in own]).T

    @np.errstate(all="ignore")
    def _roots(self, rows: Indices) -> Array:
        """Of the switches, after the rows of the tables and the ends of all time."""
        tables = (each.times for each in self.base.profiles.values() if isinstance(each, Table))
        roots = [np.full(len(rows), t) for t in (0, np.inf, *itertools.chain(*tables))]
        for slopes in clock(self.system).slopes:
            (value,), (in_t,), _ = slopes(rows.shape, [0.0], self.p(0.0, rows))
            roots.append(np.nan_to_num(-value / in_t))
        return np.array(roots)

    def _times(self, problem: Problem) -> Array:
        return problem.form.pieces if self.sharp else problem.form.breaks

    @cached_property
    def _own_times(self) -> dict[int, Array]:
        return {}

    @cached_property
    def times_move(self) -> bool:
        """Whether the numbers that vary, or are free, can move a break or a sharp feature."""
        switches, _, forcing, *_ = clock(self.system)
        watched, slots = [*switches, forcing] if self.sharp and forcing else switches, self.base.form.slots
        varying = {slots[name] for name in (*self.numbers, *self.base.form.free)}
        return any(varying.intersection(function.reads(1)) for function in watched)

    @cached_property
    def has_straight_switches(self) -> bool:
        """Whether a formula gives each required time."""
        own = clock(self.system)
        reads_tables = any(set(self.tabulated).intersection(switch.reads(1)) for switch in own.switches)
        return own.is_straight and not reads_tables and not self.sharp

    @cached_property
    def _shared_times(self) -> Array:
        if not self.base.profiles and clock(self.system).forcing is None:
            return np.array([0, np.inf])
        form = self.problem(int(np.argmax(self.horizons))).form.longest
        return form.pieces if self.sharp else form.breaks

    def sharpened(self, rows: Indices) -> Scenarios:
        """With `sharp` set from these rows, which should include the extremes."""
        if clock(self.system).forcing is None:
            return self
        problems = (self.problem(row) for row in rows[:64].tolist())
        added = (
            (np.diff(p.form.pieces)[~np.isin(p.form.pieces[1:], p.form.breaks)] / p.horizon) for p in problems
        )
        return replace(self, sharp=any((widths < SHARP).any() for widths in added))

    def faults(self) -> dict[int, str]:
        """Why each bad row is bad. Arrays pick the suspects, and the problem's own checks judge them."""
        found = {}
        for row in np.flatnonzero(self._suspects()).tolist():
            try:
                periods_of(self.problem(row), self.steps)
            except ProblemError as error:
                found[row] = str(error)
        return found

    @np.errstate(all="ignore")
    def _suspects(self) -> Mask:
        base, T = self.base, self.horizons
        fine = (T > 0) & np.isfinite(list(self.numbers.values())).all(axis=0)
        fine &= (self.has_straight_switches or not self.times_move) and not base.form.written.interventions
        x0, lower, upper = self.constants
        fine &= np.isfinite(x0).all(axis=0) & ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(
            axis=0
        )
        fine &= (self.limits[0] <= self.limits[1]).all(axis=0) & self._is_sound_as_written()
        if isinstance(self.steps, Sized):
            times = np.append(0, np.array(self.steps, float))
            fine &= (times.max() <= T) & (np.diff(times[1:]) > 0).all() & (times >= 0).all()
        for parameter in base.form.equations.parameters:
            profile = base.profiles.get(parameter.name)
            if parameter.name in self.numbers:
                fine &= parameter.admits(self.numbers[parameter.name])
            elif isinstance(profile, Formula):
                own = [self.numbers.get(f"{parameter.name}_{key}", value) for key, value in profile.numbers]
                cases, case = np.unique(np.broadcast_arrays(T, *own), axis=1, return_inverse=True)
                fine &= _in_range(parameter, profile, cases)[case.ravel()]
            elif profile is not None:
                times, values = np.array(profile.times), np.array(profile.values)
                beyond = np.maximum(np.flatnonzero(~parameter.admits(values)) - 1, 0)
                fine &= min(times[beyond].min(initial=np.inf), np.inf if profile.stepped else times[-1]) >= T
        return ~fine

    def _is_sound_as_written(self) -> Mask:
        """Whether the point constraints lie within the horizon, and the bounds that vary never cross."""
        form, T = self.base.form, self.horizons
        times = form.written_system.times(T.shape, self.p(0.0))[0]
        fine: Mask = ((times < 0) | (times > T)).sum(axis=0) == 0
        for share in np.linspace(0, 1 - CLOSE, BOUND_SAMPLES * form.moving.any()):
            lower, upper = form.bounds_at(share * T, self.numbers)
            fine &= (lower <= upper).all(axis=0)
        return fine


def _in_range(parameter: Any, profile: Formula, cases: Array) -> Mask:
    """For each column (horizon, *numbers), whether the profile stays within the parameter's limits."""
    tau, fits = np.linspace(0, 1, PROFILE_SAMPLES), []
    for T, *numbers in np.array_split(cases[:, :, None], 1 + cases.shape[1] // 8, axis=1):
        values = formula_kernel(profile.tape)((len(T), len(tau)), [T * tau], numbers)[0][0]
        fits.append(parameter.admits(values.min(axis=1)) & parameter.admits(values.max(axis=1)))
    return np.concatenate(fits)
