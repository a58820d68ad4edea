"""The plot of a solution."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np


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
