"""What a Solution offers, and its file."""

import json
import os
import pickle

import casadi as ca
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import transcribe as tr
from epicampaign import profiles, sir, sis


def test_functions_of_time(plan):
    assert isinstance(plan.cost, float)
    assert isinstance(plan.states["s"](1), float)
    t = np.linspace(0, 5, 12).reshape(3, 4)
    assert plan.outputs["i"](t) == pytest.approx(1 - plan.states["s"](t) - plan.states["r"](t))
    assert plan.outputs["spend"](0) == pytest.approx(0, abs=1e-15)
    assert plan.final["spend"] - plan.final["reach"] == pytest.approx(plan.cost, abs=1e-9)
    assert "u3" not in plan.controls
    with pytest.raises(tr.ProblemError, match="from 0 to 5, got t = 6"):
        plan.controls["u1"]([1, 6])
    with pytest.raises(KeyError, match="Did you mean 'reach'"):
        plan.outputs["raech"]


def test_the_table_shows_both_sides_of_a_jump():
    frame = tr.simulate(sis(), {"u": profiles.step([0, 2], [0.05, 0.01])}).to_frame()
    assert list(frame) == ["t", "u", "i", "reach", "spend", "s", "lambda_i"]
    assert np.trapezoid(frame["u"], frame["t"]) == pytest.approx(0.13, abs=1e-9)


def test_the_users_text_stays_text():
    m = tr.Model("<b>$^$</b>")
    x, u = m.state("x", 1), m.control("u")
    m.dynamics(x=u)
    m.minimize(running=x**2 + u**2)
    solution = tr.solve(m.problem(1))
    assert "&lt;b&gt;" in solution._repr_html_()
    assert f"{np.tanh(1):.9f}" in repr(solution)
    solution.plot().canvas.draw()


def test_the_plot_takes_axes_and_leaves_settings_alone(plan):
    figure, axes = plt.subplots(1, 2)
    settings = dict(mpl.rcParams)
    assert plan.plot(axes=axes) is figure
    assert dict(mpl.rcParams) == settings
    ends = sorted(line.get_ydata()[-1] for line in axes[0].lines if len(line.get_ydata()))
    assert np.abs(np.subtract(ends, 1 - 0.4916358)).min() < 1e-6  # s with no campaign
    assert {line.get_ydata()[0] for line in axes[1].lines if len(line.get_ydata()) == 2} == {0.06, 0.3}


@pytest.mark.parametrize(
    "beta",
    [1.0, profiles.rising(), profiles.step([0, 2], [1, 2]), lambda t: ca.if_else(t < 1, 2, ca.exp(-t))],
)
def test_saving_and_pickling_lose_nothing(beta, tmp_path):
    for solution in (tr.solve(sir(beta=beta)), tr.simulate(sir(beta=beta), {"u1": lambda t: 0.01 * t})):
        solution.save(tmp_path / "plan.json")
        for copy in (tr.load(tmp_path / "plan.json"), pickle.loads(pickle.dumps(solution))):
            assert (copy.problem, copy.cost, copy.error) == (solution.problem, solution.cost, solution.error)
            assert copy.stats == solution.stats
            pd.testing.assert_frame_equal(copy.to_frame(), solution.to_frame(), rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_again_by_an_editor(plan, tmp_path, encoding):
    plan.save(path := tmp_path / "plan.json")
    path.write_bytes(
        json.dumps(json.loads(path.read_text()), indent=1).replace("\n", "\r\n").encode(encoding)
    )
    assert tr.load(path).cost == plan.cost


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda r: r.update(version=99), "version 99"),
        (lambda r: r.update(format="other"), "not a saved solution"),
        (lambda r: r.pop("states"), "'states' is missing"),
        (lambda r: r["controls"]["knots"].pop(), "knots"),
        (lambda r: r["states"]["coefficients"].pop(), "coefficients"),
        (lambda r: r["problem"]["steps"].append(["__import__", 0]), "not arithmetic"),
        (lambda r: r["problem"]["steps"].append(["add", 0, 10**6]), "not arithmetic"),
        (lambda r: r["problem"]["parameters"][0].update(value=-1), "beta must be at least 0"),
    ],
)
def test_damaged_files(plan, tmp_path, damage, message):
    plan.save(path := tmp_path / "plan.json")
    damage(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))
    with pytest.raises(tr.ProblemError, match=message):
        tr.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b'{"format": "tr', "not valid JSON"), (bytes(range(256)), "not a text")],
)
def test_other_files(tmp_path, content, message):
    (path := tmp_path / "plan.json").write_bytes(content)
    with pytest.raises(tr.ProblemError, match=message):
        tr.load(path)


def test_a_failed_save_keeps_the_old_file(plan, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "plan.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(tr.ProblemError, match="No space left"):
        plan.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
