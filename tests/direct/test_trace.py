"""The trace, the log and the five parts of the error say what a solve did."""

import logging
from dataclasses import replace
from functools import partial

import pytest
from click.testing import CliRunner

import transcribe as tr
from epicampaign import sir, sis
from tests.published import example
from tests.reference import EXTREMALS, two_optima
from transcribe.accuracy import ErrorReport
from transcribe.cli import main
from transcribe.direct import Candidate, Mechanism, Options, _api
from transcribe.direct._candidates import Promise
from transcribe.direct._context import Context, Status
from transcribe.direct._job import Job
from transcribe.direct._pool import Pool

PARTS = ["discretisation", "optimality", "feasibility", "relaxation", "search"]


def test_a_row_for_each_local_solve_and_one_for_the_answer():
    plan = tr.solve(example("flatten_the_curve"))
    trace, answer = plan.trace, plan.trace.iloc[-1]
    assert {"stage", "start", "intervals", "status", "cost", "error", "seconds"} < set(trace)
    assert len(trace) == plan.stats.meshes + 1 and trace["start"].max() == plan.stats.starts
    assert set(trace["status"]) <= set(Status)
    assert (answer["stage"], answer["cost"], answer["error"]) == ("answer", plan.cost, plan.error)
    assert answer[PARTS].sum() == pytest.approx(plan.error) and answer["feasibility"] > 0
    assert trace["seconds"].sum() == pytest.approx(plan.stats.seconds, abs=0.05)


def test_it_shows_both_optima_and_which_start_won():
    trace = tr.solve(two_optima(13)).trace
    found = trace[trace["stage"] == "screening"].groupby("start")["cost"].last()
    best, second, _ = sorted(EXTREMALS[13])
    assert found[trace["start"].iloc[-1]] == pytest.approx(best, abs=1e-3)
    assert found.max() == pytest.approx(second, abs=1e-3)


def test_pulses_lose_by_relaxation():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u - 0.5)
    m.minimize(running=x**2 + u * (2 - u))
    with pytest.warns(tr.AccuracyWarning):
        trace = tr.solve(m.problem(4)).trace
    assert "convexified" in set(trace["problem"])
    assert trace[PARTS].iloc[-1].idxmax() == "relaxation"


def test_the_log_has_each_row_even_if_the_solve_fails(caplog):
    with caplog.at_level(logging.INFO, "transcribe"), pytest.raises(tr.SolveError):
        tr.solve(sir(), ipopt={"max_iter": 1})
    assert "screening, start 1" in caplog.messages[0] and "out of work" in caplog.messages[0]


def test_verbose_shows_it_on_standard_error():
    loud, quiet = (CliRunner().invoke(main, ["solve", "sis", *more]) for more in (["--verbose"], []))
    assert "answer" in loud.stderr and "discretisation" in loud.stderr and not quiet.stderr
    assert not logging.getLogger("transcribe").handlers


def test_other_plans_have_an_empty_trace():
    assert tr.simulate(sis()).trace.empty


JOB = Job(sis(), Options(), Context(Options()))


def candidate(cost, error, violation=0.0, at_most=None):
    return Candidate(
        JOB, cost, ErrorReport(error), violation, cost + error if at_most is None else at_most, 1
    )


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        (candidate(5, 1), candidate(1, 0, violation=1e-3)),
        (candidate(0.9, 9, at_most=0.9), candidate(1, 1e-9)),  # It was simulated, so its cost is sure.
        (candidate(1, 1e-9), candidate(0.9, 9)),
        (candidate(1, 9e-9), candidate(1 - 1.5e-8, 2e-8)),
    ],
)
def test_the_comparison_of_plans(better, worse):
    assert better.beats(worse) and not worse.beats(better)


@pytest.mark.parametrize("part", ["search", "relaxation"])
def test_a_promise_that_was_not_confirmed_widens_the_error(part):
    pool = Pool(JOB, simulated=[candidate(1, 1e-9)])
    near, far = (Promise(cost, "why", is_relaxed=part == "relaxation") for cost in (1 - 1e-9, 0.75))
    assert replace(pool, promises=[near]).answer().is_accurate
    answer = replace(pool, promises=[near, far]).answer()
    assert (getattr(answer.error, part), answer.shortfall) == (0.25, "why")


def test_a_mechanism_can_be_switched_off(monkeypatch):
    usual = tr.solve(example("lockdown"))
    monkeypatch.setattr(_api, "Options", partial(Options, without=frozenset({Mechanism.ARCS})))
    plain = tr.solve(example("lockdown"))
    assert "arcs" in set(usual.trace["stage"]) - set(plain.trace["stage"])
    assert plain.cost == pytest.approx(usual.cost, abs=plain.error + usual.error)
