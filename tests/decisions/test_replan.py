import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests.published import example


def with_horizon_in_its_cost():
    m = tr.Model("deadline")
    T, x, u = m.parameter("T", 5), m.state("x", 1), m.control("u")
    m.dynamics(x=u * (1 + m.time / T))
    m.minimize(running=u**2 + x**2 / T, terminal=x**2)
    m.integral_constraint("effort", u**2, upper=0.05)
    m.output("spend", u**2 + x**2 / T, cumulative=True)
    return m.problem(T)


@pytest.mark.parametrize(
    ("problem", "steps", "time"),
    [
        (sir(), None, 2),
        (sis(), None, 0),
        (sir(beta=profiles.rising()), None, 1.7),
        (
            sis(beta=profiles.step([0, 1, 3], [2, 0.3, 1]), gamma=profiles.table([0, 6], [0.1, 0.4])),
            None,
            1.5,
        ),
        (sir(budget=0.02), None, 1.2),
        (sir(budget=0.02), 5, 2),
        (sis(target=0.8), None, 1),
        (with_horizon_in_its_cost(), None, 2),
    ],
)
def test_from_the_optimal_path_it_returns_the_rest(problem, steps, time):
    plan = tr.solve(problem, steps=steps)
    rest = tr.replan(plan, time=time, state={name: state(time) for name, state in plan.states.items()})
    t = np.linspace(0.013, 4.99 - time, 17)
    for name, curve in {**plan.controls, **plan.states}.items():
        assert {**rest.controls, **rest.states}[name](t) == pytest.approx(curve(t + time), abs=1e-5)
    spent = 0 if "budget" in problem.parameters else plan.outputs["spend"](time)
    assert rest.cost + spent == pytest.approx(plan.cost, abs=1e-6)
    assert tr.verify(rest).passed


def test_an_observed_state_and_spend_give_a_fresh_problem():
    rest = tr.replan(tr.solve(sis(budget=0.02)), time=2, state={"reach": 0.05}, spent=0.015)
    assert rest.cost == pytest.approx(tr.solve(sis(budget=0.005, T=3, i0=0.05)).cost, abs=1e-8)
    assert rest.problem.parameters["budget"] == pytest.approx(0.005)


def test_outputs_fix_the_state(plan):
    rest = tr.replan(plan, time=2, state={"i": 0.2, "reach": 0.3})
    assert (rest.states["s"](0), rest.states["r"](0)) == pytest.approx((0.7, 0.1))


def test_a_campaign_that_is_behind_is_like_the_plan_earlier(plan):
    rest = tr.replan(plan, time=4, state={"reach": plan.outputs["reach"](2)})
    assert rest.outputs["i"](0) == pytest.approx(plan.outputs["i"](2), rel=0.03)


def test_new_estimates_and_planning_twice():
    plan, better = tr.solve(sis()), sis(beta=profiles.cosine(), T=6)
    rest = tr.replan(plan, time=1, problem=better)
    assert rest.states["i"](0) == pytest.approx(
        tr.simulate(better.replace(T=5), plan.controls).states["i"](1)
    )
    again = tr.replan(rest, time=2)
    assert again.problem.profiles["beta"](0.5) == pytest.approx(profiles.cosine()(3.5))
    assert again.final["reach"] == pytest.approx(rest.final["reach"], abs=1e-6)


def test_a_robust_plan_goes_on_from_an_observed_state():
    with pytest.raises(tr.ProblemError, match="Give problem="):
        tr.replan(tr.solve_robust(sis(), {"beta": [0.5, 2]}), time=2, state={"i": 0.3})
    rest = tr.replan(tr.solve_robust(sis(), {"beta": [0.5, 2]}), time=2, state={"i": 0.3}, problem=sis())
    assert rest.cost == pytest.approx(tr.solve(sis(T=3, i0=0.3)).cost, abs=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 5}, "below the horizon"),
        ({"time": -1}, "from 0"),
        ({"state": {"x": 1}}, "Unknown state"),
        ({"state": {"s": 700, "r": 20}}, "makes s = 700.*shares"),
        ({"state": {"s": 0.9, "r": 0.3}}, "makes i = -0.2"),
        ({"state": {"s": 0.5, "reach": 0.1}}, "at once"),
        ({"spent": 0.1}, "one budget"),
    ],
)
def test_refusals(plan, options, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.replan(plan, **{"time": 2} | options)


def test_a_spent_budget_says_so():
    with pytest.raises(tr.InfeasibleError, match="Nothing is left"):
        tr.replan(tr.solve(sis(budget=0.02)), time=2, spent=0.03)


def test_a_lower_cap_does_not_change_the_past(plan):
    rest = tr.replan(plan, time=1, problem=sir(u1_max=0.01))
    assert rest.states["s"](0) == pytest.approx(plan.states["s"](1), abs=1e-7)
    assert rest.controls["u1"](0) == pytest.approx(0.01)


def test_an_allowance_that_is_just_used_up_leaves_doing_nothing():
    plan = tr.solve(example("lockdown"), steps=5)
    assert tr.replan(plan, time=80).cost == pytest.approx(plan.cost, abs=1e-7)
    rest = tr.replan(tr.solve(sis(budget=0.02)), time=2, spent=0.02)
    assert rest.cost == pytest.approx(tr.simulate(rest.problem).cost, abs=1e-5)
    for options, message in (
        ({"spent": -5}, "cannot be negative"),
        ({"state": {"I": -0.1}}, "makes I = -0.1"),
    ):
        with pytest.raises(tr.ProblemError, match=message):
            tr.replan(plan, time=50, **options)


@pytest.mark.parametrize("share", [0.3, 0.8, 1.3])
@pytest.mark.long
def test_what_is_not_observed_is_never_negative(share):
    """Few spread the message at any one time, so a small change in s alone would leave i below zero."""
    plan = tr.solve(sir(beta=200.2, gamma=200, i0=1e-7, T=6, b=1e7, c=5e4, budget=15000), steps=6)
    rest = tr.replan(plan, time=2, state={"reach": share * plan.outputs["reach"](2)})
    assert rest.outputs["reach"](0) == pytest.approx(share * plan.outputs["reach"](2))
    assert 0 < rest.outputs["i"](0) < 3 * plan.outputs["i"](np.linspace(0, 6, 999)).max()
