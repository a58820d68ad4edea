"""From the record of a paid campaign to a plan, a report and a revised plan."""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import transcribe as tr
from tests.money.truth import PEOPLE, TRUTH, reached, record
from tests.reports.test_pages import BROWSER, text_of
from transcribe.cli import main

pytestmark = pytest.mark.xdist_group("money")
NAME = "=Video <b>ads</b>"
FIT = f"--column signups --new-cases --population {PEOPLE}"
KNOWN = "--set beta=0.45 --set gamma=0.8 --set i0=0.002 --set baseline=2e-4"


def run(line, *more, code=0):
    result = CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in line else result.output


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("money")):
        record().rename(columns={"video": NAME}).to_csv("past.csv", index=False)
        goal = "--set T=8 --budget 12000 --steps 8 --out next.toml"
        run(f"fit past.csv {FIT} {goal} --referral rewards --spend", NAME)
        told = run("solve next.toml --json --compare --report plan.html --csv plan.csv --save plan.json")
    return folder, told


@pytest.fixture
def told(planned, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(planned[0], tmp_path / "copy"))
    return planned[1]


def schedule(name="plan.csv"):
    return pd.read_csv(name).rename(columns={f"'{NAME}": "video"})


def so_far(weeks, share=1.0, **changes):
    plan = schedule().head(weeks)
    table = record(5, weeks, spend=(share * plan["video"], plan["rewards"]), first=plan["date"][0], **changes)
    table.rename(columns={"video": NAME}).to_csv("so_far.csv", index=False)
    return table


def test_the_promise_and_its_range_hold(told):
    plan, (low, high) = schedule(), told["reach_range"]
    assert low < reached(plan["video"], plan["rewards"])[-1] < high < 1.25 * low
    assert low < told["reach"] < high and told["start"] == plan["date"][0] == "2025-07-21"
    assert len(plan) == 8 and (plan["video"] + plan["rewards"]).sum() == pytest.approx(12_000)


def test_the_rivals_have_the_same_money(told):
    steady, last = told["strategies"]["steady"], told["strategies"]["last time's pattern"]
    assert steady["spend"] == pytest.approx(12_000) == last["spend"]
    assert max(steady["reach"], last["reach"]) < told["reach"]
    past, problem = record(), tr.load("plan.json").problem
    scale = 12_000 / (past["video"] + past["rewards"]).sum() * 20 / 8
    pattern = [
        tr.table(np.arange(20) * 0.4, scale * past[name], stepped=True) for name in ("video", "rewards")
    ]
    assert tr.simulate(problem, dict(zip(problem.controls, pattern, strict=True))).cost == pytest.approx(
        last["cost"]
    )


def test_a_schedule_is_money_for_whole_periods_and_reads_back(told):
    best = run("solve next.toml --steps 2 --json --csv halves.csv")
    assert schedule("halves.csv")[["video", "rewards"]].to_numpy().sum() == pytest.approx(12_000)
    assert run("verify halves.csv --model next.toml --steps 2 --json")["cost"] == pytest.approx(best["cost"])
    run("solve next.toml --no-verify --csv plan.xlsx")
    assert pd.read_excel("plan.xlsx")[NAME].to_numpy() == pytest.approx(schedule()["video"].to_numpy())


def test_limits_dark_dates_and_spend_that_was_never_tried(told):
    text = Path("next.toml").read_text("utf-8")
    Path("next.toml").write_text(
        text.replace("referral = true", 'referral = true, dark = [["2025-08-04", 2025-08-10]]'), "utf-8"
    )
    found = run("solve next.toml --json --budget 90000 --set rewards_most=3000 --csv rich.csv")
    assert schedule("rich.csv")["rewards"].round()[1:4].tolist() == [3000, 0, 3000]
    assert [each for each in found["warnings"] if "far outside what was ever tried" in each and NAME in each]
    assert not [each for each in told["warnings"] if "rewards" in each]


