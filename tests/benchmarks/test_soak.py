"""A few seeds of `make soak`, and its judge held against plans that are wrong."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.optimize import brentq

import transcribe as tr
from benchmarks.soak.judge import best_simple_plan, fault, judge, plain_ipopt, solved
from benchmarks.soak.textbook import draw, hard_cases

pytestmark = pytest.mark.long
HARD = hard_cases()


@pytest.mark.parametrize("seed", range(8))
def test_a_random_problem_is_solved(seed):
    verdict = judge(draw(seed))
    assert verdict.outcome in ("accurate", "rough"), verdict


def test_the_judge_finds_a_false_cost_and_a_poor_plan():
    """An SIS model, since on larger ones the processor's rounding decides whether plain IPOPT converges."""
    case = dataclasses.replace(
        draw(5), price="quadratic", limits="", budget=math.inf, cap=math.inf, weight=1.0, steps=None
    )
    plan = solved(case)
    assert plain_ipopt(case) == pytest.approx(plan.cost, rel=1e-3)
    assert "its controls give" in fault(case, dataclasses.replace(plan, cost=1.001 * plan.cost))
    assert "a simple plan" in fault(case, tr.simulate(plan.problem))


@pytest.mark.parametrize("seed", [1149, 1153, 1445])
def test_clipped_controls_deliver_the_stated_cost_under_a_budget(seed):
    assert judge(HARD[seed]).outcome == "accurate"


def test_what_pulses_promise_counts_in_the_error():
    plan = solved(HARD[1448].in_other_units())
    assert plan.cost - plan.error < 4.83  # A plan that pauses between two long efforts has J = 4.827.


def test_an_unused_control_makes_no_saddle():
    """By finite differences, J curves upwards in all three switching times."""
    assert tr.verify(solved(HARD[2000])).optimality == "local"


@pytest.mark.parametrize("seed", [2108, 2476])
def test_clipped_controls_deliver_the_stated_cost_under_a_cap(seed):
    case = HARD[seed]
    plan = solved(case)
    run = case.run(lambda t: [u(t) for u in plan.controls.values()], plan.knots, 1e-12)
    assert run.cost == pytest.approx(plan.cost, abs=plan.error + 1e-11)


def test_a_peak_between_samples_counts_as_a_violation():
    assert tr.verify(solved(HARD[1251])).passed


@pytest.mark.parametrize("seed", [3161, 3451, 3325])
def test_roots_and_slivers_of_negative_curvature_are_verified(seed):
    assert judge(HARD[seed]).outcome == "accurate"


@pytest.mark.parametrize("seed", [3481, 11142, 11118, 1279, 15337])
def test_a_freak_problem_gets_an_honest_error(seed):
    assert fault(HARD[seed], solved(HARD[seed])) == ""


def test_a_brief_arc_along_a_limit():
    assert judge(HARD[4106]).outcome == "accurate"


def test_the_range_of_a_control_does_not_depend_on_the_unit_of_money():
    """In either unit, the search must reach the effort that holds the epidemic down."""
    assert fault(HARD[5024], solved(HARD[5024])) == ""


def test_a_level_that_a_power_holds_on_its_bound_counts_in_the_error():
    assert fault(HARD[3277], solved(HARD[3277])) == ""


def test_an_effort_that_is_steered_by_its_rate_is_raised_and_ended():
    """The same problem in its first units reaches J = 4.200968751."""
    assert solved(HARD[7082].in_other_units()).cost == pytest.approx(4.200968751e9, rel=1e-7)


@pytest.mark.parametrize("seed", [2088, 7047])
def test_a_costate_that_cancels_or_prices_a_scarce_state_is_verified(seed):
    plan = solved(HARD[seed])
    assert tr.verify(plan).passed


