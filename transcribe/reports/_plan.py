"""The report on one plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from .._errors import ProblemError
from ..crosscheck import Report, is_too_stiff, verify
from ..estimation import Fit
from ..formats import as_json
from ..problem import check_steerable
from ..solution import (
    ROUGH,
    Audience,
    Solution,
    amount,
    chosen_times,
    idle_name,
    idle_words,
    steps_of,
    worth_of,
)
from ._alternatives import ALL_OF_IT, has_purse, idle_plan, is_in_money, steady_plan
from ._budgets import budgets_section
from ._calendar import calendar_tables, price_of_levels
from ._channels import channel_lines
from ._charts import plan_charts, rehearsal_chart, spending_chart
from ._extras import optional
from ._fit import fit_section
from ._matter import matter_section
from ._money import USED_UP, broken_by, holds_of, is_used_up, price_cautions, unpriced
from ._page import Table, address_of, at_most, in_words, inputs_of, is_robust, render
from ._promise import LAST_TIME, Promise
from ._rehearsal import rehearsal_in_words, rehearsed
from ._schedule import COLUMNS, Reading

SWITCHES = 4  # that are named
MEANS = "J, the outputs and the states without a number are means over the scenarios."


def plan_report(
    plan: Solution,
    path: str | PathLike[str] | None,
    audience: Audience,
    *,
    fit: Any = None,
    promise: Promise | None = None,
    changes: Sequence[str] = (),
    rehearsal: Any = None,
    settings: Mapping[str, Any] | None = None,
    checked: Report | None = None,
    assumptions: Sequence[str] = (),
    idle: Solution | None = None,
    doubts: Sequence[str] = (),
    left_out: Sequence[str] = (),
) -> str:
    """`settings` are the model's own, for a rehearsal, and `checked` and `idle` are the plan's verification
    and its `idle_plan`, if they are known. `doubts` are shown as cautions. `left_out` tells of parts that
    have already failed. A `promise` that is at hand stands for the `fit`.
    """
    check_steerable(problem := plan.problem)
    if not isinstance(fit, Fit | None):
        raise ProblemError(f"fit must be the result of tr.fit, got {type(fit).__name__}.")
    promise = promise or Promise(Reading(plan, audience), fit.full_record if fit else None)
    reading, fitted = promise.reading, fit_section(promise.record, problem) if promise.record else None
    missing, steady, last_time = list(left_out), None, None
    is_spared = checked is None and is_too_stiff(plan)
    if not is_spared:
        idle = idle or optional("The run with no campaign", lambda: idle_plan(plan), missing)
        if not is_used_up(plan, audience):
            steady = optional("The steady plan", lambda: steady_plan(plan), missing)
            last_time = optional("Last time's pattern", promise.last_time, missing)
        checked = checked or optional("The check", lambda: verify(plan), missing)
    shown = optional("The rehearsal", lambda: _rehearsal(reading, rehearsal, settings or {}), missing)
    cautions = [
        *doubts,
        *promise.unpaid,
        *promise.doubts,
        shown["outside"] if shown else "",
        *_cautions(plan, checked, fitted),
    ]
    runs = {"This plan": plan, "Steady": steady, LAST_TIME.capitalize(): last_time}
    return render(
        "plan.html",
        path,
        name=problem.name,
        lead=_lead(promise),
        **_advice(promise, idle, steady, is_spared, missing),
        cautions=list(filter(None, cautions)),
        changes=changes,
        assumptions=assumptions,
        spending=is_in_money(problem)
        and optional("The chart of the spend", lambda: spending_chart(reading), missing),
        comparison=_comparison(reading, runs | {idle_name(problem).capitalize(): idle}),
        meanings=_meanings(promise, steady, last_time),
        charts=optional("The chart of the plan", lambda: plan_charts(reading, idle, steady), missing) or [],
        calendars=calendar_tables(reading),
        calendar_notes=price_of_levels(reading),
        course="Schedule" if problem.controls else "Course",
        schedule=reading.schedule(),
        schedule_notes=_schedule_notes(reading),
        by_control=reading.by_control(),
        rehearsal=shown,
        fit=fitted,
        **_evidence(plan, checked, is_spared),
        inputs=inputs_of(problem),
        options=_options(plan, audience),
        steps=_steps_in_code(plan),
        saved=address_of(as_json(replace(plan, audience=audience)), "application/json"),
        left_out=list(dict.fromkeys(missing)),
    )


def _advice(
    promise: Promise, idle: Solution | None, steady: Solution | None, is_spared: bool, missing: list[str]
) -> dict[str, Any]:
    """What to do, and what else might be done. A budget that is used up leaves nothing to choose."""
    found: dict[str, Any] = {"channels": [], "gains": [], "prices": [], "budgets": None, "matter": None}
    reading, plan = promise.reading, promise.reading.plan
    is_over = is_used_up(plan, reading.audience)
    if not is_over:
        gains = _bought if has_purse(plan.problem) else _bettered
        found |= {"channels": channel_lines(reading), "gains": gains(reading, idle, steady)}
    if promise.record and promise.record.audience:
        found["gains"].append(promise.record.audience)
    if is_robust(plan.problem):
        found["gains"].append(MEANS)
    if not (is_spared or is_over):
        found["budgets"] = optional(
            "What another budget would buy", lambda: budgets_section(promise), missing
        )
    if not is_spared:
        found["matter"] = optional("The ranking of the numbers", lambda: matter_section(reading), missing)
    return found | {"prices": _prices(plan)}


def _rehearsal(reading: Reading, runs: Any, settings: Mapping[str, Any]) -> dict[str, str] | None:
    """`runs` is a rehearsal, False for none, or else asks for a brief one."""
    if runs is None or runs is True:
        try:
            runs = rehearsed(reading.plan, reading.audience.population, settings, None)
        except ProblemError:
            if runs:
                raise
    if not runs:
        return None
    words, outside = rehearsal_in_words(reading.plan, runs)
    return {"words": words, "outside": outside, "chart": rehearsal_chart(reading, runs)}


def _lead(promise: Promise) -> str:
    reading = promise.reading
    plan, (first, last) = reading.plan, map(reading.when, (0, reading.plan.problem.horizon))
    chosen = [f"{in_words(plan.problem, k)} is {v:.4g}" for k, v in plan.decisions.items()]
    choices = f" In this plan {' and '.join(chosen)}." if chosen else ""
    if times := [reading.when(t) for t in chosen_times(plan.problem)]:
        times[SWITCHES:] = ["later times"] * (len(times) > SWITCHES)
        choices += f" That puts a switch at {' and at '.join(times)}."
    if not has_purse(plan.problem):
        return f"This plan runs from {first} to {last}.{choices}"
    whom = "of the audience"
    if reading.people is not None:
        whom = f"of {reading.people:,.0f} people" if reading.people > 1 else "people"
    if is_robust(plan.problem):
        whom += ", on average over the scenarios"
    if promise.range:
        whom += f" (90% range: {promise.spelt(promise.range)})"
    reach, spend = reading.reached(plan.final["reach"]), amount(plan.final["spend"])
    if is_used_up(plan, reading.audience):
        return f"{USED_UP} By {last} it reaches {reach} {whom}."
    if reading.audience.spent:
        spend = f"a further {spend}"
    return f"Spend {spend} from {first} to {last}, to reach {reach} {whom}.{choices}"


def _bought(reading: Reading, idle: Solution | None, steady: Solution | None) -> list[str]:
    plan, lines = reading.plan, []
    if idle and (worth := worth_of(plan, idle, reading.audience)):
        lines.append(worth.in_words())
    if idle and (broken := broken_by(idle)):
        lines.append(f"{_least(plan).capitalize()} would break the constraint {broken}.")
    if not steady:
        return lines
    extra = plan.final["reach"] - steady.final["reach"]
    gap = (
        f"{reading.reached(abs(extra))} people"
        if reading.people
        else f"{100 * abs(extra):.2g} percentage points"
    )
    gap += " fewer" if extra > 0 else " more"
    if abs(extra) < 1e-7 * abs(plan.final["reach"]):
        gap = "as many"
    if steady.final["spend"] < ALL_OF_IT * plan.final["spend"]:
        used = amount(steady.final["spend"])
        lines.append(f"The best steady effort could use only {used} of that money, and would reach {gap}.")
    else:
        lines.append(f"The same money, spent at a steady rate, would reach {gap}.")
    return lines


def _bettered(reading: Reading, idle: Solution | None, steady: Solution | None) -> list[str]:
    plan, lines = reading.plan, []
    for run, words in ((idle, _least(plan)), (steady, "the best steady effort")):
        if run and (broken := broken_by(run)):
            lines.append(f"{words.capitalize()} would break the constraint {broken}.")
        elif run:
            gain = plan.problem.form.equations.sign * (run.cost - plan.cost)
            share = f", or {abs(gain / run.cost):.1%}" if run.cost else ""
            side = "better" if gain >= 0 else "worse"
            if abs(gain) <= run.error + plan.error:
                lines.append(f"The objective J is the same as with {words}.")
            else:
                lines.append(f"The objective J is {abs(gain):.4g} {side} than with {words}{share}.")
    if not steady and idle and plan.problem.form.written.constraints:
        lines.append("No steady effort was found that keeps the constraints.")
    return lines


def _least(plan: Solution) -> str:
    return idle_words(plan.problem).replace("no campaign", "doing nothing")


def _meanings(promise: Promise, steady: Solution | None, last_time: Solution | None) -> list[str]:
    problem, lines = promise.reading.plan.problem, []
    if steady:
        unless = ", except while its bounds forbid it" if problem.form.moving.any() else ""
        lines.append(
            f"Steady means that each {'channel' if problem.channels else 'control'} keeps one level{unless}."
        )
    if last_time:
        lines.append(f"{LAST_TIME.capitalize()} is the past spend, stretched to these dates and this money.")
    if promise.range:
        lines.append(
            "The range holds this plan's reach for nine in ten of the numbers that the past data allow. It "
            "takes the next campaign to work as the last one did."
        )
    return lines


def _cautions(plan: Solution, checked: Report | None, fitted: Mapping[str, Any] | None) -> list[str]:
    lines = price_cautions(plan)
    if checked is not None and not checked.passed:
        lines.append(f"This plan could not be shown to be optimal. {checked.verdict}")
    if plan.label == ROUGH:
        lines.append(f"This plan is rough: its J is known only to within {at_most(plan.error)}.")
    if checked is not None:
        lines += checked.remarks
    if fitted and plan.problem.channels:  # Those of a fit to spend are in a campaigner's words.
        lines += fitted["warnings"]
    elif fitted and fitted["warnings"]:
        lines.append("The numbers come from a fit that has warnings. Read them below before you act.")
    return lines


def _comparison(reading: Reading, plans: Mapping[str, Solution | None]) -> Table:
    runs, problem = {name: run for name, run in plans.items() if run}, reading.plan.problem
    rows = []
    for name in reading.results:
        finals = ({**run.states, **run.outputs}[name](run.problem.horizon) for run in runs.values())
        rows.append([in_words(problem, name), *(reading.value(name, final) for final in finals)])
    if has_purse(problem):
        rows.append(["spend", *(reading.money(run.final["spend"]) for run in runs.values())])
    else:
        rows.append(["J", *(f"{run.cost:.6g}" for run in runs.values())])
        if problem.form.written.constraints:
            rows.append(["constraints", *("broken" if broken_by(r) else "kept" for r in runs.values())])
    return Table(["At the end", *runs], rows)


def _schedule_notes(reading: Reading) -> list[str]:
    if not reading.plan.problem.controls:
        return []
    if is_in_money(reading.plan.problem):
        return ["It gives the money for that whole period."]
    if len(reading.plan.periods) == len(reading.edges):
        notes = ["Its levels are held throughout."]
    else:
        notes = ["The levels change within a row, which gives their mean."]
    if any(len(own) > 1 for own in list(reading.channels.values())[:COLUMNS]):
        notes.append("Where a column stands for several controls, its level is their mean.")
    if len(reading.channels) > COLUMNS:
        notes.append(f"Only the first {COLUMNS} channels have columns. The second table has every control.")
    return notes


def _prices(plan: Solution) -> list[str]:
    return [
        f"Raising the bound of {hold.name} by a little changes J by {hold.price:.4g} for each unit."
        if hold.price
        else f"The constraint {hold.name} {unpriced(plan, hold)}"
        for hold in holds_of(plan)
        if not (has_purse(plan.problem) and hold.name == "budget")
    ]


def _evidence(plan: Solution, checked: Report | None, is_spared: bool) -> dict[str, Any]:
    cost = f"{plan.cost:.10g}"
    accuracy = f"The objective J is {cost}, to within {at_most(plan.error + abs(float(cost) - plan.cost))}."
    if checked is not None:
        return {"accuracy": accuracy, "verdict": checked.verdict, "checks": _checks(checked)}
    verdict = "The plan was not checked."
    if is_spared:
        verdict = "The equations are too stiff for the plan to be checked in good time."
    return {"accuracy": accuracy, "verdict": verdict, "checks": None}


def _checks(checked: Report) -> Table:
    rows = [
        [c.name, *(("", "") if c.unchecked else (f"{c.residual:.1e}", f"{c.limit:.1e}")), c.status]
        for c in checked.checks
    ]
    return Table(["Condition", "Residual", "Limit", "Result"], rows)


def _options(plan: Solution, audience: Audience) -> str:
    parts = [f"The method was {plan.stats.method}, with a tolerance of {plan.stats.tol:g}."]
    if plan.stats.method == "simulation":
        parts = ["The schedule was given, and not optimised."]
    if (count := len(plan.periods) - 1) > 0:
        parts.append(f"The controls are held on {count} period{'s' if count > 1 else ''}.")
    if audience.start:
        parts.append(f"Rates are per {audience.unit}.")
    return " ".join(parts)


def _steps_in_code(plan: Solution) -> str:
    """Equal periods of a free horizon must stretch with it, or solving again would give another plan."""
    steps = steps_of(plan)
    if isinstance(steps, int) and plan.problem.form.written.horizon in plan.decisions:
        return str(steps)
    return "plan.periods or None"
