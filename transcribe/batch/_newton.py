"""Newton's method on the collocation NLP's optimality conditions, across many scenarios at once.

The controls are eliminated by maximising H at each node, which also settles the active set and the
signs of its multipliers. Knots follow the junctions as they move.
"""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Mask
from ..direct import find_junctions
from ..numerics import Kernel, apply, kernel, radau, times_at
from ..problem import System, per_system
from ._block import DEGREE, Block
from ._riccati import Factors, Single, correction, factorise
from ._scenarios import Lanes, Scenarios

STEPS = 5  # in a pass
STRAGGLERS = 0.3  # with fewer points than this still moving, a pass ends
STALE = 0.25  # after a larger step, the factorisation is out of date
TRUST = 0.5  # the largest step, as a share of each variable's size


class _Kernels(NamedTuple):
    rates: Kernel  # t, z, u, p -> z', and the controls that H wants
    controls: Kernel  # t, z, u, p -> the controls that maximise H
    blocks: Kernel  # t, z, u, p -> a, g and q, row by row
    final: Kernel  # t, x, p -> the final costate, and its derivative


@per_system
def kernels(system: System) -> _Kernels | None:
    """None unless H is curved in each control and no two controls are coupled."""
    H, x, u, lam = system.H, system.x, system.u, system.lam
    H_uu, H_u = ca.hessian(H, u)
    H_uu = ca.sparsify(H_uu)
    if H_uu.nnz() != system.nu or H_uu.nnz_diag() != system.nu:
        return None
    wanted = u - H_u / ca.diag(H_uu)
    if not ca.depends_on(H_uu, u):  # a parabola's vertex does not depend on where the step starts
        wanted = ca.substitute(wanted, u, ca.SX.zeros(system.nu))
    best = ca.fmin(ca.fmax(wanted, system.terms.lower), system.terms.upper)
    free = ca.diag((wanted > system.terms.lower) * (wanted < system.terms.upper) / -ca.diag(H_uu))
    H_x, B = ca.gradient(H, x), ca.jacobian(system.f, u)
    S = ca.jacobian(H_x, u)
    a, g, q = ca.jacobian(system.f, x) + B @ free @ S.T, B @ free @ B.T, ca.jacobian(H_x, x) + S @ free @ S.T
    rates, *blocks = ca.substitute([ca.vertcat(system.f, -H_x), a.T, g, q], [u], [best])
    arguments, final = [system.t, ca.vertcat(x, lam), u, system.p], -ca.gradient(system.phi, x)
    return _Kernels(
        kernel(arguments, [rates, wanted]),
        kernel(arguments, [best]),
        kernel(arguments, blocks),
        kernel([system.t, x, system.p], [final, ca.jacobian(final, x)]),
    )


@cache
def _integrals() -> tuple[Array, Array, Array]:
    """Rates -> their integrals from the interval's start (for x) and back from its end (for lam).

    The second is the adjoint of the first. The last array is each node's share τ.
    """
    rule = radau(DEGREE)
    adjoint = rule.integrate.T * rule.weights / rule.weights[:, None]
    return rule.integrate, -np.vstack([adjoint, rule.weights]), np.diag(rule.integrate).copy()


@np.errstate(all="ignore")
def newton_pass(scenarios: Scenarios, block: Block, within: float) -> tuple[Mask, Mask]:
    """Move the block, in place, by steps with one factorisation.

    Returns the points that are now within `within` of a minimum, and those that need another pass.
    """
    lanes, z, nx = scenarios.lanes(block.rows, block.knots), block.z, scenarios.system.nx
    functions = kernels(scenarios.system)
    assert functions is not None
    size = np.abs(z).reshape(len(z), -1, z.shape[-1]).max(axis=1)
    for part in (size[:nx], size[nx:]):
        part += 1e-6 * part.max(axis=0) + 1e-30
    factors = _factorise(functions, block, lanes)
    moving, settled = np.ones((2, len(block.rows)), bool)
    previous = np.full(len(block.rows), np.inf)
    for count in range(STEPS):
        t = times_at(radau(DEGREE).nodes, block.knots)
        rates, wanted = functions.rates.elements([t], z, block.u, lanes.p)
        block.u[:] = np.broadcast_arrays(*wanted, t)[:-1]
        # Knots move once the first step has put the junctions near their places.
        moved = _follow_junctions(block, lanes, rates, within) if count else np.zeros_like(moving)
        np.clip(block.u, lanes.lower[:, None, None], lanes.upper[:, None, None], out=block.u)
        if moved.any():
            t = times_at(radau(DEGREE).nodes, block.knots)
            rates, _ = functions.rates.elements([t], z, block.u, lanes.p)
        residual = _residual(functions, block, lanes, rates)
        step = np.concatenate(correction(factors, residual[:, :nx], residual[:, nx:]), axis=1)
        change = (np.maximum(step.max(axis=0), -step.min(axis=0)) / size).max(axis=0)
        moving &= (change < previous) | moved | (change < within)
        if not (moving & (change <= TRUST)).all():
            step *= np.where(moving, np.minimum(1, TRUST / change), 0).astype(np.float32)
        z += step.reshape(-1, DEGREE, *step.shape[1:]).transpose(2, 1, 0, 3)
        # The error that is left is the last step times the rate at which steps shrink.
        settled = moving & (change * np.clip(2 * change / previous, 0.05, 1) < within) & (count > 0)
        moving &= change <= STALE
        previous = change
        if (moving & ~settled).sum() <= STRAGGLERS * len(moving):
            break
    return settled & factors.convex, ~settled & np.isfinite(change)


