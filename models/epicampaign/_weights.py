"""The weights of edges. A pair with a weight of 0 is no edge, and the models use no other weight."""

import math
import re
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import transcribe as tr

_WEIGHT = re.compile(
    r"(edge|link|tie|total|n|num|numberof)?(weights?|wt|w|value|strength|count|n|freq|frequency|contacts?|calls"
    r"|messages|interactions|duration|gewicht|poids|peso)"
)


class Listing(NamedTuple):
    """A graph as its source lists it."""

    pairs: Iterable[Sequence[Hashable]]
    weights: Iterable[Any] | None = None  # one for each pair
    nodes: Iterable[Hashable] = ()  # if they are listed apart from the edges


def plain(heading: object) -> str:
    return re.sub(r"[\W_]", "", str(heading)).casefold()


def weight_column(header: Iterable[object], ends: Sequence[int] = ()) -> int | None:
    """The one that is headed weight, or else the first with a heading of that sense."""
    names = {k: plain(re.sub(r"\(.*\)", "", str(name))) for k, name in enumerate(header) if k not in ends}
    found = [k for k, name in names.items() if _WEIGHT.fullmatch(name)]
    return min(found, key=lambda k: names[k] != "weight", default=None)


def weight_of(value: Any) -> float:
    """NaN if none is given."""
    try:
        return float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return math.nan


def announce(source: str, lightest: float, heaviest: float) -> None:
    if lightest < heaviest:
        warnings.warn(
            f"{source} has weights from {lightest:g} to {heaviest:g}, which the model does not use: every "
            "edge counts alike. Remove the edges that are too weak to count.",
            tr.DataWarning,
            stacklevel=2,
        )
