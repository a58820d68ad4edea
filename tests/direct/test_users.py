"""Problems as users write them: in their own units, with no guess, and often with no tidy optimum."""

import math
import time
import warnings

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar

import transcribe as tr
from epicampaign import sir, sis
from transcribe.direct import Options
from transcribe.direct._context import Context
from transcribe.direct._job import Job
from transcribe.direct._local import first_program, from_afar
from transcribe.direct.mesh._first_point import simulate_plan
from transcribe.direct.transcription._collocation import Collocation


def solved(problem, **options):
    """The plan, rough or not, once `verify` has passed it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        plan = tr.solve(problem, **options)
    assert (report := tr.verify(plan)).passed, report
    return plan


def outbreak(*, people=1.0, first=0.01, days=70, price=lambda v: 30 * v**2, limit=None, money=1.0):
    m = tr.Model("outbreak")
    S, I = m.state("S", people * (1 - first)), m.state("I", people * first)
    R, v = m.state("R", 0), m.control("v", lower=0, upper=0.04)
    new = 0.45 * S * I / people
    m.dynamics(S=-new - v * S, I=new - 0.15 * I, R=0.15 * I + v * S)
    m.minimize(running=money * (I / people + price(v)))
    if limit:
        m.path_constraint("limit", limit(m, S, I, R, v), upper=0)
    return m.problem(days)


@pytest.mark.parametrize(("people", "money"), [(1.3e9, 1.0), (8e7, 1e9), (1e-3, 1e-9)])
def test_one_case_in_a_billion_costs_the_same_in_any_units(people, money):
    shares = solved(outbreak(first=1e-9, days=160))
    other = solved(outbreak(people=people, first=1e-9, days=160, money=money))
    assert not other.label
    assert other.cost / money == pytest.approx(shares.cost, rel=3e-8)


@pytest.mark.long
def test_holding_an_epidemic_down_beats_every_steady_level():
    m = tr.Model()
    S, I, u = m.state("S", 1 - 1e-6), m.state("I", 1e-6), m.control("u", lower=0, upper=0.9)
    m.dynamics(S=-0.45 * (1 - u) * S * I, I=0.45 * (1 - u) * S * I - 0.2 * I)
    m.minimize(running=I + 0.025 * u**2)

    def steady(u):
        def rates(t, y):
            new = 0.45 * (1 - u) * y[0] * y[1]
            return [-new, new - 0.2 * y[1], y[1] + 0.025 * u**2]

        return solve_ivp(rates, (0, 400), [1 - 1e-6, 1e-6, 0], rtol=1e-10, atol=1e-18).y[2, -1]

    best = minimize_scalar(steady, bounds=(0.45, 0.65)).fun
    assert best < steady(0.1)  # letting it run is the other basin
    assert solved(m.problem(400)).cost < best


@pytest.mark.long
def test_a_cost_that_is_discounted_to_nothing_against_the_closed_form():
    m = tr.Model()
    x, u = m.state("x", 0.2), m.control("u", lower=0)
    m.dynamics(x=0.4 * u * ca.sqrt(1 - x) - 0.15 * x)
    m.maximize(running=ca.exp(-0.12 * m.time) * (3 * x - u**2))
    slope = brentq(lambda a: 3 - 0.27 * a - 0.04 * a**2, 0, 20)  # of the value function, which is linear
    assert solved(m.problem(400)).cost == pytest.approx(0.2 * slope + 0.04 * slope**2 / 0.12, rel=1e-8)


def test_a_root_response_with_no_cap_equals_a_quadratic_cost():
    def problem(effect, price):
        m = tr.Model()
        x, u = m.state("x", 0), m.control("u", lower=0)
        m.dynamics(x=0.3 * effect(u) * (1 - x) - 0.2 * x)
        m.maximize(running=3 * x - price(u))
        return m.problem(15)

    root, square = solved(problem(ca.sqrt, lambda u: u)), solved(problem(lambda u: u, lambda u: u**2))
    assert root.cost == pytest.approx(square.cost, abs=root.error + square.error)
    assert not root.label


@pytest.mark.long
def test_a_strain_that_is_absent_stays_absent():
    def problem(*fitter):
        m = tr.Model()
        S, A, u = m.state("S", 0.998), m.state("A", 0.002), m.control("u", lower=0, upper=0.5)
        new = {"A": 0.35 * (1 - u) * S * A} | {name: 0.9 * S * m.state(name, 0) for name in fitter}
        m.dynamics(S=-sum(new.values()), **(new | {"A": new["A"] - 0.2 * A}))
        m.minimize(running=sum(new.values()) + 0.03 * u**2)
        return m.problem(120)

    plan = solved(problem("B"))
    assert not plan.states["B"](np.linspace(0, 120, 50)).any()
    assert plan.cost == pytest.approx(tr.solve(problem()).cost, abs=2e-8)


def test_a_constraint_that_restates_the_equations_changes_nothing():
    plan = solved(outbreak(limit=lambda m, S, I, R, v: S + I + R - 1))
    assert plan.cost == pytest.approx(tr.solve(outbreak()).cost, rel=2e-8)


def test_a_growing_supply_binds_each_level_at_the_start_of_its_period():
    plan = solved(outbreak(limit=lambda m, S, I, R, v: v - 0.004 - 0.0005 * m.time), steps=7)
    assert plan.controls["v"]([5, 15]) == pytest.approx([0.004, 0.009], abs=1e-9)


def test_a_supply_that_opens_late():
    plan = solved(outbreak(limit=lambda m, S, I, R, v: v - ca.if_else(m.time < 8, 0, 0.015)))
    assert plan.controls["v"]([4, 7.99, 8.01]) == pytest.approx([0, 0, 0.015], abs=1e-7)


def test_a_cap_that_is_only_touched():
    """With a wall between 1/6 and 1/4, the Bryson-Denham path touches it once, where a costate jumps."""
    m, wall = tr.Model(), 0.19
    x, v, u = m.state("x", 0), m.state("v", 1), m.control("u")
    m.dynamics(x=v, v=u)
    m.minimize(running=u**2 / 2)
    m.path_constraint("wall", x, upper=wall)
    m.terminal_constraint("back", x, lower=0, upper=0)
    m.terminal_constraint("turned", v, lower=-1, upper=-1)
    assert solved(m.problem(1)).cost == pytest.approx(2 + 6 * (1 - 4 * wall) ** 2, abs=3e-8)


def test_linear_controls_that_share_a_limit_take_turns():
    m = tr.Model()
    x, a, b = m.state("x", 0), m.control("a", lower=0, upper=1), m.control("b", lower=0, upper=1)
    m.dynamics(x=a * ca.exp(-m.time) + 0.4 * b)
    m.maximize(terminal=x)
    m.path_constraint("shared", a + b, upper=0.7)
    plan = solved(m.problem(2))
    exact = 0.7 * (0.6 + 0.4 * (2 + math.log(0.4)))
    assert abs(plan.cost - exact) <= plan.error < 1e-6


def chattering():
    """The infimum is J = 1/2 + 1/24: up at full speed, and then ever faster pulses that hold x = 1/2."""
    m = tr.Model("chatter")
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=2 * u - 1)
    m.minimize(running=(x - 0.5) ** 2 + u * (1 - u) + m.parameter("fee", 0.5))
    return m.problem(1)


def test_a_concave_cost_is_met_by_pulses_and_the_plan_is_called_rough():
    with pytest.warns(tr.AccuracyWarning, match="switch faster"):
        plan = tr.solve(chattering())
    assert plan.label == "rough"
    assert 0 < plan.cost - 13 / 24 <= plan.error < 1e-4
    assert tr.simulate(plan.problem, plan.controls).cost == pytest.approx(plan.cost, abs=1e-10)
    assert "rough" in tr.verify(plan).verdict
    assert tr.verify(plan).passed
    assert not tr.verify(plan, tol=1e-10).passed


def test_pulses_within_a_budget():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=2 * u - 1)
    m.minimize(running=x**2 + u * (1 - u) + 1)
    m.integral_constraint("budget", u, upper=0.4)
    plan = solved(m.problem(1))  # The best is to hold x = 0, and to let it fall for the last 0.2.
    assert abs(plan.cost - 1 - quad(lambda t: t**2, 0, 0.2)[0]) <= plan.error < 1e-4


@pytest.mark.long
def test_pulses_under_a_cap_state_no_more_than_they_lose():
    """x rises to the cap by t = log 2, where a share of 1/2 holds it."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u - x)
    m.minimize(running=2 - x + u * (1 - u))
    m.path_constraint("cap", x, upper=0.5)
    plan = solved(m.problem(1))
    loss = plan.cost - (2 - math.log(2) / 2)
    assert 0 < loss <= plan.error < min(1.1 * loss, 1e-4)
    assert tr.verify(plan).passed


