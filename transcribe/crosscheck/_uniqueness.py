"""How the extremals of a problem multiply as its horizon grows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._errors import ProblemError, SolveError, finite_number
from .._types import Array
from ..numerics import native_calls
from ..problem import Problem, proved_horizon
from ..solution import Solution, Stats
from ._bvp import collocate
from ._extremals import add_distinct, best_first, distance, find_extremals
from ._finish import Diverged, Tally, check_maximum
from ._pmp import as_solution, check_controlled, path_of
from ._verify import verify

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_HORIZONS = 200
PRECISION = 1e-3  # of the threshold, relative


@dataclass(frozen=True, eq=False)
class Branch:
    """One extremal, followed over the horizons for which it exists."""

    label: str
    horizons: Array
    costs: Array


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`proved_up_to` rests on the model's theorem, and `certified` on its certificate. Everything else is
    what a search found.
    """

    horizons: list[float]
    extremals: list[list[Solution]]  # for each horizon, best first
    branches: list[Branch]
    threshold: float | None  # where a second extremal appears, if that is within the horizons
    proved_up_to: float

    @cached_property
    def certified(self) -> list[bool]:
        """For each horizon, whether the best extremal is proved to be the one global optimum."""
        return [bool(found) and verify(found[0]).optimality == "global" for found in self.extremals]

    @property
    def counts(self) -> list[int]:
        return [len(found) for found in self.extremals]

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw J along each branch, with the proved range and the threshold."""
        from ._plots import plot_study

        return plot_study(self, axes)

    def __repr__(self) -> str:
        lines = [
            f"T = {T:<8g}" + ", ".join(f"{each.label} {each.cost:.8g}" for each in found)
            for T, found in zip(self.horizons, self.extremals, strict=True)
        ]
        if self.proved_up_to == math.inf:
            lines.append("Uniqueness is proved for every horizon.")
        elif self.proved_up_to > 0:
            lines.append(f"Uniqueness is proved up to T = {self.proved_up_to:.3g}.")
        beyond = [
            T
            for T, holds in zip(self.horizons, self.certified, strict=True)
            if holds and self.proved_up_to < T
        ]
        if beyond:
            horizons = ", ".join(f"{T:g}" for T in beyond)
            lines.append(f"The certificate proves the best one the unique optimum at T = {horizons}.")
        if self.threshold is not None:
            lines.append(f"A search finds a second extremal from T = {self.threshold:.4g} on.")
        elif max(self.counts) == 1:
            lines.append("A search finds no second extremal at these horizons.")
        return "\n".join(lines)


@native_calls()
def uniqueness(problem: Problem, *, horizons: Iterable[float]) -> Study:
    """Search for the extremals at each horizon, and follow each of them between the horizons."""
    check_controlled(problem, "uniqueness")
    if not isinstance(horizons, Iterable):
        raise ProblemError(f"horizons must be a list of numbers, got {horizons!r}.")
    given = [finite_number("A horizon", T) for T in itertools.islice(horizons, MAX_HORIZONS + 1)]
    if not 0 < len(given) <= MAX_HORIZONS:
        raise ProblemError(f"Give from 1 to {MAX_HORIZONS} horizons.")
    problems = {T: problem.replace(horizon=T) for T in sorted(given)}
    found = {T: find_extremals(each) for T, each in problems.items()}
    stops, branches = list(found), []
    followed: list[Solution] = []
    # The longest horizon first, since the search sees a branch most easily far from where it begins.
    for start in [each for T in reversed(stops) for each in found[T]]:
        if any(_same(start, each) for each in followed):
            continue
        T = start.problem.horizon
        down, up = ([stop for stop in stops[::way] if (stop - T) * way > 0] for way in (-1, 1))
        points = [*reversed(list(_follow(start, down))), start, *_follow(start, up)]
        followed += points
        for point in points:
            if point.problem.horizon in found:
                add_distinct(found[point.problem.horizon], point)
        branches.append(Branch(start.label, *np.array([[p.problem.horizon, p.cost] for p in points]).T))
    extremals = [best_first(found[T]) for T in given]
    return Study(given, extremals, branches, _threshold(problem, found, branches), proved_horizon(problem))


def _same(a: Solution, b: Solution) -> bool:
    return a.problem.horizon == b.problem.horizon and abs(a.cost - b.cost) <= 10 * (a.error + b.error)


def _follow(solution: Solution, stops: list[float]) -> Iterator[Solution]:
    """The extremal at horizons up to each stop in turn, until its branch turns back."""
    problem, path, T = solution.problem, path_of(solution), solution.problem.horizon
    nx, share = len(problem.states), 0.04
    while stops and path is not None and share > PRECISION / 2:
        target = float(np.clip(stops[0], T / (1 + share), T * (1 + share)))
        tol, nearby = 1e-9 if target == stops[0] else 1e-6, problem.replace(horizon=target)
        try:
            found = collocate(nearby, path, tol, Tally(), nodes=4000)
            check_maximum(nearby, found, tol)
        except (Diverged, SolveError):
            found = None
        if found is None or distance(found.z.select(slice(nx)), path.select(slice(nx))) > 0.1:
            share = abs(math.log(target / T)) / 3
            continue
        yield (point := as_solution(nearby, found, Stats("pmp bvp", tol)))
        stops = stops[1:] if target == stops[0] else stops
        path, T, share = path_of(point), target, min(1.5 * share, 0.08)


def _threshold(problem: Problem, found: dict[float, list[Solution]], branches: list[Branch]) -> float | None:
    """The first horizon with several extremals: where a second branch begins, checked by a search below."""
    several = [T for T, extremals in found.items() if len(extremals) > 1]
    if not several or several[0] == min(found):
        return None
    low, high = max(T for T in found if several[0] > T), several[0]
    begins = sorted(
        branch.horizons[0] for branch in branches if branch.horizons[0] <= high <= branch.horizons[-1]
    )
    high = max(low, float(begins[1])) if len(begins) > 1 else high
    probe = high * (1 - 2 * PRECISION)
    while high - low > 2.5 * PRECISION * high:
        low, high = (low, probe) if len(find_extremals(problem.replace(horizon=probe))) > 1 else (probe, high)
        probe = (low + high) / 2
    return high
