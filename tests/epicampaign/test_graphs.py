"""One graph in every form, and files that are no graph."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import network_sis
from epicampaign._graph import graph_of

KITE = nx.Graph([("p", "q"), ("q", "r"), ("r", "p"), ("r", "s"), ("s", "t")])
DEGREES = [1, 2, 2, 2, 3]
NUMBERED = nx.convert_node_labels_to_integers(KITE, 1)
FORMS = {
    "id first": "Id,Target,Source,Type\n"
    + "".join(f"{k},{a},{b},Undirected\n" for k, (a, b) in enumerate(KITE.edges)),
    "pandas": nx.to_pandas_edgelist(KITE).to_csv(),
    "numbered ends": "when;node_1;node_2\n" + "".join(f"5;{a};{b}\n" for a, b in NUMBERED.edges),
    "timed": "".join(f"{100 + 20 * k}\t{a}\t{b}\tA\tB\n" for k, (a, b) in enumerate([*NUMBERED.edges] * 2)),
    "timed, by a comment": "# t i j\n"
    + "".join(f"{k // 2} {a} {b}\n" for k, (a, b) in enumerate(NUMBERED.edges)),
    "weighted": "".join(f"{a} {b} 0.5\n" for a, b in NUMBERED.edges),
    "attributes": "".join(f"{a} {b} {{'weight': 2}}\n" for a, b in KITE.edges),
    "matrix": nx.to_pandas_adjacency(KITE, dtype=int).to_csv(header=False, index=False),
    "blank matrix": nx.to_pandas_adjacency(KITE, dtype=int).to_csv().replace("0", ""),
    "named matrix": nx.to_pandas_adjacency(KITE).to_csv(sep=";"),
    "numbered matrix": nx.to_pandas_adjacency(NUMBERED, dtype=int).to_csv(),
    "sorted matrix": nx.to_pandas_adjacency(KITE, dtype=int)[::-1].to_csv(),
    "weighted matrix": (2.5 * nx.to_pandas_adjacency(KITE)).to_csv(index=False),
    "GML": "\n".join(nx.generate_gml(KITE)),
    "GraphML": "\n".join(nx.generate_graphml(KITE)),
    "GEXF": "\n".join(nx.generate_gexf(KITE)),
    "Pajek": "\n".join(nx.generate_pajek(KITE)),
    "Pajek's lists": "*Network kite\n*Vertices 5\n*Arcslist\n1 2 3\n3 2 4\n*Edges\n4 5\n",
    "Pajek's namesakes": '*Vertices 5\n1 "Jo B"\n2 Al\n5 "Jo B"\n*Edges\n1 2\n2 3\n*Arcs\n3 1\n3 4\n4 5\n',
    "Pajek's matrix": "*Vertices 5\n*Matrix\n0 1 1 0 0\n0 0 1 0 0\n0 0 0 1 0\n0 0 0 0 1\n0 0 0 0 0\n",
    "Pajek's project": "*Vertices 5\n*Edgeslist\n3 1 2 4\n1 2\n5 4\n*Partition x\n*Vertices 5\n1\n1\n2\n2\n2",
    "hashtags": "source,target\n" + "".join(f"#{a},#{b}\n" for a, b in KITE.edges),
    "odd names": 'from,to\n"p\nP",q &amp; Q\nq &amp; Q,r\nr,"p\nP"\nr,"s\tS"\n"s\tS",t\n',
    "units and a total": "from,to,n\n,,-\n" + "".join(f"{a},{b},1\n" for a, b in KITE.edges) + "Total,,5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_files(tmp_path, form):
    (path := tmp_path / "graph").write_text(FORMS[form])
    assert sorted(graph_of(path).degrees) == DEGREES


def test_objects():
    tables = nx.to_pandas_edgelist(KITE).assign(w=1)[["w", "target", "source"]], nx.to_pandas_adjacency(KITE)
    matrices = nx.to_numpy_array(KITE), nx.to_scipy_sparse_array(KITE)
    for given in (KITE, nx.MultiDiGraph(KITE), *tables, *matrices, pd.DataFrame(list(KITE.edges))):
        assert network_sis(edges=given) == network_sis(degrees=DEGREES)
    assert sorted(graph_of(nx.union(KITE, nx.empty_graph(1))).degrees) == [0, *DEGREES]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a,b,c\n9,2,1\n3,7,2\n1,2,4\n", "square of numbers"),
        ("9.5 2 1 1\n3 7 2 1\n1 2 4 1\n1 1 1 2\n", "square of numbers"),
        ("day,cases\n1,20\n2,35\n3,80\n4,140\n", "a new value in each line"),
        ("date,cases\n2024-01-01,2\n2024-01-02,3\n2024-01-03,3\n2024-01-04,9\n", "holds dates"),
        ("degree,share\n1,0.25\n2,0.75\n", "holds fractions"),
        ("town,people\nAr,100\nBe,200\nAr,300\nCe,5\n", "names, and the other numbers"),
        ("1 2 3 4\n2 1\n3 1 4\n", "from 2 to 4 cells"),
        ("1 1 2\n1 2 3\n1 3 4\n1 4 2\n", "shares more nodes with the third"),
        ("year,week,n\n2020,52,300\n2020,53,400\n2021,1,500\n2021,2,90\n", "no node in common"),
        (",a,b,c\na,0,1,1\nb,1,0,1\nc,1,1,0\nd,0,0,1\n", "line 1|not look like"),
        ('{"nodes": []}', "no edge list"),
        ("graph [ node [ id 1 ] edge [ source 1 target 7 ] ]", "looks like GML"),
    ],
)
def test_what_is_no_edge_list(tmp_path, text, words):
    (path := tmp_path / "file").write_text(text)
    with pytest.raises(tr.ProblemError, match=words):
        graph_of(path)


def test_the_advice_settles_it(tmp_path):
    (path := tmp_path / "file").write_text("slot,who,whom\n1,1,2\n1,2,3\n1,3,4\n1,4,2\n")
    assert (
        graph_of(path, [2, 3]).degrees.tolist()
        == graph_of(path, ["who", "whom"]).degrees.tolist()
        == [1, 3, 2, 2]
    )
    with pytest.raises(tr.ProblemError, match="not both among"):
        graph_of(path, ["who", "what"])


WEIGHTED = nx.Graph(NUMBERED)
nx.set_edge_attributes(WEIGHTED, 2, "weight")
WEIGHTED.add_edge(1, 5, weight=0)


def weighted_forms(graph):
    table = nx.to_pandas_edgelist(graph)
    return [
        table.to_csv(index=False),
        table.rename(columns={"weight": "Contacts"})[["Contacts", "target", "source"]].to_csv(sep=";"),
        table.to_csv(index=False, header=False, sep=" "),
        nx.to_pandas_adjacency(graph).to_csv(),
        *("\n".join(lines(graph)) for lines in (nx.generate_edgelist, nx.generate_pajek, nx.generate_gexf)),
        "\n".join(nx.generate_graphml(graph)),
        "\n".join(nx.generate_gml(graph)).replace("weight", "value"),
        graph,
        table,
        nx.to_numpy_array(graph),
        nx.to_scipy_sparse_array(graph),
    ]


def degrees_of(given, folder):
    if isinstance(given, str):
        (folder / "graph").write_text(given)
        given = folder / "graph"
    return sorted(graph_of(given).degrees)


def test_a_weight_of_zero_is_no_edge(tmp_path):
    for given in weighted_forms(WEIGHTED):
        assert degrees_of(given, tmp_path) == DEGREES
    assert degrees_of("from,to,weight\na,b,1\nb,c,0\n", tmp_path) == [0, 1, 1]
    assert degrees_of(nx.to_pandas_adjacency(KITE, nonedge=np.nan), tmp_path) == DEGREES
    assert degrees_of(pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 1], "n": [1, 0, 1]}), tmp_path) == [
        1,
        1,
        2,
    ]


def test_other_weights_are_announced(tmp_path):
    graph = nx.Graph(WEIGHTED)
    graph.add_edge(1, 2, weight=7)
    for given in weighted_forms(graph):
        with pytest.warns(tr.DataWarning, match="weights from 2 to 7"):
            assert degrees_of(given, tmp_path) == DEGREES


def test_a_zero_that_may_be_a_time(tmp_path):
    lines = "1 2 0\n2 3 20\n3 1 40\n3 4 60\n4 5 60\n"
    with pytest.raises(tr.ProblemError, match=r"line 1: the 0 in column 3 may be a weight.*\[1, 2\]"):
        degrees_of(lines, tmp_path)
    assert sorted(graph_of(tmp_path / "graph", [1, 2]).degrees) == DEGREES
    assert degrees_of(f"i j time\n{lines}", tmp_path) == DEGREES


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path):
    with pytest.warns(tr.DataWarning, match="'Ana' and 'ANA'"):
        degrees_of("from,to\nAna,Bo\nBo,ANA\n", tmp_path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Vertices 900000000\n*Edges\n1 2\n", "limit of 5,000,000 nodes"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: expected two of the 2 nodes"),
        ("*Network a\n*Vertices 2\n*Edges\n1 2\n*Network b\n", "several networks"),
        ("a,b\n#DIV/0!,2\n2,3\n3,1\n", "line 2: expected two nodes' numbers"),
    ],
)
def test_damaged_files(tmp_path, text, words):
    with pytest.raises(tr.ProblemError, match=words):
        degrees_of(text, tmp_path)


def test_too_many_edges_are_refused_before_they_are_listed():
    for edges in (np.broadcast_to(1, (3000, 3000)), np.broadcast_to([1, 2], (10**9, 2))):
        with pytest.raises(tr.ProblemError, match="limit of 5,000,000 edges"):
            graph_of(edges)
