"""How fast the states grow, decay and oscillate along a path."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from .._types import Array, Indices
from ..numerics import Kernel, kernel
from ._problem import Problem
from ._system import System, per_system

MANY = 20  # states; with more, eigenvalues are dear, so one node stands for its interval


def natural_rates(problem: Problem, knots: Array, t: Array, x: Array, u: Array) -> Any:
    """The eigenvalues of ∂f/∂x as (interval, node, eigenvalue), from values as (node, interval)."""
    nx = problem.form.system.nx
    if nx > MANY:
        t, x, u = t[:1], x[:, :1], u[:, :1] if u.ndim == 3 else u
    nonzeros, (rows, columns) = _jacobian(problem.form.system)
    matrices = np.zeros((*t.shape[::-1], nx, nx))
    values = nonzeros(t.shape, [t], x, u, problem.form.p_between(knots))[0]
    matrices[..., rows, columns] = np.where(np.isfinite(values), values, 0).T
    return matrices[..., 0] if nx == 1 else np.linalg.eigvals(matrices)


@per_system
def _jacobian(system: System) -> tuple[Kernel, Indices]:
    jacobian = ca.jacobian(system.f, system.x)
    if slots := system.delay_slots:  # As if the delays were none, which overstates growth.
        jacobian += ca.jacobian(system.f, system.p[slots]) @ ca.jacobian(system.terms.sources, system.x)
    return kernel(system.arguments, [jacobian.nz[:]]), np.array(jacobian.sparsity().get_triplet(), np.intp)
