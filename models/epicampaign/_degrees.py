"""Classes of degree, from a distribution or from an edge list."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import transcribe as tr

MAX_CLASSES = 500
_AS_FLOAT = re.compile(r"\d{1,15}\.0+|\d(\.\d+)?[eE]\+\d\d?")  # as numpy.savetxt writes a node's number
_HEADINGS = re.compile(
    r"(source|from|src|node|id|u|i)\w{0,7}\W+(target|to|dst|node|id|v|j)\w{0,7}", re.IGNORECASE
)


def degree_classes(
    degrees: ArrayLike | None, shares: ArrayLike | None, edges: Any, classes: int | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Increasing degrees, and shares that add up to 1."""
    if (edges is None) == (degrees is None) or (degrees is None and shares is not None):
        raise tr.ProblemError("Give either degrees= with shares=, or edges=.")
    if edges is not None:
        degrees = _degrees_of(_read_edges(edges) if isinstance(edges, str | PathLike) else edges)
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
    return tuple(k.tolist()), tuple(p.tolist())


def _grouped(k: Any, p: Any, classes: int) -> tuple[Any, Any]:
    """Merge neighbours by Ward's rule. That keeps ⟨k⟩, and loses little of ⟨k²⟩, which drives the spread."""
    while len(k) > classes:
        j = int(np.argmin(p[:-1] * p[1:] / (p[:-1] + p[1:]) * np.diff(k) ** 2))
        k[j], p[j] = np.average(k[j : j + 2], weights=p[j : j + 2]), p[j] + p[j + 1]
        k, p = np.delete(k, j + 1), np.delete(p, j + 1)
    return k, p


def _degrees_of(pairs: Iterable[tuple[Hashable, Hashable]]) -> list[int]:
    """An edge counts once, in whichever direction and however often it is listed. A self-loop is none."""
    try:
        edges = {frozenset((a, b)) for a, b in pairs}
    except (TypeError, ValueError) as error:
        if isinstance(error, tr.ProblemError):
            raise
        raise tr.ProblemError("edges must be a file, or pairs of nodes.") from None
    degrees = Counter(node for edge in edges if len(edge) == 2 for node in edge)
    if not degrees:
        raise tr.ProblemError("The edge list has no edge between two different nodes.")
    return list(degrees.values())


def _read_edges(path: str | PathLike[str]) -> Iterator[tuple[str, str]]:
    """Two nodes to a line. Comments, a header and further columns, such as weights, are skipped."""
    lines = enumerate((line.strip() for line in tr.read_text(path).split("\n")), 1)
    rows = [
        (n, _cells(line))
        for n, line in lines
        if line.strip(",; \t") and not line.startswith(("#", "%", "//", "sep="))
    ]
    numbered = [sum(cell.isdigit() for cell in cells[:2]) for _, cells in rows]
    first = next((k for k, count in enumerate(numbered[:10]) if count == 2), len(rows))
    # Above numbered nodes, text is a title or a header. Among named ones, only the usual headings are.
    strays = []
    if first < len(rows):
        first -= first > 0 and numbered[first - 1] == 1 and len(rows[first - 1][1]) == len(rows[first][1])
        strays = [row for row, count in zip(rows[first:], numbered[first:], strict=True) if count < 2]
    if first < len(rows) and len(strays) <= 1 + len(rows) // 100:
        rows = rows[first:]
        for number, cells in strays:
            raise tr.ProblemError(
                f"{path}, line {number}: expected two nodes' numbers, got {' '.join(cells)[:60]!r}."
            )
    elif (
        rows
        and _HEADINGS.fullmatch(",".join(rows[0][1][:2]))
        and rows[0][1][0] not in {c for _, r in rows[1:] for c in r}
    ):
        rows = rows[1:]
    for number, cells in rows:
        if len(cells) < 2 or not all(cells[:2]):
            raise tr.ProblemError(f"{path}, line {number}: expected two nodes, got {' '.join(cells)[:60]!r}.")
        yield cells[0], cells[1]


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;," if mark in line), None)
    cells = (cell.strip().strip('"') for cell in unicodedata.normalize("NFKC", line).split(separator))
    return [
        f"{float(cell):.0f}" if _AS_FLOAT.fullmatch(cell) and float(cell) % 1 == 0 else cell for cell in cells
    ]
