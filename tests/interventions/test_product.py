"""Levels, jumps and delays in the rest of the product, from saved plans to fits and reports."""

import json
import pickle
import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from click.testing import CliRunner

import transcribe as tr
from tests.interventions.test_delays import gollmann
from tests.interventions.test_jumps import cost_of, kicked
from tests.interventions.test_levels import fishing, steps, switches, tracking
from tests.published import example
from transcribe.cli import main

EXAMPLES = Path(__file__).parents[2] / "models" / "examples"


def all_three():
    m = tr.Model("all three")
    beta, lag = m.parameter("beta", 0.5, positive=True), m.parameter("lag", 2, lower=0)
    S, I = m.state("S", 0.99), m.state("I", 0.01)
    tier = m.control("tier", values=[0, 0.5], min_duration=10, max_switches=2)
    m.flow(S, I, new := (1 - tier) * beta * S * m.delayed(I, lag), name="cases")
    m.flow(I, None, 0.2 * I)
    m.jump("<doses>", time=[12, 24], to={"S": (1 - m.parameter("share", 0.1)) * S}, cost=0.01 * S)
    m.minimize(running=new + 0.02 * tier)
    return m.problem(48)


@pytest.fixture(scope="module")
def whole():
    return tr.solve(all_three(), steps=8)


def test_a_saved_plan(whole, tmp_path):
    whole.save(tmp_path / "plan.json")
    for plan in (tr.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(whole))):
        assert plan.problem == whole.problem and plan.relaxed_cost == whole.relaxed_cost < whole.cost
        assert plan.final == pytest.approx(whole.final) and tr.verify(plan).passed


@pytest.mark.parametrize(("field", "value"), [("levels", [{"control": "x"}]), ("jumps", []), ("levels", [])])
def test_a_damaged_plan(whole, tmp_path, field, value):
    whole.save(path := tmp_path / "plan.json")
    record = json.loads(path.read_text())
    record["problem"][field] = value
    path.write_text(json.dumps(record))
    with pytest.raises(tr.ProblemError, match="damaged"):
        tr.load(path)


def test_a_batch_and_its_store(tmp_path):
    table = tr.grid(when=[0.2, 0.8, 1.5], factor=[0.5, 2])
    result = tr.solve_batch(kicked(), table, store=tmp_path / "store")
    costs = [cost_of(**row) if row["when"] < 1 else np.nan for row in table.to_dict("records")]
    assert result.table["cost"].to_numpy() == pytest.approx(costs, abs=1e-8, nan_ok=True)
    assert "from 0 to the horizon" in result.table["status"].iloc[-1]
    assert tr.verify(tr.load_batch(tmp_path / "store")[1]).passed


def test_a_batch_over_a_delay_and_a_store_that_knows_its_limits(whole, tmp_path):
    result = tr.solve_batch(all_three(), {"lag": [2, 0, -1]}, steps=8, store=tmp_path / "a")
    assert result[0].cost == whole.cost and result[0].relaxed_cost == whole.relaxed_cost
    assert result[1].cost > whole.cost and result.table["status"][2].startswith("invalid")
    tr.solve_batch(tracking(0.2, max_switches=1), {"target": [0.2]}, store=tmp_path / "b")
    with pytest.raises(tr.ProblemError):
        tr.solve_batch(tracking(0.2, max_switches=2), {"target": [0.2]}, store=tmp_path / "b")


@pytest.mark.long
def test_a_robust_plan_costs_the_mean_of_its_scenarios():
    table = {"beta": [0.4, 0.6], "lag": [1.5, 3], "share": [0.05, 0.2]}
    plan = tr.solve_robust(all_three(), table, steps=6)
    own = tr.regret(all_three(), plan, table)
    assert plan.cost == pytest.approx(own.table["cost"].mean(), abs=1e-8) and own.mean >= 0
    assert tr.verify(plan).passed
    with pytest.raises(tr.ProblemError, match="times differ"):
        tr.solve_robust(kicked(), {"when": [0.3, 0.6]})


def cost_before(plan, time):
    """Of `all_three`, with the doses that are given at that time."""
    t = np.linspace(0, time, 60_001)[1:] - time / 120_000
    doses = sum(0.01 * plan.states["S"](day - 1e-9) for day in (12, 24) if day <= time)
    return plan.outputs["cases"](time) + 0.02 * time * plan.controls["tier"](t).mean() + doses


