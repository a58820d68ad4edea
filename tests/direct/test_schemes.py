"""Orders of convergence, and the NLP's derivatives."""

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests import oracle
from transcribe.direct.transcription._collocation import Collocation
from transcribe.direct.transcription._interval import Shape
from transcribe.direct.transcription._layout import Basis
from transcribe.direct.transcription._nlp import nlp_of
from transcribe.direct.transcription._shooting import Shooting

SMOOTH = sis(beta=profiles.cosine(amplitude=0.3, period=9), i0=0.1, T=3, b=3, u_max=10)


@pytest.mark.parametrize(
    ("scheme", "meshes"),
    [
        (Collocation(1), [64, 128, 256]),
        (Collocation(2), [16, 32, 64]),
        (Collocation(3), [8, 16, 32]),
        (Collocation(4), [6, 8, 12]),
        (Shooting(1), [16, 32, 64]),
        (Shooting(2), [16, 32, 64]),
        (Shooting(4), [8, 12, 16]),
    ],
)
def test_order(scheme, meshes):
    exact, paths = oracle.extremal(SMOOTH, oracle.initial_costate(tr.solve(SMOOTH)))
    errors = []
    for n in meshes:
        solution = tr.solve(SMOOTH, method=scheme.name, degree=scheme.degree, mesh=n)
        t = solution.knots
        x, lam, _ = paths(t)
        state, costate = solution.states["i"](t) - x, solution.costates["i"](t) - lam
        errors.append([abs(solution.cost - exact), np.abs(state).max(), np.abs(costate).max()])
    slopes = -np.polyfit(np.log(meshes), np.log(errors), 1)[0]
    assert slopes == pytest.approx([scheme.order] * 3, abs=0.5)


@pytest.mark.parametrize("scheme", [Collocation(3), Shooting(2)])
@pytest.mark.parametrize(
    "shape",
    [
        Shape((Basis.NODAL,), (False, False)),
        Shape((Basis.CONSTANT,), (True, False), stepwise=True),
        Shape((Basis.ARCS,), (False, False), moving=True),
        Shape((Basis.ARCS,), (False, True)),
    ],
)
def test_assembled_derivatives_equal_automatic_ones(scheme, shape):
    m = tr.Model()
    x, z, u = m.state("x", 1), m.state("z", 0.5), m.control("u")
    m.dynamics(x=-x * z + u * ca.sin(m.time), z=x * u)
    m.minimize(running=(u * x) ** 2, terminal=x * z**2)
    m.path_constraint("path", x * u + z**2, upper=1)
    m.integral_constraint("integral", z * u**2, upper=1)
    m.terminal_constraint("terminal", x * z, upper=1)
    nlp = nlp_of(m.problem(2).form.system, scheme, shape, 3)
    w, p, sigma, y = nlp.symbols
    f, g = nlp.values
    automatic = [ca.gradient(f, w), ca.jacobian(g, w), ca.triu(ca.hessian(sigma * f + ca.dot(y, g), w)[0])]
    both = ca.Function("both", [w, p, sigma, y], [*automatic, nlp.first[1], nlp.first[3], nlp.hessian])
    rng = np.random.default_rng(0)
    values = both(0.2 * rng.random(w.numel()), rng.uniform(0.3, 0.6, p.numel()), 0.7, rng.random(y.numel()))
    for expected, got in zip(values[:3], values[3:], strict=True):
        assert np.isfinite(expected.full()).all()
        np.testing.assert_allclose(got.full(), expected.full(), atol=1e-12)


def test_the_kkt_matrix_is_banded_with_a_budget_and_steps():
    def bandwidth(intervals):
        shape = Shape((Basis.CONSTANT,) * 2, (False, False), stepwise=True)
        nlp = nlp_of(sir(budget=0.02).form.system, Collocation(), shape, intervals)
        rows, columns = np.array(nlp.first[3].sparsity().get_triplet())
        apart = rows // nlp.interval.rows.size - columns // nlp.interval.unknowns.size
        return np.ptp(apart), np.ptp(np.diff(nlp.hessian.sparsity().get_triplet(), axis=0))

    assert bandwidth(32) == bandwidth(4)


@pytest.mark.parametrize("method", ["collocation", "shooting"])
def test_the_initial_costate_is_the_slope_of_the_optimal_cost(method):
    up, down = (tr.solve(sir(i0=0.01 + step), method=method, tol=1e-11).cost for step in (1e-5, -1e-5))
    assert tr.solve(sir(), method=method).costates["s"](0) == pytest.approx((up - down) / 2e-5, rel=1e-5)
