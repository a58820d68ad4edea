"""The options of `solve`, its mesh, and how it fails."""

import math
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from benchmarks.samples import ignitable
from epicampaign import profiles, sir, sis
from tests.reference import EXTREMALS, far_basin, two_optima
from transcribe.direct.search._coarse import CoarseMesh

METHODS = pytest.mark.parametrize("method", ["collocation", "shooting"])


def tracking(forcing, *, maximize=False, scale=1.0):
    """x' = forcing + u, J = ∫ u² + x(1)², whose optimum is (∫ forcing)² / 2."""
    m = tr.Model("tracking")
    x, u = m.state("x", initial=0), m.control("u")
    m.dynamics(x=scale * (m.parameter("f", forcing) + u))
    sign = -1 if maximize else 1
    (m.maximize if maximize else m.minimize)(running=sign * u**2, terminal=sign * (x / scale) ** 2)
    return m.problem(horizon=1)


@METHODS
@pytest.mark.parametrize(
    ("forcing", "area", "knots"),
    [
        (profiles.step([0, 0.3137], [1, 3]), 3 - 2 * 0.3137, [0.3137]),
        (profiles.table([0, 0.21, 1], [0, 2, 0]), 1, [0.21]),
        (lambda t: ca.if_else(t < 0.3137, 1, 3), 3 - 2 * 0.3137, [0.3137]),
        (lambda t: ca.fabs(t - 0.3), 0.29, [0.3]),
        (lambda t: ca.floor(3 * t), 1, [1 / 3, 2 / 3]),
        (lambda t: ca.fmod(t, 0.4) < 0.1, 0.3, [0.1, 0.4, 0.5, 0.8, 0.9]),
        (lambda t: 5e5 * (ca.fabs(t - 0.7123) < 1e-6), 1, [0.7123 - 1e-6]),
        (lambda t: 500 * np.exp(-(((t - 0.377) / 0.001) ** 2)), math.sqrt(math.pi) / 2, []),
    ],
)
def test_jumps_corners_and_pulses(method, forcing, area, knots):
    solution = tr.solve(tracking(forcing), method=method)
    assert solution.cost == pytest.approx(area**2 / 2, rel=1e-8, abs=1e-8)
    for knot in knots:
        assert np.abs(solution.knots - knot).min() < 1e-10


@METHODS
@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
def test_maximisation_in_any_units(method, scale):
    solution = tr.solve(tracking(2.0, maximize=True, scale=scale), method=method)
    assert solution.cost == pytest.approx(-2, abs=1e-8)
    assert solution.controls["u"](0.4) == pytest.approx(-1, abs=1e-6)
    assert solution.costates["x"](0.4) == pytest.approx(-2 / scale, rel=1e-6)


def test_a_knot_lies_where_the_control_leaves_its_cap(plan):
    from scipy.optimize import brentq

    junction = brentq(lambda t: -plan.costates["s"](t) * plan.states["s"](t) / 30 - 0.06, 0, 1)
    assert np.abs(plan.knots - junction).min() < 1e-5
    assert plan.controls["u1"](junction / 2) == pytest.approx(0.06, abs=1e-15)


def test_a_daily_table_for_a_year():
    days = np.arange(366.0)
    beta = profiles.table(days, 0.03 + 0.01 * np.random.default_rng(0).random(366))
    problem = sis(beta=beta, gamma=0.02, T=365, b=1000, u_max=0.001)
    solution = tr.solve(problem)
    assert tr.simulate(problem, solution.controls).cost == pytest.approx(solution.cost, abs=1e-8)


def test_new_numbers_build_nothing(monkeypatch):
    plan = tr.solve(sir())
    monkeypatch.setattr(ca, "nlpsol", None)
    monkeypatch.setattr(ca, "Function", None)
    for problem in (sir(b=15.1, T=5.01, u1_max=0.061), plan.problem.replace(beta=1.01)):
        assert tr.solve(problem).cost == pytest.approx(plan.cost, abs=0.01)