@pytest.mark.long
@pytest.mark.parametrize("time", [1, 12, 18, 30])
def test_planning_again_as_planned_changes_nothing(whole, time, tmp_path):
    rest = tr.replan(whole, time=time)
    assert (
        rest.cost + cost_before(whole, time) == pytest.approx(whole.cost, abs=1e-6) and tr.verify(rest).passed
    )
    rest.save(tmp_path / "rest.json")
    for problem in (None, all_three()):
        again = tr.replan(tr.load(tmp_path / "rest.json"), time=6, problem=problem)
        assert again.cost + cost_before(whole, time + 6) == pytest.approx(whole.cost, abs=1e-6)


@pytest.mark.long
def test_planning_again_keeps_the_running_levels_duration_and_counts_its_switches():
    plan = tr.solve(tracking(steps([2, 6], [0, 1, 0]), min_duration=4, max_switches=2))
    rest = tr.replan(plan, time=3, problem=plan.problem.replace(target=steps([3, 8], [1, 0, 1])))
    assert switches(rest, "u").tolist() in ([], pytest.approx([3], abs=1e-6)) and rest.cost == pytest.approx(
        5
    )
    rest = tr.replan(plan, time=3, problem=plan.problem.replace(target=0))
    assert switches(rest, "u") == pytest.approx([3]) and tr.verify(rest).passed
    assert not tr.verify(tr.simulate(rest.problem))["levels"].passed
    assert tr.replan(rest, time=4, problem=plan.problem.replace(target=1)).cost == pytest.approx(3)
    assert tr.replan(plan, time=1, problem=plan.problem.replace(target=1)).cost == pytest.approx(0, abs=1e-8)


def test_planning_again_keeps_the_doses_given_and_chooses_the_rest():
    plan = tr.solve(example("vaccination_days"))
    rest = tr.replan(plan, time=30)
    assert rest.decisions == pytest.approx({k: plan.decisions[k] for k in ("doses_2", "doses_3")}, rel=1e-4)
    worse = tr.replan(plan, time=30, state={"I": 20 * plan.states["I"](30)})
    assert sum(worse.decisions.values()) <= 350_000.01 - plan.decisions["doses_1"]
    assert abs(worse.decisions["doses_2"] - rest.decisions["doses_2"]) > 1000


def test_planning_again_keeps_what_a_delayed_control_has_set_going():
    plan = tr.solve(gollmann())
    rest, t = tr.replan(plan, time=0.6), np.linspace(0, 2.4, 9)
    assert rest.states["x"](t) == pytest.approx(plan.states["x"](t + 0.6), abs=1e-6)


def test_controls_with_levels_are_compared():
    m = tr.Model()
    x, a, b = m.state("x", 0), m.control("a", values=[1, 2], max_switches=1), m.control("b", lower=0, upper=1)
    m.dynamics(x=a + b)
    m.minimize(running=0.5 * a + b**2, terminal=-x)
    costs = tr.compare_controls(m.problem(1), outcome="x", spend="x").table["cost"]
    assert sorted(costs) == pytest.approx([-1.25, -1, -0.75, -0.5])


@pytest.mark.long
@pytest.mark.parametrize(
    ("observe", "new_cases", "truth"),
    [("I", False, {"beta": 0.6, "lag": 3.1, "share": 0.25}), ("cases", True, {"beta": 0.45, "share": 0.2})],
)
def test_a_fit(observe, new_cases, truth):
    t, schedule = np.arange(1.0, 21), {"tier": steps([8], [0, 0.5])}
    run = tr.simulate(all_three().replace(**truth), schedule)
    curve = {**run.states, **run.outputs}[observe]
    values = curve(t) - new_cases * curve(t - 1)
    found = tr.fit(
        all_three(),
        (t, values),
        observe=observe,
        free=list(truth),
        population=1,
        new_cases=new_cases,
        schedule=schedule,
    )
    assert {name: found.problem.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-5)


