"""Sparse linear systems that share a pattern, as those of successive Newton steps do."""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array, Indices

_PIVOTS: dict[str, Any] = {"diag_pivot_thresh": 1e-8, "options": {"SymmetricMode": True}}
ITERATIONS = 40  # of GMRES, which cost about as much as the whole factorisation
RESIDUAL = 1e-7  # Newton's next step corrects what is left.


class SparseSolver:
    """By SuperLU. In `rows`, pairs of rows trade places, so that good pivots lie on the diagonal.

    The earlier of each pair are the states, the later their costates, and the rest the controls. `by_blocks`
    tries GMRES first, preconditioned by a sweep of block Gauss-Seidel over the three. The matrix must then
    be nearly symmetric, since the states' factors serve for the costates too.
    """

    def __init__(self, pattern: Any, rows: Indices, *, by_blocks: bool = False) -> None:
        from scipy.sparse import csc_array

        indices = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
        self._rows, self._places = rows, csc_array((np.arange(1.0, pattern.nnz() + 1), *indices))[rows]
        places = np.arange(len(rows))
        blocks = (rows > places, rows == places) if by_blocks else ()
        self._blocks = [self._ordered(np.flatnonzero(block)) for block in blocks]

    def __call__(self, nonzeros: Array, right: Array) -> Array:
        """The solution, or NaN if the matrix is singular."""
        solution, right = np.full_like(right, np.nan), right[self._rows]
        if not (np.isfinite(nonzeros).all() and np.isfinite(right).all()):
            return solution
        with contextlib.suppress(RuntimeError):
            if self._blocks and (found := self._by_blocks(nonzeros, right)) is not None:
                return found
        with contextlib.suppress(RuntimeError):
            order, places = self._whole
            solution[order] = _factors(_filled(places, nonzeros)).solve(right[order])
        return solution

    @cached_property
    def _whole(self) -> tuple[Indices, Any]:
        return self._ordered(np.arange(len(self._rows)))

    def _ordered(self, block: Indices) -> tuple[Indices, Any]:
        """The unknowns in an order with little fill, and their matrix of places among the nonzeros.

        Finding it is dear, so that is done once, by a factorisation that keeps next to nothing.
        """
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spilu

        places = self._places[:, block][block]
        dominant = places + float(self._places.nnz) ** 2 * eye_array(len(block), format="csc")
        found = spilu(dominant, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_PIVOTS)
        order = np.argsort(found.perm_c)
        return block[order], places[:, order][order].sorted_indices()

    @np.errstate(all="ignore")
    def _by_blocks(self, nonzeros: Array, right: Array) -> Array | None:
        from scipy.sparse.linalg import LinearOperator, gmres

        matrix = _filled(self._places, nonzeros).tocsr()
        (states, forward), (controls, own) = ((k, _factors(_filled(at, nonzeros))) for k, at in self._blocks)
        costates = self._rows[states]
        of_costates, of_controls = matrix[costates], matrix[controls]

        def sweep(residual: Array) -> Array:
            step = np.zeros_like(residual)
            step[states] = forward.solve(residual[states])
            step[costates] = forward.solve(residual[costates] - of_costates @ step, "T")
            step[controls] = own.solve(residual[controls] - of_controls @ step)
            return step

        # What must be small is the error in the unknowns, whatever the scale of their equations.
        swept = LinearOperator(matrix.shape, lambda step: sweep(matrix @ step), dtype=float)
        found, failed = gmres(swept, sweep(right), rtol=RESIDUAL, restart=ITERATIONS, maxiter=1)
        return None if failed else found


def _filled(places: Any, nonzeros: Array) -> Any:
    matrix = places.copy()
    matrix.data = nonzeros[places.data.astype(np.intp) - 1]
    return matrix


def _factors(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    return splu(matrix, "NATURAL", panel_size=4, relax=2, **_PIVOTS)
