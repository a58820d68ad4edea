"""The plans that a report sets beside the chosen one: none, a steady one, and ones with other budgets."""

from __future__ import annotations

import contextlib
import re
import warnings
from typing import Any

import casadi as ca
import numpy as np

from .._errors import AccuracyWarning, ProblemError, SolveError
from ..direct import solve
from ..problem import Problem, Rewrite, without_decisions
from ..solution import Solution, constraints_along, simulate
from ..transforms import Bound, with_aim

FACTORS = (0.25, 0.5, 0.75, 1.1, 1.5, 2.0)  # times the spend
SECONDS = 30.0  # for each
ALL_OF_IT = 0.999  # of the money: a plan that spends less has left some unused
GOAL = re.compile(r"(budget|target)(_\d+)?")  # A robust plan may have one for each scenario.


def has_purse(problem: Problem) -> bool:
    """Whether the model reports its `reach`, and its `spend` as a running total."""
    cumulative = {each.name: each.cumulative for each in problem.form.written.outputs}
    return cumulative.get("spend") is True and cumulative.get("reach") is False


def is_in_money(problem: Problem) -> bool:
    """Whether all its controls are channels, so that a schedule is money and nothing else."""
    return has_purse(problem) and problem.channels == problem.controls != ()


def idle_plan(plan: Solution) -> Solution | None:
    if not plan.problem.controls:  # No value of a free number is known to mean doing nothing.
        return None
    with contextlib.suppress(SolveError):  # With no control, some systems blow up.
        return simulate(plan.problem)
    return None


def steady_plan(plan: Solution) -> Solution | None:
    """The best that holds each control at one level, as far as its bounds at the time allow.

    It has the same money, if the model counts it.
    """
    if not plan.problem.controls:
        return None
    if not has_purse(plan.problem):
        return solved(_yielding(plan.problem), steps=1)
    if plan.final["spend"] > 0:
        return solved(_for_money(plan, _yielding(plan.problem), 1.0), steps=1)
    return None


def plans_for_other_money(plan: Solution) -> list[tuple[float, Solution]]:
    """Each with the money that it was given. They end with the first that cannot use it all."""
    found: list[tuple[float, Solution]] = []
    if not (plan.problem.controls and has_purse(plan.problem) and plan.final["spend"] > 0):
        return found
    for factor in FACTORS:
        if run := solved(_for_money(plan, plan.problem, factor), steps=plan.periods or None, guess=plan):
            found.append((money := factor * plan.final["spend"], run))
            if factor > 1 and run.final["spend"] < ALL_OF_IT * money:
                break
    return found


def solved(problem: Problem, time_limit: float = SECONDS, **options: Any) -> Solution | None:
    with contextlib.suppress(SolveError, ProblemError), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return solve(problem, time_limit=time_limit, progress=False, **options)
    return None


def _yielding(problem: Problem) -> Problem:
    """With controls that give way to a moving bound, so that one dark week does not hold all at zero."""
    form, written = problem.form, problem.form.written
    if not form.moving.any():
        return problem
    new = Rewrite(written, certificate="")
    bounds, levels = new.replay(), ca.SX(new.u)
    for k in np.flatnonzero(form.moving.any(axis=0)).tolist():
        (lowest, highest), lower, upper = form.extent[:, k].tolist(), bounds.lower[k], bounds.upper[k]
        # A bound at its widest is left to the solver, which would otherwise meet a kink there.
        levels[k] = ca.if_else(ca.logic_and(lower > lowest, levels[k] < lower), lower, levels[k])
        levels[k] = ca.if_else(ca.logic_and(upper < highest, levels[k] >= upper), upper, levels[k])
    terms = new.replay(u=levels)
    for side, k in np.argwhere(form.moving).tolist():
        (terms.lower, terms.upper)[side][k] = form.extent[side, k]
    return Problem(new.record(terms._replace(unique=0)), form.values)


def _goals(plan: Solution) -> set[str]:
    """The budget and the target by their names, and a limit on the spend under any other name."""
    written, totals = plan.problem.form.written, {}
    if integrals := written.of_kind("integral"):
        values = constraints_along(plan).g
        totals = {written.constraints[k].name: float(values[k].max()) for k in integrals}
    spend = plan.final["spend"]
    by_value = {name for name, total in totals.items() if abs(total - spend) < 1e-6 * abs(spend)}
    return by_value | {name for name in plan.problem.constraints if GOAL.fullmatch(name)}


def _for_money(plan: Solution, problem: Problem, factor: float) -> Problem:
    """The most reach for a multiple of the plan's spend, in place of the problem's budget or target."""
    money = Bound(("spend",), 1, factor * plan.final["spend"])
    return with_aim(without_decisions(problem), {("reach",): -1}, bound=money, dropped=_goals(plan))
