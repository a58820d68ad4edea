import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import transcribe as tr
from epicampaign import profiles, sir, strategies
from tests.reference import PAPER, STRATEGIES, campaign


@pytest.mark.parametrize(("reference", "optimum"), list(zip(STRATEGIES, PAPER, strict=True)))
def test_reference_values(reference, optimum):
    model, beta, *costs = reference
    table = strategies.compare(campaign(model, beta=beta)).table
    assert list(table.index) == ["optimal", "none", "constant", "follow"]
    assert table["cost"].tolist() == pytest.approx([optimum[2], *costs], abs=1e-8)
    assert (table["spend"] - table["reach"]).tolist() == pytest.approx(table["cost"].tolist(), abs=1e-8)


def test_the_plot_takes_axes_and_leaves_settings_alone():
    figure, axes = plt.subplots(3)
    settings = dict(mpl.rcParams)
    assert strategies.compare(sir()).plot(axes=axes) is figure
    assert dict(mpl.rcParams) == settings
    assert [line.get_ydata()[0] for line in axes[0].lines] == pytest.approx([0.06, 0, 0.03, 0.06 * 0.99])


def test_strategies_that_do_not_apply_say_so():
    m = tr.Model("other")
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=x**2 + u**2)
    for strategy in (strategies.constant, strategies.follow):
        with pytest.raises(tr.ProblemError, match=strategy.__name__):
            strategy(m.problem(1))


def test_they_keep_a_dark_period_and_the_table_says_who_keeps_the_budget():
    found = strategies.compare(sir(u1_max=profiles.step([0, 1, 2], [0.06, 0, 0.06]), budget=0.1))
    assert found.table["spend"]["constant"] == pytest.approx(4 * 15 * 0.03**2 + 5 * 0.15**2)
    assert found.solutions["follow"].controls["u1"](1.5) == 0
    assert found.table["feasible"].tolist() == [True, True, False, False]
