"""On one graph, `rehearse` against the EoN package, and plans' promises against their rehearsals."""

from __future__ import annotations

import os
import time

import networkx as nx
import numpy as np

import transcribe as tr
from epicampaign import network_sir, network_sis, rehearse, sir, sis

from .common import print_table

RUNS = 40
PLANS = ((network_sis, "classes", 10), (network_sis, "groups", 20), (network_sir, "groups", 20))


def main() -> None:
    """GRAPH in the environment names an edge list. By default the graph is a random one with clustering."""
    path = os.environ.get("GRAPH")
    graph = nx.read_edgelist(path) if path else nx.powerlaw_cluster_graph(4000, 22, 0.6, seed=0)
    against_eon(graph)
    promises(graph)


def promises(graph: nx.Graph) -> None:
    rows = []
    for model, name, count in PLANS:
        plan = tr.solve(model(edges=graph, **{name: count}), progress=False)
        reaches = plan.final["reach"], rehearse(plan, edges=graph, runs=200).reach.mean()
        rows.append([f"`{model.__name__}({name}={count})`", *(f"{reach:.3f}" for reach in reaches)])
    print_table(["Plan", "Promised reach", "Mean of the rehearsals"], rows)


def against_eon(graph: nx.Graph) -> None:
    try:
        import EoN
    except ImportError:
        print("EoN is not installed; `make peers` adds it.")
        return
    per_edge, rows = len(graph) / (2 * graph.number_of_edges()), []
    for model, rival in ((sis, EoN.fast_SIS), (sir, EoN.fast_SIR)):  # Its Gillespie methods are far slower.
        plan, began = tr.simulate(model()), time.perf_counter()
        found = {"`rehearse`": (rehearse(plan, edges=graph, runs=RUNS).reach, time.perf_counter() - began)}
        began = time.perf_counter()
        left = [rival(graph, per_edge, 0.1, rho=0.01, tmax=5)[1][-1] for _ in range(RUNS)]
        found[f"EoN `{rival.__name__}`"] = 1 - np.array(left) / len(graph), time.perf_counter() - began
        for name, (reach, seconds) in found.items():
            mean, ratio = (
                f"{reach.mean():.3f} ± {reach.std() / RUNS**0.5:.3f}",
                seconds / found["`rehearse`"][1],
            )
            rows.append(
                [plan.problem.name.upper(), name, f"{1e3 * seconds / RUNS:.0f} ms ({ratio:.1f})", mean]
            )
    print_table(["Model", "Simulator", "Time a run", "Mean reach"], rows)
