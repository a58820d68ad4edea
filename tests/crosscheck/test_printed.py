"""Each printed condition, read back from its text and held against a solved plan."""

import re

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir
from transcribe.crosscheck._ranges import range_of

WORDS = {
    **{name: getattr(np, name) for name in ("clip", "exp", "sqrt", "sinh", "cosh", "fmax", "fmin")},
    "if_else_zero": lambda test, value: np.where(test, value, 0),
    "negated": np.logical_not,
}


def read(text, values):
    return eval(text.replace("not(", "negated("), WORDS, values) + 0 * values["t"]


def along(plan, t, **more):
    """The value of each printed name. A multiplier that is one number is its constraint's shadow price."""
    problem, text = plan.problem, str(tr.conditions(plan.problem))
    curves = {**plan.states, **plan.controls, **problem.profiles}
    curves |= {f"lambda_{name}": costate for name, costate in plan.costates.items()}
    values = {"t": t, **problem.parameters, **{name: curve(t) for name, curve in curves.items()}}
    for price, name in re.findall(r"(?m)^(nu_\d+) is the multiplier of (\w+)$", text):
        values[price] = plan.shadow_prices[name] * (1 if problem.form.written.maximize else -1)
    return values | more


def said(problem, start):
    (line,) = (line for line in str(tr.conditions(problem)).splitlines() if line.startswith(start))
    return line.removeprefix(start)


def outbreak(cost, *, maximize=False, upper=0.06, limit=None):
    m = tr.Model()
    S, I = m.state("S", 0.97), m.state("I", 0.03)
    v = m.control("v", lower=0, upper=upper(m) if callable(upper) else upper)
    m.flow(S, I, 0.45 * S * I)
    m.flow(I, None, 0.2 * I)
    m.flow(S, None, v * S)
    if maximize:
        m.maximize(running=-I - cost(m, v, S), terminal=S / 10)
    else:
        m.minimize(running=I + cost(m, v, S))
    if limit:
        limit(m, v, S)
    return m.problem(30)


def square(m, v, S):
    return 30 * v**2


FORMULAS = {
    "maximised": outbreak(square, maximize=True),
    "discounted": outbreak(lambda m, v, S: m.parameter("price", 30) * ca.exp(-m.time / 20) * v**2),
    "dearer later": outbreak(lambda m, v, S: ca.if_else(m.time < 9.1, 20, 40) * v**2),
    "price by profile": outbreak(lambda m, v, S: m.parameter("c", profiles.table([0, 30], [20, 50])) * v**2),
    "price by state": outbreak(lambda m, v, S: 60 * S**2 * v**2 + 9 * S * v**2),
    "rising cap": outbreak(square, upper=lambda m: 0.01 + m.time / 200),
    "budget": outbreak(lambda m, v, S: 0, limit=lambda m, v, S: m.integral_constraint("b", v**2, upper=0.01)),
    "target": outbreak(square, maximize=True, limit=lambda m, v, S: m.terminal_constraint("s", S, upper=0.1)),
    "milestone": outbreak(square, limit=lambda m, v, S: m.point_constraint("soon", S, time=10, upper=0.42)),
}


@pytest.mark.parametrize("case", FORMULAS)
def test_every_equation_holds_along_the_plan(case):
    plan = tr.solve(problem := FORMULAS[case])
    t, h = np.linspace(0.37, 29.6, 23), 1e-4
    values, last = along(plan, t), along(plan, np.array(30.0))
    assert read(said(problem, "v = "), values) == pytest.approx(values["v"], abs=2e-5)
    assert np.ptp(values["v"]) > 0.01
    for state, costate in plan.costates.items():
        rate = (costate(t + h) - costate(t - h)) / (2 * h)
        assert read(said(problem, f"lambda_{state}' = "), values) == pytest.approx(rate, abs=2e-3)
        assert read(said(problem, f"lambda_{state}(T) = "), last) == pytest.approx(costate(30), abs=1e-5)
    if case == "milestone":
        jump = plan.costates["S"](10 + 1e-7) - plan.costates["S"](10 - 1e-7)
        size = said(problem, "lambda_S jumps by ").removesuffix(" at t = 10")
        assert read(size, along(plan, np.array(10.0))) == pytest.approx(jump, rel=1e-4) and abs(jump) > 0.01


@pytest.mark.parametrize(
    "cost",
    [
        lambda m, v, S: 4 * v - 12 * v**2,
        lambda m, v, S: 4 * v + m.parameter("c", -12) * v**2,
        lambda m, v, S: 30 * v**2 + 3 * ca.fmax(v - 0.025, 0),
        lambda m, v, S: v + 3 * ca.fmax(v - 0.025, 0),
        lambda m, v, S: 30 * v**2 + 0.01 * (v > 0.01),
        lambda m, v, S: 30 * v**2 + ca.fabs(v - 0.02),
    ],
)
def test_no_formula_is_given_for_a_concave_or_tiered_cost(cost):
    derived = tr.conditions(problem := outbreak(cost))
    assert said(problem, "v ").startswith("maximises H on [0, 0.06]") and "clip" not in str(derived)
    assert not derived.control_law and r"arg\,max" in derived.to_latex()
    assert not re.search(r"v\^\* &= \\(min|max|begin)", derived.to_latex())


