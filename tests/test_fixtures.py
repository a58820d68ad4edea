"""What users stored in each format version opens whole. The fixtures are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import transcribe as tr
from epicampaign import profiles, sir, sis
from transcribe.cli import main

V1 = Path(__file__).parent / "fixtures" / "v1"
PROBLEM = sir(T=6, beta=profiles.rising(high=1.5), gamma=profiles.step([0, 3], [0.2, 0.1]), budget=0.02)
BETAS = [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.5, -1]
ROWS = [{"place": f"=Zürich {k}", "beta": beta} for k, beta in enumerate(BETAS)]


@pytest.fixture(scope="module")
def fresh():
    return tr.solve(PROBLEM, steps=3)


def test_a_saved_solution(fresh):
    old, t = tr.load(V1 / "solution.json"), np.linspace(0.1, 5.9, 12)
    assert (old.problem.parameters, old.periods, old.stats.method) == (
        PROBLEM.parameters,
        (0, 2, 4, 6),
        "collocation",
    )
    assert old.cost == pytest.approx(fresh.cost, abs=1e-8)
    assert old.to_frame(t).to_numpy() == pytest.approx(fresh.to_frame(t).to_numpy(), abs=1e-4)
    assert old.shadow_prices == pytest.approx(fresh.shadow_prices, rel=1e-5)
    assert tr.verify(old).passed
    assert tr.solve(old.problem.replace(b=10)).cost == pytest.approx(
        tr.solve(PROBLEM.replace(b=10)).cost, abs=1e-8
    )


def test_a_campaign_file(fresh):
    record = json.loads(CliRunner().invoke(main, ["solve", str(V1 / "campaign.toml"), "--json"]).stdout)
    assert (record["cost"], record["end"]) == (pytest.approx(fresh.cost, abs=1e-8), "2025-07-14")
    assert record["people"]["reach"] == pytest.approx(20_000 * fresh.final["reach"])


def test_a_batch_store(tmp_path):
    old = tr.load_batch(V1 / "store")
    assert old.table[["place", "beta"]].to_dict("records") == ROWS
    assert old.table["optimality"].tolist() == ["global"] * 11 + ["none"]
    assert old.table["status"][11].startswith("invalid: beta must be")
    for k, beta in enumerate(BETAS[:-1]):
        own = tr.solve(sis(beta=beta))
        assert old.table["cost"][k] == old[k].cost == pytest.approx(own.cost, abs=1e-8)
        assert old[k].controls["u"](2) == pytest.approx(own.controls["u"](2), abs=1e-5)
    resumed = tr.solve_batch(
        sis(), ROWS, verify=True, store=shutil.copytree(V1 / "store", tmp_path / "store")
    )
    assert resumed.table["cost"].to_numpy() == pytest.approx(
        old.table["cost"].to_numpy(), abs=1e-8, nan_ok=True
    )
