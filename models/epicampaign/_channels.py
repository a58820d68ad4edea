"""The channels of a campaign, as users describe them."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import transcribe as tr

KEYS = ("price", "least", "most", "dark", "referral")
MAX_CHANNELS = 16
TAKEN = {
    *("t", "s", "i", "r", "reach", "spend", "date", "beta", "gamma", "baseline", "i0", "T", "horizon"),
    *("budget", "target", "delay_cost", "seed_cost"),
}


class Channel(NamedTuple):
    """All of a channel that shapes the equations."""

    name: str  # of its control
    label: str
    is_referral: bool
    has_most: bool = False
    has_least: bool = False
    dark: tuple[tuple[float, float], ...] = ()


def read_channels(channels: Any, overrides: Mapping[str, Any]) -> tuple[tuple[Channel, ...], dict[str, Any]]:
    """The channels, and all numbers by the names of parameters. `overrides` holds some, as `social_most`."""
    if not isinstance(channels, Mapping) or not 0 < len(channels) <= MAX_CHANNELS:
        raise tr.ProblemError(
            f"channels must map from 1 to {MAX_CHANNELS} names to their settings, as in "
            f'{{"social": dict(price=2e8)}}; got {channels!r}.'
        )
    found: list[Channel] = []
    values = dict(overrides)
    for label, given in channels.items():
        name, own = _name(label), _settings(label, given)
        if name in (each.name for each in found):
            raise tr.ProblemError(f"Two channels would both be called {name}. Rename {label!r}.")
        own |= {key: values.pop(f"{name}_{key}") for key in KEYS if f"{name}_{key}" in values}
        own = {key: value for key, value in own.items() if value is not None}
        if own.get("most") == math.inf:
            del own["most"]
        if "price" not in own:
            raise tr.ProblemError(
                f"The channel {label} needs a price. `transcribe fit --spend` estimates it."
            )
        if not isinstance(is_referral := own.pop("referral", False), bool):
            raise tr.ProblemError(f"referral of {label} must be true or false, got {is_referral!r}.")
        dark = _dark(label, own.pop("dark", ()))
        found.append(Channel(name, label, is_referral, "most" in own, "least" in own, dark))
        values |= {f"{name}_{key}": value for key, value in own.items()}
    return tuple(found), values


def _name(label: Any) -> str:
    """A column's heading, such as "Paid social (€)", as the name of a control."""
    name = re.sub(r"\W+", "_", label).strip("_") if isinstance(label, str) else ""
    if name in TAKEN or name[:1].isdigit():
        name = f"channel_{name}"
    if not name.isidentifier():
        raise tr.ProblemError(f"A channel's name needs a letter or a digit, got {label!r}.")
    return name


def _settings(label: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise tr.ProblemError(f"The channel {label} takes settings such as dict(price=2e8), got {given!r}.")
    for key in given.keys() - set(KEYS):
        raise tr.ProblemError(f"The channel {label} has no setting {key!r}. Choose from {', '.join(KEYS)}.")
    return dict(given)


def _dark(label: str, given: Any) -> tuple[tuple[float, float], ...]:
    try:
        spans = [(begin, end) for begin, end in given]
    except (TypeError, ValueError):
        spans = [(None, None)]
    if not all(isinstance(a, numbers.Real) and isinstance(b, numbers.Real) and a < b for a, b in spans):
        raise tr.ProblemError(
            f"dark of {label} must list spans of time that begin before they end, each in brackets of its "
            f'own, as in [[4, 5]], or in a campaign file [["2027-02-15", "2027-02-21"]]; got {given!r}.'
        )
    return tuple((float(begin), float(end)) for begin, end in spans)
