"""The frontier of cost-effectiveness."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Array

TIE = 1e-6  # of the largest spend or effect: a smaller difference is the solver's own error


def frontier(spend: Array, averted: Array) -> tuple[Array, list[str]]:
    """Each strategy's incremental ratio, and how it is dominated: "strong", "extended" or not at all.

    A strategy is strongly dominated if another averts as much for no more, and by extension if a mixture of
    two does. Of equal strategies the first stands. One with a NaN takes no part.
    """
    known = np.flatnonzero(np.isfinite(spend + averted)).tolist()
    dearer, better = (
        np.where(
            np.abs(gap := each[:, None] - each) > TIE * np.abs(each[known]).max(initial=0), np.sign(gap), 0
        )
        for each in (spend, averted)
    )

    def beats(j: int, k: int) -> bool:
        is_equal = dearer[j, k] == better[j, k] == 0
        return j < k if is_equal else bool(dearer[j, k] <= 0 <= better[j, k])

    def ratio(j: int, k: int) -> float:
        return float((spend[k] - spend[j]) / (averted[k] - averted[j]))

    dominance = [
        "strong" if k in known and any(beats(j, k) for j in known) else "" for k in range(len(spend))
    ]
    hull: list[int] = []
    for k in sorted((k for k in known if not dominance[k]), key=spend.__getitem__):
        while len(hull) > 1 and ratio(hull[-2], hull[-1]) > ratio(hull[-1], k):
            dominance[hull.pop()] = "extended"
        hull.append(k)
    ratios = np.full(len(spend), np.nan)
    ratios[hull[1:]] = list(map(ratio, hull, hull[1:]))
    return ratios, dominance


@np.errstate(all="ignore")
def eliminations(spend: Array, averted: Array) -> Iterator[tuple[int, int, float, bool]]:
    """For strategies in the order of their effect: each step, strategy, ratio and whether it goes."""
    left = list(range(len(spend)))
    for step in range(1, len(spend) + 1):
        ratios = np.diff(spend[left], prepend=0) / np.diff(averted[left], prepend=0)
        # Of two that are equal in both, the later goes.
        out = None if len(left) < 2 else left[0 if ratios[0] > ratios[1] else 1]
        yield from ((step, k, float(ratio), k == out) for k, ratio in zip(left, ratios, strict=True))
        left = [k for k in left if k != out]
        if len(left) < 2:
            return