def _factorise(functions: _Kernels, block: Block, lanes: Lanes) -> Factors:
    nx, rule, h = len(block.z) // 2, radau(DEGREE), np.diff(block.knots, axis=0)
    t, before = times_at(rule.nodes, block.knots), _integrals()[2]
    tau, matrices = np.multiply.outer(before, h), []
    for elements in functions.blocks.elements([t], block.z, block.u, lanes.p):
        matrix = np.empty((len(h), DEGREE, nx * nx, h.shape[1]), np.float32)
        for row, element in zip(matrix.transpose(2, 1, 0, 3), elements, strict=True):
            np.multiply(element, tau, out=row, casting="same_kind")
        matrices.append(matrix.reshape(-1, nx, nx, h.shape[1]))
    final = functions.final(h.shape[1:], [t[-1, -1]], block.z[:nx, -1, -1], lanes.p_final)[1]
    ratios = (rule.weights / before - 1).tolist() * len(h)
    return factorise(
        matrices[0], matrices[1], matrices[2], final.reshape(nx, nx, -1).astype(np.float32), ratios
    )


def _residual(functions: _Kernels, block: Block, lanes: Lanes, rates: list[Any]) -> Single:
    z, nx, h = block.z, len(block.z) // 2, np.diff(block.knots, axis=0)
    forward, backward, _ = _integrals()
    final = functions.final.elements([block.knots[-1] * (1 - 4e-15)], z[:nx, -1, -1], lanes.p_final)[0]
    residual = np.empty((len(h), DEGREE, len(z), h.shape[1]), np.float32)
    for k, rate in enumerate(rates):
        integral = apply(forward if k < nx else backward, np.broadcast_to(rate, z[k].shape)[None])[0]
        integral *= h
        whole = integral[-1]
        total = np.cumsum(whole, axis=0)
        integral = integral[:DEGREE]
        integral += lanes.x0[k] + total - whole if k < nx else final[k - nx] + total[-1] - total
        np.subtract(integral, z[k], out=residual[:, :, k].transpose(1, 0, 2), casting="same_kind")
    return residual.reshape(-1, *residual.shape[2:])


def _follow_junctions(block: Block, lanes: Lanes, rates: list[Any], within: float) -> Mask:
    """Move the nearest free knot onto each junction, and slide the nodes' values along with it.

    `block.u` holds the unclipped controls. Returns the scenarios whose knots moved.
    """
    knots, nodes = block.knots, radau(DEGREE).nodes
    moved = np.zeros(knots.shape[1], bool)
    noise = 1e-6 * np.minimum(lanes.upper - lanes.lower, 1)
    lane, time = find_junctions(radau(DEGREE), knots, block.u, lanes.lower, lanes.upper, noise)
    if not len(lane) or len(knots) < 3:
        return moved
    k = 1 + np.abs(knots[1:-1, lane] - time).argmin(axis=0)
    shift = time - knots[k, lane]
    room = np.abs(knots[k + np.where(shift > 0, 1, -1), lane] - knots[k, lane])
    pinned = (np.abs(lanes.required[:, lane] - knots[k, lane]) < 1e-9 * knots[-1, lane]).any(axis=0)
    move = (np.abs(shift) < 0.8 * room) & (np.abs(shift) > 10 * within * room) & ~pinned
    # Of two junctions that want one knot, the first gets it. Neighbouring knots may not cross.
    k, lane, shift = k[move], lane[move], shift[move]
    _, first = np.unique(lane * len(knots) + k, return_index=True)
    trial = knots.copy()
    trial[k[first], lane[first]] += shift[first]
    first = first[np.diff(trial[:, lane[first]], axis=0).min(axis=0) > 0]
    k, lane, shift = k[first], lane[first], shift[first]
    knots[k, lane] += shift
    for values, rate in zip(block.z, rates, strict=True):
        slope = np.broadcast_to(rate, values.shape)
        values[:, k - 1, lane] += slope[:, k - 1, lane] * np.outer(nodes, shift)
        values[:, k, lane] += slope[:, k, lane] * np.outer(1 - nodes, shift)
    moved[lane] = True
    return moved
