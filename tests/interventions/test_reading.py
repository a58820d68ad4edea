"""What a reader is told of a calendar under a limit on a state."""

import pandas as pd
import pytest

import transcribe as tr
from tests.reports.test_pages import text_of
from transcribe.reports import _matter


def growth(effect=1):
    """x doubles in each unit of time unless the brake is on, so at most 5 allows two such units."""
    m = tr.Model("growth")
    x, brake = m.state("x", 1), m.control("brake", values=[0, 1])
    m.dynamics(x=m.parameter("rate", 0.693147) * (1 - effect * brake) * x)
    m.path_constraint("beds", x, upper=5)
    m.output("pace", 1 - brake)
    m.minimize(running=m.parameter("price", 1) * brake * (1 + 1 / (1 + m.time)))
    return m.problem(4)


@pytest.fixture(scope="module")
def plan():
    return tr.solve(growth(), steps=4)


def test_the_calendar(plan):
    assert plan.calendar().to_numpy().tolist() == [["brake", 0, 0, 2], ["brake", 1, 2, 4]]
    assert plan.calendar(start="2027-01-04", unit="week")["until"][0] == pd.Timestamp("2027-01-18")


def test_the_plot_has_the_limit_and_dates_and_no_cap(plan):
    states, controls = plan.plot(start="2027-01-04").axes
    assert [line.get_ydata()[0] for line in states.lines if line.get_label() == "limit of x"] == [5]
    assert controls.get_legend_handles_labels()[1] == ["brake"] and controls.get_xlabel() == "date"


def test_the_report_does_not_call_a_slack_limit_idle(plan):
    text = text_of(plan.to_html())
    assert "Set brake to 0 from t = 0, 1 from t = 2." in text
    assert "beds is kept: the plan reaches 4, and its bound is 5." in text
    assert "t = 1 0 4 1 t = 2 1 4 0" in text  # the level, x and the pace, each within its own row


def test_what_there_was_no_time_for_is_not_called_infeasible(plan, monkeypatch):
    def slow(*arguments):
        if arguments[1] == "price":
            return original(*arguments)
        monkeypatch.setattr(_matter.time, "perf_counter", lambda: float("inf"))
        return None

    original = _matter._with_more
    monkeypatch.setattr(_matter, "_with_more", slow)
    assert _matter._made_again(plan, {"price": 1.0, "rate": 1.0})[1:] == ([], ["rate"])


def test_a_control_that_acts_on_nothing_is_named_as_the_cause():
    with pytest.raises(tr.InfeasibleError, match="No control acts on its equations"):
        tr.solve(growth(effect=0), steps=4)
