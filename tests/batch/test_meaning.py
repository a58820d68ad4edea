"""A row of a batch is what `solve` makes of `replace`."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import sis


def towns(labels=("<20", "20-59", "60+")):
    """x' = u in each town, at the cost u² + weight (x(1) - 1)²."""
    m = tr.Model("towns")
    start, weight = m.parameter("start", 0.0), m.parameter("weight", [1, 2, 3], groups=labels)
    x, u = m.state("x", start, groups=labels), m.control("u", groups=labels)
    m.dynamics(x=u)
    m.minimize(running=ca.sumsqr(u), terminal=ca.dot(weight, (x - 1) ** 2))
    return m.problem(1)


def best(weights=(1, 2, 3), starts=(0, 0, 0)):
    return sum(w / (1 + w) * (x - 1) ** 2 for w, x in zip(weights, starts, strict=True))


@pytest.mark.parametrize(
    ("scenarios", "costs"),
    [
        ({"weight": [4, 9]}, [best([4] * 3), best([9] * 3)]),
        (tr.grid(weight=[4]), [best([4] * 3)]),
        ({"weight_60+": [9], "Weight (<20)": [4]}, [best([4, 2, 9])]),
        ({"weight 20-59": [7], "weight": [4]}, [best([4, 7, 4])]),
        ([{"weight": [5, 6, 7]}, {"weight": 4}, {}], [best([5, 6, 7]), best([4] * 3), best()]),
        ([{"weight": {"60+": 7, "<20": 5, "20-59": 6}}], [best([5, 6, 7])]),
        ([{"weight": np.array([5, 6, 7])}, {"weight_60plus": 9}], [best([5, 6, 7]), best([1, 2, 9])]),
        ({"x_20_initial": [3]}, [best(starts=[3, 0, 0])]),
        ([{"x_initial": [3, 4, 5]}, {"start": 6}], [best(starts=[3, 4, 5]), best(starts=[6] * 3)]),
    ],
)
def test_groups_and_starts(scenarios, costs, tmp_path):
    for result in (tr.solve_batch(towns(), scenarios, store=tmp_path), tr.load_batch(tmp_path)):
        assert list(result.table["cost"]) == pytest.approx(costs, abs=1e-7)
        assert tr.solve(result[0].problem).cost == pytest.approx(costs[0], abs=1e-7)
        assert "labels" not in repr(result)


def test_a_file_names_groups_as_the_model_does(tmp_path):
    (path := tmp_path / "rows.csv").write_text("place;weight;weight 60+;x_initial\nA;1,5;9;0,5\n")
    table = tr.solve_batch(towns(), tr.read_scenarios(path, towns())).table
    assert table["cost"][0] == pytest.approx(best([1.5, 1.5, 9], [0.5] * 3), abs=1e-7)


def test_robust_plans_and_regret_read_them_too():
    """The terminal cost is linear in the weights, so the robust plan is that of their means."""
    rows = [{"weight": [1, 1, 1]}, {"weight": [3, 5, 7]}]
    assert tr.solve_robust(towns(), rows).cost == pytest.approx(best([2, 3, 4]), abs=1e-7)
    idle = dict.fromkeys(towns().controls, 0)
    table = tr.regret(towns(), idle, {"weight": [2], "x_initial": [3]}).table
    assert table["regret"][0] == pytest.approx(3 * 2 * 4 - best([2] * 3, [3] * 3), abs=1e-6)


def test_a_list_of_the_wrong_length_spoils_only_its_row():
    status = tr.solve_batch(towns(), [{"weight": [1, 2]}, {"weight": 1}]).table["status"]
    assert status[0].startswith("invalid") and "[1, 2]" in status[0] and status[1] == "solved"


@pytest.mark.parametrize(("heading", "meant"), [("weight_80+", "weight"), ("x0", "x_initial")])
def test_a_near_miss_is_no_label(heading, meant):
    with pytest.raises(tr.ProblemError, match=f"Did you mean '{meant}"):
        tr.solve_batch(towns(), {"start": [0], heading: [1]})


def test_groups_that_differ_by_a_sign():
    problem = towns(("<65", "≥ 65", "-1"))
    assert problem.states == ("x_under65", "x_from65", "x_1")
    assert towns(("1", "-1", "1+")).states == ("x_1", "x_minus1", "x_1plus")
    assert tr.solve_batch(problem, {"weight_>=65": [9]})[0].cost == pytest.approx(best([1, 9, 3]), abs=1e-7)


def test_a_sweep_of_a_whole_group_is_drawn_as_a_curve():
    (axes,) = tr.solve_batch(towns(), tr.grid(weight=[1, 2, 3])).plot().axes
    assert list(axes.lines[0].get_xdata()) == [1, 2, 3]


@pytest.mark.parametrize(
    "is_dear",
    [lambda p: p / 100 > 0.35, lambda p: ca.floor(p / 49) >= 1, lambda p: ca.sign(0.1 * p - 3) > 0],
)
def test_a_threshold_in_a_parameter_falls_where_solve_has_it(is_dear):
    m = tr.Model()
    x, u, p = m.state("x", 0), m.control("u"), m.parameter("p", 1.0)
    m.dynamics(x=u)
    m.minimize(running=(1 + is_dear(p)) * u**2, terminal=(x - 1) ** 2)
    values = np.arange(1.0, 100)
    price = 1 + np.array([float(is_dear(ca.DM(value))) for value in values])
    table = tr.solve_batch(m.problem(1), tr.grid(p=values)).table
    assert list(table["cost"]) == pytest.approx(price / (1 + price), abs=1e-8)


@pytest.mark.long
def test_a_sweep_under_a_cap_changes_policy_where_solve_does():
    m = tr.Model()
    S, I, u = m.state("S", 0.9999), m.state("I", 1e-4), m.control("u", lower=0, upper=0.5)
    new = m.parameter("R0", 2.0) / 7 * (1 - u) * S * I
    m.dynamics(S=-new, I=new - I / 7)
    m.path_constraint("beds", I, upper=0.2)
    m.minimize(running=new + 0.02 * u**2)
    result = tr.solve_batch(m.problem(200), tr.grid(R0=np.linspace(1.5, 4.25, 12)))
    assert [result[k].cost for k in range(5)] == [tr.solve(result[k].problem).cost for k in range(5)]


def test_a_store_resumes_whatever_pandas_made_of_its_labels(tmp_path):
    """pandas 2 keeps None in a column of text, and dates in nanoseconds. pandas 3 does neither."""

    def rows(missing, unit, day="2025-03-02"):
        dates = pd.to_datetime(["2025-03-01", day]).as_unit(unit)
        return pd.DataFrame({"beta": [1, 2], "note": pd.Series(["a", missing], dtype=object), "day": dates})

    first = tr.solve_batch(sis(), rows(None, "ns"), store=tmp_path).table
    assert tr.solve_batch(sis(), rows(np.nan, "us"), store=tmp_path).table["cost"].equals(first["cost"])
    for other in (rows("b", "ns"), rows(None, "us", "2025-03-03")):
        with pytest.raises(tr.ProblemError, match="different table"):
            tr.solve_batch(sis(), other, store=tmp_path)
