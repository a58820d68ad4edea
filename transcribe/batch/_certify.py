"""The fast path: from a neighbour's optimum to a scenario's own, with the same error test as `solve`."""

from __future__ import annotations

import numpy as np

from .._types import Array, Indices
from ..direct import (
    Collocation,
    Estimate,
    Paths,
    estimate,
    find_junctions,
    path_tolerance,
    pieces_for,
    polynomials,
    sample_rule,
    spread,
    without_kinks,
)
from ..numerics import apply, basis, merge_times, radau, slopes, times_at
from ._block import DEGREE, Block, Part, Summary, by_size, join
from ._newton import kernels, newton_pass
from ._scenarios import Lanes, Scenarios

PASSES = 12
MAX_INTERVALS = 256  # beyond this, a scenario is left to IPOPT
NEWTON_NODES = 150_000  # at a time: enough to hide NumPy's overhead in the Riccati recursion
ESTIMATE_NODES = 16_000  # at a time: few enough to stay in the processor's cache


def _slices(block: Block, nodes: int, which: Indices) -> list[Indices]:
    return np.array_split(which, -(-len(which) * block.z[0, ..., 0].size // nodes)) if len(which) else []


def certify(scenarios: Scenarios, starts: list[Block], tol: float) -> Part:
    """The optimum near each start that converges, is a minimum, and meets the tolerance."""
    found, within, fruitless = Part(), 0.04 * path_tolerance(tol), 0
    for _ in range(PASSES):
        again: list[Block] = []  # points that need another pass, on the same mesh or a better one
        count = len(found.blocks)
        for whole in by_size(block for block in starts if len(block.knots) <= MAX_INTERVALS + 1):
            for lanes in _slices(whole, NEWTON_NODES, np.arange(len(whole.rows))):
                block = whole if len(lanes) == len(whole.rows) else whole.take(lanes)
                converged, unfinished = map(np.flatnonzero, newton_pass(scenarios, block, within))
                again.append(block.take(unfinished))
                judged = [
                    _judge(scenarios, block.take(some), tol, again)
                    for some in _slices(block, ESTIMATE_NODES, converged)
                ]
                for merged in by_size(passed for _, passed in judged):
                    found.add(join([summary for summary, _ in judged]), merged)
        starts, fruitless = again, 0 if len(found.blocks) > count else fruitless + 1
        if fruitless == (2 if found.blocks else 6):
            break
    return found


@np.errstate(all="ignore")
def _judge(scenarios: Scenarios, block: Block, tol: float, again: list[Block]) -> tuple[Summary, Block]:
    """The points that pass the error test. The others join `again`, on better meshes."""
    lanes, functions = scenarios.lanes(block.rows, block.knots), kernels(scenarios.system)
    assert functions is not None
    t = times_at(radau(DEGREE).nodes, block.knots)
    block.u[:] = functions.controls(t.shape, [t], block.z, block.u, lanes.p)[0]
    paths = paths_of(scenarios, block, lanes)
    errors = estimate(scenarios.system, paths)
    allowed = tol * np.maximum(1, np.abs(paths.cost))
    passed = (errors.error <= allowed) & (errors.path.max(axis=0) <= path_tolerance(tol))
    summary = summarise(scenarios, block, lanes, paths.cost, errors.error)
    if passed.all():
        return summary, block
    again += _remesh(block, lanes, paths, errors, np.flatnonzero(~passed & np.isfinite(errors.error)), tol)
    return summary.take(passed), block.take(np.flatnonzero(passed))


def paths_of(scenarios: Scenarios, block: Block, lanes: Lanes) -> Paths:
    """The points as polynomials. The cost is the Lagrangian, whose error is second order in the defects."""
    system, rule, h = scenarios.system, radau(DEGREE), np.diff(block.knots, axis=0)
    t, (x, lam) = times_at(rule.nodes, block.knots), np.split(block.z, 2)
    phi, final = system.terminal(block.rows.shape, [t[-1, -1]], x[:, -1, -1], lanes.p_final)
    states, costates = polynomials(lanes.x0, x, lam, final)
    f, L = system.rates(t.shape, [t], x, block.u, lanes.p)
    defects = h * f - apply(slopes(rule.nodes, DEGREE + 1), states)
    running = np.tensordot(rule.weights, h * L[0] - (lam * defects).sum(axis=0), 1)
    u = apply(rule.fit, block.u)
    return Paths(
        block.knots,
        lanes.p,
        lanes.lower,
        lanes.upper,
        states,
        u,
        costates,
        running,
        running.sum(axis=0) + phi[0],
    )


def summarise(scenarios: Scenarios, block: Block, lanes: Lanes, cost: Array, error: Array) -> Summary:
    system, rule = scenarios.system, radau(DEGREE)
    t, x = times_at(rule.nodes, block.knots), block.z[: system.nx]
    weights = np.multiply.outer(rule.weights, np.diff(block.knots, axis=0))
    values = system.outputs(t.shape, [t], x, block.u, lanes.p)[0]
    outputs = values[:, -1, -1].copy()
    for k, output in enumerate(system.equations.outputs):
        if output.cumulative:
            outputs[k] = np.einsum("jks,jks->s", values[k], weights)
    weights /= block.knots[-1]
    means = [np.einsum("njks,jks->ns", part, weights) for part in (x, block.u)]
    return Summary(block.rows, cost, error, outputs, np.concatenate([x[:, -1, -1], *means]))


def _remesh(
    block: Block, lanes: Lanes, paths: Paths, errors: Estimate, failed: Indices, tol: float
) -> list[Block]:
    within, allowed = path_tolerance(tol), tol * np.maximum(1, np.abs(paths.cost[failed]))
    lower, upper, noise = (
        lanes.lower[:, failed],
        lanes.upper[:, failed],
        0.1 * within * errors.unit[:, 0, 0, failed],
    )
    old = block.knots[:, failed]
    lane, junctions = find_junctions(
        sample_rule(DEGREE), old, errors.wanted[..., failed], lower, upper, noise
    )
    # Neighbours inherit these meshes, so they are made with room to spare.
    pieces = pieces_for(
        Collocation(), 4 * errors.cost[:, failed] / allowed, 4 * errors.path[:, failed] / within
    )
    meshes = []
    for k, own in enumerate(failed):
        kinks = junctions[lane == k]
        required = merge_times(np.unique(lanes.required[:, own]), kinks, 1e-9)
        meshes.append(spread(old[:, k], without_kinks(pieces[:, k], old[:, k], kinks), required))
    return on_meshes(block.take(failed), meshes)


def on_meshes(block: Block, meshes: list[Array]) -> list[Block]:
    """Each point on its new mesh."""
    values = apply(radau(DEGREE).fit, np.concatenate([block.z, block.u]))
    sizes, moved = np.array([len(mesh) for mesh in meshes]), []
    for size in np.unique(sizes):
        lane = np.flatnonzero(sizes == size)
        knots, old = np.array([meshes[k] for k in lane]).T.copy(), block.knots[:, lane]
        t = times_at(radau(DEGREE).nodes, knots)
        k = (t > old[1:-1, None, None]).sum(axis=0)
        left, right = (np.take_along_axis(old[None], k + side, axis=1) for side in (0, 1))
        new = np.einsum("ncjks,jksc->njks", values[:, :, k, lane], basis((t - left) / (right - left), DEGREE))
        moved.append(Block(block.rows[lane], knots, *np.split(np.ascontiguousarray(new), [len(block.z)])))
    return moved


def handed_to(scenarios: Scenarios, parents: Block, rows: Indices) -> list[Block]:
    """The parents' points as starts for these rows, with their meshes stretched to fit."""
    theirs, own = scenarios.required(parents.rows), scenarios.required(rows)
    knots = parents.knots * (own[-1] / theirs[-1])
    knots[-1] = own[-1]
    block = parents._replace(rows=rows, knots=knots)
    if len(own) == 2 or (not scenarios.sharp and np.array_equal(theirs, own)):
        return [block]
    meshes = []
    for k in range(len(rows)):
        before, after = np.unique(theirs[:, k]), np.unique(own[:, k])
        if len(before) == len(after):
            knots[:, k] = np.interp(parents.knots[:, k], before, after)
        holds = len(merge_times(knots[:, k], after, 1e-15)) == len(knots)
        meshes.append(knots[:, k] if holds else spread(knots[:, k], np.full(len(knots) - 1, 0.8), after))
    return on_meshes(block, meshes)
