"""Concave costs and returns, under which the best controls sit on their bounds or have an infinite slope."""

import itertools

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import transcribe as tr
from transcribe.direct.rounding import _convexification
from transcribe.numerics import OutOfTime


def limited(horizon):
    m = tr.Model()
    worth, u = m.state("worth", 2), m.control("u", lower=0, upper=1)
    m.dynamics(worth=-1)
    m.maximize(running=worth * u - u * (1.2 - 0.2 * u))
    m.path_constraint("supply", u, upper=0.35)
    return m.problem(horizon)


def test_a_limit_on_the_control_takes_the_place_of_its_bound():
    plan = tr.solve(limited(2))
    # At the limit a unit costs 1.13, so the effort ends when its worth has fallen to that.
    assert plan.cost == pytest.approx(0.35 * 0.87**2 / 2, abs=1e-8)
    assert tr.verify(plan).passed


def test_verify_sees_that_stopping_beats_the_limit():
    short = tr.solve(limited(0.8))  # The limit binds throughout, and its slope is right until t = 0.94.
    late = tr.simulate(short.problem.replace(horizon=0.93), {"u": 0.35})
    assert tr.verify(short).passed
    assert not tr.verify(late).passed


@pytest.mark.parametrize("bend", [0.2, -0.5])
def test_a_concave_budget_buys_full_effort_and_a_convex_one_does_not(bend):
    """Effort is worth 2 - t, and a unit at full effort takes a unit of the budget."""
    m = tr.Model()
    worth, u = m.state("worth", 2), m.control("u", lower=0, upper=1)
    m.dynamics(worth=-1)
    m.maximize(running=worth * u)
    m.integral_constraint("budget", u + bend * u * (1 - u), upper=0.5)
    plan, best, price = tr.solve(m.problem(2)), 0.875, 1.5  # for full effort until t = 1/2
    if bend < 0:  # At the price p, the effort is (2 - t) / p - 1/2, within its bounds.

        def total(term, p):
            return quad(lambda t: term(t, np.clip((2 - t) / p - 0.5, 0, 1)), 0, 2, points=[2 - p / 2])[0]

        price = brentq(lambda p: total(lambda t, u: (u + u * u) / 2, p) - 0.5, 1.34, 3)
        best = total(lambda t, u: (2 - t) * u, price)
    assert plan.cost == pytest.approx(best, abs=1e-8)
    assert plan.shadow_prices["budget"] == pytest.approx(price, rel=1e-4)
    assert tr.verify(plan).passed


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_the_best_choice_of_periods_is_found(unit):
    """Each period with effort shrinks the audience, which then recovers, so the efforts are spread out."""
    m = tr.Model()
    x, u = m.state("x", unit), m.control("u", lower=0, upper=1)
    m.dynamics(x=0.5 * (unit - x) - 1.5 * u * x)
    m.maximize(running=u * x / unit - u * (1.3 - u))
    plan = tr.solve(m.problem(10), steps=10)

    def exactly(choice):
        x, total = 1.0, 0.0
        for on in choice:
            rate, rest = 0.5 + 1.5 * on, 0.5 / (0.5 + 1.5 * on)
            total += on * (rest + (x - rest) * -np.expm1(-rate) / rate - 0.3)
            x = rest + (x - rest) * np.exp(-rate)
        return total

    assert plan.cost == pytest.approx(max(map(exactly, itertools.product((0, 1), repeat=10))), abs=1e-8)


@pytest.mark.parametrize("steps", [None, 1])
@pytest.mark.long
def test_a_square_root_of_the_effort(steps):
    """At a worth w the best effort is floor + (w / 2)², which earns w² / 4 less the floor's price."""
    m = tr.Model()
    floor = m.parameter("floor", 0.25)
    worth, u = m.state("worth", 2), m.control("u", lower=floor, upper=5)
    m.dynamics(worth=-1)
    m.maximize(running=worth * ca.sqrt(u - floor) - u)
    plan = tr.solve(problem := m.problem(3), steps=steps)
    earned = 3 * 0.5**2 / 4 if steps else 2**3 / 12  # A single level answers to the mean worth.
    assert plan.cost == pytest.approx(earned - 0.75, abs=1e-8)
    assert plan.problem is problem
    assert plan.controls["u"](np.array([0.5, 2.5])) == pytest.approx(
        [0.3125] * 2 if steps else [0.8125, 0.25]
    )
    assert tr.verify(plan).passed
    assert tr.solve(problem, steps=steps, guess=plan).cost == pytest.approx(plan.cost, abs=1e-8)


def priced():
    """Effort is worth 2 - t and full effort costs 1, so it ends at t = 1 and earns 1/2."""
    m = tr.Model()
    worth, u = m.state("worth", 2), m.control("u", lower=0, upper=1)
    m.dynamics(worth=-1)
    m.maximize(running=worth * u - u * (1.2 - 0.2 * u))
    return m.problem(2)


def test_a_fixed_mesh_is_kept():
    plan = tr.solve(priced(), mesh=4)
    assert plan.knots.tolist() == [0, 0.5, 1, 1.5, 2]
    assert plan.cost == pytest.approx(0.5, abs=1e-8)


def test_when_time_runs_out_among_the_pulses_the_plan_with_chords_is_kept(monkeypatch):
    def late(*arguments):
        raise OutOfTime

    monkeypatch.setattr(_convexification, "in_pulses", late)
    with pytest.warns(tr.AccuracyWarning, match="time ran out"):
        assert tr.solve(priced().replace(horizon=2.3)).cost == pytest.approx(0.5, abs=1e-8)