def unchecked_growth(days, power, kind, offset):
    """The effort must keep the growth to a factor of 10,000. Most plans overshoot that by many decades."""
    m = tr.Model()
    x, u = m.state("x", 1e-5), m.control("u", lower=0, upper=1.2)
    m.dynamics(x=(1 - u) * x)
    m.minimize(running=u**power)
    getattr(m, f"{kind}_constraint")("cap", x - offset, upper=0.1 - offset)
    return m.problem(days), days * (1 - math.log(1e4) / days) ** power


@pytest.mark.parametrize("kind", ["path", "terminal"])
@pytest.mark.parametrize("offset", [0, 0.1])
def test_a_limit_on_unchecked_growth_is_kept(kind, offset):
    problem, exact = unchecked_growth(110, 2, kind, offset)
    assert tr.solve(problem).cost == pytest.approx(exact, rel=1e-8)


def test_growth_that_a_coarse_mesh_damps_away_is_no_answer():
    """With no effort, x grows by 27 e-foldings in each interval, and the scheme makes it 5e-4 at the end."""
    problem, exact = unchecked_growth(110, 2, "terminal", 0)
    job, scheme = Job(problem, Options(), Context(Options())), Collocation(6)
    start = simulate_plan(job, scheme, lambda t: np.ones((1, *t.shape)), np.linspace(0, 110, 5))
    program = first_program(job, scheme, job.layout, start._replace(u=0 * start.u), in_logs=False)
    false = from_afar(job, program, [], is_damped=False)
    assert false.cost < 1e-9 * exact
    assert not false.is_accurate


