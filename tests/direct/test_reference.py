"""`solve` against reference values, and against the hand-derived optimality conditions."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import transcribe as tr
from benchmarks import samples
from tests import oracle
from tests.reference import EDGES, EXTREMALS, PAPER, campaign, two_optima

METHODS = pytest.mark.parametrize("method", ["collocation", "shooting"])
SHARED = Path(__file__).parents[3] / "shared" / "reference" / "campaigns.json"


@cache
def truth(model, beta):
    problem = campaign(model, beta=beta)
    return oracle.extremal(problem, oracle.initial_costate(tr.solve(problem)))


def assert_paths_close(got, expected):
    assert (np.abs(np.subtract(got, expected)) / np.maximum(1, np.abs(expected))).max() < 1e-5


@METHODS
@pytest.mark.parametrize(("model", "beta", "J", "reach"), PAPER)
def test_paper(method, model, beta, J, reach):
    solution = tr.solve(campaign(model, beta=beta), method=method)
    assert solution.cost == pytest.approx(J, abs=1e-8)
    assert solution.final["reach"] == pytest.approx(reach, abs=1e-6)
    assert solution.final["spend"] == pytest.approx(solution.cost + solution.final["reach"], abs=2e-8)
    exact, paths = truth(model, beta)
    assert exact == pytest.approx(J, abs=1e-10)
    t = np.linspace(0, 5, 2003)
    for group, expected in zip(
        (solution.states, solution.costates, solution.controls), paths(t), strict=True
    ):
        assert_paths_close([curve(t) for curve in group.values()], expected)
    for name, (lower, upper) in solution.problem.bounds.items():
        assert lower <= solution.controls[name](t).min() <= solution.controls[name](t).max() <= upper


@METHODS
@pytest.mark.skipif(not SHARED.exists(), reason="the tabulated paths are not part of the project")
def test_tabulated_paths(method):
    for case in json.loads(SHARED.read_text())["paper"]:
        solution = tr.solve(campaign(case["model"], **case["parameters"]), method=method)
        frame = solution.to_frame(case["paths"]["t"])
        for name, values in case["paths"].items():
            assert_paths_close(frame[name].to_numpy(), values)


@METHODS
@pytest.mark.parametrize(("model", "parameters", "J"), EDGES)
def test_edges(method, model, parameters, J):
    assert tr.solve(campaign(model, **parameters), method=method).cost == pytest.approx(J, abs=1.5e-8)


@METHODS
@pytest.mark.parametrize("T", EXTREMALS)
def test_best_of_two_optima(method, T):
    assert tr.solve(two_optima(T), method=method).cost == pytest.approx(EXTREMALS[T][0], abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.long
def test_methods_agree_and_the_error_is_bounded(seed):
    problem = samples.wide(seed)
    exact = tr.solve(problem, tol=1e-12)
    integrated = tr.simulate(problem, exact.controls)
    assert integrated.cost == pytest.approx(exact.cost, abs=exact.error + integrated.error)
    for method in ("collocation", "shooting"):
        for tol in (1e-4, 1e-8):
            solution = tr.solve(problem, method=method, tol=tol)
            assert abs(solution.cost - exact.cost) - exact.error <= solution.error <= tol
            assert solution.cost - solution.error <= tr.simulate(problem).cost + 1e-10


@pytest.mark.parametrize("seed", range(6))
def test_the_error_is_bounded_against_hand_derived_shooting(seed):
    rng = np.random.default_rng(seed)
    numbers = {"beta": rng.uniform(0.1, 2), "gamma": rng.uniform(0, 0.6), "b": rng.uniform(1, 30)}
    problem = campaign(["sis", "sir"][seed % 2], T=rng.uniform(2, 7), **numbers)
    exact, _ = oracle.extremal(problem, oracle.initial_costate(tr.solve(problem)))
    for method in ("collocation", "shooting"):
        for tol in (1e-3, 1e-6, 1e-9):
            solution = tr.solve(problem, method=method, tol=tol)
            assert abs(solution.cost - exact) - 2e-11 <= solution.error <= tol
