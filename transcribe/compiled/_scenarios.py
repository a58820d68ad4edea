"""A problem with columns of numbers for some of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError
from .._types import Array, Indices, Mask
from ..numerics import CLOSE
from ..problem import (
    PROFILE_SAMPLES,
    Formula,
    Problem,
    Steps,
    System,
    clock,
    formula_kernel,
    linear_controls,
    may_jump,
    periods_of,
)

SHARP = 1 / 12  # a profile that needs pieces narrower than this share of the horizon could hide in a mesh


class Numbers(NamedTuple):
    """With the scenario on the last axis. A *piece* runs from one required knot to the next."""

    p: Array
    ends: Array  # of the pieces, from 0, padded with the horizon
    period: Array  # in which each piece lies
    lines: Array  # the tables' part of p, as (number, piece, scenario)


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

    @property
    def is_smooth(self) -> bool:
        """Whether its optima are collocation points with prices, and have no arcs or densities besides.

        Slopes say nothing of a jump at a level of a state, so a model that may have one is left to `solve`.
        So is one with free numbers or point constraints.
        """
        if self.base.form.free or self.base.form.written.of_kind("point"):
            return False
        has_arcs = self.system.equations.of_kind("path") or linear_controls(self.system).any()
        return not has_arcs and not may_jump(self.base)

    @cached_property
    def tabulated(self) -> tuple[int, ...]:
        return tuple(sorted(set(range(self.system.p.numel())) - set(self.base.form.slots.values())))

    def problem(self, row: int) -> Problem:
        own = {name: float(column[row]) for name, column in self.numbers.items()}
        return self.base if own.items() <= self.base.parameters.items() else self.base.replace(**own)

    def select(self, rows: Indices) -> Scenarios:
        return replace(self, numbers=self._at(rows))

    def _at(self, rows: Indices | slice) -> dict[str, Array]:
        return {name: column[rows] for name, column in self.numbers.items()}

    @cached_property
    def horizons(self) -> Array:
        return self.numbers.get(self.base.form.equations.horizon, np.full(len(self), self.base.horizon))

    @cached_property
    def constants(self) -> list[Array]:
        """The initial states, and the lower and upper bounds of the controls."""
        return self.system.constants((len(self),), [np.nan], self.base.form.p(0.0, self.numbers))

    @cached_property
    def meshes_stretch(self) -> bool:
        """Whether any row's mesh, stretched to another's horizon, holds that one's required times."""
        if self._shared_times is None:
            return False
        is_fixed = len(self._shared_times) > 2 or isinstance(self.steps, Sized)
        return not is_fixed or self.base.form.equations.horizon not in self.numbers

    def piece_counts(self, rows: Indices) -> Indices:
        counts: Indices = (np.diff(self._ends(rows)[0], axis=0) > 0).sum(axis=0)
        return counts

    def pieces(self, rows: Indices) -> Numbers:
        ends, periods = self._ends(rows)
        middles = (ends[:-1] + ends[1:]) / 2
        p, lines = (
            np.zeros((self.system.p.numel(), len(rows))),
            np.empty((len(self.tabulated), *middles.shape)),
        )
        for k, value in enumerate(self.base.form.p(middles, self._at(rows))):
            if k in self.tabulated:
                lines[self.tabulated.index(k)] = value
            else:
                p[k] = value
        return Numbers(p, ends, np.cumsum(periods, axis=0, dtype=float)[:-1], lines)

    def _ends(self, rows: Indices) -> tuple[Array, Mask]:
        """The required times, and those at which a period opens."""
        times = self.required(rows)
        if self.steps is None:
            return times, np.zeros(times.shape, bool)
        T = times[-1]
        switches = (
            np.outer(self.steps, np.ones_like(T))
            if isinstance(self.steps, Sized)
            else np.linspace(0, T, self.steps + 1)
        )
        for time in times:  # A period that ends on a break ends on it exactly.
            switches = np.where(np.abs(switches - time) <= CLOSE * T, time, switches)
        ends = np.vstack([times, switches])
        order = np.argsort(ends, axis=0, kind="stable")
        ends, opens = np.take_along_axis(ends, order, axis=0), order >= len(times)
        # A time that comes twice counts once, as the later, which is the period's.
        is_repeat = np.append(np.diff(ends, axis=0) == 0, [T < 0], axis=0)
        opens[1:] |= opens[:-1] & is_repeat[:-1]
        order = np.argsort(is_repeat, axis=0, kind="stable")[: (~is_repeat).sum(axis=0).max()]
        return np.take_along_axis(np.where(is_repeat, T, ends), order, axis=0), np.take_along_axis(
            opens, order, axis=0
        )

    def required(self, rows: Indices) -> Array:
        if self._shared_times is not None:
            T = self.horizons[rows]
            return np.where(self._shared_times[:, None] < T * (1 - 1e-11), self._shared_times[:, None], T)
        for row in set(rows.tolist()) - self._own_times.keys():
            self._own_times[row] = self._times(self.problem(row))
        own = [self._own_times[row] for row in rows.tolist()]
        longest = max(map(len, own))
        return np.array([np.append(times, [times[-1]] * (longest - len(times))) for times in own]).T

    def _times(self, problem: Problem) -> Array:
        return problem.form.pieces if self.sharp else problem.form.breaks

    @cached_property
    def _own_times(self) -> dict[int, Array]:
        return {}

    @property
    def _times_move(self) -> bool:
        """Whether the numbers that vary can move a break or a sharp feature."""
        switches, _, forcing, _ = clock(self.system)
        watched = [*switches, forcing] if self.sharp and forcing else switches
        p = self.base.form.p(0.0, self.numbers)
        return any(np.ndim(p[k]) for function in watched for k in function.reads(1))

    @cached_property
    def _shared_times(self) -> Array | None:
        return None if self._times_move else self._times(self.problem(int(np.argmax(self.horizons))))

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
        fine = (T > 0) & np.isfinite(list(self.numbers.values())).all(axis=0) & (not self._times_move)
        x0, lower, upper = self.constants
        fine &= np.isfinite(x0).all(axis=0) & ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(
            axis=0
        )
        floor, ceiling = self.system.limits(T.shape, [np.nan], base.form.p(0.0, self.numbers))
        fine &= (floor <= ceiling).all(axis=0)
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


def _in_range(parameter: Any, profile: Formula, cases: Array) -> Mask:
    """For each column (horizon, *numbers), whether the profile stays within the parameter's limits."""
    tau, fits = np.linspace(0, 1, PROFILE_SAMPLES), []
    for T, *numbers in np.array_split(cases[:, :, None], 1 + cases.shape[1] // 8, axis=1):
        values = formula_kernel(profile.tape)((len(T), len(tau)), [T * tau], numbers)[0][0]
        fits.append(parameter.admits(values.min(axis=1)) & parameter.admits(values.max(axis=1)))
    return np.concatenate(fits)
