"""Each intervention with each other feature, held against an independent simulation."""

import dataclasses

import pytest

import transcribe as tr
from benchmarks.soak.interventions import fault, limited, solved
from benchmarks.soak.outbreak import INTERVENTIONS, PARTNERS, draw_outbreak

PAIRS = [
    (first, second)
    for k, first in enumerate(INTERVENTIONS)
    for second in (*INTERVENTIONS[k + 1 :], *PARTNERS)
]


@pytest.mark.long
@pytest.mark.parametrize(("seed", "features"), list(enumerate(PAIRS)), ids=map(" and ".join, PAIRS))
def test_a_pair(seed, features):
    plan = solved(case := limited(draw_outbreak(seed, features)))
    assert (
        fault(case, plan, has_rivals=False) == "" and plan.error < 1e-6 * plan.cost and tr.verify(plan).passed
    )


def test_the_judge_sees_a_wrong_cost_and_a_better_calendar():
    plan = solved(case := limited(draw_outbreak(0, ("levels", "jumps", "steps"))))
    assert fault(case, plan) == ""
    assert "its controls give" in fault(case, dataclasses.replace(plan, cost=1.0001 * plan.cost))
    assert "a rival" in fault(case, tr.simulate(plan.problem, {"u": case.values[-1]}))
