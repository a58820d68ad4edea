"""Constraints, stepwise plans and linear controls."""

import dataclasses
import math

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests import published
from transcribe.problem import Multipliers

METHODS = pytest.mark.parametrize("method", ["collocation", "shooting"])
# Model, budget, reach, and reach for one more unit of budget. Good to 1e-9.
BUDGETS = [
    (sis, 0.080563341715, 0.7889935936, 0.5),
    (sis, 0.014459404907, 0.69935126356, 4),
    (sir, 0.104225916942, 0.88659880067, 0.5),
    (sir, 0.016694781329, 0.77266878342, 4),
]


def verified(problem, **options):
    solution = tr.solve(problem, **options)
    report = tr.verify(solution)
    assert report.passed, report
    return solution


def failures(solution):
    return {check.name for check in tr.verify(solution).failures}


@pytest.mark.parametrize("method", ["collocation", pytest.param("shooting", marks=pytest.mark.long)])
@pytest.mark.parametrize("name", published.PUBLISHED)
def test_published(method, name):
    make, J, within = published.PUBLISHED[name]
    if (method, name) == ("shooting", "flatten the curve"):  # shooting holds a cap only roughly
        assert verified(make(), method=method, tol=1e-5).cost == pytest.approx(J, rel=1e-5)
    else:
        assert verified(make(), method=method).cost == pytest.approx(J, abs=within)


@METHODS
@pytest.mark.parametrize(("model", "budget", "reach", "price"), BUDGETS)
def test_budgets_and_targets(method, model, budget, reach, price):
    forwards, backwards = (
        verified(model(budget=budget), method=method),
        verified(model(target=reach), method=method),
    )
    assert (forwards.final["reach"], forwards.final["spend"]) == pytest.approx((reach, budget), abs=2e-8)
    assert (backwards.final["reach"], backwards.cost) == pytest.approx((reach, budget), abs=2e-8)
    assert forwards.shadow_prices["budget"] == pytest.approx(-price, abs=1e-4)
    assert backwards.shadow_prices["target"] == pytest.approx(1 / price, abs=1e-4)


