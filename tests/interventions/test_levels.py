"""Controls that take a few values."""

import dataclasses
import itertools

import numpy as np
import pytest

import transcribe as tr
from tests.published import example


def fishing(**limits):
    """mintOC's Lotka-Volterra problem. With 0 <= w <= 1 its J is 1.344082."""
    m = tr.Model("fishing")
    prey, predator, w = (
        m.state("prey", 0.5),
        m.state("predator", 0.7),
        m.control("w", values=[0, 1], **limits),
    )
    m.dynamics(prey=prey * (1 - predator - 0.4 * w), predator=predator * (prey - 1 - 0.2 * w))
    m.minimize(running=(prey - 1) ** 2 + (predator - 1) ** 2)
    return m.problem(12)


def tracking(target, *, values=(0, 1), horizon=10, **limits):
    """J = ∫ (u - target)², so that the best calendar can be read off."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=values, **limits)
    m.dynamics(x=u)
    m.minimize(running=(u - m.parameter("target", target)) ** 2)
    m.output("used", x)
    return m.problem(horizon)


def steps(times, levels):
    return tr.table([0, *times], levels, stepped=True)


def switches(plan, name):
    t = (plan.knots[:-1] + plan.knots[1:]) / 2
    return plan.knots[1:-1][np.diff(plan.controls[name](t)) != 0]


@pytest.fixture(scope="module")
def twice():
    return tr.solve(fishing(max_switches=2))


def test_two_switches(twice):
    assert twice.cost == pytest.approx(1.382755416, abs=2e-9) and twice.error < 1e-8
    assert switches(twice, "w") == pytest.approx([2.612, 4.341], abs=1e-3)
    assert twice.relaxed_cost == pytest.approx(1.344082, abs=1e-5)
    assert (report := tr.verify(twice)).passed and report.optimality == "none"


@pytest.mark.long
def test_four_switches_beat_the_nearer_optima():
    plan = tr.solve(fishing(max_switches=4))
    assert plan.cost == pytest.approx(1.349674129, abs=3e-9) and tr.verify(plan).passed


def test_on_steps():
    plan = tr.solve(fishing(), steps=12)
    assert plan.cost == pytest.approx(1.676756138, abs=2e-9) and tr.verify(plan).passed
    assert np.flatnonzero(plan.controls["w"](np.arange(12) + 0.5)).tolist() == [2, 3, 4, 6]


def test_with_no_limit_the_plan_is_rough_and_its_error_reaches_the_bound():
    with pytest.warns(tr.AccuracyWarning, match="min_duration or max_switches"):
        plan = tr.solve(fishing())
    assert plan.label == "rough" and 0 < plan.cost - 1.3440812 <= plan.error < 2e-4


def test_with_no_limit_a_plan_that_is_far_from_the_bound_is_refused():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=[-1, 1])
    m.dynamics(x=u)
    m.minimize(running=x**2)
    with pytest.raises(tr.SolveError, match="min_duration or max_switches") as error:
        tr.solve(m.problem(1))
    assert error.value.best.cost < 0.01


def test_with_no_limit_a_plan_that_only_switches_is_exact():
    plan = tr.solve(tracking(lambda t: t / 10))
    assert plan.cost == pytest.approx(5 / 6, abs=1e-8) and switches(plan, "u") == pytest.approx([5], abs=1e-4)
    assert plan.relaxed_cost == pytest.approx(plan.cost, abs=1e-7) and not plan.label


@pytest.mark.long
@pytest.mark.parametrize(
    ("limits", "cost"),
    [
        ({"min_duration": 2}, 0),  # The first and the last run may be short.
        (
            {"min_duration": 3},
            2,
        ),  # Three inner runs take 9 where 8 are wanted, and the middle one is 1 too long.
        ({"max_switches": 2}, 2),
        ({"max_switches": 1}, 3),
        ({"max_switches": 0}, 4),
    ],
)
def test_the_meaning_of_the_limits(limits, cost):
    plan = tr.solve(tracking(steps([1, 4, 6, 9], [1, 0, 1, 0, 1]), **limits))
    assert plan.cost == pytest.approx(cost, abs=1e-7) and tr.verify(plan).passed


def test_idle_is_the_value_nearest_to_zero():
    problem = tracking(0, values=(3, -2, 5), max_switches=1)
    assert tr.simulate(problem).final["used"] == pytest.approx(-20) and problem.bounds == {"u": (-2, 5)}


def test_a_root_of_a_level_and_a_goal_to_maximise():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=[1, 4, 9], max_switches=2)
    m.dynamics(x=u**0.5)
    m.maximize(running=-u * m.time / 10, terminal=x)
    plan = tr.solve(m.problem(5))
    # The level k² beats (k - 1)² while 1 > (2k - 1) t / 10.
    assert switches(plan, "u") == pytest.approx([2, 10 / 3], abs=1e-4) and tr.verify(plan).passed
    assert plan.relaxed_cost == pytest.approx(plan.cost, rel=1e-5) and plan.relaxed_cost >= plan.cost


def test_groups_have_a_calendar_each():
    m = tr.Model()
    m.state("x", 0, groups=2)
    u = m.control("u", values=[0, 1], max_switches=[1, 0], groups=2)
    m.dynamics(x=u)
    m.minimize(running=(u[0] - m.time / 10) ** 2 + (u[1] - m.time / 8) ** 2)
    plan = tr.solve(m.problem(10))
    assert switches(plan, "u_0") == pytest.approx([5], abs=1e-4) and plan.controls["u_1"](
        [0, 10]
    ).tolist() == [1, 1]
    assert tr.verify(plan).passed


def test_a_free_horizon():
    """x must reach 6, and effort grows dearer, so the plan is fast until some time s and then slow."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=[1, 2], max_switches=1)
    m.dynamics(x=u)
    m.minimize(running=u**2 * (1 + m.time) + 1)
    m.terminal_constraint("there", x, lower=6)
    plan = tr.solve(m.problem(tr.free(1, 10)))
    s = np.linspace(0, 3, 300_001)
    T = 6 - s
    assert plan.cost == pytest.approx((3 * (s + s**2 / 2) + 2 * T + T**2 / 2).min(), abs=1e-6)
    assert tr.verify(plan).passed


