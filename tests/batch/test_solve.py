"""Each row of a batch is what `solve` would give."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from benchmarks.common import share_by_ipopt
from epicampaign import profiles, sir, sis
from tests.reference import EXTREMALS, two_optima
from transcribe.batch import _tasks
from transcribe.compiled import Scenarios
from transcribe.compiled._cases import Cases
from transcribe.compiled._certify import Order, Start, certify
from transcribe.numerics import radau, times_at


def by_ipopt(result):
    return round(share_by_ipopt(result) * len(result))


def assert_rows_match_solve(result, count=6, steps=None):
    assert (result.table["status"] == "solved").all()
    for k in np.random.default_rng(0).choice(len(result), count):
        row, solution = result.table.iloc[k], result[k]
        alone = tr.solve(solution.problem, tol=1e-11, steps=steps)
        assert abs(row["cost"] - alone.cost) - alone.error <= row["error"] <= 1e-8 * max(1, abs(alone.cost))
        assert solution.cost == row["cost"]
        assert row[list(alone.final)].tolist() == pytest.approx(list(alone.final.values()), abs=5e-6)
        t = np.linspace(0, alone.problem.horizon, 301)
        np.testing.assert_allclose(solution.to_frame(t), alone.to_frame(t), rtol=1e-5, atol=1e-5)


def tuberculosis_like():
    """Three states in the thousands, a cost that is not a parabola, and a maximum."""
    m = tr.Model()
    beta, price = m.parameter("beta", 0.6), m.parameter("price", 300.0)
    S, E, I = m.state("S", 9000), m.state("E", 500), m.state("I", 500)
    u = m.control("u", lower=0.05, upper=0.9)
    m.dynamics(S=-beta * S * I / 1e4, E=beta * S * I / 1e4 - 0.5 * E, I=0.5 * E - (0.2 + u) * I)
    m.maximize(running=-I - price * (u**2 + ca.exp(u)))
    return m.problem(horizon=8)


def switched():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=-0.6)
    m.dynamics(x=u + ca.if_else(m.time < m.parameter("until", 1.0), 0.5, -0.5))
    m.minimize(running=x**2 + u**2)
    return m.problem(3)


def pulse(t, at):
    return 0.3 + 20 * ca.exp(-(((t - at) / 0.02) ** 2))


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "ranges"),
    [
        (sir(), {"beta": (0.2, 2), "b": (5, 40)}),
        (sir(), {"T": (3, 7), "u1_max": (0.02, 0.08), "u2_max": (0.02, 0.08)}),
        (sis(), {"i0": (0, 1), "gamma": (0, 1), "u_max": (0.02, 0.06)}),
        (sis(beta=profiles.cosine()), {"beta_amplitude": (0.5, 1), "beta_period": (2, 6), "T": (4, 6)}),
        (
            sir(beta=profiles.step([0, 1, 4], [2, 0.3, 1]), gamma=profiles.table([0, 2, 9], [0, 0.3, 0])),
            {"T": (3, 6)},
        ),
        (sis(beta=tr.formula(pulse, at=2)), {"beta_at": (1, 4)}),
        (sis(beta=profiles.rising()), {"beta": (0.5, 1.5)}),
        (tuberculosis_like(), {"beta": (0.4, 0.8), "price": (200, 600)}),
        (switched(), {"until": (0.5, 3.5), "horizon": (2.5, 3.5)}),
    ],
)
def test_rows_match_solve_and_few_need_ipopt(problem, ranges):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.uniform(*limits, 300) for name, limits in ranges.items()})
    result = tr.solve_batch(problem, table)
    pd.testing.assert_frame_equal(result.table[list(table)], table)
    assert_rows_match_solve(result)
    assert by_ipopt(result) < 3


def test_a_grid_in_chunks_against_the_indirect_solver():
    result = tr.solve_batch(sir(), tr.grid(beta=np.linspace(0.2, 2, 40), b=np.linspace(5, 40, 30)))
    assert list(result.table) == ["beta", "b", "cost", "reach", "spend", "i", "error", "status"]
    assert result.table["b"][1] > result.table["b"][0]
    for k in range(7, 1200, 97):
        assert result[k].cost == pytest.approx(tr.solve_pmp(result[k].problem, tol=1e-10).cost, abs=1e-8)
        assert tr.verify(result[k]).passed


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("first", "last", "count"), [(8, 15, 71), (2, 40, 1901), (12, 13, 11)])
@pytest.mark.long
def test_the_jump_between_optima(order, first, last, count):
    table = tr.solve_batch(two_optima(10), tr.grid(T=np.linspace(first, last, count)[::order])).table
    for T, costs in EXTREMALS.items():
        if first <= T <= last:
            assert table["cost"][np.isclose(table["T"], T)].item() == pytest.approx(costs[0], abs=1e-8)
    ignited = table["reach"] > 0.3
    before, after = table["T"][~ignited].max(), table["T"][ignited].min()
    assert before < after
    assert tr.solve(two_optima(before)).final["reach"] < 0.3 < tr.solve(two_optima(after)).final["reach"]


@pytest.mark.long
def test_a_map_across_the_jump():
    result = tr.solve_batch(two_optima(10), tr.grid(T=np.linspace(6, 18, 30), c=np.linspace(0.1, 0.4, 30)))
    ignited = (result.table["reach"] > 0.3).to_numpy().reshape(30, 30)
    assert (np.diff(ignited.astype(int), axis=0) >= 0).all()
    for k in np.flatnonzero(ignited != np.roll(ignited, 1, axis=1))[::5]:
        for row in (k - 1, k):
            assert result[row].cost == pytest.approx(tr.solve(result[row].problem).cost, abs=1e-8)


def test_the_fast_path_refuses_a_saddle():
    problem, knots = two_optima(13), np.linspace(0, 13, 25)
    scenarios, t = Scenarios(problem, {"T": np.array([13.0])}), times_at(radau(6).nodes, knots[:, None])
    for extremal in tr.find_extremals(problem):
        path, first = extremal.trajectory, np.array([0])
        z, ones = np.concatenate([path.x(t), path.lam(t)]), np.ones((24, 1))
        start = Start(first, knots[:, None], z, path.u(t), np.empty((0, 1)), ones, ones)
        found = certify(Cases(scenarios, np.ones((1, 1))), iter([Order(start, 24, False)]), 1e-8)
        costs = [summary.cost[0] for summary in found.summaries]
        assert costs == pytest.approx([] if extremal.label == "saddle" else [extremal.cost], abs=1e-8)


def test_coupled_controls():
    m = tr.Model()
    x, u, v = m.state("x", m.parameter("x0", 1.0)), m.control("u"), m.control("v")
    m.dynamics(x=u + v)
    m.minimize(running=u**2 + u * v + v**2 + 0.75 * x**2)
    result = tr.solve_batch(m.problem(1), tr.grid(x0=range(1, 61)))
    exact = 0.75 * math.tanh(1) * result.table["x0"] ** 2
    assert result.table["cost"].tolist() == pytest.approx(exact, rel=1e-8)
    assert by_ipopt(result) < 10


def test_bad_rows_get_reasons_and_the_rest_go_on():
    rows = [{"beta": beta, "name": f"row {k}"} for k, beta in enumerate(np.linspace(0.5, 1, 20))]
    bad = {
        2: {"beta": -1},
        5: {"beta": math.nan},
        7: {"beta": "high"},
        11: {"T": 0},
        13: {"i0": 2},
        17: {"b": None},
    }
    result = tr.solve_batch(sir(), [row | bad.get(k, {}) for k, row in enumerate(rows)])
    for k, status in enumerate(result.table["status"]):
        assert (
            status.startswith("invalid") and next(iter(bad[k])) in status if k in bad else status == "solved"
        )
    assert result.table["cost"].isna().tolist() == [k in bad for k in range(20)]
    assert result.table["name"].tolist() == [row["name"] for row in rows]
    assert result[-1].cost == pytest.approx(-0.79556058254, abs=1e-8)
    with pytest.raises(tr.SolveError, match="beta must be at least 0"):
        result[2]
    assert tr.solve_batch(sir(), [{"b": 0}]).table["status"][0] == "invalid: b must be positive, got 0."


def test_rows_that_break_a_profile():
    table = tr.solve_batch(
        sis(beta=profiles.cosine()), tr.grid(beta_amplitude=np.linspace(0.9, 1.1, 21))
    ).table
    assert (table["status"] == "solved").tolist() == [True] * 11 + [False] * 10
    table = tr.solve_batch(sis(beta=profiles.table([0, 6], [1, 2])), tr.grid(T=range(1, 13))).table
    assert table["status"].str.contains("does not cover").tolist() == [False] * 6 + [True] * 6


@pytest.mark.long
def test_an_unsolvable_row():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=-0.1, upper=0.1)
    m.dynamics(x=x**2 + u)
    m.minimize(running=x**2 + u**2)
    table = tr.solve_batch(m.problem(0.5), {"horizon": [*np.linspace(0.2, 0.5, 12), 3]}).table
    assert [status.split(":")[0] for status in table["status"]] == ["solved"] * 12 + ["failed"]


def test_verifying_each_row(monkeypatch):
    scenarios = tr.grid(T=[0.3, 5, -1])
    table = tr.solve_batch(sir(), scenarios, verify=True).table
    assert table["verified"].tolist() == [True, True, False]
    assert table["optimality"].tolist() == ["global", "global", "none"]
    monkeypatch.setattr(_tasks, "verify", lambda solution, **_: tr.verify(tr.simulate(solution.problem)))
    assert (
        tr.solve_batch(sir(), scenarios, verify=True).table["status"][1]
        == "unverified: FAILED: maximum on bounds."
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tr.grid(beta=range(10**5), b=range(10**5)), "got 10,000,000,000"),
        (lambda: tr.grid(beta=[]), "got 0"),
        (lambda: tr.grid(beta=["x"]), "list of numbers"),
        (lambda: tr.grid(speed=[1]), "Unknown parameter 'speed'"),
        (lambda: [{"gama": 1}], "Did you mean 'gamma'"),
        (lambda: [{"name": "a"}], "No column names a parameter"),
        (lambda: [{"T": 1, "horizon": 2}], "Two columns give T"),
        (lambda: [{"T": 1, "cost": 2}], "would overwrite"),
        (lambda: [{"T": 1, "budget": 0.02}], "has no budget"),
        (lambda: "scenarios.csv", "read_scenarios"),
    ],
)
def test_bad_tables(make, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.solve_batch(sir(), make())


def test_plots_and_progress(capsys):
    result = tr.solve_batch(sis(), tr.grid(beta=[0.5, 1, 1.5], b=[5, 10, 20, 40]))
    assert capsys.readouterr() == ("", "")
    cells = result.plot("reach").axes[0].collections[0].get_array()
    assert cells.T.ravel().tolist() == result.table["reach"].tolist()
    curve = tr.solve_batch(sis(), tr.grid(beta=[1, 0.5], b=15), progress=True)
    assert "2/2" in capsys.readouterr().err
    assert curve.plot().axes[0].lines[0].get_ydata().tolist() == curve.table["cost"].tolist()[::-1]


@pytest.mark.long
def test_a_sparse_table_over_wide_ranges_misses_no_optimum():
    rng = np.random.default_rng(1)
    ranges = {
        "beta": (0.01, 1),
        "b": (50, 5000),
        "c": (0.05, 1),
        "T": (5, 20),
        "u2_max": (0.5, 3),
        "i0": (1e-4, 0.01),
    }
    table = pd.DataFrame({name: np.exp(rng.uniform(*np.log(limits), 100)) for name, limits in ranges.items()})
    result = tr.solve_batch(sir(), table)
    assert result.table["cost"].tolist() == pytest.approx(
        [tr.solve(row.problem).cost for row in result], abs=1e-8
    )


@pytest.mark.parametrize(("size", "money"), [(1e25, 1.0), (1e-25, 1.0), (1.0, 1e45)])
def test_units_beyond_single_precision_give_the_closed_form(size, money):
    """The compiled solver factorises in single precision. With x' = u, this J is tanh(T)."""
    m = tr.Model()
    x, u = m.state("x", size), m.control("u")
    m.flow(None, x, size * u)
    m.minimize(running=money * ((x / size) ** 2 + u**2))
    horizons = np.linspace(0.5, 3, 24)
    table = tr.solve_batch(m.problem(m.parameter("T", 1.0, positive=True)), {"T": horizons}).table
    assert (table["status"] == "solved").all()
    np.testing.assert_allclose(table["cost"], money * np.tanh(horizons), rtol=1e-8)
