"""Options and output that the commands share."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._errors import ProblemError
from .._files import write_atomically
from .._periods import Steps

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("png", "pdf", "svg", "jpg", "jpeg")


def _writable(ctx: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Refuse an impossible output before any work is done."""
    if path is not None and not path.parent.is_dir():
        raise ProblemError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path is not None and option.name == "plot" and path.suffix[1:].lower() not in PICTURES:
        raise ProblemError(f"Cannot draw {path}: its name must end in one of .{', .'.join(PICTURES)}.")
    return path


def output_option(*names: str, help: str, required: bool = False) -> Callable[[Any], Any]:
    kind = click.Path(dir_okay=False, path_type=Path)
    return click.option(*names, type=kind, callback=_writable, help=help, required=required)


def check_distinct(*paths: str | Path | None) -> None:
    """No output may overwrite an input or another output."""
    resolved = [Path(path).resolve() for path in paths if path is not None]
    for path in resolved:
        if resolved.count(path) > 1:
            raise ProblemError(
                f"{path.name} is named twice, so it would be overwritten. Choose another name."
            )


set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter to a number or a profile."
)
method_option = click.option(
    "--method", type=click.Choice(["collocation", "shooting"]), help="[default: collocation]"
)
tol_option = click.option("--tol", type=float, help="The error allowed in J.  [default: 1e-8]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
decimal_option = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The table's decimal mark, if in doubt."
)
encoding_option = click.option("--encoding", help="The table's encoding, such as cp1250, if in doubt.")
budget_option = click.option("--budget", type=float, help="Get the most reach for at most this spend.")
target_option = click.option("--target", type=float, help="Get this reach for the least spend.")


def _steps(ctx: click.Context, option: click.Parameter, text: str | None) -> Steps:
    try:
        return (
            None
            if text is None
            else int(text)
            if text.isdigit()
            else [float(t) for t in text.split(",") if t.strip()]
        )
    except ValueError:
        raise ProblemError(
            f"--steps takes a number of periods, or times such as 1,2.5; got {text!r}."
        ) from None


steps_option = click.option(
    "--steps",
    callback=_steps,
    metavar="N|T1,T2,...",
    help="Change the controls only between N periods, or at these times.",
)


def with_goal(settings: tuple[str, ...], budget: float | None, target: float | None) -> list[str]:
    return [*settings, *(f"{name}={value!r}" for name, value in given(budget=budget, target=target).items())]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def write_figure(path: Path, draw: Callable[[], Figure]) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, picture = draw(), io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    plt.close(figure)
    write_atomically(path, picture.getvalue())


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for label, *cells in rows:
        values = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        click.echo("   ".join([label.ljust(widths[0]), *values]))
