"""What users stored in each format version opens whole. The fixtures are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import transcribe as tr
from epicampaign import network_sis, profiles, sir, sis
from tests import published
from tests.interventions.test_product import all_three
from transcribe.batch import _tasks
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


RELEASE = V1.with_name("182119e")


def replanned():
    return tr.replan(tr.solve(sir(budget=0.02), steps=5), time=2, state={"reach": 0.1})


@pytest.mark.parametrize(
    ("name", "cost", "again"),
    [
        ("constrained", 15.033060350594237, lambda: tr.solve(published.example("flatten_the_curve"))),
        ("stepwise", -0.7813042890839295, lambda: tr.solve(sir(budget=0.02), steps=5)),
        ("robust", -0.736361256089214, lambda: tr.solve_robust(sir(), {"beta": [0.7, 1.3]})),
        ("replanned", -0.6484953564981295, replanned),
        (
            "network",
            -0.7195159324154392,
            lambda: tr.solve(network_sis(degrees=[2, 5, 20], shares=[0.6, 0.3, 0.1], budget=0.02)),
        ),
    ],
)
def test_each_kind_of_plan_of_the_first_release(name, cost, again):
    old, new = tr.load(RELEASE / f"{name}.json"), again()
    t = np.array([0.1, 0.3, 0.7, 0.9]) * new.problem.horizon
    assert old.cost == cost == pytest.approx(new.cost, rel=2e-8)
    assert old.periods == new.periods
    assert old.shadow_prices == pytest.approx(new.shadow_prices, rel=1e-4)
    assert list(old.to_frame()) == list(new.to_frame())
    assert old.to_frame(t).to_numpy() == pytest.approx(new.to_frame(t).to_numpy(), rel=1e-3, abs=1e-4)
    assert tr.verify(old).passed


def test_a_campaign_file_that_fit_wrote():
    record = json.loads(CliRunner().invoke(main, ["solve", str(RELEASE / "fitted.toml"), "--json"]).stdout)
    assert record["cost"] == pytest.approx(-0.2638887508789177, abs=1e-8)
    assert (record["start"], record["end"], record["passed"]) == ("2025-03-01", "2025-03-06", True)


@pytest.mark.parametrize(
    ("name", "problem", "rows", "steps", "solved"),
    [
        ("finished", sir(budget=0.02), tr.grid(budget=[0.01, 0.02, 0.03]), 3, [0, 1, 2]),
        ("half_finished", sir(), tr.grid(beta=np.linspace(0.5, 1.6, 12)), None, [0, 4, 7, 11]),
    ],
)
def test_a_store_resumes_with_its_finished_rows(name, problem, rows, steps, solved, tmp_path):
    old = tr.load_batch(RELEASE / name)
    assert np.flatnonzero(old.table["status"] == "solved").tolist() == solved
    resumed = tr.solve_batch(
        problem, rows, steps=steps, store=shutil.copytree(RELEASE / name, tmp_path / name)
    )
    assert resumed.table.iloc[solved].equals(old.table.iloc[solved])
    for k, row in enumerate(rows.to_dict("records")):
        assert resumed[k].cost == pytest.approx(tr.solve(problem.replace(**row), steps=steps).cost, abs=1e-8)
    assert all(tr.verify(old[k]).passed for k in solved)


def test_a_store_whose_constrained_rows_are_points():
    old = tr.load_batch(V1.with_name("v2") / "store")
    assert old.table["status"].tolist() == ["solved"] * 19
    for k in (0, 7, 18):
        own = tr.solve(sis(budget=old.table["budget"][k]), steps=2)
        assert (old[k].cost, old[k].periods) == (pytest.approx(own.cost, abs=1e-8), own.periods)
        assert old[k].shadow_prices == pytest.approx(own.shadow_prices, rel=1e-5)
        assert tr.verify(old[k]).passed


def test_no_finished_row_of_the_first_release_is_solved_again(tmp_path, monkeypatch):
    solved, solve = [], _tasks.best_answer
    monkeypatch.setattr(
        _tasks, "best_answer", lambda problem, *rest: solved.append(problem) or solve(problem, *rest)
    )
    finished = shutil.copytree(RELEASE / "finished", tmp_path / "finished")
    tr.solve_batch(sir(budget=0.02), tr.grid(budget=[0.01, 0.02, 0.03]), steps=3, store=finished)
    assert not solved
    assert json.loads((finished / "store.json").read_text())["version"] == 1
    half = shutil.copytree(RELEASE / "half_finished", tmp_path / "half")
    tr.solve_batch(sir(), tr.grid(beta=np.linspace(0.5, 1.6, 12)), store=half)
    assert len(solved) == 8
    max(finished.glob("search-*")).unlink()
    tr.solve_batch(sir(budget=0.02), tr.grid(budget=[0.01, 0.02, 0.03]), steps=3, store=finished)
    assert json.loads((finished / "store.json").read_text())["version"] == 3
    assert set(tr.load_batch(finished).table["status"]) == {"solved"}


def test_a_solution_of_version_2():
    """x_b must reach 1 between t = 0.5, when u opens, and t = 1.5. That costs 1."""
    old = tr.load(V1.with_name("v2") / "solution.json")
    assert (old.cost, old.decisions["seed"]) == pytest.approx((1, 0.25), abs=1e-7)
    assert old.costates["x_b"]([1, 1.8]) == pytest.approx([2, 0], abs=1e-7)
    assert tr.verify(old).passed and tr.solve(old.problem).cost == pytest.approx(1)


def test_a_campaign_file_with_a_fit_and_a_free_number(tmp_path):
    path, report = V1.with_name("v2") / "campaign.toml", tmp_path / "plan.html"
    result = CliRunner().invoke(main, ["solve", str(path), "--report", str(report), "--json"])
    assert 2 < json.loads(result.stdout)["decisions"]["T"] < 20
    assert "The fit to past data" in report.read_text("utf-8")


def test_a_store_whose_points_have_multipliers_and_free_numbers():
    """Its problem has a free deadline, a cap on the state and a bound that varies."""
    old = tr.load_batch(V1.with_name("v3") / "store")
    assert old.table["status"].tolist() == ["solved"] * 13
    for k in (0, 12):
        own = tr.solve(old[k].problem)
        assert old[k].cost == pytest.approx(own.cost, abs=1e-8)
        assert old[k].decisions == pytest.approx(own.decisions, rel=1e-4)
        assert old[k].shadow_prices == pytest.approx(own.shadow_prices, rel=1e-3)
        assert tr.verify(old[k]).passed


def test_a_solution_of_version_3():
    """It has a control with levels, a jump at two times and a delay."""
    old = tr.load(V1.with_name("v3") / "solution.json")
    assert old.problem.has_equations_of(all_three()) and old.problem.parameters == all_three().parameters
    fresh = tr.solve(all_three(), steps=8)
    assert (old.cost, old.relaxed_cost) == pytest.approx((fresh.cost, fresh.relaxed_cost), rel=1e-4)
    assert old.states["S"](12) == pytest.approx(0.9 * old.states["S"](12 - 1e-9)) and tr.verify(old).passed


def test_a_campaign_file_with_a_record_of_spend():
    path = V1.with_name("v3") / "campaign.toml"
    told = json.loads(CliRunner().invoke(main, ["solve", str(path), "--json", "--no-verify"]).stdout)
    assert told["cost"] == pytest.approx(-0.0961745249, abs=1e-8)
    assert told["reach_range"] == pytest.approx([0.09488, 0.098168], rel=1e-4)


@pytest.mark.long
def test_a_plan_that_keeps_its_fit_is_revised_from_actuals(tmp_path):
    rows = "2026-01-05,3513,2000,0\n2026-01-12,4374,2000,250\n2026-01-19,4751,1500,400\n"
    (actuals := tmp_path / "so_far.csv").write_text(f"week,signups,video,rewards\n{rows}")
    line = ["replan", str(V1.with_name("v3") / "paid.json"), "--actuals", str(actuals), "--json"]
    assert json.loads(CliRunner().invoke(main, line).stdout)["reach"] == pytest.approx(0.07606, rel=1e-3)
