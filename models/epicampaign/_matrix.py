"""Adjacency matrices as text."""

from os import PathLike
from typing import Any

import numpy as np

import transcribe as tr

from ._ends import ASK, named_ends
from ._lines import MAX_CELLS, NUMBER, check_edges
from ._weights import Listing, weight_of


def read_matrix(path: str | PathLike[str], rows: list[list[str]]) -> Listing | None:
    """The last rows, if they end in a square of numbers with nothing but labels around it."""
    width = max(map(len, rows[-1000:]))
    for size in (width, width - 1):
        if size < 3 or not 0 <= len(rows) - size <= 10:
            continue
        if sum(len(row) == width and all(map(NUMBER.fullmatch, row)) for row in rows[:-size]) > 1:
            continue  # The numbers go on above the square.
        if size * size > MAX_CELLS:
            raise tr.ProblemError(f"{path} has more than the limit of {MAX_CELLS:,} cells.")
        body = [row + [""] * (width - len(row)) for row in rows[-size:]]
        above = rows[-size - 1] if len(rows) > size else []
        body = _in_order(body, above[-size:]) if size < width else body
        labels = _labels(body, above)
        if labels is None or named_ends(labels, None) or (values := _values(body)) is None:
            continue
        if _is_adjacency(values):
            return from_matrix(
                path, values, labels if len(set(labels)) == size else list(map(str, range(size)))
            )
        if size > 3 or size < width or (len(labels) == size and not labels[0].isdigit()):
            raise tr.ProblemError(
                f"{path} is no edge list: it is a square of numbers, such as a matrix of contacts "
                f"between groups. Write a model with groups for that. {ASK}"
            )
    return None


def from_matrix(source: object, matrix: Any, nodes: Any) -> Listing:
    """Of a dense or a sparse one."""
    is_sparse = hasattr(matrix, "toarray")
    check_edges(source, matrix.count_nonzero() if is_sparse else int(np.count_nonzero(matrix)))
    a, b = matrix.nonzero()
    weights = np.asarray((matrix.tocsr() if is_sparse else matrix)[a, b]).ravel() if len(a) else ()
    return Listing(((nodes[j], nodes[k]) for j, k in zip(a, b, strict=True)), weights, nodes)


def _in_order(body: list[list[str]], labels: list[str]) -> list[list[str]]:
    """The rows may have been sorted, and not the columns."""
    by_label = {row[0]: row for row in body}
    is_same = len(by_label) == len(body) and by_label.keys() == set(labels)
    return [by_label[label] for label in labels] if is_same else body


def _is_adjacency(values: Any) -> bool:
    is_mutual = (values == values.T).all() and not values.diagonal().any()
    return bool(is_mutual or np.isin(values, (0, 1)).all())


def _labels(body: list[list[str]], above: list[str]) -> list[str] | None:
    """Those beside the square, or else above it. None if the square does not start where it was taken to."""
    size, first = len(body), [row[0] for row in body]
    if size < len(body[0]):
        if above[-size:] == first:
            return first
        is_cut = len(above) > size and set(above[1:]) <= {"0", "1"}
        return None if is_cut or any(map(NUMBER.fullmatch, first)) else first
    return None if body[0][1:] == first[1:] and len(set(body[0])) == size else above


def _values(body: list[list[str]]) -> Any:
    """None unless all are numbers. People leave the zeros blank, and put anything on the diagonal."""
    values = np.zeros((len(body), len(body)))
    for k, row in enumerate(body):
        cells = row[-len(body) :]
        cells[k] = cells[k] if NUMBER.fullmatch(cells[k]) else ""
        if not all(NUMBER.fullmatch(cell) for cell in set(cells) if cell):
            return None
        values[k] = [weight_of(cell or 0) for cell in cells]
    return values