def test_perturbations_reach_an_optimum_that_no_start_leads_to():
    """Eight starts end in seven optima, of which the best has J = 272.66. SciPy simulates this plan."""
    case = HARD[9024]
    levels = case.controls["distancing"] * np.array([0.34, 0, 0, *np.linspace(0.51, 0.9, 8)])
    ends = np.linspace(0, case.horizon, 12)
    better = case.run(lambda t: [levels[min(int(11 * t / case.horizon), 10)]], ends, 1e-9)
    assert better.violation <= 0
    assert solved(case).cost <= better.cost < 272.5 * case.money


def test_an_exchange_of_periods_is_finished_where_it_stands():
    """SciPy simulates four periods of full effort, and a fifth that spends the rest of the budget."""
    case = HARD[10126]
    ends = np.linspace(0, case.horizon, 13)

    def run(rest):
        levels = case.controls["treatment"] * np.array([0, 1, 1, 1, 1, rest, *[0] * 7])
        return case.run(lambda t: [levels[int(12 * t / case.horizon)]], ends, 1e-10)

    plan = solved(case)
    assert not plan.label
    assert plan.cost <= run(brentq(lambda rest: run(rest).spent - case.budget, 0, 1, xtol=1e-7)).cost + 1e-7


@pytest.mark.parametrize("case", [HARD[6030], HARD[6030].in_other_units()], ids=["first", "other"])
def test_unrefined_optima_and_creeping_switches_count_in_the_error(case):
    """A longer search finds a plan with J = 1.003823."""
    plan = solved(case)
    assert plan.cost - plan.error < 1.003823 * case.money


def test_effort_is_exchanged_between_two_controls():
    """Exchanges within each control end at J = 72.2429, and in other units at 72.2259."""
    assert fault(HARD[11104], solved(HARD[11104])) == ""


def test_the_judge_keeps_the_sign_of_an_epidemic_that_is_held_down():
    """Every term of this cost is positive."""
    assert best_simple_plan(HARD[12258]) > 0


def test_a_cap_that_is_only_touched_leaves_a_small_error():
    plan = solved(HARD[12308])
    assert plan.error < 1e-4 * plan.cost


def test_a_margin_leaves_room_under_a_limit_on_supply():
    assert judge(HARD[12161]).outcome == "accurate"


def test_pulses_whose_multiplier_has_knots_of_its_own_are_verified():
    assert tr.verify(solved(HARD[12140])).passed


def test_the_judge_resolves_a_cost_as_small_as_the_first_cases():
    """J is 1e-7 and no effort is best, so a simple plan ties with the answer."""
    assert fault(HARD[13164], solved(HARD[13164])) == ""


@pytest.mark.parametrize("seed", [14004, 14091])
def test_what_ipopt_leaves_unsolved_counts_in_a_stepwise_error(seed):
    """Neither optimum is unique, so Newton's method cannot finish it."""
    case = HARD[seed].in_other_units()
    assert fault(case, solved(case)) == ""


@pytest.mark.parametrize("seed", [14401, 14183])
def test_a_concave_price_or_budget_is_solved_through_its_chords(seed):
    assert judge(HARD[seed]).outcome in ("accurate", "rough")


def test_a_junction_between_two_nodes_is_seen():
    case = HARD[15218]
    plan, other = solved(case), solved(twin := case.in_other_units())
    assert plan.cost / case.money == pytest.approx(other.cost / twin.money, rel=2e-9)
    assert tr.verify(plan).passed


def test_a_violation_where_a_state_meets_its_cap_counts_in_the_error():
    """It is far within the tolerance, and still worth more than the rest of the error."""
    problem = HARD[17338].in_other_units().problem()
    plan, tight = tr.solve(problem), tr.solve(problem, tol=1e-11)
    assert abs(plan.cost - tight.cost) <= plan.error + tight.error


@pytest.mark.parametrize("seed", [15080, 15162])
def test_what_is_worth_less_than_the_tolerance_spoils_no_plan(seed):
    """A slope that is only noise, and a near tie among periods."""
    assert judge(HARD[seed]).outcome == "accurate"
