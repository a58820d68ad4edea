"""A graph, from a file or from Python."""

import io
import itertools
import math
import re
import warnings
from collections.abc import Hashable, Sized
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ._edge_list import read_edge_list
from ._ends import Columns, named_ends
from ._lines import check_edges
from ._matrix import from_matrix
from ._pajek import read_pajek
from ._weights import Listing, announce, weight_column, weight_of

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
    if not isinstance(edges, str | PathLike):
        return _from_listing("The graph", _of_object(edges, columns))
    text = tr.read_text(edges)
    graph = _from_listing(str(edges), _of_markup(edges, text) or read_edge_list(edges, text, columns))
    _check_spellings(edges, graph.nodes)
    return graph


def _of_object(edges: Any, columns: Columns) -> Listing:
    if hasattr(edges, "nodes") and hasattr(edges, "edges"):
        return _of_networkx(edges)
    if hasattr(edges, "columns"):
        ends = named_ends([str(name) for name in edges.columns], columns) or (0, 1)
        if ends != (0, 1) or edges.shape[1] != edges.shape[0] or not _is_matrix(edges) or columns:
            check_edges("The graph", len(edges))
            k = weight_column(edges.columns, ends)
            return Listing(
                edges.iloc[:, list(ends)].itertuples(index=False), None if k is None else edges.iloc[:, k]
            )
        edges = edges.fillna(0).to_numpy()
    shape: Any = getattr(edges, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1] > 2:
        if not hasattr(edges, "toarray"):
            edges = np.nan_to_num(edges)  # A blank is no edge.
            if not np.isin(edges, (0, 1)).all() and np.diagonal(edges).any():
                raise tr.ProblemError(
                    "edges is a matrix, but not one of who knows whom, such as one of 0 and 1."
                )
        return from_matrix("The graph", edges, range(shape[0]))
    if isinstance(edges, Sized) and not hasattr(edges, "toarray"):
        check_edges("The graph", len(edges))
    return Listing(edges.tolist() if isinstance(edges, np.ndarray) else edges)


def _is_matrix(table: Any) -> bool:
    """Three edges with their weights make a square too."""
    return table.shape[1] > 2 and not named_ends([str(name) for name in table.columns], None)


def _of_networkx(graph: Any) -> Listing:
    check_edges("The graph", graph.number_of_edges())
    names = list(dict.fromkeys(name for *_, attributes in graph.edges(data=True) for name in attributes))
    k = weight_column(names)
    weights = None if k is None else (weight for *_, weight in graph.edges(data=names[k]))
    return Listing(graph.edges(), weights, graph.nodes)


def _from_listing(source: str, listing: Listing) -> Graph:
    places = {node: k for k, node in enumerate(listing.nodes)}
    ends: list[int] = []
    weights = itertools.repeat(math.nan) if listing.weights is None else map(weight_of, listing.weights)
    lightest, heaviest = math.inf, -math.inf
    try:
        for count, ((a, b), weight) in enumerate(zip(listing.pairs, weights, strict=False), 1):
            check_edges(source, count)
            if a == b:
                continue
            pair = places.setdefault(a, len(places)), places.setdefault(b, len(places))
            if weight != 0:
                ends += pair
                lightest, heaviest = min(lightest, weight), max(heaviest, weight)  # NaN changes neither.
    except tr.ProblemError:
        raise
    except (TypeError, ValueError):
        raise tr.ProblemError(
            "edges must be a file, a NetworkX graph, a matrix, or pairs of nodes."
        ) from None
    if not ends:
        raise tr.ProblemError(f"{source} has no edge between two different nodes.")
    announce(source, lightest, heaviest)
    low, high = np.sort(np.reshape(ends, (-1, 2))).T
    return Graph(list(places), np.column_stack(np.divmod(np.unique(low * len(places) + high), len(places))))


def _check_spellings(path: str | PathLike[str], nodes: list[Hashable]) -> None:
    """Ana and ANA may be one person, typed twice, or two codes."""
    seen: dict[str, str] = {}
    for name in (node for node in nodes if isinstance(node, str) and not node.isdigit()):
        if (other := seen.setdefault(" ".join(name.casefold().rstrip(".").split()), name)) != name:
            message = (
                f"{path}: {other!r} and {name!r} were read as two nodes. If they are one, spell them alike."
            )
            warnings.warn(message, tr.DataWarning, stacklevel=2)
            return


def _of_markup(path: str | PathLike[str], text: str) -> Listing | None:
    """If the text is GraphML, GEXF, GML or Pajek."""
    head = text[:5000].lstrip()
    marks = {
        "GraphML": r"^<(?s:.*)<?graphml",
        "GEXF": r"^<(?s:.*)<?gexf",
        "GML": r"(?m)^\s*graph\s*\[",
        "Pajek": r"(?im)^[ \t]*\*vertices",
    }
    if (kind := next((name for name, mark in marks.items() if re.search(mark, head)), None)) is None:
        if head.startswith(("<", "{", "[")):
            raise tr.ProblemError(f"{path} is no edge list, and not GraphML, GEXF, GML or Pajek either.")
        return None
    if len(text) > MAX_MARKUP or "<!ENTITY" in text:
        raise tr.ProblemError(
            f"{kind} files may have {MAX_MARKUP >> 20} MB, and define no entities; {path} does not fit."
        )
    if kind == "Pajek":
        return read_pajek(path, text)
    return _of_networkx(_parsed(path, text, kind))


def _parsed(path: str | PathLike[str], text: str, kind: str) -> Any:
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
        return nx.parse_graphml(plain)
    except Exception as error:  # A damaged file can fail anywhere in the library.
        raise tr.ProblemError(f"{path} looks like {kind}, but cannot be read: {str(error)[:200]}") from None
