"""The typeset conditions have the values of the derived ones, and compile."""

import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests import published
from transcribe.text import latex_symbol
from transcribe.typeset import gathered

NAME = r"50% \input{x} $a_b& ~^#<"


def awkward():
    m = tr.Model()
    rate, half = m.parameter("β", 1), m.parameter("mu_1", 2)
    x, u = m.state("new_cases", 1), m.control("u", upper=ca.if_else(m.time < 1, 0, 1))
    m.dynamics(new_cases=-rate * x / (half + x) + ca.exp(-m.time) * u)
    m.minimize(running=ca.cosh(u) + x**1.5)
    m.path_constraint(NAME, x, upper=3)
    m.point_constraint("soon", x, time=0.5, upper=2)
    return m.problem(tr.free(1, 2))


PROBLEMS = [sir(budget=0.05), sis(beta=profiles.cosine()), published.example("vaccination_by_age"), awkward()]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_gathering_terms_keeps_their_value(problem):
    derived = tr.conditions(problem)
    values = dict(zip(derived.symbols, np.random.default_rng(0).uniform(0.1, 1, 99).tolist(), strict=False))
    weights = [
        each for name, each in derived.symbols.items() if name.startswith(("lambda_", "nu_", "mu_1_c"))
    ]
    for expression in (derived.hamiltonian, *derived.adjoint.values()):
        exact = ca.Function("f", list(derived.symbols.values()), [expression])(*values.values())
        total = sum(gathered(expression, weights))
        assert float(total.subs({each: values[each.name] for each in total.free_symbols})) == pytest.approx(
            float(exact)
        )


def test_a_flow_is_written_once_with_the_difference_of_its_costates():
    text = tr.conditions(published.example("vaccination")).to_latex()
    assert r"\beta\, I\, \left(\lambda_{I} - \lambda_{S}\right)" in text and r"\lambda_{S}(T) &= 0" in text


def test_the_conditions_of_free_numbers():
    text = tr.conditions(sir(T=tr.free(1, 9), delay_cost=0.1, i0=tr.free(0, 0.1), seed_cost=1)).to_latex()
    assert r"H(T) &= \text{delay\_cost}" in text and r"0 &= \text{seed\_cost} + \lambda_{s}(0)" in text


def test_names():
    names = ["beta", "β", "u1", "S_old", "I_0_4", "Lambda", "new_cases", "_x"]
    assert list(map(latex_symbol, names)) == [
        r"\beta",
        r"\beta",
        "u_{1}",
        r"S_{\text{old}}",
        r"I_{\text{0\_4}}",
        r"\Lambda",
        r"\text{new\_cases}",
        r"\text{\_x}",
    ]
    assert r"50\% \textbackslash{}input\{x\} \$a\_b\&" in tr.conditions(awkward()).to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_it_compiles(tmp_path):
    parts = [tr.conditions(problem).to_latex() for problem in PROBLEMS]
    study = tr.compare_controls(sir(), outcome="reach", maximize=True)
    parts += [
        study.to_latex(),
        study.to_latex(steps=True),
        f"${tr.reproduction_number(sir(), infected='i').to_latex()}$",
    ]
    (tmp_path / "page.tex").write_text(
        "\n".join([r"\documentclass{article}\usepackage{amsmath}\begin{document}", *parts, r"\end{document}"])
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stdout[-2000:]


@pytest.mark.parametrize(("name", "costate"), [("lambda_S", "lambda_S_c"), ("λ_S", "lambda_S")])
def test_a_parameter_is_not_taken_for_a_costate(name, costate):
    m = tr.Model()
    rate, S, u = m.parameter(name, 3), m.state("S", 1), m.control("u")
    m.dynamics(S=u - rate * S)
    m.minimize(running=u**2 + S)
    derived = tr.conditions(m.problem(1))
    adjoint = ca.Function("f", [derived.symbols[name], derived.symbols[costate]], [derived.adjoint["S"]])
    assert float(adjoint(3, 5)) == 1 + 3 * 5 and f"{costate}' =" in str(derived)
    assert r"\dot{\hat{\lambda}}_{S} &= 1 + \lambda_{S}\, \hat{\lambda}_{S}" in derived.to_latex()


def test_a_long_law_is_broken_and_every_group_is_a_subscript():
    m, ages = tr.Model(), ["0-19", "20-39", "40-64", "65+", "carers"]
    x, u = m.state("x", 1, groups=ages), m.control("u", lower=0, upper=1)
    m.dynamics(x=-u * m.parameter("ifr", 1, groups=ages) * x)
    m.minimize(running=u**2 + ca.sum1(x))
    text = tr.conditions(m.problem(1), by_index=False).to_latex()
    assert r"\max\left(0,\, \widetilde{u}\right)" in text and r"\quad" in text.split(r"\widetilde{u} &=")[1]
    assert r"\text{ifr}_{\text{65plus}}" in text and r"ifr\_" not in text
