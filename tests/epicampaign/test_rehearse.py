"""Rehearsals against the master equation, and against the plan's own equations among many people."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import transcribe as tr
from epicampaign import network_sir, network_sis, node_groups, profiles, rehearse, sir, sis

FACEBOOK = Path(__file__).parents[3] / "shared" / "data" / "facebook_combined.txt"
BETA = profiles.step([0, 1.3], [2.5, 0.4])


def master(graph, seeds, telling, recruiting, forgets, T=3):
    """The distribution of the number reached. `telling` and `recruiting` are rates by node and time."""
    states = list(itertools.product(range(3 - forgets), repeat=len(graph)))
    place = {state: k for k, state in enumerate(states)}

    def rates(t, p):
        change, tells, recruits = 0 * p, [telling(j, t) for j in graph], [recruiting(j, t) for j in graph]
        for state, j in itertools.product(states, graph):
            rate = [recruits[j] + sum(tells[k] for k in graph[j] if state[k] == 1), 0.5, 0][state[j]]
            after = (*state[:j], [1, 0 if forgets else 2, 2][state[j]], *state[j + 1 :])
            change[place[state]] -= rate * p[place[state]]
            change[place[after]] += rate * p[place[state]]
        return change

    p = np.array([state.count(1) == seeds and 2 not in state for state in states], float)
    p = solve_ivp(rates, (0, T), p / p.sum(), rtol=1e-5, atol=1e-8).y[:, -1]
    return np.bincount([np.count_nonzero(state) for state in states], p)


def agrees(runs, exact):
    counts = np.bincount(np.rint(runs.reach * runs.population).astype(int), minlength=len(exact))
    expected = len(runs.reach) * exact
    return bool((np.abs(counts - expected) <= 4 * np.sqrt(expected) + 1e-6).all())


@pytest.mark.parametrize("model", [sis, sir])
def test_a_few_people_who_all_mix(model):
    u, v = (lambda t: 0.02 * t), (lambda t: 0.3 - 0.1 * t) if model is sir else lambda t: 0
    plan = tr.simulate(
        model(beta=BETA, gamma=0.5, i0=0.25, T=3), {"u1": u, "u2": v} if model is sir else {"u": u}
    )
    exact = master(
        nx.complete_graph(4), 1, lambda j, t: (BETA(t) + v(t)) / 4, lambda j, t: u(t), model is sis
    )
    assert agrees(rehearse(plan, population=4, runs=8000), exact)
    assert not agrees(rehearse(tr.simulate(plan.problem), population=4, runs=8000), exact)


@pytest.mark.parametrize("model", [network_sis, network_sir])
def test_a_small_graph_with_controls_by_group(model):
    star, is_sir = nx.star_graph(3), model is network_sir
    assert node_groups(star, 2) == {0: "g2", 1: "g1", 2: "g1", 3: "g1"}
    problem = model(
        edges=star,
        groups=2,
        beta=BETA,
        gamma=0.5,
        i0=0.25,
        T=3,
        **({"u1_max": 1, "u2_max": 2} if is_sir else {"u_max": 1}),
    )
    plan = tr.simulate(problem, {"u1_g1": 0.2, "u2_g2": 2} if is_sir else {"u_g1": 0.2})
    exact = master(
        star, 1, lambda j, t: (BETA(t) + 2 * is_sir * (j == 0)) / 1.5, lambda j, t: 0.2 * (j > 0), not is_sir
    )
    assert agrees(rehearse(plan, edges=star, runs=4000), exact)


@pytest.mark.parametrize("model", [sis, sir])
def test_many_people_follow_the_equations(model):
    runs = rehearse(plan := tr.solve(model(beta=profiles.cosine())), population=200_000, runs=20)
    assert runs.curves.mean(axis=0) == pytest.approx(plan.outputs["reach"](runs.times), abs=2e-3)


def test_two_hundred_people_fall_short_of_the_promise_and_a_seed_repeats(plan):
    runs = rehearse(plan, population=200, runs=4000)
    assert runs.reach.mean() == pytest.approx(0.840, abs=0.004)
    a, b, c = (rehearse(plan, population=200, runs=9, seed=seed).reach.tolist() for seed in (1, 1, 2))
    assert a == b != c and "promised" in [line.get_label() for line in runs.plot().axes[0].lines]


def test_the_rest_of_a_campaign_starts_where_it_stands(plan):
    rest = tr.replan(plan, time=2)
    assert rehearse(rest, population=100_000, runs=20).reach.mean() == pytest.approx(
        plan.final["reach"], abs=2e-3
    )


def test_one_class_is_the_model_without_a_network():
    assert tr.solve(network_sir(degrees=[7])).cost == pytest.approx(tr.solve(sir()).cost, abs=2e-8)
    assert tr.solve(network_sis(edges=nx.cycle_graph(9), groups=4)).cost == pytest.approx(
        tr.solve(sis()).cost, abs=2e-8
    )


def test_a_proof_is_claimed_for_groups_in_sis_alone():
    graph = nx.barbell_graph(5, 3)
    assert [tr.verify(tr.solve(m(edges=graph, groups=3))).optimality for m in (network_sis, network_sir)] == [
        "global",
        "local",
    ]


@pytest.mark.skipif(not FACEBOOK.exists(), reason="the data is not part of the project")
@pytest.mark.long
def test_groups_see_what_degrees_cannot():
    by_degree, by_group = (
        tr.solve(network_sis(edges=FACEBOOK, **k)) for k in ({"classes": 10}, {"groups": 20})
    )
    assert rehearse(by_degree, edges=FACEBOOK, runs=60).reach.mean() == pytest.approx(0.527, abs=0.007)
    assert rehearse(by_group, edges=FACEBOOK, runs=60).reach.mean() == pytest.approx(
        by_group.final["reach"], abs=0.05
    )


def test_bad_use(plan):
    grouped = tr.simulate(network_sis(edges=nx.star_graph(3), groups=2))
    m = tr.Model("sis")
    m.dynamics(i=m.control("u") - m.state("i", 0.1))
    m.minimize()
    for given, options, words in [
        (plan, {}, "either a population, or the edges"),
        (plan, {"population": 2.5}, "population must be a whole number"),
        (plan, {"population": 10**9}, "Rehearse with fewer people"),
        (grouped, {"population": 10}, "Give its edges"),
        (grouped, {"edges": nx.star_graph(5)}, "those of another graph"),
        (tr.simulate(m.problem(1)), {"population": 10}, "Only plans of sis"),
    ]:
        with pytest.raises(tr.ProblemError, match=words):
            rehearse(given, **options)
