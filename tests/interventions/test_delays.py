"""Delayed terms."""

import dataclasses

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from tests.published import example


def decaying(history, horizon=3):
    m = tr.Model()
    x = m.state("x", 1)
    m.dynamics(x=-m.delayed(x, m.parameter("lag", 1), history=history(m)))
    m.minimize(terminal=x)
    return m.problem(horizon)


@pytest.mark.parametrize(
    ("history", "end"), [(lambda m: 1, -1 / 6), (lambda m: None, -1 / 6), (lambda m: 1 + m.time, -3 / 8)]
)
def test_the_method_of_steps(history, end):
    run = tr.simulate(problem := decaying(history))
    assert run.states["x"](3) == pytest.approx(end, abs=1e-12)
    low, high = (tr.simulate(problem.replace(lag=1 + h)).cost for h in (-1e-4, 1e-4))
    assert run.sensitivities()["lag"] == pytest.approx((high - low) / 2e-4, abs=1e-6)


def test_no_delay_and_one_past_the_horizon():
    problem = decaying(lambda m: 2)
    assert tr.simulate(problem.replace(lag=0)).cost == pytest.approx(np.exp(-3))
    assert tr.simulate(problem.replace(lag=5)).cost == pytest.approx(1 - 6)


def test_the_default_history_follows_the_start():
    assert tr.simulate(decaying(lambda m: None).replace(x_initial=6)).cost == pytest.approx(-1)


def test_time_and_profiles_are_those_of_the_earlier_time():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=2, upper=5)
    table, formula = m.parameter("table", tr.table([0, 4], [1, 5])), m.parameter("formula", lambda t: t**2)
    m.dynamics(x=1)
    m.minimize()
    for name, value in {"time": m.time, "tabled": table, "formulated": formula, "control": u}.items():
        m.output(f"old_{name}", m.delayed(value, 1.5))
    m.output("nested", m.delayed(m.delayed(x, 1, history=-m.time), 2))
    m.output("total", m.delayed(x, 1), cumulative=True)
    outputs, t = tr.simulate(m.problem(4), {"u": 3}).outputs, np.array([0.5, 2.5, 3.5])
    expected = [-1, 1, 2], [1, 2, 3], [1, 1, 4], [2, 3, 3], [2.5, 0.5, 0.5], [0, 1.125, 3.125]
    assert np.array([curve(t) for curve in outputs.values()]) == pytest.approx(np.array(expected))


def test_a_delayed_flow_with_no_history_keeps_the_people():
    m = tr.Model()
    S, E, I = m.state("S", 0.99), m.state("E", 0), m.state("I", 0.01)
    m.flow(S, E, new := 0.5 * S * I, name="cases")
    m.flow(E, I, m.delayed(new, 5, history=0))
    run = tr.simulate(m.problem(30))
    assert run.states["E"](30) == pytest.approx(run.final["cases"] - run.outputs["cases"](25), abs=1e-11)


def gollmann(horizon=3, floor=None):
    """Göllmann, Kern and Maurer 2009."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=m.delayed(x, 1) * m.delayed(u, m.parameter("lag", 2)))
    if floor:
        m.path_constraint("mixed", x + u, lower=floor)
    m.minimize(running=x**2 + u**2)
    return m.problem(horizon)


@pytest.fixture(scope="module")
def solved():
    return tr.solve(gollmann())


def test_delays_in_a_state_and_a_control(solved):
    assert abs(solved.cost - 2 - np.tanh(1)) <= solved.error < 1e-10 and tr.verify(solved).passed
    t = np.array([0.2, 0.7, 1.5])
    assert solved.controls["u"](t) == pytest.approx(np.sinh(t - 1).clip(max=0) / np.cosh(1), abs=1e-6)


@pytest.mark.long
def test_with_a_mixed_constraint():
    plan = tr.solve(gollmann(6, 0.3))
    assert plan.cost == pytest.approx(3.10812211, abs=3e-8) and tr.verify(plan).passed


def test_lags_that_share_no_measure():
    """While x's delayed value is still 1, the problem is x' = u on the last 3 - lag of the horizon."""
    plan = tr.solve(gollmann().replace(lag=np.sqrt(5)))
    assert abs(plan.cost - np.sqrt(5) - np.tanh(3 - np.sqrt(5))) <= plan.error < 1e-8
    assert plan.sensitivities()["lag"] == pytest.approx(np.tanh(3 - np.sqrt(5)) ** 2, abs=1e-5)


def test_a_delayed_linear_control_cannot_cheat():
    """Effort pays while more than 1 of the horizon is left after its delay: J = -(3 - lag - 1)² / 2."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=m.delayed(u, 0.37))
    m.minimize(running=u - x)
    plan = tr.solve(m.problem(3))
    assert abs(plan.cost + 1.63**2 / 2) <= plan.error < 2e-8 and tr.verify(plan).passed


