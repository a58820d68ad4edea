"""SBML with what curated models have and lack, held against closed forms."""

import json
import math
from pathlib import Path

import libsbml
import numpy as np
import pytest
from click.testing import CliRunner

import transcribe as tr
from transcribe.cli import main

CURATED = Path(__file__).parents[3] / "shared" / "data" / "sbml"
EXPECTED = json.loads((CURATED / "expected.json").read_text()) if CURATED.exists() else {}


def formula(text):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(text)).partition("?>")[2]


def reaction(name, rate, sources=(), targets=(), **own):
    def side(tag, species):
        pairs = (each if isinstance(each, tuple) else (each, 1) for each in species)
        items = "".join(
            f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>' for s, n in pairs
        )
        return f"<listOf{tag}>{items}</listOf{tag}>" * bool(items)

    numbers = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in own.items())
    numbers = f"<listOfLocalParameters>{numbers}</listOfLocalParameters>" * bool(own)
    sides = side("Reactants", sources) + side("Products", targets)
    law = f"<kineticLaw>{formula(rate)}{numbers}</kineticLaw>"
    return f'<reaction id="{name}" reversible="false">{sides}{law}</reaction>'


def event(trigger, delay=None, at_start="true", **values):
    changes = "".join(
        f'<eventAssignment variable="{k}">{formula(v)}</eventAssignment>' for k, v in values.items()
    )
    return (
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="{at_start}" persistent="true">'
        f"{formula(trigger)}</trigger>{f'<delay>{formula(delay)}</delay>' if delay else ''}"
        f"<listOfEventAssignments>{changes}</listOfEventAssignments></event>"
    )


def rule(name, text, kind="assignmentRule"):
    return f'<{kind} variable="{name}">{formula(text)}</{kind}>'


def species(name, start='initialConcentration="1"', place="home", amount="false", boundary="false"):
    flags = f'hasOnlySubstanceUnits="{amount}" boundaryCondition="{boundary}" constant="false"'
    return f'<species id="{name}" compartment="{place}" {start} {flags}/>'


def document(size=1, numbers=None, **lists):
    numbers = {"k": 0.5} if numbers is None else numbers
    usual = {
        "FunctionDefinitions": [],
        "Compartments": [
            f'<compartment id="home" size="{size}" constant="true"/>',
            '<compartment id="away" size="5" constant="true"/>',
        ],
        "Species": [species("X")],
        "Parameters": [
            f'<parameter id="{key}" value="{value}" constant="false"/>' for key, value in numbers.items()
        ],
        "InitialAssignments": [],
        "Rules": [],
        "Reactions": [reaction("decay", "home * k * X", ["X"])],
    }
    body = "".join(
        f"<listOf{tag}>{''.join(items)}</listOf{tag}>" for tag, items in (usual | lists).items() if items
    )
    head = 'xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {head}><model id="own">{body}</model></sbml>'


@pytest.fixture
def read(tmp_path):
    def read(text=None, **parts):
        (tmp_path / "own.xml").write_text(text or document(**parts), "utf-8")
        return tr.read_sbml(tmp_path / "own.xml")

    return read


def final(problem, name="X"):
    run = tr.simulate(problem)
    return {**run.states, **run.outputs}[name](problem.horizon)


@pytest.mark.parametrize("name", EXPECTED)
def test_curated_models(name):
    expected = EXPECTED[name]
    run = tr.simulate(tr.read_sbml(CURATED / f"{name}.xml").problem(expected["horizon"]))
    for key, values in expected["values"].items():
        assert {**run.states, **run.outputs}[key](expected["times"]) == pytest.approx(values, rel=2e-5, abs=0)


