"""The SIR or SIS campaign in money, with named channels."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Literal

import casadi as ca

import transcribe as tr

from ._channels import Channel, read_channels
from ._goal import describe, goal_of, set_goal, uniqueness_for
from ._sir import SHORT, is_short
from ._sis import UNIQUE

REFERRAL_PRICE = "the price of referrals through "  # By this label a saved plan tells its channels' kinds.
# A bound that varies must be finite. So a channel with dark dates and no `most` may buy a rate of this many
# times 1/T, which reaches everybody at once, or spend the budget in that small a part of T.
FAR = 1000
TRACE = 1e-12  # of a unit of money


def campaign(
    *,
    channels: Mapping[str, Mapping[str, Any]],
    kind: Literal["sir", "sis"] = "sir",
    beta: tr.Varying = 1.0,
    gamma: tr.Varying = 0.1,
    baseline: tr.Varying = 0.0,
    T: float | tr.Free = 5.0,
    i0: float | tr.Free = 0.01,
    r0: float | None = None,
    budget: float | None = None,
    target: float | None = None,
    delay_cost: float | None = None,
    seed_cost: float | None = None,
    **numbers: Any,
) -> tr.Problem:
    """`sir` or `sis`, with a control for each channel: the money that it gets in a unit of time.

    channels: by name, each one's `price`, and optionally its `least` and `most` spend in a unit of time,
      its `dark` spans of time, such as [(4, 5)], and `referral=True`. A channel recruits at the rate
      (spend / price)^(1/2). A referral adds that to beta instead.
    baseline: the rate at which people join unprompted.
    r0: in SIR, the share that has heard and lost interest before the start. It counts in the reach.

    A channel's numbers are parameters, such as `social_price`, and a keyword of that name overrides them.
    The other keywords are those of `sir`.
    """
    if kind not in ("sir", "sis"):
        raise tr.ProblemError(f"kind must be 'sir' or 'sis', got {kind!r}.")
    goal, (shapes, values) = goal_of(budget, target, delay_cost, seed_cost), read_channels(channels, numbers)
    if r0 is not None and kind == "sis":
        raise tr.ProblemError("In SIS nobody is done with the message, so there is no r0.")
    given = goal if r0 is None else goal | {"r0": r0}
    problem = model_of(kind, shapes, *given).replace(
        beta=beta, gamma=gamma, baseline=baseline, T=T, i0=i0, **given, **values
    )
    if problem.initial.get("s", 0) < 0:
        raise tr.ProblemError("i0 and r0 are shares of the people, so together they can be at most 1.")
    latest = T.high if isinstance(T, tr.Free) else problem.horizon
    for label, (begin, end) in ((each.label, span) for each in shapes for span in each.dark):
        if end <= 0 or begin >= latest:
            side = "before the campaign starts" if end <= 0 else "after the campaign ends"
            message = f"A dark span of {label} lies {side}, so it has no effect. Check its dates."
            warnings.warn(message, tr.DataWarning, stacklevel=2)
    return problem


@lru_cache(maxsize=32)
def model_of(kind: str, channels: tuple[Channel, ...], *goal: str) -> tr.Problem:
    m = tr.Model("campaign")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    baseline, T = m.parameter("baseline", 0.0, lower=0), m.parameter("T", 5.0, positive=True)
    i0 = m.parameter("i0", 0.01, lower=0, upper=1)
    budget = m.parameter("budget", 1.0, positive=True) if "budget" in goal else None
    spends, roots, prices, caps = zip(*(_declare(m, each, T, budget) for each in channels), strict=True)

    def total(values: Any, *, referral: bool) -> Any:
        return sum(v for v, each in zip(values, channels, strict=True) if each.is_referral == referral)

    # One root of the quotient would have no slope in the price while nothing is spent.
    rates = [root / ca.sqrt(price) for root, price in zip(roots, prices, strict=True)]
    telling, recruiting = beta + total(rates, referral=True), baseline + total(rates, referral=False)
    if kind == "sir":
        r0 = m.parameter("r0", 0.0, lower=0, upper=1) if "r0" in goal else 0
        s, r = m.state("s", initial=1 - i0 - r0), m.state("r", initial=r0)
        i, reach = 1 - s - r, 1 - s
        m.dynamics(s=-telling * s * i - recruiting * s, r=gamma * i)
        most = total([ca.sqrt(cap / price) for cap, price in zip(caps, prices, strict=True)], referral=True)
        per_b, per_c = (total([1 / price for price in prices], referral=each) for each in (False, True))
        m.unique_when(is_short(goal, T, beta + most + gamma, per_b, per_c), proof=SHORT)
    else:
        reach = i = m.state("i", initial=i0)
        s = 1 - i
        m.dynamics(i=telling * s * i - gamma * i + recruiting * s)
        m.unique_when(not any(each.is_referral for each in channels), proof=UNIQUE + uniqueness_for(goal))
    set_goal(m, goal, spending=sum(spends), reach=reach, T=T, i0=i0, budget=budget)
    m.output(*(("i", i) if kind == "sir" else ("s", s)), plot=True)
    describe(m, "baseline", *{"r0"}.intersection(goal))
    m.certificate("campaign")
    return m.problem(horizon=T)


def _declare(m: tr.Model, channel: Channel, T: Any, budget: Any) -> tuple[Any, Any, Any, Any]:
    """Its spend, the root of that, its price and its cap."""
    name, label = channel.name, channel.label
    price = m.parameter(f"{name}_price", 1.0, positive=True)
    words = {
        name: label,
        f"{name}_price": (REFERRAL_PRICE if channel.is_referral else "the price of ") + label,
    }
    least, most = 0, math.inf
    if channel.has_least:
        least, words[f"{name}_least"] = m.parameter(f"{name}_least", 0.0, lower=0), f"the least for {label}"
    if channel.has_most:
        most, words[f"{name}_most"] = m.parameter(f"{name}_most", 1.0, lower=0), f"the most for {label}"
    elif channel.dark:
        most = least + (price * (FAR / T) ** 2 if budget is None else budget * FAR / T)
    is_open = math.prod(1 - (m.time >= begin) * (m.time < end) for begin, end in channel.dark)
    spend = m.control(name, lower=least * is_open, upper=most * is_open, money=True)
    m.describe(**words)
    # The solver removes a root's infinite slope only at the least spend. Dark dates lie below that.
    shift = TRACE * (1 - is_open) * channel.has_least
    return spend, ca.sqrt(spend + shift) - ca.sqrt(shift), price, most
