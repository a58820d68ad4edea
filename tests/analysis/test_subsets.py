"""Subsets of controls, and their ratios of cost-effectiveness."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import transcribe as tr
from epicampaign import sir
from transcribe.analysis._frontier import frontier


def test_both_kinds_of_dominance():
    spend, averted = np.array([[0, 10, 12, 30, 40, 100, 40, np.nan], [0, 5, 4, 6, 15, 18, 15, 99]])
    ratios, dominance = frontier(spend, averted)
    assert dominance == ["", "", "strong", "extended", "", "", "strong", ""]
    assert ratios == pytest.approx([np.nan, 2, np.nan, np.nan, 3, 20, np.nan, np.nan], nan_ok=True)


def test_an_extended_dominance_can_show_another():
    ratios, dominance = frontier(np.array([0.0, 3, 7, 8]), np.array([0.0, 1, 2, 8]))
    assert dominance == ["", "extended", "extended", ""] and ratios[3] == 1


def levers(cap=None):
    """Alone or not, each lever is pulled to 1 / (2 price), which averts as much and spends half of that."""
    m = tr.Model()
    x, u = m.state("x", 10), m.control("u", lower=0, groups=["a", "b"])
    w = m.control("w", lower=0)
    effort = ca.dot(ca.DM([1, 0.25]), u**2) + 0.5 * w**2
    m.dynamics(x=-ca.sum1(u) - w)
    m.minimize(running=effort, terminal=x)
    m.output("money", effort + 3 * w, cumulative=True)
    if cap:
        m.terminal_constraint("cap", x, upper=cap)
    return m.problem(1)


def test_against_a_closed_form():
    study = tr.compare_controls(levers(), outcome="x", spend="money")
    table = study.table.set_index(study.table["controls"].map("+".join))
    assert len(table) == 8 and table.index[0] == ""
    assert list(table.loc["u_b+w", ["cost", "outcome", "spend", "averted"]]) == pytest.approx(
        [8.5, 7, 4.5, 3]
    )
    assert table.loc["u_a+u_b+w", "icer"] == pytest.approx(3.5) and table.loc["w", "dominance"] == "strong"
    assert table.loc["u_b+w", "dominance"] == "extended" and table.loc["u_b+w", "dominated"]
    assert study.plans["w",].controls["u_a"](0.5) == 0
    assert {"frontier", "dominated"} <= {line.get_label() for line in study.plot().axes[0].lines}
    assert r"$u_{b}$, $w$ & $8.5$ & $7$ & $4.5$ & $3$ & $1.5$ & extendedly dominated" in study.to_latex()


def test_a_name_with_groups_counts_as_one_and_the_rest_stay_in_use():
    table = tr.compare_controls(levers(), outcome="x", spend="money", controls=["u"]).table
    assert list(table["controls"]) == [(), ("u",)] and list(table["outcome"]) == pytest.approx([9, 6.5])


def test_a_higher_outcome_and_a_subset_that_is_infeasible():
    study = tr.compare_controls(sir(target=0.8), outcome="reach", maximize=True)
    assert max(map(len, str(study).splitlines())) <= 100 and "u2: infeasible: " in str(study)
    table = study.table.set_index("controls")
    assert table["status"][[(), ("u2",)]].str.startswith("infeasible").all()
    assert table["averted"][[("u1", "u2")]].item() == pytest.approx(0.8 - tr.simulate(sir()).final["reach"])
    assert list(table["dominated"][[("u1",), ("u1", "u2")]]) == [True, False]


def test_bad_use():
    with pytest.raises(tr.ProblemError, match="Did you mean 'reach'"):
        tr.compare_controls(sir(), outcome="raech")
    m = tr.Model()
    m.state("x", 0)
    u = m.control("u", groups=9)
    m.dynamics(x=ca.sum1(u))
    m.minimize(running=ca.sumsqr(u))
    with pytest.raises(tr.ProblemError, match=r"9 controls to combine, and the limit is 8.*controls=\['u'\]"):
        tr.compare_controls(m.problem(1), outcome="x", spend="x")


def test_groups_are_summed_and_a_rate_is_no_spend():
    m = tr.Model()
    x, u = m.state("x", [3, 4], groups=2), m.control("a_control_with_a_long_name")
    m.dynamics(x=-u)
    m.minimize(running=u**2, terminal=ca.sum1(x))  # so u = 1
    m.output("rate", u**2)
    with pytest.raises(tr.ProblemError, match="Pass spend="):
        tr.compare_controls(m.problem(1), outcome="x")
    with pytest.warns(UserWarning, match="cumulative=True"):
        study = tr.compare_controls(m.problem(1), outcome="x", spend="rate")
    assert list(study.table["outcome"]) == pytest.approx([7, 5])

    tied = study.table.assign(averted=[0, 1e-9], dominance=["", "strong"])
    assert "by a tie" in str(replace(study, table=tied)) and "by a tie" not in str(study)
    figure = replace(study, table=study.table.assign(averted=[2, 0])).plot()
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert all(
        ax.bbox.contains(*corner) for text in ax.texts for corner in text.get_window_extent().corners()
    )


@pytest.mark.parametrize("controls", [None, ["u"]])
def test_an_infeasible_baseline_dominates_nothing(controls):
    """The cap needs a pull of 2. Doing nothing would be the cheapest, and leave the most."""
    m = tr.Model()
    x, u, w = m.state("x", 10), m.control("u", lower=0), m.control("w", lower=0, upper=0.5)
    m.dynamics(x=-u - w)
    m.minimize(running=u**2 + w**2)
    m.terminal_constraint("cap", x, upper=8)
    m.output("money", u**2 + w**2, cumulative=True)
    study = tr.compare_controls(m.problem(1), outcome="x", spend="money", maximize=True, controls=controls)
    table = study.table.set_index("controls")
    best = table.loc[[("u", "w") if controls is None else ("u",)]].iloc[0]
    assert table["status"][[()]].item().startswith("infeasible") and table["icer"].isna().all()
    assert (best["spend"], best["averted"], best["dominance"]) == (pytest.approx(2.5), pytest.approx(-2), "")
    lines = {line.get_label(): line for line in study.plot().axes[0].lines}
    assert list(lines["frontier"].get_ydata()) == pytest.approx([2.5]) and "infeasible" in lines
