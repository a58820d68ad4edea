"""Small inputs that invite a false claim: of an error, a verdict or a price."""

import math
import warnings

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sis


def spreading(extra=lambda m, i: 0):
    m = tr.Model("spreading")
    i, u = m.state("i", 0.02), m.control("u", lower=0, upper=0.08)
    m.dynamics(i=0.9 * i * (1 - i) - 0.15 * i + u * (1 - i))
    m.minimize(running=12 * u**2 + extra(m, i), terminal=-i)
    return m, i


def test_a_jump_in_time_that_only_a_constraint_holds():
    formula = sis(budget=0.03, u_max=1, b=lambda t: ca.if_else(ca.fabs(t - 2.1) < 0.002, 1, 15))
    table = formula.replace(b=profiles.step([0, 2.098, 2.102], [15, 1, 15]))
    assert tr.solve(formula).cost == pytest.approx(tr.solve(table).cost, abs=2e-8)


@pytest.mark.parametrize(("side", "level"), [(1, 0.2), (-1, 0.5)])
def test_a_brief_cap_or_floor(side, level):
    m, i = spreading()
    m.path_constraint("brief", side * (i - level) - ca.if_else(ca.fabs(m.time - 3) < 0.001, 0, 1), upper=0)
    plan = tr.solve(m.problem(5))
    assert max(side * (plan.states["i"](np.linspace(2.999, 3.001, 9)) - level)) == pytest.approx(0, abs=1e-7)
    assert tr.verify(plan).passed


@pytest.mark.parametrize(("height", "width"), [(5e-4, 0.002), (2e-5, 0.01), (-8e-4, 2e-4)])
def test_a_faint_and_narrow_bump_counts(height, width):
    flat, at = tr.solve(sis()), 1.789
    plan = tr.solve(sis(beta=lambda t: 1 + height * ca.exp(-(((t - at) / width) ** 2))))
    i = flat.states["i"](at)
    first_order = -flat.costates["i"](at) * i * (1 - i) * height * width * math.sqrt(math.pi)
    assert plan.cost - flat.cost == pytest.approx(first_order, abs=plan.error + 1e-10)


def test_the_costates_jump_with_the_equations():
    def problem(start):
        m = tr.Model()
        x, u = m.state("x", start), m.control("u")
        m.dynamics(x=ca.if_else(x > 0.5 + 0.1 * m.time, 3, 1) * u - 0.2 * x)
        m.minimize(running=u**2 + ca.if_else(x > 1, 2, 0), terminal=x**2)
        return m.problem(2)

    up, here, down = (tr.simulate(problem(0.1 + step), {"u": 0.8}) for step in (1e-5, 0, -1e-5))
    assert here.costates["x"](0) == pytest.approx((down.cost - up.cost) / 2e-5, rel=1e-5)


def test_a_plan_that_ignores_a_jump_fails():
    smooth = tr.solve(spreading()[0].problem(5))
    problem = spreading(lambda m, i: ca.if_else(i > 0.4, -0.05, 0))[0].problem(5)
    assert tr.verify(tr.simulate(problem, smooth))["maximum off bounds"].status == "failed"


@pytest.mark.parametrize(("beyond", "reward"), [(0.002, 0.1), (0.01, 0.1), (0.03, 0.2)])
def test_a_reward_just_beyond_the_plan_is_not_overlooked(beyond, reward):
    reach = tr.solve(spreading()[0].problem(5)).states["i"](5)
    with pytest.raises(tr.SolveError, match="jump"):
        tr.solve(spreading(lambda m, i: ca.if_else(i > reach + beyond, -reward, 0))[0].problem(5))


@pytest.mark.parametrize(("slope", "passes"), [(1e-6, False), (1e-9, True)])
def test_a_slight_slope_is_judged_by_its_gain(slope, passes):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u)
    m.minimize(running=u, terminal=-(1 + slope) * x)
    assert tr.verify(tr.simulate(m.problem(1))).passed == passes


def test_a_late_gain_is_not_hidden_by_an_early_slope():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=x + u)
    m.minimize(running=x - u)  # Effort pays for the last ln 2, and at the start it costs e^25.
    report = tr.verify(tr.simulate(m.problem(25)))
    assert report["maximum on bounds"].residual == pytest.approx(2 * math.log(2) - 1, rel=0.2)


def test_a_target_that_a_narrow_band_reaches_is_not_called_infeasible():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=0.1 * u + ca.exp(-(((u - 0.76) / 0.01) ** 2)))
    m.minimize(running=(u - 0.75) ** 2)
    m.terminal_constraint("target", x, lower=0.9)
    assert tr.solve(m.problem(1), steps=1).states["x"](1) == pytest.approx(0.9)


@pytest.mark.parametrize("steps", [None, 4])
def test_the_price_of_a_budget_of_zero_is_the_slope_upward(steps):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=ca.exp(-m.time) * u)
    m.minimize(running=u**2, terminal=-3 * x)
    m.integral_constraint("budget", u, upper=0)
    plan = tr.solve(m.problem(2), steps=steps)
    assert plan.shadow_prices["budget"] == pytest.approx(-6 * (1 - math.exp(-0.5)) if steps else -3, rel=1e-6)
    assert tr.verify(plan).passed


@pytest.mark.parametrize("horizon", [500, 2000])
@pytest.mark.long
def test_late_controls_are_right_until_a_warning_says_otherwise(horizon):
    m = tr.Model()
    x, u = m.state("x", 0.3), m.control("u", lower=0, upper=2)
    m.dynamics(x=u - 0.4 * x)
    m.maximize(running=ca.exp(-0.1 * m.time) * (x - 2 * u**2))  # The best control is 1/2 until the very end.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plan = tr.solve(m.problem(horizon))
    known = float(str(caught[0].message).split()[3]) if caught else horizon - 40
    assert known > 100
    assert plan.controls["u"](np.linspace(0, known, 200)[:-1]) == pytest.approx(0.5, abs=1e-3)
    assert not plan.label