@pytest.mark.skipif(not EXPECTED, reason="needs the curated models")
@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "rate", "ill", "weight"),
    [
        ("1045", "beta", "Infected", 0.05),
        ("0955", "alpha", "Infected", 1e-3),
        ("0949", "sigma_v", "Infected_Human", 0.2),
        ("0982", "beta", "Infected", 2000),
    ],
)
def test_a_curated_model_gets_a_control(name, rate, ill, weight):
    m = tr.read_sbml(CURATED / f"BIOMD000000{name}.xml")
    u = m.control("u", lower=0, upper=0.8)
    m.substitute(**{rate: m[rate] * (1 - u)})
    m.minimize(running=m[ill] + weight * u**2)
    plan = tr.solve(problem := m.problem(60))
    assert tr.verify(plan).passed and plan.cost < 0.99 * tr.simulate(problem).cost


@pytest.mark.skipif(not EXPECTED, reason="needs the curated models")
def test_the_malaria_model_has_its_published_number():
    infected = [f"{stage}_{host}" for stage in ("Exposed", "Infected") for host in ("Human", "Mosquito")]
    problem = tr.read_sbml(CURATED / "BIOMD0000000949.xml").problem(100)
    assert tr.reproduction_number(problem, infected=[*infected, "Recovered"]).value == pytest.approx(
        1.1, abs=0.05
    )


def test_sizes_amounts_and_stoichiometry(read):
    """2 X -> 3 Y + Z, from 8 units of X in a volume of 4, at the rate 0.5 [X]."""
    own = [
        species("X", 'initialAmount="8"'),
        species("Y", 'initialAmount="0"', "away"),
        species("Z", 'initialConcentration="2"', "away", "true"),
    ]
    problem = read(
        size=4, Species=own, Reactions=[reaction("r", "k * X", [("X", 2)], [("Y", 3), "Z"])]
    ).problem(2)
    extent = 4 * (1 - math.exp(-0.5))
    assert [final(problem, name) for name in "XYZ"] == pytest.approx(
        [2 * math.exp(-0.5), 3 * extent / 5, 10 + extent]
    )
    assert final(problem.replace(home=2)) == pytest.approx(4 * math.exp(-1))


def test_local_parameters_shadow_and_functions_keep_their_arguments(read):
    swap = f'<functionDefinition id="f">{formula("lambda(X, k, X / k)")}</functionDefinition>'
    rates = [reaction("a", "k * X", ["X"], k=2), reaction("b", "f(k, 2) * X * only", ["X"], only=3)]
    problem = read(FunctionDefinitions=[swap], Reactions=rates).problem(1)
    assert final(problem) == pytest.approx(math.exp(-2.75))
    assert {"k": 0.5, "a_k": 2, "only": 3}.items() <= problem.parameters.items()


def test_rules_boundaries_and_awkward_names(read):
    own = [species("X"), species("B", boundary="true"), species("_sum", "", boundary="true")]
    rules = [
        rule("B", "t", "rateRule"),
        rule("_sum", "X + B"),
        rule("lambda", "piecewise(t, time < 1, 0)"),
        rule("horizon", "1 / 4"),
    ]
    rates = [reaction("r", "horizon * X", ["X", "B"]), reaction("s", "k * X", ["X"])]
    text = document(
        numbers={"t": 3, "lambda": 0, "horizon": 0, "k": 0},
        Species=own,
        Rules=[*rules, rule("k", "2 * time^0 * lambda_")],
        Reactions=rates,
    )
    problem = read(text.replace("lambda_", "lambda")).problem(2)
    assert final(problem, "_sum") == pytest.approx(math.exp(-6.5) + 7)
    assert (
        problem.states == ("X", "B")
        and problem.parameters["horizon_"] == 0.25
        and problem.parameters["t_"] == 3
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("log(2, 8) + log10(100) + ln(exponentiale) + root(3, 27) + sqrt(4)", 11),
        ("min(k, 3, 2) + max(1, k) + abs(-k) + floor(2.5) + ceil(k)", 5),
        ("piecewise(1, k > 1, 2, 0 < k < 0.4, 3, xor(k == 0.5, k != 0.5) && !(k >= 2), 4)", 3),
        ("sin(pi * k) + sec(0) + arctan(0) + rem(7, 4) + quotient(7, 4) - -k^2", 6.25),
    ],
)
def test_mathematics(read, text, value):
    assert final(read(Reactions=[reaction("r", text, [], ["X"])]).problem(1)) == pytest.approx(1 + value)


