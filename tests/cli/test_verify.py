import json
from pathlib import Path

import pytest


def test_solve_verifies_and_its_files_verify_too(run):
    text = run("solve", "sir", "--set", "beta=falling", "--save", "p.json", "--csv", "p.csv")
    assert "PASSED: the global optimum" in text
    assert "PASSED" in run("verify", "p.json", "--plot", "p.png")
    assert json.loads(run("verify", "p.csv", "--model", "sir", "--set", "beta=falling", "--json"))["passed"]
    assert "FAILED: maximum" in run("verify", "p.json", "--model", "sir", code=1)
    assert "name its model" in run("verify", "p.csv", code=2)
    assert "PASSED" not in run("solve", "sis", "--no-verify")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,u1,u2\n0,0.03,0.15\n5,0.03,0.15\n", []),
        ("Our plan\n\nTime; U1 ;u 2;note\n5;0,03;15 %;end\n0;0,03;0,15;start\n", []),
        ("t\tu1\tu2\n0\t0.03\t0.15\n", ["--stepped"]),
    ],
)
def test_a_schedule_from_elsewhere(run, text, options):
    Path("s.csv").write_text(text)
    record = json.loads(run("verify", "s.csv", "--model", "sir", "--json", *options, code=1))
    assert record["cost"] == pytest.approx(-0.70572854754, abs=1e-9)
    assert record["unclaimed"] == pytest.approx(0.089832035, abs=1e-8)


def test_a_repeated_time_is_a_jump(run):
    Path("a.csv").write_text("t,u\n0,0.05\n2,0.05\n2,0.01\n5,0.01\n")
    Path("b.csv").write_text("t,u\n0,0.05\n2,0.01\n")
    a, b = (
        run("verify", *file, "--model", "sis", "--json", code=1)
        for file in (["a.csv"], ["b.csv", "--stepped"])
    )
    assert json.loads(a)["cost"] == pytest.approx(json.loads(b)["cost"], abs=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,u1\n0,0\n5,0", "needs one column named u2"),
        ("t,u1,u2\n0,0,0\n5,high,0", "line 3: u1 must be a number, got 'high'"),
        ("t,u1,u2\n0,0,0\n4,0,0", "does not cover the horizon"),
        ("t,u1,u2\n0,0,0\n4,0,0\n3,0,0\n5,0,0", "line 4: the times must be in order"),
        ("t,u1,u2\n0,0,0\n5,1,0", "outside its bounds"),
    ],
)
def test_bad_schedules(run, text, message):
    Path("s.csv").write_text(text)
    assert message in run("verify", "s.csv", "--model", "sir", code=2)
