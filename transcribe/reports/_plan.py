"""The report on one plan."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from .._errors import ProblemError, SolveError
from ..crosscheck import Report, is_too_stiff, verify
from ..decisions import broken_constraint
from ..formats import as_json
from ..problem import check_steerable
from ..solution import ROUGH, Audience, Solution, amount, worth_of
from ._alternatives import has_purse, idle_plan, richer_plans, steady_plan
from ._charts import plan_charts, rehearsal_chart
from ._fit import fit_section
from ._money import USED_UP, is_used_up, price_cautions
from ._page import Table, address_of, in_words, inputs_of, render
from ._rehearsal import rehearsal_in_words, rehearsed
from ._schedule import Reading

MATTER = 8  # numbers that are ranked


def plan_report(
    plan: Solution,
    path: str | PathLike[str] | None,
    audience: Audience,
    *,
    fit: Any = None,
    rehearsal: Any = None,
    settings: Mapping[str, Any] | None = None,
    checked: Report | None = None,
    assumptions: Sequence[str] = (),
    idle: Solution | None = None,
    doubts: Sequence[str] = (),
) -> str:
    """`settings` are the model's own, for a rehearsal, and `checked` and `idle` are the plan's verification
    and its `idle_plan`, if they are known. `doubts` are shown as cautions.
    """
    check_steerable(problem := plan.problem)
    reading, fitted = Reading(plan, audience), None if fit is None else fit_section(fit, problem)
    is_spared = checked is None and is_too_stiff(plan)
    idle, steady = (None, None) if is_spared else (idle or idle_plan(plan), steady_plan(plan))
    checked = None if is_spared else checked or verify(plan)
    if rehearsal is None or rehearsal is True:
        with contextlib.suppress(*[ProblemError] * (rehearsal is None)):
            rehearsal = rehearsed(plan, audience.population, settings or {}, None)
    rehearsals, outside = rehearsal_in_words(plan, rehearsal) if rehearsal else ("", "")
    cautions = [*doubts, outside, *price_cautions(plan), *_cautions(plan, checked)]
    cautions += checked.remarks if checked else ()
    if fitted and fitted["warnings"]:
        cautions.append("The numbers come from a fit that has warnings. Read them below before you act.")
    is_over = is_used_up(plan, audience)
    return render(
        "plan.html",
        path,
        name=problem.name,
        lead=_lead(reading),
        channels=[] if is_over else reading.channel_lines(),
        gains=[] if is_over else _gains(reading, idle, steady),
        cautions=list(filter(None, cautions)),
        assumptions=assumptions,
        comparison=_comparison(reading, {"This plan": plan, "Steady": steady, "No campaign": idle}),
        charts=plan_charts(reading, idle, steady),
        schedule=reading.schedule(),
        is_stepwise=len(plan.periods) == len(reading.edges),
        by_control=reading.by_control(),
        more=None if is_spared or is_over else _more(reading),
        prices=_prices(plan),
        matter=_matter(reading),
        rehearsal=rehearsal
        and {
            "words": rehearsals,
            "chart": rehearsal_chart(reading, rehearsal),
        },
        fit=fitted,
        accuracy=f"The objective J is {plan.cost:.10g}, to within {plan.error:.0e}.",
        verdict=checked.verdict
        if checked
        else "The equations are too stiff for the plan to be checked in good time.",
        checks=checked and _checks(checked),
        inputs=inputs_of(problem),
        options=_options(plan, audience),
        saved=address_of(as_json(replace(plan, audience=audience)), "application/json"),
    )


def _lead(reading: Reading) -> str:
    plan, (first, last) = reading.plan, map(reading.when, (0, reading.plan.problem.horizon))
    chosen = [f"{in_words(plan.problem, k)} is {v:.4g}" for k, v in plan.decisions.items()]
    choices = f" In this plan {' and '.join(chosen)}." * bool(chosen)
    if not has_purse(plan.problem):
        return f"This plan runs from {first} to {last}.{choices}"
    population = reading.audience.population
    whom = (
        "of the audience"
        if reading.people is None
        else f"of {population:,.0f} people"
        if reading.people > 1
        else "people"
    )
    further = (
        f"a further {amount(plan.final['spend'])}" if reading.audience.spent else amount(plan.final["spend"])
    )
    reach = reading.reached(plan.final["reach"])
    if is_used_up(plan, reading.audience):
        return f"{USED_UP} By {last} it reaches {reach} {whom}."
    return f"Spend {further} from {first} to {last}, to reach {reach} {whom}.{choices}"


def _gains(reading: Reading, idle: Solution | None, steady: Solution | None) -> list[str]:
    plan, lines = reading.plan, []
    if has_purse(plan.problem):
        if idle and (worth := worth_of(plan, idle, reading.audience)):
            lines.append(worth.in_words())
        if steady and plan.final["spend"] > 0:
            extra = plan.final["reach"] - steady.final["reach"]
            gap = (
                f"{100 * abs(extra):.2g} percentage points"
                if reading.people is None
                else f"{reading.reached(abs(extra))} people"
            )
            lines.append(
                f"The same money, spent at a steady rate, would reach {gap} "
                f"{'fewer' if extra > -1e-7 else 'more'}."
            )
        return lines
    sign = plan.problem.form.equations.sign
    for run, words in ((idle, "doing nothing"), (steady, "the best steady effort")):
        if run and (broken := broken_constraint(run)):
            lines.append(f"{words.capitalize()} would break the constraint {broken}.")
        elif run:
            gain = sign * (run.cost - plan.cost)
            share = f", or {abs(gain / run.cost):.1%}" if run.cost else ""
            lines.append(
                f"The objective J is {abs(gain):.4g} {'better' if gain >= 0 else 'worse'} than with "
                f"{words}{share}."
            )
    return lines if steady or not idle else [*lines, "No steady effort was found that keeps the constraints."]


def _cautions(plan: Solution, checked: Report | None) -> list[str]:
    if checked is not None and not checked.passed:
        return [f"This plan could not be shown to be optimal. {checked.verdict}"]
    return [f"This plan is rough: its J is known only to within {plan.error:.0e}."] * (plan.label == ROUGH)


def _comparison(reading: Reading, plans: Mapping[str, Solution | None]) -> Table:
    runs, problem = {name: run for name, run in plans.items() if run}, reading.plan.problem
    rows = [
        [
            in_words(problem, name),
            *(
                reading.value(name, {**run.states, **run.outputs}[name](run.problem.horizon))
                for run in runs.values()
            ),
        ]
        for name in reading.results
    ]
    if has_purse(problem):
        rows.append(["spend", *(reading.money(run.final["spend"]) for run in runs.values())])
    else:
        rows.append(["J", *(f"{run.cost:.6g}" for run in runs.values())])
        rows += [
            ["constraints", *("broken" if broken_constraint(run) else "kept" for run in runs.values())]
        ] * bool(problem.constraints)
    return Table(["At the end", *runs], rows)


def _more(reading: Reading) -> Table | None:
    plan, rows = reading.plan, []
    for run in richer_plans(plan):
        money, extra = (run.final[name] - plan.final[name] for name in ("spend", "reach"))
        count = extra * (reading.people or 100)
        each = amount(money / count) if extra > 1e-7 * abs(plan.final["reach"]) else "no gain"
        gain = f"{count:.2g} points" if reading.people is None else reading.reached(extra)
        rows.append([amount(run.final["spend"]), reading.reached(run.final["reach"]), gain, each])
    return Table(["Spend", "Reach", "More than this plan", "Cost of each"], rows) if rows else None


def _prices(plan: Solution) -> list[str]:
    names = [each.name for each in plan.problem.form.written.constraints if each.name not in plan.decisions]
    prices = {name: price for name, price in plan.shadow_prices.items() if name in names[:MATTER]}
    return [
        f"Raising the bound of {name} by a little changes J by {price:.4g} for each unit."
        if abs(price) > 1e-14
        else f"The constraint {name} does not hold the plan back."
        for name, price in prices.items()
        if not (has_purse(plan.problem) and name == "budget")
    ]


def _matter(reading: Reading) -> dict[str, Any] | None:
    """By what J gains or loses if one number is a tenth higher. Under a budget, that is reach."""
    plan, problem = reading.plan, reading.plan.problem
    try:
        slopes = plan.sensitivities()
    except SolveError:
        return None
    is_reach = (
        has_purse(problem) and abs(plan.cost + problem.form.equations.sign * plan.final["reach"]) < 1e-6
    )
    factor = -problem.form.equations.sign * (reading.people or 100) if is_reach else 1
    changes = {
        k: factor * 0.1 * problem.parameters[k] * slope
        for k, slope in slopes.items()
        if k not in plan.decisions
    }
    ranked = sorted(
        (each for each in changes.items() if abs(each[1]) > 1e-9 * abs(factor * plan.cost)),
        key=lambda each: -abs(each[1]),
    )
    rows = [
        (
            in_words(problem, k),
            f"{v:+,.0f}" if abs(v) >= 10 else f"{v:+.2g}",
            round(100 * abs(v / ranked[0][1])),
        )
        for k, v in ranked[:MATTER]
    ]
    goal = f"the objective J, which is better {'high' if problem.form.equations.maximize else 'low'},"
    what = (
        goal if not is_reach else "the people reached" if reading.people else "reach, in percentage points,"
    )
    return {"what": what, "rows": rows} if rows else None


def _checks(checked: Report) -> Table:
    rows = [
        [c.name, *(("", "") if c.unchecked else (f"{c.residual:.1e}", f"{c.limit:.1e}")), c.status]
        for c in checked.checks
    ]
    return Table(["Condition", "Residual", "Limit", "Result"], rows)


def _options(plan: Solution, audience: Audience) -> str:
    parts = [f"The method was {plan.stats.method}, with a tolerance of {plan.stats.tol:g}."]
    parts += [f"The controls are held on {len(plan.periods) - 1} periods."] * bool(plan.periods)
    parts += [f"Rates are per {audience.unit}."] * bool(audience.start)
    return " ".join(parts)
