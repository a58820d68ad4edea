"""Options and output that the commands share."""

from __future__ import annotations

import functools
import io
import itertools
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .._errors import ProblemError
from ..problem import Steps
from ..text import write_atomically
from ._campaign import OPTIONS, REPORT, Campaign, parse_setting, printable, stored_warnings
from ._guard import is_taken, note_input, note_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ("png", "pdf", "svg", "jpg", "jpeg")


class _Input(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Path:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        note_input(path)
        return path


FILE = _Input(dir_okay=False)  # that a command reads


def _writable(ctx: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Refuse an impossible output before any work is done."""
    if path is None:
        return None
    if not path.parent.is_dir():
        raise ProblemError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if option.name == "plot" and path.suffix[1:].lower() not in PICTURES:
        raise ProblemError(f"Cannot draw {path}: its name must end in one of .{', .'.join(PICTURES)}.")
    note_output(path, option.opts[0])
    return path


def unused_path(path: Path) -> Path:
    """This name if it is free, or else with -2, -3 and so on after its stem."""
    names = (path.with_name(f"{path.stem}{f'-{k}' * (k > 1)}{path.suffix}") for k in itertools.count(1))
    return next(name for name in names if not is_taken(name))


def output_option(*names: str, help: str) -> Callable[[Any], Any]:
    file = click.Path(dir_okay=False, path_type=Path)
    return click.option(*names, type=file, callback=_writable, help=help)


stepped_option = click.option("--stepped", is_flag=True, help="Hold each row of the schedule until the next.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
decimal_option = click.option(
    "--decimal", type=click.Choice([".", ","]), help="The table's decimal mark, if in doubt."
)
day_first_option = click.option(
    "--day-first/--month-first", default=None, help="How to read 01/02/2025, if no row settles it."
)
sheet_option = click.option("--sheet", help="The sheet of a workbook, if it has several.")
encoding_option = click.option("--encoding", help="The table's encoding, such as cp1250, if in doubt.")


def _steps(ctx: click.Context, option: click.Parameter, text: str | None) -> Steps:
    if text is None or text.isdigit():
        return None if text is None else int(text)
    try:
        return [float(t) for t in text.split(",") if t.strip()]
    except ValueError:
        raise ProblemError(
            f"--steps takes a number of periods, or times such as 1,2.5; got {text!r}."
        ) from None


def _amount(ctx: click.Context, option: click.Parameter, text: str | None) -> float | None:
    """5.000 is how much of the world writes five thousand."""
    if text and re.fullmatch(
        r"[1-9]\d{0,2}\.\d\d" + ("0" if option.name in ("budget", "spent") else r"\d"), text
    ):
        raise ProblemError(
            f"--{option.name} {text} could be {float(text):g} or {text.replace('.', '')}. Write one of those."
        )
    try:
        return None if text is None else float(text)
    except ValueError:
        raise ProblemError(
            f"--{option.name} takes a plain number, such as 30000 or 0.5, with no unit and nothing "
            f"between the thousands; got {text!r}."
        ) from None


def amount_option(name: str, *, help: str) -> Callable[[Any], Any]:
    return click.option(name, callback=_amount, metavar="FLOAT", help=help)


_CAMPAIGN_OPTIONS = (
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter to a number or a profile, or free it within limits, as in T=1..30.",
    ),
    amount_option("--budget", help="Get the most reach for at most this spend."),
    click.option("--target", type=float, help="Get this reach for the least spend."),
    click.option(
        "--steps",
        callback=_steps,
        metavar="N|T1,T2,...",
        help="Change the controls only between N periods, or at these times.",
    ),
    click.option("--tol", type=float, help="The error allowed in J.  [default: 1e-8]"),
)
_REPORT_OPTIONS = (
    click.option(
        "--population",
        callback=_amount,
        metavar="N",
        help="The number of people that the model's shares are of.",
    ),
    click.option("--start", metavar="DATE", help="The date on which the campaign starts."),
    click.option("--unit", help="The unit of time, such as hour, day or week."),
)


def campaign_options(command: Callable[..., None]) -> Callable[..., None]:
    """Options that change the model's campaign. The command gets them as one Campaign, `changes`."""

    @functools.wraps(command)
    def run(settings: tuple[str, ...], **values: Any) -> None:
        goal, options, report = (
            given(**{name: values.pop(name, None) for name in names})
            for names in (("budget", "target"), OPTIONS, REPORT)
        )
        command(changes=Campaign("", dict(map(parse_setting, settings)) | goal, options, report), **values)

    return with_options(_CAMPAIGN_OPTIONS, run)


def report_options(command: Callable[..., None]) -> Callable[..., None]:
    return with_options(_REPORT_OPTIONS, command)


def with_options(
    options: Sequence[Callable[[Any], Any]], command: Callable[..., None]
) -> Callable[..., None]:
    for option in reversed(options):
        command = option(command)
    return command


def echo_fit_warnings(campaign: Campaign) -> None:
    for warning in stored_warnings(campaign):
        click.echo(f"Warning from the fit behind these numbers: {printable(warning)}", err=True)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def write_figure(path: Path, draw: Callable[[], Figure]) -> None:
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure, picture = draw(), io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    plt.close(figure)
    write_atomically(path, picture.getvalue())


def echo_json(record: Mapping[str, Any]) -> None:
    """JSON has no infinity and no NaN, so either is written as null."""
    click.echo(json.dumps(_plain(record), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return finite(value) if isinstance(value, float) else value


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