def test_a_flat_optimum_that_touches_its_cap_is_no_saddle():
    """Only the total effort matters."""
    problem, exact = unchecked_growth(30, 1, "path", 0)
    plan = tr.solve(problem)
    assert plan.cost == pytest.approx(exact, rel=1e-8)
    assert tr.verify(plan).passed


def test_a_running_total_is_right_beside_unchecked_growth():
    """The effort is constant, and x falls from 1e-5 at the rate 0.05."""
    m = tr.Model()
    x, _, u = m.state("x", 1e-5), m.state("total", 0), m.control("u", lower=0, upper=1.2)
    m.dynamics(x=(1 - u) * x, total=x)
    m.minimize(running=u**2)
    m.terminal_constraint("target", x, upper=1e-5 * math.exp(-10))
    total = tr.solve(m.problem(200)).states["total"](200)
    assert total == pytest.approx(2e-4 * (1 - math.exp(-10)), rel=1e-6)


def test_a_tolerance_that_was_given_and_missed_is_an_error():
    with pytest.raises(tr.SolveError, match="tol=1e-08") as caught:
        tr.solve(chattering(), tol=1e-8)
    assert caught.value.best.cost == pytest.approx(13 / 24, abs=1e-4)


def test_a_batch_keeps_rough_rows():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.AccuracyWarning)
        result = tr.solve_batch(chattering(), {"fee": [0.5, 1.0]})
        plan = result[1]
    assert all(status.startswith("rough") for status in result.table["status"])
    assert plan.cost == pytest.approx(25 / 24, abs=1e-4)


@pytest.mark.long
def test_planning_again_keeps_the_default_a_default():
    with pytest.warns(tr.AccuracyWarning):
        plan = tr.solve(chattering())
    with pytest.warns(tr.AccuracyWarning):
        assert tr.replan(plan, time=0.25).label == "rough"


def test_when_time_runs_out_the_plan_is_no_worse_than_the_guess():
    problem, guess = sir(budget=0.02), {"u1": 0.012, "u2": 0.04}
    with pytest.warns(tr.AccuracyWarning, match="time ran out"):
        plan = tr.solve(problem, guess=guess, time_limit=1e-6)
    assert plan.final["spend"] <= 0.02
    assert tr.solve(problem).cost < plan.cost <= tr.simulate(problem, guess).cost + 1e-12
    with pytest.raises(tr.SolveError, match="time ran out"):
        tr.solve(problem, tol=1e-8, time_limit=1e-6)


def test_when_time_runs_out_on_stiff_equations_there_is_a_plan():
    with pytest.warns(tr.AccuracyWarning, match="time ran out"):
        plan = tr.solve(sis(beta=5e6, gamma=2e6), time_limit=1e-6)
    assert plan.cost == pytest.approx(-0.6, abs=1e-10)