def test_the_report_speaks_to_a_director_first(told):
    page = Path("plan.html").read_text("utf-8")
    first, specialists = text_of(page).split("For specialists")
    low, high = (f"{float(f'{PEOPLE * end:.3g}'):,.0f}" for end in told["reach_range"])
    assert (
        f"to reach {PEOPLE * told['reach']:,.0f} of 500,000 people (90% range: {low} to {high})."
        in first[:170]
    )
    assert "<b>" not in page and f"into {NAME}," in first
    assert not [
        word for word in ("beta", "_price", " J ", "Pontryagin") if word in first or word not in specialists
    ]


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.long
@pytest.mark.parametrize(("width", "height"), [(360, 700), (1280, 720)])
def test_the_slider_in_a_browser(told, width, height):
    from playwright.sync_api import sync_playwright

    richer = run("solve next.toml --json --budget 24000 --csv richer.csv")
    with sync_playwright() as driver:
        browser, seen = driver.chromium.launch(executable_path=BROWSER), []
        tab = browser.new_page(viewport={"width": width, "height": height}, offline=True)
        for event in ("console", "pageerror"):
            tab.on(event, lambda found: seen.append(found))
        tab.goto(Path("plan.html").resolve().as_uri())
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.evaluate("document.querySelector('ul + p').getBoundingClientRect().bottom") < height
        assert tab.inner_text(".stop:visible").startswith("12,000 reaches")
        tab.get_by_role("slider", name="change the budget").focus()
        tab.keyboard.press("ArrowLeft")
        assert tab.inner_text(".stop:visible").startswith("9,000 reaches")
        tab.keyboard.press("End")
        words = tab.inner_text(".stop:visible")
        assert words.startswith(f"24,000 reaches {PEOPLE * richer['reach']:,.0f} people (90% range")
        assert f"{schedule('richer.csv')['rewards'].sum():,.0f}" in words
        assert words.startswith(tab.get_attribute("#budget", "aria-valuetext")) and not seen


def test_results_as_expected_change_little(told):
    table = so_far(3, share=0.5)
    rest = run("replan plan.json --actuals so_far.csv --json --csv rest.csv")
    later = schedule("rest.csv")
    money = [np.append(table[name], later[name]) for name in ("video", "rewards")]
    assert np.sum(money) == pytest.approx(12_000) and (len(later), rest["start"]) == (5, "2025-08-11")
    assert rest["reach_range"][0] < reached(*money)[-1] < rest["reach_range"][1]
    assert "which chance can explain" in rest["changes"][1]


@pytest.mark.long
def test_a_channel_that_has_become_dearer_is_found_and_can_be_revised_again(told):
    so_far(3, video=4 * TRUTH["video"])
    rest = run("replan plan.json --actuals so_far.csv --json --save rest.json")
    assert "differs from the last" in rest["changes"][1] and f"the price of {NAME} is" in rest["changes"][2]
    table = so_far(5, video=4 * TRUTH["video"])
    again = run("replan rest.json --actuals so_far.csv --json --csv rest.csv")
    money = [np.append(table[name], schedule("rest.csv")[name]) for name in ("video", "rewards")]
    assert again["reach"] == pytest.approx(reached(*money, video=4 * TRUTH["video"])[-1], rel=0.06)
    assert again["reach"] == pytest.approx(
        run("replan plan.json --actuals so_far.csv --json")["reach"], rel=1e-6
    )
    assert again["reach"] < 0.8 * told["reach"]


@pytest.mark.long
def test_actuals_may_go_on_from_the_first_file_or_begin_on_another_day(told):
    so_far(3)
    table, line = pd.read_csv("so_far.csv"), "replan plan.json --json --no-verify --actuals"
    pd.concat([pd.read_csv("past.csv"), table]).to_csv("all.csv", index=False)
    table.assign(week=["2026-01-05", "2026-01-12", "2026-01-19"]).to_csv("later.csv", index=False)
    plain, longer, later = (run(line, name) for name in ("so_far.csv", "all.csv", "later.csv"))
    assert [longer["reach"], later["reach"]] == pytest.approx([plain["reach"]] * 2, rel=1e-9) and later[
        "end"
    ] == "2026-03-02"


def test_what_cannot_be_revised(told):
    assert "can be revised only from" in run("replan plan.json --actuals past.csv", code=2)
    assert "Leave out --date" in run("replan plan.json --actuals past.csv --time 2", code=2)
    run("solve sir --save paper.json")
    assert "fitted with --spend" in run("replan paper.json --actuals past.csv", code=2)
    so_far(3, share=9)
    assert "Nothing is left to plan with" in run("replan plan.json --actuals so_far.csv", code=1)


