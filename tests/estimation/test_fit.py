import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import transcribe as tr
from epicampaign import profiles, sir, sis

DAYS = np.arange(1.0, 31)
TRUE = {"beta": 0.8, "gamma": 0.25}
KNOWN = {"observe": "i", "free": list(TRUE), "population": 1000}
START = sir(i0=0.005)


def outbreak(t, beta=0.8, gamma=0.25, i0=0.005, u=lambda t: 0, returning=0):
    """i, and everyone who has caught it so far, from equations written apart from the library's."""

    def rates(time, y):
        new = ((beta(time) if callable(beta) else beta) * y[1] + u(time)) * y[0]
        return [returning * gamma * y[1] - new, new - gamma * y[1], new]

    return 1000 * solve_ivp(rates, (0, t[-1]), [1 - i0, i0, i0], "DOP853", t, rtol=1e-12, atol=1e-14).y[1:]


def noisy(seed, size=10):
    return DAYS, outbreak(DAYS)[0] + size * np.random.default_rng(seed).standard_normal(30)


@pytest.mark.parametrize("pace", [1e-3, 1, 300])
def test_clean_data_give_every_parameter_and_the_scale_in_any_unit_of_time(pace):
    fitted = tr.fit(sir(), (DAYS / pace, 7 * outbreak(DAYS)[0]), observe="i")
    assert fitted.parameters == pytest.approx(
        {"beta": 0.8 * pace, "gamma": 0.25 * pace, "i0": 0.005}, rel=1e-6
    )
    assert fitted.scale == pytest.approx(7000, rel=1e-6)
    assert fitted.problem == sir(**fitted.parameters)


@pytest.mark.long
@pytest.mark.parametrize(("model", "observe"), [(sir, "i"), (sir, "reach"), (sir, "s"), (sis, "i")])
@pytest.mark.parametrize("first", [0, 1])
def test_new_cases_with_gaps(model, observe, first):
    cases = np.diff(outbreak(np.append(0, DAYS), returning=model is sis)[1])
    cases[[3, 11]] = np.nan
    fitted = tr.fit(
        model(i0=0.005), (DAYS - 1 + first, cases), **KNOWN | {"observe": observe}, new_cases=True
    )
    assert fitted.parameters == pytest.approx(TRUE, rel=1e-6)


def test_new_cases_keep_their_period_beside_gaps_and_a_change_of_the_clocks():
    cases = np.diff(outbreak(np.append(0, DAYS))[1])
    halved = np.ma.masked_where(DAYS % 2 == 0, cases)
    assert tr.fit(START, (DAYS, halved), **KNOWN, new_cases=True).parameters == pytest.approx(TRUE, rel=1e-6)
    dated = pd.Series(cases, pd.date_range("2025-03-10", periods=30, tz="Europe/Berlin"))
    fitted = tr.fit(START, dated.drop(dated.index[8]), **KNOWN, new_cases=True)
    assert fitted.parameters == pytest.approx(TRUE, rel=1e-3)


@pytest.mark.parametrize("pace", [1 / 1440, 365])
def test_parameters_without_limits_in_another_unit_of_time(pace):
    m = tr.Model()
    beta, gamma, i0 = m.parameter("beta", 0.5), m.parameter("gamma", 0.1), m.parameter("i0", 0.01)
    S, I, u = m.state("S", 1 - i0), m.state("I", i0), m.control("u")
    m.dynamics(S=-beta * S * I, I=beta * S * I - gamma * I)
    m.minimize(running=u**2)
    fitted = tr.fit(m.problem(10), (DAYS / pace, outbreak(DAYS)[0]), observe="I", population=1000)
    assert list(fitted.parameters.values()) == pytest.approx([0.8 * pace, 0.25 * pace, 0.005], rel=1e-6)


def seir(factored=False):
    m = tr.Model("seir")
    beta, gamma = m.parameter("beta", 0.9, lower=0), m.parameter("gamma", 0.2, lower=0)
    S, E, I, u = m.state("S", 0.99), m.state("E", 0), m.state("I", 0.01), m.control("u", lower=0, upper=1)
    m.dynamics(
        S=-beta * S * I, E=beta * S * I - E / 2, I=I * (beta * S - gamma) if factored else E / 2 - gamma * I
    )
    m.minimize(running=u**2)
    m.output("ill", E + I)
    m.output("days", I, cumulative=True)
    return m.problem(30)


def test_new_cases_of_a_model_of_ones_own():
    run, t = tr.simulate(seir()), np.append(0, DAYS)
    for observe, total in {"ill": -run.states["S"](t), "days": run.outputs["days"](t)}.items():
        fitted = tr.fit(
            seir().replace(beta=2),
            (DAYS, np.diff(total)),
            observe=observe,
            free="beta",
            population=1,
            new_cases=True,
        )
        assert fitted.parameters["beta"] == pytest.approx(0.9, rel=1e-7)
    with pytest.raises(tr.ProblemError, match="separate terms"):
        tr.fit(seir(factored=True), noisy(0), observe="I", new_cases=True)


def test_the_schedule_in_force_is_allowed_for():
    data = DAYS, outbreak(DAYS, u=lambda t: 0.05 * (t < 3))[0]
    fitted = tr.fit(START, data, **KNOWN, schedule={"u1": profiles.step([0, 3], [0.05, 0])})
    assert fitted.parameters == pytest.approx(TRUE, rel=1e-6)
    with pytest.warns(tr.FitWarning, match="does not describe"):
        tr.fit(START, data, **KNOWN)


