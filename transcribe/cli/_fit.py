"""`transcribe fit`."""

from __future__ import annotations

import itertools
import json
import re
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

from .._errors import FitWarning, ProblemError
from ..estimation import COVERS, Fit, aligned, fit, influential, read_series
from ..formats import read_schedule
from ..problem import periods_of
from ..solution import audience_of
from ..text import write_table
from . import _common as common
from ._campaign import Campaign, campaign_of, campaign_text, limits_in
from ._models import problem_of
from ._refit import warning_lines, write_fitted

SAMPLES = 50


@click.command("fit")
@click.argument("data", type=common.FILE, nargs=-1, required=True)
@click.option("--model", default="sir", show_default=True, help="sis, sir, a campaign.toml or a my_model.py.")
@click.option(
    "--observe",
    multiple=True,
    help="The state or output that the data count; one for each series.  [default: i]",
)
@click.option("--index", is_flag=True, help="The values are an index, as in Google Trends: fit their scale.")
@click.option("--new-cases", is_flag=True, help="Each value is the new cases of one period, not a level.")
@click.option(
    "--free",
    multiple=True,
    metavar="A,B",
    help="The parameters to fit.  [default: all that matter and are not --set]",
)
@click.option(
    "--limits", multiple=True, metavar="NAME=LOW..HIGH", help="The range in which an estimate must lie."
)
@click.option(
    "--covers",
    type=click.Choice(COVERS),
    help="With uneven or absent rows of new cases: each covers its own step, all since the row before, or "
    "all "
    "until the row after.",
)
@click.option("--schedule", type=common.FILE, help="The controls that were in force, as CSV.")
@common.stepped_option
@click.option(
    "--column", multiple=True, help="The heading of the values, if there is a choice; one for each series."
)
@click.option(
    "--where", multiple=True, metavar="COLUMN=VALUE", help="Take only these rows, as in country=Italy."
)
@click.option("--count", metavar="UNIT", help="Each row is an event: count them by the hour, day or week.")
@click.option("--time", help="The heading of the times, if there is a choice.")
@click.option("--day-first/--month-first", default=None, help="How to read 01/02/2025, if no row settles it.")
@click.option("--from", "first", metavar="DATE|T", help="Leave out earlier rows, and count time from here.")
@click.option("--to", "last", metavar="DATE|T", help="Leave out later rows.")
@common.decimal_option
@common.encoding_option
@common.sheet_option
@common.campaign_options
@common.report_options
@common.output_option("--out", help="The campaign file to write.  [default: a new one, named after DATA]")
@common.output_option("--samples", help=f"Write {SAMPLES} scenarios that the data allow, as CSV or .xlsx.")
@common.output_option("--plot", help="Draw the data and the fitted curve.")
@common.json_option
def fit_command(
    data: tuple[Path, ...],
    model: str,
    observe: tuple[str, ...],
    column: tuple[str, ...],
    where: tuple[str, ...],
    limits: tuple[str, ...],
    covers: Any,
    index: bool,
    new_cases: bool,
    free: tuple[str, ...],
    schedule: Path | None,
    stepped: bool,
    first: str | None,
    last: str | None,
    changes: Campaign,
    out: Path | None,
    samples: Path | None,
    plot: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit a model to the series in DATA, one file or several, and write a campaign file for `transcribe
    solve`.
    """
    common.check_distinct(*dict.fromkeys(data), model, schedule, out, samples, plot)
    campaign = campaign_of(model, changes)
    problem, population = problem_of(campaign), audience_of(**campaign.report).population
    periods_of(problem, campaign.options.get("steps"))
    observed = _names(observe or ("i",))
    if not {len(data), len(column) or 1} <= {1, len(observed)} or max(len(data), len(column)) < len(observed):
        raise ProblemError("Give one --observe for each series, and a file or a --column for each.")
    reading |= {"unit": campaign.report.get("unit"), "where": _where(where)}
    sources = zip(observed, itertools.cycle(data), itertools.cycle(column or [None]))
    read = aligned([read_series(file, column=heading, **reading) for _, file, heading in sources])
    all_series = aligned([each.between(_time(first), _time(last)) for each in read])
    series = max(all_series, key=lambda each: each.times[-1])
    shaping = influential(problem, observed, steered=bool(schedule))
    names = _names(free) or [name for name in shaping if name not in changes.parameters]
    controls = None
    if schedule:
        end = series.times[-1] + (series.times[1] if new_cases and series.times[0] == 0 else 0)
        spelling = {name: reading[name] for name in ("decimal", "encoding")}
        controls = read_schedule(schedule, problem.replace(horizon=end), stepped=stepped, **spelling)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # The summary has them.
        fitted = fit(
            problem,
            all_series,
            observe=observed,
            free=names,
            population=None if index else population,
            new_cases=new_cases,
            schedule=controls,
            limits=dict(map(_limits, limits)),
            covers=covers,
        )
    fitted = replace(fitted, notes=(_reading(observed, new_cases), *fitted.notes))
    # An earlier campaign file may hold the user's own changes.
    out = out or common.unused_path(Path(f"{data[0].stem}.toml"))
    dated = common.given(start=series.start, unit=series.unit)
    text = _text(out, replace(campaign, report=campaign.report | dated | changes.report), fitted, data[0])
    # The estimates hold only beside the numbers that the fit assumed.
    settled = {
        "parameters": {*shaping, *names, *campaign.parameters},
        "options": set(campaign.options),
        "report": set(changes.report),
    }
    earlier = write_fitted(out, text, settled)
    if as_json:
        click.echo(json.dumps(_record(fitted) | {"campaign": str(out)}, indent=2))
        if earlier:
            click.echo(earlier, err=True)
    else:
        click.echo(replace(fitted, warnings=()))
        click.echo(f"\n{earlier}" if earlier else "")
        click.echo(f"Wrote {out}. Set your horizon, costs, caps and start in it, then run:")
        click.echo(f"  transcribe solve {out}")
    for warning in fitted.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if samples:
        write_table(samples, fitted.samples(SAMPLES))
    if plot:
        common.write_figure(plot, fitted.plot)


def _names(given: tuple[str, ...]) -> list[str]:
    return [name for each in given for name in re.findall(r"[^,\s]+", each)]


def _reading(observed: list[str], new_cases: bool) -> str:
    """Either reading can fit the same data well, so nothing else would show a wrong one."""
    names = " and ".join(observed)
    if new_cases:
        return f"Each value is read as the new cases of {names} in one period."
    return (
        f"Each value is read as a level: all who are in {names} at that time. "
        "If it counts only those who are new in its period, fit again with --new-cases."
    )


def _where(conditions: tuple[str, ...]) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for name, equals, value in (each.partition("=") for each in conditions):
        if not (name and equals):
            raise ProblemError(f"--where takes COLUMN=VALUE, such as country=Italy; got {name!r}.")
        where.setdefault(name.strip(), []).append(value)
    return where


def _limits(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    if (found := limits_in(ends)) is None:
        raise ProblemError(f"--limits takes NAME=LOW..HIGH, such as gamma=0.05..1; got {text!r}.")
    return name.strip(), found


def _time(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _text(path: Path, campaign: Campaign, fitted: Fit, data: Path) -> str:
    series, numbers = fitted.series, fitted.problem.parameters
    report = dict(campaign.report)
    audience = audience_of(**report)
    report |= common.given(start=audience.start and audience.when(0))
    if audience.population and audience.population.is_integer():
        report["population"] = int(audience.population)
    if audience.population == 1:
        del report["population"]
    heading = [f"Fitted to {data.name} ({repr(series).splitlines()[0]})."]
    heading += warning_lines(fitted.warnings)
    remarks = {name: "not fitted" for name in numbers if name not in campaign.parameters}
    remarks |= {
        name: f"fitted; 95% interval {low:.4g} to {high:.4g}"
        for name, (low, high) in fitted.intervals.items()
    }
    # A profile keeps its own numbers, except those that were fitted.
    shown = {
        name: value
        for name, value in numbers.items()
        if name in fitted.problem.form.declared and name not in fitted.problem.form.free
    }
    parameters = fitted.parameters | shown | campaign.parameters | fitted.parameters
    return campaign_text(
        path,
        replace(campaign, parameters=parameters, report=report, fit=asdict(fitted.record)),
        heading,
        remarks,
    )


def _record(fitted: Fit) -> dict[str, Any]:
    return {
        "parameters": fitted.parameters,
        "intervals": {name: list(map(common.finite, ends)) for name, ends in fitted.intervals.items()},
        "scale": fitted.scale,
        "sum_of_squares": fitted.sum_of_squares,
        "unit": fitted.series.unit,
        "warnings": fitted.warnings,
        "notes": fitted.record.notes,
    }
