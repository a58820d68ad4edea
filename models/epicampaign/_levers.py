"""A plan's controls as the proofs and the rehearsals see them: as rates, each bought at a price."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ._campaign import REFERRAL_PRICE, model_of
from ._channels import Channel


class Lever(NamedTuple):
    """It costs price * rate² in a unit of time."""

    rate: Callable[[Any], Any]
    price: str  # the name of a parameter
    bounds: tuple[float, float]  # of the rate
    is_referral: bool


class Family(NamedTuple):
    """The model that a plan claims to be of. Nothing may rest on it until the equations are compared."""

    model: Callable[..., tr.Problem]  # with a budget, a target or neither
    levers: list[Lever]


def values_of(problem: tr.Problem, name: str, t: Any) -> Any:
    """A parameter at these times. One that the model lacks is zero."""
    profile = problem.profiles.get(name)
    return profile(t) if profile else np.full(np.shape(t), problem.parameters.get(name, 0.0))


def paper_levers(plan: tr.Solution) -> list[Lever]:
    prices = {"u": "b", "u1": "b", "u2": "c"}
    return [
        Lever(plan.controls[name], price, plan.problem.bounds[name], price == "c")
        for name, price in prices.items()
        if name in plan.controls
    ]


def campaign_family(plan: tr.Solution) -> Family:
    problem, kind = plan.problem, "sir" if "r" in plan.states else "sis"
    channels = tuple(
        Channel(name, name, problem.labels.get(f"{name}_price", "").startswith(REFERRAL_PRICE))
        for name in problem.controls
    )

    def lever(channel: Channel) -> Lever:
        price, spend = f"{channel.name}_price", plan.controls[channel.name]
        with np.errstate(all="ignore"):  # A price that varies leaves the bounds unknown.
            low, high = np.sqrt(
                np.divide(problem.bounds[channel.name], problem.parameters.get(price, np.nan))
            )
        return Lever(
            lambda t: np.sqrt(spend(t) / values_of(problem, price, t)),
            price,
            (low, high),
            channel.is_referral,
        )

    return Family(lambda **goal: model_of(kind, channels, *goal), list(map(lever, channels)))
