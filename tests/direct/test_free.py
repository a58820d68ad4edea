"""Free numbers against closed forms, published optima, and searches over fixed values."""

import math
import pickle

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import transcribe as tr
from epicampaign import profiles, sir, sis

METHODS = ["collocation", "shooting"]


def verified(problem, **options):
    plan = tr.solve(problem, **options)
    report = tr.verify(plan)
    assert report.passed and not plan.label, report
    return plan


def searched(problem, name, low, high, **options):
    def cost(value):
        return tr.solve(problem.replace(**{name: value}), tol=1e-10, **options).cost

    return minimize_scalar(cost, bounds=(low, high), method="bounded", options={"xatol": 1e-6 * high})


def cart(limits=(0.1, 20)):
    """From rest to rest over a distance of 1, with a force of at most 1."""
    m = tr.Model("cart")
    x, v, u = m.state("x", 0), m.state("v", 0), m.control("u", lower=-1, upper=1)
    m.dynamics(x=v, v=u)
    m.terminal_constraint("there", x, lower=1, upper=1)
    m.terminal_constraint("at rest", v, lower=0, upper=0)
    m.minimize(running=1)
    return m.problem(horizon=tr.free(*limits))


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "name"),
    [(sir(T=tr.free(1, 30), delay_cost=0.02), "T"), (sir(i0=tr.free(0, 0.1), seed_cost=2), "i0")],
)
def test_sir_agrees_with_a_search_over_fixed_values(problem, name, method):
    plan = verified(problem, method=method)
    best = searched(problem, name, *{"T": (3, 15), "i0": (0.001, 0.1)}[name])
    assert plan.cost == pytest.approx(best.fun, abs=3e-8)
    assert plan.decisions == {name: pytest.approx(best.x, rel=1e-3)}
    assert plan.problem.parameters[name] == plan.decisions[name]
    assert plan.sensitivities()[name] == pytest.approx(0, abs=1e-5)
    assert tr.verify(plan).optimality != "global"


@pytest.mark.parametrize("steps", [4, [1, 2.5, 6, 20]])
def test_steps_with_a_free_horizon(steps):
    problem = sir(T=tr.free(1, 30), delay_cost=0.02)
    plan = verified(problem, steps=steps)
    T = plan.problem.horizon
    assert plan.periods == pytest.approx(np.linspace(0, T, 5) if steps == 4 else [0, 1, 2.5, 6, T])
    best = searched(problem, "T", 6.1, 12, steps=4 if steps == 4 else steps[:3])
    assert plan.cost == pytest.approx(best.fun, abs=3e-8)


def test_a_seed_shares_the_budget():
    problem = sir(i0=tr.free(0, 0.1), seed_cost=2, budget=0.05)
    plan = verified(problem)
    assert plan.final["spend"] == pytest.approx(0.05, abs=1e-8)
    assert plan.cost == pytest.approx(searched(problem, "i0", 0.001, 0.0249).fun, abs=3e-8)
    more, less = (tr.solve(problem.replace(budget=0.05 + h)).cost for h in (1e-4, -1e-4))
    assert plan.shadow_prices["budget"] == pytest.approx((more - less) / 2e-4, rel=1e-4)


def test_a_number_that_is_pressed_on_its_limit_is_exactly_there():
    plan = verified(sis(T=tr.free(1, 3), delay_cost=0.001))
    assert plan.decisions["T"] == 3 and plan.cost == pytest.approx(tr.solve(sis(T=3)).cost + 0.003, abs=2e-8)
    assert tr.verify(plan).optimality == "local"


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [(0.1, 20), (1e-3, 1e4)])
def test_least_time(method, limits):
    assert verified(cart(limits), method=method).decisions["horizon"] == pytest.approx(2, abs=2e-8)


@pytest.mark.long
def test_no_horizon_within_the_limits_is_long_enough():
    with pytest.raises(tr.InfeasibleError):
        tr.solve(cart((0.1, 1.9)))


