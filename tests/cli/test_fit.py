import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import profiles, sir
from tests import published

EXAMPLES = Path(published.__file__).parents[1] / "models" / "examples"


def write(problem, observe="i", schedule=None, name="past.csv"):
    table = tr.simulate(problem.replace(horizon=30), schedule).to_frame(range(31), start="2025-03-01")
    table.assign(count=5000 * table[observe])[["date", "count"]].to_csv(name, index=False)


def test_from_a_file_to_a_weekly_plan_in_people_and_dates(run):
    write(sir(beta=0.6, gamma=0.2, i0=0.004))
    run(
        "fit",
        "past.csv",
        "--population",
        5000,
        "--set",
        "T=14",
        "--budget",
        0.02,
        "--steps",
        2,
        "--start",
        "2 June 2025",
    )
    plan = tr.solve(sir(beta=0.6, gamma=0.2, i0=0.004, T=14, budget=0.02), steps=2)
    summary = run("solve", "past.toml", "--csv", "plan.csv")
    assert "From 2025-06-02 to 2025-06-16" in summary
    assert f"{5000 * plan.final['reach']:,.0f}" in summary
    assert "\n2025-06-09" in summary
    _, _, last = (row for _, row in pd.read_csv("plan.csv").iterrows())
    assert (last["date"], last["reach_people"]) == (
        "2025-06-16",
        pytest.approx(5000 * plan.final["reach"]),
    )
    assert "PASSED" in run("verify", "plan.csv", "--model", "past.toml")
    record = json.loads(run("solve", "past.toml", "--json"))
    assert (record["cost"], record["end"]) == (pytest.approx(plan.cost, abs=1e-6), "2025-06-16")
    assert "would not convert" in run("solve", "past.toml", "--unit", "week", code=2)


def test_an_earlier_campaign_file_is_kept(run):
    write(sir())
    Path("past.toml").write_text("mine")
    record = json.loads(run("fit", "past.csv", "--set", "gamma=1/10", "--json", "--plot", "fit.png"))
    assert record["parameters"] == pytest.approx({"beta": 1, "i0": 0.01}, rel=1e-6)
    assert (record["campaign"], record["unit"], Path("past.toml").read_text()) == (
        "past-2.toml",
        "day",
        "mine",
    )
    assert "population" not in Path("past-2.toml").read_text()


def test_a_profile_and_a_schedule(run):
    write(sir(beta=profiles.falling(high=0.9, midpoint=12)), schedule={"u1": 0.01})
    Path("was.csv").write_text("t,u1,u2\n0,0.01,0\n")
    options = ["--set", 'beta={profile="falling", midpoint=12}', "--free", "beta_high, gamma"]
    run("fit", "past.csv", *options, "--schedule", "was.csv", "--stepped", "--out", "next.toml")
    parameters = json.loads(run("solve", "next.toml", "--json"))["parameters"]
    assert [parameters[name] for name in ("beta_high", "beta_midpoint", "gamma")] == pytest.approx(
        [0.9, 12, 0.1]
    )


def test_a_model_of_ones_own_is_found_from_the_new_file(run):
    shutil.copy(EXAMPLES / "vaccination.py", "mine.py")
    write(published.example("vaccination").replace(beta=0.7), "I")
    Path("plans").mkdir()
    run(
        "fit",
        "past.csv",
        "--model",
        "mine.py",
        "--observe",
        "I",
        "--free",
        "beta",
        "--out",
        "plans/next.toml",
    )
    assert json.loads(run("solve", "plans/next.toml", "--json"))["parameters"]["beta"] == pytest.approx(0.7)


@pytest.mark.long
def test_warnings_go_into_the_file_and_text_stays_text(run):
    values = np.random.default_rng(0).integers(0, 100, 40)
    Path("noise.csv").write_text('day,"x\nmodel = 1"\n' + "".join(f"{k},{v}\n" for k, v in enumerate(values)))
    run("fit", "noise.csv")
    assert "# Warning: The model does not describe" in (text := Path("noise.toml").read_text())
    assert tomllib.loads(text)["model"] == "sir"


@pytest.mark.long
def test_samples_give_a_robust_plan(run):
    write(sir(beta=0.6))
    table = pd.read_csv("past.csv")
    table.assign(count=np.random.default_rng(0).poisson(table["count"])).to_csv("past.csv", index=False)
    run(
        "fit",
        "past.csv",
        "--model",
        "sir",
        "--population",
        5000,
        "--samples",
        "samples.csv",
        "--to",
        "2025-03-20",
    )
    record = json.loads(run("solve", "past.toml", "--robust", "samples.csv", "--json"))
    assert record["passed"]
    assert record["cost"] <= record["strategies"]["nominal"]["cost"] < record["no_campaign"]["cost"]


@pytest.mark.parametrize("content", [b"", b"day,x\n1,2\n", b"day,x\n1,2\n2,two\n3,4\n", bytes(range(256))])
def test_bad_data_leave_no_file(run, content):
    Path("past.csv").write_bytes(content)
    assert run("fit", "past.csv", code=2).startswith("Error: past.csv")
    assert not Path("past.toml").exists()


