"""Path and point constraints, bounds that vary, linear controls and free numbers on the fast path."""

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from benchmarks import families
from benchmarks.common import share_by_ipopt
from transcribe.batch import _tasks
from transcribe.compiled import Part


def compiled(problem, rows, steps=None, checked=(0, -1)):
    """The table, once some of its plans have been verified, and held against the table itself."""
    result = tr.solve_batch(problem, rows, steps=steps)
    assert share_by_ipopt(result) == 0 and set(result.table["status"]) == {"solved"}
    for k in checked:
        plan, row = result[k], result.table.iloc[k]
        assert tr.verify(plan).passed
        prices = {f"price_{name}": price for name, price in plan.shadow_prices.items()}
        own = plan.final | prices | plan.decisions
        assert row[list(own)].tolist() == pytest.approx(list(own.values()), rel=1e-5, abs=1e-8)
    return result.table


def assert_exact(table, costs):
    assert (np.abs(table["cost"] - costs) <= table["error"] + 1e-12).all()
    assert (table["error"] <= 1e-8 * np.maximum(1, np.abs(costs))).all()


def test_a_limit_of_second_order_with_an_arc_a_touch_or_neither():
    """Bryson and Denham's problem."""
    m = tr.Model()
    x, v, u = m.state("x", 0), m.state("v", 1), m.control("u", lower=-100, upper=100)
    m.dynamics(x=v, v=u)
    m.terminal_constraint("back", x, lower=0, upper=0)
    m.terminal_constraint("speed", v, lower=-1, upper=-1)
    m.path_constraint("wall", x, upper=m.parameter("l", 0.1))
    m.minimize(running=u**2 / 2)
    table = compiled(m.problem(1), tr.grid(l=np.linspace(0.1, 0.3, 20)), checked=(0, 10, -1))
    l = table["l"].to_numpy()
    assert_exact(table, np.where(l < 1 / 6, 4 / (9 * l), 2 + 6 * (1 - 4 * l).clip(0) ** 2))
    prices = np.where(l < 1 / 6, -4 / (9 * l**2), -48 * (1 - 4 * l).clip(0))
    assert table["price_wall"].tolist() == pytest.approx(prices, rel=1e-4, abs=1e-6)


def test_a_floor_that_binds_at_the_horizon_alone():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=-5, upper=5)
    m.dynamics(x=u - 1)
    m.path_constraint("floor", x, lower=m.parameter("least", 0.5))
    m.minimize(running=u**2)
    table = compiled(m.problem(1), tr.grid(least=np.linspace(-0.2, 0.8, 20)))
    assert_exact(table, table["least"].clip(0) ** 2)


@pytest.mark.parametrize("steps", [None, 2])
def test_a_limit_on_a_control_times_a_state(steps):
    """At most c doses a day. They are worth so much that the limit binds wherever it can."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=0, upper=5)
    m.dynamics(x=-u * x)
    m.path_constraint("doses", u * x, upper=m.parameter("c", 0.3))
    m.minimize(running=1e-3 * u**2, terminal=x)
    table = compiled(m.problem(1), tr.grid(c=np.linspace(0.1, 0.5, 20)), steps)
    c = table["c"].to_numpy()
    second = c * np.exp(c / 2)
    stepwise = np.exp(-(c + second) / 2) + 1e-3 * (c**2 + second**2) / 2
    assert_exact(table, stepwise if steps else 1 - c + 1e-3 * c**2 / (1 - c))


def test_a_point_constraint_whose_time_varies():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=-9, upper=9)
    m.dynamics(x=u)
    m.point_constraint("there", x, time=m.parameter("when", 1.0), lower=1)
    m.minimize(running=u**2)
    result = tr.solve_batch(m.problem(3), tr.grid(when=[*np.linspace(0.5, 3, 20), 4]))
    assert result.table["status"][20].startswith("invalid: The time of the point")
    assert_exact(table := compiled(m.problem(3), result.table[["when"]][:20]), 1 / table["when"])


def test_a_bound_that_varies_has_its_price():
    """u = min(a t, 1)."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=m.parameter("a", 1.0) * m.time)
    m.dynamics(x=u)
    m.minimize(running=u**2 / 2, terminal=-x)
    result = tr.solve_batch(m.problem(2), tr.grid(a=[*np.linspace(0.6, 3, 20), -1]))
    assert result.table["status"][20].startswith("invalid: The bounds of u")
    table = compiled(m.problem(2), result.table[["a"]][:20])
    assert_exact(table, 1 / (6 * table["a"]) - 1)
    assert table["price_upper bound of u"].tolist() == pytest.approx(-1 / (2 * table["a"]), rel=1e-6)