def test_a_copy_follows_its_original_and_a_start_is_frozen(read):
    starts = [
        f'<initialAssignment symbol="{k}">{formula(v)}</initialAssignment>'
        for k, v in {"copy": "k", "first": "X", "X": "4 * k"}.items()
    ]
    m = read(
        numbers={"k": 0.5, "copy": 9, "first": 9},
        InitialAssignments=starts,
        Reactions=[reaction("r", "copy * first", [], ["X"])],
    )
    assert final(m.problem(1).replace(k=2)) == pytest.approx(8 + 2 * 8)
    m.substitute(k=m["k"] * m.time)
    assert final(m.problem(1)) == pytest.approx(2 + 0.25 * 2)


@pytest.mark.parametrize(
    ("events", "exposure"),
    [
        ([event("time > 1", k="2")], 0.5 + 6),
        ([event("time == 1", k="time + 1")], 0.5 + 6),
        ([event("2 * time >= day", k="k / 2"), event("time > 3", k="k / 2")], 0.5 + 0.5 + 0.125),
        ([event("day < time && time < 3 && flag == 1", k="exp(time)")], 1 + 2 * math.e**2),
        ([event("time > 1 && flag == 0", k="9")], 2),
        ([event("time < 1 || time > 3", k="1")], 1.5 + 1),
        ([event("time >= 0", k="1")], 2),
        ([event("time >= 0", at_start="false", k="1")], 4),
        ([event("time > 1", delay="day", k="time")], 1.5 + 1),
        ([event("X < 0.9", flag="time"), event("time > 99", k="0")], 2),
    ],
)
def test_events_that_change_a_rate(read, events, exposure):
    problem = read(numbers={"k": 0.5, "day": 2, "flag": 1}, Events=events).problem(4)
    assert -math.log(final(problem)) == pytest.approx(exposure, rel=1e-7) and not problem.form.written.jumps


def test_events_may_change_places(read):
    events = [event("time > day", k="k + 1"), event("time > 2", k="2 * k")]
    problem = read(numbers={"k": 0.5, "day": 1}, Events=events).problem(4)
    assert -math.log(final(problem)) == pytest.approx(0.5 + 1.5 + 6, rel=1e-7)
    assert -math.log(final(problem.replace(day=3, k=0.1))) == pytest.approx(0.2 + 0.2 + 1.2, rel=1e-7)


def test_events_that_change_a_species_or_remember_one(read):
    events = [event("time >= 1", X="X + 2"), event("time >= 1", k="X"), event("time > 3", X="X / 2")]
    problem = read(Events=events).problem(2)
    rate = math.exp(-0.5)
    assert final(problem) == pytest.approx((rate + 2) * math.exp(-rate))
    assert final(problem.replace(horizon=4)) == pytest.approx((rate + 2) * math.exp(-3 * rate) / 2)


def test_a_control_in_three_lines_with_events_on_either_side_of_the_horizon(read, tmp_path):
    m = read(Events=[event("time > 1", k="1", X="X + 1"), event("time > 50", X="0")])
    u, v = m.control("u", lower=0, upper=1), m.control("v", lower=0, upper=1)
    m.substitute(k=m["k"] * (1 + u))
    m.flow(m["X"], None, v * m["X"])
    m.minimize(running=m["X"] + u**2 + v**2)
    problem = m.problem(2)
    assert tr.simulate(problem, {"u": 1, "v": 0.5}).states["X"](2) == pytest.approx(
        (math.exp(-1.5) + 1) * math.exp(-2.5)
    )
    tr.solve(problem).save(tmp_path / "plan.json")
    assert tr.verify(tr.load(tmp_path / "plan.json")).passed