@METHODS
def test_a_fixed_mesh_is_kept_and_its_error_reported(method, plan):
    solution = tr.solve(sir(), method=method, mesh=3, degree=2)
    assert solution.knots == pytest.approx(np.linspace(0, 5, 4))
    assert 1e-6 < abs(solution.cost - plan.cost) < solution.error
    assert tr.solve(sir(), method=method, mesh=[0, 0.25, 1, 5]).knots.tolist() == [0, 0.25, 1, 5]
    with pytest.raises(tr.SolveError, match="fixed mesh is too coarse"):
        tr.solve(sir(), method=method, mesh=3, degree=2, tol=1e-8)


def test_a_control_with_no_room_on_a_fine_mesh():
    assert tr.solve(sis(u_max=0), mesh=1000, degree=3).cost == pytest.approx(-0.4525567893, abs=1e-9)


def test_a_guess_in_the_wrong_basin_does_no_harm():
    igniting = tr.solve(two_optima(15))
    for guess in (igniting, {"u2": 1.0}):
        assert tr.solve(two_optima(10), guess=guess).cost == pytest.approx(EXTREMALS[10][0], abs=1e-8)


def test_a_guess_finds_an_optimum_that_the_starts_miss():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u)
    m.minimize(running=u**2, terminal=-ca.exp(-(((x - 0.6) / 0.03) ** 2)) - 0.5 * ca.exp(-(x**2) / 0.01))
    assert tr.solve(m.problem(1), guess={"u": 0.59}).cost == pytest.approx(-0.6403, abs=1e-3)


def test_a_plan_worse_than_nothing_is_never_returned(monkeypatch):
    igniting = tr.solve(two_optima(13)).trajectory.u
    descend = CoarseMesh.descend

    def mislead(mesh, start, *args):
        """Every start of the search proper lies in the worse basin."""
        start = start._replace(plan=lambda t: igniting(t * 13 / 12)) if start.is_far else start
        return descend(mesh, start, *args)

    monkeypatch.setattr(CoarseMesh, "descend", mislead)
    plan = tr.solve(two_optima(12))
    assert plan.cost == pytest.approx(EXTREMALS[12][0], abs=1e-8)
    assert {"simple plan", "restart"} <= set(plan.trace["stage"])


def test_an_unreachable_tolerance_gives_the_best_attempt(plan):
    with pytest.raises(tr.SolveError, match="tol=1e-17: rounding") as caught:
        tr.solve(sir(), tol=1e-17)
    assert caught.value.best.cost == pytest.approx(plan.cost, abs=1e-10)


def test_ipopt_options_reach_ipopt(capfd):
    with pytest.raises(tr.SolveError, match="Maximum_Iterations_Exceeded"):
        tr.solve(sis(), ipopt={"max_iter": 1})
    assert capfd.readouterr() == ("", "")
    tr.solve(sis(), ipopt={"print_level": 5})
    assert "Optimal Solution Found" in capfd.readouterr().out


def test_an_unbounded_problem_fails_quietly(capfd):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.minimize(terminal=-x)
    with pytest.raises(tr.SolveError):
        tr.solve(m.problem(1))
    assert capfd.readouterr() == ("", "")


