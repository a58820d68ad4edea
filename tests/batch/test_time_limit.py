"""A batch that runs out of time keeps what is finished, and resumes to the table of an unbroken run."""

import math
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sir, sis
from tests.clock import LIMIT, run_out_at
from transcribe.batch import _plan, _runner, _tasks

FEW = tr.grid(beta=[0.6, 0.8, 1.0, 1.2, 1.4])
MANY = tr.grid(beta=np.linspace(0.5, 1.5, 20), b=np.linspace(10, 20, 10))


def same(result, expected):
    pd.testing.assert_frame_equal(result.table, expected.table, check_exact=True)


def test_a_row_that_is_cut_short_is_solved_on_resuming_and_no_other_twice(tmp_path, monkeypatch):
    whole = tr.solve_batch(sis(), FEW)
    calls = run_out_at(monkeypatch, _tasks, "best_answer", 4)
    cut = tr.solve_batch(sis(), FEW, store=tmp_path, time_limit=LIMIT)
    is_solved = cut.table["status"] == "solved"
    assert is_solved.sum() == 3 and set(cut.table["status"][~is_solved]) == {"not finished"}
    assert cut.table["cost"].equals(whole.table["cost"].where(is_solved))
    with pytest.raises(tr.SolveError, match="not finished"):
        cut[is_solved.argmin()]
    same(stored := tr.load_batch(tmp_path), cut)
    for row in np.flatnonzero(is_solved):
        assert stored[row].controls["u"](1.0) == whole[row].controls["u"](1.0)
    same(tr.solve_batch(sis(), FEW, store=tmp_path), whole)
    assert len(calls) == 4 + 2 and not list(tmp_path.glob("*begun*"))


def test_a_limit_that_is_not_reached_changes_no_digit():
    same(tr.solve_batch(sis(), FEW, time_limit=LIMIT), tr.solve_batch(sis(), FEW))


def test_rows_that_there_was_no_time_to_verify_say_so(tmp_path, monkeypatch):
    calls = run_out_at(monkeypatch, _tasks, "verify", 3)
    table = tr.solve_batch(sis(), FEW, verify=True, store=tmp_path, time_limit=LIMIT).table
    assert table["verified"].sum() == 2 and table["cost"].notna().all()
    assert set(table["status"][~table["verified"]]) == {"unverified: time ran out."}
    assert tr.solve_batch(sis(), FEW, verify=True, store=tmp_path).table["verified"].all()
    assert len(calls) == 3 + 3


def test_the_fast_path_stops_and_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(_plan, "rows_in_a_task", lambda scenarios: 50)
    whole = tr.solve_batch(sir(), MANY)
    run_out_at(monkeypatch, _tasks, "solve_rows", 3)
    cut = tr.solve_batch(sir(), MANY, store=tmp_path, time_limit=LIMIT)
    is_solved = cut.table["status"] == "solved"
    assert is_solved.sum() == 100 and cut.table["cost"].equals(whole.table["cost"].where(is_solved))
    same(tr.load_batch(tmp_path), cut)
    same(tr.solve_batch(sir(), MANY, store=tmp_path), whole)


def test_an_executor_hands_in_the_first_rows_of_a_task(monkeypatch):
    run_out_at(monkeypatch, _tasks, "best_answer", 2)
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(_runner, "GRACE", LIMIT)
        table = tr.solve_batch(sis(), FEW[:2], executor=executor, time_limit=LIMIT).table
    assert sorted(table["status"]) == ["not finished", "solved"]


def test_an_executor_that_never_answers_is_given_up(monkeypatch):
    futures = []

    class Silent(Executor):
        def submit(self, *arguments):
            futures.append(Future())
            return futures[-1]

    run_out_at(monkeypatch, Silent, "submit", 1)
    monkeypatch.setattr(_runner, "GRACE", 0)
    table = tr.solve_batch(sis(), FEW, executor=Silent(), time_limit=LIMIT).table
    assert set(table["status"]) == {"not finished"} and all(future.cancelled() for future in futures)


def test_a_task_that_has_waited_past_the_deadline_does_no_work():
    assert _tasks.perform_until(time.time() - 1, pytest.fail).is_cut_short


def test_workers_are_not_waited_for(monkeypatch):
    run_out_at(monkeypatch, _runner.Runner, "_collect", 1)
    monkeypatch.setattr(_runner, "GRACE", 0)
    monkeypatch.setattr(_plan, "break_even", lambda scenarios: math.inf)
    rows = tr.grid(beta=np.linspace(0.5, 1.5, 40))
    table = tr.solve_batch(sis(T=tr.free(1, 9), delay_cost=0.01), rows, workers=2, time_limit=LIMIT).table
    assert set(table["status"]) == {"solved", "not finished"}


def test_with_no_time_at_all_a_bad_row_is_still_named():
    table = tr.solve_batch(sis(), [{"beta": 1}, {"beta": -1}], time_limit=1e-9).table
    assert [status.split(":")[0] for status in table["status"]] == ["not finished", "invalid"]


@pytest.mark.parametrize("limit", [0, -1, math.nan, "soon"])
def test_a_bad_limit_makes_no_store(limit, tmp_path):
    with pytest.raises(tr.ProblemError, match="time_limit"):
        tr.solve_batch(sis(), FEW, store=tmp_path / "work", time_limit=limit)
    assert not (tmp_path / "work").exists()
