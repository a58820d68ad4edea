"""`campaign`, held against the paper's models and against SciPy."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import campaign, rehearse, sir, sis
from tests.money.truth import TRUTH, reached

PAPER = {"ads": {"price": 15, "most": 15 * 0.06**2}, "word": {"price": 1, "most": 0.3**2, "referral": True}}
WEEKS = np.arange(8) + 0.5


def weekly(video=(), rewards=(), **changes):
    channels = {
        "video": {"price": TRUTH["video"]} | dict(video),
        "rewards": {"price": TRUTH["rewards"], "referral": True} | dict(rewards),
    }
    rates = {name: TRUTH[name] for name in ("beta", "gamma", "i0", "baseline")}
    return campaign(channels=channels, **rates | {"T": 8, "budget": 12_000} | changes)


@pytest.mark.parametrize(("goal", "steps"), [({}, None), ({"budget": 0.02}, 5), ({"target": 0.8}, None)])
def test_one_channel_of_each_kind_is_the_papers_problem(goal, steps):
    own, paper = tr.solve(campaign(channels=PAPER, **goal), steps=steps), tr.solve(sir(**goal), steps=steps)
    assert own.cost == pytest.approx(paper.cost, abs=2e-8)
    assert own.controls["ads"](2.5) == pytest.approx(15 * paper.controls["u1"](2.5) ** 2, rel=1e-3)
    assert tr.verify(own).optimality == "global"


def test_channels_of_one_kind_act_as_one_that_is_cheaper():
    """At equal slopes, two prices combine like resistors side by side."""
    halves = {"a": {"price": 20, "most": 1}, "b": {"price": 60, "most": 1}}
    own = tr.solve(campaign(channels=halves, kind="sis"))
    assert own.cost == pytest.approx(tr.solve(sis(b=15, u_max=1)).cost, abs=2e-8)
    assert tr.verify(own).optimality == "global"


def test_the_certificate_covers_a_baseline_and_more_channels():
    channels = PAPER | {"more": {"price": 40, "most": 0.02, "least": 0.001}}
    assert tr.verify(tr.solve(campaign(channels=channels, baseline=0.005))).optimality == "global"


def test_no_proof_is_claimed_where_there_is_none():
    assert tr.verify(tr.solve(campaign(channels=PAPER, kind="sis"))).optimality == "local"
    assert tr.verify(tr.solve(weekly(), steps=8)).optimality == "local"


@pytest.mark.long
def test_the_worse_of_two_optima_is_not_certified():
    numbers = {"beta": 0.03, "T": 13, "i0": 0.001}
    paper = sir(b=1500, c=0.2, u2_max=2, **numbers)
    channels = {"ads": {"price": 1500, "most": 5.4}, "word": {"price": 0.2, "most": 0.8, "referral": True}}
    found = tr.find_extremals(paper)
    worse = max((each for each in found if each.label == "minimum"), key=lambda each: each.cost)
    assert worse.cost > min(each.cost for each in found) + 1e-3
    spend = {
        "ads": lambda t: 1500 * worse.controls["u1"](t) ** 2,
        "word": lambda t: 0.2 * worse.controls["u2"](t) ** 2,
    }
    report = tr.verify(tr.simulate(campaign(channels=channels, **numbers), spend), tol=1e-6)
    assert report.passed and report.optimality != "global"


def test_its_reach_is_what_scipy_finds():
    plan = tr.solve(weekly(), steps=8)
    money = [plan.controls[name](WEEKS) for name in ("video", "rewards")]
    assert plan.final["reach"] == pytest.approx(reached(*money)[-1], rel=1e-7)
    assert np.sum(money) == pytest.approx(12_000)


@pytest.mark.parametrize("steps", [8, None])
@pytest.mark.parametrize("limits", [{}, {"most": 1500}, {"least": 600}, {"least": 600, "most": 1500}])
def test_limits_and_dark_weeks(limits, steps):
    plan = tr.solve(weekly(limits | {"dark": [(2, 4)]}), steps=steps)
    video = plan.controls["video"](WEEKS).round(9)
    assert video[2:4].tolist() == [0, 0] and tr.verify(plan).passed
    assert (
        limits.get("least", 0) - 1e-6 <= video[[0, 1, 4, 7]].min() <= video.max() <= limits.get("most", 1e9)
    )
    if steps:
        assert plan.final["reach"] == pytest.approx(
            reached(video, plan.controls["rewards"](WEEKS))[-1], rel=1e-7
        )
        assert tr.verify(plan).optimality == "local"


def test_a_dark_day_does_not_shut_its_whole_period(tmp_path):
    plan = tr.solve(weekly({"dark": [(2.5, 3)], "least": 100}), steps=4)
    assert plan.periods == (0, 2, 2.5, 3, 4, 6, 8)
    assert plan.controls["video"]([2.2, 3.5]).min() > 100 and plan.controls["video"](2.7) == 0
    plan.save(tmp_path / "plan.json")
    again = tr.load(tmp_path / "plan.json")
    assert again.problem.channels == ("video", "rewards") and tr.verify(again).passed


def test_batches_robust_plans_and_planning_again():
    problem = weekly({"most": 3000}, {"most": 3000})
    table = tr.solve_batch(problem, tr.grid(video_price=[2e7, 5e7], budget=[8000, 12_000]), steps=4).table
    plan = tr.solve(problem, steps=4)
    assert table["cost"].iloc[-1] == pytest.approx(plan.cost, abs=2e-8)
    robust = tr.solve_robust(problem, {"video_price": [TRUTH["video"]] * 2}, steps=4)
    assert robust.cost == pytest.approx(plan.cost, abs=2e-8) and robust.problem.channels == problem.channels
    assert tr.replan(plan, time=4).final["reach"] == pytest.approx(plan.final["reach"], abs=1e-7)


def test_a_rehearsal_keeps_the_promise():
    plan = tr.solve(weekly(), steps=2)
    assert rehearse(plan, population=20_000, runs=60).reach.mean() == pytest.approx(
        plan.final["reach"], rel=0.03
    )


def test_any_heading_can_name_a_channel():
    problem = campaign(channels={name: {"price": 1} for name in ("Paid social (€)", "spend", "5G")})
    assert problem.controls == ("Paid_social", "channel_spend", "channel_5G")
    assert problem.labels["Paid_social"] == "Paid social (€)"


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({}, "from 1 to 16 names"),
        ({"a": {}}, "needs a price"),
        ({"a": 5}, "takes settings"),
        ({"a": {"price": 0}}, "a_price must be positive"),
        ({"a": {"price": 1, "cap": 2}}, "no setting 'cap'"),
        ({"a": {"price": 1, "dark": (4, 5)}}, "must list spans"),
        ({"a": {"price": 1, "dark": [(5, 4)]}}, "must list spans"),
        ({"a": {"price": 1, "least": 3, "most": 2}}, "leave it no value"),
        ({"a": {"price": 1, "referral": "no"}}, "true or false"),
        ({"a b": {"price": 1}, "a-b": {"price": 1}}, "both be called a_b"),
    ],
)
def test_bad_channels(channels, message):
    with pytest.raises(tr.ProblemError, match=message):
        campaign(channels=channels)


@pytest.mark.parametrize(("span", "side"), [((-46, -45), "before"), ((5, 6), "after")])
def test_a_dark_span_outside_the_campaign_is_pointed_out(span, side):
    with pytest.warns(tr.DataWarning, match=f"of ads lies {side} the campaign"):
        campaign(channels={"ads": {"price": 15, "dark": [span]}})


@pytest.mark.long
def test_a_report_names_the_dark_dates():
    plan = tr.solve(campaign(channels={"ads": {"price": 15, "dark": [(1, 2)]}}, budget=0.02), steps=5)
    page = plan.to_html(start="2027-01-04", unit="week", rehearsal=False)
    assert "It is dark from 11 Jan 2027 until 18 Jan 2027." in page
