"""The plot of a solution."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import transcribe as tr


def test_the_plot_takes_axes_and_leaves_settings_alone(plan):
    figure, axes = plt.subplots(1, 2)
    settings = dict(mpl.rcParams)
    assert plan.plot(axes=axes) is figure
    assert dict(mpl.rcParams) == settings
    ends = sorted(line.get_ydata()[-1] for line in axes[0].lines if len(line.get_ydata()))
    assert np.abs(np.subtract(ends, 1 - 0.4916358)).min() < 1e-6  # s with no campaign
    assert {
        line.get_ydata()[0]
        for line in axes[1].lines
        if line.get_linestyle() == "--" and len(line.get_ydata())
    } == {0.06, 0.3}


def named(figure):
    return [[line.get_label() for line in ax.lines if len(line.get_label()) == 1] for ax in figure.axes]


def test_curves_of_very_different_sizes_are_kept_apart():
    m = tr.Model()
    for name, level in {"S": 900, "I": 100, "B": 2e6, "Z": 0}.items():
        m.flow(None, m.state(name, level), 0)
    m.minimize(running=m.control("v", lower=0, upper=0.02) + m.control("w", lower=0, upper=0.8))
    run = tr.simulate(m.problem(1), {"v": 0.01, "w": 0.5})
    assert named(run.plot()) == [["B"], ["S", "I", "Z"], ["w"], ["v"]]
    assert named(run.plot(states=["I"]))[:2] == [["I"], ["w"]]
    assert [ax.get_yscale() for ax in run.plot(axes=plt.subplots(2)[1]).axes] == ["symlog"] * 2
    with pytest.raises(tr.ProblemError, match="Did you mean 'I'"):
        run.plot(states=["i"])


def test_a_plan_for_an_audience_is_labelled_in_dates_and_people(plan, tmp_path):
    plan.save(tmp_path / "plan.json", population=20_000, start="2027-01-04", unit="week")
    states, *_, controls = tr.load(tmp_path / "plan.json").plot().axes
    assert (states.get_ylabel(), states.yaxis.get_major_formatter()(0.25, 0)) == ("people", "5,000")
    labels = dict(zip(controls.get_xticks(), controls.get_xticklabels(), strict=True))
    assert labels[2].get_text() == "2027-01-18"
    assert controls.get_ylabel() == "control"
    assert [ax.get_ylabel() for ax in plan.plot().axes] == ["state", "control"]


@pytest.mark.parametrize(("price", "cap", "largest"), [(3, 1, 0), (-2, 1e7, 1.5)])
def test_doing_nothing_is_drawn_as_zero_and_a_plan_far_below_its_cap_is_not(price, cap, largest):
    m = tr.Model()
    x, u = m.state("x", 1), m.control("u", lower=0, upper=cap)
    m.dynamics(x=-u)
    m.minimize(running=price * u + u**2, terminal=x)
    (line,) = (each for each in tr.solve(m.problem(1)).plot().axes[-1].lines if each.get_label()[0] == "u")
    assert np.abs(line.get_ydata()).max() == pytest.approx(largest, rel=1e-4, abs=0)
