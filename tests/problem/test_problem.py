"""Models, problems and profiles: what is accepted, and how the rest is refused."""

import dataclasses
import math
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"beta": math.nan}, "beta must be a finite"),
        ({"gamma": math.inf}, "gamma must be a finite"),
        ({"u1_max": math.inf}, "u1_max must be a finite"),
        ({"beta": -1}, "beta must be at least 0"),
        ({"u2_max": -0.1}, "u2_max must be at least 0"),
        ({"b": 0}, "b must be positive"),
        ({"c": -1}, "c must be positive"),
        ({"i0": 1.5}, "i0 must be at least 0 and at most 1"),
        ({"T": 0}, "horizon T must be a positive"),
        ({"T": profiles.rising()}, "horizon T must be a positive"),
        ({"beta": "fast"}, "beta must be a number"),
        ({"beta": True}, "beta must be a number"),
        ({"betta": 1}, "Did you mean 'beta'"),
        ({"beta": profiles.rising(), "beta_hihg": 1}, "Did you mean 'beta_high'"),
        ({"i0": profiles.rising()}, "i0 sets an initial value"),
        ({"beta": profiles.cosine(amplitude=1.01)}, r"beta must be at least 0 .* at t = 2\.5"),
        ({"beta": profiles.cosine(period=0)}, "beta must be .* nan"),
        ({"beta": profiles.step([0, 1, 1.0001], [1, -1, 1])}, "beta must be at least 0"),
        ({"gamma": lambda t: ca.sqrt(3 - t)}, "gamma must be .* nan"),
        ({"beta": lambda t: math.exp(-t)}, "function for beta is NaN"),
        ({"beta": lambda t: max(0.1, math.sin(t))}, "function for beta gives"),
        ({"beta": lambda t: 1 if t < 2 else 2}, "function for beta fails .* casadi.if_else"),
        ({"beta": lambda t: ca.SX.sym("k") * t}, "stray symbol 'k'"),
        ({"beta": profiles.table([0, 4], [1, 2])}, "table for beta .* not cover the horizon"),
        ({"gamma": profiles.step([1, 4], [1, 2])}, "table for gamma .* not cover the horizon"),
        ({"beta": lambda t: ca.fabs(ca.sin(3000 * t))}, "jumps and kinks"),
    ],
)
def test_bad_parameters(parameters, message):
    for build in (sir, sir().replace):
        with pytest.raises(tr.ProblemError, match=message):
            build(**parameters)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 1], [1], "one value for each time"),
        ([0, 2, 1], [1, 1, 1], "1 follows 2"),
        ([0, 1], [1, math.nan], "Row 2"),
        ([0, "x"], [1, 1], "lists of numbers"),
        (range(10**5), range(10**5), "4,000 rows"),
    ],
)
def test_bad_tables(times, values, message):
    with pytest.raises(tr.ProblemError, match=message):
        profiles.table(times, values)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m, x, u: m.state("y", 0), "state y has no dynamics"),
        (lambda m, x, u: m.dynamics(xx=1), "Did you mean 'x'"),
        (lambda m, x, u: m.dynamics(x=1), "given twice"),
        (lambda m, x, u: m.state("u", 0), "declared twice"),
        (lambda m, x, u: m.state("=1+1", 0), "letters, digits"),
        (lambda m, x, u: m.output("y", ca.SX.sym("x")), "stray symbol 'x'"),
        (lambda m, x, u: m.output("y", tr.Model().time), "stray symbol 't'"),
        (lambda m, x, u: m.output("y", ca.MX.sym("z")), "expression in this model's symbols"),
        (lambda m, x, u: m.output("y", ca.vertcat(x, u)), "single value"),
        (lambda m, x, u: m.output("y", x * math.exp(x)), "output y holds a NaN"),
        (lambda m, x, u: m.control("v", upper=x), "upper bound of v depends on x"),
        (lambda m, x, u: m.control("v", lower=2, upper=1), "bounds of v"),
        (lambda m, x, u: m.minimize(terminal=u), "depends on the control u"),
        (lambda m, x, u: m.problem(1), "no objective"),
    ],
)
def test_bad_models(mistake, message):
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)

    def finish():
        mistake(m, x, u)
        m.minimize(running=u**2)
        m.problem(1)

    with pytest.raises(tr.ProblemError, match=message):
        finish()


def test_problems_are_immutable_values():
    problem = sis(beta=profiles.rising())
    other = problem.replace(beta_high=3, horizon=7)
    assert (other.parameters["beta_high"], other.horizon, problem.horizon) == (3, 7, 5)
    assert other == sis(beta=profiles.rising(high=3), T=7) != problem
    assert pickle.loads(pickle.dumps(other)) == other
    assert problem.replace(beta=np.float32(1)) == sis()
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.horizon = 1
    with pytest.raises(TypeError):
        problem.parameters["b"] = 1


def test_profiles_follow_the_papers_formulas():
    t = np.linspace(0, 5, 21)
    assert profiles.rising()(t) == pytest.approx(0.01 + 1.99 / (1 + np.exp(-2 * (t - 3))))
    assert profiles.falling()(t) == pytest.approx(1.99 * (1 - 1 / (1 + np.exp(-2 * (t - 2)))))
    assert profiles.cosine()(t) == pytest.approx(1 + np.cos(2 * np.pi * t / 5))
    assert profiles.table([0, 2, 5], [1, 3, 0])(t) == pytest.approx(np.interp(t, [0, 2, 5], [1, 3, 0]))
    assert profiles.step([0, 2], [1, 3])([0, 1.9, 2, 9]).tolist() == [1, 1, 3, 3]


def test_importing_and_solving_need_no_heavy_library():
    script = (
        "import sys, transcribe; assert 'epicampaign' not in sys.modules\n"
        "import epicampaign; transcribe.solve(epicampaign.sir())\n"
        "print(sorted({'scipy', 'pandas', 'matplotlib', 'click'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("[]\n", "")
