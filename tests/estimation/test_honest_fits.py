"""Models in users' own units, several series, uneven reports, and doubt that shows."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import transcribe as tr
from epicampaign import sir

TRUE = {"beta": 0.3, "gamma": 0.1, "i0": 0.001}
NEW = {"observe": "i", "population": 1e5, "new_cases": True}


def infected_by(t):
    def rates(_, y):
        return [-0.3 * y[0] * y[1], 0.3 * y[0] * y[1] - 0.1 * y[1]]

    return 1e5 * (1 - solve_ivp(rates, (0, t[-1]), [0.999, 0.001], "DOP853", t, rtol=1e-12, atol=1e-14).y[0])


def dated(days, values):
    return pd.Series(values, pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"))


def in_people(beta=1e-3, gamma=0.1):
    m = tr.Model("people")
    beta, gamma, mu = m.parameter("beta", beta), m.parameter("gamma", gamma), m.parameter("mu", 0.01)
    S, I, D = m.state("S", 3e6), m.state("I", 20), m.state("D", 0)
    m.flow(S, I, beta * S * I)
    m.flow(I, None, gamma * I)
    m.flow(I, D, mu * I)
    return m.problem(100)


TRUTH = tr.simulate(in_people(0.45 / 3e6, 0.2))
DAYS = np.arange(1.0, 91)


def test_a_model_with_no_control_is_simulated_saved_and_drawn_but_not_solved(tmp_path):
    TRUTH.save(tmp_path / "run.json")
    run = tr.load(tmp_path / "run.json")
    S, I = run.states["S"](50), run.states["I"](50)
    assert pytest.approx(0.21 / (0.45 / 3e6) * np.log(S / 3e6), rel=1e-8) == S + I - 3e6 - 20
    assert {ax.get_ylabel() for ax in run.plot().axes} == {"state"} and "S" in run.to_frame()
    with pytest.raises(tr.ProblemError, match="no control and no free number"):
        tr.solve(run.problem)


@pytest.mark.long
@pytest.mark.parametrize("start", [(1e-3, 0.1), (1.0, 1.0), (1e-13, 1e-4), (1e-7, 300)])
def test_a_start_that_is_wrong_by_orders_of_magnitude(start):
    fitted = tr.fit(
        in_people(*start), (DAYS, TRUTH.states["I"](DAYS)), observe="I", free=["beta", "gamma"], population=1
    )
    assert fitted.parameters == pytest.approx({"beta": 0.45 / 3e6, "gamma": 0.2}, rel=1e-6)


def test_two_series_on_their_own_dates_with_limits_and_an_initial_value():
    ill, dead = (
        dated(DAYS - 1, TRUTH.states["I"](DAYS - 1)),
        dated(DAYS[6::7] - 1, TRUTH.states["D"](DAYS[6::7] - 1)),
    )
    start = in_people().replace(I_initial=1, mu=0.3)
    options = {"observe": ["I", "D"], "free": ["beta", "gamma", "mu", "I"], "population": 1}
    fitted = tr.fit(in_people(), [ill, dead], **options, limits={"gamma": (0.05, 1), "I": (1, None)})
    assert list(fitted.parameters.values()) == pytest.approx([0.45 / 3e6, 0.2, 0.01, 20], rel=1e-5)
    assert fitted.predicted == pytest.approx([*ill, *dead], rel=1e-4) and len(fitted.plot().axes) == 2
    assert start.initial["I"] == 1
    held = tr.fit(
        in_people(), ill, observe="I", free=["beta", "gamma"], population=1, limits={"gamma": (0.21, 1)}
    )
    assert held.parameters["gamma"] == 0.21 and "gamma is on a limit" in repr(held)


@pytest.mark.long
@pytest.mark.parametrize("population", [1, None])
@pytest.mark.parametrize("market", [1, 1e3, 1e9])
def test_bass_counts_the_rise_of_a_state_that_never_falls(market, population):
    m = tr.Model("bass")
    p, q, M = (
        m.parameter("p", 0.1, lower=0),
        m.parameter("q", 0.1, lower=0),
        m.parameter("M", market, positive=True),
    )
    A = m.state("A", 0)
    m.dynamics(A=(p + q * A / M) * (M - A))
    decay = np.exp(-0.52 * np.arange(13))
    sold = np.diff(4e4 * (1 - decay) / (1 + 25 * decay))
    fitted = tr.fit(
        m.problem(12), (np.arange(1, 13), sold), observe="A", new_cases=True, population=population
    )
    assert fitted.parameters == pytest.approx({"p": 0.02, "q": 0.5, "M": 4e4}, rel=1e-6)
    assert "The new cases of A are" in repr(fitted) and "(M - A)" in repr(fitted)


def test_it_names_the_terms_that_count():
    fitted = tr.fit(
        in_people(),
        (DAYS, -np.diff(TRUTH.states["S"]([0, *DAYS]))),
        observe="I",
        free="beta",
        population=1,
        new_cases=True,
    )
    assert fitted.notes == ("The new cases of I are beta*S*I.",)


@pytest.mark.parametrize("by", ["ends", "first days", "last days"])
def test_uneven_periods(by):
    edges = np.cumsum([0, *[3, 4] * 12])
    counts = np.diff(infected_by(edges))
    data = {
        "ends": (edges[1:], counts),
        "first days": dated(edges[:-1], counts),
        "last days": dated(edges[1:], counts),
    }[by]
    fitted = tr.fit(sir(), data, **NEW, covers="before" if by == "last days" else None)
    assert fitted.parameters == pytest.approx(TRUE, rel=1e-5)


@pytest.mark.parametrize("closed", ["absent", "zero"])
def test_mondays_hold_the_weekend(closed):
    days = np.flatnonzero(np.arange(84) % 7 < 5)
    data = dated(days, np.diff(infected_by(np.append(0, days + 1))))
    data = data.asfreq("D", fill_value=0) if closed == "zero" else data
    with pytest.warns(tr.FitWarning, match="weekend's backlog.*covers="):
        assert tr.fit(sir(), data, **NEW).parameters == pytest.approx(TRUE, rel=1e-5)
    assert tr.fit(sir(), data, **NEW, covers="before").parameters == pytest.approx(TRUE, rel=1e-5)


def test_absent_rows_may_be_lost_counts():
    days = np.flatnonzero(np.arange(84) % 7 < 5)
    assert tr.fit(
        sir(), dated(days, np.diff(infected_by(np.arange(85)))[days]), **NEW
    ).parameters == pytest.approx(TRUE, rel=1e-5)


def test_a_revised_total_keeps_its_intervals():
    total = np.random.default_rng(0).poisson(np.diff(infected_by(DAYS), prepend=0) / 10).cumsum()
    revised = np.where(DAYS == 85, np.roll(total, 1) - 1, total)
    options = {"observe": "reach", "free": ["beta", "gamma"], "population": 1e4}
    a, b = (tr.fit(sir(i0=0.001), (DAYS, each), **options).intervals["beta"] for each in (total, revised))
    assert np.ptp(b) == pytest.approx(np.ptp(a), rel=0.1)


@pytest.mark.long
def test_samples_run_along_a_ridge_and_a_range_is_the_way_on():
    t = np.arange(30.0)
    wave = t, np.random.default_rng(0).normal(100 / np.cosh((t - 15) / 5) ** 2, 4)
    with pytest.warns(tr.FitWarning, match=r"--limits gamma=LOW..HIGH"):
        fitted = tr.fit(sir(), wave, observe="i")
    samples = fitted.samples(12)
    assert samples["gamma"].max() > 20 * samples["gamma"].min()
    assert (samples["beta"] - samples["gamma"]).to_numpy() == pytest.approx(0.4, rel=0.25)
    ranged = tr.fit(sir(), wave, observe="i", limits={"gamma": (1, 3)}).samples(12)["gamma"]
    assert 1 <= ranged.min() < 1.5 and 2.4 < ranged.max() <= 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limits": {"gamma": (1, 0.5)}}, "leave it no range"),
        ({"limits": {"gamma": (-2, -1)}}, "gamma must be at least 0"),
        ({"limits": {"b": (1, 2)}}, "not among the fitted"),
        ({"limits": {"gamma": 1}}, r"must be \(low, high\)"),
        ({"observe": ["i", "r", "s"]}, "3 names, for 2 series"),
        ({"covers": "previous"}, "own, before, after"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(tr.ProblemError, match=words):
        tr.fit(sir(), (DAYS, DAYS), **{"observe": "i"} | options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::transcribe.FitWarning")
def test_intervals_cover_the_truth_for_two_overdispersed_series():
    t, rng, hits = np.arange(0.0, 121, 3), np.random.default_rng(2), np.zeros(2)
    run = tr.simulate(sir(**TRUE, T=120))
    means = np.diff(infected_by(t)), 1e5 * np.diff(run.states["r"](t))
    for _ in range(120):
        series = [(t[1:], rng.negative_binomial(8, 8 / (8 + mean))) for mean in means]
        found = tr.fit(run.problem, series, **NEW | {"observe": ["i", "r"]}, free=["beta", "gamma"]).intervals
        hits += [low <= TRUE[name] <= high for name, (low, high) in found.items()]
    assert ((hits >= 0.90 * 120) & (hits <= 0.99 * 120)).all(), hits
