"""What `transcribe fit` does with a record of spend."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import ProblemError
from ..batch import GOALS
from ..estimation import Fit, FitRecord, at_the_end, price_of, started_from_the_end
from ..formats import Series, likely_spend, read_spend
from ..reports import FAR_OUTSIDE
from ..solution import amount, audience_of
from ..text import times_of
from ._campaign import IN_MONEY, Campaign, read_campaign
from ._guard import note_input

KINDS = ("sir", "sis")  # the models that have a form in money
SPELLING = ("time", "day_first", "decimal", "encoding", "where", "sheet")  # the options that spend shares
HINT = 'each may have least, most and dark, as in {most = 9000, dark = [["2027-02-15", "2027-02-21"]]}'
HEARD = "r0"  # the share that is done with the message before a campaign starts


class Channels(NamedTuple):
    referral: dict[str, bool]  # by name
    files: list[Path]


def channels_of(data: Sequence[Path], spend: Sequence[str], referral: Sequence[str]) -> Channels:
    """A channel may be given as its file, whose name it then has."""
    kinds, files = {}, list(data)
    for given in (*spend, *referral):
        if is_file := bool((path := Path(given)).suffix) and path.is_file():
            note_input(path)
            files.append(path)
        if (name := path.stem if is_file else given.strip()) in kinds:
            raise ProblemError(f"The channel {name} is named twice.")
        kinds[name] = given in referral
    return Channels(kinds, list(dict.fromkeys(files)))


def read_channels(
    files: Sequence[Path], names: Sequence[str], reading: Mapping[str, Any]
) -> dict[str, Series]:
    return {name: read_spend(files, name, **{key: reading.get(key) for key in SPELLING}) for name in names}


def unnamed_spend(
    campaign: Campaign, file: Path, series: Sequence[Series], channels: Channels, reading: Mapping[str, Any]
) -> list[str]:
    """Word of mouth would get the credit for it, and nothing in the fit would show that."""
    if campaign.model.strip().lower() not in (*KINDS, IN_MONEY):
        return []
    taken = [*(each.name for each in series), *channels.referral]
    if not (found := likely_spend(file, taken, encoding=reading["encoding"], sheet=reading["sheet"])):
        return []
    seen = f"{file} has what looks like spend: {', '.join(map(repr, found))}."
    if channels.referral:
        return [f"{seen} It is not among the channels, so whatever it bought is put down to other causes."]
    raise ProblemError(
        f"{seen} If the past was paid for, name each channel, as in --spend {shlex.quote(found[0])}, or with "
        "--referral if it rewards word of mouth. If it was not, pass --unpaid."
    )


def in_money(campaign: Campaign, channels: Channels, changes: Campaign) -> Campaign:
    """`sir` and `sis` give way to their form in money. A model of the user's own has its channels already."""
    if (model := campaign.model.strip().lower()) not in (*KINDS, IN_MONEY):
        return campaign
    known = campaign.parameters.get("channels", {})
    if not (isinstance(known, dict) and all(isinstance(each, dict) for each in known.values())):
        raise ProblemError(f"channels must give each name its settings, as in social = {{}}; got {known!r}.")
    own = {
        name: {key: value for key, value in known.get(name, {}).items() if key not in ("price", "referral")}
        | ({"referral": True} if is_referral else {})
        for name, is_referral in channels.referral.items()
    }
    kind = {"kind": model} if model == "sis" else {}
    # What an earlier fit said of its next campaign's start is nothing to this record.
    stale = {HEARD} - changes.parameters.keys() if campaign.fit else set()
    numbers = {name: value for name, value in campaign.parameters.items() if name not in stale}
    return replace(campaign, model=IN_MONEY, parameters=kind | numbers | {"channels": own})