def test_the_last_simulation_has_a_limit_too(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    with pytest.raises(tr.SolveError, match=r"time ran out\. Give it more time\.$"):
        tr.solve(sis(), time_limit=1e-6)


def test_without_a_limit_the_clock_has_no_say(monkeypatch):
    usual, ticks = tr.solve(outbreak()), iter(range(0, 10**9, 100))
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    assert tr.solve(outbreak()).cost == usual.cost


@pytest.mark.parametrize("limit", [0, -1, math.nan, "soon"])
def test_a_bad_time_limit(limit):
    with pytest.raises(tr.ProblemError, match="time_limit"):
        tr.solve(sis(), time_limit=limit)


def test_a_bar_is_shown_on_request_only(capsys):
    tr.solve(sis())
    assert capsys.readouterr() == ("", "")
    tr.solve(sis(), progress=True)
    assert "Solving" in capsys.readouterr().err


def test_an_unbounded_problem_is_named():
    m = tr.Model()
    k, spend = m.state("k", 3), m.control("spend", lower=0)
    m.dynamics(k=0.1 * k - spend)
    m.maximize(running=ca.sqrt(spend))
    with pytest.raises(tr.SolveError, match=r"unbounded.*spend"):
        tr.solve(m.problem(4))


def crowded(surcharge):
    m = tr.Model()
    S, I, u = m.state("S", 0.98), m.state("I", 0.02), m.control("u", lower=0, upper=0.7)
    m.dynamics(S=-0.6 * (1 - u) * S * I, I=0.6 * (1 - u) * S * I - 0.2 * I)
    m.minimize(running=I + surcharge(I) + 2 * u**2)
    return m.problem(50)


@pytest.mark.long
def test_a_jump_at_a_level_is_named_and_a_corner_is_solved():
    with pytest.raises(tr.SolveError, match=r"running cost has a jump where I = 0\.12"):
        tr.solve(crowded(lambda I: ca.if_else(I > 0.12, 0.3, 0)))
    corner = solved(crowded(lambda I: 3 * ca.fmax(I - 0.12, 0)))
    spelled_out = solved(crowded(lambda I: ca.if_else(I > 0.12, 3 * (I - 0.12), 0)))
    assert corner.cost == pytest.approx(spelled_out.cost, rel=2e-8)


def test_a_jump_that_no_good_plan_reaches_does_no_harm():
    plan = solved(crowded(lambda I: ca.if_else(I > 0.9, 1, 0)))
    assert plan.cost == pytest.approx(tr.solve(crowded(lambda I: 0)).cost, rel=2e-8)


def test_a_lost_symbol_of_time_gets_a_warning():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=max(0.3, math.exp(-m.time)) * u)
    m.minimize(running=x**2 + u**2)
    with pytest.warns(UserWarning, match="nothing in it depends on time"):
        m.problem(1)


@pytest.mark.long
def test_an_optimum_that_rests_on_a_corner_against_closed_forms():
    def problem(running, terminal):
        m = tr.Model()
        x, u = m.state("x", 0), m.control("u", lower=-3, upper=3)
        m.dynamics(x=u)
        m.minimize(running=running(x, u), terminal=terminal(x))
        return m.problem(2)

    for running, terminal, exact in [
        # x rises as 1/4 - (t - 1)²/4 until the surcharge begins, and stays there.
        (lambda x, u: u**2 - x + 5 * ca.fmax(x - 0.25, 0), lambda x: 0, -1 / 3),
        (lambda x, u: u**2, lambda x: 4 * ca.fmax(1 - x, 0), 0.5),
        # The control is 1/2 - t/2 until t = 1, and then rests at zero.
        (lambda x, u: u**2 + ca.fabs(u) - x, lambda x: 0, -1 / 12),
    ]:
        plan = solved(problem(running, terminal))
        assert abs(plan.cost - exact) <= plan.error < 1e-4 * abs(exact)


def test_a_floor_of_third_order_is_touched_at_the_right_time():
    m = tr.Model()
    x, y, z, u = m.state("x", 1), m.state("y", -2), m.state("z", 0), m.control("u")
    m.dynamics(x=y, y=z, z=u)
    m.path_constraint("floor", x, lower=0)
    m.minimize(running=3 * x + u**2 / 2)
    assert tr.verify(tr.solve(m.problem(8)))["maximum off bounds"].residual < 1e-9
