"""Which numbers matter most. Slopes pick them, and each figure comes from a plan that is made again."""

from __future__ import annotations

import contextlib
import math
import time
from typing import Any

from .._errors import DEFAULT_TOL, ProblemError, SolveError
from ..problem import Problem
from ..solution import ROUGH, Solution, simulate, steps_of
from ._alternatives import SECONDS, has_purse, solved
from ._page import in_words, is_robust
from ._schedule import Reading

RECORDED = "when this plan starts"  # how `replan` labels what it knows of the past
RANKED = 8  # numbers
HIGHER = 0.1  # of a number's size
PRECISION = 1e-3  # of a change, to which it is solved for
LOOSEST = 1e-4  # tolerance
SLIGHT = 1e-6  # of J: a smaller change does not matter
CLEAR = 3  # times the errors of the two plans, below which a change is not known


def matter_section(reading: Reading) -> dict[str, Any] | None:
    """What J gains or loses if one number is a tenth higher. Under a budget, that is reach."""
    plan, problem = reading.plan, reading.plan.problem
    runs, failed, late = _made_again(plan, _candidates(plan))
    is_reach = _is_reach(plan) and all(map(_is_reach, runs.values()))
    factor = -problem.form.equations.sign * (reading.people or 100) if is_reach else 1
    changes = {name: run.cost - plan.cost for name, run in runs.items()}
    ranked = sorted(changes, key=lambda name: -abs(changes[name]))
    if not ranked:
        return None
    rows = [
        (
            in_words(problem, k),
            _signed(factor * changes[k]),
            round(100 * abs(changes[k] / changes[ranked[0]])),
        )
        for k in ranked
    ]
    if is_reach:
        what = "the people reached" if reading.people else "reach, in percentage points,"
    else:
        what = f"the objective J, which is better {'high' if problem.form.equations.maximize else 'low'},"
    how = "the schedule stayed the same" if _is_schedule(plan) else "the plan were made again"
    return {"what": what, "how": how, "rows": rows, "notes": _notes(reading, ranked, failed, late)}


def _candidates(plan: Solution) -> dict[str, float]:
    """Each with the size of the change in J that its slope foretells. One with no slope is tried too."""
    try:
        slopes = plan.sensitivities()
    except SolveError:
        return {}
    left_out = {*plan.decisions, *_records(plan.problem), *_starts(plan.problem)}
    if _is_schedule(plan):  # It says nothing of a longer horizon.
        left_out.add(plan.problem.form.written.horizon)
    sizes = {
        name: abs(HIGHER * (plan.cost if math.isnan(slope) else plan.problem.parameters[name] * slope))
        for name, slope in slopes.items()
        if name not in left_out
    }
    felt = [name for name, size in sizes.items() if size > SLIGHT * abs(plan.cost)]
    return {name: sizes[name] for name in sorted(felt, key=lambda name: -sizes[name])[:RANKED]}


def _records(problem: Problem) -> list[str]:
    """The parameters in which a revised plan keeps its past, which nobody can change any more."""
    return [name for name, label in problem.form.written.labels if label.endswith(RECORDED)]


def _starts(problem: Problem) -> list[str]:
    """Those like S_initial. More of one compartment alone would be people from nowhere."""
    return [f"{state}_initial" for state in problem.states]


def _made_again(plan: Solution, sizes: dict[str, float]) -> tuple[dict[str, Solution], list[str], list[str]]:
    """The plans whose J differs, the names that have none, and those for which the shared time ran out."""
    runs, failed, late, deadline = {}, list[str](), list[str](), time.perf_counter() + SECONDS
    for name, size in sizes.items():
        left = deadline - time.perf_counter()
        run = _with_more(plan, name, size, left) if left > 0 else None
        if run and abs(run.cost - plan.cost) > CLEAR * (run.error + plan.error):
            runs[name] = run
        elif run is None or run.label == ROUGH:
            (failed if time.perf_counter() < deadline else late).append(name)
    return runs, failed, late


def _with_more(plan: Solution, name: str, size: float, seconds: float) -> Solution | None:
    value = plan.problem.parameters[name]
    with contextlib.suppress(ProblemError, SolveError):  # A share, for one, cannot pass 1.
        problem = plan.problem.replace(**{name: value + HIGHER * abs(value)})
        if _is_schedule(plan):
            return simulate(problem, plan)
        tol = min(PRECISION * size / max(abs(plan.cost), 1), LOOSEST)
        return solved(
            problem, seconds, steps=steps_of(plan), guess=plan, tol=tol if tol > DEFAULT_TOL else None
        )
    return None


def _is_schedule(plan: Solution) -> bool:
    return plan.stats.method == "simulation"


def _is_reach(plan: Solution) -> bool:
    if not has_purse(plan.problem):
        return False
    reach = plan.final["reach"]
    return abs(plan.cost + plan.problem.form.equations.sign * reach) < 1e-6 * abs(reach)


def _signed(change: float) -> str:
    return f"{change:+,.0f}" if abs(change) >= 10 else f"{change:+.2g}"


def _notes(reading: Reading, ranked: list[str], failed: list[str], late: list[str]) -> list[str]:
    problem, notes = reading.plan.problem, []
    if failed:
        names = " or of ".join(in_words(problem, name) for name in failed)
        notes.append(f"No plan was found with a tenth more of {names}.")
    if late:
        notes.append(f"There was no time to try {' or '.join(in_words(problem, name) for name in late)}.")
    if (
        problem.form.written.horizon in ranked
        and isinstance(count := steps_of(reading.plan), int)
        and count > 1
    ):
        notes.append(f"A longer horizon has the same {count} periods, each of them longer.")
    if _records(problem):
        notes.append("The horizon and any budget are what is left of the campaign's.")
    if is_robust(problem):
        notes.append("Numbers that differ between the scenarios are not listed.")
    return notes