@pytest.mark.long
def test_goddards_rocket_has_a_singular_arc():
    """The optimum is that of the COPS collection."""
    m = tr.Model("rocket")
    h, v, mass = m.state("h", 1), m.state("v", 0), m.state("mass", 1)
    thrust = m.control("thrust", lower=0, upper=3.5)
    drag = 310 * v**2 * ca.exp(-500 * (h - 1))
    m.dynamics(h=v, v=(thrust - drag) / mass - 1 / h**2, mass=-2 * thrust)
    m.terminal_constraint("empty", mass, lower=0.6)
    m.maximize(terminal=h)
    plan = verified(m.problem(horizon=tr.free(0.01, 1)))
    assert plan.cost == pytest.approx(1.01284, abs=6e-6)
    assert plan.states["v"](plan.problem.horizon) == pytest.approx(0, abs=1e-6)


def test_a_parameter_in_the_dynamics():
    """With x' = a + u, the effort is split evenly between the two: J = 1/2."""
    m = tr.Model()
    a, x, u = m.parameter("a", tr.free(-5, 5)), m.state("x", 0), m.control("u")
    m.dynamics(x=a + u)
    m.terminal_constraint("end", x, lower=1, upper=1)
    m.minimize(running=u**2, terminal=a**2)
    plan = verified(m.problem(1))
    assert (plan.cost, plan.decisions["a"]) == pytest.approx((0.5, 0.5), abs=1e-8)


@pytest.mark.parametrize("as_bound", [False, True])
def test_a_periodic_plan(as_bound):
    """Tracking sin t with x' = u gives x = sin(t) / 2, and J = π / 2."""
    m = tr.Model()
    start = m.parameter("start", tr.free(-2, 3))
    x, u = m.state("x", start), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=(x - ca.sin(m.time + 1)) ** 2 + u**2)
    m.terminal_constraint("again", x - start * (not as_bound), lower=start * as_bound, upper=start * as_bound)
    plan = verified(m.problem(2 * math.pi))
    assert (plan.cost, plan.decisions["start"]) == pytest.approx((math.pi / 2, math.sin(1) / 2), abs=1e-7)


@pytest.mark.parametrize(
    "beta",
    [profiles.cosine(), tr.table(np.arange(31), 1 + 0.3 * np.sin(np.arange(31)))],
    ids=["cosine", "table"],
)
@pytest.mark.long
def test_a_free_horizon_under_a_profile(beta):
    problem = sir(beta=beta, T=tr.free(1, 30), delay_cost=0.02)
    plan = verified(problem)
    T = plan.decisions["T"]
    assert plan.cost == pytest.approx(searched(problem, "T", T - 0.5, T + 0.5).fun, abs=3e-8)
    assert all(plan.cost < tr.solve(problem.replace(T=other)).cost for other in range(2, 20, 2))


def test_a_horizon_that_ends_where_the_spreading_does():
    beta = tr.table([0, 3.3], [1, 0], stepped=True)
    plan = verified(sis(beta=beta, T=tr.free(1, 10), delay_cost=0.01))
    assert plan.decisions["T"] == pytest.approx(3.3, abs=1e-7)
    assert plan.cost == pytest.approx(tr.solve(sis(T=3.3)).cost + 0.033, abs=3e-8)


def test_a_free_number_moves_a_jump():
    m = tr.Model()
    begin = m.parameter("begin", tr.free(0, 40))
    S, I, u = m.state("S", 0.99), m.state("I", 0.01), m.control("u", lower=0, upper=1)
    cut = ca.if_else(ca.logic_and(m.time > begin, m.time < begin + 10), 0.5, 1)
    m.flow(S, I, 0.5 * cut * (1 - u) * S * I)
    m.flow(I, None, 0.25 * I)
    m.minimize(running=0.2 * u**2, terminal=1 - S)
    plan = verified(problem := m.problem(60))
    assert plan.cost == pytest.approx(searched(problem, "begin", 5, 30).fun, abs=3e-8)


def test_a_number_of_a_profile_and_a_cap_can_be_free():
    m = tr.Model()
    rate = m.parameter("rate", tr.formula(lambda t, size: size * t, size=tr.free(0, 9)))
    cap = m.parameter("cap", tr.free(0, 5))
    x, u = m.state("x", 0), m.control("u", lower=0, upper=cap)
    m.dynamics(x=rate + u)
    m.minimize(running=rate**2, terminal=cap**2 - x)
    plan = verified(m.problem(1))
    assert plan.decisions == pytest.approx({"rate_size": 0.75, "cap": 0.5}, abs=1e-6)


