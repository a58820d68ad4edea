"""Groups of a graph's nodes, and how they mix."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

import transcribe as tr

from ._ends import Columns
from ._graph import Graph, graph_of

MAX_GROUPS = 100
WALKS = 4  # the longest that are counted
SWEEPS = 30  # of Lloyd's algorithm


class Mixing(NamedTuple):
    names: tuple[str, ...]
    shares: tuple[float, ...]
    contacts: tuple[tuple[float, ...], ...]  # of one node with each group, over the graph's mean degree


def node_groups(edges: Any, groups: int, *, columns: Columns = None) -> dict[Hashable, str]:
    """Each node's group in a network model with these `edges` and `groups`. Group g3 has the control u_g3.

    The groups are numbered by their mean degree. Nodes from a file are named by text.
    """
    graph = graph_of(edges, columns)
    return {
        node: f"g{k + 1}" for node, k in zip(graph.nodes, membership(graph, groups).tolist(), strict=True)
    }


def membership(graph: Graph, groups: int) -> Any:
    """A message reaches a node by its walks, so nodes with like numbers of walks of each length fare alike.

    Those numbers tell a dense circle of friends from a hub among strangers, which degrees cannot.
    """
    if isinstance(groups, bool) or not isinstance(groups, int | np.integer) or not 1 <= groups <= MAX_GROUPS:
        raise tr.ProblemError(f"groups must be a whole number from 1 to {MAX_GROUPS}, got {groups!r}.")
    (a, b), size = graph.edges.T, len(graph.nodes)
    walks: Any = np.ones(size)
    features = []
    for length in range(1, WALKS + 1):
        walks = np.bincount(a, walks[b], size) + np.bincount(b, walks[a], size)
        features.append(np.log1p(walks).round(9) / length)
    points, group = np.column_stack(features), np.zeros(size, int)
    for count in range(1, groups):  # The most scattered group is halved along its longest axis.
        centred = points - _means(points, group)[group]
        scatter = np.bincount(group, (centred**2).sum(axis=1))
        if scatter.max() < 1e-12:
            break
        own = np.flatnonzero(group == scatter.argmax())
        axis = np.linalg.eigh(centred[own].T @ centred[own])[1][:, -1]
        group[own[centred[own] @ axis > 0]] = count
    for _ in range(SWEEPS):
        means = _means(points, group)
        nearest = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
        if len(np.unique(nearest)) < len(means) or (nearest == group).all():
            break
        group = nearest
    return np.argsort(np.lexsort(_means(np.column_stack([points, graph.degrees]), group).T))[group]


def _means(points: Any, group: Any) -> Any:
    return np.column_stack([np.bincount(group, each) for each in points.T]) / np.bincount(group)[:, None]


def mixing_of(graph: Graph, group: Any) -> Mixing:
    sizes = np.bincount(group)
    links = np.zeros((len(sizes), len(sizes)))
    np.add.at(links, tuple(group[graph.edges].T), 1)
    contacts = (links + links.T) / sizes[:, None] / graph.degrees.mean()
    names = tuple(f"g{k + 1}" for k in range(len(sizes)))
    return Mixing(names, tuple((sizes / sizes.sum()).tolist()), tuple(map(tuple, contacts.tolist())))
