"""A model's own test of global optimality, found by its name among the installed entry points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from ..numerics import native_calls
from ..problem import is_proved_unique
from ..solution import Solution

GROUP = "transcribe.certificates"

Certificate = Callable[[Solution, float], str]


@cache
def _installed(name: str) -> Certificate | None:
    from importlib.metadata import entry_points

    return next((entry.load() for entry in entry_points(group=GROUP, name=name)), None)


@native_calls()
def proof_of(solution: Solution, integrated: Solution | None, within: float) -> str:
    """Why no plan beats this one by more than `within`, or nothing.

    Under constraints that holds for the Lagrangian, and the check of complementarity bounds the rest.

    `integrated` is the plan with the states and costates that the checks found for it, if it passed them.
    """
    equations = solution.problem.form.equations
    if solution.decisions or equations.levels:  # The proofs are about fixed numbers and smooth controls.
        return ""
    if not solution.periods and is_proved_unique(solution.problem):
        return equations.proof or "the model says so"
    certificate = _installed(equations.certificate) if equations.certificate and integrated else None
    return (certificate(integrated, within) or "") if certificate and integrated else ""