def outbreak():
    m = tr.Model("outbreak")
    S, I, u = m.state("S", 0.99), m.state("I", 0.01), m.control("u", lower=0, upper=0.8)
    m.flow(S, I, 0.5 * (1 - u) * S * I)
    m.flow(I, None, 0.2 * I)
    return m, I, u


@pytest.mark.parametrize("window", [(0, 60), (20, 40)])
@pytest.mark.long
def test_a_peak_agrees_with_a_search_over_caps(window):
    def problem(is_capped):
        m, I, u = outbreak()
        seen = I if window[0] == 0 else I * (m.time >= window[0]) * (m.time <= window[1])
        if is_capped:
            m.path_constraint("top", seen, upper=(top := m.parameter("top", 0.1)))
        m.minimize(running=0.01 * u**2, terminal=top if is_capped else m.peak("top", seen))
        return m.problem(60)

    plan = verified(problem(False))
    top = plan.decisions["top"]
    assert top == pytest.approx(plan.states["I"](np.linspace(*window, 20001)).max(), rel=1e-6)
    around = [tr.solve(problem(True).replace(top=top * share)).cost for share in (0.98, 1, 1.02)]
    assert around[1] == pytest.approx(plan.cost, abs=3e-8) and around[1] < min(around[::2])


@pytest.mark.parametrize("bound", [0.1, 0.9])
def test_a_bounded_peak_is_a_cap_and_reports_the_true_largest_value(bound):
    plans = []
    for by_peak in (True, False):
        m, I, u = outbreak()
        m.minimize(running=u**2 + I)
        if by_peak:
            m.terminal_constraint("cap", m.peak("top", I), upper=bound)
        else:
            m.path_constraint("cap", I, upper=bound)
        plans.append(verified(m.problem(60)))
    assert plans[0].cost == pytest.approx(plans[1].cost, rel=3e-8)
    assert plans[0].decisions["top"] == pytest.approx(
        plans[1].states["I"](np.linspace(0, 60, 9999)).max(), rel=1e-4
    )


def test_a_peak_at_the_start_and_a_peak_of_a_control():
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=-u)
    m.terminal_constraint("end", x, upper=0)
    m.minimize(terminal=m.peak("level", x) + m.peak("effort", u))
    assert verified(m.problem(2)).decisions == pytest.approx({"level": 1, "effort": 0.5}, abs=1e-7)


def test_a_simulation_takes_the_plans_numbers_and_finds_its_own_peak():
    plan = tr.solve(problem := sir(T=tr.free(1, 30), delay_cost=0.02))
    assert tr.simulate(problem, plan).cost == pytest.approx(plan.cost, abs=1e-8)
    with pytest.raises(tr.ProblemError, match=r"T is free\(1, 30\), and a simulation chooses nothing"):
        tr.simulate(problem)
    m, I, _ = outbreak()
    m.minimize(terminal=m.peak("top", I))
    assert tr.simulate(m.problem(60)).cost == pytest.approx(1 - 0.4 - 0.4 * math.log(0.99 / 0.4), abs=1e-8)


def test_a_guess_and_a_fixed_mesh():
    plan = tr.solve(problem := sir(T=tr.free(1, 30), delay_cost=0.02))
    assert tr.solve(problem, guess=plan).cost == pytest.approx(plan.cost, abs=1e-8)
    fixed = tr.solve(problem, mesh=40)
    assert fixed.knots == pytest.approx(np.linspace(0, plan.decisions["T"], 41), rel=1e-3)
    with pytest.raises(tr.ProblemError, match="number of intervals"):
        tr.solve(problem, mesh=[0, 5, 15.5])


def test_files_and_pickles_keep_what_is_free(tmp_path):
    plan = tr.solve(problem := sir(T=tr.free(1, 30), i0=tr.free(0, 0.1), delay_cost=0.02, seed_cost=2))
    plan.save(tmp_path / "plan.json")
    again = tr.load(tmp_path / "plan.json")
    assert again.decisions == plan.decisions and again.problem == plan.problem != problem
    assert tr.verify(again)["free i0"].passed
    assert pickle.loads(pickle.dumps(problem)) == problem != problem.replace(T=15.5)
    assert "T=free(1, 30)" in repr(problem)


