"""No command writes over what it reads, and all that it prints as JSON is JSON."""

import json
import os
import py_compile
import sys
from pathlib import Path

import pytest

MODEL = """
import casadi as ca
import numpy as np
import transcribe as tr
from guarded_prices import PRICE

print("building the model")
m = tr.Model("own")
x, u = m.state("x", float(np.loadtxt("start.txt"))), m.control("u", lower=-1, upper=1)
m.dynamics(x=u)
m.minimize(running=x**2 + m.parameter("price", PRICE) * u**2)
m.output("pole", 1 / (2 - m.time))
m.output("root", ca.sqrt(-1 - x**2))
mine = m.problem(2)
"""
FILES = {
    "own.py": MODEL,
    "guarded_prices.py": "PRICE = 2.0\n",
    "start.txt": "0.5\n",
    "town/own.toml": 'model = "../own.py:mine"\n',
    "town/net.toml": 'model = "network_sis"\n[parameters]\nedges = "edges.csv"\n',
    "town/edges.csv": "a,b\n1,2\n2,3\n",
    "other.csv": "a,b\n1,2\n1,3\n1,4\n",
    "rows.csv": "beta\n0.5\n1\n",
    "past.csv": "day,i\n0,0.01\n1,0.024\n2,0.055\n3,0.12\n4,0.23\n5,0.39\n",
}


@pytest.fixture
def folder(run, plan):
    Path("town").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    plan.save("plan.json")
    py_compile.compile("guarded_prices.py")
    os.link("own.py", "twin.py")
    Path("link.csv").symlink_to("town/edges.csv")
    Path("later.json").symlink_to("new.json")
    Path("village").symlink_to("town")
    yield
    sys.modules.pop("guarded_prices", None)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        "solve own.py:mine --save own.py",
        "solve own.py --report twin.py",
        "solve town/own.toml --csv town/../own.py",
        "solve own.py --csv start.txt",
        "solve own.py --save guarded_prices.py",
        "solve town/net.toml --csv link.csv",
        "solve town/net.toml --save village/net.toml",
        "solve town/net.toml --set edges=other.csv --csv other.csv",
        "solve town/net.toml --set edges=other.csv --csv town/edges.csv",
        "solve sir --csv rows.csv --robust ./rows.csv",
        "solve sir --save new.json --report later.json",
        "solve sir --save town/new --csv village/new",
        "batch town/net.toml rows.csv --out town/edges.csv",
        "batch sir rows.csv --store town --out village/store.json",
        "batch sir rows.csv --store kept --out kept",
        "fit past.csv --model town/own.toml --out own.py",
        "fit past.csv --model town/net.toml --samples link.csv",
        "replan plan.json --time 1 --model town/net.toml --csv link.csv",
    ],
)
def test_a_clash_is_refused_and_nothing_is_written(run, folder, line):
    before = contents()
    assert "would be overwritten" in run(*line.split(), code=2)
    assert contents() == before


def test_what_overwrites_no_input_is_allowed(run, folder):
    run("solve", "sir", "--save", "sir", "--csv", "rows.csv", "--no-verify")
    run("solve", "sir", "--save", os.devnull, "--csv", os.devnull, "--no-verify")


def test_a_default_name_keeps_clear_of_the_other_outputs(run, folder):
    run("fit", "past.csv", "--population", 1, "--free", "beta", "--samples", "past.toml")
    assert Path("past.toml").read_text().startswith("beta") and "model" in Path("past-2.toml").read_text()


def test_json_holds_no_infinity_and_nothing_that_the_model_prints(run, folder):
    record = json.loads(run("solve", "own.py", "--json"), parse_constant=pytest.fail)
    assert record["outputs"] == {"pole": None, "root": None}
    assert record["no_campaign"] == {"pole": None, "root": None, "cost": pytest.approx(0.5)}
