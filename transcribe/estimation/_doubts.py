"""Plain warnings about a fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..formats import Series
from ..text import date_at, spelt
from ._spend import price_of
from ._squares import FAINTEST, Point, Squares
from ._uncertainty import Uncertainty

LEAST_NOISE = 0.01  # of the data's size: no model is truer than this, however clean the numbers look
TANGLED = 0.9  # the correlation from which two loose estimates count as one
SYSTEMATIC = 0.1  # the share of the data's variance that residuals in streaks may hold


def doubts(series: Sequence[Series], uncertainty: Uncertainty, others: Sequence[Point]) -> list[str]:
    """What the data can determine means little under a model that misses them in long runs."""
    found = _misfit(uncertainty)
    if not (found and uncertainty.streaks(uncertainty.residuals)):
        found += [*_undetermined(uncertainty), *_rival(uncertainty, others)]
    indices = [doubt for each in series for doubt in _index(each, uncertainty)]
    return [*indices[:1], *_late_start(series[0], uncertainty), *found]


def _index(series: Series, uncertainty: Uncertainty) -> list[str]:
    squares = uncertainty.squares
    if not series._is_index or squares.free[-1] or squares.first[-1] <= 100:
        return []
    return [
        "The values peak at exactly 100, like an index, but the population has them count people. If they "
        "are an index, these estimates are wrong: pass --index, or leave population= out in Python."
    ]


def _late_start(series: Series, uncertainty: Uncertainty) -> list[str]:
    """The model starts at t = 0, and can wait only so long for a wave."""
    squares, (first, last) = uncertainty.squares, series.times[[0, -1]]
    tiny = (squares.free & squares.is_size & (uncertainty.best.values < 100 * FAINTEST))[:-1].any()
    above = np.abs(series.values) > 0.02 * np.abs(series.values).max()
    begins = series.times[max(above.argmax() - 1, 0)]
    if first <= 3 * (last - first) and not (tiny and begins > 0.2 * last):
        return []
    when = spelt(date_at(series.start, str(series.unit), begins)) if series.start else f"{begins:g}"
    quoted = repr(when) if series.start else when
    return [
        f"The model starts at t = 0, long before the data begin to rise. Count from there instead: "
        f"--from {quoted}, or series.between({quoted}) in Python."
    ]


def unexplained(uncertainty: Uncertainty) -> float:
    """The share of the data's variance that is left, in the worst series. Flat data vary by at least 1%."""
    shares = []
    for part in uncertainty.squares.predict.parts:
        weights = uncertainty.squares.predict.weights[part]
        data, r = uncertainty.squares.data[part] / weights, uncertainty.residuals[part] / weights
        shares.append(float(r @ r) / max(float(data.var()) * len(data), LEAST_NOISE**2 * float(data @ data)))
    return max(shares)


def _misfit(uncertainty: Uncertainty) -> list[str]:
    share, streaks = unexplained(uncertainty), uncertainty.streaks(uncertainty.residuals)
    if share <= 0.5 and share * streaks <= SYSTEMATIC:
        return []
    how = ", and misses them in long runs" if streaks else ""
    return [
        f"The model does not describe the data: it explains {max(1 - share, 0):.0%} of their variance{how}. "
        "Do not rely on these estimates. Look at the plot; then fit one wave alone, free more parameters, "
        "or try another model."
    ]


