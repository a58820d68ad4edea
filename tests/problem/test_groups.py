"""Groups and flows against the same models written out."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from tests import published

AGES = ["young", "old"]


def grouped(contacts=np.array([[3.0, 1.0], [0.5, 2.0]])):  # noqa: B008
    m = tr.Model()
    beta = m.parameter("beta", [0.2, 0.1], lower=0, groups=AGES)
    S, I = m.state("S", {"old": 0.39, "young": 0.59}, groups=AGES), m.state("I", 0.01, groups=AGES)
    dead, v = m.state("dead", 0), m.control("v", lower=0, upper=np.array([0.1, 0.2]), groups=AGES)
    m.flow(S, I, beta * S * (contacts @ I), name="infections")
    m.flow(I, None, 0.2 * I)
    m.flow(I, dead, ca.DM([0.001, 0.01]) * I)
    m.flow(S[0], S[1], 0.01 * S[0])
    m.flow(S, None, v * S)
    m.output("people", S + I)
    m.path_constraint("ill", I, upper=[0.5, 0.4])
    m.minimize(running=ca.sumsqr(v), terminal=dead)
    return m.problem(20)


def test_it_is_the_model_written_out():
    m = tr.Model()
    (a, b), (i, j) = (m.state("a", 0.59), m.state("b", 0.39)), (m.state("i", 0.01), m.state("j", 0.01))
    dead, v, w = m.state("dead", 0), m.control("v", lower=0, upper=0.1), m.control("w", lower=0, upper=0.2)
    young, old = 0.2 * a * (3 * i + j), 0.1 * b * (0.5 * i + 2 * j)
    m.dynamics(a=-young - 0.01 * a - v * a, b=-old + 0.01 * a - w * b, i=young - 0.201 * i, j=old - 0.21 * j)
    m.dynamics(dead=0.001 * i + 0.01 * j)
    m.output("infections", young + old, cumulative=True)
    m.minimize(running=v**2 + w**2, terminal=dead)
    ours, theirs = tr.solve(problem := grouped()), tr.solve(m.problem(20))
    assert problem.states == ("S_young", "S_old", "I_young", "I_old", "dead")
    assert (problem.outputs, problem.constraints) == (
        ("infections", "people_young", "people_old"),
        ("ill_young", "ill_old"),
    )
    assert ours.cost == pytest.approx(theirs.cost, abs=1e-9)
    assert ours.final["infections"] == pytest.approx(theirs.final["infections"], rel=1e-5)


def test_values_by_group():
    problem = grouped()
    for value in (
        [0.3, 0.4],
        {"old": 0.4, "young": 0.3},
        pd.Series({"old": 0.4, "young": 0.3}),
        ca.DM([0.3, 0.4]),
    ):
        assert problem.replace(beta=value) == problem.replace(beta_young=0.3, beta_old=0.4)
    assert problem.replace(beta=0.3, beta_old=0.4) == problem.replace(beta=[0.3, 0.4])
    assert str(tr.Model().state("S", 1, groups=["0-4", "75+"])) == "[S_0_4, S_75plus]"


def test_a_saved_plan_draws_its_groups_together(tmp_path):
    tr.simulate(grouped()).save(tmp_path / "plan.json")
    lines = {
        line.get_label(): line.get_color() for line in tr.load(tmp_path / "plan.json").plot().axes[0].lines
    }
    hues = {name: np.argsort(lines[name]).tolist() for name in ("S_young", "S_old", "I_young")}
    assert hues["S_young"] == hues["S_old"] != hues["I_young"] and sum(lines["S_young"]) > sum(lines["S_old"])


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (
            lambda m, S, R: m.state("I", [1, 2, 3], groups=AGES),
            "initial of I has 3 values for 2 groups: I_young, I_old",
        ),
        (lambda m, S, R: m.flow(S, R, 1), "from S to R joins groups of unequal length, 2 and 3"),
        (lambda m, S, R: m.flow(S, None, R), "from S to outside has 3 values for 2 groups"),
        (lambda m, S, R: m.dynamics(S=R), "equation for S has 3 values for 2 groups"),
        (lambda m, S, R: (m.flow(S, None, S), m.dynamics(S_old=0)), "S_old has both a flow and dynamics"),
        (lambda m, S, R: (m.dynamics(S=0), m.flow(None, S[0], 1)), "S_young has both a flow and dynamics"),
        (lambda m, S, R: m.flow(2 * S, None, 1), "the symbol of a state"),
        (lambda m, S, R: m.flow(None, None, 1), "needs a state"),
        (lambda m, S, R: m.state("I", 0, groups=["a", "a"]), "a name of its own, and 'a' has none"),
        (lambda m, S, R: m.state("I", 0, groups="abc"), "must be a list of names"),
        (lambda m, S, R: m.state("I", {"young": 1, "odl": 2}, groups=AGES), "young, odl, which do not match"),
        (lambda m, S, R: m.parameter("p", [1, "x"], groups=AGES), "p_old must be a number"),
        (lambda m, S, R: m.state("I", 0, groups=10**9), "between 1 and 1,000"),
        (lambda m, S, R: m.state("S", 0), "declared twice"),
    ],
)
def test_bad_use(write, words):
    m = tr.Model()
    S, R = m.state("S", 1, groups=AGES), m.state("R", 0, groups=3)
    with pytest.raises(tr.ProblemError, match=words):
        write(m, S, R)


@pytest.mark.long
def test_the_example_of_ages_keeps_its_supply_and_starts_with_the_old():
    plan = tr.solve(published.example("vaccination_by_age"))
    first = {
        age: plan.controls[f"v_{age}"](1) * plan.states[f"S_{age}"](1) for age in ("young", "middle", "old")
    }
    assert (
        tr.verify(plan).passed
        and sum(first.values()) == pytest.approx(0.005)
        and max(first, key=first.get) == "old"
    )


def test_the_example_of_a_rumour_splits_its_budget():
    plan = tr.solve(problem := published.example("rumour"))
    assert tr.verify(plan).passed
    assert all(
        tr.solve(problem.replace(seed=share * plan.decisions["seed"])).cost < plan.cost
        for share in (0.9, 1.1)
    )
