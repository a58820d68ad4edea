"""Each second-order test, on both sides of a threshold that is known in closed form."""

import dataclasses

import casadi as ca
import pytest

import transcribe as tr
from tests import published


def verdict(plan, **options):
    """The second-order check's status, for a plan that passes all the others."""
    report = tr.verify(plan, **options)
    assert {check.name for check in report.failures} <= {"second order"}
    assert (report.optimality == "local") == report["second order"].passed
    return report["second order"].status


@pytest.mark.parametrize(("reward", "status"), [(0.24, "passed"), (0.26, "failed")])
def test_a_switching_time(reward, status):
    m = tr.Model()  # Moving the switch by ξ changes J by (1 - 4 reward) ξ².
    x, u = m.state("x", 0), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u)
    m.minimize(running=(m.time - 0.5) * u, terminal=-reward * x**2)
    assert verdict(tr.simulate(m.problem(1), {"u": tr.table([0, 0.5], [1, -1], stepped=True)})) == status


@pytest.mark.parametrize(("coupling", "status"), [(0.9, "passed"), (1.1, "failed")])
def test_a_switch_that_acts_through_the_state(coupling, status):
    m = tr.Model()  # ∫ x u dt is x(1)² / 2, so J changes by (1 - coupling) ξ².
    x, u = m.state("x", 0), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u)
    m.minimize(running=(m.time - 0.5 - coupling * x / 2) * u)
    assert verdict(tr.simulate(m.problem(1), {"u": tr.table([0, 0.5], [1, -1], stepped=True)})) == status


def singular(cost, horizon):
    m = tr.Model("singular")
    x, y, u = m.state("x", 0), m.state("y", 0), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u, y=x)
    m.minimize(running=cost(x, y))
    return tr.simulate(m.problem(horizon))


def test_the_legendre_clebsch_condition():
    assert verdict(singular(lambda x, y: x**2, 1)) == "passed"
    assert verdict(singular(lambda x, y: y**2 - 1e-6 * x**2, 1)) == "failed"  # only very quick changes gain


@pytest.mark.parametrize(("horizon", "status"), [(1.55, "passed"), (1.6, "failed")])
def test_a_conjugate_point_on_a_singular_arc(horizon, status):
    assert verdict(singular(lambda x, y: x**2 - y**2, horizon)) == status


def test_an_undecided_plan_says_what_was_shown():
    report = tr.verify(singular(lambda x, y: y**2, 1))  # Fuller's arc is singular of the second order.
    assert (report.passed, report.optimality) == (True, "none")
    assert all(words in report.verdict for words in ("first order", "Legendre-Clebsch", "No search"))


def along_a_wall(hill):
    """J curves down in x, which the wall forbids, and in y from hill = π² / 4 on."""
    m = tr.Model("wall")
    x, y, u, w = m.state("x", 0), m.state("y", 0), m.control("u"), m.control("w")
    m.dynamics(x=u, y=w)
    m.minimize(running=u**2 - 10 * x - 3 * x**2 + w**2 - hill * y**2 + 1)
    m.path_constraint("wall", x, lower=-0.1, upper=0)
    return m.problem(1)


@pytest.mark.parametrize(("hill", "status"), [(2.4, "passed"), (2.55, "failed")])
def test_a_boundary_arc(hill, status):
    assert verdict(dataclasses.replace(tr.solve(along_a_wall(1)), problem=along_a_wall(hill))) == status


@pytest.mark.parametrize(("hill", "status"), [(2.9, "passed"), (3.1, "failed")])
def test_a_level_is_stabler_than_a_free_control(hill, status):
    m = tr.Model()  # With one level, J is (1 - hill / 3) u².
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 - hill * x**2)
    assert verdict(tr.simulate(m.problem(1)), steps=1) == status


@pytest.mark.parametrize(("hill", "status"), [(9.7, "passed"), (10.1, "failed")])
def test_a_fixed_end_moves_the_threshold_to_pi_squared(hill, status):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 - hill * x**2)
    m.terminal_constraint("end", x, lower=0, upper=0)
    assert verdict(tr.simulate(m.problem(1))) == status


@pytest.mark.parametrize(("hill", "status"), [(2.4, "passed"), (2.55, "failed")])
def test_sixty_states(hill, status):
    m = tr.Model()
    x, u = [m.state(f"x{k}", 0) for k in range(60)], [m.control(f"u{k}") for k in range(60)]
    m.dynamics(**{f"x{k}": u[k] for k in range(60)})
    m.minimize(running=sum(v**2 for v in u) - hill * sum(x) ** 2 / 60)
    assert verdict(tr.simulate(m.problem(1))) == status


@pytest.mark.parametrize(
    "problem", [published.catalyst(), published.example("lockdown"), published.example("flatten_the_curve")]
)
def test_published_plans_with_arcs_are_local_optima(problem):
    assert verdict(tr.solve(problem)) == "passed"


@pytest.mark.parametrize(("power", "status"), [(1, "unchecked"), (2, "passed")])
def test_no_claim_is_made_across_a_corner(power, status):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 + 0.3 * ca.fmax(x - 0.5, 0) ** power, terminal=-2 * x)
    assert verdict(tr.solve(m.problem(1))) == status


def test_nor_on_one():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=u**2 - ca.fabs(x))
    assert tr.verify(tr.simulate(m.problem(1))).optimality == "none"
