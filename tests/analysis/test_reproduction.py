"""R0 against published formulas. Each case gives the model, its infected and the formula."""

import math

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir, sis


def declared(states, **numbers):
    m = tr.Model()
    return m, *(m.parameter(*each) for each in numbers.items()), *(m.state(*each) for each in states.items())


def seir():
    """With births and deaths, far from its equilibrium at the start."""
    m, births, beta, sigma, gamma, mu, S, E, I, R = declared(
        {"S": 10, "E": 1, "I": 2, "R": 500}, births=4, beta=2e-5, sigma=0.2, gamma=0.1, mu=4e-4
    )
    m.dynamics(S=births - beta * S * I - mu * S, E=beta * S * I - (sigma + mu) * E)
    m.dynamics(I=sigma * E - (gamma + mu) * I, R=gamma * I - mu * R)
    return m, ["E", "I"], "beta * births * sigma / (mu * (sigma + mu) * (gamma + mu))"


def ross_macdonald():
    m, a, b, c, ratio, r, mu, x, y = declared({"x": 0.01, "y": 0}, a=0.3, b=0.5, c=0.4, m=4, r=0.02, mu=0.1)
    m.dynamics(x=a * b * ratio * y * (1 - x) - r * x, y=a * c * x * (1 - y) - mu * y)
    return m, ["x", "y"], "sqrt(m * a**2 * b * c / (r * mu))"


def tuberculosis():
    """With treatment that can fail, from van den Driessche and Watmough (2002)."""
    m, b1, b2, d, nu, r1, r2, p, S, E, I, T = declared(
        {"S": 900, "E": 60, "I": 30, "T": 10}, b1=9, b2=4, d=0.015, nu=0.01, r1=0.5, r2=1.0, p=0.3
    )
    N = S + E + I + T
    m.flow(None, S, 1000 * d)
    for source, target, rate in [
        (S, E, b1 * I / N),
        (T, E, b2 * I / N),
        (E, I, nu),
        (E, T, r1),
        (I, E, p * r2),
        (I, T, (1 - p) * r2),
    ]:
        m.flow(source, target, rate * source)
    for each in (S, E, I, T):
        m.flow(each, None, d * each)
    return m, ["E", "I"], "b1 * nu / ((d + nu + r1) * (d + r2) - nu * p * r2)"


def influenza():
    """With cases that show no symptoms, and no births, from Arino and others (2006)."""
    m, beta, kappa, p, alpha, eta, delta, S, L, I, A = declared(
        {"S": 1988, "L": 4, "I": 6, "A": 2}, beta=2e-4, kappa=0.5, p=0.67, alpha=0.24, eta=0.3, delta=0.5
    )
    m.dynamics(S=-beta * S * (I + delta * A), L=beta * S * (I + delta * A) - kappa * L)
    m.dynamics(I=p * kappa * L - alpha * I, A=(1 - p) * kappa * L - eta * A)
    return m, ["L", "I", "A"], "2000 * beta * (p / alpha + delta * (1 - p) / eta)"


def leaky_vaccine():
    """From Kribs-Zaleta and Velasco-Hernández (2000), with S left implicit."""
    m, beta, c, mu, phi, theta, sigma, I, V = declared(
        {"I": 0.01, "V": 0}, beta=3, c=1, mu=0.02, phi=0.3, theta=0.1, sigma=0.2
    )
    m.dynamics(I=beta * (1 - I - (1 - sigma) * V) * I - (mu + c) * I)
    m.dynamics(V=phi * (1 - I - V) - sigma * beta * V * I - (mu + theta) * V)
    return m, ["I"], "beta / (mu + c) * (mu + theta + sigma * phi) / (mu + theta + phi)"


def water():
    """Cholera, from Tien and Earn (2010). Bacteria are no people to return."""
    m, bi, bw, gamma, xi, S, I, W = declared(
        {"S": 0.99, "I": 0.01, "W": 5}, bi=0.2, bw=0.5, gamma=0.25, xi=0.9
    )
    m.dynamics(S=-S * (bw * W + bi * I), I=S * (bw * W + bi * I) - gamma * I, W=xi * (I - W))
    return m, ["I", "W"], "(bi + bw) / gamma"


def two_strains():
    m, b1, b2, g1, g2, S, I, J = declared({"S": 0.9, "I": 0.06, "J": 0.04}, b1=0.3, b2=0.9, g1=0.2, g2=0.4)
    m.dynamics(S=-S * (b1 * I + b2 * J), I=(b1 * S - g1) * I, J=-J * (g2 - b2 * S))
    return m, ["I", "J"], "max(b1 / g1, b2 / g2)"


def saturated_care():
    """A nonlinear move between two infected compartments is no infection."""
    m, beta, a, k, gamma, eta, S, I, H = declared(
        {"S": 0.98, "I": 0.02, "H": 0}, beta=0.6, a=0.2, k=5, gamma=0.1, eta=0.3
    )
    m.flow(S, I, beta * S * (I + eta * H))
    m.flow(I, H, a * I / (1 + k * I))
    m.flow(I, None, gamma * I)
    m.flow(H, None, gamma * H)
    return m, ["I", "H"], "beta * (1 + eta * a / gamma) / (a + gamma)"


