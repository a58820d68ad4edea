"""What the commands say when the input is doubtful or wrong."""

from pathlib import Path

import pandas as pd
import pytest

from transcribe.text import read_sheet


def test_the_warnings_of_a_fit_are_repeated(run):
    Path("c.toml").write_text('model = "sis"\n[fit]\nwarnings = ["Do not rely on these estimates."]')
    assert "Do not rely on these" in run("solve", "c.toml", "--tol", -1, code=2)


def test_a_budget_that_is_hardly_used_names_the_prices(run):
    text = run("solve", "sir", "--budget", 3000, "--steps", 1, "--no-verify")
    assert "the price of recruiting (b) is 15; the price of word of mouth (c) is 1." in text


def test_a_campaign_that_went_astray(run):
    run("solve", "sir", "--budget", 0.02, "--steps", 2, "--no-verify", "--save", "a.json")
    again = ("replan", "a.json", "--time", 2.5, "--no-verify")
    text = run(*again, "--spent", 0.02, "--reached", 0.02, "--report", "a.html")
    assert "The budget is used up" in text
    assert "Spending" not in text
    page = Path("a.html").read_text("utf-8")
    for words in ("The budget is used up", "rates are probably wrong", "s when this plan starts (s_start)"):
        assert words in page
    assert "--model" in run(*again, "--spent", 0.03, code=1)


def test_the_spend_starts_at_zero_and_has_one_format(run):
    prices = ("--set", "b=5e6", "--set", "c=2e4", "--budget", 500)
    text = run("solve", "sir", *prices, "--steps", "0.1,4", "--no-verify", "--csv", "a.csv")
    assert pd.read_csv("a.csv")["spend"][0] == 0
    cells = [row.split()[-1] for row in text.split("\n\n")[2].splitlines()[1:]]
    assert {len(cell.partition(".")[2]) for cell in cells} == {2}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("solve sir --set b=500/0.01^2", "got '500/0.01^2'. Work the arithmetic out"),
        ("solve sir --set b=500/day", "got '500/day'"),
        ("solve sir --population 30,000", "nothing between the thousands"),
        ("replan plan.csv --time 1", "--save"),
    ],
)
def test_a_refusal_says_what_to_write(run, command, words):
    Path("plan.csv").write_text("t,u\n0,1\n")
    assert words in run(*command.split(), code=2)


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#NV", "#¿NOMBRE?"])
def test_a_failed_formula_is_no_comment(tmp_path, cell):
    (path := tmp_path / "a.csv").write_text(f"beta,gamma\n1,2\n{cell},\n# a note,\n", "utf-8")
    assert read_sheet(path, ["beta", "gamma"]).column(0) == ["1", cell]
