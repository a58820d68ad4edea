"""Optima that no slope leads to, and what the error says when the search is in doubt."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize_scalar

import transcribe as tr
from epicampaign import profiles, sis
from tests.clock import LIMIT, run_out_at
from transcribe.accuracy import Samples
from transcribe.accuracy._peaks import far_gains
from transcribe.direct.search._coarse import CoarseMesh


def least_on(grid, cost):
    """The global minimum of a function of one number."""
    k = np.argmin([cost(each) for each in grid])
    around = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
    return minimize_scalar(cost, bounds=around, options={"xatol": 1e-10})


def interest(t):
    return 1 + 0.5 * ca.cos(2 * np.pi * t / 7) + 0.4 * ca.cos(2 * np.pi * (t - 58) / 90)


@pytest.mark.parametrize("has_control", [True, False])
def test_the_best_of_thirteen_weeks_is_found_for_a_burst(has_control):
    m = tr.Model("burst")
    m.state("heard", 0)
    day, u = m.parameter("day", tr.free(1, 87)), m.control("u", lower=0, upper=1) if has_control else 1
    on = ca.if_else((m.time >= day) * (m.time < day + 2), 1, 0)
    m.dynamics(heard=on * u * interest(m.time))
    m.maximize(running=on * u * interest(m.time) - 0.1 * on * u**2 - 0.1 * (1 - on) * u**2 * has_control)
    plan = tr.solve(m.problem(90))
    best = least_on(np.arange(1, 87, 0.25), lambda day: -quad(interest, day, day + 2)[0])
    assert plan.cost == pytest.approx(-best.fun - 0.2, abs=1e-8)
    assert plan.decisions["day"] == pytest.approx(best.x, abs=1e-3)
    assert tr.verify(plan).passed


def test_a_deadline_is_chosen_among_weekly_optima():
    def rate(t, i):
        return 0.15 * (1 + ca.cos(2 * np.pi * t / 7)) * i * (1 - i) - 0.05 * i

    m = tr.Model("deadline")
    i = m.state("i", 0.01)
    m.dynamics(i=rate(m.time, i))
    m.maximize(running=-0.003, terminal=i)
    plan = tr.solve(m.problem(horizon=tr.free(1, 140)))
    path = solve_ivp(rate, (0, 140), [0.01], "DOP853", rtol=1e-12, atol=1e-14, dense_output=True).sol
    best = least_on(np.arange(1, 140, 0.25), lambda T: 0.003 * T - path(T)[0])
    assert plan.cost == pytest.approx(-best.fun, abs=1e-8)


@pytest.mark.parametrize("steps", [None, 4])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_s_curves_get_the_same_plan_in_any_unit_of_money(unit, steps):
    def sales(u, half, most):
        return most * u**3 / (u**3 + half**3)

    m = tr.Model("channels")
    m.state("spent", 0)
    tv, post = (m.control(name, lower=0) for name in ("tv", "post"))
    m.dynamics(spent=tv + post)
    m.maximize(running=sales(tv / unit, 5, 40) + sales(post / unit, 0.2, 1) - (tv + post) / unit)
    plan = tr.solve(m.problem(4), steps=steps)
    each = [
        least_on(np.geomspace(1e-3, 100, 200), lambda u, a=a: u - sales(u, *a)).fun
        for a in ((5, 40), (0.2, 1))
    ]
    assert plan.cost == pytest.approx(-4 * sum(each), rel=1e-8)


def ramp(weight):
    """The best effort is the least of its cap t / 2 and 1 / (2 weight)."""
    m = tr.Model("ramp")
    x, slope = m.state("x", 0), m.parameter("slope", 0.5)
    u = m.control("u", lower=0, upper=slope * m.time)
    m.dynamics(x=u)
    m.maximize(running=-weight * u**2, terminal=x)
    return m.problem(4)


def test_a_bound_that_varies_is_met_exactly_and_has_its_price():
    plan, t = tr.solve(ramp(0.4)), np.linspace(0, 4, 81)
    assert plan.cost == pytest.approx(2.5**2 / 4 - 0.1 * 2.5**3 / 3 + 1.5 * 0.625, abs=1e-9)
    assert plan.controls["u"](t) == pytest.approx(np.minimum(t / 2, 1.25), abs=1e-6)
    assert plan.stats.intervals <= 16 and tr.verify(plan).passed
    slopes = plan.sensitivities()
    assert slopes["slope"] == pytest.approx(2.5**2 / 2 - 0.4 * 2.5**3 / 3, rel=1e-5)


def test_an_arc_of_a_three_hundredth_of_the_horizon_is_found():
    def gain(t):
        return ca.cos(2 * np.pi * (t - 20.3) / 28) - np.cos(np.pi / 300) + 2 * ca.exp(-t)

    m = tr.Model("short")
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=1e3 * gain(m.time) * u)
    m.maximize(terminal=x)
    plan = tr.solve(m.problem(28), tol=1e-10)
    arcs = [(0, brentq(gain, 0, 5)), (brentq(gain, 19, 20.3), brentq(gain, 20.3, 22))]
    assert plan.cost == pytest.approx(sum(1e3 * quad(gain, *arc)[0] for arc in arcs), rel=1e-10)
    assert plan.controls["u"](20.3) == pytest.approx(1)


def test_an_optimum_that_is_an_impulse_is_refused():
    m = tr.Model("bolus")
    drug, u = m.state("drug", 0), m.control("u", lower=0)
    m.dynamics(drug=u - 0.3 * drug)
    m.path_constraint("toxicity", drug, upper=5)
    m.maximize(running=drug)
    with pytest.raises(tr.SolveError, match="is an impulse: u has no bound"):
        tr.solve(m.problem(10))


def test_many_groups_that_all_meet_agree_with_the_one_that_they_average_to():
    def groups(count):
        m, names = tr.Model("groups"), [f"g{k}" for k in range(count)]
        S, I = m.state("S", 0.99, groups=names), m.state("I", 0.01, groups=names)
        u = m.control("u", lower=0, upper=0.3, groups=names)
        contacts = np.array([np.roll(np.arange(1.0, count + 1), k) for k in range(count)])
        new = 0.5 * (1 - u) * S * (ca.DM(contacts / contacts[0].sum()) @ I)
        m.dynamics(S=-new, I=new - 0.2 * I)
        m.minimize(running=ca.sum1(new + 0.05 * u**2) / count)
        return m.problem(60)

    assert tr.solve(groups(14)).cost == pytest.approx(tr.solve(groups(1)).cost, abs=2e-8)


@pytest.mark.long
@pytest.mark.parametrize("start", [1, 2])
def test_a_search_that_is_cut_short_states_an_error_that_reaches_the_best(start, monkeypatch):
    problem = sis(beta=profiles.cosine(mean=0.6, amplitude=0.5, period=5), T=tr.free(1, 60), delay_cost=0.01)
    best = tr.solve(problem)
    run_out_at(monkeypatch, CoarseMesh, "descend", start)
    with pytest.warns(tr.AccuracyWarning, match="time ran out"):
        plan = tr.solve(problem, time_limit=LIMIT)
    assert plan.cost - plan.error <= best.cost <= plan.cost + plan.error


@pytest.mark.long
def test_a_drug_that_acts_above_a_level_has_a_true_error():
    """Martin's chemotherapy. Two pulses give 17.5090236 in closed form, and three at most 17.11."""
    m = tr.Model("chemotherapy")
    kill, drug, u = m.state("kill", np.log(100)), m.state("drug", 0), m.control("u", lower=0, upper=100)
    m.dynamics(kill=8.4e-3 * ca.fmax(drug - 10, 0) - 9.9e-4 * kill, drug=u - 0.27 * drug)
    m.path_constraint("toxicity", drug, upper=50)
    m.integral_constraint("exposure", drug, upper=2100)
    for day, fall in ((21, 200), (42, 400), (63, 800)):
        m.point_constraint(f"day{day}", kill, time=day, lower=np.log(fall))
    m.maximize(terminal=kill)
    with pytest.warns(tr.AccuracyWarning):
        plan = tr.solve(m.problem(84))
    assert abs(plan.cost - 17.5090236) <= plan.error < 0.05


