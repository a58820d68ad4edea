"""Sensitivities to a day on which something else happens too, against solving again on both sides."""

import math

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles

STEP = 2e-3


def outbreak(other, control="curved"):
    """Contacts fall on day `a`. The `other` measure comes on day `b`, and both are day 10."""
    m = tr.Model()
    S, I = m.state("S", 0.99), m.state("I", 0.01)
    a, b = m.parameter("a", 10), m.parameter("b", 10)
    since_b = ca.if_else(m.time < b, 0, 1)
    beta, gamma, u = ca.if_else(m.time < a, 0.5, 0.3), 0.15, 0
    if control == "levels":
        u = m.control("u", values=[0, 0.3], max_switches=2)
    elif control:
        u = m.control("u", lower=0, upper=0.02 + 0.48 * since_b if other == "bound" else 0.5)
    if other in ("treatment", "delay", "cap", "budget"):
        gamma += 0.1 * since_b
    elif other == "masks":
        beta *= 1 - 0.3 * since_b
    elif other == "ramp":
        gamma += 0.01 * ca.fmax(m.time - b, 0)
    elif other == "faster":
        gamma += ca.if_else(m.time < 3 * a - 2 * b, 0, 0.1)
    elif other == "table":
        gamma = m.parameter("gamma", profiles.step([0, 10], [0.15, 0.25]))
    elif other in ("dose", "fixed dose", "two doses"):
        m.jump("dose", time=10 if other == "fixed dose" else b, to={"S": (0.9 - 0.02 * m.time) * S})
    if other == "two doses":
        m.jump("cure", time=a, to={"I": 0.5 * I})
    new = beta * (1 - u) * S * I
    m.dynamics(S=-new, I=(m.delayed(new, 2, history=0) if other == "delay" else new) - gamma * I)
    if other == "cap":
        m.path_constraint("beds", I, upper=0.06)
    if other == "budget":
        m.integral_constraint("budget", u, upper=1)
    m.minimize(running=(0.1 if other == "cap" else 1) * I + (u**2 if control == "curved" else 0.2 * u))
    return m.problem(30)


def slopes(run, problem, name):
    """Before the day and after it."""
    return np.diff([run(problem.replace(**{name: 10 + h})).cost for h in (-STEP, 0, STEP)]) / STEP


def assert_right(run, problem):
    found = run(problem).sensitivities()
    for name in "ab":
        assert found[name] == pytest.approx(slopes(run, problem, name).mean(), rel=1e-3, abs=2e-5), name


@pytest.mark.parametrize(
    "other", ["treatment", "masks", "ramp", "faster", "table", "dose", "fixed dose", "two doses", "delay"]
)
def test_a_simulation(other):
    assert_right(lambda p: tr.simulate(p, {"u": lambda t: 0.3 * (t >= 10)}), outbreak(other))


def test_the_best_control_adapts_between_the_two_days():
    assert_right(tr.solve, outbreak("masks"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("other", "control", "steps"),
    [
        ("treatment", "curved", None),
        ("masks", "curved", 3),
        ("masks", "linear", None),
        ("masks", "levels", None),
        ("bound", "curved", None),
        ("budget", "curved", None),
        ("dose", "curved", None),
        ("delay", "curved", None),
    ],
)
def test_an_optimum(other, control, steps):
    assert_right(lambda p: tr.solve(p, steps=steps), problem := outbreak(other, control))
    assert tr.verify(tr.solve(problem, steps=steps)).passed


def test_two_jumps_whose_order_matters_have_the_slope_that_keeps_it():
    m = tr.Model()
    x = m.state("x", 1)
    m.dynamics(x=-0.1 * x)
    m.jump("halve", time=m.parameter("a", 10), to={"x": x / 2})
    m.jump("add", time=m.parameter("b", 10), to={"x": x + 1})
    m.minimize(running=x)
    found = tr.simulate(problem := m.problem(30)).sensitivities()
    assert found["a"] == pytest.approx(slopes(tr.simulate, problem, "a")[0], rel=1e-3)
    assert found["b"] == pytest.approx(slopes(tr.simulate, problem, "b")[1], rel=1e-3)


@pytest.mark.long
def test_no_slope_is_claimed_while_a_state_is_on_its_cap():
    plan = tr.solve(outbreak("cap"))
    assert plan.states["I"](10) == pytest.approx(0.06)
    assert math.isnan(plan.sensitivities()["a"]) and math.isfinite(plan.sensitivities()["horizon"])
