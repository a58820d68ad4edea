"""`transcribe verify`."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError
from .._periods import Steps
from .._read_schedule import read_schedule
from .._simulate import simulate
from .._storage import load
from ..crosscheck import Report, verify
from . import _common as common
from ._models import load_model


@click.command("verify")
@click.argument("plan", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--model", help="The model of a CSV schedule: sis, sir, a campaign.toml or a my_model.py.")
@common.set_option
@common.budget_option
@common.target_option
@common.steps_option
@click.option("--stepped", is_flag=True, help="Hold each row of the schedule until the next.")
@common.decimal_option
@common.encoding_option
@common.tol_option
@common.output_option("--plot", help="Draw the costates and the residuals.")
@common.json_option
def verify_command(
    plan: Path,
    model: str | None,
    settings: tuple[str, ...],
    budget: float | None,
    target: float | None,
    steps: Steps,
    stepped: bool,
    decimal: str | None,
    encoding: str | None,
    tol: float | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Hold PLAN against Pontryagin's conditions: a saved solution, or a CSV schedule with --model."""
    common.check_distinct(plan, model, plot)
    if model is None:
        if (
            common.with_goal(settings, budget, target)
            or stepped
            or plan.suffix.lower() in (".csv", ".tsv", ".txt")
        ):
            raise ProblemError(f"To judge {plan} as a schedule, name its model, as in: --model sir")
        solution = load(plan)
    else:
        problem, _ = load_model(model, common.with_goal(settings, budget, target))
        if plan.suffix.lower() == ".json":
            solution = simulate(problem, load(plan).controls)
        else:
            solution = simulate(
                problem, read_schedule(plan, problem, stepped=stepped, decimal=decimal, encoding=encoding)
            )
    report = verify(solution, tol=tol, steps=steps)
    if as_json:
        record = {"cost": solution.cost, "unclaimed": _finite(report.unclaimed), **report_record(report)}
        click.echo(json.dumps(record, indent=2))
    else:
        click.echo(f"{solution.problem}\nJ = {solution.cost:.8f}\n\n{report}")
    if plot:
        common.write_figure(plot, report.plot)
    if not report.passed:
        raise click.exceptions.Exit(1)


def report_record(report: Report) -> dict[str, Any]:
    checks = [
        {"name": c.name, "status": c.status}
        | {k: _finite(getattr(c, k)) for k in ("residual", "limit", "time")}
        for c in report.checks
    ]
    return {"passed": report.passed, "optimality": report.optimality, "checks": checks}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
