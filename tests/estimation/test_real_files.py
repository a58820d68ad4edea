"""Other people's files, which are no part of the project. These tests skip where they are absent."""

from datetime import datetime
from pathlib import Path

import pytest

import transcribe as tr
from epicampaign import sir, sis

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real files are absent")


def test_boarding_school_flu():
    series = tr.read_series(DATA / "flu_1978_sismid.csv")
    fitted = tr.fit(sir(i0=1 / 763), series, observe="i", free=["beta", "gamma"], population=763)
    assert fitted.parameters == pytest.approx({"beta": 1.663663, "gamma": 0.444342}, abs=1e-6)
    assert fitted.sum_of_squares == pytest.approx(4209.61, abs=0.01)


def test_higgs_retweets():
    series = tr.read_series(DATA / "higgs_hourly_retweeters.csv", column="I_n")
    fitted = tr.fit(sis(i0=20 / 251730, gamma=0), series, observe="i", free=["beta"], population=251730)
    assert (series.unit, fitted.parameters["beta"]) == ("hour", pytest.approx(0.1090146, abs=1e-7))


def test_one_wave_of_a_hashtag():
    series = tr.read_series(DATA / "trends_id_hashtag.csv")
    peak = (datetime(2025, 2, 19) - series.start).days
    with pytest.warns(tr.FitWarning) as caught:
        fitted = tr.fit(sir(), series, observe="i")
    assert (len(series), series.values.argmax(), fitted.predicted.argmax()) == (91, peak, peak)
    assert not any("describe" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "days", "small"),
    [
        ("trends_fr_spiderman2", 88, 1),
        ("trends_deepseek_daymonth", 123, 26),
        ("wikipedia_pageviews", 2753, 0),
    ],
)
@pytest.mark.long
def test_series_that_no_single_wave_fits(name, days, small):
    series = tr.read_series(DATA / f"{name}.csv")
    assert (series.times.tolist(), (series.values == 0.5).sum()) == (list(range(days)), small)
    with pytest.warns(tr.FitWarning) as caught:
        tr.fit(sir(), series, observe="i")
    assert any("does not describe" in str(each.message) for each in caught)


def test_weeks_places_and_aligned_columns():
    flu = tr.read_series(DATA / "ilinet.csv", column="ILITOTAL")
    assert (flu.times.tolist(), flu.values.argmax(), flu.values.max()) == (list(range(238)), 227, 222899)
    assert tr.read_series(DATA / "jhu_confirmed.csv", where={"country": "Italy"}).values[-1] == 86498
    with pytest.warns(tr.DataWarning, match="8 rows"):
        assert tr.read_series(DATA / "jhu_confirmed.csv", where={"Country": "Australia"}).values[-1] == 3143
    totals = tr.read_series(DATA / "uk_cases_aligned.txt")
    assert (totals.times.tolist(), totals.values[-1]) == (list(range(70)), 223060)
