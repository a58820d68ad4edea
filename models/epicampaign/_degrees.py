"""Classes of degree, from a distribution or from an edge list."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import transcribe as tr

from ._ends import Columns
from ._graph import graph_of

MAX_CLASSES = 500


class Classes(NamedTuple):
    degrees: tuple[float, ...]
    shares: tuple[float, ...]

    @property
    def names(self) -> list[str]:
        """The degrees, with as few digits as tell them apart."""
        return next(
            n for digits in range(4, 18) if len(set(n := [_name(k, digits) for k in self.degrees])) == len(n)
        )


def _name(degree: float, digits: int) -> str:
    whole = f"{degree:.0f}"
    return f"{degree:.{max(digits - len(whole), 1)}f}".rstrip("0").rstrip(".").replace(".", "_")


def degree_classes(
    degrees: ArrayLike | None,
    shares: ArrayLike | None,
    edges: Any,
    classes: int | None,
    columns: Columns = None,
) -> Classes:
    """Increasing degrees, and shares that add up to 1."""
    if (edges is None) == (degrees is None) or (degrees is None and shares is not None):
        raise tr.ProblemError("Give either degrees= with shares=, or edges=.")
    if edges is not None:
        degrees = graph_of(edges, columns).degrees
    try:
        k = np.array(degrees, dtype=float, ndmin=1)
        p = np.full(k.shape, 1 / max(k.size, 1)) if shares is None else np.array(shares, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise tr.ProblemError("degrees and shares must be lists of numbers.") from None
    if k.ndim != 1 or k.shape != p.shape:
        raise tr.ProblemError(f"Give one share for each degree; got {k.size} degrees and {p.size} shares.")
    if not (np.isfinite([k, p]).all() and (k >= 0).all() and (p >= 0).all() and k @ p > 0):
        raise tr.ProblemError(
            "degrees and shares must be finite and not negative, and someone must have a contact."
        )
    if abs(p.sum() - 1) > 1e-3:
        raise tr.ProblemError(f"shares must add up to 1, got {p.sum():g}.")
    k, same = np.unique(k[p > 0], return_inverse=True)
    p = np.bincount(same, p[p > 0]) / p.sum()
    if classes is not None:
        if isinstance(classes, bool) or not isinstance(classes, int | np.integer) or classes < 1:
            raise tr.ProblemError(f"classes must be a whole number of at least 1, got {classes!r}.")
        k, p = _grouped(k, p, classes) if classes < len(k) else (k, p)
    if len(k) > MAX_CLASSES:
        raise tr.ProblemError(
            f"There are {len(k):,} degrees and the limit is {MAX_CLASSES}. Group them with classes=."
        )
    return Classes(tuple(k.tolist()), tuple(p.tolist()))


def _grouped(k: Any, p: Any, classes: int) -> tuple[Any, Any]:
    """Merge neighbours by Ward's rule. That keeps ⟨k⟩, and loses little of ⟨k²⟩, which drives the spread."""
    while len(k) > classes:
        j = int(np.argmin(p[:-1] * p[1:] / (p[:-1] + p[1:]) * np.diff(k) ** 2))
        k[j], p[j] = np.average(k[j : j + 2], weights=p[j : j + 2]), p[j] + p[j + 1]
        k, p = np.delete(k, j + 1), np.delete(p, j + 1)
    return k, p
