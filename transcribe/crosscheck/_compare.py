"""The gaps between two solutions of one problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import ProblemError
from ..numerics import gauss, merge_times, times_at
from ..solution import Curve, Solution
from ._pmp import solve_pmp


@dataclass(frozen=True, repr=False)
class Gaps:
    """The absolute gap in J, and by name the largest absolute gap in each function of time."""

    cost: float
    states: Mapping[str, float]
    controls: Mapping[str, float]
    costates: Mapping[str, float]

    def __repr__(self) -> str:
        gaps = {"J": self.cost, **self.states, **self.controls}
        gaps |= {f"lambda_{name}": gap for name, gap in self.costates.items()}
        return "\n".join(["Largest gaps", *(f"  {name:<12}{gap:.1e}" for name, gap in gaps.items())])


def compare(solution: Solution, other: Solution | None = None) -> Gaps:
    """Compare two solutions. By default `other` is solved from scratch by `solve_pmp`."""
    if not isinstance(solution, Solution) or not isinstance(other, Solution | None):
        raise ProblemError("compare takes one or two Solutions, as in compare(solve(problem)).")
    other = other or solve_pmp(solution.problem, tol=max(solution.stats.tol, 1e-11))
    a, b = solution.problem, other.problem
    if (a.states, a.controls, a.horizon) != (b.states, b.controls, b.horizon):
        raise ProblemError(f"The solutions have different states, controls or horizons: {a} and {b}.")
    t = times_at(gauss(8).nodes, merge_times(solution.knots, other.knots))

    def gaps(ours: Mapping[str, Curve], theirs: Mapping[str, Curve]) -> dict[str, float]:
        return {name: float(np.abs(ours[name](t) - theirs[name](t)).max()) for name in ours if name in theirs}

    return Gaps(
        abs(solution.cost - other.cost),
        gaps(solution.states, other.states),
        gaps(solution.controls, other.controls),
        gaps(solution.costates, other.costates),
    )