def test_no_slope_is_said_to_vanish_on_a_kink():
    assert said(outbreak(lambda m, v, S: v**2 + ca.fmax(v - 0.02, 0)), "v ") == "maximises H on [0, 0.06]"


@pytest.mark.parametrize(
    "cost",
    [
        lambda m, v, S: (S - 0.5) * 30 * v**2,
        lambda m, v, S: (15 - m.time) * v**2,
        lambda m, v, S: m.parameter("c", tr.free(-9, 30)) * v**2,
        lambda m, v, S: m.parameter("c", 0) * v**2 + v,
    ],
)
def test_a_parabola_that_may_turn_over_against_a_search_of_H(cost):
    derived, rng = tr.conditions(problem := outbreak(cost)), np.random.default_rng(1)
    assert not said(problem, "v ").startswith("= clip")
    both = ca.Function("f", list(derived.symbols.values()), [derived.hamiltonian, derived.control_law["v"]])
    grid = np.linspace(0, 0.06, 601)
    for _ in range(40):
        values = {name: rng.uniform(-1, 1) for name in derived.symbols}
        values |= {"t": rng.uniform(0, 30), "S": rng.random(), "v": grid[None]}
        values["c"] = rng.uniform(-9, 30) if problem.form.free else 0
        H, law = both(*(values[name] for name in derived.symbols))
        assert float(law[0]) == pytest.approx(grid[np.argmax(H.full())], abs=1e-4)


def test_a_state_that_can_change_sign_gives_no_sure_formula():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u - 1)
    m.minimize(running=x * u**2)
    proviso = re.fullmatch(r"maximises H on \[-1, 1\]; where (.*), that is clip.*", said(m.problem(3), "u "))
    assert [read(proviso[1], {"t": 0, "x": x}) for x in (1, -1)] == [True, False]


def test_a_control_whose_slope_jumps_with_another():
    m = tr.Model()
    x, u, w = m.state("x", 1), m.control("u"), m.control("w", lower=0, upper=1)
    m.dynamics(x=u * ca.if_else(w > 0.5, 2, 1))
    m.minimize(running=u**2 + w + x)
    assert not tr.conditions(m.problem(1)).control_law


def test_a_concave_cost_is_maximised_only_within_a_limit_on_the_control():
    problem = outbreak(
        lambda m, v, S: ca.sqrt(v + 0.01), limit=lambda m, v, S: m.path_constraint("doses", v * S, upper=0.02)
    )
    assert re.match(r"maximises H \+ mu_1\*(v\*S|S\*v) on \[0, 0.06\], subject to doses", said(problem, "v "))


def test_the_law_under_a_budget_is_kept():
    assert "u1 = clip(" in str(tr.conditions(sir(budget=0.02)))


def cart(terminal, limit=None, horizon=tr.free(0.2, 9)):  # noqa: B008
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2, terminal=terminal(m, x))
    if limit:
        limit(m, x, u)
    return m.problem(horizon)


def late(m, x):
    return (x - 2) ** 2 + 0.3 * m.time


@pytest.mark.parametrize(
    "problem",
    [
        cart(late),
        cart(lambda m, x: 3 * (x - 2) ** 2 + ca.exp(m.time / 3)),
        cart(lambda m, x: 0, lambda m, x, u: m.terminal_constraint("caught", x - m.time / 2, lower=1)),
        cart(late, lambda m, x, u: m.integral_constraint("fuel", u**2 + 0.1, upper=0.6)),
        cart(late, lambda m, x, u: m.path_constraint("speed", u, upper=0.45)),
    ],
)
def test_the_condition_of_a_free_horizon(problem):
    plan = tr.solve(problem)
    T = plan.decisions["horizon"]
    assert 0.3 < T < 8.9
    values = along(plan, np.array(T))
    values["mu_1"] = values["lambda_x"] - 2 * values["u"]  # which makes H stationary under the speed limit
    right = said(problem, "off its limits, horizon makes H(T) = ").removesuffix(" at t = T")
    H = read(said(problem, "H = "), values)
    assert pytest.approx(read(right, values), abs=1e-4) == H and abs(H) > 0.05
    assert "H(T) &= 0 " not in tr.conditions(problem).to_latex()