def test_incubation():
    plan = tr.solve(problem := example("incubation"))
    assert plan.cost == pytest.approx(151_806_849.97, abs=0.05) and tr.verify(plan).passed
    for name, step in (("beta", 1e-4), ("incubation", 1e-2), ("horizon", 0.1)):
        low, high = (
            tr.solve(problem.replace(**{name: problem.parameters[name] + h})).cost for h in (-step, step)
        )
        assert plan.sensitivities()[name] == pytest.approx((high - low) / (2 * step), rel=1e-4)


def arriving(horizon):
    """x must reach 1 at the cost of T + ∫ u², and effort acts one lag later: J = T + 1 / (T - lag)."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=m.delayed(u, m.parameter("lag", 0.4)))
    m.terminal_constraint("there", x, lower=1)
    m.minimize(running=1 + u**2)
    return m.problem(horizon)


def test_a_delayed_control_stops_one_lag_before_the_end():
    plan = tr.solve(arriving(2.4))
    assert plan.cost == pytest.approx(2.9) and plan.controls["u"]([1.99, 2.01]) == pytest.approx(
        [0.5, 0], abs=1e-7
    )
    assert plan.sensitivities() == pytest.approx({"lag": 0.25, "horizon": 0.75}, abs=1e-6)


@pytest.mark.long
def test_a_free_horizon():
    plan = tr.solve(arriving(tr.free(0.6, 4)))
    assert abs(plan.cost - 2.4) <= plan.error < 1e-7 and tr.verify(plan).passed


def test_a_strain_that_is_never_brought_in_stays_away():
    m = tr.Model()
    x, strain, u = m.state("x", 1), m.state("strain", 0), m.control("u")
    m.dynamics(x=u - strain, strain=40 * m.delayed(strain, 0.05))
    m.minimize(running=x**2 + u**2)
    assert tr.solve(m.problem(1)).cost == pytest.approx(np.tanh(1))


def test_verify_needs_the_advanced_term(solved):
    """Without it, u would have no effect to pay for, and x's costate would be -2 ∫ x dt."""
    assert not tr.verify(tr.simulate(solved.problem))["maximum off bounds"].passed
    plan = tr.solve(example("incubation"))
    blind = tr.simulate(plan.problem.replace(incubation=0), plan)
    assert not tr.verify(dataclasses.replace(plan, costates=blind.costates))["adjoint"].passed


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m, x: m.delayed(x, -1), "cannot be negative"),
        (lambda m, x: m.delayed(x, m.parameter("lag", -1)), "cannot be negative"),
        (lambda m, x: m.delayed(x, x), "delay depends on x"),
        (lambda m, x: m.delayed(x, m.time), "delay depends on t"),
        (lambda m, x: m.delayed(x, m.parameter("lag", tr.free(1, 2))), "cannot be free"),
        (lambda m, x: m.delayed(x, m.parameter("lag", lambda t: 1 + t)), "must be a number"),
        (lambda m, x: m.delayed(x, 1e-5), "limit"),
        (lambda m, x: m.delayed(x, 1, history=x), "history depends on x"),
        (lambda m, x: m.terminal_constraint("old", m.delayed(x, 1), upper=1), "holds a delayed term"),
        (lambda m, x: m.jump("old", time=1, to={"x": m.delayed(x, 1)}), "depends on delayed term"),
        (lambda m, x: ca.if_else(m.delayed(x, 1) > 0.5, 1, 0), "level of a delayed term"),
    ],
)
def test_bad_delays(write, message):
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.minimize(running=u**2 + x**2)

    def use():
        m.dynamics(x=u - write(m, x))
        tr.solve(m.problem(2))

    with pytest.raises(tr.ProblemError, match=message):
        use()


def test_what_delays_do_not_go_with():
    with pytest.raises(tr.ProblemError, match="shooting does not cover delays"):
        tr.solve(gollmann(), method="shooting")
    with pytest.raises(tr.ProblemError, match="does not cover delays"):
        tr.solve_pmp(gollmann())
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", values=[0, 1], max_switches=2)
    m.dynamics(x=-ca.exp(m.delayed(u, 1)))
    m.minimize(running=x**2)
    with pytest.raises(tr.ProblemError, match="Delay the whole of the nonlinear term"):
        tr.solve(m.problem(3))
    assert tr.verify(tr.solve(m.problem(3), steps=4)).passed