def test_the_price_of_a_least_duration():
    """A run gains 1 - (t - 5)² a day, so one of d > 2 days around t = 5 has J = d³ / 12 - d."""
    m = tr.Model()
    u = m.control("u", values=[0, 1], min_duration=2 * m.parameter("half", 1.5))
    m.state("x", 0)
    m.dynamics(x=u)
    m.minimize(running=u * ((m.time - 5) ** 2 - 1))
    plan = tr.solve(m.problem(10))
    assert (plan.cost, plan.sensitivities()["half"]) == pytest.approx(
        (27 / 12 - 3, 2 * (9 / 4 - 1)), abs=1e-6
    )


@pytest.mark.long
def test_tiers_under_a_cap():
    plan = tr.solve(example("tiers"))
    assert plan.cost == pytest.approx(352_203_360, abs=100) and not plan.label and tr.verify(plan).passed
    assert switches(plan, "tier") == pytest.approx([22.13, 43.13, 70.30], abs=0.01)
    slopes = plan.sensitivities()
    for name, step in (("capacity", 1), ("stay", 0.01), ("beta", 1e-4)):
        value = plan.problem.parameters[name]
        low, high = (
            tr.solve(plan.problem.replace(**{name: value + h}), guess=plan).cost for h in (-step, step)
        )
        assert slopes[name] == pytest.approx((high - low) / (2 * step), rel=2e-3)


def drawn(seed):
    """SIR in shares on 6 to 12 steps, with its numbers and limits."""
    rng = np.random.default_rng(seed)
    numbers = rng.uniform([0.3, 0.1, 0.3, 0.002, 0.01], [0.7, 0.25, 0.8, 0.02, 0.04])
    count, length = int(rng.integers(6, 13)), rng.uniform(4, 10)
    limits = {
        "min_duration": length * rng.choice([0, 0, 1.5, 2]),
        "max_switches": rng.choice([None, None, 2, 3]),
    }
    return numbers, count, length, limits, rng.choice([np.inf, rng.uniform(0.12, 0.25)])


def enumerated(numbers, count, length, limits, cap):
    """The least J of all calendars, by the classical Runge-Kutta method."""
    beta, gamma, cut, price, first = numbers
    plans = np.array(list(itertools.product([0, 1], repeat=count)))
    changes = [np.flatnonzero(np.diff(each)) for each in plans]
    most = np.inf if limits["max_switches"] is None else limits["max_switches"]
    plans = plans[
        [len(k) <= most and (np.diff(k) * length >= limits["min_duration"] - 1e-9).all() for k in changes]
    ]
    y, h, highest = np.outer([1 - first, first, 0], np.ones(len(plans))), length / 100, 0

    def rates(y, u):
        new = beta * (1 - cut * u) * y[0] * y[1]
        return np.array([-new, new - gamma * y[1], new + price * u])

    for u in plans.T.repeat(100, axis=0):
        a = rates(y, u)
        b = rates(y + h / 2 * a, u)
        c = rates(y + h / 2 * b, u)
        y = y + h / 6 * (a + 2 * b + 2 * c + rates(y + h * c, u))
        highest = np.maximum(highest, y[1])
    return np.where(highest <= cap, y[2], np.inf).min()


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.long) for k in range(4, 40))]
)
def test_two_levels_on_steps_match_full_enumeration(seed):
    (beta, gamma, cut, price, first), count, length, limits, cap = case = drawn(seed)
    m = tr.Model()
    S, I, u = m.state("S", 1 - first), m.state("I", first), m.control("u", values=[0, 1], **limits)
    new = beta * (1 - cut * u) * S * I
    m.dynamics(S=-new, I=new - gamma * I)
    m.minimize(running=new + price * u)
    if cap < np.inf:
        m.path_constraint("cap", I, upper=cap)
    if (best := enumerated(*case)) == np.inf:
        with pytest.raises(tr.InfeasibleError):
            tr.solve(m.problem(count * length), steps=count)
    else:
        assert tr.solve(m.problem(count * length), steps=count).cost == pytest.approx(best, abs=1e-7)


