"""A fit that runs out of time."""

import numpy as np
import pytest

import transcribe as tr
from tests.clock import LIMIT, run_out_at
from transcribe.estimation._squares import Squares

DAYS = np.arange(1.0, 21)
LEFT = np.exp(-0.3 * DAYS)


def decay():
    m = tr.Model()
    m.flow(x := m.state("x", 1), None, m.parameter("rate", 5.0, lower=0) * x, name="gone")
    return m.problem(20)


def fitted(**options):
    return tr.fit(decay(), (DAYS, LEFT), observe="x", population=1, **options)


def test_a_later_limit_gives_a_better_fit_and_each_says_that_it_was_cut_short(monkeypatch):
    sums = []
    for call in (1, 20, 45):
        with monkeypatch.context() as patch, pytest.warns(tr.FitWarning, match="Time ran out"):
            calls = run_out_at(patch, Squares, "at", call)
            cut = fitted(time_limit=LIMIT)
        assert not cut.finished and len(calls) <= call + 3 and "Time ran out" in repr(cut)
        own = np.exp(-cut.parameters["rate"] * DAYS) - LEFT
        assert cut.sum_of_squares == pytest.approx(own @ own, rel=1e-6, abs=1e-15)
        sums.append(cut.sum_of_squares)
    assert sums[0] > sums[1] > sums[2]


def test_several_series_and_new_cases_with_no_time_at_all():
    series = [(DAYS, LEFT), (DAYS, -np.diff(LEFT, prepend=1))]
    with pytest.warns(tr.FitWarning, match="Time ran out"):
        cut = tr.fit(decay(), series, observe=["x", "gone"], new_cases=[False, True], time_limit=1e-9)
    assert cut.parameters == {"rate": pytest.approx(5)} and len(cut.record.warnings) == 1


def test_a_limit_that_is_not_reached_changes_no_digit():
    limited = fitted(time_limit=LIMIT)
    assert limited.finished and limited.parameters == fitted().parameters == {"rate": pytest.approx(0.3)}


@pytest.mark.parametrize("limit", [0, "soon"])
def test_a_bad_limit(limit):
    with pytest.raises(tr.ProblemError, match="time_limit"):
        fitted(time_limit=limit)