@pytest.mark.long
def test_a_threshold_under_a_cap_is_pulsed():
    """Only effort above half acts, so holding x at its cap is cheapest with full effort half of the time."""
    m = tr.Model("threshold")
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=1 - 4 * ca.fmax(u - 0.5, 0))
    m.path_constraint("cap", x, upper=1)
    m.minimize(running=u * ca.exp(-m.time / 4))
    with pytest.warns(tr.AccuracyWarning):
        plan = tr.solve(m.problem(3))
    assert abs(plan.cost - 2 * (np.exp(-1 / 4) - np.exp(-3 / 4))) <= plan.error < 1e-3


@pytest.mark.filterwarnings("ignore::transcribe.AccuracyWarning")
def test_a_free_day_is_found_under_a_kink():
    def cost(day):
        def excess(t):
            return max(np.exp(-((t - 5) ** 2) / 4) * (1 - 0.5 * (day <= t < day + 2)) - 0.3, 0) * (1 + t / 10)

        return quad(excess, 0, 10, points=[day, day + 2], limit=500, epsabs=1e-11, epsrel=1e-11)[0]

    m = tr.Model("overflow")
    clock, day = m.state("clock", 0), m.parameter("day", tr.free(0.5, 7.5))
    closed = (m.time >= day) * (m.time < day + 2)
    m.dynamics(clock=1)
    m.minimize(
        running=ca.fmax(ca.exp(-((clock - 5) ** 2) / 4) * (1 - 0.5 * closed) - 0.3, 0) * (1 + clock / 10)
    )
    plan = tr.solve(m.problem(10))
    assert abs(plan.cost - least_on(np.arange(3, 5, 0.5), cost).fun) <= plan.error < 1e-4


def test_a_narrow_basin_in_a_corner_of_two_ranges_is_found():
    m = tr.Model()
    a, b = m.parameter("a", tr.free(1, 2)), m.parameter("b", tr.free(1, 2))
    x = m.state("x", 0)
    m.dynamics(x=(a - 1.6) ** 2 + (b - 1.4) ** 2 - 2 * ca.exp(-60 * (a - 1 + 2 - b)))
    m.minimize(terminal=x)
    plan = tr.solve(m.problem(1))
    assert plan.cost == pytest.approx(0.72 - 2, abs=1e-8)


def test_a_level_just_above_a_threshold_is_seen_to_lose_against_rest():
    """H = 0.56 max(u - 0.253, 0) - u² has a peak at 0.28, behind a valley that is too narrow for a grid."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=ca.fmax(u - 0.253, 0))
    m.minimize(running=u**2, terminal=-0.56 * x)
    form, ones = m.problem(1).form, np.ones((1, 1, 1))
    at = Samples(0.5 * ones[0], 0 * ones, 0.28 * ones, form.p(0.5), 0.56 * ones)
    levels, gains = far_gains(form.system, at, np.array([[0.0], [1.0]]), np.ones(1))
    assert (levels.item(), gains.item()) == pytest.approx((0, 0.28**2 - 0.56 * 0.027))