def _undetermined(uncertainty: Uncertainty) -> list[str]:
    from scipy.sparse.csgraph import connected_components

    squares, values, response = uncertainty.squares, uncertainty.best.values, uncertainty.response
    names, lengths = [each.name for each in squares.limits], np.linalg.norm(response, axis=1)
    widths = np.maximum(
        uncertainty.half_widths, 2 * LEAST_NOISE * np.sqrt(np.mean(squares.data**2)) * lengths
    )
    # A rate is loose if it is unsure by half; a size or a price, if by a factor of ten.
    is_price = np.array([bool(_channels([k], squares)) for k in range(len(names))])
    loose = squares.free & (widths > np.where(squares.is_size | is_price, np.log(10), 0.5) * np.abs(values))
    directions = response / np.where(lengths > 0, lengths, 1)[:, None]
    correlation = np.abs(directions @ directions.T) - np.eye(len(names))
    loose |= (correlation.max(axis=1) > 0.9999) & (widths > 0.05 * np.abs(values))
    # A parameter near zero is loose by its own measure, and yet may be known to be too small to matter.
    matters = widths * np.linalg.norm(uncertainty.best.jacobian, axis=0) > 0.1 * np.linalg.norm(squares.data)
    apart = 1 - correlation
    near = apart < np.clip(2 * apart.min(axis=1, keepdims=True), 0.01, 1 - TANGLED)
    pairs = near & (loose & matters)[:, None]
    groups = connected_components(pairs, directed=False)[1]
    found = []
    for group in np.unique(groups[loose]):
        *others, last = members = np.flatnonzero(groups == group).tolist()
        # A range bounds the doubt, and the samples show the rest.
        if any(np.isfinite(squares.ranges.get(names[k], np.inf)).all() for k in members):
            continue
        if is_price.any():  # What the other doubts do to a plan shows in the range of its reach.
            found += _about_channels(
                _channels(members, squares), [names[k] for k in members if not is_price[k]]
            )
        elif others:
            found.append(
                f"The data cannot separate {', '.join(names[k] for k in others)} and {names[last]}: a change "
                f"in one is made up by the other{'s' * (len(others) > 1)}. {_remedy(members, squares)}"
            )
        elif matters[last] or widths[last] > 0.5 * squares.usual[last] or squares.is_size[last]:
            found.append(f"The data cannot determine {names[last]}. {_remedy(members, squares)}")
    return found


def _channels(members: list[int], squares: Squares) -> list[str]:
    """Those whose prices are among the members."""
    problem, names = squares.predict.problem, {squares.limits[k].name for k in members}
    return [problem.labels.get(name, name) for name in problem.channels if price_of(name) in names]


def _about_channels(channels: list[str], others: list[str]) -> list[str]:
    if len(channels) > 1:
        return [
            f"The data cannot tell the channels {' and '.join(channels)} apart, as their spend rose and fell "
            "together. A plan's split between them is a guess. Give them different patterns next time, or "
            "add them up as one channel."
        ]
    why = "its spend varied too little" if others else "its effect is too small to be seen in the noise"
    return [
        f"The data cannot tell what the channel {name} buys, as {why}. What a plan gives it is a guess. "
        "Run it in flights with pauses next time."
        for name in channels
    ]


def _remedy(members: list[int], squares: Squares) -> str:
    names = [squares.limits[k].name for k in members if k < len(squares.limits) - 1]
    rates = [squares.limits[k].name for k in members if not squares.is_size[k]]
    ways = ["If the values count people, give the population."] * (len(names) < len(members))
    for name in (rates or names)[-1:]:
        ways.append(
            f"Give a range for {name} from what else is known, as in --limits {name}=LOW..HIGH or "
            f"limits={{{name!r}: (low, high)}}, or hold it at a known value."
        )
    return " ".join([*ways, "A robust plan over the samples allows for the doubt that is left."])


def _rival(uncertainty: Uncertainty, others: Sequence[Point]) -> list[str]:
    """Another minimum that fits as well, outside the intervals."""
    squares, best = uncertainty.squares, uncertainty.best
    for other in others:
        for k in np.flatnonzero(squares.free & ~squares.is_size).tolist():
            gap, value = abs(other.values[k] - best.values[k]), abs(best.values[k])
            far = gap > 3 * uncertainty.half_widths[k] + 0.05 * value
            if far and other.squares - best.squares < uncertainty.rise(k):
                return [
                    f"The data fit about as well with {squares.limits[k].name} = {other.values[k]:.4g} as "
                    f"with {best.values[k]:.4g}. The samples cover only the second."
                ]
    return []
