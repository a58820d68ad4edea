"""The commands on a model whose only choice is a free number."""

import json
from pathlib import Path

import pytest

# Open from `day` on, a shop earns t - 1 a day, so it should open at t = 1 and earn 2.
SHOP = """
import transcribe as tr
m = tr.Model("shop")
x, day = m.state("x", 1), m.parameter("day", tr.free(0, 2.5))
m.dynamics(x=(m.time >= day) * (m.time - 1))
m.maximize(terminal=x)
problem = m.problem(3)
"""


def test_solve_verify_and_replan(run):
    Path("shop.py").write_text(SHOP)
    record = json.loads(run("solve", "shop.py", "--json", "--compare", "--save", "p.json", "--csv", "p.csv"))
    assert (record["cost"], record["decisions"]["day"]) == pytest.approx((3, 1), abs=1e-6)
    assert (record["passed"], record["strategies"]) == (True, {})
    assert Path("p.csv").read_text().startswith("t,x,lambda_x")
    assert "PASSED" in run("verify", "p.json")
    assert "NOT VERIFIED: the time limit" in run("verify", "p.json", "--time-limit", 1e-9, code=1)
    assert "The best day is 1." in run("replan", "p.json", "--time", 0.5)
    assert "nothing left to choose" in run("replan", "p.json", "--time", 1.5, code=2)
