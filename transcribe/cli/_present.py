"""What `solve` and `replan` do with a plan: check it, set it beside others, print it and write its files."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError, SolveError
from ..crosscheck import is_too_stiff, verify
from ..estimation import FitRecord
from ..formats import UNTIL
from ..reports import idle_plan, plan_report, rehearsal_in_words, rehearsed
from ..solution import Audience, Solution, audience_of, simulate
from ..text import write_table
from . import _common as common
from ._summary import echo_summary, summary_record
from ._verify import report_record

RUNS = 200


@dataclass(frozen=True)
class Wanted:
    report: Path | None
    plot: Path | None
    csv: Path | None
    save: Path | None
    check: bool | None
    compare: bool
    rehearse: bool
    runs: int | None
    as_json: bool

    @property
    def files(self) -> list[Path | None]:
        return [self.report, self.plot, self.csv, self.save]


_OPTIONS = (
    common.output_option("--report", help="Write a report to hand round, as one HTML file."),
    common.output_option("--plot", help="Draw the plan, as PNG, PDF or SVG."),
    common.output_option("--csv", help="Write the schedule as CSV, or as an .xlsx workbook."),
    common.output_option("--save", help="Save the solution as JSON."),
    click.option("--verify/--no-verify", "check", default=None, help="Check the plan.  [default: verify]"),
    click.option("--compare", is_flag=True, help="Show the common-sense strategies too."),
    click.option(
        "--rehearse", is_flag=True, help="Run the plan by chance, among --population people or on its graph."
    ),
    click.option("--runs", type=int, help=f"The number of rehearsals.  [default: {RUNS}]"),
    common.json_option,
)


def plan_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets them as one object, `wanted`."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(wanted=Wanted(**{each.name: values.pop(each.name) for each in fields(Wanted)}), **values)

    return common.with_options(_OPTIONS, run)


def present(
    plan: Solution,
    audience: Audience,
    wanted: Wanted,
    *,
    settings: Mapping[str, Any],
    rivals: Mapping[str, Solution] | None = None,
    fit: FitRecord | None = None,
    assumptions: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> None:
    """`settings` are the model's own, such as its edges, and `rivals` are further plans to simulate beside
    it.
    """
    if is_spared := not (wanted.check or wanted.compare) and is_too_stiff(plan):
        click.echo(
            "The horizon spans so many of the equations' fastest time scales that a check can take minutes. "
            "The plan is neither verified nor compared; --verify does both.",
            err=True,
        )
    others = {} if is_spared else _other_plans(plan, wanted.compare)
    for name, rival in (rivals or {}).items():
        with contextlib.suppress(ProblemError, SolveError):  # It may not fit this problem's caps.
            others[name] = simulate(plan.problem, rival)
    checked = None if is_spared or wanted.check is False else verify(plan)
    _write(replace(plan, audience=None if audience == audience_of() else audience), wanted)
    runs = None
    if wanted.rehearse or wanted.runs is not None:
        runs = rehearsed(plan, audience.population, settings, RUNS if wanted.runs is None else wanted.runs)
    if wanted.as_json:
        record = summary_record(plan, others, audience) | ({} if checked is None else report_record(checked))
        record |= {"assumed": list(assumptions)} if assumptions else {}
        record |= (
            {"rehearsal": {"mean": float(runs.reach.mean()), "reach": runs.reach.tolist()}} if runs else {}
        )
        common.echo_json(record)
    else:
        for line in assumptions:
            click.echo(line)
        echo_summary(plan, others, audience)
        if checked is not None:
            click.echo(f"Pontryagin's conditions: {checked.verdict}" if checked.passed else f"\n{checked}")
        for line in filter(None, rehearsal_in_words(plan, runs)) if runs else ():
            click.echo(line)
    for line in (*doubts, *(checked.remarks if checked and checked.passed else ())):
        click.echo(f"Warning: {line}", err=True)
    if wanted.report:
        extras: dict[str, Any] = {
            "fit": fit,
            "rehearsal": runs,
            "checked": checked,
            "assumptions": assumptions,
            "doubts": doubts,
            "idle": others.get("none"),
        }
        plan_report(plan, wanted.report, audience, settings=settings, **extras)
    if checked is not None and not checked.passed:
        raise click.exceptions.Exit(1)


def _write(plan: Solution, wanted: Wanted) -> None:
    if wanted.save:
        plan.save(wanted.save)
    if wanted.csv:
        table = plan.to_frame(plan.periods or None)
        if plan.periods:
            table.insert(1, UNTIL, [*plan.periods[1:], plan.periods[-1]], allow_duplicates=True)
        write_table(wanted.csv, table)
    if wanted.plot:
        common.write_figure(wanted.plot, plan.plot)


def _other_plans(plan: Solution, compare: bool) -> dict[str, Solution]:
    """No campaign and, on request, each installed strategy that applies to this model."""
    problem, idle = plan.problem, idle_plan(plan)
    plans = {"none": idle} if idle else {}
    for strategy in entry_points(group="transcribe.strategies") if compare else ():
        try:
            plans[strategy.name] = simulate(problem, strategy.load()(problem))
        except (ProblemError, SolveError) as error:
            click.echo(f"Left out: {error}", err=True)
    return plans
