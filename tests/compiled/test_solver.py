"""The compiled solver on its own: its starts, its error test, and the independence of its lanes."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir
from tests.reference import EXTREMALS, far_basin, lockdown, two_optima
from transcribe.accuracy import Paths, estimate
from transcribe.batch._tasks import as_solution
from transcribe.compiled import Scenarios, certify, handed_to, join, multistart
from transcribe.compiled._block import Block, compacted
from transcribe.numerics import radau, slopes, times_at


def screened(problem, tol=1e-8, steps=None, is_wary=False, **numbers):
    scenarios = Scenarios(
        problem, {name: np.array(values, float) for name, values in numbers.items()}, steps=steps
    )
    return scenarios, multistart(scenarios, np.arange(len(scenarios)), tol, is_wary=is_wary)[0]


def test_starts_find_both_optima_and_then_settle_nothing():
    found = screened(two_optima(13), T=[13])[1]
    assert sorted(join(found.summaries).cost) == pytest.approx(sorted(EXTREMALS[13])[:2], abs=1e-8)
    assert not len(found.settled)
    assert screened(two_optima(13), T=[3])[1].settled.tolist() == [0]


def test_wary_starts_settle_no_row_in_which_an_outbreak_fades_on_the_way():
    trusting, wary = (screened(far_basin(), is_wary=each, gamma=[4.804565])[1] for each in (False, True))
    assert trusting.settled.tolist() == [0]
    assert join(trusting.summaries).cost > -0.01
    assert not len(wary.settled)


def test_nor_one_in_which_an_outbreak_grows_on_the_way():
    assert screened(lockdown(c=0.3, i0=1e-3), top=[0.9, 0.1])[1].settled.tolist() == [0, 1]
    assert screened(lockdown(c=0.3, i0=1e-3), is_wary=True, top=[0.9, 0.1])[1].settled.tolist() == [1]


def test_starts_try_what_is_worth_trying_in_their_own_row():
    """Under the base's c, a lockdown that holds the outbreak down is too dear to try."""
    row = {"beta": 0.855387, "gamma": 0.254192, "c": 0.026516, "i0": 0.001136, "top": 0.990724}
    found = screened(lockdown(), **{name: [value] for name, value in row.items()})[1]
    assert not len(found.settled) or join(found.summaries).cost.min() < 0.73  # and not 0.93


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
            running = rule.weights @ (h * L - (path.lam(t) * defects).sum(axis=0))
            parts = (each.coefficients for each in (path.x, path.u, path.lam))
            theirs = estimate(form, Paths(plan.knots, *parts, running, plan.cost))
            assert theirs.path.max() <= 0.04 * np.sqrt(tol) * 1.001
            assert plan.error == pytest.approx(theirs.error, rel=0.03, abs=1e-13)


@pytest.mark.parametrize("steps", [None, 3])
def test_a_row_has_the_same_digits_among_any_others(steps):
    problem, betas = sir(budget=0.02), np.array([1, 0.3, 1.01, 1.9, 0.7, 1.4, 0.95])
    _, seed = screened(problem, steps=steps, beta=[1])
    scenarios, prices = (
        Scenarios(problem, {"beta": betas}, steps=steps),
        seed.summaries[0].prices(problem.form.equations),
    )

    def costs(rows):
        found = join(
            certify(scenarios, handed_to(scenarios, seed.blocks[0], prices, 0 * rows, rows), 1e-8).summaries
        )
        return dict(zip(found.rows.tolist(), zip(found.cost, found.error, strict=True), strict=True))

    together = costs(np.arange(7))
    assert len(together) >= 5
    assert together == {row: each for k in together for row, each in costs(np.array([k])).items()}


@pytest.mark.parametrize("share", [0, 0.2, 0.8, 1])
def test_dropping_points_in_place_keeps_the_others_whole(share):
    rng = np.random.default_rng(0)
    block = Block(np.arange(20), *(rng.random((*shape, 20)) for shape in ((3,), (2, 6, 2), (1, 6, 2))))
    before, wanted = block.take(np.arange(20)), rng.random(20) < share
    order, after = compacted(block, wanted)
    assert sorted(order) == np.flatnonzero(wanted).tolist()
    assert all(map(np.array_equal, after, before.take(order)))
