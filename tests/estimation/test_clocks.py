"""Several series on one clock, and what is taken for a running total."""

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.estimation._noise import is_total

TRUTH = sir(beta=0.5, gamma=0.2, i0=0.004, T=57)
RUN = tr.simulate(TRUTH).to_frame(range(57)).set_index(pd.date_range("2024-03-03", periods=57))
OPTIONS = {"free": ["beta"], "population": 1}


def beta(series, **options):
    return tr.fit(TRUTH.replace(beta=0.7), series, **OPTIONS, **options).parameters["beta"]


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_the_series_does_not_set_the_unit(order):
    series, names = [RUN.reach[::7], RUN.i][::order], ["reach", "i"][::order]
    assert beta(series, observe=names) == pytest.approx(0.5, rel=1e-6)


def test_new_cases_that_start_later_keep_their_days():
    new = (RUN.reach.shift(-1) - RUN.reach)[5:-1]
    assert beta([RUN.i, new], observe=["i", "i"], new_cases=[False, True]) == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("is_new", [False, True])
def test_weeks_that_end_beside_days(tmp_path, is_new):
    values = np.diff(RUN.reach[::7]) if is_new else RUN.reach[6::7]
    pd.DataFrame({"Week ending": RUN.index[6::7], "n": values}).to_csv(tmp_path / "a.csv", index=False)
    series = [tr.read_series(tmp_path / "a.csv"), RUN.i]
    assert beta(series, observe=["reach", "i"], new_cases=[is_new, False]) == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize("where", [10, 29])
@pytest.mark.parametrize("last", [0, 1])
def test_a_lone_spike_is_no_running_total(where, last):
    data = np.append(np.zeros(29), last)
    data[where] = 500
    assert not is_total(data, np.full(30, data.mean()))


def test_a_total_that_is_fitted_as_a_level_is_pointed_out():
    with pytest.warns(tr.FitWarning) as caught:
        beta(RUN.reach.rename("cumulative cases"), observe="i")
    assert any("looks like a running total" in str(each.message) for each in caught)
