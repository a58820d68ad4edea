"""A graph, from a file or from Python."""

import io
import re
from collections.abc import Hashable, Iterable, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ._edge_list import MAX_EDGES, Columns, named_ends, read_edge_list

MAX_MARKUP = 64 * 2**20  # characters of GraphML, GEXF, GML or Pajek


class Graph(NamedTuple):
    """An edge counts once, in whichever direction and however often it is listed. A self-loop is none."""

    nodes: list[Hashable]
    edges: Any  # (edge, end), as positions in `nodes`

    @property
    def degrees(self) -> Any:
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes))


def graph_of(edges: Any, columns: Columns = None) -> Graph:
    """From a file, a NetworkX graph, a table, an adjacency matrix, or pairs of nodes."""
    if isinstance(edges, Graph):
        return edges
    if isinstance(edges, str | PathLike):
        text = tr.read_text(edges)
        if (found := _from_markup(edges, text)) is None:
            return _from_pairs(*read_edge_list(edges, text, columns))
        edges = found
    if hasattr(edges, "nodes") and hasattr(edges, "edges"):
        return _from_pairs(edges.edges(), edges.nodes)
    if hasattr(edges, "columns"):
        ends = named_ends([str(name) for name in edges.columns], columns) or (0, 1)
        if ends != (0, 1) or edges.shape[1] != edges.shape[0] or edges.shape[1] == 2 or columns:
            return _from_pairs(edges.iloc[:, list(ends)].itertuples(index=False))
        edges = edges.to_numpy()
    shape: Any = getattr(edges, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1] > 2:
        if not hasattr(edges, "toarray") and not np.isin(edges, (0, 1)).all() and np.diagonal(edges).any():
            raise tr.ProblemError("edges is a matrix, but not one of who knows whom, such as one of 0 and 1.")
        return _from_pairs(zip(*(side.tolist() for side in edges.nonzero()), strict=True), range(shape[0]))
    return _from_pairs(edges.tolist() if isinstance(edges, np.ndarray) else edges)


def _from_pairs(pairs: Iterable[Sequence[Hashable]], nodes: Iterable[Hashable] = ()) -> Graph:
    places, ends = {node: k for k, node in enumerate(nodes)}, []
    try:
        for count, (a, b) in enumerate(pairs):
            if count == MAX_EDGES:
                raise tr.ProblemError(f"The graph has more than the limit of {MAX_EDGES:,} edges.")
            if a != b:
                ends += [places.setdefault(a, len(places)), places.setdefault(b, len(places))]
    except (TypeError, ValueError) as error:
        if isinstance(error, tr.ProblemError):
            raise
        raise tr.ProblemError(
            "edges must be a file, a NetworkX graph, a matrix, or pairs of nodes."
        ) from None
    if not ends:
        raise tr.ProblemError("The edge list has no edge between two different nodes.")
    low, high = np.sort(np.reshape(ends, (-1, 2))).T
    return Graph(list(places), np.column_stack(np.divmod(np.unique(low * len(places) + high), len(places))))


def _from_markup(path: str | PathLike[str], text: str) -> Any:
    """A NetworkX graph, if the text is in one of the formats that it reads."""
    head = text[:5000].lstrip()
    marks = {
        "GraphML": r"^<(?s:.*)<?graphml",
        "GEXF": r"^<(?s:.*)<?gexf",
        "GML": r"(?m)^\s*graph\s*\[",
        "Pajek": r"(?im)^\*vertices",
    }
    if (kind := next((name for name, mark in marks.items() if re.search(mark, head)), None)) is None:
        if head.startswith(("<", "{", "[")):
            raise tr.ProblemError(f"{path} is no edge list, and not GraphML, GEXF, GML or Pajek either.")
        return None
    if len(text) > MAX_MARKUP or "<!ENTITY" in text:
        raise tr.ProblemError(
            f"{kind} files may have {MAX_MARKUP >> 20} MB, and define no entities; {path} does not fit."
        )
    import networkx as nx

    plain = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # It is decoded already.
    try:
        if kind == "GML":  # NetworkX refuses an edge that is listed twice, unless it is told to expect that.
            plain = re.sub(
                r"graph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", plain), count=1
            )
            return nx.parse_gml(plain, label="id")
        if kind == "GEXF":
            return nx.read_gexf(io.BytesIO(plain.encode()))
        return nx.parse_graphml(plain) if kind == "GraphML" else nx.parse_pajek(plain)
    except Exception as error:  # A damaged file can fail anywhere in the library.
        raise tr.ProblemError(f"{path} looks like {kind}, but cannot be read: {str(error)[:200]}") from None
