"""`transcribe replan`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._errors import ProblemError, finite_number
from ..decisions import latest_time, replan
from ..formats import load
from ..problem import scenario_copies
from ..solution import Audience, Solution, amount, audience_of, in_shares
from . import _common as common
from ._actuals import revised
from ._basis import Basis, basis_in, basis_of
from ._campaign import REPORT, Campaign, campaign_of, parse_setting
from ._models import problem_of, settings_of
from ._present import Wanted, plan_options, present

NAMED = 6  # states whose assumed values are listed
MISS = 1.5  # times more or less than planned
SLIGHT = 0.01  # of a quantity's largest planned value: a smaller miss may be chance


@click.command("replan")
@click.argument("plan", type=common.FILE)
@click.option(
    "--actuals",
    type=common.FILE,
    multiple=True,
    help="The spend and the results so far, in the shape of the files that were fitted. It fits again.",
)
@click.option("--date", help="The day from which to plan again.")
@click.option("--time", type=float, help="The same as a time since the plan's start, if it has no dates.")
@common.amount_option("--reached", help="The people reached so far, or their share.  [default: as planned]")
@common.amount_option("--spent", help="The money spent since the campaign began.  [default: as planned]")
@click.option(
    "--state", multiple=True, metavar="NAME=VALUE", help="Any other state or output that was observed."
)
@click.option(
    "--model", help="The campaign as it is now known, such as after a new fit. A robust plan needs it."
)
@common.day_first_option
@common.decimal_option
@common.encoding_option
@common.sheet_option
@common.report_options
@plan_options
def replan_command(
    plan: Path,
    actuals: tuple[Path, ...],
    date: str | None,
    time: float | None,
    reached: float | None,
    spent: float | None,
    state: tuple[str, ...],
    model: str | None,
    wanted: Wanted,
    **options: Any,
) -> None:
    """Plan the rest of the campaign in PLAN, a file from --save, from where it stands."""
    old = _loaded(plan)
    audience = _audience(old, {name: options.pop(name) for name in REPORT})
    if actuals and (state or common.given(date=date, time=time, reached=reached, spent=spent)):
        raise ProblemError(
            "--actuals says where the campaign stands. Leave out --date, --time, --reached, --spent "
            "and --state."
        )
    if not actuals and (date is None) == (time is None):
        raise ProblemError("Say from when to plan again, with --actuals, or with either --date or --time.")
    campaign = campaign_of(model, Campaign("")) if model else None
    if campaign:
        common.echo_fit_warnings(campaign)
    problem = problem_of(campaign) if campaign else None
    settings = settings_of(campaign) if campaign else {}

    def basis() -> Basis | None:
        return basis_in(campaign, problem) if campaign and problem else basis_of(old)

    if actuals:
        rest, known, changes, notes = revised(old, audience, basis(), actuals, common.given(**options))
        assert rest.audience is not None
        present(
            rest,
            rest.audience,
            wanted,
            settings=settings,
            basis=lambda: known,
            changes=changes,
            assumptions=notes,
        )
        return
    time, last = audience.time(date) if time is None else time, latest_time(old, problem)
    if not 0 <= time < last:
        raise ProblemError(
            f"The campaign may run from {audience.when(0)} to {audience.when(last)}; "
            f"{date or time} is outside that."
        )
    given = dict(map(parse_setting, state)) | common.given(reach=reached)
    if given and not campaign and scenario_copies(old.problem):
        raise ProblemError(
            "A robust plan has a state for each scenario. Name its campaign with --model, to go on from one."
        )
    observed = {
        name: _in_model_units(old, audience, name, finite_number(name, value))
        for name, value in given.items()
    }
    own, has_budget = (
        _since_its_start(audience, spent),
        bool((problem or old.problem).form.written.of_kind("integral")),
    )
    rest = replan(
        replace(old, audience=audience),
        time=time,
        state=observed,
        spent=own if has_budget else None,
        problem=problem,
    )
    assert rest.audience is not None
    now = rest.audience if spent is None else replace(rest.audience, spent=spent)
    assumptions = [
        *_assumptions(old, rest, time, audience, observed),
        *_about_the_spend(old, now, spent, has_budget=has_budget),
    ]
    doubts = [] if campaign else _misses(old, time, observed)
    present(rest, now, wanted, settings=settings, basis=basis, assumptions=assumptions, doubts=doubts)


def _loaded(plan: Path) -> Solution:
    try:
        return load(plan)
    except ProblemError as error:
        raise ProblemError(
            f"{error} replan needs the file that `transcribe solve --save plan.json` writes."
        ) from None


def _since_its_start(audience: Audience, spent: float | None) -> float | None:
    """The part of the campaign's spend that falls to this plan."""
    if spent is None:
        return None
    if spent < audience.spent * (1 - 1e-9):
        raise ProblemError(
            f"--spent counts from the campaign's start, and so is at least {amount(audience.spent)}."
        )
    return max(spent - audience.spent, 0.0)


