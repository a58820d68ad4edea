"""The equations to first order along a plan, and its cost to second order."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Indices
from ..numerics import Kernel, gauss, kernel, times_at
from ..problem import System, per_system
from ._run import Run


class Linearised(NamedTuple):
    """With v = (x, u). All but the last begin with the axes (Gauss node, interval)."""

    F: Array  # ∂f/∂v
    W: Array  # -∂²H/∂v²
    slope: Array  # -∂H/∂u
    final: Array  # ∂²phi/∂x²


@per_system
def _blocks(system: System) -> tuple[Kernel, list[Indices], Kernel]:
    """The nonzeros of F and W with the slope, their places, and the final Hessian."""
    v = ca.vertcat(system.x, system.u)
    hessian, slope = ca.hessian(-system.H, v)
    matrices = ca.jacobian(system.f, v), hessian
    along = kernel([*system.arguments, system.lam], [*(m.nz[:] for m in matrices), slope[system.nx :]])
    places = [np.array(m.sparsity().get_triplet(), np.intp) for m in matrices]
    return along, places, kernel([system.t, system.x, system.p], [ca.hessian(system.phi, system.x)[0]])


def linearised(run: Run, knots: Array, nodes: int) -> Linearised:
    form, t = run.problem.form, times_at(gauss(nodes).nodes, knots)
    (along, places, final), nx, nv = _blocks(form.system), form.system.nx, form.system.nx + form.system.nu
    parts = along(t.shape, [t], run.x(t), run.u(t), form.p_between(knots), run.lam(t))
    F, W = np.zeros((*t.shape, nx, nv)), np.zeros((*t.shape, nv, nv))
    for matrix, (rows, columns), nonzeros in zip((F, W), places, parts, strict=False):
        matrix[..., rows, columns] = np.moveaxis(nonzeros, 0, -1)
    T = form.horizon
    at_end = final((), [T], run.x(knots[-1]), form.p(T))[0].reshape(nx, nx)
    return Linearised(F, W, np.moveaxis(parts[2], 0, -1), at_end)
