"""`compare_controls`: the best plan for each subset of the controls, by cost-effectiveness."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from .._errors import AccuracyWarning, InfeasibleError, ProblemError, SolveError, seconds, unknown_name
from ..batch import NOT_FINISHED
from ..direct import Method, solve
from ..numerics import TIME_RAN_OUT, deadline, is_out_of_time, limit_left
from ..problem import Problem, Rewrite, Steps, check_steerable, with_decisions
from ..solution import Solution, broken_constraint, simulate
from ..transforms import final_value, measure_of
from ._frontier import TIE, frontier
from ._strategies import Strategies, Subset, is_feasible

MAX_CONTROLS = 8  # 256 subsets
KEPT = 1e-6  # of a constraint's size


def compare_controls(
    problem: Problem,
    *,
    outcome: str,
    spend: str = "spend",
    controls: Iterable[str] | None = None,
    maximize: bool = False,
    method: Method = "collocation",
    tol: float | None = None,
    steps: Steps = None,
    time_limit: float | None = None,
) -> Strategies:
    """Solve the problem with each subset of the controls, the others being idle, and compare the plans.

    outcome, spend: outputs or states, which are read at the horizon. A name with groups means their sum.
    controls: those to combine, by default all. A name with groups counts as one. The rest are always in use.
    maximize: whether a higher outcome is better, as for reach. `averted` is then its rise.
    method, tol, steps: as for `solve`.
    time_limit: seconds for all the subsets. Those that are left have the status "not finished", and no plan.

    A subset that cannot keep the constraints gets that as its `status`. It is not on the frontier, and
    dominates no other.
    """
    import pandas as pd

    check_steerable(problem)
    if not problem.controls:
        raise ProblemError(f"compare_controls has nothing to compare: {problem.name} has no control.")
    measures = [_measure(problem, "outcome", outcome), _measure(problem, "spend", spend)]
    members, plans, rows = _members(problem, controls), {}, []
    subsets = [each for k in range(len(members) + 1) for each in itertools.combinations(members, k)]
    with deadline(seconds(time_limit)):
        found = [_best(problem, members, each, method=method, tol=tol, steps=steps) for each in subsets]
    for subset, (plan, status) in zip(subsets, found, strict=True):
        numbers = [math.nan] * 3
        if plan is not None:
            plans[subset], numbers = plan, [plan.cost, *(final_value(plan, each) for each in measures)]
        rows.append([subset, *numbers, status])
    table = pd.DataFrame(rows, columns=["controls", "cost", "outcome", "spend", "status"])
    averted = (table["outcome"][0] - table["outcome"]).to_numpy() * (-1 if maximize else 1) + 0.0
    # A baseline that breaks a constraint is what the rest are measured from, but no choice.
    ratios, dominance = frontier(table["spend"].where(is_feasible(table)).to_numpy(), averted)
    added = {
        "averted": averted,
        "acer": (table["spend"] - table["spend"][0])
        / np.where(averted > TIE * np.nanmax(np.abs(averted), initial=0), averted, np.nan),
        "icer": ratios,
        "dominated": np.array(dominance) != "",
        "dominance": dominance,
    }
    table = table.assign(**added)[["controls", "cost", "outcome", "spend", *added, "status"]]
    return Strategies(table.sort_values("spend", kind="stable", ignore_index=True), plans, outcome, spend)


def _measure(problem: Problem, argument: str, name: str) -> Subset:
    """The outputs or states whose sum the name stands for."""
    written = problem.form.written
    try:
        members = measure_of(problem, name)
    except ProblemError as error:
        advice = (
            " Pass spend= the name of what a plan costs, which the model can declare as "
            'm.output("spend", rate, cumulative=True).'
        )
        raise ProblemError(f"{error}{advice * (argument == 'spend')}") from None
    inputs = written.symbols()
    values = written.terms(inputs).outputs
    if any(
        each.name in members and not each.cumulative and ca.depends_on(values[k], inputs[2])
        for k, each in enumerate(written.outputs)
    ):
        warnings.warn(
            f"The {argument} {name!r} depends on a control and is not cumulative, so the plans are compared "
            "by its value at the last instant. For its total, declare that output with cumulative=True.",
            stacklevel=3,
        )
    return members


def _members(problem: Problem, controls: Iterable[str] | None) -> dict[str, Subset]:
    known = {name: (name,) for name in problem.controls}
    groups = {name: own for name, own in problem.form.written.groups if own[0] in known}
    names = (
        [controls]
        if isinstance(controls, str)
        else list(dict.fromkeys(known if controls is None else controls))
    )
    for name in names:
        if name not in known | groups:
            raise unknown_name("control", name, [*groups, *known])
    if len(names) > MAX_CONTROLS:
        example = f"{list(groups)}, where a name with groups counts as one" if groups else "[...]"
        raise ProblemError(
            f"There are {len(names)} controls to combine, and the limit is {MAX_CONTROLS}, since each "
            f"doubles the number of solves. Name fewer with controls={example}."
        )
    return {name: (groups | known)[name] for name in names}


def _with_idle(problem: Problem, idle: set[str]) -> Problem:
    form, new = problem.form, Rewrite(problem.form.written, certificate="")
    terms = new.replay()
    for k in (problem.controls.index(name) for name in idle):
        rest = ca.fmax(terms.lower[k], 0)
        terms.lower[k] = terms.upper[k] = rest if form.extent[1, k] > 0 else ca.fmin(rest, terms.upper[k])
    levels = tuple(
        replace(each, values=(each.idle,), running=None, held=0.0) if each.control in idle else each
        for each in form.written.levels
    )
    for k, each in zip(form.written.leveled, levels, strict=True):
        terms.lower[k], terms.upper[k] = each.values[0], each.values[-1]
    return Problem(
        new.record(terms._replace(unique=0), levels=levels), with_decisions(problem, {}).form.values
    )


def _best(
    problem: Problem, members: dict[str, Subset], subset: Subset, **options: Any
) -> tuple[Solution | None, str]:
    """All else is measured from the baseline, so that has a plan even where it breaks a constraint."""
    idle = {control for name in members if name not in subset for control in members[name]}
    if len(idle) == len(problem.controls) and all(each.is_peak for each in problem.form.free.values()):
        with deadline(None):
            broken = broken_constraint(idle_run := simulate(_with_idle(problem, idle)), KEPT)
        return idle_run, f"infeasible: it breaks {broken}." if broken else "solved"
    if is_out_of_time():
        return None, NOT_FINISHED
    problem = _with_idle(problem, idle)
    try:
        plan = _in_time(problem, options)
    except SolveError as error:
        if subset:
            return None, f"{'infeasible' if isinstance(error, InfeasibleError) else 'failed'}: {error}"
        if isinstance(error, InfeasibleError):
            with deadline(None):
                return simulate(problem), f"infeasible: {error}"
        raise SolveError(
            f"The plan with none of these controls, which all are compared with, failed: {error}"
        ) from error
    if plan is None:
        return None, NOT_FINISHED
    return plan, plan.label or "solved"


def _in_time(problem: Problem, options: dict[str, Any]) -> Solution | None:
    """None if the search was cut short, since its plan could make a good strategy look dominated."""
    if (limit := limit_left()) is None:
        return solve(problem, **options)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*{TIME_RAN_OUT}", AccuracyWarning)
            plan = solve(problem, time_limit=limit, **options)
    except SolveError:
        if is_out_of_time():
            return None
        raise
    return None if is_out_of_time() else plan
