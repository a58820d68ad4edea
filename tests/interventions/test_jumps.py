"""Jumps of the states."""

import dataclasses

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from tests.published import example


def kicked(time=0.5, factor=2.0, horizon=1.0):
    """x' = u, and x is multiplied once. With R = factor² time + T - time, J = factor² / (1 + R) + a fee."""
    m = tr.Model()
    x, u = m.state("x", m.parameter("start", 1)), m.control("u")
    m.dynamics(x=u)
    m.jump(
        "kick", time=m.parameter("when", time), to={"x": m.parameter("factor", factor) * x}, cost=0.1 * m.time
    )
    m.minimize(running=u**2, terminal=x**2)
    return m.problem(horizon)


def cost_of(when=0.5, factor=2.0, start=1.0, horizon=1.0):
    return (factor * start) ** 2 / (1 + factor**2 * when + horizon - when) + 0.1 * when


@pytest.mark.parametrize("time", [0, 0.5, 1])
@pytest.mark.parametrize("options", [{}, {"method": "shooting"}, {"steps": [0.5]}])
def test_a_closed_form(time, options):
    plan = tr.solve(kicked(time), **options)
    assert abs(plan.cost - cost_of(time)) <= plan.error < 1e-8 and tr.verify(plan).passed


def test_the_costates_jump_and_the_sensitivities_follow():
    plan, numbers = tr.solve(kicked(0.4)), {"when": 0.4, "factor": 2.0, "start": 1.0, "horizon": 1.0}
    assert plan.costates["x"](0.39) == pytest.approx(2 * plan.costates["x"](0.4))
    for name, slope in plan.sensitivities().items():
        low, high = (cost_of(**numbers | {name: numbers[name] + h}) for h in (-1e-6, 1e-6))
        assert slope == pytest.approx((high - low) / 2e-6, abs=1e-6)
    assert tr.solve(kicked(0)).sensitivities()["start"] == pytest.approx(2 * cost_of(0))


@pytest.mark.parametrize("time", [0, 1, 2])
def test_jumps_at_one_time_act_in_the_order_of_declaration(time):
    m = tr.Model()
    x = m.state("x", 1)
    m.jump("add", time=time, to={"x": x + 1}, cost=x)
    m.jump("triple", time=time, to={"x": 3 * x}, cost=10 * x)
    m.minimize(terminal=100 * x)
    run = tr.simulate(m.problem(2))
    assert run.states["x"](time) == pytest.approx(6) and run.cost == pytest.approx(1 + 20 + 600)
    assert time == 0 or run.states["x"](time - 1e-6) == pytest.approx(1)


def test_the_new_values_read_the_states_before_and_a_group_jumps_as_one():
    m = tr.Model()
    a, b = m.state("a", [1, 2], groups=2), m.state("b", [3, 4], groups=2)
    m.jump("swap", time=[1, 2, 3], to={"a": b, "b": a + m.time})
    run = tr.simulate(m.problem(4))
    assert [run.states[name](4) for name in ("a_0", "a_1", "b_0", "b_1")] == pytest.approx([5, 6, 5, 6])


def test_a_state_that_starts_at_zero_is_not_taken_out():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0)
    m.dynamics(x=-u * x)
    m.jump("arrival", time=1, to={"x": x + 1})
    m.minimize(running=u**2 / 2, terminal=np.e * x)
    assert tr.solve(m.problem(2)).cost == pytest.approx(0.5 + 1)


@pytest.mark.parametrize(("time", "cost"), [(0.25, 0), (0.5, 2), (0.75, 4 / 3), (1, 1)])
def test_a_point_constraint_reads_the_state_after(time, cost):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.jump("step", time=0.5, to={"x": x + 1})
    m.point_constraint("low", x, time=time, upper=1e-12)
    m.minimize(running=u**2)
    plan = tr.solve(m.problem(1))
    assert plan.cost == pytest.approx(cost, abs=1e-8) and tr.verify(plan).passed


