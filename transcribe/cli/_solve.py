"""`transcribe solve`."""

from __future__ import annotations

import contextlib
import json
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._errors import ProblemError, SolveError
from ..batch import read_scenarios
from ..crosscheck import verify
from ..decisions import solve_robust
from ..direct import solve
from ..formats import UNTIL
from ..numerics import times_at
from ..problem import Problem, natural_rates
from ..solution import Solution, audience_of, simulate
from ..text import to_csv, write_atomically
from . import _common as common
from ._campaign import Campaign, campaign_of
from ._models import problem_of
from ._summary import echo_summary, summary_record
from ._verify import report_record

STIFF = 3e7  # time scales in the horizon


@click.command("solve")
@click.argument("model")
@common.campaign_options
@click.option("--method", type=click.Choice(["collocation", "shooting"]), help="[default: collocation]")
@click.option(
    "--robust", type=common.FILE, help="Find the plan with the best mean J over this table of scenarios."
)
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, with the best plan so far.")
@common.decimal_option
@common.encoding_option
@common.sheet_option
@common.report_options
@common.output_option("--plot", help="Draw the plan, as PNG, PDF or SVG.")
@common.output_option("--csv", help="Write the schedule as CSV.")
@common.output_option("--save", help="Save the solution as JSON.")
@click.option("--verify/--no-verify", "check", default=None, help="Check the plan.  [default: verify]")
@click.option("--compare", is_flag=True, help="Show the common-sense strategies too.")
@common.json_option
def solve_command(
    model: str,
    changes: Campaign,
    robust: Path | None,
    time_limit: float | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    plot: Path | None,
    csv: Path | None,
    save: Path | None,
    check: bool | None,
    compare: bool,
    as_json: bool,
) -> None:
    """Find the best plan for MODEL: sis, sir, a campaign.toml or a my_model.py."""
    common.check_distinct(model, robust, plot, csv, save)
    campaign = campaign_of(model, changes)
    problem, audience = problem_of(campaign), audience_of(**campaign.report)
    options: dict[str, Any] = campaign.options | {"time_limit": time_limit}
    if robust:
        scenarios = read_scenarios(robust, problem, decimal=decimal, encoding=encoding, sheet=sheet)
        solution = solve_robust(problem, scenarios, **options)
    else:
        solution = solve(problem, **options)
    if is_spared := not (check or compare) and (scales := _time_scales(solution)) > STIFF:
        click.echo(
            f"The horizon spans {scales:.0e} of the equations' fastest time scales, so a simulation would "
            "take minutes. The plan is neither verified nor compared; --verify does both.",
            err=True,
        )
    others = {} if is_spared else _other_plans(solution.problem, compare)
    if robust:
        with contextlib.suppress(ProblemError, SolveError):  # It may not fit the scenarios' caps.
            others["nominal"] = simulate(solution.problem, solve(problem, **options))
    report = None if is_spared or check is False else verify(solution)
    if as_json:
        checked = {} if report is None else report_record(report)
        click.echo(json.dumps(summary_record(solution, others, audience) | checked, indent=2))
    else:
        echo_summary(solution, others, audience)
        if report is not None:
            click.echo(f"Pontryagin's conditions: {report.verdict}" if report.passed else f"\n{report}")
    if save:
        solution.save(save)
    if csv:
        table = solution.to_frame(solution.periods or None, **campaign.report)
        if solution.periods:
            table.insert(1, UNTIL, [*solution.periods[1:], solution.periods[-1]], allow_duplicates=True)
        write_atomically(csv, to_csv(table))
    if plot:
        common.write_figure(plot, solution.plot)
    if report is not None and not report.passed:
        raise click.exceptions.Exit(1)


def _time_scales(solution: Solution) -> float:
    path, knots = solution.trajectory, solution.trajectory.x.knots
    t = times_at(np.array([0.5]), knots)
    rates = natural_rates(solution.problem, knots, t, path.x(t), path.u(t))
    return float(np.abs(rates).max(axis=(1, 2)) @ np.diff(knots))


def _other_plans(problem: Problem, compare: bool) -> dict[str, Solution]:
    """No campaign and, on request, each installed strategy that applies to this model."""
    plans = {}
    with contextlib.suppress(SolveError):  # With no control, some systems blow up.
        plans["none"] = simulate(problem)
    for strategy in entry_points(group="transcribe.strategies") if compare else ():
        try:
            plans[strategy.name] = simulate(problem, strategy.load()(problem))
        except (ProblemError, SolveError) as error:
            click.echo(f"Left out: {error}", err=True)
    return plans
