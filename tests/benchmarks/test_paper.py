"""The verdict on each of the paper's observations, and the figures."""

from pathlib import Path

import pandas as pd
import pytest

from benchmarks.paper import claims
from benchmarks.paper.__main__ import write_figures

pytestmark = pytest.mark.xdist_group("paper")  # one process, so that the sweeps are computed once

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"
EXCEPTIONS = {
    claims.word_of_mouth_waits: "Does not hold",
    claims.word_of_mouth_unused: "Does not hold",
    claims.less_viral_gain_more: "Holds in part",
    claims.optimum_is_less_sensitive: "Holds in part",
}

pytestmark = pytest.mark.long


@pytest.mark.parametrize("claim", claims.CLAIMS)
def test_verdict(claim):
    verdict, evidence = claim()
    assert verdict == EXCEPTIONS.get(claim, "Holds")
    assert f"| {claim.__doc__} | {verdict} | {evidence} |" in PAGE.read_text(encoding="utf-8")


def test_every_figure_has_its_numbers(tmp_path):
    write_figures(tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 12
    costs = pd.read_csv(tmp_path / "cost_against_beta.csv").set_index(["model", "value"]).loc["sir", 1.0]
    expected = [-0.79556058254, -0.49163582789, -0.70572854754, -0.68943271779]
    assert costs[["optimal", "none", "constant", "follow"]].tolist() == pytest.approx(expected, abs=1e-8)
