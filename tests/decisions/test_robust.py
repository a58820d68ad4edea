import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests import published
from transcribe.batch import table_of
from transcribe.decisions._robust import shares_of

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"beta": RNG.uniform(0.4, 1.6, 12), "gamma": RNG.uniform(0.05, 0.3, 12)})
TIMES = np.linspace(0, 5, 21)


def costs(problem, plan, table):
    return np.array(
        [tr.simulate(problem.replace(**row), plan.controls).cost for row in table.to_dict("records")]
    )


@pytest.fixture(scope="module")
def robust():
    return tr.solve_robust(sir(), TABLE)


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize(("problem", "steps"), [(sir(), None), (sis(budget=0.02), 5)])
def test_one_scenario_is_solve(problem, steps, copies):
    own, plan = (
        tr.solve(problem.replace(beta=0.7), steps=steps),
        tr.solve_robust(problem, [{"beta": 0.7}] * copies, steps=steps),
    )
    assert plan.cost == pytest.approx(own.cost, abs=1e-8)
    assert plan.shadow_prices == pytest.approx(own.shadow_prices, rel=1e-5)
    for name, control in own.controls.items():
        assert plan.controls[name](TIMES) == pytest.approx(control(TIMES), abs=2e-6)


def test_it_has_the_best_mean_and_verifies(robust, plan):
    assert robust.cost == pytest.approx(costs(sir(), robust, TABLE).mean(), abs=1e-8)
    assert robust.cost < costs(sir(), plan, TABLE).mean() - 1e-4
    assert robust.cost < costs(sir(), tr.solve(sir(**TABLE.mean())), TABLE).mean() - 1e-5
    assert tr.verify(robust).optimality == "local"
    assert not tr.verify(tr.simulate(robust.problem, plan.controls)).passed


def test_each_scenario_has_its_states(robust, tmp_path):
    robust.save(tmp_path / "plan.json")
    loaded, third = tr.load(tmp_path / "plan.json"), tr.simulate(sir(**TABLE.iloc[3]), robust.controls)
    assert loaded.states["s_3"](TIMES) == pytest.approx(third.states["s"](TIMES), abs=1e-6)
    assert loaded.outputs["s"](5) == pytest.approx(np.mean([robust.states[f"s_{k}"](5) for k in range(12)]))
    assert {text.get_text() for text in loaded.plot().axes[0].get_legend().get_texts()} == {
        *"sir",
        "no campaign",
    }


def test_weights_count_as_copies():
    weighted = tr.solve_robust(sis(), {"beta": [0.5, 2]}, weights=[2, 1])
    assert weighted.cost == pytest.approx(tr.solve_robust(sis(), {"beta": [0.5, 2, 0.5]}).cost, abs=1e-9)


def test_a_profile_may_vary_and_the_tightest_cap_holds():
    problem, table = sis(beta=profiles.rising()), pd.DataFrame({"beta_high": [1, 3], "u_max": [0.01, 0.06]})
    plan = tr.solve_robust(problem, table)
    assert plan.problem.bounds == {"u": (0, 0.01)}
    assert plan.cost == pytest.approx(costs(problem, plan, table).mean(), abs=1e-8)


def test_a_target_is_met_in_the_worst_scenario():
    plan = tr.solve_robust(sis(target=0.7), {"beta": [0.9, 1.2]})
    assert plan.cost == pytest.approx(tr.solve(sis(target=0.7, beta=0.9)).cost, abs=1e-8)
    assert tr.verify(plan).passed


@pytest.mark.parametrize(
    ("scenarios", "weights", "message"),
    [
        ({"T": [4, 5]}, None, "one horizon"),
        ({"beta": [1, -1]}, None, "The 2nd scenario: beta must be"),
        ({"beta": np.ones(501)}, None, "up to 500"),
        ({"beta": [1, 2]}, [1], "one weight for each"),
        ({"beta": [1, 2]}, [1, -1], "not negative"),
    ],
)
def test_refusals(scenarios, weights, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.solve_robust(sir(), scenarios, weights=weights)


def test_regret_is_the_gap_to_each_optimum(plan, robust):
    found = tr.regret(sir(), plan, TABLE)
    best = [tr.solve_pmp(sir(**row)).cost for row in TABLE.to_dict("records")]
    gaps = costs(sir(), plan, TABLE) - best
    assert found.table["regret"].to_numpy() == pytest.approx(gaps, abs=1e-8)
    assert (found.mean, found.worst) == pytest.approx((gaps.mean(), gaps.max()), abs=1e-8)
    assert 0 < tr.regret(sir(), robust, TABLE).mean < found.mean
    assert found.plot().axes[0].get_xlabel() == "regret"


def test_regret_is_zero_where_the_plan_was_made_and_positive_when_maximising():
    assert tr.regret(sis(), tr.solve(sis(), steps=3), [{"beta": 1}]).worst < 1e-8
    assert tr.regret(published.sethi(), {"u": 1}, [{"horizon": 50}]).worst > 1


def test_a_plan_that_fails_somewhere_has_no_mean_regret():
    problem = sis(target=0.8)
    found = tr.regret(
        problem, tr.solve(problem), [{"beta": 1.1}, {"beta": 0.95}, {"beta": -1}, {"u_max": 1e-4}]
    )
    assert [status.split(":")[0] for status in found.table["status"]] == [
        "solved",
        "infeasible",
        "invalid",
        "failed",
    ]
    assert np.isnan([found.mean, found.worst]).all()
    assert "3 of 4" in repr(found)


def test_weights_follow_their_scenarios():
    table = pd.DataFrame({"beta": [2, 0.5, 1], "share": [0.7, 0.2, 0.1]})
    rows = table.sort_values("beta")

    def shares(weights, scenarios=rows):
        return pytest.approx(shares_of(weights, scenarios, table_of(sis(), scenarios)).tolist())

    assert shares(table["share"]) == [0.2, 0.1, 0.7]
    assert shares("share") == [0.2, 0.1, 0.7]
    assert shares(table["share"], {"beta": rows["beta"]}) == [0.2, 0.1, 0.7]
    assert shares(rows["share"], rows.to_dict("records")) == [0.2, 0.1, 0.7]
    assert shares("share", rows.astype(str)) == [0.2, 0.1, 0.7]
    with pytest.warns(tr.DataWarning, match="taken in their order"):
        assert shares(table["share"].set_axis([5, 6, 7])) == [0.7, 0.2, 0.1]
    with pytest.raises(tr.ProblemError, match="Did you mean 'share'"):
        shares("shares")


def test_a_plan_that_sits_on_a_passing_minimum_keeps_it():
    m = tr.Model()
    _, u = m.state("x", 0), m.control("u", lower=tr.table([0, 1, 2], [0, 0.7, 0], stepped=True), upper=1)
    m.dynamics(x=u)
    m.minimize(running=m.parameter("c", 1.0) * u**2)
    nearly = {"u": tr.table([0, 1, 2], [0, 0.7 - 1e-13, 0], stepped=True)}
    regrets = tr.regret(m.problem(3), nearly, {"c": [1, 2]}).table["regret"]
    assert list(regrets) == pytest.approx([0, 0], abs=1e-7)
