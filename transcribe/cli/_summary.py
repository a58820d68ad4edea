"""A plan beside others, as text and as JSON."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import click

from ..reports import (
    MEANS,
    USED_UP,
    Promise,
    at_most,
    broken_by,
    calendar_tables,
    holds_of,
    is_in_money,
    is_robust,
    is_used_up,
    price_cautions,
    price_of_levels,
    unpriced,
)
from ..solution import ROUGH, Audience, Solution, counted_along, idle_name, worth_of

SHOWN = 8  # states or controls
PERIODS = 60


def summary_record(promise: Promise, others: Mapping[str, Solution]) -> dict[str, Any]:
    solution, audience = promise.reading.plan, promise.reading.audience
    strategies = {name: run.final | {"cost": run.cost} for name, run in others.items()}
    record: dict[str, Any] = solution.final | {
        "model": solution.problem.name,
        "parameters": dict(solution.problem.parameters),
        "decisions": solution.decisions,
        "cost": solution.cost,
        "error": solution.error,
        "rough": solution.label == ROUGH,
        "outputs": solution.final,
        "no_campaign": strategies.get("none"),
        "strategies": strategies,
        "shadow_prices": solution.shadow_prices,
        "stats": dataclasses.asdict(solution.stats),
    }
    if solution.relaxed_cost is not None:
        record["relaxed_cost"] = solution.relaxed_cost
    if promise.record:
        record |= {
            "reach_range": promise.range,
            "warnings": [*promise.record.warnings, *promise.unpaid, *promise.doubts],
        }
    if counted := counted_along(solution, audience):
        final = _final(solution)
        record["people"] = {name: (audience.population or 1) * final[name] for name in counted}
    if "none" in others and (worth := worth_of(solution, others["none"], audience)):
        buys = USED_UP if is_used_up(solution, audience) else worth.in_words()
        record |= {"extra_reach": worth.extra, "buys": buys}
    if audience.start:
        record |= {"start": audience.when(0), "end": audience.when(solution.problem.horizon)}
    return record


def echo_summary(promise: Promise, others: Mapping[str, Solution]) -> None:
    reading, solution, audience = promise.reading, promise.reading.plan, promise.reading.audience
    stats = solution.stats
    _echo_setting(solution, audience)
    _echo_finals(solution, others, audience)
    if promise.range:
        reach = reading.reached(solution.final["reach"]) + (" people" if reading.people else "")
        click.echo(
            f"The plan reaches {reach}. Its 90% range, over what the data allow, "
            f"is {promise.spelt(promise.range)}."
        )
    for line in filter(None, [*promise.unpaid, promise.record and promise.record.audience]):
        click.echo(line)
    if is_over := is_used_up(solution, audience):
        click.echo(
            f"{USED_UP} To plan with more, raise the budget in the campaign file and add --model FILE."
        )
    else:
        if "none" in others and (worth := worth_of(solution, others["none"], audience)):
            click.echo(worth.in_words())
        _echo_constraints(solution)
    tables = calendar_tables(reading)
    if not is_over and is_in_money(solution.problem):
        tables.insert(0, reading.schedule())
    elif not is_over and 0 < len(solution.periods) <= PERIODS + 1:
        _echo_periods(solution, audience)
    for table in tables:
        _echo_table([table.head, *table.rows])
    for line in price_of_levels(reading):
        click.echo(line)
    if solution.label == ROUGH:
        click.echo(
            "\nThis plan is rough: it is the best that was found, but misses the usual accuracy.", nl=False
        )
    click.echo(f"\nJ is within {at_most(solution.error)}, by {stats.method} on {stats.intervals} intervals.")


def _echo_setting(solution: Solution, audience: Audience) -> None:
    click.echo(problem := solution.problem)
    for name, each in problem.form.free.items():
        limits = {each.limits.low: ", its lower limit", each.limits.high: ", its upper limit"}
        where = limits.get(float(each), "")
        click.echo(f"The {'value of' if each.is_peak else 'best'} {name} is {each:.6g}{where}.")
    if is_robust(problem):
        click.echo(MEANS)
    if counted_along(solution, audience):
        click.echo(f"Among {audience.population:,.0f} people.")
    if audience.start:
        click.echo(
            f"From {audience.when(0)} to {audience.when(problem.horizon)}. Rates are per {audience.unit}."
        )


def _echo_finals(solution: Solution, others: Mapping[str, Solution], audience: Audience) -> None:
    titles = {"none": idle_name(solution.problem), "nominal": "nominal plan"}
    runs = {"best plan": solution} | {titles.get(name, name): run for name, run in others.items()}
    finals, counted = [_final(run) for run in runs.values()], counted_along(solution, audience)
    rows = [["at the end", *runs], ["J", *(_number(run.cost, 8) for run in runs.values())]]
    for name in _headlines(solution):
        rows.append([name, *(_number(final[name], 8) for final in finals)])
        if name in counted:
            rows.append(["  in people", *(_people(audience, final[name]) for final in finals)])
    if solution.problem.form.written.constraints:
        rows.append(["feasible", *("no" if broken_by(run) else "yes" for run in runs.values())])
    _echo_table(rows)


def _echo_constraints(solution: Solution) -> None:
    for hold in holds_of(solution):
        if hold.price is None:
            click.echo(f"{hold.name} {unpriced(solution, hold)}")
        else:  # It is a slope: a whole unit may be far more than the bound itself.
            click.echo(f"At the margin, one more unit of {hold.name} changes J by {hold.price:.6g}.")
    for line in price_cautions(solution):
        click.echo(line)


def _echo_periods(solution: Solution, audience: Audience) -> None:
    """Each period's controls, what it adds to each running total, and where it leaves the rest."""
    problem, quantities = solution.problem, {**solution.states, **solution.outputs}
    controls, names = problem.controls[:SHOWN], _headlines(solution)
    totals = [output.name for output in problem.form.equations.outputs if output.cumulative]
    rows = [["from", *controls, *(name if name in totals else f"{name} at end" for name in names)]]
    counted = counted_along(solution, audience)
    spans = list(itertools.pairwise(solution.periods))

    def column(name: str) -> list[str]:
        curve = quantities[name]
        values = [curve(end) - (curve(begin) if name in totals else 0) for begin, end in spans]
        if name in counted:
            return [_people(audience, value) for value in values]
        return _numbers(values, 6)

    levels = (_numbers([solution.controls[name](sum(span) / 2) for span in spans], 6) for name in controls)
    dates = [audience.when(begin) for begin, _ in spans]
    _echo_table([*rows, *zip(dates, *levels, *map(column, names), strict=True)])
    if len(problem.controls) > SHOWN:
        click.echo(f"These are the first {SHOWN} of {len(problem.controls)} controls; --csv writes them all.")


def _headlines(solution: Solution) -> list[str]:
    """The outputs that a model reports, or else its states."""
    outputs = solution.problem.form.equations.outputs
    names = [output.name for output in outputs if not output.plot]
    return names or [*solution.problem.outputs, *solution.problem.states][:SHOWN]


def _final(solution: Solution) -> dict[str, float]:
    return {name: state(solution.problem.horizon) for name, state in solution.states.items()} | solution.final


def _number(value: float, decimals: int) -> str:
    return _numbers([value], decimals)[0]


def _numbers(values: Sequence[float], decimals: int) -> list[str]:
    """In one format, so that they can be compared at a glance."""
    shown = decimals if max(map(abs, values)) < 100 else 2
    return [f"{value:z,.{shown}f}" for value in values]


def _people(audience: Audience, share: float) -> str:
    return f"{(audience.population or 1) * share:,.0f}"


def _echo_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    click.echo()
    for label, *cells in rows:
        values = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        click.echo("   ".join([label.ljust(widths[0]), *values]))
