"""From an export to a plan, its report, and the plan for the rest."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sir

FIXTURES = Path(__file__).parents[1] / "fixtures"
WEEKLY = [
    "--set",
    "T=6",
    "--set",
    "b=1.4e7",
    "--set",
    "c=7e4",
    "--budget",
    "20000",
    "--steps",
    "6",
    "--population",
    "50000",
    "--start",
    "2025-06-02",
]


@pytest.mark.long
def test_three_commands(run):
    wave = tr.simulate(sir(beta=0.9, gamma=0.4, T=30)).outputs["i"](np.arange(30))
    rows = zip(
        pd.date_range("2024-01-07", periods=30, freq="7D"), np.rint(100 * wave / wave.max()), strict=True
    )
    Path("trend.csv").write_text(
        "Category: All\n\nWeek,tea: (Worldwide)\n" + "".join(f"{d:%F},{v:.0f}\n" for d, v in rows)
    )
    run("fit", "trend.csv", "--index", "--out", "c.toml", *WEEKLY)
    assert "rehearsals among 50,000 people" in run(
        "solve", "c.toml", "--report", "a.html", "--save", "a.json", "--rehearse", "--runs", 20
    )
    assert "The fit to past data" in Path("a.html").read_text("utf-8")
    text = run(
        "replan",
        "a.json",
        "--date",
        "2025-06-16",
        "--reached",
        5000,
        "--spent",
        9000,
        "--csv",
        "b.csv",
        "--report",
        "b.html",
        "--save",
        "b.json",
    )
    table, direct = (
        pd.read_csv("b.csv"),
        tr.replan(tr.load("a.json"), time=2, state={"reach": 0.1}, spent=9000),
    )
    assert list(table["date"]) == ["2025-06-16", "2025-06-23", "2025-06-30", "2025-07-07", "2025-07-14"]
    assert (table["reach_people"][0], table["spend"][4]) == pytest.approx((5000, 11000))
    assert table["reach"][4] == pytest.approx(direct.final["reach"]) and "Assumed, in the proportions" in text
    assert "Spend a further 11,000 from 16 Jun 2025 to 14 Jul 2025" in Path("b.html").read_text("utf-8")
    again = json.loads(run("replan", "b.json", "--date", "2025-06-30", "--spent", 15000, "--json"))
    assert (again["spend"], again["start"]) == (pytest.approx(5000), "2025-06-30")


def test_an_older_file_takes_flags(run):
    shutil.copy(FIXTURES / "v1" / "solution.json", "old.json")
    assert "Give --start and --unit" in run("replan", "old.json", "--date", "2025-01-03", code=2)
    assert "Give --population" in run("replan", "old.json", "--time", 2, "--reached", 300, code=2)
    flags = "--start", "2025-01-01", "--unit", "day", "--population", 1000, "--reached", 100
    assert "reach is 100 people" in run("replan", "old.json", "--date", "2025-01-03", *flags)
    assert "is outside that" in run("replan", "old.json", "--date", "2025-03-03", *flags, code=2)


def test_a_batch_has_a_report(run):
    Path("s.csv").write_text("beta\n0.5\n1\n")
    run("batch", "sis", "s.csv", "--report", "r.html")
    assert "2 are solved" in Path("r.html").read_text("utf-8")


def test_a_date_after_the_chosen_deadline(run):
    plan = tr.solve(sir(T=tr.free(1, 30), delay_cost=0.02))
    plan.save("plan.json", population=1000, start="2025-01-01", unit="day")
    text = run("replan", "plan.json", "--date", "2025-01-15", "--reached", 300, "--save", "rest.json")
    assert "The plan ended on 2025-01-09" in text and "planned for the end" in text
    assert tr.load("rest.json").outputs["reach"](0) == pytest.approx(0.3)
    assert "to 2025-01-31" in run("replan", "plan.json", "--date", "2025-02-01", code=2)


def test_a_revised_plan_is_revised_with_the_campaign_file(run):
    run("solve", "sir", "--save", "a.json")
    run("replan", "a.json", "--time", 2, "--save", "b.json")
    run("replan", "b.json", "--time", 1, "--model", "sir", "--save", "c.json")
    assert tr.load("c.json").final["reach"] == pytest.approx(tr.load("a.json").final["reach"], abs=1e-5)
    assert "is outside that" in run("replan", "b.json", "--time", 4, "--model", "sir", code=2)
