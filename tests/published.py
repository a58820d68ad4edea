"""Problems from other people's work, each with its optimal value and the digits to which that is known."""

import runpy
from pathlib import Path

import casadi as ca

import transcribe as tr
from benchmarks.samples import tuberculosis


def double_integrator():
    m = tr.Model("double integrator")
    x, v, u = m.state("x", 0), m.state("v", 0), m.control("u")
    m.dynamics(x=v, v=u)
    m.minimize(running=u**2 / 2)
    m.terminal_constraint("there", x, lower=(there := m.parameter("distance", 1)), upper=there)
    m.terminal_constraint("at rest", v, lower=0, upper=0)
    return m.problem(1)


def example(name):
    return runpy.run_path(Path(__file__).parents[1] / "models" / "examples" / f"{name}.py")["problem"]


def sethi():
    m, k = tr.Model("sethi"), 255.667219
    x, u = m.state("x", 0.02), m.control("u", lower=0, upper=10)
    m.dynamics(x=0.02 * u * ca.sqrt(1 - x) - 0.07 * x)
    discount = ca.exp(-0.1 * m.time)
    m.maximize(running=discount * (50 * x - u**2), terminal=discount * (k * x + 0.001 * k**2))
    return m.problem(50)


def bryson_denham():
    m = tr.Model("bryson-denham")
    x, v, u = m.state("x", 0), m.state("v", 1), m.control("u")
    m.dynamics(x=v, v=u)
    m.minimize(running=u**2 / 2)
    m.path_constraint("wall", x, upper=m.parameter("wall", 0.1))
    m.terminal_constraint("x", x, lower=0, upper=0)
    m.terminal_constraint("v", v, lower=-1, upper=-1)
    return m.problem(1)


def hypersensitive():
    m = tr.Model("hypersensitive")
    x, u = m.state("x", 1.5), m.control("u")
    m.dynamics(x=-(x**3) + u)
    m.minimize(running=(x**2 + u**2) / 2)
    m.terminal_constraint("end", x, lower=1, upper=1)
    return m.problem(50)


def catalyst():
    m = tr.Model("catalyst")
    x, y, u = m.state("x", 1), m.state("y", 0), m.control("u", lower=0, upper=1)
    m.dynamics(x=u * (10 * y - x), y=u * (x - 10 * y) - (1 - u) * y)
    m.minimize(terminal=x + y - 1)
    return m.problem(1)


def stirred_tank():
    m = tr.Model("stirred tank")
    x, y, u = m.state("x", 0.09), m.state("y", 0.09), m.control("u")
    R = (y + 0.5) * ca.exp(25 * x / (x + 2))
    m.dynamics(x=-(2 + u) * (x + 0.25) + R, y=0.5 - y - R)
    m.minimize(running=x**2 + y**2 + 0.1 * u**2)
    return m.problem(0.78)


PUBLISHED = {
    "double integrator": (double_integrator, 6, 6e-8),
    "tuberculosis": (tuberculosis, 5152.073, 5e-4),
    "lockdown": (lambda: example("lockdown"), 0.5949025, 5e-8),
    "flatten the curve": (lambda: example("flatten_the_curve"), 15.0331, 5e-5),
    "sethi": (sethi, 70.479071, 1e-6),
    "bryson-denham": (bryson_denham, 40 / 9, 5e-8),
    "hypersensitive": (hypersensitive, 1.330807, 5e-7),
    "catalyst": (catalyst, -0.0480557, 5e-8),
    "stirred tank": (stirred_tank, 0.133096, 5e-7),
}
