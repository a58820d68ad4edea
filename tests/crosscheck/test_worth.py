"""A condition fails a plan only where J could gain by it, and in any unit of the controls."""

import dataclasses
import time
import warnings

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from benchmarks.soak.judge import solved
from benchmarks.soak.textbook import hard_cases
from epicampaign import sir

pytestmark = pytest.mark.filterwarnings("ignore:The model .* uses `time`")


def failed(plan, **options):
    return {check.name for check in tr.verify(plan, **options).failures}


def integrator(running, horizon=1, terminal=lambda x: 0 * x, **bounds):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", **bounds)
    m.dynamics(x=u)
    m.minimize(running=running(m.time, x, u), terminal=terminal(x))
    return m.problem(horizon)


@pytest.mark.parametrize(("width", "failures"), [(1e-6, set()), (1e-2, {"second order"})])
def test_a_saddle_must_be_deep_enough(width, failures):
    """Past π/2, J curves down at rest. The reward saturates, so that J can fall by 3 width² at most."""
    problem = integrator(lambda t, x, u: u**2 - x**2 / (1 + (x / width) ** 2), 3, lower=-5, upper=5)
    assert failed(tr.simulate(problem)) == failures


def test_a_worthless_dip_does_not_hide_a_saddle():
    def running(t, x, u):
        return ca.if_else(t < 3, u**2 - x**2, -1e-12 * u**2)

    assert failed(tr.simulate(integrator(running, 4, lower=-1, upper=1))) == {"second order"}


def test_a_saddle_that_is_briefer_than_a_cell():
    """Within the window, half a sine of x gains, as 4000 times its length exceeds π."""

    def running(t, x, u):
        return u**2 + ca.if_else(ca.fabs(t - 0.503) < 0.001, -(4000**2), 1e6) * x**2

    assert failed(tr.simulate(integrator(running))) == {"second order"}


@pytest.mark.parametrize(("weight", "fails"), [(1e-11, False), (1e-3, True)])
def test_a_convex_stretch_counts_by_what_pulses_gain(weight, fails):
    """Late on, the cost is at the top of a bump of that height, whose curvature is 20,000 times as much."""

    def running(t, x, u):
        return ca.if_else(t < 0.9, u**2, weight * ca.exp(-((100 * u) ** 2)))

    assert ("second order" in failed(tr.simulate(integrator(running, lower=-50, upper=50)))) == fails


@pytest.mark.filterwarnings("ignore::transcribe.AccuracyWarning")
def test_a_singular_tail_that_is_discounted_away():
    assert tr.verify(solved(hard_cases()[15337])).passed


@pytest.mark.parametrize(("late", "passes"), [(1e-6, True), (1e-2, False)])
def test_a_drift_counts_by_what_it_costs(late, passes):
    """The switch belongs where the price changes sign. A delay makes H jump by tanh(5000 late)."""
    problem = integrator(lambda t, x, u: ca.tanh(5000 * (t - 0.5)) * u, lower=0, upper=1)
    plan = tr.simulate(problem, {"u": tr.table([0, 0.5 + late], [1, 0], stepped=True)})
    report = tr.verify(plan)
    assert report["drift of H"].passed == report.passed == passes


def test_a_drift_shows_what_only_two_controls_can_gain_together():
    m = tr.Model()  # Neither is of use without the other, and both should start at 0.5.
    x, u, v = m.state("x", 0), m.control("u", lower=0), m.control("v", lower=0)
    m.dynamics(x=0 * x)
    m.minimize(running=(0.5 - m.time) * ca.fmin(ca.fmin(u, v), 1) + 1e-12 * (u + v))
    late = tr.table([0, 0.7], [0, 1], stepped=True)
    assert "drift of H" in failed(tr.simulate(m.problem(1), {"u": late, "v": late}))


@pytest.mark.parametrize("unit", [1e-9, 1, 3e5, 1e13])
@pytest.mark.parametrize("upper", [None, 1e6])
@pytest.mark.parametrize("price", [0.4999, 0.5001])
def test_an_s_curve_in_any_unit(unit, upper, price):
    """v² / (1 + v²) exceeds price × v somewhere just if the price is below a half."""

    def running(t, x, u):
        return price * u / unit - u**2 / (unit**2 + u**2)

    report = tr.verify(tr.simulate(integrator(running, lower=0, upper=upper and upper * unit)))
    v = np.linspace(0.9, 1.1, 20001)
    best = max(0, (v**2 / (1 + v**2) - price * v).max())
    assert report.passed == (price > 0.5)
    assert report["maximum on bounds"].residual == pytest.approx(best, rel=0.05)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_an_idle_linear_control_in_any_unit(unit):
    problem = integrator(lambda t, x, u: 1.9 * u / unit, terminal=lambda x: (x / unit - 1) ** 2, lower=0)
    assert "maximum on bounds" in failed(tr.simulate(problem))


def test_a_peak_of_H_beyond_a_slack_constraint_is_no_gain():
    def capped(cap):
        m = tr.Model()
        x, u = m.state("x", 1), m.control("u", lower=0)
        m.dynamics(x=-x)
        m.minimize(running=m.parameter("price", 1) * u / 1e3 - u**2 / (1e6 + u**2))
        m.path_constraint("cap", u + x, upper=cap)
        return m.problem(1)

    idle = tr.solve(capped(100))  # At a price of 0.4, spending pays from u = 500 on.
    for cap, passes in ((400, True), (900, False)):
        assert tr.verify(dataclasses.replace(idle, problem=capped(cap).replace(price=0.4))).passed == passes


@pytest.mark.parametrize(("penalty", "passes"), [(1, True), (0.01, False)])
def test_a_period_on_another_peak_must_lower_j(penalty, passes):
    """u = 1 saves about 0.1 of running cost, and pays the penalty, of which H at rest knows nothing."""
    problem = integrator(
        lambda t, x, u: u**2 * ((u - 1) ** 2 - 0.1), terminal=lambda x: penalty * x**2, lower=0, upper=2
    )
    assert tr.verify(tr.simulate(problem), steps=1).passed == passes


def test_the_time_limit_keeps_what_is_finished(monkeypatch):
    plan = tr.solve(sir())
    assert tr.verify(plan, time_limit=600).passed
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    whole = -next(ticks) + (tr.verify(plan, time_limit=1e5) and next(ticks))
    counts = []
    for share in (0.01, 0.5, 0.95):
        report = tr.verify(plan, time_limit=share * whole)
        assert (report.passed, report.failures, report.optimality) == (False, (), "none")
        assert str(report).endswith("NOT VERIFIED: the time limit was reached.")
        counts.append(sum(check.passed for check in report.checks))
    assert counts[0] < counts[1] < counts[2] == len(report.checks) - 1
    wrong = tr.verify(dataclasses.replace(plan, cost=plan.cost + 1), time_limit=0.95 * whole)
    assert wrong.verdict == "FAILED: cost."
    with pytest.raises(tr.ProblemError, match="time_limit"):
        tr.verify(plan, time_limit=0)


@pytest.mark.parametrize("ends", [False, True])
def test_a_cost_that_varies_without_fading_is_not_called_discounted(ends):
    def running(t, x, u):
        return (
            ca.if_else(t < 1, 1, 0 if ends else 2) * (x - 1) ** 2
            + ca.if_else(t < 1, 1, 0 if ends else 1) * u**2
        )

    with warnings.catch_warnings():
        warnings.simplefilter("error", tr.AccuracyWarning)
        tr.solve(integrator(running, 2, lower=0, upper=1), mesh=[0, 0.5, 0.5 + 1e-7, 1, 1.5, 2])