def test_the_command_fits_a_file_past_its_events(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read(Events=[event("time > 120", X="1")])
    t = np.arange(0, 200, 7)
    Path("data.csv").write_text("t,X\n" + "".join(f"{a},{math.exp(-0.03 * (a % 120))}\n" for a in t))
    line = "fit data.csv --model own.xml --observe X --population 1 --json"
    found = json.loads(CliRunner().invoke(main, line.split()).stdout)
    assert (
        found["parameters"] == pytest.approx({"k": 0.03})
        and 'model = "own.xml"' in Path("data.toml").read_text()
    )


COMP = '<comp:listOfSubmodels xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1"/></model>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(Events=[event("X < 0.5", k="0")]), "Its time depends on X"),
        (document(Events=[event("sin(time) > 0", k="0")]), "no plain comparison of the time"),
        (document(Events=[event("time > 1", delay="1", X="X / 2")]), "over a delay"),
        (document(Rules=[f"<algebraicRule>{formula('k - X')}</algebraicRule>"]), "algebraic rule"),
        (document(Rules=[rule("k", "delay(X, 1)")]), "In k: It uses delay"),
        (document(Rules=[rule("k", "rateOf(X)")]), "It uses rateOf"),
        (document(Rules=[rule("k", "mystery(X)")]), "the function mystery"),
        (document(Rules=[rule("k", "k + 1")]), "in a circle"),
        (document(Rules=[rule("k", "nobody")]), "nobody is not declared"),
        (document(Rules=[rule("home", "1", "rateRule")]), "home changes its size"),
        (document(Rules=[rule("X", "1", "rateRule")]), "both by a rule and by the reaction decay"),
        (document(Species=[species("X", "")]), "X has no value"),
        (document().replace("</model>", COMP), "package comp"),
        (document()[:400], "not valid XML"),
        ("<html><body/></html>", "SBML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("<a>" * 500 + "</a>" * 500, "nested more than"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_what_cannot_be_taken_is_refused_by_name(read, text, message):
    with pytest.raises(tr.ProblemError, match=message) as error:
        read(text)
    assert "own.xml" in str(error.value)


def test_substitution_is_checked_and_loses_nothing(read):
    m = read(Rules=[rule("twice", "2 * k")], numbers={"k": 0.5, "twice": 0})
    u = m.control("u")
    m.minimize(running=m["twice"], terminal=m["k"] * m["X"])
    for change, message in [
        ({"k": u}, "terminal cost depends on the control"),
        ({"k": m["twice"]}, "in a circle"),
        ({"X": 1}, "X is a state"),
    ]:
        with pytest.raises(tr.ProblemError, match=message):
            m.substitute(**change)
    with pytest.raises(tr.ProblemError, match="Did you mean 'twice'"):
        m["twise"]
    m.substitute(k=2 * m["k"])
    assert tr.simulate(m.problem(1)).cost == pytest.approx(2 + math.exp(-1))


def test_printing_a_model_shows_what_it_offers():
    m = tr.Model("decay")
    rate, x = m.parameter("rate", 0.25), m.state("x", 2 * m.parameter("half", 3))
    m.parameter("spare", 1)
    m.flow(x, None, m.define("loss", m.define("pace", rate * (1 + m.time)) * x))
    assert repr(m).split("\n  ") == [
        "Model decay",
        "States at the start: x=6",
        "Parameters: rate=0.25, half=3",
        "Parameters that the dynamics lack: spare=1",
        "x' = -loss",
        "pace varies with time, from 0.25",
        "loss = pace*x",
    ]


def test_the_events_can_be_left_out(read, tmp_path):
    assert final(read(Events=[event("time > 1", k="2")]).problem(4)) == pytest.approx(math.exp(-6.5))
    assert final(tr.read_sbml(tmp_path / "own.xml", events=False).problem(4)) == pytest.approx(math.exp(-2))
