"""`verify` passes the optima, and each of its checks can fail."""

import dataclasses

import numpy as np
import pytest

import transcribe as tr
from benchmarks import samples
from benchmarks.paper.printed import printed_plan
from epicampaign import profiles, sir, sis
from tests.published import double_integrator
from tests.reference import AS_PRINTED, EDGES, EXTREMALS, PAPER, campaign, two_optima
from transcribe.formats import read_schedule

CASES = [(model, {"beta": beta}) for model, beta, *_ in PAPER] + [case[:2] for case in EDGES]


def failed(solution):
    report = tr.verify(solution)
    assert (report.passed, report.optimality) == (False, "none")
    assert all(check.name in report.verdict for check in report.failures)
    return {check.name for check in report.failures}


def scaled(functions, factor):
    return {name: lambda t, f=f: factor * f(t) for name, f in functions.items()}


@pytest.mark.parametrize("method", ["collocation", "shooting"])
@pytest.mark.parametrize(("model", "parameters"), CASES)
def test_optima_pass(method, model, parameters):
    report = tr.verify(tr.solve(campaign(model, **parameters), method=method))
    assert all(check.passed and check.residual <= check.limit for check in report.checks), report
    assert report.optimality == "global"


@pytest.mark.parametrize("seed", range(30, 46))
def test_random_optima_pass_at_their_own_tolerance(seed):
    assert tr.verify(tr.solve(samples.wide(seed), tol=[1e-8, 1e-4, 1e-11][seed % 3])).passed


def test_global_needs_the_proof():
    assert "this short" in tr.verify(tr.solve(sir(T=0.4))).proof
    assert "Riccati" in tr.verify(tr.solve(sir(T=0.4, beta=profiles.step([0, 0.3], [1, 9])))).proof
    report = tr.verify(tr.solve(two_optima(13)))
    assert (report.optimality, report.proof) == ("local", "")


@pytest.mark.parametrize(("model", "beta"), [case[:2] for case in PAPER])
def test_controls_three_per_cent_low(model, beta):
    best = tr.solve(campaign(model, beta=beta))
    assert "maximum off bounds" in failed(tr.simulate(best.problem, scaled(best.controls, 0.97)))


def test_the_constant_strategy_and_what_it_leaves():
    report = tr.verify(tr.simulate(sir(), {"u1": 0.03, "u2": 0.15}))
    assert report["maximum off bounds"].status == "failed"
    assert report.unclaimed == pytest.approx(0.79556058254 - 0.70572854754, abs=1e-8)
    assert "leaves 0.0898 of J unclaimed" in str(report)
    assert "FAILED" in report._repr_html_()


def test_controls_wrongly_on_a_bound():
    assert failed(tr.simulate(sir())) == {"maximum on bounds"}


@pytest.mark.parametrize("method", ["collocation", "shooting"])
def test_a_coarse_mesh(method):
    assert {"state", "cost", "maximum off bounds"} <= failed(tr.solve(sir(), method=method, mesh=3, degree=2))


@pytest.mark.parametrize("factor", [-1, 1.02, 0.98])
def test_wrong_costates(plan, factor):
    wrong = dataclasses.replace(plan, costates=scaled(plan.costates, factor))
    assert failed(wrong) == {"adjoint", "transversality"}


def test_wrong_states_cost_and_bounds(plan):
    assert failed(dataclasses.replace(plan, states=scaled(plan.states, 1.001))) == {"state"}
    assert failed(dataclasses.replace(plan, cost=plan.cost - 1e-7)) == {"cost"}
    assert "bounds" in failed(dataclasses.replace(plan, problem=sir(u1_max=0.05)))


def test_the_worst_time_and_the_drift_of_H(plan):
    dented = {**plan.controls, "u2": lambda t: plan.controls["u2"](t) + 0.05 * (np.abs(t - 3) < 0.05)}
    report = tr.verify(tr.simulate(plan.problem, dented))
    for name in ("maximum off bounds", "drift of H"):
        assert report[name].status == "failed"
        assert report[name].time == pytest.approx(3, abs=0.051)


@pytest.mark.parametrize("T", [10, 15])
def test_a_saddle_fails_only_the_second_order_condition(T):
    _, second, saddle = tr.find_extremals(two_optima(T))
    assert failed(saddle) == {"second order"}
    assert tr.verify(second).optimality == "local"
    assert tr.verify(second).unclaimed == pytest.approx(EXTREMALS[T][1] - EXTREMALS[T][0], abs=1e-8)


@pytest.mark.parametrize(("T", "conjugate"), [(1.56, None), (1.58, 1.58 - np.pi / 2), (9, 9 - np.pi / 2)])
def test_the_conjugate_point_of_the_oscillator(T, conjugate):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 - x**2)
    check = tr.verify(tr.simulate(m.problem(T)))["second order"]
    assert check.passed == (conjugate is None)
    assert conjugate is None or check.time == pytest.approx(conjugate, abs=0.5)


def test_a_local_maximum_of_H_is_not_enough():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=-2, upper=2)
    m.dynamics(x=u)
    m.minimize(running=(u**2 - 1) ** 2 - (3 * u - u**3) / 9, terminal=0 * x)
    assert failed(tr.simulate(m.problem(1), {"u": -1})) == {"maximum off bounds"}


