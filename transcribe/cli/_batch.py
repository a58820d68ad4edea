"""`transcribe batch`."""

from __future__ import annotations

import functools
from dataclasses import replace
from pathlib import Path

import click

from .._errors import ProblemError
from ..batch import GOALS, NOT_FINISHED, BatchResult, check_plot, labels_in, read_scenarios, solve_batch
from ..problem import Problem
from ..reports import optional
from ..solution import ROUGH
from ..text import check_room, fold, mostly_numbers, ordinal, read_sheet, to_csv
from . import _common as common
from ._campaign import Campaign, campaign_of
from ._guard import note_output
from ._models import problem_of

SHOWN = 5


@click.command("batch")
@click.argument("model")
@click.argument("scenarios", type=common.FILE)
@common.output_option("--out", help="Write the results as CSV or .xlsx.  [default: print them]")
@common.campaign_options
@click.option("--verify", is_flag=True, help="Check every row against Pontryagin's conditions.")
@click.option("--workers", type=int, default=1, show_default=True, help="The number of processes.")
@click.option(
    "--store", type=click.Path(path_type=Path), help="A folder in which work is saved, to resume from."
)
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, and keep the finished rows.")
@common.decimal_option
@common.encoding_option
@common.sheet_option
@common.output_option("--report", help="Write a report, as one HTML file.")
@common.output_option("--plot", help="Draw J over the parameters that vary.")
@click.option("--value", default="cost", help="The column to draw instead of J, such as reach.")
@click.option("--x", help="The column along the plot, a parameter or a label.")
@click.option("--y", help="The column up a heat map.")
def batch_command(
    model: str,
    scenarios: Path,
    out: Path | None,
    changes: Campaign,
    verify: bool,
    workers: int,
    store: Path | None,
    time_limit: float | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    report: Path | None,
    plot: Path | None,
    value: str,
    x: str | None,
    y: str | None,
) -> None:
    """Solve MODEL for every row of the table SCENARIOS."""
    if store:
        note_output(store, "--store", is_store=True)
    campaign = campaign_of(model, changes)
    common.echo_fit_warnings(campaign)
    options = dict(campaign.options)
    if options.pop("method", "collocation") != "collocation":
        raise ProblemError(f"A batch is solved by collocation. Remove the method from {model}.")
    problem = _problem_for(campaign, scenarios, encoding, sheet)
    table = read_scenarios(scenarios, problem, decimal=decimal, encoding=encoding, sheet=sheet)
    for name in sorted(changes.parameters.keys() & set(table.columns)):
        raise ProblemError(f"{name} is both set by an option and a column of {scenarios}. Remove one.")
    if out:
        check_room(out, len(table))
    if plot or (report and (value, x, y) != ("cost", None, None)):  # A report can do without its usual chart.
        check_plot(problem, table, verify, value, x, y)
    result = solve_batch(
        problem, table, verify=verify, workers=workers, store=store, time_limit=time_limit, **options
    )
    if out:
        result.to_csv(out)
    else:
        click.echo(to_csv(result.table).decode("utf-8-sig"), nl=False)
    is_complete = _echo_counts(result.table["status"].tolist(), labels_in(problem, table), err=out is None)
    if left := int((result.table["status"] == NOT_FINISHED).sum()):
        advice = "The same command resumes from the store." if store else "Pass --store to resume such a run."
        click.echo(f"Time ran out with {left:,} not finished. {advice}", err=True)
    if not _write_views(result, report, plot, value, x, y):
        raise click.exceptions.Exit(2)
    if not is_complete:
        raise click.exceptions.Exit(1)


def _problem_for(campaign: Campaign, scenarios: Path, encoding: str | None, sheet: str | None) -> Problem:
    """A column of budgets or targets asks for that form of the model."""
    problem = problem_of(campaign)
    found = read_sheet(scenarios, [*problem.parameters, *GOALS], encoding=encoding, sheet=sheet)
    numeric = [fold(name) for k, name in enumerate(found.header) if mostly_numbers(found.column(k))]
    if goals := {name: 0.5 for name in GOALS if name in numeric and name not in problem.parameters}:
        return problem_of(replace(campaign, parameters=goals | campaign.parameters))
    return problem


def _echo_counts(status: list[str], labels: list[str], *, err: bool) -> bool:
    """Whether every row has a plan."""
    rough = sum(word.startswith(ROUGH) for word in status)
    unsolved = [row for row, word in enumerate(status) if not word.startswith(("solved", ROUGH))]
    click.echo(f"Solved {len(status) - len(unsolved):,} of {len(status):,} scenarios.", err=err)
    if rough:
        click.echo(
            f"Of these, {rough:,} missed the usual accuracy: see the columns error and status.", err=err
        )
    if labels:
        click.echo(f"These columns name no parameter, and were kept as labels: {', '.join(labels)}.", err=err)
    faulty = [row for row in unsolved if status[row] != NOT_FINISHED]
    for row in faulty[:SHOWN]:
        click.echo(f"The {ordinal(row)} scenario: {status[row]}", err=True)
    if len(faulty) > SHOWN:
        click.echo(f"And {len(faulty) - SHOWN:,} more: see the column status.", err=True)
    return not unsolved


def _write_views(
    result: BatchResult, report: Path | None, plot: Path | None, value: str, x: str | None, y: str | None
) -> bool:
    """Whether all were written. One that fails does not stop the other."""
    failures: list[str] = []
    if report:
        optional(f"The file {report}", lambda: result.to_html(report, value=value, x=x, y=y), failures)
    if plot:
        draw = functools.partial(result.plot, value, x=x, y=y)
        optional(f"The file {plot}", lambda: common.write_figure(plot, draw), failures)
    for line in failures:
        click.echo(f"Error: {line}", err=True)
    return not failures