def dosing(times, **bound):
    """As much of a drug as can be, which halves in each unit of time."""
    m = tr.Model()
    C = m.state("C", 0)
    m.dynamics(C=-np.log(2) * C)
    doses = [m.parameter(f"dose_{k}", tr.free(0, 5)) for k in range(len(times))]
    for k, (time, dose) in enumerate(zip(times, doses, strict=True)):
        m.jump(f"dose {k}", time=time, to={"C": C + dose})
    m.path_constraint("toxic", C, upper=m.parameter("most", 1))
    m.maximize(running=C, terminal=0.1 * C)
    return m.problem(3)


@pytest.mark.parametrize("times", [(0, 1, 2), (1, 2, 3)])
def test_a_path_constraint_holds_just_after_a_jump(times):
    plan = tr.solve(dosing(times))
    assert list(plan.decisions.values()) == pytest.approx([1, 0.5, 0.5], abs=1e-6) and not plan.label
    assert plan.shadow_prices["toxic"] == pytest.approx(plan.cost, rel=1e-5) and tr.verify(plan).passed


def test_a_free_time_under_a_limit_that_holds_just_after_it():
    """The second dose fills up to the limit, so it is best halfway."""
    m = tr.Model()
    C = m.state("C", 1)
    m.dynamics(C=-np.log(2) * C)
    m.jump("dose", time=m.parameter("when", tr.free(0, 3)), to={"C": C + m.parameter("dose", tr.free(0, 5))})
    m.path_constraint("toxic", C, upper=1)
    m.maximize(running=C)
    plan = tr.solve(m.problem(3))
    assert plan.decisions["when"] == pytest.approx(1.5, abs=1e-4) and tr.verify(plan).passed
    assert abs(plan.cost - 2 * (1 - 2**-1.5) / np.log(2)) <= plan.error < 2e-8


def test_a_path_constraint_holds_just_before_a_jump():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=2 - u)
    m.jump("cull", time=1, to={"x": 0})
    m.path_constraint("cap", x, upper=1)
    m.minimize(running=u**2)
    plan = tr.solve(m.problem(1.25))
    assert plan.cost == pytest.approx(1, abs=1e-8) and tr.verify(plan).passed


def test_a_peak_covers_the_state_before_a_jump_at_the_start():
    m = tr.Model()
    x = m.state("x", 3)
    m.jump(
        "cut", time=0, to={"x": m.parameter("left", tr.free(0, 1)) * x}, cost=(m.parameter("aim", 0.5)) ** 2
    )
    m.minimize(running=(x - 1) ** 2, terminal=m.peak("top", x))
    assert tr.solve(m.problem(1)).decisions == pytest.approx({"left": 1 / 3, "top": 3})


def two_campaigns(first, second):
    m = tr.Model()
    S = m.state("S", 6000)
    m.dynamics(S=30 + 0.03 * m.time)
    for name, share in (("t1", first), ("t2", second)):
        m.jump(name, time=m.parameter(name, tr.free(0, 730)), to={"S": (1 - share) * S}, cost=12 * share * S)
    m.minimize(running=0.5 * S)
    return m.problem(730)


@pytest.mark.parametrize(("shares", "cost"), [((0.9, 0.5), 3_569_492.0937), ((0.5, 0.9), 3_566_198)])
def test_free_times_keep_their_order(shares, cost):
    plan = tr.solve(two_campaigns(*shares))
    assert plan.cost == pytest.approx(cost, abs=0.5) and plan.decisions["t1"] < plan.decisions["t2"]
    assert tr.verify(plan).passed
    assert not tr.verify(tr.simulate(plan.problem.replace(t2=tr.free(0, 500)), _later(plan, "t1", 20))).passed


def _later(plan, name, days):
    moved = type(own := plan.problem.form.free[name])(own + days, own.limits)
    return dataclasses.replace(plan, problem=plan.problem.replace(**{name: moved}))


