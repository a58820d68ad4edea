"""The indirect solvers."""

import ast
from pathlib import Path

import casadi as ca
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests.reference import EDGES, EXTREMALS, PAPER, campaign, two_optima

METHODS = pytest.mark.parametrize("method", ["bvp", "shooting", "forward-backward"])


@METHODS
@pytest.mark.parametrize(("model", "beta", "J", "_reach"), PAPER)
def test_paper(method, model, beta, J, _reach):
    solution = tr.solve_pmp(campaign(model, beta=beta), method=method)
    assert abs(solution.cost - J) - 1e-10 <= solution.error <= 1e-8
    assert tr.verify(solution).passed


@pytest.mark.parametrize("method", ["bvp", "forward-backward"])
@pytest.mark.parametrize(("model", "parameters", "J"), EDGES)
def test_edges(method, model, parameters, J):
    solution = tr.solve_pmp(campaign(model, **parameters), method=method)
    assert solution.cost == pytest.approx(J, abs=5e-9)
    assert tr.verify(solution).passed


def other_models():
    def model(running, *, maximize=False):
        m = tr.Model()
        x, u, v = m.state("x", 1), m.control("u", lower=-0.4, upper=1), m.control("v")
        m.dynamics(x=u + x * v / 2 - x / 2)
        sign = -1 if maximize else 1
        (m.maximize if maximize else m.minimize)(running=sign * (x**2 + running(u, v)), terminal=sign * x**2)
        return m.problem(2)

    return [
        sir(beta=profiles.step([0, 1, 3], [2, 0.2, 1]), gamma=profiles.table([0, 2, 5], [0.1, 0.4, 0])),
        model(lambda u, v: u**2 + v**2, maximize=True),
        model(lambda u, v: ca.cosh(u) + v**2 + v**4 + u * v / 2),
    ]


@METHODS
@pytest.mark.parametrize("problem", other_models())
def test_agreement_with_the_direct_solver(method, problem):
    gaps = tr.compare(tr.solve(problem), tr.solve_pmp(problem, method=method))
    assert gaps.cost < 2e-8
    assert max(*gaps.controls.values(), *gaps.costates.values(), *gaps.states.values()) < 1e-4


def test_compare_shows_a_gap(plan):
    assert tr.compare(plan).cost < 1e-8
    gaps = tr.compare(tr.simulate(sir()), plan)
    assert (gaps.cost, gaps.controls["u1"]) == pytest.approx((0.79556058254 - 0.49163582789, 0.06))
    with pytest.raises(tr.ProblemError, match="different"):
        tr.compare(plan, tr.solve(sis()))


def test_a_guess_picks_the_branch():
    igniting = tr.solve(two_optima(13))
    assert tr.solve_pmp(two_optima(12), guess=igniting).cost == pytest.approx(EXTREMALS[12][1], abs=1e-8)


def test_failure_is_an_error(capfd):
    with pytest.raises(tr.SolveError, match="shooting method did not converge"):
        tr.solve_pmp(sis(T=100), method="shooting")
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u)
    m.minimize(running=x**2)
    with pytest.raises(tr.SolveError, match="linear in the control u"):
        tr.solve_pmp(m.problem(2))
    assert capfd.readouterr() == ("", "")


def test_only_the_search_imports_the_direct_solver():
    def imports_direct(file):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        return any(isinstance(node, ast.ImportFrom) and "direct" in (node.module or "") for node in nodes)

    files = (Path(tr.__file__).parent / "crosscheck").glob("*.py")
    assert [file.name for file in files if imports_direct(file)] == ["_extremals.py"]
