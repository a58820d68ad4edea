"""A plan's peaks, which the NLP only holds above their values."""

from __future__ import annotations

from dataclasses import replace

from .._errors import ProblemError
from ..problem import true_peaks, with_decisions
from ..solution import Solution, integrate_state
from ._attempt import FEASIBLE
from ._incumbent import is_kept

SLACK = 1e-7  # of a peak: more room under it is not the mesh's error


def with_true_peaks(plan: Solution) -> Solution:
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
    if gains or not is_kept(problem, path.u, path.x, FEASIBLE):
        raise ProblemError(
            f"{problem.name} gains from a higher {min(lower)}. "
            "A peak can only be minimised, or bounded from above."
        )
    return replace(plan, problem=problem)