def test_a_fits_derivatives_match_differences():
    from transcribe.estimation._predict import Observable, Predictor
    from transcribe.estimation._span import over
    from transcribe.solution import controls_of

    m = tr.Model()
    a, lag, when = m.parameter("a", 0.4), m.parameter("lag", 1.3), m.parameter("when", 2.2)
    x, u = m.state("x", a), m.control("u")
    m.dynamics(x=m.delayed(u, lag) - a * x * (old := m.delayed(x**2, lag, history=a + m.time / 9)))
    m.jump("kick", time=when, to={"x": a * x + m.time})
    m.output("seen", old + x)
    m.minimize()
    problem = over(m.problem(6), 6)
    u = controls_of(problem, {"u": steps([0.7], [1, 0])})
    predict, at = (
        Predictor(problem, u, ("a", "lag", "when"), (Observable("seen", np.arange(0.5, 6, 0.4)),)),
        np.array([0.4, 1.27, 2.22]),
    )
    differences = [(predict(at + h, 1e-11)[0] - predict(at - h, 1e-11)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert predict(at, 1e-11)[1] == pytest.approx(np.transpose(differences), abs=1e-4)


def test_the_printed_conditions():
    text = repr(tr.conditions(all_three()))
    assert "tier is one of 0, 0.5" in text and "at the jump <doses>, t = 12, 24" in text
    assert re.search(r"lambda_I' = .*psi_1", text) and re.search(r"psi_1 = .* at t \+ lag", text)
    latex = tr.conditions(all_three()).to_latex()
    assert r"\psi_{1}" in latex and r"\lambda_{S}^{-}" in latex and r"\in \{0, 0.5\}" in latex


def test_the_printed_adjoint_holds_along_a_delayed_plan():
    plan, found, t = tr.solve(gollmann()), tr.conditions(gollmann()), 0.4
    x, u, lam = plan.states["x"], plan.controls["u"], plan.costates["x"]
    known = {"x": x(t), "u": u(t), "psi_1": lam(t + 1) * 0, "psi_2": lam(t + 2) * x(t + 1)}
    symbols = ca.vertcat(*(found.symbols[name] for name in known))
    rate, slope = (
        float(ca.substitute(each, symbols, ca.DM(list(known.values()))))
        for each in (found.adjoint["x"], found.stationarity["u"])
    )
    assert rate == pytest.approx((lam(t + 1e-4) - lam(t - 1e-4)) / 2e-4, abs=1e-6) and abs(slope) < 1e-6


@pytest.mark.long
def test_a_report_gives_the_calendar(whole):
    page = whole.to_html(start="2027-01-04", population=1e6)
    assert "<h2>Calendar</h2>" in page and "&lt;doses&gt;" in page and "<td>16 Jan 2027</td>" in page
    assert f"S −{1e6 * 0.1 * whole.states['S'](12 - 1e-9):,.0f}" in page
    assert "mixed freely" in page and "What this report lacks" not in page


def test_a_table_and_a_plot_show_both_sides_of_a_jump(whole):
    frame = whole.to_frame()
    before, after = frame["S"][np.isclose(frame["t"], 12, rtol=0, atol=1e-9)].iloc[[0, -1]]
    assert after == pytest.approx(0.9 * before)
    t, S = whole.plot().axes[0].lines[0].get_data()
    assert np.ptp(S[np.abs(t - 12) < 1e-6]) == pytest.approx(before - after)


def test_a_schedule_comes_back_from_its_csv(tmp_path):
    plan = tr.solve(fishing(max_switches=2))
    plan.to_frame().to_csv(tmp_path / "plan.csv", index=False)
    run = tr.simulate(plan.problem, tr.read_schedule(tmp_path / "plan.csv", plan.problem))
    assert run.cost == pytest.approx(plan.cost, abs=1e-8) and tr.verify(run).passed


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("tiers", ["--steps", "6"], "mixed freely"),
        ("vaccination_days", [], "day 42"),
        ("incubation", [], "cases"),
    ],
)
def test_the_commands(name, options, words, tmp_path):
    files = [part for kind in ("csv", "save") for part in (f"--{kind}", str(tmp_path / f"plan.{kind}"))]
    model = str(EXAMPLES / f"{name}.py")
    solved = CliRunner().invoke(main, ["solve", model, *options, *files])
    assert solved.exit_code == 0 and words in solved.output
    assert CliRunner().invoke(main, ["verify", str(tmp_path / "plan.save")]).exit_code == 0
    assert CliRunner().invoke(main, ["replan", str(tmp_path / "plan.save"), "--time", "20"]).exit_code == 0
