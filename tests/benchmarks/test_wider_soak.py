"""The wider generator, and each part of the judge held against a plan that is wrong."""

import dataclasses
import math
from collections import Counter
from functools import partial

import pytest
from scipy.optimize import minimize_scalar

import transcribe as tr
from benchmarks.soak import dynamic
from benchmarks.soak.judge import fault, plain_ipopt, rivals, simulated, solved
from benchmarks.soak.problems import Case
from benchmarks.soak.simple import best_simple_plan, scanned
from benchmarks.soak.textbook import draw, steady_run
from benchmarks.soak.wider import FEATURES, draw_wider
from transcribe.direct import Options, _api
from transcribe.direct.search import _descents
from transcribe.numerics import NoNativeCode


def outbreak(**changes):
    numbers = {"days": 80.0, "beta": 0.5, "gamma": 0.2, "first": 1e-3, "season": 0.0, "discount": 0.0}
    case = Case(0, "SIR", {"distancing": 0.7}, "quadratic", 8.0, "", **numbers, steps=None, growth=0.0)
    return dataclasses.replace(case, **{"features": ("test",)} | changes)


def lockdown(**changes):
    return outbreak(times={"start": 30.0, "length": 15.0}, free={"start": (1.0, 60.0)}, weight=1.0, **changes)


def test_the_textbook_draw_keeps_its_numbers():
    case = draw(5)
    assert (case.kind, case.features, case.dose) == ("SIS", (), 1)
    assert case.beta == pytest.approx(0.32532245910773167, rel=1e-14)


@pytest.mark.long
def test_every_feature_is_drawn_and_simulated_alike_by_both_sides():
    assert sum(each.chance for each in FEATURES.values()) == pytest.approx(1)
    seen = Counter()
    for case in map(draw_wider, range(130)):
        seen.update(case.features)
        if min(seen[name] for name in case.features) > 1 or case.arrival or case.opening < 1:
            continue
        problem = case.problem().replace(**{name: case.times[name] / case.unit for name in case.free})
        theirs = tr.simulate(problem, dict(zip(case.bounds, case.steady(0.3), strict=True)))
        assert steady_run(case, 0.3).cost == pytest.approx(theirs.cost, rel=1e-6), case
    assert set(seen) == set(FEATURES)


def test_a_peak_between_two_samples_is_found():
    """In SIR, I + S - log(S) / R0 is conserved, and I is highest where S = 1 / R0."""
    peak = 1 - (1 + math.log(2.5 * 0.999)) / 2.5
    runs = [outbreak(peak_weight=weight).run(lambda t: [0], [0, 80], 1e-11) for weight in (0, 3)]
    assert runs[1].cost - runs[0].cost == pytest.approx(3 * peak, rel=1e-9)


def test_groups_that_are_alike_fare_as_one():
    split = outbreak(sizes=(0.3, 0.7), contacts=((1, 1), (1, 1)), harms=(1, 1))
    assert steady_run(split, 0.4) == pytest.approx(steady_run(outbreak(), 0.4), rel=1e-6)


def test_other_units_include_those_of_the_controls():
    case = outbreak(hill=(2, 0.3), opening=0.4)
    twin = case.in_other_units()
    assert twin.bounds["distancing"][1] == pytest.approx(7e5)
    assert steady_run(twin, 0.4).cost / twin.money == pytest.approx(steady_run(case, 0.4).cost, rel=1e-6)


@pytest.mark.parametrize("bound", [{"arrival": 10.0}, {"opening": 0.2}])
def test_a_plan_that_ignores_a_varying_bound_is_caught(bound):
    plan = tr.simulate(outbreak().problem(), {"distancing": 0.5})
    assert "breaks a constraint" in fault(outbreak(**bound), plan)


def test_the_scan_finds_the_best_day_and_catches_another():
    case = lockdown(held=0.8, unit=7.0)
    best = minimize_scalar(lambda week: steady_run(case.at({"start": week}), 0).cost, bounds=(1, 5))
    assert scanned(case).times["start"] == pytest.approx(7 * best.x, abs=0.02)
    late = solved(dataclasses.replace(case, free={"start": (40.0, 60.0)}))
    assert "a simple plan with start = " in fault(case, late)


def test_the_scan_covers_two_numbers():
    case = dataclasses.replace(lockdown(held=0.8), free={"start": (1.0, 50.0), "length": (2.0, 25.0)})
    runs = [steady_run(case.at({"start": a, "length": b}), 0) for a in (15, 20, 25) for b in (5, 15, 25)]
    assert best_simple_plan(scanned(case)) < min(run.cost for run in runs)


