"""What all pages share: the templates, which escape whatever they are given, tables and charts."""

from __future__ import annotations

import base64
import hashlib
import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

from ..problem import Decision, Problem, Profile
from ..text import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDTH = 5.0  # inches: narrow, so that a phone shows the letters at nearly their size


class Table(NamedTuple):
    head: Sequence[str]
    rows: Sequence[Sequence[str]]


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("transcribe.reports", "templates")
    templates = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    # By its hash, a browser runs this script and no other.
    script = loader.get_source(templates, "slider.js")[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    templates.globals |= {"script": script, "script_hash": f"sha256-{digest}"}
    return templates


def render(template: str, path: str | PathLike[str] | None, **values: Any) -> str:
    page: str = _templates().get_template(template).render(version=version("transcribe-ocp"), **values)
    if path is not None:
        write_atomically(path, page.encode(errors="replace"))
    return page


def address_of(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def chart(draw: Callable[[list[Axes]], object], panels: int = 1) -> str:
    """As the address of an image, in which no script can run. The legends go above the axes."""
    from matplotlib.figure import Figure

    figure, picture = Figure(figsize=(WIDTH, 0.9 + 2.3 * panels), layout="constrained"), io.BytesIO()
    draw(axes := list(figure.subplots(panels, squeeze=False)[:, 0]))
    for ax in axes:
        ax.set_title("")
        if ax.get_legend():
            legend = ax.legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small"
            )
            for text in legend.get_texts():
                text.set_parse_math(False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # The page's own text has the name too.
        figure.savefig(picture, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return address_of(picture.getvalue(), "image/svg+xml")


def in_words(problem: Problem, name: str) -> str:
    label = problem.labels.get(name, name)
    return label if label == name or name in problem.channels else f"{label} ({name})"


def inputs_of(problem: Problem) -> Table:
    rows = [[in_words(problem, name), _input(value)] for name, value in problem.form.declared.items()]
    return Table(["Number", "Value"], rows)


def _input(value: float | Profile) -> str:
    if not isinstance(value, float):
        return repr(value)
    if isinstance(value, Decision) and value.is_chosen:
        limits = f"chosen from {value.limits.low:g} to {value.limits.high:g}"
        return f"{value:.10g} ({'a result of the plan' if value.is_peak else limits})"
    return f"{value:.10g}"


def is_robust(problem: Problem) -> bool:
    """Whether `solve_robust` made it, so that J and the outputs are means."""
    return bool(re.search(r" over \d+ scenarios$", problem.name))


def at_most(error: float) -> str:
    """One digit, rounded up, since it is given as a bound."""
    shown = float(f"{error:.0e}")
    if shown < error:
        shown += 10.0 ** math.floor(math.log10(error))
    return f"{shown:.0e}"
