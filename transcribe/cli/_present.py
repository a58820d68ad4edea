"""What `solve` and `replan` do with a plan: check it, set it beside others, print it and write its files."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from .._errors import ProblemError, SolveError
from ..crosscheck import Report, is_too_stiff, verify
from ..formats import UNTIL, channel_headings
from ..reports import (
    LAST_TIME,
    Promise,
    Reading,
    for_the_same_money,
    idle_plan,
    is_in_money,
    optional,
    plan_report,
    rehearsal_in_words,
    rehearsed,
    scaled_from,
    steady_plan,
)
from ..solution import LOG, Audience, Solution, audience_of, simulate
from ..text import write_table
from . import _common as common
from ._basis import Basis
from ._summary import echo_summary, summary_record
from ._verify import report_record

if TYPE_CHECKING:
    import pandas as pd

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
    def rehearsals(self) -> int:
        return self.runs or (RUNS if self.rehearse else 0)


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
    click.option("--runs", type=click.IntRange(min=1), help=f"The number of rehearsals.  [default: {RUNS}]"),
    common.json_option,
)


def plan_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command gets them as one object, `wanted`."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(wanted=Wanted(**{each.name: values.pop(each.name) for each in fields(Wanted)}), **values)

    return common.with_options([*_OPTIONS, _verbose_option], run)


def _show_trace(context: click.Context, _: click.Parameter, is_verbose: bool) -> None:
    if is_verbose:
        handler, level = logging.StreamHandler(), LOG.level
        LOG.addHandler(handler)
        LOG.setLevel(logging.INFO)
        context.call_on_close(lambda: LOG.removeHandler(handler))
        context.call_on_close(lambda: LOG.setLevel(level))


_verbose_option = click.option(
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=_show_trace,
    help="Show each step of the solver on standard error, with the parts of its error.",
)


def present(
    plan: Solution,
    audience: Audience,
    wanted: Wanted,
    *,
    settings: Mapping[str, Any],
    rivals: Mapping[str, Solution] | None = None,
    basis: Callable[[], Basis | None],
    changes: Sequence[str] = (),
    assumptions: Sequence[str] = (),
    doubts: Sequence[str] = (),
) -> None:
    """`settings` are the model's own, such as its edges, and `rivals` are further plans to simulate beside
    it.
    """
    left_out: list[str] = []
    known = optional("What the fit says of the plan", basis, left_out)
    plan = replace(plan, basis=known.as_data() if known else None)
    # The files come first, so that nothing that follows can lose them.
    is_written = _write(replace(plan, audience=None if audience == audience_of() else audience), wanted)
    promise = Promise(Reading(plan, audience), *((known.latest, known.problem) if known else ()))
    others, checked, is_unchecked = _judged(promise, wanted, rivals or {}, left_out)
    runs, is_refused = _rehearsal(plan, audience, wanted, settings, left_out)
    if wanted.as_json:
        record = summary_record(promise, others) | ({"changes": list(changes)} if changes else {})
        common.echo_json(record | _extras_record(checked, runs, assumptions, left_out))
    else:
        for line in (*changes, *assumptions):
            click.echo(line)
        echo_summary(promise, others)
        _echo_extras(plan, checked, runs)
    for line in (
        *doubts,
        *promise.doubts,
        *(checked.remarks if checked and checked.passed else ()),
        *left_out,
    ):
        click.echo(f"Warning: {line}", err=True)
    if wanted.report:
        plan_report(
            plan,
            wanted.report,
            audience,
            settings=settings,
            promise=promise,
            changes=changes,
            rehearsal=runs or (False if wanted.rehearsals else None),
            checked=checked,
            assumptions=assumptions,
            doubts=doubts,
            idle=others.get("none"),
            left_out=left_out,
        )
    if is_refused or not is_written:
        raise click.exceptions.Exit(2)
    if is_unchecked or (checked is not None and not checked.passed):
        raise click.exceptions.Exit(1)


def _judged(
    promise: Promise, wanted: Wanted, rivals: Mapping[str, Solution], left_out: list[str]
) -> tuple[dict[str, Solution], Report | None, bool]:
    """The plans to set beside it, its check, and whether a check that was due could not be made."""
    plan = promise.reading.plan
    if is_spared := not (wanted.check or wanted.compare) and is_too_stiff(plan):
        click.echo(
            "The horizon spans so many of the equations' fastest time scales that a check can take minutes. "
            "The plan is neither verified nor compared; --verify does both.",
            err=True,
        )
    others = {}
    if not is_spared:
        others = optional("The comparison", lambda: _other_plans(promise, wanted.compare), left_out) or {}
    for name, rival in rivals.items():
        with contextlib.suppress(ProblemError, SolveError):  # It may not fit this problem's caps.
            others[name] = simulate(plan.problem, rival)
    if is_spared or wanted.check is False:
        return others, None, False
    checked = optional("The check", lambda: verify(plan), left_out)
    return others, checked, checked is None


def _rehearsal(
    plan: Solution, audience: Audience, wanted: Wanted, settings: Mapping[str, Any], left_out: list[str]
) -> tuple[Any, bool]:
    """The runs, if there are any, and whether it was a mistake to ask for them."""
    mistakes = []

    def rehearse() -> Any:
        try:
            return rehearsed(plan, audience.population, settings, wanted.rehearsals)
        except ProblemError as error:
            mistakes.append(error)
            raise

    runs = optional("The rehearsal", rehearse, left_out) if wanted.rehearsals else None
    return runs, bool(mistakes)


def _extras_record(
    checked: Report | None, runs: Any, assumptions: Sequence[str], left_out: list[str]
) -> dict[str, Any]:
    record = {} if checked is None else report_record(checked)
    if assumptions:
        record["assumed"] = list(assumptions)
    if runs:
        record["rehearsal"] = {
            "mean": float(runs.reach.mean()),
            "reach": runs.reach.tolist(),
            "population": int(runs.population),
            "scaled_down": scaled_from(runs) is not None,
        }
    if left_out:
        record["left_out"] = left_out
    return record


def _echo_extras(plan: Solution, checked: Report | None, runs: Any) -> None:
    if checked is not None:
        click.echo(f"Pontryagin's conditions: {checked.verdict}" if checked.passed else f"\n{checked}")
    if runs:
        for line in filter(None, rehearsal_in_words(plan, runs)):
            click.echo(line)


def _write(plan: Solution, wanted: Wanted) -> bool:
    """Whether all were written. One that fails does not stop the others."""
    failures: list[str] = []
    writers: list[tuple[Path | None, Callable[[Path], None]]] = [
        (wanted.save, plan.save),
        (wanted.csv, lambda path: _write_schedule(plan, path)),
        (wanted.plot, lambda path: common.write_figure(path, plan.plot)),
    ]
    for path, write in writers:
        if path:
            optional(f"The file {path}", functools.partial(write, path), failures)
    for line in failures:
        click.echo(f"Error: {line}", err=True)
    return not failures


def _write_schedule(plan: Solution, path: Path) -> None:
    if is_in_money(plan.problem):
        write_table(path, _money_table(plan))
        return
    table = plan.to_frame(plan.periods or None)
    if plan.periods:
        table.insert(1, UNTIL, [*plan.periods[1:], plan.periods[-1]], allow_duplicates=True)
    write_table(path, table)


def _money_table(plan: Solution) -> pd.DataFrame:
    """A row for each period, so that a column adds up to what its channel gets."""
    import pandas as pd

    problem, reading = plan.problem, Reading(plan, plan.audience or audience_of())
    edges = np.array(plan.periods) if plan.periods else reading.edges
    money, reach = reading.by_period(edges), plan.outputs["reach"](edges[1:])
    money = money.round(11 - math.ceil(math.log10(money.max() or 1))) + 0.0
    columns: dict[str, Any] = {"t": edges[:-1], UNTIL: edges[1:]}
    if reading.audience.start:
        columns["date"] = [reading.audience.date(t) for t in edges[:-1].tolist()]
    columns |= dict(zip(channel_headings(problem).values(), money, strict=True))
    columns["reach at its end"] = reach
    if reading.people:
        columns["people at its end"] = (reading.people * reach).round().astype(int)
    return pd.DataFrame(columns)


def _other_plans(promise: Promise, compare: bool) -> dict[str, Solution]:
    """No campaign and, on request, what common sense would do instead."""
    plan = promise.reading.plan
    problem, idle = plan.problem, idle_plan(plan)
    plans = {"none": idle} if idle else {}
    if compare and is_in_money(problem):
        steady = steady_plan(plan)
        runs = {
            "steady": steady and for_the_same_money(plan, steady.trajectory.u),
            LAST_TIME: promise.last_time(),
        }
        return plans | {name: run for name, run in runs.items() if run}
    if compare and not problem.controls:
        click.echo(f"Left out: --compare's strategies set controls, and {problem.name} has none.", err=True)
        return plans
    for strategy in entry_points(group="transcribe.strategies") if compare else ():
        try:
            plans[strategy.name] = simulate(problem, strategy.load()(problem))
        except (ProblemError, SolveError) as error:
            click.echo(f"Left out: {error}", err=True)
    return plans