def test_a_linear_control_switches_where_its_worth_passes_its_price():
    """The worth is sin t, so there is no arc, one, or two."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=0, upper=1)
    m.dynamics(x=u * ca.sin(m.time))
    m.minimize(running=m.parameter("c", 0.5) * u, terminal=1 - x)
    table = compiled(m.problem(10), tr.grid(c=[*np.linspace(0.1, 0.9, 18), 0.9995, 1.2]))
    c = table["c"].to_numpy().clip(max=1)
    assert_exact(table, -4 * (np.sqrt(1 - c**2) - c * np.arccos(c)))


def test_a_budget_that_only_switching_times_can_meet():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u * ca.sin(m.time))
    m.integral_constraint("days", u, upper=m.parameter("B", 1.0))
    m.maximize(terminal=x)
    table = compiled(m.problem(3), tr.grid(B=np.linspace(0.3, 2.5, 20)))
    assert_exact(table, 2 * np.sin(table["B"] / 2))
    assert table["price_days"].tolist() == pytest.approx(np.cos(table["B"] / 2), rel=1e-5)


def test_a_free_horizon_within_its_limits_and_on_them():
    """J = 1 / T + c T."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=9)
    m.dynamics(x=u)
    m.terminal_constraint("there", x, lower=1)
    m.minimize(running=u**2 + m.parameter("c", 1.0))
    table = compiled(m.problem(tr.free(0.5, 3)), tr.grid(c=np.geomspace(0.05, 8, 20)), checked=(0, 9, -1))
    T = (table["c"] ** -0.5).clip(0.5, 3)
    assert_exact(table, 1 / T + table["c"] * T)
    assert table["horizon"].tolist() == pytest.approx(T, rel=1e-4)


def test_a_window_with_no_control_takes_the_best_of_several_cycles():
    m = tr.Model()
    start, length, x = (
        m.parameter("start", tr.free(0, 16)),
        m.parameter("length", tr.free(0.1, 3)),
        m.state("x", 0),
    )
    is_on = ca.logic_and(start < m.time, m.time < start + length)
    m.dynamics(x=is_on * ca.sin(m.time) * ca.if_else(m.time < 4 * np.pi, 1, 1.01))
    m.minimize(running=is_on * m.parameter("c", 0.5), terminal=-x)
    table = compiled(m.problem(20), tr.grid(c=np.linspace(0.2, 0.9, 20)))
    half = np.arccos(table["c"] / 1.01)
    assert_exact(table, 2 * (table["c"] * half - 1.01 * np.sin(half)))
    assert table["start"].tolist() == pytest.approx(4.5 * np.pi - half, abs=1e-4)


def test_a_singular_arc_is_handed_to_ipopt_with_its_basin(monkeypatch):
    m = tr.Model()
    x, u = m.state("x", m.parameter("x0", 0.5)), m.control("u", lower=-1, upper=1)
    m.dynamics(x=u)
    m.minimize(running=x**2)
    starts, answer = [], _tasks.best_answer
    monkeypatch.setattr(_tasks, "best_answer", lambda *given: starts.append(len(given)) or answer(*given))
    table = tr.solve_batch(m.problem(1), tr.grid(x0=np.linspace(0.2, 0.8, 14))).table
    assert table["cost"].tolist() == pytest.approx(table["x0"] ** 3 / 3, abs=1e-8)
    assert set(starts) == {4}


def test_a_row_that_the_polish_leaves_keeps_its_best_basin(monkeypatch):
    problem, rows = families.vaccinated(tr.free(60, 365), 100), families.table_of(families.RATES, 14)
    expected = tr.solve_batch(problem, rows).table
    solve_rows = _tasks.solve_rows

    def but_the_first(*arguments):
        found = solve_rows(*arguments)
        return Part(**vars(found.kept(found.rows > 0)) | {"settled": found.settled[1:]})

    monkeypatch.setattr(_tasks, "solve_rows", but_the_first)
    result = tr.solve_batch(problem, rows)
    assert share_by_ipopt(result) == 1 / 14
    assert result.table["cost"].tolist() == pytest.approx(expected["cost"].tolist(), rel=2e-8)


def test_solve_finds_a_late_deadline_at_which_every_simple_plan_is_poor():
    """An early deadline is a local optimum, with J = 153,765."""
    problem = families.vaccinated(tr.free(60, 365), 100).replace(R0=1.815, first=1000, price=6272)
    plan = tr.solve(problem)
    assert plan.cost <= tr.solve(problem.replace(horizon=360)).cost < 130_000


@pytest.mark.long
@pytest.mark.parametrize("label", [label for label in families.FAMILIES if "age" not in label])
def test_users_families_agree_with_solve(label):
    problem, ranges, steps, _ = families.FAMILIES[label]
    table = compiled(problem(), rows := families.table_of(ranges, 40, seed=1), steps, checked=(3,))
    for k in table["infections"].argsort().iloc[[-1] if "linear" in label else [0, 20, -1]]:
        plan = tr.solve(problem().replace(**rows.iloc[k]), steps=steps)
        assert abs(table["cost"][k] - plan.cost) <= table["error"][k] + plan.error
