import json
import math
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import transcribe as tr
from epicampaign import profiles, sir

EXAMPLES = Path(__file__).parents[2] / "models" / "examples"


def test_summary_and_files(run):
    text = run("solve", "sir", "--plot", "p.png", "--csv", "p.csv", "--save", "p.json")
    for figure in ("-0.79556058", "-0.49163583", "0.8556805", "0.0601199"):
        assert figure in text
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv("p.csv")["u1"][0] == pytest.approx(0.06)
    assert tr.load("p.json").cost == pytest.approx(-0.79556058254, abs=1e-8)


@pytest.mark.parametrize(
    ("beta", "J"), [("2", -0.99064054143), (".03", -0.09632635388), ("rising", -0.76822398257)]
)
def test_set_and_json(run, beta, J):
    assert json.loads(run("solve", "sir", "--set", f"beta={beta}", "--json"))["cost"] == pytest.approx(
        J, abs=1e-8
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_campaign_file(run, encoding):
    text = "# Campagne électorale\n" + (EXAMPLES / "election.toml").read_text()
    Path("c.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    problem = sir(
        T=6, beta=profiles.rising(high=1.4, midpoint=4), gamma=profiles.step([0, 3], [0.2, 0.1]), b=10
    )
    record = json.loads(run("solve", "c.toml", "--set", "beta_high=1.4", "--json"))
    assert record["cost"] == tr.solve(problem).cost


def test_python_file(run):
    problem = runpy.run_path(EXAMPLES / "vaccination.py")["problem"].replace(price=30)
    record = json.loads(run("solve", EXAMPLES / "vaccination.py", "--set", "price=30", "--json"))
    assert record["cost"] == pytest.approx(tr.solve(problem, method="shooting").cost, abs=5e-8)


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["sirr"], "", "Did you mean 'sir'"),
        (["sir", "--set", "beta=-1"], "", "beta must be at least 0"),
        (["sir", "--set", "beta=1,5"], "", "beta must be a number"),
        (["sir", "--set", "beta"], "", "NAME=VALUE"),
        (["sir", "--set", "beta=risng"], "", "Did you mean 'rising'"),
        (["sir", "--plot", "missing/p.png"], "", "does not exist"),
        (["sir", "--plot", "p.doc"], "", "must end in"),
        (["missing.toml"], "", "Cannot read missing.toml"),
        (["c.toml", "--csv", "c.toml"], "model = 'sir'", "overwritten"),
        (["c.toml"], "model = sir", "The line is: model = sir"),
        (["c.toml"], "beta = 1", "must name its model"),
        (["c.toml"], "model = 'sir'\nbeta = 1", r"under [parameters]"),
        (["c.toml"], "model = 'sir'\n[options]\ntoll = 1", "Did you mean 'tol'"),
        (["c.toml"], "model = 'sir'\n[parameters.beta]\nprofile = 'rising'\nhihg = 1", "Did you mean 'high'"),
        (["c.toml"], "model = 'sir'\n[parameters.beta]\nprofile = 'table'", "missing a required argument"),
        (["m.py"], "x = 1", "must define `problem`"),
        (["m.py"], "x = 1\ny = z", "m.py, line 2: NameError"),
        (["m.py"], "x = (", "SyntaxError"),
    ],
)
def test_bad_input(run, arguments, content, message):
    if content:
        Path(arguments[0]).write_text(content)
    assert message in run("solve", *arguments, code=2)


def test_a_failed_solve(run):
    assert "not solved to tol=1e-17" in run("solve", "sis", "--tol", "1e-17", code=1)


def test_compare(run):
    assert "-0.79556058   -0.49163583   -0.70572855   -0.68943272" in run("solve", "sir", "--compare")
    record = json.loads(run("solve", EXAMPLES / "vaccination.py", "--compare", "--json"))
    assert list(record["strategies"]) == ["none", "constant"]


def test_budget_target_and_steps(run):
    record = json.loads(run("solve", "sis", "--budget", "0.014459404907", "--json"))
    assert (record["reach"], record["shadow_prices"]["budget"]) == pytest.approx(
        (0.69935126356, -4), abs=1e-5
    )
    assert "The best that any plan reaches" in run("solve", "sis", "--target", "0.99", code=1)
    assert "-0.71515868" in run("solve", "sis", "--steps", "1,2,3,4", "--csv", "p.csv")
    assert "PASSED" in run("verify", "p.csv", "--model", "sis", "--steps", "5")
    Path("s.csv").write_text("Budget\n0.014459404907\n")
    assert ",0.69935126" in run("batch", "sis", "s.csv")


def test_a_network_from_a_campaign_file(run):
    Path("town").mkdir()
    Path("town/edges.txt").write_text("a b\n")
    Path("town/c.toml").write_text('model = "network_sis"\n[parameters]\nedges = "edges.txt"\n')
    assert "-0.71754938" in run("solve", "town/c.toml")


