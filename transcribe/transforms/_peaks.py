"""A plan's peaks, which the NLP only holds above their values."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._errors import ProblemError, SolveError
from ..numerics import merge_times
from ..problem import constraint_values, peaks_of, true_peaks, with_decisions
from ..simulation import integrate_state
from ..solution import Solution

MARGIN = 1.5
SLACK = 1e-7  # of a peak: more room under it is not the mesh's error


def with_true_peaks(plan: Solution, is_feasible: Callable[[float], bool]) -> Solution:
    """With each peak at the largest value that the plan reaches, within the error."""
    return _covered(_lowered(plan, is_feasible)) if peaks_of(plan.problem) else plan


def _covered(plan: Solution) -> Solution:
    """A summit between two nodes can pass its peak. The error covers what that adds to J."""
    u, free = plan.trajectory.u, plan.problem.form.free
    with contextlib.suppress(SolveError):
        x, before = integrate_state(plan.problem, u)
        higher = {k: v for k, v in true_peaks(plan.problem, x, u).items() if v > free[k]}
        problem = with_decisions(plan.problem, higher)
        added = integrate_state(problem, u)[1] - before if higher else 0.0
        return replace(plan, error=max(plan.error, MARGIN * abs(added)))
    return plan


def _lowered(plan: Solution, is_feasible: Callable[[float], bool]) -> Solution:
    """A peak that has no price may stand anywhere above the largest value."""
    path, free = plan.trajectory, plan.problem.form.free
    lower = {
        k: v for k, v in true_peaks(plan.problem, path.x, path.u).items() if v < free[k] - SLACK * abs(v)
    }
    if not lower:
        return plan
    problem = with_decisions(plan.problem, lower)
    before, after = (integrate_state(each, path.u)[1] for each in (plan.problem, problem))
    gains = problem.form.equations.sign * (after - before) > max(
        plan.error, plan.stats.tol * max(1, abs(before))
    )
    # Its own constraints hold by now. Under a peak of zero, their rounding would look like a violation.
    names = {problem.constraints[row] for name in lower for row in peaks_of(problem)[name]}
    own = [k for k, name in enumerate(problem.constraints) if name.removesuffix(" at the start") in names]
    excess = constraint_values(problem, path.x, path.u, merge_times(path.x.knots, path.u.knots)).excess
    if gains or not is_feasible(float(np.delete(excess, own, axis=0).max(initial=0))):
        raise ProblemError(
            f"{problem.name} gains from a higher {min(lower)}. "
            "A peak can only be minimised, or bounded from above."
        )
    return replace(plan, problem=problem)
