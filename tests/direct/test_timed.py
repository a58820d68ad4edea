"""Point constraints, and bounds that vary with time."""

import dataclasses

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir


def detour(**bounds):
    """x' = u at the cost of u², through x = 1 at t = 0.4 and back to 0: J = 1 / 0.4 + 1 / 0.6."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2)
    m.point_constraint("midway", x, time=m.parameter("when", 0.4), **bounds)
    m.terminal_constraint("back", x, upper=0)
    return m.problem(1)


@pytest.mark.parametrize("options", [{}, {"method": "shooting"}, {"steps": 5}])
def test_a_milestone(options, tmp_path):
    tr.solve(detour(lower=1), **options).save(tmp_path / "plan.json")
    plan = tr.load(tmp_path / "plan.json")
    assert plan.cost == pytest.approx(1 / 0.4 + 1 / 0.6, abs=1e-8) and tr.verify(plan).passed
    assert plan.shadow_prices["midway"] == pytest.approx(2 * plan.cost)
    assert plan.costates["x"]([0.2, 0.7]) == pytest.approx([2 / 0.4, -2 / 0.6])
    if "steps" not in options:
        assert plan.sensitivities()["when"] == pytest.approx(1 / 0.6**2 - 1 / 0.4**2)


def test_a_milestone_by_the_other_methods():
    problem = detour(lower=1)
    assert tr.solve_pmp(problem).cost == pytest.approx(1 / 0.4 + 1 / 0.6)
    assert tr.solve(problem.replace(when=tr.free(0.1, 0.9))).decisions["when"] == pytest.approx(0.5)
    table = tr.solve_batch(problem, tr.grid(when=[0.5, 2])).table
    assert table["cost"][0] == pytest.approx(4) and "from 0 to the horizon" in table["status"][1]
    assert tr.solve_robust(problem, tr.grid(when=[0.4, 0.5])).cost == pytest.approx(1 / 0.4 + 1 / 0.5)


def test_planning_again_keeps_only_the_milestones_to_come():
    plan = tr.solve(detour(lower=1))
    assert tr.replan(plan, time=0.2, state={"x": 0}).cost == pytest.approx(1 / 0.2 + 1 / 0.6)
    assert tr.replan(plan, time=0.5, state={"x": 0.5}).cost == pytest.approx(0.25 / 0.5)


def test_verify_fails_a_plan_that_misses_a_milestone():
    plan = dataclasses.replace(tr.solve(detour(lower=0.9)), problem=detour(lower=1))
    assert not tr.verify(plan)["constraint midway"].passed


def vaccine(upper, price, gate=lambda m: 1):
    m = tr.Model()
    S, I = m.state("S", 0.99), m.state("I", 0.01)
    v = m.control("v", lower=0, upper=upper(m))
    m.dynamics(S=-0.4 * S * I - gate(m) * v * S, I=0.4 * S * I - 0.2 * I)
    m.minimize(running=I + price(v))
    return m.problem(60)


@pytest.mark.parametrize("options", [{}, {"method": "shooting", "steps": 12}, {"steps": 6}])
@pytest.mark.parametrize("price", [lambda v: 40 * v**2, lambda v: v], ids=["quadratic", "linear"])
def test_a_vaccine_that_arrives_late_is_one_that_does_nothing_until_then(price, options):
    plan = tr.solve(vaccine(lambda m: ca.if_else(m.time < 10, 0, 0.02), price), **options)
    same = tr.solve(vaccine(lambda m: 0.02, price, gate=lambda m: m.time >= 10), **options)
    assert plan.cost == pytest.approx(same.cost, rel=2e-8) and not plan.label
    assert np.abs(plan.controls["v"](np.linspace(0, 9.99, 99))).max() < 1e-9
    assert plan.problem.bounds == {"v": (0, 0.02)} and tr.verify(plan).passed


@pytest.mark.parametrize("price", [lambda v: 40 * v**2, lambda v: v], ids=["quadratic", "linear"])
def test_a_period_in_which_the_vaccine_arrives_goes_without(price):
    plan = tr.solve(vaccine(lambda m: ca.if_else(m.time < 10, 0, 0.02), price), steps=4)
    same = tr.solve(vaccine(lambda m: 0.02, price, gate=lambda m: m.time >= 15), steps=4)
    assert plan.cost == pytest.approx(same.cost, rel=2e-8) and tr.verify(plan).passed


def test_diminishing_returns_under_a_moving_bound():
    """H = sqrt(u) - u is highest at u = 1/4."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=ca.if_else(m.time < 1, 0, 2))
    m.dynamics(x=ca.sqrt(u))
    m.maximize(running=-u, terminal=x)
    assert tr.solve(m.problem(3)).cost == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("price", [lambda v: 40 * v**2, lambda v: v], ids=["quadratic", "linear"])
@pytest.mark.parametrize(
    "cap",
    [tr.table([0, 10, 30, 60], [0, 0, 0.03, 0.03]), tr.formula(lambda t: 0.02 + 0.01 * ca.sin(t / 3))],
    ids=["ramp", "wave"],
)
def test_a_bound_that_is_a_profile(cap, price):
    plan, t = tr.solve(vaccine(lambda m: cap, price)), np.linspace(0, 60, 601)
    assert tr.verify(plan).passed and not plan.label
    assert (plan.controls["v"](t) - cap(t)).max() == pytest.approx(0, abs=2e-8)


def test_the_sensitivity_to_a_bound_that_varies():
    problem = sir(u1_max=tr.formula(lambda t, size: size * t, size=0.01))
    more, less = (tr.solve(problem.replace(u1_max_size=0.01 + h)).cost for h in (1e-5, -1e-5))
    assert tr.solve(problem).sensitivities()["u1_max_size"] == pytest.approx((more - less) / 2e-5, rel=1e-3)


def test_a_schedule_is_held_to_the_bounds_of_its_time():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=m.time, upper=2)
    m.dynamics(x=u)
    m.minimize(terminal=x)
    assert tr.simulate(m.problem(1)).cost == pytest.approx(0.5)
    with pytest.raises(tr.ProblemError, match=r"outside its bounds \[1, 2\]"):
        tr.simulate(m.problem(1), {"u": 0.5})
    with pytest.raises(tr.ProblemError, match="must leave it a value"):
        m.problem(3)