def test_many_steps_are_searched():
    target = np.random.default_rng(0).random(30)
    plan = tr.solve(tracking(steps(range(1, 30), target), horizon=30), steps=30)
    assert plan.cost == pytest.approx((np.minimum(target, 1 - target) ** 2).sum(), abs=1e-8)


@pytest.mark.parametrize(
    ("times", "levels", "limits", "failed"),
    [
        ([2.612, 4.5], [0, 1, 0], {"max_switches": 2}, "switching times"),
        ([2.612, 4.341, 5, 5.2], [0, 1, 0, 1, 0], {"max_switches": 2}, "levels"),
        ([2.612, 4.341], [0, 1, 0], {"min_duration": 2}, "levels"),
        ([], [0], {"max_switches": 2}, "other calendars"),
    ],
)
def test_verify_fails_a_wrong_calendar(times, levels, limits, failed):
    report = tr.verify(tr.simulate(fishing(**limits), {"w": steps(times, levels)}))
    assert report[failed].status == "failed" and not report.passed


@pytest.mark.long
def test_verify_tries_only_what_the_limits_allow(twice):
    assert tr.verify(tr.simulate(twice.problem, twice)).passed
    assert [c.name for c in tr.verify(tr.simulate(fishing(max_switches=4), twice)).failures] == [
        "other calendars"
    ]
    held = tr.solve(fishing(max_switches=2, min_duration=2.5))
    assert np.diff(switches(held, "w")) == pytest.approx([2.5]) and tr.verify(held).passed
    assert not tr.verify(tr.simulate(twice.problem, held))["switching times"].passed


def test_verify_fails_a_level_that_is_no_value(twice):
    scaled = dataclasses.replace(twice, controls={"w": lambda t: 0.9 * twice.controls["w"](t)})
    assert not tr.verify(scaled)["levels"].passed


def test_a_theorem_about_smooth_controls_proves_nothing():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=[0, 1], max_switches=1)
    m.dynamics(x=u)
    m.minimize(running=(x - 0.3) ** 2)
    m.unique_when(1, proof="J is convex")
    assert tr.verify(tr.solve(m.problem(1))).optimality == "none"


def test_a_time_limit_leaves_a_calendar_that_keeps_the_rules():
    with pytest.warns(tr.AccuracyWarning, match="time ran out"):
        plan = tr.solve(problem := fishing(min_duration=1), time_limit=1e-3)
    assert tr.verify(plan)["levels"].passed and plan.cost <= tr.simulate(problem).cost + 1e-9
    assert plan.cost - plan.error <= 1.35


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"values": []}, "number of values"),
        ({"values": 3}, "list of numbers"),
        ({"values": [0, 0, 1]}, "must differ"),
        ({"values": [0, float("nan")]}, "finite"),
        ({"values": range(10**9)}, "between 1 and 32"),
        ({"values": [0, 1], "upper": 1}, "both values and bounds"),
        ({"upper": 1, "min_duration": 2}, "needs values"),
        ({"values": [0, 1], "min_duration": -1}, "cannot be negative"),
        ({"values": [0, 1], "max_switches": 1.5}, "whole number"),
    ],
)
def test_bad_levels(given, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.Model().control("u", **given)


def test_what_levels_do_not_go_with():
    with pytest.raises(tr.ProblemError, match="steps cannot keep the min_duration of w"):
        tr.solve(fishing(min_duration=7), steps=4)
    with pytest.raises(tr.ProblemError, match="free horizon"):
        tr.solve(fishing().replace(horizon=tr.free(1, 12)), steps=4)
    with pytest.raises(tr.ProblemError, match="fixed mesh does not cover levels"):
        tr.solve(fishing(max_switches=2), mesh=10)
    with pytest.raises(tr.ProblemError, match="none of its values"):
        tr.simulate(fishing(), {"w": 0.5})
    for other in (tr.solve_pmp, tr.find_extremals):
        with pytest.raises(tr.ProblemError, match="does not cover levels"):
            other(fishing())
