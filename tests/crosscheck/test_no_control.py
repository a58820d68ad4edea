"""A model whose only choices are free numbers, through the rest of the product."""

import dataclasses
import itertools

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import transcribe as tr
from transcribe.problem import with_decisions

LENGTH, HORIZON = 10, 80


def lockdown(*, peak=False):
    m = tr.Model("lockdown")
    S, I = m.state("S", 0.99), m.state("I", 0.01)
    beta, day = m.parameter("beta", 0.5), m.parameter("day", tr.free(0, 30))
    new = beta * ca.if_else((m.time >= day) * (m.time < day + LENGTH), 0.4, 1) * S * I
    m.dynamics(S=-new, I=new - 0.2 * I)
    m.minimize(terminal=m.peak("peak", I) if peak else -S)
    return m.problem(HORIZON)


def course(day, beta=0.5):
    """The susceptible at the end, and the most infected, by SciPy alone."""
    y, most = [0.99, 0.01], 0
    for span, share in zip(itertools.pairwise([0, day, day + LENGTH, HORIZON]), (1, 0.4, 1), strict=True):

        def rates(t, y, b=beta * share):
            return [-b * y[0] * y[1], (b * y[0] - 0.2) * y[1]]

        run = solve_ivp(rates, span, y, "DOP853", rtol=1e-11, atol=1e-13, events=lambda t, y: rates(t, y)[1])
        y = run.y[:, -1]
        most = max(most, y[1], *(each[1] for each in run.y_events[0]))
    return y[0], most


def best_day(cost):
    return minimize_scalar(cost, bounds=(5, 25), options={"xatol": 1e-9})


def on_day(plan, day):
    run = tr.simulate(with_decisions(plan.problem, {"day": day}))
    return dataclasses.replace(run, stats=plan.stats)


@pytest.fixture(scope="module")
def plan():
    return tr.solve(lockdown())


def test_the_best_day_passes_and_another_fails(plan):
    assert plan.decisions["day"] == pytest.approx(best_day(lambda day: -course(day)[0]).x, abs=1e-3)
    report = tr.verify(plan)
    assert report.passed
    assert not any("maximum" in check.name for check in report.checks)
    assert tr.verify(on_day(plan, plan.decisions["day"] + 0.1)).verdict == "FAILED: free day."


def test_the_slope_in_a_day_is_that_of_the_simulation(plan):
    slope = (course(11.999)[0] - course(12.001)[0]) / 0.002
    assert on_day(plan, 12).sensitivities()["day"] == pytest.approx(slope, rel=1e-5)


@pytest.mark.long
def test_a_peak_at_the_switch_moves_with_it():
    plan = tr.solve(lockdown(peak=True))
    assert plan.cost == pytest.approx(best_day(lambda day: course(day)[1]).fun, abs=1e-7)
    assert tr.verify(plan).passed
    assert plan.sensitivities()["day"] == pytest.approx(0, abs=1e-6)
    early = tr.solve(plan.problem.replace(day=tr.free(1, 5)))
    slope = (course(5.001)[1] - course(4.999)[1]) / 0.002
    assert early.sensitivities()["day"] == pytest.approx(slope, rel=1e-3)
    late = tr.solve(plan.problem.replace(day=tr.free(12, 14)))
    slope = (course(12.001)[1] - course(11.999)[1]) / 0.002
    assert late.sensitivities()["day"] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("has_control", [False, True])
@pytest.mark.parametrize(("later", "fails"), [(1, False), (-3, True)])
def test_a_day_on_a_jump_of_the_price(has_control, later, fails):
    """Being open costs 2 a day before t = 1, and then gains `later`."""
    m = tr.Model()
    x, day = m.state("x", 0), m.parameter("day", tr.free(0, 2))
    m.dynamics(x=(m.time >= day) * ca.if_else(m.time < 1, -2, later))
    m.maximize(terminal=x, running=-(m.control("u") ** 2) if has_control else 0)
    report = tr.verify(tr.simulate(with_decisions(m.problem(3), {"day": 1})))
    assert (report.passed, report["free day"].status == "failed") == (not fails, fails)


def test_files_tables_and_pictures(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert tr.verify(loaded := tr.load(tmp_path / "plan.json")).passed
    assert (loaded.decisions, dict(loaded.controls)) == (plan.decisions, {})
    assert list(plan.to_frame()) == ["t", "S", "I", "lambda_S", "lambda_I"]
    assert "day minimises" in str(tr.conditions(plan.problem))
    (ax,) = plan.plot().axes
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "-."]
    assert marks == pytest.approx(plan.decisions["day"] + np.array([0, LENGTH]))


def test_the_report_gives_dates_and_no_steady_effort(plan):
    page = plan.to_html(start="2025-01-01")
    assert all(words in page for words in ("15 Jan 2025", "25 Jan 2025", "PASSED"))
    assert not any(words in page for words in ("teady", "doing nothing", "report lacks", "each control"))


def test_scenarios(plan, tmp_path):
    betas = [0.45, 0.55]
    best = [best_day(lambda day, beta=beta: -course(day, beta)[0]).fun for beta in betas]
    batch = tr.solve_batch(lockdown(), {"beta": betas}, store=tmp_path / "store")
    assert [batch[k].cost for k in (0, 1)] == pytest.approx(best, abs=1e-7)
    own = [-course(plan.decisions["day"], beta)[0] for beta in betas]
    assert list(tr.regret(lockdown(), plan, {"beta": betas}).table["regret"]) == pytest.approx(
        np.subtract(own, best), abs=1e-7
    )


def test_a_robust_day():
    mean = best_day(lambda day: -(course(day, 0.45)[0] + course(day, 0.55)[0]) / 2).fun
    robust = tr.solve_robust(lockdown(), {"beta": [0.45, 0.55]})
    assert robust.cost == pytest.approx(mean, abs=1e-7)
    assert tr.verify(robust).passed


def test_a_day_that_has_not_come_is_chosen_again(plan):
    faster = tr.replan(plan, time=4, problem=lockdown().replace(beta=0.55))
    assert faster.decisions["day"] == pytest.approx(best_day(lambda day: -course(day, 0.55)[0]).x, abs=1e-3)
    assert faster.problem.form.free["day"].limits.low == pytest.approx(4)
    with pytest.raises(tr.ProblemError, match="replan has nothing left"):
        tr.replan(plan, time=16)


def test_what_needs_a_control_says_so(plan):
    for call in (
        lambda: tr.verify(plan, steps=3),
        lambda: tr.solve(lockdown(), steps=3),
        lambda: tr.compare_controls(lockdown(), outcome="S", spend="I"),
        lambda: tr.solve_pmp(lockdown()),
        lambda: tr.find_extremals(lockdown()),
    ):
        with pytest.raises(tr.ProblemError, match="lockdown has no control"):
            call()