def test_an_index_is_not_taken_for_people(run):
    write(sir(beta=0.6, gamma=0.2))
    table = pd.read_csv("past.csv")
    table.assign(count=(100 * table["count"] / table["count"].max()).round()).to_csv("past.csv", index=False)
    wrong, right = (
        json.loads(run("fit", "past.csv", "--population", 200000, "--json", *more))
        for more in ([], ["--index"])
    )
    assert "like an index" in wrong["warnings"][0]
    assert (right["warnings"], right["parameters"]["beta"]) == ([], pytest.approx(0.6, rel=0.02))
    assert "Among 200,000 people" in run("solve", right["campaign"])
    assert "could be 200 or 200000" in run("fit", "past.csv", "--population", "200.000", code=2)


def test_a_model_in_people_is_not_multiplied(run):
    Path("mine.py").write_text((EXAMPLES / "vaccination.py").read_text().replace("0.99", "30000"))
    write(sir())
    assert "counts people already" in run(
        "fit",
        "past.csv",
        "--model",
        "mine.py",
        "--observe",
        "S",
        "--population",
        30000,
        "--free",
        "beta",
        code=2,
    )


QUICK = ("fit", "past.csv", "--free", "beta", "--set", "gamma=0.2", "--population", 5000)


def test_the_reading_is_stated(run):
    write(sir(beta=0.6, gamma=0.2))
    text = run(*QUICK, "--index")
    assert "read as a level" in text
    assert "--new-cases" in text
    assert "no population" not in text


def test_a_new_fit_keeps_what_the_user_wrote(run):
    write(sir(beta=0.6, gamma=0.2))
    (path := Path("e.toml")).write_text(
        '# Fitted to old.csv (x).\n# Warning: Stale.\n# Ours\nmodel = "sir"\n[parameters]\n'
        "beta = 2 # fitted; 95% interval 1 to 3 # too high?\nT = 8 # agreed\nbudget = 3000\n"
        '[report]\nstart = "2027-01-11"\n[fit]\nwarnings = ["Stale."]\n# Ask Ana\n'
    )
    assert "Replaced beta (was 2)." in run(*QUICK, "--out", path)
    found = tomllib.loads(text := path.read_text())
    assert found["parameters"] == pytest.approx(
        {"beta": 0.6, "gamma": 0.2, "i0": 0.01, "T": 8, "budget": 3000}, rel=1e-4
    )
    assert found["report"] == {"start": "2027-01-11", "population": 5000, "unit": "day"}
    assert [text.count(each) for each in ("# Ours", "# too high?", "# agreed", "# Ask Ana", "Fitted to")] == [
        1
    ] * 5
    assert "Stale" not in text
    assert "1 to 3" not in text


@pytest.mark.parametrize("text", ["mine", 'model = "sis"', 'model = "sir"\n[report]\nunit = "week"'])
def test_a_file_that_cannot_take_the_fit_is_copied(run, text):
    write(sir(beta=0.6, gamma=0.2))
    Path("e.toml").write_text(text)
    assert "kept as e-old.toml" in run(*QUICK, "--out", "e.toml")
    assert Path("e-old.toml").read_text() == text


def test_samples_as_a_workbook(run):
    write(sir(beta=0.6, gamma=0.2))
    run(*QUICK, "--samples", "s.xlsx")
    assert Path("s.xlsx").read_bytes().startswith(b"PK")


def write_counts(heading, observe, days):
    table = tr.simulate(sir(beta=0.6, gamma=0.2, i0=0.004, T=days)).to_frame(range(days + 1))
    pd.DataFrame({"day": table["t"], heading: (5000 * table[observe]).round()}).to_csv(
        "past.csv", index=False
    )


@pytest.mark.parametrize(
    ("heading", "observe", "days"),
    [
        ("Cumulative sign-ups", "reach", 40),
        ("cases_total", "reach", 18),
        ("total ill", "i", 40),
        ("n", "i", 15),
    ],
)
def test_a_running_total_is_told_from_a_level(run, heading, observe, days):
    write_counts(heading, observe, days)
    record = json.loads(run("fit", "past.csv", "--population", 5000, "--set", "i0=0.004", "--json"))
    assert record["parameters"] == pytest.approx({"beta": 0.6, "gamma": 0.2}, rel=0.01)


@pytest.mark.parametrize("more", [[], ["--new-cases"]])
def test_values_that_only_rise_and_level_off_need_a_word(run, more):
    write_counts("n", "reach", 40)
    assert "--observe reach" in run("fit", "past.csv", "--population", 5000, *more, code=2)
    assert not Path("past.toml").exists()


def test_a_level_that_cannot_fall_needs_no_word(run):
    write(sir(beta=0.6, gamma=0))
    record = json.loads(run("fit", "past.csv", "--population", 5000, "--set", "gamma=0", "--json"))
    assert record["parameters"]["beta"] == pytest.approx(0.6)
