from pathlib import Path

import numpy as np
import pytest

import transcribe as tr
from epicampaign import network_sis
from epicampaign._degrees import degree_classes
from transcribe.direct.transcription._collocation import Collocation
from transcribe.direct.transcription._interval import Shape
from transcribe.direct.transcription._layout import Basis
from transcribe.direct.transcription._nlp import nlp_of

FACEBOOK = Path(__file__).parents[3] / "shared" / "data" / "facebook_combined.txt"


def power_law(classes, **parameters):
    degrees = np.linspace(1, 60, classes)
    return network_sis(degrees=degrees, shares=degrees**-2 / (degrees**-2).sum(), beta=0.3, **parameters)


def test_one_class_is_sis():
    assert tr.solve(network_sis(degrees=[7], shares=[1])).cost == pytest.approx(-0.71754938258, abs=1e-8)
    assert tr.solve(network_sis(degrees=[7], budget=0.014459404907)).cost == pytest.approx(
        -0.69935126356, abs=2e-8
    )


@pytest.mark.parametrize("method", ["collocation", "shooting"])
def test_three_classes(method):
    plan = tr.solve(network_sis(degrees=[2, 10, 50], shares=[0.7, 0.25, 0.05], beta=0.3), method=method)
    assert plan.cost == pytest.approx(-0.26238684, abs=1e-8)
    assert list(plan.controls) == ["u_2", "u_10", "u_50"]
    assert tr.verify(plan).optimality == "global"


def test_many_classes_against_the_indirect_solver(capfd):
    plan = tr.solve(power_law(12))
    assert tr.compare(plan).cost < 2e-8
    assert tr.verify(plan).passed
    assert all(len(ax.get_legend().texts) <= 8 for ax in plan.plot().axes)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("basis", "goal"), [(Basis.NODAL, {}), (Basis.CONSTANT, {"budget": 0.02})])
def test_the_nlp_grows_only_as_fast_as_the_classes(basis, goal):
    def nonzeros(classes):
        nlp = nlp_of(
            power_law(classes, **goal).form.system,
            Collocation(),
            Shape((basis,) * classes, (False,) * classes, bool(goal)),
            4,
        )
        return nlp.first[3].nnz() + nlp.hessian.nnz()

    assert nonzeros(40) <= 4 * nonzeros(10)


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n0 2\n0 3\n1 2\n",
        "# a comment\n% another\n0\t1\n1\t0\n0\t2\n3\t3\n\n0\t3\n2\t1\n1\t2\n",
        "Friends\nfrom,to,weight\n0,1,0.5\n0,2,0.5\n0,3,0.5\n1,2,0.5\n",
        'Source;Target\r\n"Ann Lee";Bob\r\nAnn Lee;Céline\r\nAnn Lee;Dee\r\nBob;Céline\r\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_edge_lists(tmp_path, text, encoding):
    (path := tmp_path / "edges.txt").write_bytes(text.encode(encoding))
    assert network_sis(edges=path) == network_sis(degrees=[1, 2, 3], shares=[0.25, 0.5, 0.25])


def test_grouping_keeps_the_mean_degree():
    degrees = np.random.default_rng(0).zipf(2, 3000).clip(max=300)
    k, p = map(np.array, degree_classes(degrees, None, None, 10))
    assert len(k) == 10
    assert k @ p == pytest.approx(degrees.mean())
    assert k**2 @ p == pytest.approx((degrees**2).mean(), rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either degrees="),
        ({"degrees": [1, 2], "shares": [1]}, "one share for each"),
        ({"degrees": [1, 2], "shares": [0.5, 0.4]}, "add up to 1"),
        ({"degrees": [-1, 2]}, "not negative"),
        ({"degrees": range(1, 1000)}, "classes="),
        ({"degrees": [1, 2], "classes": 0}, "classes must be"),
        ({"edges": [(1, 1)]}, "no edge"),
        ({"edges": "missing.txt"}, "Cannot read"),
    ],
)
def test_bad_networks(arguments, message):
    with pytest.raises(tr.ProblemError, match=message):
        network_sis(**arguments)


@pytest.mark.skipif(not FACEBOOK.exists(), reason="the data is not part of the project")
@pytest.mark.long
def test_from_a_real_edge_list_to_a_verified_plan():
    k, p = map(np.array, degree_classes(None, None, FACEBOOK, None))
    assert (len(k), k @ p, k**2 @ p) == pytest.approx((227, 43.6910, 4656.144), abs=1e-3)
    assert tr.verify(tr.solve(network_sis(edges=FACEBOOK, classes=20, beta=0.3))).optimality == "global"


def test_numbered_nodes_in_other_spellings_and_with_a_bad_cell(tmp_path):
    (path := tmp_path / "edges.csv").write_text("a,b\n1.0,２\n2.000e+00,3\n3,1\n3,4\n", "utf-8")
    assert network_sis(edges=path) == network_sis(edges=[(1, 2), (2, 3), (3, 1), (3, 4)])
    for text, line in {"a,b\n#N/A,2\n2,3\nNaN,1\n": 2, "a,b\nn/a,2\n2,3\n3,1\n": 2}.items():
        path.write_text(text)
        with pytest.raises(tr.ProblemError, match=f"line {line}: expected two nodes' numbers"):
            network_sis(edges=path)