def test_a_root_at_zero_is_named(capfd):
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u * ca.sqrt(x))
    m.minimize(running=u**2, terminal=-x)
    with pytest.raises(tr.SolveError, match="derivative of the equation for x with respect to x"):
        tr.solve(m.problem(1))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "colocation"}, "Did you mean 'collocation'"),
        ({"tol": 0}, "tol must lie"),
        ({"tol": math.nan}, "tol must be a finite"),
        ({"mesh": 10**9}, "between 1 and 6,144"),
        ({"mesh": 2.5}, "whole number"),
        ({"mesh": [0, 3, 2, 5]}, "must increase"),
        ({"mesh": [0, 4]}, "to the horizon"),
        ({"degree": 0}, "degree must be between"),
        ({"guess": {"u3": 0}}, "Unknown control 'u3'"),
        ({"ipopt": {"max_itr": 3}}, "max_itr"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.solve(sir(), **options)


def test_threads_take_turns():
    problems = [sis(beta=beta) for beta in np.linspace(0.5, 2, 8)]
    with ThreadPoolExecutor(4) as pool:
        assert [s.cost for s in pool.map(tr.solve, problems)] == [tr.solve(p).cost for p in problems]


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
@pytest.mark.parametrize("delay", [0.05, 0.13, 0.21, 0.34])
def test_ctrl_c_stops_a_loop_of_solves(delay):
    script = (
        "import signal, transcribe as tr; from epicampaign import sir\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "tr.solve(sir()); print('ready', flush=True)\n"
        "try:\n    while True: tr.solve(sir())\n"
        "except KeyboardInterrupt: print('stopped')"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            time.sleep(delay)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "stopped\n"
        finally:
            child.kill()


@METHODS
@pytest.mark.parametrize(
    "problem",
    [
        sir(beta=0.0209, gamma=0.0847, T=16.49, b=4474, c=0.177, u2_max=1.006, i0=0.00157),
        sir(beta=0.0495, gamma=0.0808, T=11.256, b=3237, c=0.165, u2_max=1.297, i0=0.000339),
    ],
)
@pytest.mark.long
def test_an_igniting_optimum_with_a_narrow_basin(method, problem):
    assert tr.solve(problem, method=method).cost == pytest.approx(
        tr.find_extremals(problem)[0].cost, abs=1e-8
    )


@pytest.mark.parametrize(("seed", "cap"), [(40, None), (1424, None), (124, 100)])
def test_a_dear_bound_does_not_hide_the_optimum_that_ignites(seed, cap):
    problem = ignitable(seed) if cap is None else ignitable(seed).replace(u2_max=cap)
    plan = tr.solve(problem)
    assert plan.final["reach"] > 0.3
    assert plan.cost == pytest.approx(tr.solve_pmp(problem, guess=plan).cost, abs=1e-8)
    assert plan.cost < tr.solve_pmp(problem, guess={}).cost - 1e-3


@pytest.mark.long
def test_an_answer_does_not_depend_on_what_was_solved_before():
    """To the last digit, against a process that has solved nothing else."""
    sources = [
        "two_optima(12)",
        "sir(budget=0.02, beta=1.1)",
        "example('lockdown')",
        "example('flatten_the_curve')",
        "sir(T=tr.free(1, 30), delay_cost=0.02)",
    ]
    head = "import transcribe as tr; from epicampaign import sir; from tests.published import example; "
    head += "from tests.reference import two_optima; "
    digits = "[(p.cost, p.error, p.trajectory.u.coefficients.sum()) for p in map(tr.solve, [{}])]"
    code = f"{head}print({digits.format(', '.join(sources[::-1]))}[::-1])"
    root = Path(__file__).parents[2]
    fresh = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=root)
    for k in range(20):
        tr.solve(two_optima(5 + k / 2))
    exec(head, names := {})
    assert str(eval(digits.format(", ".join(sources)), names)) == fresh.stdout.strip()


def test_a_basin_from_which_the_outbreak_fades_on_the_way():
    assert tr.solve(far_basin()).cost == pytest.approx(-0.18101516677, abs=1e-8)  # as by Pontryagin shooting


@pytest.mark.parametrize(
    "option", [{"linear_solver": "ma57"}, {"tol": -1}, {"max_iter": "many"}, {"tol": float("nan")}]
)
def test_a_bad_option_of_ipopt_is_named(option):
    with pytest.raises(tr.ProblemError, match=next(iter(option))):
        tr.solve(sis(), ipopt=option)
