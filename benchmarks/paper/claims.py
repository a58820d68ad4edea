"""Each observation in the paper's Results section, judged from the computed numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .results import MODELS, PROFILES, no_campaign, plan, printed, shapes, sweep

T = np.linspace(0, 5, 501)
DIRECT = {"sis": "u", "sir": "u1"}
PANELS = [(model, name) for model in MODELS for name in ("beta", "gamma", "T", "b")] + [("sir", "c")]
WEIGHTS = [panel for panel in PANELS if panel[1] in ("b", "c")]


class Finding(NamedTuple):
    verdict: str
    evidence: str


def _judge(holds: object, evidence: str, *, in_part: object = False) -> Finding:
    return Finding("Holds" if holds else "Holds in part" if in_part else "Does not hold", evidence)


def _direct(model: str, beta: float | str) -> np.ndarray:
    return np.asarray(plan(model, beta).controls[DIRECT[model]](T))


def _gain(model: str, beta: float | str) -> float:
    return plan(model, beta).final["reach"] - no_campaign(model, beta).final["reach"]


def strong_early() -> Finding:
    """At β = 1, direct control is strong early, while susceptibles abound."""
    u, u1 = (_direct(model, 1.0) for model in MODELS)
    holds = all(v[0] > v.max() - 1e-9 and v[250:].max() < v[0] / 3 for v in (u, u1))
    return _judge(holds, f"u falls from {u[0]:.3f} to {u[-1]:.3f}, and u1 from {u1[0]:.3f} to {u1[-1]:.3f}.")


def word_of_mouth_waits() -> Finding:
    """At β = 1, word of mouth starts at zero and switches on later."""
    u2, as_printed = (run.controls["u2"](T) for run in (plan("sir", 1.0), printed(1.0)))
    evidence = f"u2 starts at {u2[0]:.3f} and is {u2[50]:.3f} by t = 0.5."
    return _judge(
        u2[0] < 1e-6, f"{evidence} As printed, it waits until t = {T[np.argmax(as_printed > 1e-9)]:.1f}."
    )


def steadier_when_dying_out() -> Finding:
    """At β = 0.03, direct control varies less, and in SIS it rises."""
    slow, fast = ([np.ptp(_direct(model, beta)) for model in MODELS] for beta in (0.03, 1.0))
    u = _direct("sis", 0.03)
    return _judge(
        max(slow) < min(fast) and (np.diff(u) > 0).all(),
        f"Its range is at most {max(slow):.3f}, against {min(fast):.3f}. "
        f"u rises from {u[0]:.3f} to {u[-1]:.3f}.",
    )


def word_of_mouth_unused() -> Finding:
    """At β = 0.03, word of mouth is never used."""
    u2, as_printed = (run.controls["u2"](T) for run in (plan("sir", 0.03), printed(0.03)))
    evidence = (
        f"u2 rises from {u2[0]:.3f} to {u2[-1]:.3f}. As printed, its largest value is {as_printed.max():.3f}."
    )
    return _judge(u2.max() < 1e-6, evidence)


def less_effort_when_viral() -> Finding:
    """From R0 = 10 to 20, the effort falls and the campaign changes less."""
    areas = np.array(
        [
            [np.trapezoid(u(T), T) for model in MODELS for u in plan(model, beta).controls.values()]
            for beta in (1.0, 2.0)
        ]
    )
    gains = np.array([[_gain(model, beta) for model in MODELS] for beta in (1.0, 2.0)])
    return _judge(
        (areas[1] < areas[0]).all() and (gains[1] < gains[0]).all(),
        f"The area under each control falls at least {(areas[0] / areas[1]).min():.0f}-fold. "
        f"The gain in reach falls from {gains[0].min():.2f} or more to {gains[1].max():.3f} or less.",
    )


def less_viral_gain_more() -> Finding:
    """So less viral campaigns gain more from optimal control."""
    gains = [sweep(model, "beta")["none"] - sweep(model, "beta")["optimal"] for model in MODELS]
    return _judge(
        all(gain.is_monotonic_decreasing for gain in gains),
        f"The gain in J peaks at β = {gains[0].idxmax():g} for SIS and {gains[1].idxmax():g} for SIR. "
        "Below that, a less viral campaign gains less.",
        in_part=all(gain.loc[gain.idxmax() :].is_monotonic_decreasing for gain in gains),
    )


def shape_follows_profile() -> Finding:
    """A varying β can change the shape of the control."""
    peaks = [T[_direct(model, "rising").argmax()] for model in MODELS]
    return _judge(
        min(peaks) > 0.5,
        "Under the rising β, direct control peaks "
        f"at t = {peaks[0]:.1f} in SIS and {peaks[1]:.1f} in SIR, not at 0.",
    )


def reach_rises_under_profiles() -> Finding:
    """Under each profile, the optimum reaches more people than no campaign."""
    gains = [_gain(model, name) for model in MODELS for name in PROFILES]
    return _judge(min(gains) > 0, f"Reach rises by {min(gains):.2f} to {max(gains):.2f}.")


def similar_reach_for_different_effort() -> Finding:
    """At i0 = 0.1, the three campaigns reach similar numbers with quite different efforts."""
    runs = [run for name, run in shapes().solutions.items() if name != "none"]
    reach, area = (
        [run.final["reach"] for run in runs],
        [np.trapezoid(run.controls["u"](T), T) for run in runs],
    )
    return _judge(
        max(reach) < 1.05 * min(reach) and max(area) > 2 * min(area),
        f"Reach runs from {min(reach):.3f} to {max(reach):.3f}, "
        f"and the area under u from {min(area):.3f} to {max(area):.3f}.",
    )


def ill_planned_can_lose() -> Finding:
    """The constant and follow strategies can do worse than no campaign; the optimum never does."""
    tables = [sweep(*panel) for panel in PANELS]
    worse = {name: sum(int((table[name] > table["none"]).sum()) for table in tables) for name in tables[0]}
    return _judge(
        worse["constant"] and worse["follow"] and not worse["optimal"],
        f"Of {sum(map(len, tables))} points, constant is worse at {worse['constant']}, follow at "
        f"{worse['follow']} and the optimum at {worse['optimal']}.",
    )


def little_to_gain_when_saturated() -> Finding:
    """With a large β or T, the optimum gains little over no campaign."""
    ends = [sweep(model, name).iloc[-1] for model in MODELS for name in ("beta", "T")]
    gain = max(end["none"] - end["optimal"] for end in ends)
    return _judge(gain < 0.01, f"At β = 3 or T = 15 the gain in J is at most {gain:.4f}.")


def viral_is_cheaper() -> Finding:
    """The optimal J falls as R0 = β/γ rises."""
    steps = [
        sign * sweep(model, name)["optimal"].diff().dropna()
        for model in MODELS
        for name, sign in (("beta", -1), ("gamma", 1))
    ]
    return _judge(
        all((step > 0).all() for step in steps),
        "J falls at every step up in β, and rises at every step up in γ.",
    )


def dearer_costs_more() -> Finding:
    """J rises with b and with c."""
    steps = [sweep(*panel)[["optimal", "constant", "follow"]].diff().dropna() for panel in WEIGHTS]
    return _judge(
        all((step > 0).all(axis=None) for step in steps), "It rises at every step, for all three campaigns."
    )


def optimum_is_less_sensitive() -> Finding:
    """J rises less with b or c under the optimum than under the constant and follow strategies."""
    steps = [sweep(*panel).diff().dropna() for panel in WEIGHTS]
    flatter = [step["optimal"] < step[["constant", "follow"]].min(axis=1) for step in steps]
    places = [
        f"{name} = {each.index[~each].max():g} in {model.upper()}"
        for (model, name), each in zip(WEIGHTS, flatter, strict=True)
        if not each.all()
    ]
    return _judge(
        not places,
        f"The optimum buys more of a cheap control, so its J is the steeper one up to {', '.join(places)}.",
        in_part=any(each.iloc[-1] for each in flatter),
    )


CLAIMS: list[Callable[[], Finding]] = [
    strong_early,
    word_of_mouth_waits,
    steadier_when_dying_out,
    word_of_mouth_unused,
    less_effort_when_viral,
    less_viral_gain_more,
    shape_follows_profile,
    reach_rises_under_profiles,
    similar_reach_for_different_effort,
    ill_planned_can_lose,
    little_to_gain_when_saturated,
    viral_is_cheaper,
    dearer_costs_more,
    optimum_is_less_sensitive,
]


def rows() -> list[list[str]]:
    return [[claim.__doc__ or "", *claim()] for claim in CLAIMS]