def test_the_summary_says_which_plans_keep_a_budget_and_whether_it_binds(run):
    assert "feasible yes yes no no" in " ".join(run("solve", "sis", "--budget", "0.02", "--compare").split())
    assert "budget does not bind: the plan reaches 0.27," in run("solve", "sis", "--budget", "5000")


def test_a_vast_horizon_gets_a_plan_and_is_not_simulated(run):
    record = json.loads(run("solve", "sir", "--set", "T=1e9", "--json"))
    # After the epidemic a steady trickle u leaves s e^(-u T), at the cost 15 u² T.
    s, exposure = brentq(lambda s: math.log(s / 0.99) + 10 * (1 - s), 1e-9, 0.01), np.linspace(0, 20, 20001)
    assert record["cost"] == pytest.approx(min(15 * exposure**2 / 1e9 + s * np.exp(-exposure)) - 1, abs=1e-7)
    assert record["no_campaign"] is None


def test_a_time_limit_ends_with_a_rough_plan_in_words(run):
    assert "This plan is rough" in run("solve", "sir", "--time-limit", "1e-6")


@pytest.mark.parametrize(
    "line",
    [
        "beta = " + "[" * 50_000 + "]" * 50_000,
        "beta = " + "{a=" * 50_000 + "1" + "}" * 50_000,
        "beta = " + "[" * 200 + "]" * 200,
        "beta" + ".a" * 50_000 + " = 1",
        "[parameters" + '."a"' * 50_000 + "]",
    ],
    ids=range(5),
)
def test_a_campaign_file_that_is_nested_too_deeply(run, line):
    Path("c.toml").write_text(f'model = "sir"\n[parameters]\n{line}\n')
    assert "nested too deeply" in run("solve", "c.toml", code=2)


def test_a_saved_solution_that_is_nested_too_deeply(run):
    Path("p.json").write_text(
        '{"format": "transcribe-solution", "cost": ' + "[" * 50_000 + "]" * 50_000 + "}"
    )
    assert "nested too deeply" in run("verify", "p.json", code=2)


def test_a_free_deadline(run):
    plan = tr.solve(sir(T=tr.free(1, 30), delay_cost=0.02))
    assert f"The best T is {plan.decisions['T']:.6g}." in run(
        "solve", "sir", "--set", "T=1..30", "--set", "delay_cost=0.02"
    )
    Path("c.toml").write_text('model = "sir"\n[parameters]\nT = "0.5..2.5e0"\n')
    assert json.loads(run("solve", "c.toml", "--json", "--save", "p.json"))["decisions"] == {"T": 2.5}
    assert "PASSED" in run("verify", "p.json", "--model", "c.toml")
    assert "T: The limits of free(30, 1) are crossed" in run("solve", "sir", "--set", "T=30..1", code=2)


def test_the_summary_says_what_the_money_buys(run):
    assert (
        "Spending 0.0601 reaches 3,640 more people than no campaign, at 1.65e-05 for each extra person.\n"
        in run("solve", "sir", "--population", 10000)
    )
    assert "next to nothing" in run("solve", "sir", "--set", "beta=5", "--budget", 0.01)


def test_a_rehearsal_that_is_too_large_is_scaled_down(run, monkeypatch):
    monkeypatch.setattr("epicampaign._rehearse.BRIEF", 1e6)
    text = run("solve", "sis", "--steps", 1, "--population", 3e9, "--rehearse", "--report", "p.html")
    for said in (text, Path("p.html").read_text("utf-8")):
        assert "scaled down from 200 runs among 3,000,000,000 people. In 20 rehearsals" in said
        assert "outside the spread" not in said


def test_a_rehearsal_that_cannot_be_scaled_down_is_left_out(run, monkeypatch):
    monkeypatch.setattr("epicampaign._rehearse.MAX_ON_GRAPH", 1)
    Path("pair.txt").write_text("a b\n")
    record = json.loads(run("solve", "network_sis", "--set", "edges=pair.txt", "--rehearse", "--json"))
    assert "too large" in record["left_out"][0] and "rehearsal" not in record


def test_an_extra_that_fails_loses_no_other_file(run, monkeypatch):
    monkeypatch.setattr("transcribe.views.plot_solution", lambda *_: 1 / 0)
    files = ["--plot", "p.png", "--save", "p.json", "--report", "p.html"]
    text = run("solve", "sis", "--steps", 1, "--rehearse", *files, code=2)
    assert (
        "The file p.png was left out" in text and "needs either a population" in text and "best plan" in text
    )
    assert tr.load("p.json").periods == (0, 5) and "The rehearsal was left out" in Path("p.html").read_text(
        "utf-8"
    )


def test_a_few_runs_are_not_called_nine_of_ten(run):
    text = run("solve", "sis", "--population", 100, "--runs", 2)
    assert "and in all from" in text and "outside the spread" not in text
