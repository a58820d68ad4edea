"""The printed problem, its complementarity, and one line for all the members of a group."""

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir
from tests import published


def mixing(labels=("a", "b", "c"), name="I"):
    """With a sparse matrix of contacts, ageing, a total under a fraction, and a control for all."""
    n, m = len(labels), tr.Model()
    contacts = np.triu(np.random.default_rng(0).uniform(0.1, 3, (n, n)), -1)
    S, I = m.state("S", np.linspace(0.2, 0.4, n), groups=labels), m.state(name, 0.003, groups=labels)
    v, d = m.control("v", lower=0, upper=0.05, groups=labels), m.control("d", lower=0, upper=1)
    m.flow(S, I, m.parameter("beta", 0.3) * (1 - d) * S * (contacts @ I) / ca.sum1(S + I))
    m.flow(I, None, m.parameter("gamma", 0.2, groups=labels) * I)
    m.flow(S, None, v * S)
    m.flow(S[:-1], S[1:], 0.01 * S[:-1])
    m.path_constraint("cap", I, upper=0.1)
    m.integral_constraint("doses", ca.dot(v, S), upper=0.3)
    m.minimize(running=ca.dot(ca.DM(np.arange(1, n + 1)), I) + ca.sumsqr(v) + d**2, terminal=ca.sum1(I) ** 2)
    return m.problem(60)


def value_of(printed, expression, numbers, **members):
    """By the printed definitions alone. `members` gives each index its place."""
    indexing, sums = printed.indexing, {name: rest for name, *rest in printed.indexing.sums}

    def known(name):
        head, *indices = name.split("_")
        if name in sums:
            over, term = sums[name]
            return sum(
                value_of(printed, term, numbers, **members | {over: k}) for k in range(len(indexing.labels))
            )
        if head in indexing.tables:
            return indexing.tables[head][tuple(members[each] for each in indices)]
        if name in numbers:
            return numbers[name]
        head, _, index = name.rpartition("_")
        if head in indexing.multipliers:
            letter, first = head.split("_")
            return numbers[f"{letter}_{int(first) + members[index]}"]
        return numbers[f"{head}_{indexing.labels[members[index]]}"]

    symbols = ca.symvar(expression)
    return float(
        ca.evalf(
            ca.substitute(
                expression, ca.vertcat(*symbols, ca.SX(0, 1)), ca.DM([known(each.name()) for each in symbols])
            )
        )
    )


@pytest.mark.parametrize(
    "problem", [mixing(), mixing(list("wxyz"), "i"), published.example("vaccination_by_age")]
)
def test_each_indexed_line_has_the_value_of_every_members_own(problem):
    derived = tr.conditions(problem)
    printed, own = derived._printed, tr.conditions(problem, by_index=False)._printed
    numbers = dict(zip(derived.symbols, np.random.default_rng(1).uniform(0.2, 1, 99).tolist(), strict=False))
    i, labels = printed.indexing.indices[0], printed.indexing.labels

    def parts(each):
        laws = {name: law.vertex for name, law in each.extras.laws.items()}
        return (
            each.adjoint,
            each.final,
            each.posed.dynamics,
            each.posed.initial,
            laws,
            {"H": each.H, "L": each.posed.running},
        )

    assert list(printed.adjoint) == [f"{head}_{i}" for head in printed.indexing.timed[:2]]
    for short, long in zip(parts(printed), parts(own), strict=True):
        for name, expression in long.items():
            head, _, label = name.rpartition("_")
            found = short[name] if name in short else short[f"{head}_{i}"]
            member = {i: labels.index(label)} if label in labels else {}
            assert value_of(printed, found, numbers, **member) == pytest.approx(
                value_of(printed, expression, numbers)
            )


def test_members_that_differ_keep_their_own_lines():
    m = tr.Model()
    x, u = m.state("x", 1, groups=["a", "b"]), m.control("u")
    m.dynamics(x=ca.vertcat(u - x[0] ** 2, ca.sin(x[1])))
    m.minimize(running=u**2 + x[0])
    text = str(tr.conditions(m.problem(1)))
    assert "lambda_x_a' =" in text and "lambda_x_b' =" in text and "lambda_x_i(T) = 0" in text


def test_the_problem_and_complementarity():
    derived = tr.conditions(sir(target=0.8))
    text, latex = str(derived), derived.to_latex()
    assert text.startswith(
        "minimise J = the integral of (b*u1**2 + c*u2**2) from 0 to T, subject to\n  s' = "
    )
    assert "s(0) = 1 - i0" in text and "0 <= u1 <= u1_max" in text and "(1 - s at t = T) >= target" in text
    assert "nu_1 <= 0, and nu_1*((1 - s at t = T) - target) = 0" in text
    assert tr.solve(sir(target=0.8)).shadow_prices["target"] > 0  # which is minus the multiplier
    assert r"\nu_{1} &\le 0" in latex and r"\dot{r} &= \gamma" in latex


def test_a_linear_control_has_a_switching_function():
    derived = tr.conditions(mixing())
    assert "switching function" not in str(derived)
    derived = tr.conditions(published.example("lockdown"))
    assert "the switching function of" in str(derived) and "the switching function" in derived.to_latex()