def test_what_cannot_be_checked_is_not_passed(plan):
    report = tr.verify(tr.simulate(plan.problem, plan.controls))
    assert report.passed
    assert [check.status for check in report.checks if check.name == "adjoint"] == ["unchecked"]
    assert not report["adjoint"].passed
    overflowing = tr.verify(tr.simulate(sis(i0=0, beta=50, T=100)))
    assert not overflowing.passed
    assert overflowing.verdict.startswith("NOT VERIFIED")


def test_the_plot(plan):
    above, below = tr.verify(plan).plot().axes
    assert above.lines[0].get_ydata()[-1] == pytest.approx(-1)
    assert max(line.get_ydata().max() for line in below.lines[:-1]) < 1


@pytest.mark.parametrize(("beta", "J"), AS_PRINTED.items())
@pytest.mark.long
def test_the_plan_from_the_misprinted_conditions(beta, J):
    printed = printed_plan(campaign("sir", beta=beta))
    assert printed.cost == pytest.approx(J, abs=1e-8)
    assert "maximum on bounds" in failed(printed)


def test_a_tiny_seed_is_followed_in_relative_terms():
    beta = profiles.step([0, 1.3, 3], [9, 2, 6])
    assert tr.verify(tr.solve(sis(beta=beta, T=10, b=4000, i0=1e-7))).passed


def test_the_proof_takes_a_varying_weight_at_its_worst():
    assert "this short" not in tr.verify(tr.solve(sir(T=0.45, c=lambda t: 0.001 + 3 * t))).proof


@pytest.mark.parametrize(("cross", "final", "convex"), [(4, 0, False), (200, 200, True)])
def test_second_order_where_the_linearised_system_is_nilpotent(cross, final, convex):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 - cross * x * u, terminal=final * x**2)  # ∫ u² dt + (final - cross / 2) x(1)²
    assert tr.verify(tr.simulate(m.problem(1)))["second order"].passed == convex


@pytest.mark.parametrize(
    ("problem", "steps"),
    [(sir(budget=0.02), 4), (sis(target=0.8), None), (sis(budget=1), None), (double_integrator(), None)],
)
def test_a_schedule_is_judged_under_constraints(problem, steps):
    assert tr.verify(tr.simulate(problem, tr.solve(problem, steps=steps)), steps=steps).passed


def test_a_budget_that_is_badly_spent_fails():
    problem, even = sis(budget=0.02), (0.02 / 15 / 5) ** 0.5
    for schedule in ({"u": even}, tr.solve(sis(budget=0.01999)), tr.solve(sis(budget=0.015))):
        report = tr.verify(tr.simulate(problem, schedule))
        assert report["constraint budget"].passed
        assert report.failures


def test_the_second_order_test_covers_path_constraints():
    def hill(curvature):
        m = tr.Model("hill")
        x, u = m.state("x", 0), m.control("u", lower=-1, upper=1)
        m.dynamics(x=u)
        m.minimize(running=u**2 - curvature * x**2)
        m.path_constraint("far", x, upper=9)
        return m.problem(3)

    rest = tr.solve(hill(0.1))
    assert tr.verify(rest).optimality == "local"
    assert tr.verify(dataclasses.replace(rest, problem=hill(1)))["second order"].status == "failed"


def rationed():
    """A dose at t is worth 2 - t, so the stock goes first, at a price of 1.3. Apart from that, w = 1."""
    m = tr.Model()
    x, u, w = m.state("x", 0), m.control("u", lower=0, upper=1), m.control("w", lower=0, upper=2)
    m.dynamics(x=u)
    m.minimize(running=(w - 1) ** 2 - x)
    m.integral_constraint("stock", u, upper=0.7)
    return m.problem(2)


@pytest.mark.parametrize(("doses", "is_best"), [([1, 0, 0], True), ([0, 0, 1], False)])
def test_a_switch_gives_the_multiplier_of_a_schedule(doses, is_best):
    report = tr.verify(tr.simulate(rationed(), {"u": profiles.step([0, 0.7, 1.3], doses), "w": 1}))
    assert report.passed == is_best == (not report.failures)


@pytest.mark.long
def test_the_table_of_a_plan_under_a_budget_passes(tmp_path):
    problem = sis(budget=0.02)
    tr.solve(problem).to_frame().to_csv(tmp_path / "plan.csv", index=False)
    assert tr.verify(tr.simulate(problem, read_schedule(tmp_path / "plan.csv", problem))).passed


def test_a_flow_that_overdraws_a_state_gets_a_remark(tmp_path):
    m = tr.Model()
    S, u = m.state("S", 1), m.control("u")
    m.state("balance", 0)
    m.flow(S, None, u)
    m.dynamics(balance=-u)
    m.minimize(running=(u - 1) ** 2)
    tr.simulate(m.problem(3), {"u": 1}).save(tmp_path / "plan.json")
    report = tr.verify(tr.load(tmp_path / "plan.json"))
    assert report.passed and len(report.remarks) == 1
    assert "S falls below zero, to -2 at t = 3." in str(report)
    assert not tr.verify(tr.simulate(m.problem(1), {"u": 1})).remarks