def test_a_free_number_in_another_basin_is_solved_for():
    case = dataclasses.replace(lockdown(), weight=20.0)
    found = rivals(case, solved(dataclasses.replace(case, free={"start": (40.0, 60.0)})))
    assert min(found, key=found.get).startswith("the plan with start = ")


def test_dynamic_programming_catches_a_plan_that_beats_every_simple_one():
    case = outbreak()
    plan = tr.solve(case.problem(), steps=10)
    assert plan.cost < best_simple_plan(case)
    assert "dynamic programming" in fault(case, plan)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"budget": 0.1, "limits": "budget", "weight": 0.0, "controls": {"vaccination": 0.03}},
        {"cap": 0.08, "limits": "cap"},
        {"peak_weight": 20.0},
    ],
    ids=["free", "budget", "cap", "peak"],
)
def test_dynamic_programming_comes_near_the_optimum_from_above(changes):
    case = outbreak(**changes)
    assert -2e-4 < dynamic.best_policy(case) / plain_ipopt(case) - 1 < 0.01


def test_plain_ipopt_is_scaled_and_moves_a_free_number():
    case = lockdown(held=0.8).in_other_units()
    assert plain_ipopt(case) == pytest.approx(best_simple_plan(scanned(case)), rel=1e-5)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::transcribe.AccuracyWarning")
@pytest.mark.parametrize("seed", [30059, 30070])
def test_a_peak_between_two_nodes_counts_in_the_cost(seed):
    plan = solved(case := draw_wider(seed))
    assert abs(simulated(case, plan).cost - plan.cost) <= plan.error < 1e-6 * plan.cost


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::transcribe.AccuracyWarning")
@pytest.mark.parametrize(
    ("seed", "best"), [(33054, 6.9379316195e9), (33104, 8.5603355931e9), (33237, 142209.22837)]
)
def test_the_search_reaches_the_best_known_plan(seed, best):
    """A simple plan of the judge, or the same problem in other units, does no better than these."""
    plan = solved(draw_wider(seed))
    assert plan.cost - plan.error <= best * (1 + 1e-9) and plan.error < 1e-4 * best


@pytest.mark.long
def test_a_lockdown_under_a_peak_beats_the_scan():
    """SciPy simulates a window that was found without the solver."""
    plan = solved(case := draw_wider(36170))
    assert plan.cost <= best_simple_plan(case.at({"start": 1.625, "length": 160.9}))
    assert abs(simulated(case, plan).cost - plan.cost) <= plan.error + 1e-9 * plan.cost < 1e-6 * plan.cost


@pytest.mark.long
def test_a_rough_plan_keeps_its_cap_along_the_true_states():
    case = draw_wider(36040)
    assert simulated(case, solved(case)).violation < 1e-4


@pytest.mark.long
def test_an_outbreak_is_held_at_capacity_where_the_first_starts_only_delay_it():
    plan = solved(case := draw_wider(36210))
    assert simulated(case, plan).cost < dynamic.best_policy(case)


@pytest.mark.long
def test_a_smoothed_plan_is_charged_for_what_it_takes_from_a_cap():
    """Its arcs, which need no smoothing, give this J in other units."""
    plan = solved(draw_wider(36239))
    assert abs(plan.cost - 9.282515758) <= plan.error + 2e-8


@pytest.mark.long
@pytest.mark.parametrize(("seed", "best"), [(40489, 1104095.597), (40002, 3602273.541)])
def test_the_best_pattern_of_active_periods_is_bred(seed, best):
    """No single change leads to these from where the starts end. SciPy confirms what they cost."""
    run = simulated(case := draw_wider(seed), solved(case))
    assert run.cost <= best * (1 + 1e-8) and run.violation < 1e-6


def test_untried_neighbours_count_in_the_error_unless_patterns_are_bred(monkeypatch):
    def no_native_code(*_):
        raise NoNativeCode

    monkeypatch.setattr(_api, "Options", partial(Options, most_perturbation_share=1e-6))
    bred = solved(case := draw_wider(37034))
    monkeypatch.setattr(_descents, "bred_levels", no_native_code)
    plain = solved(case)
    assert bred.error < 1e-8 * bred.cost
    assert 1e-4 * bred.cost < plain.cost - simulated(case, bred).cost <= plain.error


def test_a_simulation_that_steps_over_a_kink_invents_no_rival():
    """Doing nothing is best here, and at 1e-9 SciPy can put its J too low by 6e-6."""
    case = draw_wider(38185)
    assert best_simple_plan(case) == pytest.approx(tr.simulate(case.problem()).cost, rel=1e-8)
