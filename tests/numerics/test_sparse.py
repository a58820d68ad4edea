import casadi as ca
import numpy as np
import pytest

from transcribe.numerics import SparseSolver, _sparse


def kkt(seed, states=30, controls=10):
    """A symmetric system in states, controls and costates, and the order that pairs the first and last."""
    rng = np.random.default_rng(seed)
    A = np.hstack([np.eye(states), np.zeros((states, controls))]) + rng.normal(
        0, 0.05, (states, states + controls)
    )
    W = np.diag(rng.uniform(1, 2, states + controls))
    matrix = ca.sparsify(ca.DM(np.block([[W, A.T], [A, np.zeros((states, states))]])))
    own, free, equations = np.split(np.arange(2 * states + controls), [states, states + controls])
    return matrix, np.concatenate([equations, free, own]), rng.normal(size=matrix.size1())


@pytest.mark.parametrize("by_blocks", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_a_dense_solve(seed, by_blocks):
    matrix, rows, right = kkt(seed)
    solver = SparseSolver(matrix.sparsity(), rows, by_blocks=by_blocks)
    found = solver(np.array(matrix.nonzeros()), right)
    assert found == pytest.approx(np.linalg.solve(matrix.full(), right), abs=1e-5)
    assert ("_whole" in vars(solver)) != by_blocks


def test_the_whole_is_factorised_if_gmres_fails(monkeypatch):
    monkeypatch.setattr(_sparse, "ITERATIONS", 1)
    matrix, rows, right = kkt(0)
    found = SparseSolver(matrix.sparsity(), rows, by_blocks=True)(np.array(matrix.nonzeros()), right)
    assert found == pytest.approx(np.linalg.solve(matrix.full(), right), abs=1e-10)


def test_a_singular_matrix_gives_nan():
    matrix, rows, right = kkt(0)
    assert np.isnan(SparseSolver(matrix.sparsity(), rows)(np.zeros(matrix.nnz()), right)).all()