def with_first_guesses(
    campaign: Campaign, series: Series, spend: Mapping[str, Series], people: float | None, *, new_cases: bool
) -> Campaign:
    """No default suits every currency and unit of time, so the search starts from the sizes in the data."""
    if campaign.model != IN_MONEY:
        return campaign
    step, gains = (
        float(np.median(np.diff(series.times))),
        series.values if new_cases else np.diff(series.values),
    )
    pace = (np.abs(gains).mean() or 1.0) / step / (people or 10 * np.abs(gains).sum() or 1.0)
    guesses = {
        "beta": 0.5 / step,
        "gamma": 0.5 / step,
        "baseline": 0.1 * pace,
        "i0": min(0.3 * pace * step, 0.5),
    }
    channels = {}
    for name, own in campaign.parameters["channels"].items():
        rate = 0.1 / step if own.get("referral") else 0.3 * pace
        channels[name] = own | {"price": (spend[name].values.sum() or 1.0) / np.ptp(series.times) / rate**2}
    return replace(campaign, parameters=guesses | campaign.parameters | {"channels": channels})


def as_last_time(campaign: Campaign, fitted: Fit) -> dict[str, float]:
    """The horizon and the budget, where the campaign has none. Money has no worth in reach without one."""
    if (spend := fitted.record.spend) is None or campaign.model != IN_MONEY:
        return {}
    span, numbers = spend.edges[-1], campaign.parameters
    found = {} if "T" in numbers else {"T": span}
    if numbers.keys().isdisjoint(GOALS):
        total = sum(float(spend.so_far(name, span)) for name in spend.rates)
        found["budget"] = float(f"{total / span * found.get('T', fitted.problem.horizon):.3g}")
    return found


def next_audience(campaign: Campaign, fitted: Fit, *, is_same: bool) -> tuple[FitRecord, dict[str, float]]:
    """The fit's record, which says whom a plan can win, and any further number that its start needs."""
    record, problem = fitted.full_record, fitted.problem
    if record.spend is None or campaign.model != IN_MONEY:
        return record, {}
    audience, pause, series = audience_of(**campaign.report), 0.0, fitted.series
    if is_same and audience.start and series.start:
        pause = times_of([series.start, audience.start], str(series.unit))[1] - record.spend.edges[-1]
    (end,) = at_the_end(problem, record, pause)
    whom = (
        f"{end['reach'] * audience.population:,.0f} people" if audience.population else f"{end['reach']:.1%}"
    )
    if not is_same:
        words = (
            f"This campaign is taken to start afresh, so the {whom} whom the last campaign reached can be "
            "won again. If they cannot, fit with --same-audience."
        )
        return replace(record, audience=words), {}
    words = f"The plan goes on with the same audience, so its reach includes the {whom} who were won before."
    record = started_from_the_end(problem, record, pause, {"i0": "i"})
    return replace(record, audience=words), {HEARD: end["r"]} if "r" in end else {}


def nested_numbers(campaign: Campaign, fitted: Fit) -> set[str]:
    """The parameters that the table of channels holds."""
    settings = campaign.parameters["channels"] if campaign.model == IN_MONEY else {}
    pairs = zip(fitted.problem.channels, settings.values(), strict=False)
    return {f"{name}_{key}" for name, own in pairs for key in own} - set(
        map(price_of, fitted.problem.channels)
    )


def has_same_channels(path: Path, channels: Channels) -> bool:
    """Whether an earlier campaign file has them, with whatever limits its owner has added."""
    try:
        earlier = read_campaign(path).parameters["channels"]
        return {name: own.get("referral", False) for name, own in earlier.items()} == channels.referral
    except (ProblemError, KeyError, AttributeError):
        return False


def budget_doubts(fitted: Fit) -> list[str]:
    spend, problem = fitted.record.spend, fitted.problem
    if (
        spend is None
        or "budget" not in problem.parameters
        or problem.form.written.horizon in problem.form.free
    ):
        return []
    pace, most = (
        problem.parameters["budget"] / problem.horizon,
        np.sum(list(spend.rates.values()), axis=0).max(),
    )
    if pace <= FAR_OUTSIDE * most:
        return []
    return [
        f"The budget is {amount(pace)} a {fitted.series.unit or 'unit of time'}, far outside what was ever "
        f"tried: the record has at most {amount(most)}. The data do not show what so much buys."
    ]