def test_a_batch_reports_the_decisions_and_a_column_fixes_one(tmp_path):
    problem, rows = sir(T=tr.free(1, 30), delay_cost=0.02), tr.grid(beta=[0.8, 1.2])
    result = tr.solve_batch(problem, rows, store=tmp_path, verify=True)
    alone = [tr.solve(problem.replace(beta=beta)) for beta in rows["beta"]]
    assert list(result.table["T"]) == pytest.approx([plan.decisions["T"] for plan in alone])
    assert result.table["verified"].all() and tr.load_batch(tmp_path)[1].decisions == result[1].decisions
    fixed = tr.solve_batch(problem, tr.grid(T=[5, 15.5]))
    assert fixed[1].decisions == {} and fixed[0].cost == pytest.approx(tr.solve(sir()).cost + 0.1, abs=2e-8)


@pytest.mark.long
def test_planning_again_and_for_many_scenarios():
    plan = tr.solve(problem := sir(T=tr.free(1, 30), i0=tr.free(0, 0.1), delay_cost=0.02, seed_cost=2))
    assert tr.replan(plan, time=2).decisions == {"T": pytest.approx(plan.decisions["T"] - 2, rel=1e-4)}
    robust = tr.solve_robust(problem, rows := tr.grid(beta=[0.8, 1.2]))
    assert tr.verify(robust).passed
    assert 0 < tr.regret(problem, robust, rows).mean < tr.regret(problem, plan, rows).mean


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tr.free(3, 1), "crossed"),
        (lambda: tr.free(0, math.inf), "upper limit of a free number must be a finite"),
        (lambda: sir(T=tr.free(0, 5)), r"T cannot be free\(0, 5\). The horizon T must be a positive"),
        (lambda: sir(i0=tr.free(0, 2)), "i0 cannot be .* at most 1"),
        (lambda: sir(T=tr.free(1, 9), beta=tr.table([0, 6], [1, 1])), "does not cover the horizon, 0 to 9"),
        (lambda: tr.Model().state("x", tr.free(0, 1)), "Declare it as a parameter"),
        (lambda: tr.find_extremals(sir(T=tr.free(1, 9))), "does not cover free numbers, and T is one"),
    ],
)
def test_bad_use(make, words):
    with pytest.raises(tr.ProblemError, match=words):
        make()


def test_a_free_number_must_matter_and_a_peak_cannot_be_raised():
    m, I, u = outbreak()
    m.output("unused", m.parameter("idle", tr.free(0, 1)))
    m.minimize(running=I + u**2)
    with pytest.raises(tr.ProblemError, match="idle is free, but nothing depends on it"):
        m.problem(10)
    m, I, u = outbreak()
    m.maximize(terminal=m.peak("top", I))
    with pytest.raises(tr.ProblemError, match="gains from a higher top"):
        m.problem(10)
    m, I, u = outbreak()
    m.terminal_constraint("high", m.peak("top", I), lower=0.5)
    m.minimize(running=I + u**2)
    with pytest.raises(tr.ProblemError, match="gains from a higher top"):
        tr.solve(m.problem(10))


def test_the_indirect_solver_says_why_not():
    with pytest.raises(tr.SolveError, match="do not cover free numbers such as T"):
        tr.solve_pmp(sis(T=tr.free(1, 9)))


@pytest.mark.long
def test_a_peak_in_people_is_kept_by_the_true_path_from_a_small_seed():
    m = tr.Model()
    S, I, u = m.state("S", 1e7), m.state("I", 100), m.control("u", lower=0, upper=0.7)
    m.flow(S, I, (1 - u) * 0.4 * S * I / 1e7)
    m.flow(I, None, 0.15 * I)
    m.minimize(running=2e4 * u**2, terminal=m.peak("top", I))
    plan = verified(m.problem(200))
    assert tr.simulate(plan.problem, plan).decisions == pytest.approx(plan.decisions, rel=5e-7)
