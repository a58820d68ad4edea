"""Fronts, sensitivities of outputs, rank correlations and tables of cost-effectiveness."""

import casadi as ca
import numpy as np
import pytest
from scipy import stats

import transcribe as tr
from epicampaign import sir, sis
from transcribe.analysis._frontier import eliminations


def walk(gain):
    """The effort is the distance x, and the gain a function of it."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u)
    m.minimize(running=u**2)
    m.output("effort", u**2, cumulative=True)
    m.output("gain", gain(x))
    return m.problem(1)


def test_a_front_that_no_weights_would_find():
    """With x = sqrt(effort), the gain x^4 bulges the wrong way."""
    front = tr.pareto(walk(lambda x: x**4), minimize="effort", maximize="gain", points=7)
    effort, gain = front.table["effort"].to_numpy(), front.table["gain"].to_numpy()
    assert len(front) == 7 and gain == pytest.approx(effort**2, abs=1e-6)
    assert (
        effort[[0, -1]] == pytest.approx([0, 1], abs=1e-5)
        and 0.05 < np.diff(effort).min() < np.diff(effort).max() < 0.3
    )
    assert [plan.final["effort"] for plan in front] == effort.tolist() and tr.verify(front[3]).passed
    assert front.plot().axes[0].get_ylabel() == "gain"


@pytest.mark.long
def test_a_front_with_a_gap_has_no_dominated_point():
    def gain(x):
        return x + 0.15 * ca.sin(4 * np.pi * x)

    table = tr.pareto(walk(gain), minimize="effort", maximize="gain", points=8).table
    x = np.linspace(0, 1, 100_001)
    best = np.maximum.accumulate(x + 0.15 * np.sin(4 * np.pi * x))
    assert len(table) == 8 and (np.diff(table["gain"]) > 0).all()
    assert table["gain"].to_numpy() == pytest.approx(np.interp(np.sqrt(table["effort"]), x, best), abs=1e-5)


def test_each_point_is_the_best_plan_for_its_budget():
    table = tr.pareto(sir(), minimize="spend", maximize="reach", points=4, steps=3).table
    for spend, reach in table[["spend", "reach"]].to_numpy()[1:]:
        assert reach == pytest.approx(-tr.solve(sir(budget=spend), steps=3).cost, abs=1e-7)


@pytest.mark.long
def test_a_peak_against_an_effort():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=1 - u)
    m.minimize(terminal=m.peak("top", x))
    m.output("effort", u**2, cumulative=True)
    table = tr.pareto(m.problem(1), minimize=["top", "effort"], points=4).table
    assert len(table) == 4 and table["effort"].to_numpy() == pytest.approx((1 - table["top"]) ** 2, abs=1e-6)


def test_aims_that_agree_have_one_point():
    assert len(tr.pareto(walk(lambda x: x), maximize=["effort", "gain"])) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minimize": "spend"}, "two different outputs"),
        ({"minimize": "spend", "maximize": "spend"}, "two different outputs"),
        ({"minimize": "spend", "maximize": "fame"}, "Unknown output or state 'fame'"),
        ({"minimize": "spend", "maximize": "reach", "points": 1}, "points must be between"),
    ],
)
def test_bad_fronts(options, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.pareto(sir(), **options)


def capped():
    m = tr.Model()
    beta, cap = m.parameter("beta", 0.5), m.parameter("cap", 0.1)
    S, I, u = m.state("S", 0.98), m.state("I", 0.02), m.control("u", lower=0, upper=0.9)
    m.flow(S, I, beta * (1 - u) * S * I, name="infections")
    m.flow(I, None, 0.2 * I)
    m.path_constraint("beds", I, upper=cap)
    m.maximize(running=-(u**2))
    return m.problem(40)


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "of", "names", "steps"),
    [
        (sir(), "reach", ["beta", "b", "T", "i0"], None),
        (sir(budget=0.02), "r", ["budget", "gamma", "c"], None),
        (sir(u1_max=0.02), "spend", ["u1_max", "T"], 4),
        (sis(target=0.75), "spend", ["target", "beta"], 3),
        (sir(T=tr.free(1, 30), delay_cost=0.02), "T", ["delay_cost", "beta"], None),
        pytest.param(capped(), "infections", ["cap", "beta"], None, marks=pytest.mark.long),
    ],
)
def test_sensitivities_of_an_output_are_those_of_solving_again(problem, of, names, steps):
    def value(**changes):
        plan = tr.solve(problem.replace(**changes), steps=steps)
        return (
            plan.decisions[of]
            if of in plan.decisions
            else {**plan.states, **plan.outputs}[of](plan.problem.horizon)
        )

    found, middle = tr.solve(problem, steps=steps).sensitivities(of=of, relative=True), value()
    for name in names:
        up, down = (value(**{name: problem.parameters[name] * factor}) for factor in (1.002, 0.998))
        assert found[name] == pytest.approx((up - down) / 0.004 / middle, rel=3e-3, abs=2e-4), name


def test_a_schedule_is_held_and_the_cost_has_elasticities():
    run = tr.simulate(sir(), {"u1": 0.01})
    up, down = (tr.simulate(sir(beta=beta), run).final["reach"] for beta in (1.0001, 0.9999))
    assert run.sensitivities(of="reach")["beta"] == pytest.approx((up - down) / 2e-4, rel=1e-6)
    assert run.sensitivities(relative=True)["b"] == pytest.approx(run.final["spend"] / run.cost)
    with pytest.raises(tr.ProblemError, match="Unknown output or state"):
        run.sensitivities(of="fame")
    with pytest.raises(tr.ProblemError, match="spend is 0"):
        tr.simulate(sir()).sensitivities(of="spend", relative=True)


def test_a_hypercube_has_a_value_in_every_slice():
    table = tr.latin_hypercube(50, seed=3, beta=(0.5, 1.5), b=stats.loguniform(1, 100))
    assert sorted((50 * (table["beta"] - 0.5)).astype(int)) == list(range(50))
    assert sorted((25 * np.log10(table["b"])).astype(int)) == list(range(50))
    assert table.equals(tr.latin_hypercube(50, seed=3, beta=(0.5, 1.5), b=stats.loguniform(1, 100)))
    for ranges in ({}, {"beta": 1}, {"beta": (2, 1)}, {"beta": (0, np.inf)}):
        with pytest.raises(tr.ProblemError):
            tr.latin_hypercube(5, **ranges)
    with pytest.raises(tr.ProblemError, match="Did you mean 'beta'"):
        tr.solve_batch(sir(), tr.latin_hypercube(5, betta=(1, 2)))


def test_partial_rank_correlations_and_their_plots():
    table = tr.latin_hypercube(40, beta=(0.5, 1.5), b=(5, 40), gamma=(0.05, 0.3))
    table.loc[0, "beta"] = -1
    result = tr.solve_batch(sis(), table)
    found, ranks = result.prcc("reach"), result.table.loc[1:, ["beta", "b", "gamma", "reach"]].rank()
    precision = np.linalg.inv(ranks.corr())
    partial = -precision[3, :3] / np.sqrt(precision[3, 3] * np.diag(precision)[:3])
    assert found.loc[["beta", "b", "gamma"], "prcc"].to_numpy() == pytest.approx(partial)
    assert found.loc["b", "p_value"] == pytest.approx(2 * stats.beta(17.5, 17.5, -1, 2).sf(abs(partial[1])))
    assert len(result.plot_prcc("reach").axes[0].patches) == 3
    t, median = result.plot_band().axes[0].lines[0].get_data()
    assert median[80] == pytest.approx(np.median([result[k].controls["u"](t[80]) for k in range(1, 40)]))
    with pytest.raises(tr.ProblemError, match="Unknown column of results"):
        result.prcc("beta")
    with pytest.raises(tr.ProblemError, match="need at least 5 solved"):
        tr.solve_batch(sis(), table[1:5].reset_index(drop=True)).prcc()


def test_the_steps_of_elimination_by_hand():
    """B is dominated, and then C costs more for each further case than A does."""
    steps = list(eliminations(np.array([50.0, 20, 90]), np.array([5.0, 10, 20])))
    assert steps == [(1, 0, 10, True), (1, 1, -6, False), (1, 2, 7, False), (2, 1, 2, False), (2, 2, 7, True)]


def test_average_ratios_steps_and_curves():
    study = tr.compare_controls(sir(), outcome="reach", maximize=True)
    table, steps = study.table.set_index("controls"), study.icer_steps
    assert table["acer"].to_numpy()[1:] == pytest.approx((table["spend"] / table["averted"]).to_numpy()[1:])
    last = steps[(steps["step"] == 2) & ~steps["eliminated"]]
    assert (
        last["controls"].item() == table["acer"].idxmin()
        and study.to_latex(steps=True).count("eliminated") == 2
    )
    reach = study.plot_curves().axes[0]
    assert [line.get_ydata()[-1] for line in reach.lines] == pytest.approx(table["outcome"].tolist())
    with pytest.raises(tr.ProblemError, match="Unknown state, control or output"):
        study.plot_curves("fame")
