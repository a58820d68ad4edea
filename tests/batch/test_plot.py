"""Plots of batches, from tables that need no solving."""

import base64

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import transcribe as tr
from transcribe.batch._plot import plot_batch
from transcribe.reports._page import chart

MANY = pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["beta", "b"])


def draw(table, x, y, ax):
    numbers = {name: table[name].to_numpy() for name in ("beta", "b")}
    plot_batch(table.assign(cost=table["beta"], status="solved"), numbers, "cost", x, y, ax)
    return ax


@pytest.mark.parametrize(("x", "y"), [("beta", None), ("beta", "b")])
def test_many_points_are_one_image(x, y):
    assert b"<image" in (svg := base64.b64decode(chart(lambda axes: draw(MANY, x, y, axes[0])).split(",")[1]))
    assert svg.count(b"<use") < 200


def test_a_crowded_label_shows_its_spread():
    ax = draw(MANY.assign(region=["south", "north"] * 1500), "region", None, Figure().subplots())
    assert ax.lines[0].get_xdata() == pytest.approx([MANY["beta"][k::2].median() for k in (0, 1)])


def test_a_heat_map_marks_its_few_values():
    ax = draw(tr.grid(beta=np.linspace(0.2, 2, 30), b=[5, 15, 40]), None, None, Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["5", "15", "40"]
