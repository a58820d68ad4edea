"""`transcribe solve`."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

import click

from .._errors import ProblemError, SolveError
from ..batch import read_scenarios
from ..decisions import solve_robust
from ..direct import solve
from ..solution import audience_of
from . import _common as common
from ._basis import basis_in
from ._campaign import Campaign, campaign_of
from ._models import problem_of, settings_of
from ._present import Wanted, plan_options, present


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
@plan_options
def solve_command(
    model: str,
    changes: Campaign,
    robust: Path | None,
    time_limit: float | None,
    wanted: Wanted,
    **reading: Any,
) -> None:
    """Find the best plan for MODEL: sis, sir, a campaign.toml or a my_model.py."""
    campaign = campaign_of(model, changes)
    problem, audience = problem_of(campaign), audience_of(**campaign.report)
    common.echo_fit_warnings(campaign)
    rivals = {}
    if wanted.report:  # It needs the table of the fit whole, and is refused before any work.
        basis_in(campaign, problem)
    options: dict[str, Any] = campaign.options | {"time_limit": time_limit}
    if robust:
        plan = solve_robust(problem, read_scenarios(robust, problem, **reading), **options)
        with contextlib.suppress(ProblemError, SolveError):
            rivals["nominal"] = solve(problem, **options)
    else:
        plan = solve(problem, **options)
    present(
        plan,
        audience,
        wanted,
        settings=settings_of(campaign),
        rivals=rivals,
        basis=lambda: basis_in(campaign, problem, plan),
    )
