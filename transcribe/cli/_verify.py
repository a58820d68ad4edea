"""`transcribe verify`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError
from ..crosscheck import Report, verify
from ..formats import load, read_schedule
from ..solution import simulate
from . import _common as common
from ._campaign import Campaign, campaign_of
from ._models import problem_of


@click.command("verify")
@click.argument("plan", type=common.FILE)
@click.option("--model", help="The model of a CSV schedule: sis, sir, a campaign.toml or a my_model.py.")
@common.campaign_options
@common.stepped_option
@common.decimal_option
@common.encoding_option
@common.sheet_option
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop then, and leave the rest unchecked.")
@common.output_option("--plot", help="Draw the costates and the residuals.")
@common.json_option
def verify_command(
    plan: Path,
    model: str | None,
    changes: Campaign,
    stepped: bool,
    decimal: str | None,
    encoding: str | None,
    sheet: str | None,
    time_limit: float | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Hold PLAN against Pontryagin's conditions: a saved solution, or a CSV schedule with --model."""
    if model is None:
        if changes.parameters or stepped or plan.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx"):
            raise ProblemError(f"To judge {plan} as a schedule, name its model, as in: --model sir")
        solution, options = load(plan), changes.options
    else:
        campaign = campaign_of(model, changes)
        problem, options = problem_of(campaign), campaign.options
        if plan.suffix.lower() == ".json":
            solution = simulate(problem, load(plan))
        else:
            solution = simulate(
                problem,
                read_schedule(
                    plan, problem, stepped=stepped, decimal=decimal, encoding=encoding, sheet=sheet
                ),
            )
    report = verify(solution, tol=options.get("tol"), steps=options.get("steps"), time_limit=time_limit)
    if as_json:
        record = {
            "cost": solution.cost,
            "unclaimed": common.finite(report.unclaimed) if time_limit is None else None,
            **report_record(report),
        }
        common.echo_json(record)
    else:
        click.echo(f"{solution.problem}\nJ = {solution.cost:.8f}\n\n{report}")
    if plot:
        common.write_figure(plot, report.plot)
    if not report.passed:
        raise click.exceptions.Exit(1)


def report_record(report: Report) -> dict[str, Any]:
    checks = [
        {"name": c.name, "status": c.status}
        | {k: common.finite(getattr(c, k)) for k in ("residual", "limit", "time")}
        for c in report.checks
    ]
    return {
        "passed": report.passed,
        "optimality": report.optimality,
        "checks": checks,
        "remarks": list(report.remarks),
    }
