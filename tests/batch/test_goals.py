"""Budgets, targets and steps on the fast path, warm starts off it, and batches without native code."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from benchmarks.samples import wide
from epicampaign import network_sis, profiles, sir, sis
from tests.batch.test_solve import assert_rows_match_solve, by_ipopt
from tests.reference import far_basin
from transcribe.batch import _plan
from transcribe.compiled import _cases
from transcribe.numerics import NoNativeCode


def drawn(ranges, count=200):
    rng = np.random.default_rng(2)
    return pd.DataFrame({name: rng.uniform(*limits, count) for name, limits in ranges.items()})


def two_limits():
    """Controls that multiply each other, a band for their spend, and a fixed end."""
    m = tr.Model()
    x, u, v = m.state("x", 1), m.control("u", lower=-1, upper=0.2), m.control("v", lower=-0.4, upper=1)
    m.dynamics(x=u + v - 0.2 * x**2)
    m.minimize(running=x**2 + u**2 + 0.8 * u * v + v**2)
    m.integral_constraint("spend", u**2, lower=0, upper=m.parameter("most", 0.1))
    end = m.parameter("end", 0.3)
    m.terminal_constraint("arrival", x, lower=end, upper=end)
    return m.problem(2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "ranges", "steps"),
    [
        (sir(budget=0.02), {"beta": (0.3, 1.9), "budget": (0.004, 0.05)}, None),
        (sir(budget=0.02), {"b": (6, 35), "budget": (0.004, 0.05), "T": (3, 7)}, 5),
        (sir(target=0.6), {"b": (6, 35), "target": (0.4, 0.8)}, None),
        (sir(target=0.6), {"target": (0.6, 0.8), "T": (4.5, 6)}, [1, 2.5, 4]),
        (sis(budget=0.1), {"budget": (0.01, 0.4)}, 4),  # the larger ones cannot be spent
        (sis(beta=profiles.step([0, 2, 4], [2, 0.3, 1])), {"T": (3, 8), "b": (5, 30)}, 4),
        (two_limits(), {"most": (0.02, 0.4), "end": (0.1, 0.5)}, None),
        (two_limits(), {"most": (0.02, 0.4), "end": (0.1, 0.5)}, 3),
    ],
)
def test_rows_match_solve_with_their_prices(problem, ranges, steps):
    result = tr.solve_batch(problem, drawn(ranges), steps=steps)
    assert_rows_match_solve(result, 5, steps)
    assert by_ipopt(result) < 3
    for k in (0, 77, 150):
        plan, alone = result[k], tr.solve(result[k].problem, steps=steps)
        assert plan.periods == alone.periods
        assert plan.shadow_prices == pytest.approx(alone.shadow_prices, rel=1e-5, abs=1e-7)
        assert [result.table[f"price_{name}"][k] for name in problem.constraints] == [
            *plan.shadow_prices.values()
        ]
        assert tr.verify(plan).passed


def test_a_budget_frontier_in_closed_form():
    """x' = u and ∫ u² dt <= B give x(T) = √(B T), until the cap binds."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u)
    m.maximize(terminal=x)
    m.integral_constraint("budget", u**2, upper=m.parameter("B", 1.0))
    result = tr.solve_batch(m.problem(3), tr.grid(B=np.linspace(0.1, 4, 100)), steps=3)
    B = result.table["B"].to_numpy()
    assert result.table["cost"].tolist() == pytest.approx(np.sqrt(3 * B.clip(max=3)), abs=1e-8)
    assert result.table["price_budget"].tolist() == pytest.approx(np.sqrt(0.75 / B) * (B < 3), abs=1e-7)
    assert by_ipopt(result) < 10


def test_rows_that_cannot_keep_their_limits_or_periods_get_reasons():
    table = tr.solve_batch(sir(target=0.6), tr.grid(target=[*np.linspace(0.6, 0.8, 30), 0.99])).table
    assert (table["status"] == "solved").tolist() == [True] * 30 + [False]
    assert "cannot meet" in table["status"][30]
    table = tr.solve_batch(sis(), tr.grid(T=np.linspace(2, 6, 41)), steps=[1, 2.95]).table
    assert table["status"].str.startswith("invalid: The switching").tolist() == [True] * 10 + [False] * 31


@pytest.mark.long
def test_many_controls():
    result = tr.solve_batch(network_sis(degrees=range(1, 10), shares=[1 / 9] * 9), drawn({"b": (10, 30)}, 60))
    assert_rows_match_solve(result, 0)
    assert result[7].cost == pytest.approx(tr.solve(result[7].problem).cost, abs=2e-8)
    assert by_ipopt(result) < 10


def test_a_row_does_not_depend_on_the_width_of_the_processor(monkeypatch):
    tables = []
    for lanes in (2, 4, 8):
        monkeypatch.setattr(_cases, "host_lanes", lambda lanes=lanes: lanes)
        tables.append(
            tr.solve_batch(sis(budget=0.02), drawn({"beta": (0.3, 2), "budget": (0.01, 0.1)})).table
        )
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table.drop(columns="error"), tables[0].drop(columns="error"), rtol=1e-9)


def test_without_native_code_a_batch_says_so_and_goes_row_by_row(monkeypatch):
    def refuse():
        raise NoNativeCode("no executable memory")

    rows = tr.grid(beta=np.linspace(0.5, 1.5, 25))
    compiled = tr.solve_batch(sis(), rows)
    monkeypatch.setattr(_plan, "host_lanes", refuse)
    with pytest.warns(RuntimeWarning, match="no executable memory.*row by row"):
        result = tr.solve_batch(sis(), rows)
    assert by_ipopt(result) == 25 > by_ipopt(compiled)
    assert result.table["cost"].tolist() == pytest.approx(compiled.table["cost"].tolist(), abs=1e-8)
    assert by_ipopt(tr.solve_batch(sis(), rows[:12])) == 12  # with no warning: it is too small to compile for


@pytest.mark.long
def test_the_fast_path_does_not_overlook_a_reward_beyond_a_jump():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=2)
    m.dynamics(x=u)
    m.maximize(running=-(u**2), terminal=m.parameter("w", 1.0) * x + ca.if_else(x > 1, 5, 0))
    table = tr.solve_batch(m.problem(1), tr.grid(w=np.linspace(0.5, 1.5, 18))).table
    assert (table["cost"] > 4).all()  # The slopes alone lead to w² / 4.


@pytest.mark.long
def test_a_narrow_basin_is_found_in_a_sparse_table():
    rows = [dict(wide(seed, "sir", varying=False).parameters) for seed in range(60)]
    table = tr.solve_batch(sir(), [*rows, dict(far_basin().parameters)]).table
    assert table["cost"].iloc[-1] == pytest.approx(-0.18101516677, abs=1e-8)


@pytest.mark.long
def test_suppressing_an_outbreak_leaves_no_row_to_ipopt():
    m = tr.Model("distancing")
    s, i, u = m.state("s", 0.999), m.state("i", 0.001), m.control("u", lower=0, upper=0.9)
    m.flow(s, i, m.parameter("beta", 0.35) * (1 - u) * s * i)
    m.flow(i, None, 0.2 * i)
    m.minimize(running=0.2 * i + m.parameter("c", 0.005) * u**2)
    result = tr.solve_batch(m.problem(60), drawn({"beta": (0.3, 0.4), "c": (0.001, 0.003)}))
    assert by_ipopt(result) == 0
    assert_rows_match_solve(result, 2)
