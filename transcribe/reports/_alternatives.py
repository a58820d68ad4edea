"""The plans that a report sets beside the chosen one: none, a steady one, and ones with more money."""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import replace
from typing import Any

import casadi as ca

from .._errors import AccuracyWarning, ProblemError, SolveError
from ..direct import solve
from ..numerics import column, record, replay
from ..problem import Constraint, Parameter, Problem, Terms, without_decisions
from ..solution import Solution, simulate

MORE = (1.1, 1.5, 2.0)  # times the spend
SECONDS = 30.0  # for each
MONEY = "the money"  # no name that a user could give


def has_purse(problem: Problem) -> bool:
    """Whether the model reports its `reach`, and its `spend` as a running total."""
    cumulative = {each.name: each.cumulative for each in problem.form.written.outputs}
    return cumulative.get("spend") is True and cumulative.get("reach") is False


def idle_plan(plan: Solution) -> Solution | None:
    with contextlib.suppress(SolveError):  # With no control, some systems blow up.
        return simulate(plan.problem)
    return None


def steady_plan(plan: Solution) -> Solution | None:
    """The best whose controls never change: for the same money, if the model counts it."""
    return _solved(_for_money(plan, 1.0) if has_purse(plan.problem) else plan.problem, steps=1)


def richer_plans(plan: Solution) -> list[Solution]:
    if not has_purse(plan.problem) or not plan.final["spend"] > 0:
        return []
    found = (_solved(_for_money(plan, factor), steps=plan.periods or None, guess=plan) for factor in MORE)
    return [each for each in found if each]


def _solved(problem: Problem, **options: Any) -> Solution | None:
    with contextlib.suppress(SolveError, ProblemError), warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return solve(problem, time_limit=SECONDS, progress=False, **options)
    return None


def _for_money(plan: Solution, factor: float) -> Problem:
    """The most reach for a multiple of the plan's spend, in place of its own budget or target."""
    form = without_decisions(plan.problem).form
    equations, money = form.equations, ca.SX.sym("money")
    t, x, u, p = equations.symbols()
    terms = Terms(*replay(equations.tape, [t, x, u, p]))
    reach, spend = (terms.outputs[plan.problem.outputs.index(name)] for name in ("reach", "spend"))
    kept = [k for k, each in enumerate(equations.constraints) if each.name not in ("budget", "target")]
    added = {"constraints": spend, "floor": -math.inf, "ceiling": money}
    rows = {name: column([*(getattr(terms, name)[k] for k in kept), row]) for name, row in added.items()}
    terms = terms._replace(running=0, terminal=reach, unique=0, **rows)
    aimed = replace(
        equations,
        parameters=(*equations.parameters, Parameter(MONEY)),
        constraints=(*(equations.constraints[k] for k in kept), Constraint(MONEY, "integral", False)),
        maximize=True,
        certificate="",
        tape=record([t, x, u, ca.vertcat(p, money)], terms),
    )
    return Problem(aimed, (*form.values, factor * plan.final["spend"]))
