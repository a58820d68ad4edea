"""Prices and rates from a record of spend, and the range of a promise."""

import warnings

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from tests.money.test_model import WEEKS, weekly
from tests.money.truth import PEOPLE, TRUTH, reached, record


def fitted(table, problem=None, **options):
    table = table.set_index("week")
    start = (problem or weekly()).replace(beta=1, gamma=1, video_price=1e9, rewards_price=1e6)
    options = {"spend": {name: table[name] for name in ("video", "rewards")}} | options
    return tr.fit(start, table["signups"], observe="reach", new_cases=True, population=PEOPLE, **options)


def outcome(plan, **changes):
    return reached(*(plan.controls[name](WEEKS) for name in ("video", "rewards")), **changes)[-1]


@pytest.mark.long
def test_exact_data_give_the_truth_whatever_the_next_campaigns_limits():
    found = fitted(record(noise=0), weekly({"least": 50, "most": 100, "dark": [(0, 9)]})).parameters
    assert found == pytest.approx({name: weekly().parameters[name] for name in found}, rel=0.01)
    assert len(found) == 6


@pytest.mark.long
def test_spend_by_the_day_fits_results_by_the_week():
    table = record(noise=0)
    days = pd.date_range("2025-02-24", periods=7 * 21)
    spend = {name: pd.Series(np.repeat([700, *table[name]], 7) / 7, days) for name in ("video", "rewards")}
    found = fitted(table, spend=spend, free=["beta", "gamma", "video_price", "rewards_price"])
    assert found.parameters["video_price"] == pytest.approx(TRUTH["video"], rel=0.01)
    assert "The 700 that it had before the first result are left out." in repr(found)


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_weeks(first):
    table = record(noise=0).assign(week=np.arange(20) + first)
    late = table.set_index("week").iloc[np.flatnonzero(table["rewards"])[0] :]["rewards"]
    assert len(late) < 20 or table["rewards"][0]
    spend = {"video": table.set_index("week")["video"], "rewards": late}
    found = fitted(table, spend=spend, free=["beta", "gamma", "video_price", "rewards_price"])
    assert found.parameters["rewards_price"] == pytest.approx(TRUTH["rewards"], rel=0.01)


@pytest.mark.long
def test_ranges_hold_the_outcome_and_are_narrow():
    held = []
    for seed in range(6):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tr.FitWarning)
            found = fitted(record(seed))
        low, high = found.reach_range(plan := tr.solve(found.problem, steps=8))
        assert low <= plan.final["reach"] <= high < 1.4 * low
        held.append(low <= outcome(plan) <= high)
    assert sum(held) >= 4


@pytest.mark.long
def test_a_carry_over_is_noticed_and_the_range_allows_for_it():
    with pytest.warns(tr.FitWarning, match="fits badly: the results lag behind the spend on video"):
        found = fitted(record(1, noise=0.02, carry=0.5))
    low, high = found.reach_range(plan := tr.solve(found.problem, steps=8))
    assert low <= outcome(plan, carry=0.5) <= high


@pytest.mark.long
def test_channels_that_moved_together_are_named():
    table = record(2)
    problem = weekly(rewards={"referral": False})
    with pytest.warns(tr.FitWarning, match="cannot tell the channels video and rewards apart"):
        fitted(
            record(2, spend=(table["video"], 0 * table["video"])).assign(rewards=table["video"] / 2), problem
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: {"video": own["video"]}, "The spend on rewards is missing"),
        (lambda own: own | {"radio": own["video"]}, "channel"),
        (lambda own: own | {"video": 0 * own["video"]}, "Nothing was spent on video"),
        (lambda own: own | {"video": -1 - own["video"]}, "cannot be negative"),
        (lambda own: own | {"video": own["video"].shift(60, "7D")}, "does not overlap"),
        (lambda own: own | {"video": own["video"].reset_index(drop=True)}, "only one has dates"),
        (lambda own: own["video"], "maps each channel's name"),
    ],
)
def test_bad_spend(change, message):
    table = record()
    with pytest.raises(tr.ProblemError, match=message):
        fitted(table, spend=change({name: table.set_index("week")[name] for name in ("video", "rewards")}))
