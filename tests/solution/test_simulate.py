import math

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests.reference import STRATEGIES, campaign


@pytest.mark.parametrize(("model", "beta", "none", "constant", "_follow"), STRATEGIES)
def test_reference_schedules(model, beta, none, constant, _follow):
    problem = campaign(model, beta=beta)
    halves = {name: upper / 2 for name, (_, upper) in problem.bounds.items()}
    assert tr.simulate(problem).cost == pytest.approx(none, abs=1e-10)
    assert tr.simulate(problem, halves).cost == pytest.approx(constant, abs=1e-10)


@pytest.mark.parametrize(("beta", "i0"), [(1, 0.01), (4, 1e-9), (3000, 0.01)])
def test_the_logistic_curve(beta, i0):
    run, t, rate = tr.simulate(sis(beta=beta, i0=i0)), np.linspace(0, 5, 57), beta - 0.1
    level = rate / beta
    np.testing.assert_allclose(
        run.states["i"](t), level / (1 + (level / i0 - 1) * np.exp(-rate * t)), rtol=1e-8
    )


@pytest.mark.parametrize(
    ("schedule", "area", "square"),
    [
        (lambda t: 1.0 if t < math.pi else 0.0, math.pi, math.pi),
        (lambda t: math.exp(-t), 1 - math.exp(-5), (1 - math.exp(-10)) / 2),
        (lambda t: max(0, 1 - t / 1.3), 0.65, 1.3 / 3),
        (lambda t: np.where(abs(t - 2.02) < 0.005, 1.0, 0.0), 0.01, 0.01),
        (profiles.step([0, 1.5], [1, 0.5]), 3.25, 2.375),
        (0.5, 2.5, 1.25),
    ],
)
def test_any_form_of_schedule(schedule, area, square):
    run = tr.simulate(sis(beta=0, gamma=0, i0=0, b=1, u_max=1), {"u": schedule})
    assert run.final["reach"] == pytest.approx(1 - math.exp(-area), abs=1e-10)
    assert run.final["spend"] == pytest.approx(square, abs=1e-10)
    assert run.cost == pytest.approx(square - 1 + math.exp(-area), abs=1e-10)


def test_costates_are_the_slope_of_the_cost():
    up, down = (tr.simulate(sis(i0=0.01 + step), {"u": 0.02}).cost for step in (1e-6, -1e-6))
    assert tr.simulate(sis(), {"u": 0.02}).costates["i"](0) == pytest.approx((down - up) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ({"u1": 0.07}, r"u1 to 0.07 .* outside its bounds"),
        ({"u2": lambda t: 0.1 - 0.03 * t}, "u2 to -0.05"),
        ({"u1": lambda t: math.nan}, "u1 is nan"),
        ({"u1": lambda t: {}[t]}, "u1 fails: KeyError"),
        ({"u": 0.01}, "Unknown control 'u'"),
        ({"u1": profiles.table([0, 1], [0, 0])}, "not cover"),
        (0.03, "maps each control"),
    ],
)
def test_bad_schedules(schedule, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.simulate(sir(), schedule)


def test_a_blow_up_is_an_error():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=x**2 + u)
    m.minimize(running=x**2 + u**2)
    with pytest.raises(tr.SolveError, match="past t = 1"):
        tr.simulate(m.problem(2))


@pytest.mark.parametrize("rate", [1e4, 1e7, 1e12])
def test_stiff_equations_take_few_pieces_and_keep_their_digits(rate):
    """x relaxes to sin t, and its costate to -1 / rate."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=0, upper=1)
    m.dynamics(x=rate * (ca.sin(m.time) - x) + ca.cos(m.time) + u)
    m.minimize(running=x + u**2)
    run, t = tr.simulate(m.problem(5)), np.append(np.arange(9) / rate, np.linspace(0.1, 4.9, 50))
    np.testing.assert_allclose(run.states["x"](t), np.sin(t) + np.exp(-rate * t), atol=1e-10, rtol=0)
    np.testing.assert_allclose(run.costates["x"](t), -1 / rate, rtol=1e-8, atol=1e-12)
    assert abs(run.cost - (1 - math.cos(5) + 1 / rate)) <= run.error < 1e-10
    assert run.stats.intervals < 300


@pytest.mark.parametrize("rate", [1e3, 1e8, 1e11])
@pytest.mark.parametrize("horizon", [6.2, 20])
def test_the_error_covers_a_cost_that_cancels_over_many_steps(rate, horizon):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=rate * (ca.sin(m.time) - x) + ca.cos(m.time) + u)
    m.minimize(running=x + u**2)
    run = tr.simulate(m.problem(horizon))
    assert abs(run.cost - (1 - math.cos(horizon))) <= run.error < 1e-9
