"""The command group, and the exit codes: 0 for success, 1 for a failed solve or check, 2 for bad input."""

from __future__ import annotations

import io
import sys
import warnings
from typing import Any

import click

from .._errors import AccuracyWarning, DataWarning, ProblemError, SolveError
from ._batch import batch_command
from ._fit import fit_command
from ._replan import replan_command
from ._solve import solve_command
from ._verify import verify_command


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")  # a legacy console lacks some symbols
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", AccuracyWarning)
                warnings.simplefilter("default", DataWarning)
                warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
                return super().invoke(ctx)
        except (ProblemError, SolveError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, ProblemError) else 1)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


@click.group(
    cls=_Group,
    commands=[solve_command, verify_command, batch_command, fit_command, replan_command],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="transcribe-ocp")
def main() -> None:
    """Plan campaigns by optimal control."""
