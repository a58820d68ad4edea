"""Regret and the comparison of controls, when time runs out."""

import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sis
from tests.clock import LIMIT, run_out_at
from transcribe.analysis import _subsets
from transcribe.batch import _tasks
from transcribe.decisions import _regret


def pushes():
    """J = x(1) + the integral of u² + 2 w², with x' = -u - w. So u = 1/2 and w = 1/4, alone or not."""
    m = tr.Model()
    x, u, w = m.state("x", 1), m.control("u", lower=0), m.control("w", lower=0)
    m.dynamics(x=-m.parameter("gain", 1) * (u + w))
    m.output("spend", u**2 + 2 * w**2, cumulative=True)
    m.minimize(running=u**2 + 2 * w**2, terminal=x)
    return m.problem(1)


def test_a_strategy_that_is_cut_short_is_marked_and_dominates_nothing(monkeypatch):
    calls = run_out_at(monkeypatch, _subsets, "solve", 2)
    study = tr.compare_controls(pushes(), outcome="x", time_limit=LIMIT)
    table = study.table
    assert list(table["status"]) == ["solved"] * 2 + ["not finished"] * 2 and len(calls) == 2
    assert set(study.plans) == {(), ("u",)} and table["cost"][2:].isna().all()
    assert table["icer"][1] == pytest.approx(0.25 / 0.5) and not table["dominated"].any()
    assert "may yet dominate" in repr(study) and "not finished" in study.to_latex()


def test_with_no_time_only_the_idle_run_is_known():
    table = tr.compare_controls(pushes(), outcome="x", time_limit=1e-9).table
    assert list(table["status"]) == ["solved"] + ["not finished"] * 3


def test_a_baseline_that_needs_a_search_may_be_unfinished_too():
    study = tr.compare_controls(pushes(), outcome="x", controls=["w"], time_limit=1e-9)
    assert set(study.table["status"]) == {"not finished"} and "not finished" in repr(study)
    with pytest.raises(tr.ProblemError, match="nothing to plot"):
        study.plot()


def test_regret_is_known_in_the_rows_that_were_finished(monkeypatch):
    """Idle, the plan loses what the best one gains, which is 3 gain² / 8."""
    run_out_at(monkeypatch, _tasks, "best_answer", 3)
    loss = tr.regret(pushes(), {}, tr.grid(gain=[1, 2, 3]), time_limit=LIMIT)
    known = loss.table.dropna(subset="regret")
    assert len(known) == 2 and list(known["regret"]) == pytest.approx(list(3 * known["gain"] ** 2 / 8))
    assert "unknown in 1 of 3 scenarios. First: not finished" in repr(loss) and pd.isna(loss.mean)


def test_the_simulations_of_regret_stop_too(monkeypatch):
    calls = run_out_at(monkeypatch, _regret, "_outcome", 2)
    table = tr.regret(pushes(), {}, tr.grid(gain=[1, 2, 3]), time_limit=LIMIT).table
    assert len(calls) == 2 and set(table["status"]) == {"not finished"} and table["regret"].isna().all()


def test_a_limit_that_is_not_reached_changes_no_digit():
    for call in (
        lambda **limit: tr.regret(sis(), {"u": 0.02}, tr.grid(beta=[0.8, -1, 1.2]), **limit),
        lambda **limit: tr.compare_controls(pushes(), outcome="x", **limit),
    ):
        pd.testing.assert_frame_equal(call(time_limit=LIMIT).table, call().table, check_exact=True)


@pytest.mark.parametrize("limit", [0, "soon"])
def test_a_bad_limit(limit):
    with pytest.raises(tr.ProblemError, match="time_limit"):
        tr.regret(sis(), {}, tr.grid(beta=[1]), time_limit=limit)
    with pytest.raises(tr.ProblemError, match="time_limit"):
        tr.compare_controls(pushes(), outcome="x", time_limit=limit)
