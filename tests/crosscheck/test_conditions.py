"""The derived conditions against those derived by hand."""

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir, sis
from tests import oracle


@pytest.mark.parametrize("problem", [sis(beta=0.7, b=4), sir(beta=0.7, b=4, c=2)])
def test_against_hand_derived_equations(problem):
    derived, rng, n = tr.conditions(problem), np.random.default_rng(0), len(problem.states)
    expressions = [*derived.adjoint.values(), *derived.control_law.values(), *derived.transversality.values()]
    evaluate = ca.Function("f", list(derived.symbols.values()), [ca.vertcat(*expressions)])
    printed = [line.split(" = ")[1] for line in str(derived).split("\n\n")[1].splitlines()]
    for _ in range(30):
        z, u = np.append(rng.random(n) / 2, rng.normal(size=n)), rng.random(n) / 10
        names = [*problem.states, *(f"lambda_{name}" for name in problem.states), *problem.controls]
        values = {"t": 1.0, **problem.parameters, **dict(zip(names, [*z, *u], strict=True))}
        rates, law = oracle.rates(problem, 1.0, z, u), oracle.control_law(problem, z)
        final = [1] if n == 1 else [-1, 0]
        got = evaluate(*(values[name] for name in derived.symbols)).full().ravel()
        assert got == pytest.approx([*rates[n : 2 * n], *law, *final], abs=1e-14)
        H = z[n:] @ rates[:n] - rates[-1]
        read = [eval(text, {"clip": np.clip}, values) for text in printed]
        assert read == pytest.approx([H, *rates[n : 2 * n], *final, *law], abs=1e-14)


def test_laws_without_a_closed_form_are_put_in_words():
    m = tr.Model()
    x, u, v = m.state("x", 1), m.control("u", lower=0, upper=1), m.control("v")
    m.dynamics(x=u + v)
    m.minimize(running=x**2 + ca.cosh(v))
    text = str(tr.conditions(m.problem(1)))
    assert "u = 1 where lambda_x > 0, 0 where it is < 0" in text
    assert "v maximises H on [-inf, inf]; inside, lambda_x - sinh(v) = 0" in text
