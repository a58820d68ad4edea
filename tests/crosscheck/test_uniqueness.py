"""The search for extremals, and the proofs of uniqueness."""

import math

import numpy as np
import pytest

import transcribe as tr
from benchmarks import samples
from epicampaign import sir, sis
from tests import oracle
from tests.published import stirred_tank
from tests.reference import EXTREMALS, two_optima
from transcribe.problem import proved_horizon


@pytest.mark.parametrize(("T", "costs"), EXTREMALS.items())
def test_reference_extremals(T, costs):
    found = tr.find_extremals(two_optima(T))
    assert [each.cost for each in found] == pytest.approx(costs, abs=2e-9)
    assert [each.label for each in found] == ["minimum", "minimum", "saddle"][: len(costs)]


@pytest.mark.long
@pytest.mark.parametrize(
    "change", [{"T": 9.4}, {"T": 14, "b": 3000, "gamma": 0.12}, {"T": 11, "c": 0.13, "u2_max": 0.8}]
)
def test_other_problems_with_two_optima(change):
    problem = two_optima(10).replace(**change)
    found = tr.find_extremals(problem)
    assert [each.label for each in found] == ["minimum", "minimum", "saddle"]
    for each in found:
        assert oracle.extremal(problem, oracle.initial_costate(each))[0] == pytest.approx(each.cost, abs=2e-9)


@pytest.mark.long
def test_the_stirred_tank_has_two_optima_and_a_saddle():
    found = tr.find_extremals(stirred_tank())
    assert [each.label for each in found] == ["minimum", "minimum", "saddle"]
    assert found[0].cost == pytest.approx(0.133096, abs=1e-6)
    assert found[1].cost == pytest.approx(0.244, abs=1e-3)


@pytest.mark.long
def test_the_threshold_of_the_family():
    study = tr.uniqueness(two_optima(5), horizons=[10, 2, 8])
    assert study.counts == [3, 1, 1]
    assert 0 < study.proved_up_to < 8 < study.threshold < 10
    assert [len(tr.find_extremals(two_optima(study.threshold * f))) for f in (0.99, 1.01)] == [1, 3]
    assert sorted(branch.label for branch in study.branches) == ["minimum", "minimum", "saddle"]
    assert "A search finds" in str(study)
    assert [line.get_linestyle() for line in study.plot().axes[0].lines[:3]] == ["-", "-", "--"]


def test_sis_is_proved_for_every_horizon():
    study = tr.uniqueness(sis(), horizons=[4, 5])
    assert (study.counts, study.threshold, study.proved_up_to) == ([1, 1], None, math.inf)


@pytest.mark.parametrize("seed", range(8))
def test_random_sis_has_one_extremal(seed):
    assert [each.label for each in tr.find_extremals(samples.wide(seed, "sis"))] == ["minimum"]


def test_a_saturated_problem_has_one_extremal_too():
    assert len(tr.find_extremals(sis(i0=0, beta=3, T=20))) == 1


@pytest.mark.parametrize("seed", range(8))
def test_random_sir_has_one_extremal_and_a_convex_cost_below_its_bound(seed):
    problem = samples.wide(seed, "sir", varying=False)
    problem = problem.replace(T=0.999 * proved_horizon(problem))
    (only,) = tr.find_extremals(problem)
    assert tr.verify(only).optimality == "global"
    rng, times = np.random.default_rng(seed), np.linspace(0, problem.horizon, 4)[:-1]

    def cost(levels):
        steps = [tr.table(times, row, stepped=True) for row in levels * problem.form.upper[:, None]]
        return tr.simulate(problem, dict(zip(problem.controls, steps, strict=True))).cost

    a, b = rng.random((2, 2, 3))
    assert cost((a + b) / 2) < (cost(a) + cost(b)) / 2


def test_the_sir_bound_is_the_documented_one():
    T, K, kappa = proved_horizon(sir()), 1.4, math.sqrt(1 / 15 + 1)
    growth = math.exp(K * T)
    assert kappa**2 * T * growth * (growth - 1) / 4 + kappa * T * growth / math.sqrt(2) == pytest.approx(1)


def test_a_model_without_a_proof_claims_nothing():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=x**2 + u**2)
    assert tr.uniqueness(m.problem(1), horizons=[1]).proved_up_to == 0
    assert tr.verify(tr.solve(m.problem(1))).optimality == "local"
