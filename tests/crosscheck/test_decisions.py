"""Each plan is the optimum for a fixed value that is not the best one, and so fails one condition alone."""

import dataclasses

import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.problem import with_decisions, without_decisions


def with_a_peak():
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u")
    m.dynamics(x=u)
    m.terminal_constraint("end", x, lower=1)
    m.minimize(running=(u - 4 * m.time) ** 2, terminal=m.peak("top", u))
    return m.problem(1)


@pytest.mark.parametrize(
    ("problem", "name", "value"),
    [
        (sir(T=tr.free(1, 30), delay_cost=0.02), "T", 7),
        (sir(T=tr.free(1, 30), delay_cost=0.02), "T", 30),
        (sir(i0=tr.free(0, 0.1), seed_cost=2), "i0", 0),
        (sir(i0=tr.free(0, 0.1), seed_cost=2, budget=0.05), "i0", 0.002),
        (with_a_peak(), "top", 3),
    ],
)
def test_a_number_that_is_not_the_best_fails(problem, name, value):
    there = with_decisions(problem, {name: value})
    plan = dataclasses.replace(tr.solve(without_decisions(there)), problem=there)
    report = tr.verify(plan)
    assert [check.name for check in report.failures] == [f"free {name}"]
    assert report.unclaimed > 1e-5 and tr.verify(tr.solve(problem))[f"free {name}"].passed