@pytest.mark.long
def test_spend_in_files_of_its_own_and_defaults_from_last_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = record(noise=0)
    table[["week", "signups"]].to_csv("past.csv", index=False)
    days = pd.DataFrame(
        {"Day": pd.date_range("2025-03-03", periods=140), "Cost": np.repeat(table["video"], 7).to_numpy() / 7}
    )
    days[days["Cost"] > 0].to_csv("video.csv", index=False)
    table.assign(Channel="rewards")[["week", "Channel", "rewards"]].set_axis(
        ["Date", "Channel", "Spend"], axis=1
    ).to_csv("other.csv", index=False)
    found = run(f"fit past.csv other.csv {FIT} {KNOWN} --spend video.csv --referral rewards --json")
    assert found["parameters"] == pytest.approx({"video_price": 5e7, "rewards_price": 4e4}, rel=0.01)
    plan = run("solve past.toml --json")
    assert (plan["parameters"]["T"], plan["spend"]) == (
        20,
        pytest.approx((table["video"] + table["rewards"]).sum(), rel=0.01),
    )


def test_a_new_fit_keeps_the_limits_that_were_added(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record(noise=0).to_csv("past.csv", index=False)
    line = f"fit past.csv {FIT} {KNOWN} --spend video --referral rewards --out next.toml"
    assert "far outside what was ever tried" in run(f"{line} --set T=4 --budget 1e5")
    Path("next.toml").write_text(
        Path("next.toml").read_text("utf-8").replace("video = {}", "video = {most = 500}"), "utf-8"
    )
    run(line)
    numbers = run("solve next.toml --json")["parameters"]
    assert (numbers["video_most"], numbers["T"], numbers["budget"]) == (500, 4, 1e5)


@pytest.mark.parametrize(
    ("heading", "cell", "asks"),
    [
        ("social", 5, True),
        ("Werbung (€)", 5, True),
        ("x", "$5", True),
        ("Revenue (€)", 5, False),
        ("visits", 5, False),
    ],
)
def test_what_looks_like_spend_is_asked_about(heading, cell, asks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record()[["week", "signups"]].assign(**{heading: cell}).to_csv("past.csv", index=False)
    line = f"fit past.csv {FIT} --free beta"
    assert ("looks like spend" if asks else "taken to be unpaid") in run(line, code=2 * asks)


@pytest.mark.long
def test_an_unpaid_past_is_said_to_be_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record().to_csv("past.csv", index=False)
    assert "taken to be unpaid" in run(f"fit past.csv {FIT} --free beta --unpaid")
    assert "90% range" in run("solve past.toml --report plan.html")
    assert "taken to be unpaid" in text_of(Path("plan.html").read_text("utf-8")).split("For specialists")[0]


@pytest.mark.long
def test_the_same_audience_goes_on_where_the_record_ends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (past := record(weeks=12, noise=0.02)).to_csv("past.csv", index=False)
    line = f"fit past.csv {FIT} {KNOWN} --spend video --referral rewards --set T=4 --steps 4 --out next.toml"
    assert "includes the" in run(f"{line} --start 2025-06-09 --same-audience --samples samples.csv")
    told = run("solve next.toml --json --csv plan.csv --save plan.json")
    whole = [[*past[name], 0, 0, *schedule()[name]] for name in ("video", "rewards")]  # with a pause
    assert told["reach"] == pytest.approx(reached(*whole)[-1], rel=0.01)
    assert told["reach_range"][0] > reached(*whole)[14] and told["passed"]
    assert pd.read_csv("samples.csv")["i0"].mean() == pytest.approx(told["parameters"]["i0"], rel=0.05)
    joined = PEOPLE * np.diff(reached(*whole))[14:16]
    schedule().head(2)[["date", "video", "rewards"]].assign(signups=joined).to_csv("so_far.csv", index=False)
    rest = run("replan plan.json --actuals so_far.csv --json")
    assert rest["reach"] == pytest.approx(told["reach"], rel=0.01)
    assert "start afresh" in run(line) and "r0" not in run("solve next.toml --json")["parameters"]


def test_a_paid_record_must_say_what_it_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record().to_csv("past.csv", index=False)
    assert "Pass --new-cases" in run("fit past.csv --column signups --spend video", code=2)
    assert "name its channels" in run(f"fit past.csv {FIT} --same-audience", code=2)
