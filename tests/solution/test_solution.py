"""What a Solution offers."""

import numpy as np
import pytest

import transcribe as tr
from epicampaign import profiles, sis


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


def test_a_costate_does_not_take_the_column_of_an_output():
    m = tr.Model()
    m.output("lambda_h", 2 * m.state("h", 3))
    m.dynamics(h=0)
    row = tr.simulate(m.problem(1)).to_frame([0]).iloc[0]
    assert [row["lambda_h"], row["lambda_h_c"]] == pytest.approx([6, 0])


def test_a_wrong_name_is_told_the_right_ones():
    with pytest.raises(KeyError, match=r"reach, spend.*plan.states\['i'\]"):
        tr.simulate(sis()).final["i"]
    with pytest.raises(tr.ProblemError, match="one of: i_initial, "):
        sis().replace(i_0=0.1)
