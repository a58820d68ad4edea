"""How much goes to each channel, and when."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..problem import runs_of
from ..solution import amount, idle_levels
from ._page import in_words
from ._schedule import Reading

NAMED = 8  # channels
ABOUT = 0.05  # of a channel's spend, either side of a half
TAIL = 0.002  # of a channel's spend or effort, which may lie outside the dates that are given
UNUSED = 1e-6  # of a control's range, or of the spend


def channel_lines(reading: Reading) -> list[str]:
    """The amounts add up to the plan's spend, where that is a sum over the channels."""
    names = list(reading.channels)
    lines = [_line(reading, j) for j in range(min(len(names), NAMED))]
    if reading.spent is None:
        return lines
    totals, spend = reading.spent(reading.edges[-1:])[:, 0], reading.plan.final["spend"]
    if len(names) > NAMED:
        lines.append(f"Put {amount(totals[NAMED:].sum())} into the rest, which the schedule's tables list.")
    if abs(rest := spend - totals.sum()) > UNUSED * abs(spend):
        lines.append(
            f"The other {amount(rest)} of the spend belongs to no channel."
            if rest > 0
            else f"The spend is {amount(-rest)} less than these together, for a part that no channel sets."
        )
    return lines


def _line(reading: Reading, j: int) -> str:
    plan, (name, own) = reading.plan, list(reading.channels.items())[j]
    words, t = in_words(plan.problem, name), _times(reading)
    if reading.spent is not None:
        so_far = reading.spent(reading.edges)[j]
        if so_far[-1] > UNUSED * abs(plan.final["spend"]):
            timing = _timing(reading, so_far / so_far[-1])
            return f"Put {amount(so_far[-1])} into {words}{timing}.{_dark(reading, own)}"
    if runs := [run for run in runs_of(plan.problem, plan.trajectory.u) if run[2] == name]:
        steps = [f"{level:g} from {reading.when(start)}" for start, _, _, level in runs]
        steps[NAMED:] = ["then as in the calendar"] * (len(steps) > NAMED)
        return f"Set {words} to {', '.join(steps)}."
    levels = plan.trajectory.u(t)
    is_on = np.abs(levels) > _faint(reading, levels)
    if not is_on[own].any():
        return f"Do not use {words}."
    if (np.abs(levels - idle_levels(plan.problem, t)) <= _faint(reading, levels))[own].all():
        return f"Keep {words} at the least that its bounds allow."
    effort = reading.total(lambda t: np.abs(plan.trajectory.u(t)))(reading.edges)[own].sum(axis=0)
    first, last = _span(effort / effort[-1])
    inside = (t > reading.edges[first]) & (t < reading.edges[last])
    moments = np.flatnonzero(is_on[own][:, inside].any(axis=0))
    pauses = ", with pauses" if (np.diff(moments) > 1).any() else ""
    low, high = levels[own].min(), levels[own].max()
    size = f"at levels from {amount(low)} to {amount(high)}" if (is_on & (levels < 0))[own].any() else ""
    return (
        f"Use {words} from about {reading.when(reading.edges[first])} to "
        f"{reading.when(reading.edges[last])}{pauses}, {size or f'at a level of up to {amount(high)}'}."
    )


def _dark(reading: Reading, own: list[int]) -> str:
    form = reading.plan.problem.form
    is_shut = ~form.bounds_at((form.breaks[:-1] + form.breaks[1:]) / 2)[1, own].any(axis=0)
    ends = form.breaks[np.flatnonzero(np.diff(is_shut, prepend=False, append=False))].reshape(-1, 2)
    spans = [f"from {reading.when(begin)} until {reading.when(end)}" for begin, end in ends[:NAMED]]
    return f" It is dark {' and '.join(spans)}." if spans else ""


def _times(reading: Reading) -> Array:
    """Dense, and just inside each of the plan's pieces, where a control is often at its highest."""
    t = reading.plan.trajectory.times(1001)
    return np.sort(np.concatenate([t[:-1] + 1e-3 * np.diff(t), t[1:] - 1e-3 * np.diff(t)]))


def _faint(reading: Reading, levels: Array) -> Array:
    """By control, a level that is zero but for the solver's rounding."""
    lowest, highest = reading.plan.problem.form.extent
    width = highest - lowest
    # A cap may be far above anything that is worth using, and another control may be in other units.
    usual = np.maximum(np.abs(levels).max(), 1e-3 * np.where(np.isfinite(width), width, 0))
    faint: Array = UNUSED * np.minimum(width, usual)[:, None]
    return faint


def _span(shares: Array) -> tuple[int, int]:
    """The edges of the schedule between which a running share goes from nothing to all."""
    return int(np.argmax(shares > TAIL)) - 1, int(np.argmax(shares >= 1 - TAIL))


def _timing(reading: Reading, shares: Array) -> str:
    """`shares` are of the channel's spend, at each edge of the schedule."""
    edges, (first, last) = reading.edges, _span(shares)
    if len(edges) == 2:
        return ""
    if last - first <= 1:
        share = "all" if shares[last] - shares[first] > 1 - UNUSED else "nearly all"
        return f", {share} of it from {reading.when(edges[first])} to {reading.when(edges[last])}"
    k = first + 1 + int(np.abs(shares[first + 1 : last] - 0.5).argmin())
    if abs(shares[k] - 0.5) <= ABOUT:
        return f", about half of it before {reading.when(edges[k])}"
    percent = f"{shares[k]:.0%}" if 0.01 < shares[k] < 0.99 else f"{shares[k]:.1%}"
    return f", {percent} of it before {reading.when(edges[k])}"
