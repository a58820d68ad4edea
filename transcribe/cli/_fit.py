"""`transcribe fit`."""

from __future__ import annotations

import itertools
import re
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from .._errors import FitWarning, ProblemError, seconds
from ..estimation import (
    COVERS,
    Fit,
    aligned,
    as_levels,
    fit,
    influential,
)
from ..formats import Series, read_schedule, read_series
from ..problem import periods_of
from ..solution import audience_of
from ..text import date_at, spelt, write_table
from . import _common as common
from ._campaign import IN_MONEY, Campaign, campaign_of, limits_in
from ._channels import (
    SPELLING,
    budget_doubts,
    channels_of,
    has_same_channels,
    in_money,
    next_audience,
    read_channels,
    unnamed_spend,
    with_first_guesses,
)
from ._counted import LEVEL, reading_in_words, usual_quantity
from ._models import problem_of
from ._refit import fitted_text, write_fitted

SAMPLES = 50


@click.command("fit")
@click.argument("data", type=common.FILE, nargs=-1, required=True)
@click.option(
    "--model",
    default="sir",
    show_default=True,
    help="sis, sir, a campaign.toml, a my_model.py or an SBML file.",
)
@click.option(
    "--observe",
    multiple=True,
    help="The state or output that the data count; one for each series.  [default: i, or reach for a total]",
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
@click.option(
    "--spend",
    multiple=True,
    metavar="CHANNEL",
    help="A paid channel: the heading of its column, the label of its rows, or its file. Give one for each.",
)
@click.option(
    "--referral", multiple=True, metavar="CHANNEL", help="Likewise, one that rewards word of mouth."
)
@click.option("--unpaid", is_flag=True, help="The past had no spend, whatever the file's columns look like.")
@click.option(
    "--same-audience",
    is_flag=True,
    help="The next campaign cannot win again those whom the past one won. It goes on where the record ends.",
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
@common.day_first_option
@click.option("--from", "first", metavar="DATE|T", help="Leave out earlier rows, and count time from here.")
@click.option("--to", "last", metavar="DATE|T", help="Leave out later rows.")
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="Stop then, with the best estimates so far."
)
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
    spend: tuple[str, ...],
    referral: tuple[str, ...],
    unpaid: bool,
    same_audience: bool,
    schedule: Path | None,
    stepped: bool,
    first: str | None,
    last: str | None,
    time_limit: float | None,
    changes: Campaign,
    out: Path | None,
    samples: Path | None,
    plot: Path | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit a model to the series in DATA, one file or several, and write a campaign file for `transcribe
    solve`. Further files may hold the spend.
    """
    campaign, observed = campaign_of(model, changes), _names(observe or (LEVEL,))
    channels, population = channels_of(data, spend, referral), audience_of(**campaign.report).population
    if sum(map(bool, (channels.referral, unpaid, schedule))) > 1:
        raise ProblemError("The past had either spend, or a --schedule, or was --unpaid. Give one of those.")
    reading |= {"unit": campaign.report.get("unit"), "where": _where(where)}
    data = data[: len(observed)] if channels.referral else data
    read = _read(data, column, len(observed), new_cases, reading)
    all_series = aligned([each.between(_time(first), _time(last)) for each in read])
    series, spent, start = max(all_series, key=lambda each: each.times[-1]), None, campaign
    if channels.referral:
        spent = read_channels(channels.files, list(channels.referral), reading)
        spent = {name: each if each.start else each.between(_time(first)) for name, each in spent.items()}
        campaign = in_money(campaign, channels, changes)
        start = with_first_guesses(
            campaign, series, spent, None if index else population, new_cases=new_cases
        )
    if same_audience and not (spent and campaign.model == IN_MONEY):
        raise ProblemError("--same-audience needs a campaign in money, so name its channels with --spend.")
    doubts = [] if unpaid or schedule else unnamed_spend(campaign, data[0], read, channels, reading)
    dated = common.given(start=_next_start(series, new_cases) if spent else series.start, unit=series.unit)
    report = campaign.report | dated | changes.report
    problem, is_steered = problem_of(replace(start, report=report)), bool(schedule or spent)
    periods_of(problem, campaign.options.get("steps"))
    controls = None
    if schedule:
        spelling = {name: reading[name] for name in ("decimal", "encoding")}
        spanned = problem.replace(horizon=_end(series, new_cases))
        controls = read_schedule(schedule, spanned, stepped=stepped, **spelling)

    def unknown(*quantities: str) -> list[str]:
        shaping = influential(problem, quantities, steered=is_steered)
        return _names(free) or [name for name in shaping if name not in changes.parameters]

    limit, fits = seconds(time_limit), dict[tuple[str, ...], Fit]()

    def fit_to(*quantities: str, share: float = 1.0) -> Fit:
        if quantities in fits:
            return fits[quantities]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # The summary has them.
            fits[quantities] = fit(
                problem,
                all_series,
                observe=quantities,
                free=unknown(*quantities),
                population=None if index else population,
                new_cases=new_cases,
                schedule=controls,
                spend=spent,
                limits=dict(map(_limits, limits)),
                covers=covers,
                time_limit=limit and share * limit,
            )
        return fits[quantities]

    if not observe:
        observed = [
            usual_quantity(problem, series, unknown(LEVEL), fit_to, new_cases=new_cases, is_paid=bool(spent))
        ]
    fitted, names = fit_to(*observed), unknown(*observed)
    shaping = influential(problem, observed, steered=is_steered)
    fitted = replace(fitted, notes=(reading_in_words(observed, new_cases), *fitted.notes))
    # An earlier campaign file may hold the user's own changes.
    out = out or common.unused_path(Path(f"{data[0].stem}.toml"))
    kept = {name: reading[name] for name in (*SPELLING, "count") if reading[name] not in (None, {})}
    kept |= {"files": len(data)} | ({"columns": [each.name for each in read]} if column else {})
    if "start" in dated and "start" not in changes.report:
        kept["assumed_start"] = spelt(dated["start"])
    record, begun = next_audience(campaign := replace(campaign, report=report), fitted, is_same=same_audience)
    campaign = replace(campaign, parameters=campaign.parameters | begun)
    text = fitted_text(out, campaign, fitted, data[0], replace(record, reading=kept))
    # The estimates hold only beside the numbers that the fit assumed.
    settled = {
        "parameters": {*shaping, *names, *campaign.parameters}
        - ({"channels"} if has_same_channels(out, channels) else set()),
        "options": set(campaign.options),
        "report": set(changes.report),
    }
    fitted = replace(fitted, notes=(*fitted.notes, *filter(None, [record.audience])))
    fitted = replace(fitted, warnings=(*fitted.warnings, *doubts, *budget_doubts(fitted)))
    _announce(fitted, out, write_fitted(out, text, settled), as_json=as_json)
    if samples:
        import pandas as pd

        is_moved = same_audience and record.samples
        write_table(
            samples, pd.DataFrame(record.samples[0].values)[:SAMPLES] if is_moved else fitted.samples(SAMPLES)
        )
    if plot:
        common.write_figure(plot, fitted.plot)


def _read(
    data: tuple[Path, ...], column: tuple[str, ...], count: int, new_cases: bool, reading: dict[str, Any]
) -> list[Series]:
    if not {len(data), len(column) or 1} <= {1, count} or max(len(data), len(column)) < count:
        raise ProblemError("Give one --observe for each series, and a file or a --column for each.")
    sources = zip(range(count), itertools.cycle(data), itertools.cycle(column or [None]))
    read = [read_series(file, column=heading, **reading) for _, file, heading in sources]
    return aligned(read if new_cases else list(map(as_levels, read)))


def _end(series: Series, new_cases: bool) -> float:
    """New cases that are timed by the beginnings of their periods run on for one more."""
    t = series.times
    return float(t[-1] + t[1] - t[0] if new_cases and (series.start or t[0] == 0) else t[-1])


def _next_start(series: Series, new_cases: bool) -> datetime | None:
    """A campaign in money is planned from where the record ends."""
    return series.start and date_at(series.start, str(series.unit), _end(series, new_cases))


def _announce(fitted: Fit, out: Path, earlier: str, *, as_json: bool) -> None:
    if as_json:
        common.echo_json(_record(fitted) | {"campaign": str(out)})
        if earlier:
            click.echo(earlier, err=True)
    else:
        click.echo(replace(fitted, warnings=()))
        click.echo(f"\n{earlier}" if earlier else "")
        own = "budget, channels' limits" if fitted.problem.channels else "costs, caps"
        advice = f" Set your horizon, {own} and start in it, then run:\n  transcribe solve {out}"
        click.echo(f"Wrote {out}.{advice if fitted.problem.controls or fitted.problem.form.free else ''}")
    for warning in fitted.warnings:
        click.echo(f"Warning: {warning}", err=True)


def _names(given: tuple[str, ...]) -> list[str]:
    return [name for each in given for name in re.findall(r"[^,\s]+", each)]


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


def _record(fitted: Fit) -> dict[str, Any]:
    return {
        "parameters": fitted.parameters,
        "intervals": fitted.intervals,
        "scale": fitted.scale,
        "sum_of_squares": fitted.sum_of_squares,
        "unit": fitted.series.unit,
        "finished": fitted.finished,
        "warnings": fitted.warnings,
        "notes": fitted.record.notes,
    }