def test_the_time_of_a_jump_is_fitted_with_exact_derivatives():
    problem = sir(
        beta=tr.formula(lambda t, at, low: ca.if_else(t < at, 0.8, low), at=4, low=0.5), gamma=0.25, i0=0.005
    )
    data = DAYS, outbreak(DAYS, beta=lambda t: 0.8 if t < 6.4 else 0.3)[0]
    fitted = tr.fit(problem, data, observe="i", free=["beta_at", "beta_low", "i0"], population=1000)
    assert list(fitted.parameters.values()) == pytest.approx([6.4, 0.3, 0.005], rel=1e-6)
    predict, at = fitted._uncertainty.squares.predict, np.array([5.5, 0.4, 0.01])
    slopes = [
        (predict(at + h, 1e-12)[0] - predict(at - h, 1e-12)[0]) / (2 * h.sum()) for h in np.diag(1e-4 * at)
    ]
    assert predict(at, 1e-12)[1] == pytest.approx(np.transpose(slopes), rel=1e-5, abs=1e-7)


def test_a_rate_of_zero_is_found_without_a_warning():
    fitted = tr.fit(sis(i0=0.005), (DAYS, outbreak(DAYS, gamma=0)[0] * 1.0001), **KNOWN)
    assert fitted.parameters["gamma"] == 0 == fitted.intervals["gamma"][0]


@pytest.mark.parametrize("noise", ["even", "running total"])
@pytest.mark.long
def test_intervals_cover_the_truth(noise):
    rng, (level, total), hits = np.random.default_rng(1), outbreak(DAYS), np.zeros(2)
    for _ in range(200):
        if noise == "even":
            intervals = tr.fit(START, (DAYS, rng.normal(level, 10)), **KNOWN).intervals
        else:
            counts = rng.poisson(np.diff(10 * total, prepend=0)).cumsum() / 10
            intervals = tr.fit(START, (DAYS, counts), **KNOWN | {"observe": "reach"}).intervals
        hits += [intervals[name][0] <= value <= intervals[name][1] for name, value in TRUE.items()]
    assert ((hits >= 180) & (hits <= 198)).all(), hits


@pytest.mark.long
def test_samples_spread_as_estimates_do_and_go_into_a_batch():
    fitted = tr.fit(START, noisy(0), **KNOWN)
    samples = fitted.samples(80)
    repeats = pd.DataFrame([tr.fit(START, noisy(seed), **KNOWN).parameters for seed in range(25)])
    assert samples.std().to_numpy() == pytest.approx(repeats.std().to_numpy(), rel=0.45)
    assert samples.head(3).equals(fitted.samples(3))
    assert set(tr.solve_batch(fitted.problem, samples).table["status"]) == {"solved"}


@pytest.mark.parametrize("size", [0, 0.3])
def test_early_data_cannot_separate_the_rates(size):
    t = np.linspace(0.2, 3, 15)
    values = np.random.default_rng(0).normal(outbreak(t)[0], size)
    with pytest.warns(tr.FitWarning, match="cannot separate beta and gamma"):
        fitted = tr.fit(START, (t, values), **KNOWN)
    assert "cannot separate" in repr(fitted)
    if size:  # The growth rate is known all the same, and the samples keep to it.
        samples = fitted.samples(20)
        assert (samples["beta"] - samples["gamma"]).std() < 0.2 * samples["beta"].std()
        assert fitted.intervals["gamma"][0] < 0.25 < 0.6 < fitted.intervals["gamma"][1]


def test_two_waves_are_no_single_epidemic():
    t = np.arange(1.0, 61)
    with pytest.warns(tr.FitWarning, match="does not describe the data"):
        tr.fit(sir(), (t, np.tile(noisy(0)[1], 2)), observe="i")


def test_calendar_years_are_noticed():
    with pytest.warns(tr.FitWarning) as caught:
        tr.fit(START, (1990 + DAYS, noisy(0)[1]), **KNOWN)
    assert "series.between(1991)" in str(caught[0].message)


def test_arrays_and_tables_serve_as_series():
    t, values = noisy(0)
    expected = tr.fit(START, (t, values), **KNOWN)
    days = pd.date_range("2025-03-01", periods=31)
    for data in (
        np.column_stack([t, values])[::-1],
        pd.DataFrame({"t": t, "y": values}),
        pd.Series([np.nan, *values], days),
        tr.Series(t, values),
    ):
        assert tr.fit(START, data, **KNOWN).parameters == pytest.approx(expected.parameters, rel=1e-9)
    drawn = expected.plot().axes[0].lines
    assert np.interp(t, *drawn[1].get_data()) == pytest.approx(expected.predicted, rel=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (noisy(0), {"observe": "I"}, "Did you mean 'i'"),
        (noisy(0), {"free": ["bta"]}, "Did you mean 'beta'"),
        (noisy(0), {"free": ["b"]}, "b has no effect on i"),
        (noisy(0), {"free": []}, "from 1 to"),
        (noisy(0), {"population": 0}, "must be positive"),
        (noisy(0), {"confidence": 95}, "such as 0.95"),
        (([1, 2], [3, 4]), {}, "more than the 2 values"),
        (([1, 2, 3], [3, 4]), {}, "3 times and 2 values"),
        (([-1, 2, 3], [3, 4, 5]), {}, "starts at t = 0"),
        (([1, 2, 3], [0, 0, 0]), {}, "nothing to fit"),
        (([1, 2, 3], [1, np.inf, 0]), {}, "finite"),
        (pd.Series([1, 2, 3], pd.to_timedelta([1, 2, 3], "D")), {}, "durations"),
        (noisy(0), {"free": 5}, "Unknown parameter 5"),
        ("data.csv", {}, "read_series"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(tr.ProblemError, match=message):
        tr.fit(START, data, **KNOWN | options)
