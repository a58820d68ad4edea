"""Tapes against CasADi."""

import casadi as ca
import numpy as np
import pytest

from transcribe.numerics import _tape


@pytest.mark.parametrize("name", sorted(_tape.ARITY))
def test_every_operation_on_a_tape_agrees_with_casadi(name):
    x = ca.SX.sym("x", 2)
    tape = _tape.Tape((("input", 0, 0), ("input", 0, 1), (name, *range(_tape.ARITY[name]))), ((2,),))
    points = np.array([[0.3, -0.6, 1.7, 0.0, 2.0], [0.8, 0.25, -0.4, 1.0, 2.0]])
    expected = ca.Function("f", [x], _tape.replay(tape, [x]))(points).full()
    np.testing.assert_allclose(_tape.Kernel(tape)((5,), points)[0], expected, atol=1e-14)
