"""The compiled solver on its own: its starts, its error test, and the independence of its lanes."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir
from tests.reference import EXTREMALS, far_basin, lockdown, two_optima
from transcribe.accuracy import Paths, estimate
from transcribe.batch._solutions import as_solution
from transcribe.compiled import Scenarios, join, solve_rows
from transcribe.compiled._block import Block, compacted
from transcribe.compiled._search import search
from transcribe.numerics import radau, slopes, times_at


def table(problem, steps=None, **numbers):
    return Scenarios(
        problem, {name: np.array(values, float) for name, values in numbers.items()}, steps=steps
    )


def screened(problem, tol=1e-8, steps=None, **numbers):
    scenarios = table(problem, steps, **numbers)
    return scenarios, solve_rows(scenarios, np.zeros((len(scenarios), 1)), tol)


def test_the_search_finds_both_basins_and_the_polish_keeps_the_better():
    best = sorted(EXTREMALS[13])[:2]
    assert search(table(two_optima(13), T=[13])).optima.cost.tolist() == pytest.approx(best, abs=1e-3)
    assert join(screened(two_optima(13), T=[13])[1].summaries).cost.tolist() == pytest.approx(
        best[:1], abs=1e-8
    )
    assert len(search(table(two_optima(13), T=[3])).rows) == 1


def test_a_basin_between_two_quiet_plans_is_found():
    found = screened(far_basin(), gamma=[4.804565])[1]
    assert join(found.summaries).cost.tolist() == pytest.approx([-0.18101516677], abs=1e-8)


def test_starts_try_what_is_worth_trying_in_their_own_row():
    """Under the base's c, a lockdown that holds the outbreak down is too dear to try."""
    row = {"beta": 0.855387, "gamma": 0.254192, "c": 0.026516, "i0": 0.001136, "top": 0.990724}
    found = screened(lockdown(), **{name: [value] for name, value in row.items()})[1]
    assert join(found.summaries).cost.item() < 0.73  # and not 0.93


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-8])
def test_the_stated_error_bounds_the_true_one_and_is_that_of_solve(tol):
    scenarios, found = screened(sir(), tol, beta=np.linspace(0.3, 4, 5))
    assert len(found.settled) == 5
    rule = radau(6)
    for summary, block in zip(found.summaries, found.blocks, strict=True):
        for k, row in enumerate(summary.rows):
            plan = as_solution(scenarios, row, (summary.take([k]), block.take([k])), tol)
            assert abs(plan.cost - tr.solve_pmp(plan.problem, tol=1e-10).cost) <= plan.error + 2e-11
            form, path = plan.problem.form, plan.trajectory
            t, h = times_at(rule.nodes, plan.knots), np.diff(plan.knots)
            f, (L,) = form.system.rates(t.shape, [t], path.x(t), path.u(t), form.p(t))
            # The compiled solver's J is the Lagrangian, since its Newton steps leave small defects.
            defects = h * f - slopes(rule.nodes, 7) @ path.x.coefficients
            running = rule.weights @ (h * L - (block.z[2:, ..., k] * defects).sum(axis=0))
            parts = (each.coefficients for each in (path.x, path.u, path.lam))
            theirs = estimate(form, Paths(plan.knots, *parts, running, plan.cost))
            assert theirs.path.max() <= 0.04 * np.sqrt(tol) * 1.001
            assert plan.error == pytest.approx(theirs.error, rel=0.03, abs=1e-13)


@pytest.mark.parametrize("steps", [None, 3])
def test_a_row_has_the_same_digits_among_any_others(steps):
    problem, betas = sir(budget=0.02), np.array([1, 0.3, 1.01, 1.9, 0.7, 1.4, 0.95])

    def costs(rows):
        found = join(screened(problem, steps=steps, beta=betas[rows])[1].summaries)
        return dict(zip(rows[found.rows].tolist(), zip(found.cost, found.error, strict=True), strict=True))

    together = costs(np.arange(7))
    assert len(together) == 7
    assert together == {row: each for k in together for row, each in costs(np.array([k])).items()}


@pytest.mark.parametrize("share", [0, 0.2, 0.8, 1])
def test_dropping_points_in_place_keeps_the_others_whole(share):
    rng = np.random.default_rng(0)
    block = Block(
        np.arange(20), *(rng.random((*shape, 20)) for shape in ((3,), (2, 6, 2), (1, 6, 2), (0, 6, 2), (1,)))
    )
    before, wanted = block.take(np.arange(20)), rng.random(20) < share
    order, after = compacted(block, wanted)
    assert sorted(order) == np.flatnonzero(wanted).tolist()
    assert all(map(np.array_equal, after, before.take(order)))
