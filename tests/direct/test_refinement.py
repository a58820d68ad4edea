"""What the refinement does where a plan is not smooth, or does not settle."""

import math
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from transcribe.accuracy import ErrorReport
from transcribe.direct._candidates import Candidate
from transcribe.direct._options import Options
from transcribe.direct.mesh._refine import _if_still_falling
from transcribe.direct.rounding import _calendars


@pytest.mark.parametrize(("k", "unit"), [(0.5, 1), (0.8, 1e6), (0.3, -1e-3)])
def test_a_knot_lies_where_a_mixed_constraint_is_left(k, unit):
    """The free optimum is u = -x tanh(2 - t), so the constraint holds u until that factor is k."""
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=x**2 + u**2)
    m.path_constraint("c", unit * (u + k * x), **{"lower" if unit > 0 else "upper": 0})
    plan, junction = tr.solve(m.problem(2)), 2 - math.atanh(k)
    left = math.exp(-2 * k * junction)
    assert abs(plan.cost - (1 + k**2) * (1 - left) / (2 * k) - k * left) <= plan.error < 1e-8
    assert np.abs(plan.knots - junction).min() < 1e-5 and plan.stats.intervals <= 32


def charged(gaps, errors):
    """The error of the last of some meshes, whose J lie these gaps above the optimum."""
    layout = SimpleNamespace(is_read=False)
    tried = [
        SimpleNamespace(cost=gap, error=error, is_feasible=True, layout=layout)
        for gap, error in zip(gaps, errors, strict=True)
    ]
    job, error = SimpleNamespace(options=Options()), ErrorReport(optimality=errors[-1])
    return _if_still_falling(
        Candidate(job, gaps[-1], error, 0, math.inf, 0, "", tried[-1]), tried
    ).error.total


def test_a_creeping_cost_is_charged_for_all_its_further_steps():
    """Each mesh gains a tenth of what is left, and its estimate sees three such steps."""
    gaps = 0.9 ** np.arange(4)
    assert charged(gaps, 0.3 * gaps) >= gaps[-1]


def test_a_cost_that_settles_keeps_its_error():
    gaps = 0.1 ** np.arange(4)
    assert charged(gaps, 3 * gaps) == 3 * gaps[-1]


@pytest.mark.long
@pytest.mark.parametrize(("best", "is_capped"), [(0.7, False), (0.23, False), (1.1, True)])
def test_a_summit_that_slides_with_a_free_number_does_not_trap_it(best, is_capped):
    """x = sin(t - s) + sin(s) reaches 1 + sin(s), so only the faint last term tells one s from another."""
    m = tr.Model()
    x, s = m.state("x", 0), m.parameter("s", tr.free(0, 1.4))
    m.dynamics(x=ca.cos(m.time - s))
    if is_capped:
        m.path_constraint("cap", x - (top := m.parameter("top", tr.free(0, 3))), upper=0)
    m.minimize(terminal=(top if is_capped else m.peak("top", x)) - ca.sin(s) + 1e-4 * (s - best) ** 2)
    plan = tr.solve(m.problem(4))
    assert abs(plan.cost - 1) <= plan.error <= 1e-8
    assert plan.decisions["s"] == pytest.approx(best, abs=0.01)


@pytest.mark.filterwarnings("ignore::transcribe.AccuracyWarning")
def test_a_calendar_that_the_optimiser_fails_on_counts_in_the_error(monkeypatch):
    """The best calendar switches on at t = 1, for J = -1/2. Either steady one has J = 0."""
    m = tr.Model()
    x, u = m.state("x", 0), m.control("u", values=[0, 1], max_switches=1)
    m.dynamics(x=u * (1 - m.time))
    m.minimize(terminal=x)
    optimum = _calendars._optimum

    def only_steady(pool, setting, calendar):
        return None if calendar[0].switches else optimum(pool, setting, calendar)

    monkeypatch.setattr(_calendars, "_optimum", only_steady)
    plan = tr.solve(m.problem(2))
    assert plan.cost == pytest.approx(0, abs=1e-8) and plan.label and plan.error > 0.49
