"""One graph in every form, and files that are no graph."""

import networkx as nx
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
    "weighted matrix": (2.5 * nx.to_pandas_adjacency(KITE)).to_csv(index=False),
    "GML": "\n".join(nx.generate_gml(KITE)),
    "GraphML": "\n".join(nx.generate_graphml(KITE)),
    "GEXF": "\n".join(nx.generate_gexf(KITE)),
    "Pajek": "\n".join(nx.generate_pajek(KITE)),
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
