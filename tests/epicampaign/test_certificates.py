"""The certificates hold for the plans that they should, and for no plan that another beats."""

import json

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import quad

import transcribe as tr
from benchmarks import samples
from epicampaign import _riccati, network_sis, profiles, sir, sis
from epicampaign._certificates import certify_sir
from tests.reference import two_optima


def optimality(problem, **options):
    return tr.verify(tr.solve(problem, **options)).optimality


@pytest.mark.parametrize(
    ("problem", "steps"),
    [
        (sir(budget=0.02), 5),
        (sir(budget=5), None),
        (sir(target=0.8), None),
        (sir(target=0.1), 3),
        (sir(i0=1), None),
        (sir(gamma=profiles.step([0, 2], [0.3, 0]), beta=profiles.step([0, 1], [0, 2])), None),
        (sis(), 5),
        (sis(budget=0.02), [1, 4]),
        *((samples.near_default(seed), None) for seed in range(6)),
    ],
)
def test_global(problem, steps):
    report = tr.verify(tr.solve(problem, steps=steps))
    assert report.optimality == "global"
    assert "unique" in report.proof
    assert report.proof in report.verdict


@pytest.mark.parametrize("problem", [sis(), sir(budget=0.02), network_sis(degrees=[2, 9], shares=[0.7, 0.3])])
def test_the_rest_of_a_campaign_keeps_its_proof(problem):
    plan = tr.solve(problem)
    first = problem.states[0]
    rest = tr.replan(plan, time=2, state={first: 0.9 * plan.states[first](2)})
    assert tr.verify(rest).optimality == "global"


@pytest.mark.parametrize("T", [10, 13, 15])
@pytest.mark.long
def test_no_worse_extremal_is_certified(T):
    _, *worse = tr.find_extremals(two_optima(T))
    assert len(worse) == 2
    assert not any(certify_sir(tr.simulate(each.problem, each), 1e-8) for each in worse)


def test_the_plans_own_error_counts(plan):
    off = tr.simulate(sir(), {name: lambda t, u=u: 0.999 * u(t) for name, u in plan.controls.items()})
    gap = off.cost - plan.cost
    assert not certify_sir(off, gap)
    assert certify_sir(off, 1e-3)


def impostor(extra):
    m = tr.Model("sir")
    beta, gamma, b, c = (m.parameter(k, v) for k, v in {"beta": 1, "gamma": 0.1, "b": 15, "c": 1}.items())
    u1, u2 = m.control("u1", lower=0, upper=0.06), m.control("u2", lower=0, upper=0.3)
    s, r = m.state("s", 0.99), m.state("r", 0)
    m.dynamics(s=-(beta + u2) * s * (1 - s - r) - u1 * s, r=gamma * (1 - s - r))
    m.minimize(running=b * u1**2 + c * u2**2 + extra(s), terminal=-(1 - s))
    m.certificate("sir")
    return m.problem(5)


def test_the_equations_must_be_those_of_the_proof():
    assert optimality(impostor(lambda s: 0)) == "global"
    assert optimality(impostor(lambda s: -100 * ca.fmax(0.1 - s, 0) ** 3)) == "local"
    assert optimality(impostor(lambda s: 0).replace(gamma=-0.01)) == "local"


def test_a_saved_plan_holds_only_the_name(plan, tmp_path):
    plan.save(path := tmp_path / "plan.json")
    assert tr.verify(tr.load(path)).optimality == "global"
    record = json.loads(path.read_text())
    assert record["problem"]["certificate"] == "sir"
    for name in ("sis", "os:system", ""):
        record["problem"]["certificate"] = name
        path.write_text(json.dumps(record))
        assert tr.verify(tr.load(path)).optimality == "local"


def test_a_study_shows_the_theorem_and_the_certificate():
    study = tr.uniqueness(sir(), horizons=[0.3, 5])
    assert study.certified == [True, True]
    assert "up to T = 0.498" in repr(study)
    assert "unique optimum at T = 5." in repr(study)


def test_the_secants_against_their_integrals():
    eta = np.array([-4, -1e-3, -1e-9, 0, 9e-4, 0.3, 12])
    sigma, kappa = _riccati.secants(eta)
    assert sigma == pytest.approx([quad(lambda z, e=e: np.exp(-e * z), 0, 1)[0] for e in eta], rel=1e-11)
    assert kappa == pytest.approx(
        [quad(lambda z, e=e: (1 - z) * np.exp(-e * z), 0, 1)[0] for e in eta], rel=1e-9
    )
    assert (np.diff(np.diff(kappa[[0, 3, 5, 6]]) / np.diff(sigma[[0, 3, 5, 6]])) > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_random_plans_stay_within_the_tube(seed):
    rng, problem = np.random.default_rng(seed), samples.near_default(seed)
    p, T = problem.parameters, problem.horizon
    t = np.linspace(0, T, 2001)
    beta, gamma = np.full((5, 2000), p["beta"]), np.full((5, 2000), p["gamma"])
    start = -np.log1p(-p["i0"]), 0, p["i0"]
    tube = _riccati.reachable_tube(np.diff(t), beta, gamma, [p["u1_max"], p["u2_max"]], *start)[:, -1]
    for share in (0, 0.2, 0.5, 0.8, 1):
        schedule = {
            name: tr.table(t[:-1:200], cap * (rng.random(10) < share), stepped=True)
            for name, (_, cap) in problem.bounds.items()
        }
        run = tr.simulate(problem, schedule)
        y, i = -np.log(run.states["s"](t[1:])), run.outputs["i"](t[1:])
        assert ((tube[0] <= y) & (y <= tube[1]) & (tube[2] <= i) & (i <= tube[3])).all()


@pytest.mark.parametrize("model", [sis, sir])
@pytest.mark.parametrize(("own", "other"), [(1, [0.003]), (1, [0.02]), (1, [4.997]), ([2.5], [2.499])])
def test_a_plan_for_other_periods_fails(model, own, other):
    assert tr.verify(tr.solve(model(), steps=own), steps=other).failures


def test_an_idle_budget_claims_no_uniqueness():
    assert "unique" not in tr.verify(tr.solve(sir(i0=1, budget=0.02))).proof
    assert "unless" in tr.verify(tr.solve(sis(i0=1, gamma=0, budget=0.02))).proof
