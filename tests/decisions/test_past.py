"""What `replan` remembers of the past, and how late it may be asked."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir, sis


def wave(*, rent=False):
    m = tr.Model("wave")
    S, I, u = m.state("S", 0.98), m.state("I", 0.02), m.control("u", lower=0, upper=0.4)
    m.flow(S, I, 0.6 * (1 - u) * S * I)
    m.flow(I, None, 0.3 * I)
    top = m.peak("top", I)
    m.minimize(running=0.03 * u**2 + (top / 60 if rent else 0), terminal=0 if rent else top)
    return m.problem(60)


@pytest.fixture(scope="module")
def flattened():
    return tr.solve(wave())


def test_a_peak_that_has_passed_stays_and_is_not_fought(flattened, tmp_path):
    highest = flattened.states["I"](np.linspace(0, 40, 40001)).max()
    assert flattened.states["I"](40) < highest / 2
    tr.replan(flattened, time=40, state={"I": 0.01}).save(tmp_path / "rest.json")
    rest = tr.load(tmp_path / "rest.json")
    for plan in (rest, tr.replan(rest, time=5), tr.replan(rest, time=5, problem=wave())):
        assert (plan.decisions["top"], plan.cost) == pytest.approx((highest, highest), rel=1e-5)
    assert tr.verify(rest).passed and tr.simulate(rest.problem).cost == pytest.approx(highest, rel=1e-5)


def test_an_observed_peak_replaces_the_planned_one(flattened):
    assert tr.replan(flattened, time=40, state={"top": 0.3}).decisions["top"] == pytest.approx(0.3)


def test_a_rise_that_was_observed_lower_leaves_no_peak(flattened):
    rest = tr.replan(flattened, time=8, state={"S": 0.45, "I": 0.03})
    assert rest.decisions["top"] == pytest.approx(0.03, rel=1e-5) and flattened.states["I"](8) > 0.04


def test_a_rent_on_the_peak_falls_due_for_the_past_too():
    plan = tr.solve(wave(rent=True))
    assert tr.replan(plan, time=6).decisions["top"] == pytest.approx(plan.decisions["top"], rel=1e-4)


def test_the_peak_of_a_control_counts_only_the_periods_that_are_over():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0)
    m.dynamics(x=m.time * u)
    m.minimize(running=u**2, terminal=0.01 * m.peak("top", u) - x)
    plan = tr.solve(m.problem(3), steps=3)  # The levels are 0.25, 0.75 and about 1.25.
    assert tr.replan(plan, time=2).problem.parameters["top_so_far"] == pytest.approx(0.75, abs=1e-6)


def test_after_the_chosen_deadline():
    """The rest is a fresh campaign from the observed state, which has been delayed by 12 already."""
    plan = tr.solve(sis(T=tr.free(1, 30), delay_cost=0.05))
    assert plan.decisions["T"] < 12
    rest = tr.replan(plan, time=12, state={"i": 0.1})
    fresh = tr.solve(sis(T=tr.free(0.01, 18), delay_cost=0.05, i0=0.1))
    assert rest.cost == pytest.approx(fresh.cost + 0.05 * 12, abs=1e-7)
    assert rest.decisions["T"] == pytest.approx(fresh.decisions["T"], abs=1e-3)
    with pytest.raises(tr.ProblemError, match="below the horizon, 30"):
        tr.replan(plan, time=30)


def test_a_campaign_that_is_extended_was_idle_meanwhile_and_keeps_its_periods():
    plan = tr.solve(sis(), steps=5)
    rest = tr.replan(plan, time=6.5, problem=sis(T=9))
    idle = tr.simulate(sis(T=1.5, i0=plan.final["reach"]))
    assert rest.states["i"](0) == pytest.approx(idle.final["reach"], abs=1e-7)
    assert rest.periods == pytest.approx((0, 0.5, 1.5, 2.5))


def test_new_estimates_for_a_plan_that_was_revised_before(tmp_path):
    first = tr.replan(tr.solve(sir(budget=0.02)), time=2, state={"i": 0.2, "reach": 0.3}, spent=0.008)
    first.save(tmp_path / "rest.json")
    same = tr.replan(tr.load(tmp_path / "rest.json"), time=1, problem=sir(budget=0.02))
    assert same.problem.horizon == pytest.approx(2)
    assert same.states["s"](0) == pytest.approx(first.states["s"](1), abs=1e-7)
    assert same.cost == pytest.approx(first.cost, abs=1e-7)
    richer = tr.replan(same, time=0.5, spent=0, problem=sir(budget=0.03))
    left = 0.03 - 0.008 - first.outputs["spend"](1)
    assert (richer.problem.horizon, richer.problem.parameters["budget"]) == pytest.approx((1.5, left))
    with pytest.raises(tr.ProblemError, match="had no budget"):
        tr.replan(tr.replan(tr.solve(sir()), time=1), time=1, problem=sir(budget=0.02))
    on_its_own_clock = tr.replan(first, time=1, problem=first.problem.replace(beta=1))
    assert on_its_own_clock.cost == pytest.approx(first.cost, abs=1e-7)


def test_a_minimum_that_is_met_already():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2, terminal=-2 * x)  # so u = 1
    m.integral_constraint("contract", u, lower=m.parameter("least", 1, positive=True))
    assert tr.replan(tr.solve(m.problem(4)), time=3).controls["u"](0.5) == pytest.approx(1, abs=1e-5)


def test_a_chosen_seed_stays_and_a_passed_milestone_is_dropped():
    m = tr.Model()
    seed = m.parameter("seed", tr.free(0, 5))
    x, u = m.state("x", seed), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2, terminal=-seed)
    m.terminal_constraint("stock", seed, upper=1)
    m.point_constraint("first", x, time=1, lower=2)
    m.point_constraint("second", x, time=3, lower=3)
    rest = tr.replan(tr.solve(m.problem(4)), time=2, state={"x": 1})
    assert not rest.decisions and rest.cost == pytest.approx(2**2 - 1, abs=1e-6)