def logistic_vector():
    """Mosquitoes settle at their capacity, which is no linear equation."""
    m, a, g, K, r, mu, Sh, Ih, Sv, Iv = declared(
        {"Sh": 95, "Ih": 5, "Sv": 50, "Iv": 1}, a=0.2, g=0.5, K=900, r=0.05, mu=0.1
    )
    m.flow(Sh, Ih, a * Sh * Iv / (Sh + Ih))
    m.flow(Ih, Sh, r * Ih)
    m.flow(None, Sv, g * (Sv + Iv) * (1 - (Sv + Iv) / K) - mu * Sv)
    m.flow(Sv, Iv, a * Sv * Ih / (Sh + Ih))
    m.flow(Iv, None, mu * Iv)
    return m, ["Ih", "Iv"], "sqrt(a**2 * K * (1 - mu / g) / (100 * r * mu))"


CASES = [
    seir,
    ross_macdonald,
    tuberculosis,
    influenza,
    leaky_vaccine,
    water,
    two_strains,
    saturated_care,
    logistic_vector,
]


def value_of(formula, numbers):
    return eval(formula, {"sqrt": math.sqrt}, dict(numbers))


@pytest.mark.parametrize("case", CASES)
def test_the_number_its_formula_and_its_indices(case):
    m, infected, published = case()
    problem = m.problem(50)
    found, numbers = tr.reproduction_number(problem, infected=infected), dict(problem.parameters)
    assert found.value == pytest.approx(value_of(published, numbers), rel=1e-9)
    other = problem.replace(
        **{name: value * (1.1 - 0.03 * k) for k, (name, value) in enumerate(numbers.items())}
    )
    there = tr.reproduction_number(other, infected=infected).equilibrium
    assert value_of(found.formula, {**other.parameters, **there}) == pytest.approx(
        value_of(published, other.parameters)
    )
    for name, index in found.sensitivities(relative=True).items():
        up, down = (
            value_of(published, numbers | {name: numbers[name] * factor}) for factor in (1.00001, 0.99999)
        )
        assert index == pytest.approx((up - down) / 2e-5 / found.value, abs=1e-7), name


def test_the_infected_return_and_the_result_says_so():
    found = tr.reproduction_number(sir(beta=0.6, gamma=0.2, i0=0.3), infected=["i"])
    assert (found.value, found.formula, found.equilibrium) == (pytest.approx(3), "beta/gamma", {"s": 1})
    assert "returned to where they came from" in repr(found)
    assert found.to_latex() == r"\mathcal{R}_0 = \frac{\beta}{\gamma} = 3"
    assert float(tr.reproduction_number(sis(), infected="i")) == pytest.approx(10)
    assert "returned" not in repr(tr.reproduction_number(seir()[0].problem(9), infected=["E", "I"]))


def test_controls_given_states_and_times():
    m, infected, published = seir()
    u, v = m.control("u", lower=0, upper=1), m.control("v", lower=0, upper=1)
    m.substitute(beta=m["beta"] * (1 - u) * ca.if_else(m.time < 10, 1, 0.5), births=m["births"] * (1 - v))
    m.minimize(running=u**2 + v**2)
    problem = m.problem(50)
    plain = value_of(published, problem.parameters)
    held = tr.reproduction_number(problem, infected=infected, controls={"u": 0.25, "v": 0.5})
    assert held.value == pytest.approx(plain * 0.375) and repr(held).startswith("Rc = ")
    assert held.sensitivities()["u"] == pytest.approx(-plain / 2)
    assert tr.reproduction_number(problem, infected=infected, time=20).value == pytest.approx(plain / 2)
    assert tr.reproduction_number(problem, infected=infected, at={"S": 100}).value == pytest.approx(
        plain / 100
    )


def test_groups():
    contacts, sizes = np.array([[3, 1, 0.2], [0.5, 2, 1], [0.1, 0.4, 1]]), np.array([0.5, 0.3, 0.2])
    m = tr.Model()
    S, E, I = (
        m.state(name, sizes * share, groups=3) for name, share in zip("SEI", (0.9, 0.06, 0.04), strict=True)
    )
    m.flow(S, E, m.parameter("q", 0.1) * S * (contacts @ (I / (S + E + I))))
    m.flow(E, I, 0.3 * E)
    m.flow(I, None, 0.2 * I)
    found = tr.reproduction_number(m.problem(9), infected=["E", "I"])
    assert found.value == pytest.approx(max(np.linalg.eigvals(0.5 * contacts).real))
    assert found.formula is None and found.sensitivities(relative=True)["q"] == pytest.approx(1)
    assert [label.get_text() for label in found.plot().axes[0].get_yticklabels()] == ["q"]


def growing():
    m, S, I = declared({"S": 1, "I": 0.1})
    m.dynamics(S=0.02 * S - S * I, I=S * I - I)
    return m.problem(9)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (seir, {"infected": ["X"]}, "Unknown state or output 'X'"),
        (seir, {"infected": []}, "at least one"),
        (seir, {"infected": ["E"]}, "E grows even when"),
        (seir, {"infected": ["E", "I"], "controls": {"u": 1}}, "Unknown control"),
        (seir, {"infected": ["E", "I"], "at": {"E": 1}}, "Unknown uninfected state"),
        (seir, {"infected": ["E", "I"], "time": 99}, "time must be from 0"),
        (sir, {"infected": ["i"], "controls": {"u2": 5}}, "outside its bounds"),
        (sir, {"infected": ["i"], "controls": {"u1": 0.05}}, "no disease-free state"),
        (lambda: sir(gamma=0), {"infected": ["i"]}, "would not die out"),
        (growing, {"infected": ["I"]}, "settle nowhere"),
    ],
)
def test_bad_input(problem, options, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.reproduction_number(seir()[0].problem(9) if problem is seir else problem(), **options)
