"""The parameters in which the rest of a campaign keeps its past, so that they are saved with it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._errors import ProblemError
from ..problem import Problem, peaks_of
from ..solution import Solution
from ._carried import histories_by, levels_by
from ._past import Past


class Entry(NamedTuple):
    """A parameter of that kind. Its name gives way to the model's own, so it is found by its label."""

    name: str
    label: str


ELAPSED = Entry("elapsed", "the time that had passed when this plan starts")


def start_of(state: str) -> Entry:
    return Entry(f"{state}_start", f"{state} when this plan starts")


def spent_of(constraint: str) -> Entry:
    word = "".join(letter if letter.isalnum() else "_" for letter in constraint)
    return Entry(f"spent_{word}", f"what was spent of {constraint} when this plan starts")


def highest_of(peak: str) -> Entry:
    return Entry(f"{peak}_so_far", f"the highest {peak} when this plan starts")


def recorded(problem: Problem, entry: Entry) -> float | None:
    for name, label in problem.form.written.labels:
        if label == entry.label and name in problem.parameters:
            return problem.parameters[name]
    return None


def elapsed_in(problem: Problem) -> float:
    return recorded(problem, ELAPSED) or 0.0


def earlier_past(plan: Solution, problem: Problem) -> Past | None:
    """What came before a plan that is itself the rest of a campaign, if `problem` is the whole campaign."""
    elapsed = recorded(plan.problem, ELAPSED)
    if elapsed is None or recorded(problem, ELAPSED) is not None:
        return None
    curves = {**plan.outputs, **plan.states}
    if missing := [name for name in problem.states if name not in curves]:
        raise ProblemError(f"The plan does not say where {missing[0]}, a state of {problem.name}, stood.")
    start = np.array([curves[name](0.0) for name in problem.states])
    integrals = (problem.constraints[k] for k in problem.form.written.of_kind("integral"))
    spent = {name: recorded(plan.problem, spent_of(name)) for name in integrals}
    peaks = {name: recorded(plan.problem, highest_of(name)) for name in peaks_of(problem)}
    if elapsed > 0 and (unknown := [name for name, value in (spent | peaks).items() if value is None]):
        raise ProblemError(
            f"This plan is the rest of a campaign that had no {unknown[0]}, so it does not know how that "
            "stood at its start. Plan again from the campaign's first plan, with what you have observed."
        )
    return Past(elapsed, start, _known(spent), _known(peaks), None, levels_by(plan, 0), histories_by(plan, 0))


def _known(values: Mapping[str, float | None]) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}