@pytest.mark.parametrize(
    "terminal",
    [
        lambda m, x: (x - 2) ** 2 + 5 * ca.fmax(m.time - 2, 0),
        lambda m, x: (x - 2) ** 2 + m.parameter("fee", lambda t: 0.3 * t),
    ],
)
def test_a_horizon_with_no_formula(terminal):
    derived = tr.conditions(cart(terminal))
    assert "H(T)" not in f"{derived} {derived.to_latex()}" and "horizon minimises" in str(derived)


def test_the_condition_of_a_free_parameter():
    m = tr.Model()
    k = m.parameter("k", tr.free(0, 3))
    x, u = m.state("x", k / 2), m.control("u")
    m.dynamics(x=u + k * m.time)
    m.maximize(running=-(u**2) - k**2, terminal=3 * x - k**2)
    m.integral_constraint("purse", u**2 + k / 10, upper=1 - k / 5)
    plan = tr.solve(problem := m.problem(1))
    line = said(problem, "off its limits, k makes ")
    rate, final, first = re.fullmatch(r"the integral of (.*) = (.*) at t = T \+ (.*) at t = 0", line).groups()
    t = (np.arange(200) + 0.5) / 200
    ends = read(final, along(plan, np.array(1.0))) + read(first, along(plan, np.array(0.0)))
    assert read(rate, along(plan, t)).mean() == pytest.approx(ends, abs=1e-5) and abs(ends) > 0.01


def test_a_limit_on_a_state_that_binds_at_the_end():
    """x ends on 1, so u = 1/2 and the costate is 2u = 1. The terminal cost alone would make it 2."""
    problem = cart(lambda m, x: (x - 2) ** 2, lambda m, x, u: m.path_constraint("wall", x, upper=1), 2)
    plan = tr.solve(problem)
    values = along(plan, np.array(2.0), nu_1=-plan.shadow_prices["wall"])
    assert read(said(problem, "lambda_x(T) = "), values) == pytest.approx(1, abs=1e-5)
    assert said(problem, "nu_1 ") == "is the multiplier of wall at t = T"


def test_the_price_of_a_peak_may_lie_at_either_end():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 + x, terminal=3 * m.peak("top", x))
    text = said(m.problem(1), "off its limits, top makes ")
    assert text == "the integral of mu_1 = (3 - nu_1) at t = T + (-eta_1) at t = 0"


def test_a_models_own_H_T_and_e_are_not_used_twice():
    m = tr.Model()
    H, T, e, u = m.state("H", 1), m.state("T", 0), m.state("e", 1), m.control("u")
    m.dynamics(H=-u, T=u, e=-e)
    m.minimize(running=ca.exp(-m.time) * (H + e) + u**2, terminal=T)
    derived = tr.conditions(m.problem(1))
    assert "\nHamiltonian = " in str(derived) and "lambda_T(horizon) = -1" in str(derived)
    assert r"\exp\left(" in derived.to_latex() and "e^" not in derived.to_latex()


def test_a_range_holds_every_value():
    a, b, rng = ca.SX.sym("a"), ca.SX.sym("b"), np.random.default_rng(0)
    parts = [
        a - b,
        a * b,
        a / b,
        a**2,
        a**3,
        ca.fabs(a) ** b,
        ca.if_else(a < b, a, -b),
        ca.sin(a),
        ca.sqrt(a),
    ]
    for part in parts:
        function = ca.Function("f", [a, b], [part])
        for ends in np.sort(rng.uniform(-2, 2, (20, 2, 2))):
            low, high = range_of(part, {"a": tuple(ends[0]), "b": tuple(ends[1])})
            values = function(*(rng.uniform(*each, (1, 50)) for each in ends)).full()
            assert not ((values < low) | (values > high)).any()


def test_the_indirect_solver_does_not_return_a_minimum_of_H():
    with pytest.raises(tr.SolveError):
        tr.solve_pmp(outbreak(lambda m, v, S: 4 * v - 12 * v**2))


def tiered(price):
    """The costate is 1 throughout, so the best u maximises u - price(u), whatever the time."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=2)
    m.dynamics(x=u)
    m.minimize(running=price(u), terminal=-x)
    return m.problem(1)


@pytest.mark.parametrize(("extra", "best"), [(2, 0.3), (0.1, 0.45)])
def test_the_indirect_solver_under_a_tiered_price(extra, best):
    plan = tr.solve_pmp(tiered(lambda u: u**2 + extra * ca.fmax(u - 0.3, 0)))
    assert plan.controls["u"](0.5) == pytest.approx(best, abs=1e-6)


def test_verify_looks_past_a_kink():
    """With the discount, u - price(u) has a maximum of 0.01 at 0.1, and one of 0.09 at 0.5."""
    problem = tiered(lambda u: u**2 + 0.8 * ca.fmin(u, 0.2))
    assert tr.verify(tr.simulate(problem, {"u": 0.5})).passed
    report = tr.verify(tr.simulate(problem, {"u": 0.1}))
    assert report["maximum off bounds"].residual == pytest.approx(0.08, rel=1e-3) and not report.passed
