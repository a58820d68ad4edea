"""`transcribe solve`."""

from __future__ import annotations

import contextlib
import dataclasses
import json
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError, SolveError
from .._files import write_atomically
from .._periods import Steps
from .._problem import Problem
from .._simulate import simulate
from .._solution import Solution
from .._tables import to_csv
from ..crosscheck import verify
from ..direct import solve
from . import _common as common
from ._models import load_model
from ._verify import report_record


@click.command("solve")
@click.argument("model")
@common.set_option
@common.budget_option
@common.target_option
@common.steps_option
@common.method_option
@common.tol_option
@common.output_option("--plot", help="Draw the plan, as PNG, PDF or SVG.")
@common.output_option("--csv", help="Write the schedule as CSV.")
@common.output_option("--save", help="Save the solution as JSON.")
@click.option("--verify/--no-verify", "check", default=True, help="Check the plan.  [default: verify]")
@click.option("--compare", is_flag=True, help="Show the common-sense strategies too.")
@common.json_option
def solve_command(
    model: str,
    settings: tuple[str, ...],
    budget: float | None,
    target: float | None,
    steps: Steps,
    method: str | None,
    tol: float | None,
    plot: Path | None,
    csv: Path | None,
    save: Path | None,
    check: bool,
    compare: bool,
    as_json: bool,
) -> None:
    """Find the best plan for MODEL: sis, sir, a campaign.toml or a my_model.py."""
    common.check_distinct(model, plot, csv, save)
    problem, options = load_model(model, common.with_goal(settings, budget, target))
    solution = solve(problem, **options | common.given(method=method, tol=tol, steps=steps))
    others = _other_plans(problem, compare)
    report = verify(solution) if check else None
    if as_json:
        checked = {} if report is None else report_record(report)
        click.echo(json.dumps(_record(solution, others) | checked, indent=2))
    else:
        _echo_summary(solution, others)
        if report is not None:
            click.echo(f"Pontryagin's conditions: {report.verdict}" if report.passed else f"\n{report}")
    if save:
        solution.save(save)
    if csv:
        write_atomically(csv, to_csv(solution.to_frame()))
    if plot:
        common.write_figure(plot, solution.plot)
    if report is not None and not report.passed:
        raise click.exceptions.Exit(1)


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


def _record(solution: Solution, others: dict[str, Solution]) -> dict[str, Any]:
    strategies = {name: run.final | {"cost": run.cost} for name, run in others.items()}
    return solution.final | {
        "model": solution.problem.name,
        "parameters": dict(solution.problem.parameters),
        "cost": solution.cost,
        "error": solution.error,
        "outputs": solution.final,
        "no_campaign": strategies.get("none"),
        "strategies": strategies,
        "shadow_prices": solution.shadow_prices,
        "stats": dataclasses.asdict(solution.stats),
    }


def _echo_summary(solution: Solution, others: dict[str, Solution]) -> None:
    runs = {"best plan": solution} | {
        "no campaign" if name == "none" else name: run for name, run in others.items()
    }
    names = [output.name for output in solution.problem._equations.outputs if not output.plot]
    click.echo(f"{solution.problem}\n")
    common.echo_table(
        [
            ["", *runs],
            ["J", *(f"{run.cost:.8f}" for run in runs.values())],
            *([name, *(f"{run.final[name]:.8f}" for run in runs.values())] for name in names),
        ]
    )
    for name, price in solution.shadow_prices.items():
        click.echo(f"One more unit of {name} changes J by {price:.6g}.")
    stats = solution.stats
    click.echo(f"\nJ is within {solution.error:.0e}, by {stats.method} on {stats.intervals} intervals.")