def test_free_times_that_would_rather_swap_coincide():
    m = tr.Model()
    x = m.state("x", 0)
    for name, best in (("a", 0.7), ("b", 0.3)):
        m.jump(name, time=m.parameter(name, tr.free(0, 1)), to={"x": x + 1}, cost=(m.time - best) ** 2)
    m.minimize()
    plan = tr.solve(m.problem(1))
    assert abs(plan.cost - 0.08) <= plan.error < 1e-8 and tr.verify(plan).passed
    assert plan.decisions == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-6)
    assert plan.shadow_prices == pytest.approx({"order of b": 0.4}, abs=1e-6)


@pytest.mark.parametrize(("slope", "best", "cost"), [(1, 0, 0), (-1, 1, -1)])
def test_a_free_time_reaches_its_limit(slope, best, cost):
    m = tr.Model()
    x = m.state("x", 0)
    m.jump("once", time=m.parameter("when", tr.free(0, 1)), to={"x": x + 1}, cost=slope * m.time)
    m.minimize()
    plan = tr.solve(m.problem(1))
    assert plan.decisions["when"] == pytest.approx(best, abs=1e-8) and plan.cost == pytest.approx(
        cost, abs=1e-8
    )
    assert tr.verify(plan).passed


def test_a_free_time_stops_beside_a_jump_that_changes_its_worth():
    """A cull pays only after the arrival at t = 0.6, and then the sooner the better."""
    m = tr.Model()
    x = m.state("x", 0)
    m.jump("cull", time=m.parameter("when", tr.free(0, 1)), to={"x": x / 2})
    m.jump("arrival", time=0.6, to={"x": x + 1})
    m.minimize(running=x)
    plan = tr.solve(m.problem(1))
    assert abs(plan.cost - 0.2) <= plan.error < 1e-8 and tr.verify(plan).passed


def test_a_jump_at_a_free_horizon():
    m = tr.Model()
    x, T = m.state("x", 0), m.parameter("T", tr.free(0.1, 5))
    m.dynamics(x=1)
    m.jump("harvest", time=T, to={"x": 0}, cost=x * (3 - x))
    m.maximize(terminal=-x)
    plan = tr.solve(m.problem(T))
    assert (
        plan.decisions["T"] == pytest.approx(1.5)
        and plan.cost == pytest.approx(2.25)
        and tr.verify(plan).passed
    )


def test_doses_under_a_supply():
    plan = tr.solve(example("vaccination_days"))
    assert plan.cost == pytest.approx(290_610_782.47, abs=0.05) and tr.verify(plan).passed
    assert list(plan.decisions.values()) == pytest.approx([121_091, 134_141, 94_768], abs=20)


def test_verify_fails_costates_that_do_not_jump():
    plan = tr.solve(kicked())
    flat = dataclasses.replace(plan, costates={"x": lambda t: plan.costates["x"](1) + 0 * t})
    assert tr.verify(plan)["costate jumps"].passed and not tr.verify(flat)["costate jumps"].passed
    blind = tr.simulate(plan.problem, tr.solve(kicked(factor=1)))
    assert not tr.verify(blind)["maximum off bounds"].passed


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda x, u: {"time": 3, "to": {"x": 0}}, "from 0 to the horizon, 2; got 3"),
        (lambda x, u: {"time": [1, -1], "to": {"x": 0}}, "from 0 to the horizon"),
        (lambda x, u: {"time": [1, 1], "to": {"x": 0}}, "twice"),
        (lambda x, u: {"time": [], "to": {"x": 0}}, "number of times"),
        (lambda x, u: {"time": x, "to": {"x": 0}}, "depends on x"),
        (lambda x, u: {"time": tr.free(0, 1), "to": {"x": 0}}, "Declare it as a parameter"),
        (lambda x, u: {"time": 1, "to": {"y": 0}}, "Unknown state 'y'"),
        (lambda x, u: {"time": 1, "to": {"x": u}}, "depends on u"),
        (lambda x, u: {"time": 1, "to": [0]}, "must map names"),
        (lambda x, u: {"time": 1, "to": {"x": ca.if_else(x > 1, 0, x)}}, "which side of a level"),
    ],
)
def test_bad_jumps(write, message):
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 + x**2)

    def use():
        m.jump("bad", **write(x, u))
        tr.solve(m.problem(2))

    with pytest.raises(tr.ProblemError, match=message):
        use()
