"""Compiled routines against CasADi and NumPy."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest

from transcribe.numerics import ARITY, Routine, _routine

AWKWARD = [math.nan, math.inf, -math.inf, 0.0, -0.0, 1.0, -1.0, 0.5, -0.3, 2.5, -3.0, 1e-310, 1e300, 710.0]


def operation(name, x, y):
    code = getattr(ca, f"OP_{name.upper()}")
    return ca.SX.unary(code, x) if ARITY[name] == 1 else ca.SX.binary(code, x, y)


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_every_operation_agrees_with_casadi(lanes):
    code, pairs = Routine(lanes), np.array(list(itertools.product(AWKWARD, repeat=2))).T
    given, found = code.argument("x", 2), code.result("y", len(ARITY))
    found.value = ca.vertcat(*(operation(name, *ca.vertsplit(given.value)) for name in ARITY))
    ours = code.compiled()({}, pairs.shape[1], x=pairs[:, None])["y"][:, 0]
    x = ca.SX.sym("x", 2)
    for name, row in zip(ARITY, ours, strict=True):
        theirs = ca.Function("f", [x], [operation(name, x[0], x[1])])(pairs).full()[0]
        np.testing.assert_allclose(row, theirs, rtol=1e-14, atol=1e-305, err_msg=name)
        # C leaves it open which of two zeros is the larger.
        is_fixed = ~np.isnan(theirs) & ~((pairs == 0).all(axis=0) & (name in ("fmin", "fmax")))
        assert (np.signbit(row) == np.signbit(theirs))[is_fixed].all(), name


def roots(lanes):
    """For each column of squares, their roots by Heron's method, summed from the last to the first."""
    code = Routine(lanes)
    n = code.size("n")
    squares, sums = code.argument("squares", 1, n), code.result("sums", 1, n + 1)
    root, going, half = code.local(1), code.local(1), code.table(np.array([[0.5]]))
    sums[n] = 0
    with code.each(n, backwards=True) as k:
        root.value, going.value = 1, 1
        with code.each(100):
            better = half.value * (root.value + squares[k] / root.value)
            moves = ca.fabs(better - root.value) > 1e-6 * better
            root.value = ca.if_else(going.value, better, root.value)
            going.value *= moves
            code.leave_unless(going.value)
        with code.when(squares[k] == 4):
            root.value = ca.if_else(squares[k] == 4, -2, root.value)
        sums[k] = sums[k + 1] + root.value
    return code.compiled()


@pytest.mark.parametrize("points", [1, 3, 8, 21])
def test_loops_and_branches_and_that_no_lane_feels_another(points):
    squares = 10 ** np.random.default_rng(0).uniform(-6, 6, (1, 5, points))
    squares[0, 2, 0] = 4
    found = [roots(lanes)({"n": 5}, points, squares=squares)["sums"][0] for lanes in (2, 4, 8)]
    exact = np.where(squares == 4, -2, np.sqrt(squares))[0, ::-1].cumsum(axis=0)[::-1]
    np.testing.assert_allclose(found[0][:-1], exact, rtol=1e-11)
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])
    assert np.array_equal(roots(4)({"n": 5}, 1, squares=squares[..., -1:])["sums"][0], found[0][:, -1:])


def test_a_call_that_would_leave_an_array_is_refused():
    code = Routine(4)
    n, m = code.size("n"), code.size("m")
    x, y = code.argument("x", 1, m), code.result("y", 1, n)
    with code.each(n) as k:
        y[k] = x[k + 1]
    shift = code.compiled()
    assert shift({"n": 2, "m": 3}, 1, x=np.arange(3.0)[:, None])["y"].ravel().tolist() == [1, 2]
    with pytest.raises(ValueError, match="do not fit"):
        shift({"n": 3, "m": 3}, 1, x=0)
    with pytest.raises(ValueError, match="broadcast"):
        shift({"n": 2, "m": 3}, 4, x=np.zeros((1, 2, 4)))


def test_no_name_reaches_the_generated_code(monkeypatch):
    texts, translate = [], _routine.translate
    monkeypatch.setattr(
        _routine, "translate", lambda *given: texts.append(given[0].lines) or translate(*given)
    )
    code, name = Routine(4), "ret void } ; mine"
    code.result(name, 1, code.size(name)).value = 3
    assert code.compiled()({name: 1}, 1)[name].item() == 3
    assert "mine" not in "".join(texts[0])


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_an_array_in_single_precision_rounds_as_numpy_does(lanes):
    code = Routine(lanes)
    x, y, kept = code.argument("x", 1, 3), code.result("y", 1, 3), code.single(1, 3)
    with code.each(3) as k:
        kept[k] = x[k]
    with code.each(3) as k:
        y[k] = kept[k]
    values = np.random.default_rng(0).normal(size=(1, 3, 11))
    assert np.array_equal(code.compiled()({}, 11, x=values)["y"], values.astype(np.float32))


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_a_choice_never_feels_the_branch_that_it_does_not_take(lanes):
    def choices(test, a, b):
        unrelated = ca.if_else(test, a, 0) + ca.if_else(ca.logic_not(b), 1, 0)
        return ca.vertcat(ca.if_else(test, a, b), ca.if_else(test < a, b, a), unrelated)

    code, triples = Routine(lanes), np.array(list(itertools.product(AWKWARD, repeat=3))).T
    code.result("y", 3).value = choices(*ca.vertsplit(code.argument("x", 3).value))
    ours, x = code.compiled()({}, triples.shape[1], x=triples[:, None])["y"][:, 0], ca.SX.sym("x", 3)
    np.testing.assert_array_equal(ours, ca.Function("f", [x], [choices(*ca.vertsplit(x))])(triples).full())


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x / 100 > 0.35,
        lambda x: ca.floor(x / 49),
        lambda x: ca.sign(0.1 * x - 3),
        lambda x: ca.if_else(0.1 * x - 3, 1, 2),
        lambda x: ca.fmod(x / 10, 0.7),
        lambda x: ca.sqrt(ca.fabs(x / 100 - 0.35)),
    ],
)
def test_what_a_comparison_or_a_root_reads_is_rounded_as_casadi_does(formula):
    code, values = Routine(4), np.arange(200.0)
    code.result("y", 1).value = formula(code.argument("x", 1).value)
    assert code.compiled()({}, 200, x=values)["y"].ravel().tolist() == formula(ca.DM(values)).elements()
