"""Reformulations: problems with the same optimum as the user's, in terms that suit the optimiser."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..numerics import Piecewise, deadline
from ..problem import Problem, Steps, bounds_hold, with_decisions
from ..solution import Solution
from ._moving_bounds import from_shares, to_shares, with_still_bounds
from ._no_control import as_its_control, with_a_control, without_the_control
from ._roots import from_roots, to_roots, without_roots
from ._zero_states import with_absent_states, without_absent_states


class Reformulation(NamedTuple):
    """Each function takes the problem as it was before. One that does not apply changes nothing."""

    problem: Callable[[Problem], Problem]
    start: Callable[[Problem, Piecewise], Piecewise]
    restore: Callable[[Problem, Solution], Solution]


# Levels of a share are no levels of the control, so bounds that move within a period stay path constraints.
STILL_BOUNDS = Reformulation(with_still_bounds, to_shares, from_shares)
ABSENT_STATES = Reformulation(without_absent_states, lambda problem, u: u, with_absent_states)
REFORMULATIONS = (
    STILL_BOUNDS,
    ABSENT_STATES,
    Reformulation(without_roots, to_roots, from_roots),
    Reformulation(with_a_control, as_its_control, without_the_control),
)


def reformulate(
    problem: Problem, guess: Piecewise | None, *, steps: Steps, for_any_numbers: bool = False
) -> tuple[Problem, Piecewise | None, Callable[[Solution], Solution]]:
    """The problem to solve, the guess in its terms, and the way back for its plans."""
    has_shares = steps is None or (not for_any_numbers and bounds_hold(problem, steps))
    unfit = (None if has_shares else STILL_BOUNDS, ABSENT_STATES if for_any_numbers else None)
    inner, chain = problem, tuple(each for each in REFORMULATIONS if each not in unfit)
    for each in chain:
        inner, guess = each.problem(inner), guess and each.start(inner, guess)
    return inner, guess, partial(_restore, problem, chain)


@deadline(None)  # The plan is in hand, and is not given up for its last touches.
def _restore(problem: Problem, chain: tuple[Reformulation, ...], plan: Solution) -> Solution:
    problems = [with_decisions(problem, plan.decisions)]
    for each in chain[:-1]:
        problems.append(each.problem(problems[-1]))
    for each, before in zip(chain[::-1], problems[::-1], strict=True):
        plan = each.restore(before, plan)
    return plan
