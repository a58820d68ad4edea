"""A model's own rehearsal of a plan by chance, found by the model's name among the installed entry points."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, Protocol

import numpy as np

from .._errors import ProblemError
from .._types import Array
from ..solution import Solution

GROUP = "transcribe.rehearsals"
SPREAD = (0.05, 0.95)


class Rehearsal(Protocol):
    @property
    def reach(self) -> Array: ...

    @property
    def population(self) -> int: ...

    def plot(self, *, axes: Any = None) -> Any: ...


def rehearsed(
    plan: Solution, population: float | None, settings: Mapping[str, Any], runs: int | None
) -> Rehearsal:
    """`settings` are the model's own, such as its edges. Without `runs`, as many as take a moment."""
    for entry in entry_points(group=GROUP, name=plan.problem.name):
        found: Rehearsal = entry.load()(plan, population, settings, runs)
        return found
    raise ProblemError(f"The model {plan.problem.name} offers no rehearsal.")


def rehearsal_in_words(plan: Solution, runs: Rehearsal) -> tuple[str, str]:
    """What the runs gave, and a warning if the promise lies outside their spread."""
    people, promise = runs.population, plan.final["reach"]
    low, high = np.quantile(runs.reach, SPREAD)
    found = (
        f"In {len(runs.reach):,} rehearsals among {people:,} people, the plan reached "
        f"{people * runs.reach.mean():,.0f} "
        f"on average ({runs.reach.mean():.1%}), and in nine of ten from {people * low:,.0f} to "
        f"{people * high:,.0f}. "
        f"It promises {people * promise:,.0f} ({promise:.1%})."
    )
    if low - 0.5 / people <= promise <= high + 0.5 / people:
        return found, ""
    return found, (
        "The promise lies outside the spread of the rehearsals: expect about "
        f"{people * runs.reach.mean():,.0f} people, "
        f"and not {people * promise:,.0f}. The equations do not see chance, or who knows whom."
    )
