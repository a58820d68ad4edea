import casadi as ca
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests import published

REFERENCE = {
    sis: {
        "beta": -0.58223, "gamma": 1.208903, "T": -0.102891, "b": 0.003299,
        "u_max": -0.060386, "i0": -2.29708,
    },
    sir: {
        "beta": -0.500486, "gamma": 0.581067, "T": -0.101163, "b": 0.003144, "c": 0.012962,
        "u1_max": -0.055246, "u2_max": 0, "i0": -2.275188,
    },
}  # fmt: skip


def switch(t, at, high):
    return ca.if_else(t < at, high, 0.2)


def mixed_constraint():
    m = tr.Model("mixed")
    x, u = m.state("x", initial=1), m.control("u", lower=-0.6, upper=0.6)
    m.dynamics(x=u)
    m.minimize(running=x**2 + u**2)
    m.path_constraint("c", u + m.parameter("k", 0.5) * x, lower=0)
    return m.problem(horizon=2)


def differences(cost, problem):
    def slope(name, value):
        up, down = (cost(problem.replace(**{name: value * factor})) for factor in (1.0005, 0.9995))
        return (up - down) / (0.001 * value)

    return {name: slope(name, value) for name, value in problem.parameters.items()}


@pytest.mark.parametrize("model", REFERENCE)
@pytest.mark.parametrize(
    "solver",
    [
        tr.solve,
        lambda p: tr.solve(p, method="shooting"),
        tr.solve_pmp,
        lambda p: tr.solve_batch(p, [{"T": 5}])[0],
    ],
)
def test_reference_values(model, solver):
    assert solver(model()).sensitivities() == pytest.approx(REFERENCE[model], abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "steps"),
    [
        (sir(budget=0.02), None),
        (sis(target=0.8), 5),
        (sis(u_max=0.04), [1, 2.2]),
        (sis(beta=profiles.rising()), None),
        (sis(beta=tr.formula(switch, at=2, high=1.5)), None),
        (sis(beta=profiles.step([0, 2], [1.5, 0.2])), 5),
        (sis(beta=profiles.rising()), 3),
        (mixed_constraint(), 3),
        (published.sethi(), None),
        (published.double_integrator(), None),
        (published.bryson_denham(), None),
        (published.example("vaccination"), None),
    ],
    ids=lambda value: getattr(value, "name", str(value)),
)
def test_against_solving_again(problem, steps):
    expected = differences(lambda p: tr.solve(p, steps=steps).cost, problem)
    assert tr.solve(problem, steps=steps).sensitivities() == pytest.approx(expected, rel=1e-4, abs=2e-5)


def test_a_cap_of_zero_has_its_one_sided_slope():
    slope = (tr.solve(sis(u_max=1e-7), tol=1e-12).cost - tr.simulate(sis()).cost) / 1e-7
    assert tr.solve(sis(u_max=0)).sensitivities()["u_max"] == pytest.approx(slope, rel=1e-4)


def test_a_simulation_holds_its_schedule():
    problem, schedule = (
        sir(beta=tr.formula(switch, at=2, high=1.5)),
        {"u1": lambda t: 0.05 * (t < 1), "u2": 0.1},
    )
    expected = differences(lambda p: tr.simulate(p, schedule).cost, problem)
    assert tr.simulate(problem, schedule).sensitivities() == pytest.approx(expected, abs=1e-6)


def test_a_saved_plan_has_the_same(tmp_path):
    plan = tr.solve(sir(budget=0.02))
    plan.save(tmp_path / "plan.json")
    assert tr.load(tmp_path / "plan.json").sensitivities() == plan.sensitivities()