def mixed_and_two_sided():
    """A maximum, with a constraint on the control and the state that acts from below."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.maximize(running=-(4 * x**2 + u**2))
    m.path_constraint("rate", u + x / 2, lower=m.parameter("rate", -0.6), upper=3)
    return m.problem(2)


def wall_at_the_horizon():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2, terminal=-4 * x)
    m.path_constraint("wall", x, upper=m.parameter("wall", 1))
    return m.problem(1)


@METHODS
@pytest.mark.parametrize(
    ("make", "constraint", "bound"),
    [
        (published.double_integrator, "there", "distance"),
        (published.bryson_denham, "wall", "wall"),
        (lambda: published.bryson_denham().replace(wall=0.2), "wall", "wall"),
        (mixed_and_two_sided, "rate", "rate"),
        (wall_at_the_horizon, "wall", "wall"),
        (lambda: sir(budget=0.03, beta=profiles.step([0, 2], [0.5, 1.5])), "budget", "budget"),
        (lambda: sis(budget=1), "budget", "budget"),
    ],
)
def test_each_multiplier_is_the_slope_of_the_optimal_cost(method, make, constraint, bound):
    problem = make()
    step = 2e-3 * abs(problem.parameters[bound])
    up, down = (
        tr.solve(problem.replace(**{bound: problem.parameters[bound] + d})).cost for d in (step, -step)
    )
    price = verified(problem, method=method).shadow_prices[constraint]
    assert price == pytest.approx((up - down) / (2 * step), rel=1e-4, abs=1e-8)


def test_exact_costates_and_steps_of_the_double_integrator():
    t, solution = np.linspace(0, 1, 9), tr.solve(published.double_integrator())
    assert solution.costates["x"](t) == pytest.approx(12)
    assert solution.costates["v"](t) == pytest.approx(6 - 12 * t, abs=1e-8)
    assert verified(solution.problem, steps=4).cost == pytest.approx(6 * 16 / 15, abs=1e-8)


def test_sharp_switches():
    plan, t = tr.solve(published.example("lockdown")), np.linspace(0, 100, 100_001)
    on = plan.controls["u"](t)
    assert set(on.round(12)) == {0, 0.5}
    assert t[np.flatnonzero(np.diff(on.round(12)))] == pytest.approx([14.180, 34.180], abs=2e-3)


def test_a_singular_arc_does_not_chatter():
    u = tr.solve(published.catalyst()).controls["u"]
    assert u(np.linspace(0.1364, 0.7252, 2001)) == pytest.approx(0.22714, abs=2e-5)
    assert (u(0.1362), u(0.7253)) == pytest.approx((1, 0), abs=1e-12)


def test_a_boundary_arc_against_the_known_policy():
    plan, t = tr.solve(published.example("flatten_the_curve")), np.linspace(0, 100, 100_001)
    entry = brentq(lambda S: 1 - S + math.log(S / 0.9999) / 3 - 0.075, 0.5, 0.9999)
    exact = quad(lambda S: (1 - 1 / (3 * S)) / (0.2 * 0.075), 1 / 3, entry)[0]
    assert plan.cost == pytest.approx(exact, rel=1e-8)
    assert tr.simulate(plan.problem, plan.controls).states["I"](t).max() < 0.075 + 5e-8
    assert t[plan.controls["u"](t) > 0][[0, -1]] == pytest.approx([17.019, 53.723], abs=2e-3)


def test_several_switches_and_two_linear_controls():
    m = tr.Model()
    x, v = m.state("x", 0), m.state("v", 0)
    push, pull = m.control("push", lower=0, upper=1), m.control("pull", lower=0, upper=1)
    m.dynamics(x=v, v=-x + push - pull)
    m.maximize(running=-(push + pull) / 2, terminal=x)
    # Each acts where |sin(T - t)| > 1/2, and each such stretch gains √3 - π/3.
    assert verified(m.problem(3 * math.pi)).cost == pytest.approx(3 * (math.sqrt(3) - math.pi / 3), abs=2e-8)


def test_goddards_rocket_whose_simple_plans_all_blow_up():
    m = tr.Model()
    h, v, mass, u = m.state("h", 1), m.state("v", 0), m.state("mass", 1), m.control("u", lower=0, upper=3.5)
    m.dynamics(h=v, v=(u - 310 * v**2 * ca.exp(500 * (1 - h))) / mass - 1 / h**2, mass=-2 * u)
    m.maximize(terminal=h)
    m.terminal_constraint("dry mass", mass, lower=0.6)
    assert verified(m.problem(0.19886)).cost == pytest.approx(1.012837, abs=1e-6)


def test_states_in_the_millions_give_the_same_plan():
    def vaccination(N):
        m = tr.Model()
        S, I, u = m.state("S", 0.999 * N), m.state("I", 0.001 * N), m.control("u", lower=0, upper=0.01)
        m.dynamics(S=-0.3 * S * I / N - u * S, I=0.3 * S * I / N - 0.1 * I)
        m.minimize(running=I)
        m.integral_constraint("doses", u * S, upper=0.2 * N)
        return verified(m.problem(100)).cost / N

    assert vaccination(6.7e7) == pytest.approx(vaccination(1), rel=2e-8)


@METHODS
@pytest.mark.parametrize(
    ("model", "J", "first_and_last"),
    [(sis, -0.71515868, [0.051226, 0.007415]), (sir, -0.7929775355, [0.050646, 0.005326])],
)
def test_stepwise(method, model, J, first_and_last):
    for steps in (5, [1, 2, 3, 4]):
        plan = verified(model(), method=method, steps=steps)
        assert plan.cost == pytest.approx(J, abs=2e-8)
        assert next(iter(plan.controls.values()))([0.01, 0.99, 4, 5]) == pytest.approx(
            np.repeat(first_and_last, 2), abs=2e-6
        )


def test_levels_averaged_from_the_smooth_plan_fail_the_stepwise_check():
    smooth = tr.solve(sis()).controls["u"]
    averaged = profiles.step(range(5), [quad(smooth, k, k + 1, limit=200)[0] for k in range(5)])
    report = tr.verify(tr.simulate(sis(), {"u": averaged}), steps=5)
    assert [check.name for check in report.failures] == ["maximum off bounds"]
    assert report.unclaimed == pytest.approx(report.solution.cost + 0.71515868, abs=1e-8)
    assert not tr.verify(tr.solve(sis()), steps=5)["steps"].passed


def test_each_check_of_a_constraint_can_fail():
    plan, wall = tr.solve(sis(budget=0.02)), tr.solve(published.bryson_denham())
    assert "constraint budget" in failures(dataclasses.replace(plan, problem=sis(budget=0.019)))
    assert "complementarity" in failures(dataclasses.replace(plan, problem=sis(budget=0.021)))
    for factor, name in ((1.02, "maximum off bounds"), (-1, "complementarity")):
        assert name in failures(
            dataclasses.replace(plan, _multipliers=Multipliers(factor * plan.trajectory.multipliers.values))
        )
    assert "constraint wall" in failures(tr.simulate(wall.problem, {"u": -2}))
    assert "constraint wall" in failures(tr.solve(wall.problem.replace(wall=0.2), mesh=3, degree=3))
    assert tr.verify(tr.simulate(plan.problem, plan)).passed


def test_a_switch_in_the_wrong_place_fails():
    plan = tr.solve(published.example("lockdown"))
    assert "maximum on bounds" in failures(
        dataclasses.replace(plan, controls={"u": profiles.step([0, 14.4, 34.4], [0, 0.5, 0])})
    )


@pytest.mark.long
def test_an_unreachable_target_names_the_best_that_can_be_reached():
    most = tr.simulate(sir(), {"u1": 0.06, "u2": 0.3}).final["reach"]
    with pytest.raises(tr.InfeasibleError, match=rf"'target'.* {most:.7f}"):
        tr.solve(sir(target=most + 1e-6))
    assert verified(sir(target=most - 1e-5)).final["reach"] == pytest.approx(most - 1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"capacity": 5e-5}, "Already at t = 0"), ({"beta": 3, "capacity": 0.01}, "breaks it least")],
)
def test_an_impossible_path_constraint(change, message):
    m = tr.Model()
    beta, capacity = m.parameter("beta", 0.6), m.parameter("capacity", 0.1)
    I, u = m.state("I", 1e-4), m.control("u", lower=0, upper=0.5)
    m.dynamics(I=beta * (1 - u) * (1 - I) * I - 0.2 * I)
    m.minimize(running=u**2)
    m.path_constraint("capacity", I, upper=capacity)
    with pytest.raises(tr.InfeasibleError, match=f"'capacity'.*{message}"):
        tr.solve(m.problem(10).replace(**change))


def test_a_failed_solve_of_a_feasible_problem_is_not_called_infeasible():
    with pytest.raises(tr.SolveError) as caught:
        tr.solve(sis(target=0.7), ipopt={"max_iter": 1})
    assert not isinstance(caught.value, tr.InfeasibleError)


@pytest.mark.long
@pytest.mark.parametrize("method", ["bvp", "shooting", "forward-backward"])
@pytest.mark.parametrize(
    "problem",
    [sis(budget=0.014), sir(target=0.88), sis(budget=1), sir(target=0.1), published.double_integrator()],
)
def test_the_indirect_solvers_handle_terminal_and_integral_constraints(method, problem):
    direct, indirect = tr.solve(problem), tr.solve_pmp(problem, method=method)
    assert indirect.cost == pytest.approx(direct.cost, abs=2e-8)
    assert indirect.shadow_prices == pytest.approx(direct.shadow_prices, rel=1e-4, abs=1e-8)
    assert tr.verify(indirect).passed


def test_the_indirect_solvers_refuse_a_path_constraint():
    with pytest.raises(tr.SolveError, match="do not cover path constraints"):
        tr.solve_pmp(published.bryson_denham())


def test_saving_keeps_multipliers_and_periods(tmp_path):
    for plan in (tr.solve(published.bryson_denham()), tr.solve(sir(budget=0.02), steps=[1, 2.5])):
        plan.save(tmp_path / "plan.json")
        copy = tr.load(tmp_path / "plan.json")
        assert (copy.problem, copy.periods, copy.shadow_prices) == (
            plan.problem,
            plan.periods,
            plan.shadow_prices,
        )
        assert tr.verify(copy).passed
        assert len(tr.verify(copy).plot().axes) == 2


def test_the_frontier_as_a_batch(tmp_path):
    budgets = tr.grid(budget=[0.014459404907, 0.080563341715, -1])
    result = tr.solve_batch(sis(budget=1), budgets, verify=True, store=tmp_path)
    for table in (result.table, tr.load_batch(tmp_path).table):
        assert table["reach"][:2].tolist() == pytest.approx([0.69935126356, 0.7889935936], abs=2e-8)
        assert table["price_budget"][:2].tolist() == pytest.approx([-4, -0.5], abs=1e-4)
        assert table["verified"].tolist() == [True, True, False]
    assert result[1].shadow_prices["budget"] == result.table["price_budget"][1]
    assert "cannot meet" in tr.solve_batch(sis(target=0.5), [{"target": 0.99}]).table["status"][0]
    assert tr.solve_batch(sis(), [{"b": 15}], steps=5)[0].cost == pytest.approx(-0.71515868, abs=2e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sis(budget=0), "budget must be positive"),
        (lambda: sir(target=1.2), "target must be"),
        (lambda: sir(target=0.5, budget=1), "not both"),
        (lambda: tr.solve(sis(), steps=0), "steps must be between"),
        (lambda: tr.solve(sis(), steps=[2, 1]), "must increase"),
        (lambda: tr.solve(sis(), steps=[7]), "between 0 and 5"),
        (lambda: tr.Model().path_constraint("c", 1), "lower=, upper="),
        (
            lambda: (m := tr.Model()).terminal_constraint("c", m.control("u"), upper=1),
            "depends on the control u",
        ),
        (lambda: tr.find_extremals(sis(budget=1)), "does not cover constraints"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tr.ProblemError, match=message):
        call()


def test_constraints_that_conflict_only_with_each_other():
    m = tr.Model("tank")
    x, u = m.state("x", 0), m.control("u", lower=0, upper=2)
    m.dynamics(x=u)
    m.minimize(running=u**2)
    m.integral_constraint("effort", u**2, upper=1)
    m.terminal_constraint("full", x, lower=1.5)
    with pytest.raises(tr.InfeasibleError, match=r"'full'.*together with 'effort'.* is (1|0.99999\d*)\. "):
        tr.solve(m.problem(1))
    with pytest.raises(tr.ProblemError, match="is a comparison"):
        m.path_constraint("cap", x <= 2, upper=2)
