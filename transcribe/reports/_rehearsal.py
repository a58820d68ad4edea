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
ENOUGH = 20  # runs, to speak of nine in ten


class Rehearsal(Protocol):
    @property
    def reach(self) -> Array: ...

    @property
    def population(self) -> int: ...

    def plot(self, *, axes: Any = None) -> Any: ...


def rehearsed(
    plan: Solution, population: float | None, settings: Mapping[str, Any], runs: int | None
) -> Rehearsal:
    """`settings` are the model's own, such as its edges. Without `runs`, as many as take a moment.

    It raises a ProblemError if this plan cannot be rehearsed, and a SolveError if that would take too long.
    """
    for entry in entry_points(group=GROUP, name=plan.problem.name):
        found: Rehearsal = entry.load()(plan, population, settings, runs)
        return found
    raise ProblemError(f"The model {plan.problem.name} offers no rehearsal.")


def rehearsal_in_words(plan: Solution, runs: Rehearsal) -> tuple[str, str]:
    """What the runs gave, and a warning if the promise lies outside their spread."""
    people, promise, count, mean = runs.population, plan.final["reach"], len(runs.reach), runs.reach.mean()
    low, high = np.quantile(runs.reach, SPREAD if count >= ENOUGH else (0, 1))
    reached = f"among {people:,} people, the plan reached {people * mean:,.0f}"
    if count == 1:
        found = f"In 1 rehearsal {reached} ({mean:.1%})."
    else:
        found = (
            f"In {count:,} rehearsals {reached} on average ({mean:.1%}), and in "
            f"{'nine of ten' if count >= ENOUGH else 'all'} from {people * low:,.0f} to {people * high:,.0f}."
        )
    found += f" It promises {people * promise:,.0f} ({promise:.1%})."
    if asked := scaled_from(runs):
        found = (
            f"The rehearsal was too large, and was scaled down from {asked[1]:,} runs among {asked[0]:,} "
            f"people. {found}"
        )
        if asked[0] != people:
            return f"{found} Chance matters less among the whole population than it does here.", ""
    if count < ENOUGH or low - 0.5 / people <= promise <= high + 0.5 / people:
        return found, ""
    return found, (
        f"The promise lies outside the spread of the rehearsals: of {people:,}, expect about "
        f"{people * mean:,.0f} people, and not {people * promise:,.0f}. "
        "The equations do not see chance, or who knows whom."
    )


def scaled_from(runs: Rehearsal) -> tuple[int, int] | None:
    """The people and the runs that were asked for, if the rehearsal has fewer. A model need not say."""
    return getattr(runs, "scaled_from", None)