def _about_the_spend(old: Solution, now: Audience, spent: float | None, *, has_budget: bool) -> list[str]:
    if spent is None:
        if "spend" not in old.outputs:
            return []
        return [f"The spend so far was taken to be as planned, {amount(now.spent)}."]
    if has_budget:
        return [f"{amount(spent)} is spent."]
    return [f"{amount(spent)} is spent. That does not change the rest, as there is no budget."]


def _misses(old: Solution, time: float, observed: dict[str, float]) -> list[str]:
    curves, far = {**old.states, **old.outputs}, []
    time = min(time, old.problem.horizon)
    for name in (name for name in observed if name in curves):
        low, high = sorted([abs(observed[name]), abs(curves[name](time))])
        size = np.abs(curves[name](old.knots)).max()
        if high > MISS * low and high - low > SLIGHT * size:
            far.append(name)
    if not far:
        return []
    remedy = (
        "Give the record so far as --actuals, which fits them again."
        if old.problem.channels and old.basis
        else "Fit the campaign's own data, with `transcribe fit --schedule`, and plan again with --model and "
        "the new campaign file."
    )
    return [
        f"What was observed of {' and '.join(far[:NAMED])} is so far from the plan that its rates are "
        f"probably wrong, and this forecast still uses them. {remedy}"
    ]


def _audience(plan: Solution, report: dict[str, str | float | None]) -> Audience:
    own = plan.audience or audience_of()
    audience = own.changed(**report)
    if own.start and audience.unit != own.unit:
        raise ProblemError(f"The plan's rates are per {own.unit}. --unit would not convert them.")
    if report["start"] and not report["unit"] and plan.audience is None:
        raise ProblemError("This plan does not say what its unit of time is. Give --unit with --start.")
    return audience


def _in_model_units(plan: Solution, audience: Audience, name: str, value: float) -> float:
    """With a population, a whole number counts people, and a fraction below 1 is a share."""
    if not in_shares(plan.problem) or value < 1:
        return value
    if value > (audience.population or 1):
        whom = (
            f"the population, {audience.population:,.0f}"
            if audience.population
            else "a share. Give --population"
        )
        raise ProblemError(f"{name} = {value:,g} is more than {whom}.")
    return value / (audience.population or 1)


def _assumptions(
    old: Solution, rest: Solution, time: float, audience: Audience, observed: dict[str, float]
) -> list[str]:
    before, after = ({**each.states, **each.outputs} for each in (old, rest))
    parts = [*rest.problem.states, *(each.name for each in rest.problem.form.written.outputs if each.plot)]

    def shown(name: str, value: float) -> str:
        is_counted = name in audience.counted(rest.problem)
        return f"{value * (audience.population or 1):,.0f} people" if is_counted else f"{value:.4g}"

    def told(name: str) -> str:
        if name not in after:
            return f"{name} so far is {observed[name]:.4g}"
        words = f"{name} is {shown(name, after[name](0))}"
        if name not in before:
            return words
        if time > end:
            return f"{words} (planned for the end: {shown(name, before[name](end))})"
        return f"{words} (planned: {shown(name, before[name](time))})"

    def listed(names: list[str]) -> str:
        return "; ".join(map(told, names[:NAMED])) + "; and so on" * (len(names) > NAMED)

    end, lines = old.problem.horizon, []
    if time > end:
        lines.append(f"The plan ended on {audience.when(end)}, and the controls were taken to be idle since.")
    if not observed:
        return [
            *lines,
            f"Nothing was observed, so the campaign was taken to stand as planned on {audience.when(time)}.",
        ]
    lines.append(f"Observed on {audience.when(time)}: {listed(list(observed))}.")
    if rest_of_them := [name for name in parts if name not in observed]:
        lines.append(
            f"Assumed, in the proportions of the most similar moment of the plan: {listed(rest_of_them)}."
        )
    return lines
