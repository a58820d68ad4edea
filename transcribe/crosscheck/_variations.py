"""The second variation of J among the changes of a plan that its bounds, steps and constraints allow.

The changes are spanned by a level for each control on each cell, or each period, where it is off its
bounds, and by the time of each switch between bounds. The linearised equations carry each into the states,
which gives the Hessian of the Lagrangian. It must be positive on the changes that keep every binding
constraint. For a stepwise or a bang-bang plan these are all the changes there are. Along other arcs, what
is quicker than a cell is left to Legendre's condition.

Moving a switch by ξ makes δx jump by (f⁻ - f⁺) ξ. With K = -H, it adds to twice the change in J

    (K⁻_t - K⁺_t + K⁻_x f⁺ - K⁺_x f⁻) ξ²  +  (K⁻_x - K⁺_x) (δx⁻ + δx⁺) ξ.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .._types import TINY, Array, Indices, Mask
from ..numerics import Kernel, gauss, kernel, time_left, times_at
from ..problem import Problem, System, per_system
from ._arcs import Arcs, Undecided
from ._levels import reach_of
from ._linearised import linearised
from ._run import Run

NODES = 4  # a multiplier's density can swing widely within an interval
RULE = gauss(NODES)
CELLS = 96
MOST_CHANGES = 1200
MOST_WORK = 1e7  # intervals times states times changes
REPEATS = 1e-6  # a constraint that is this near to a combination of the others adds nothing
POSITIVE, NEGATIVE = 1e-9, -1e-4  # of the size of the Hessian's terms
FAR = 10  # times a large change: the room on a side without a bound
FORETOLD = (2, 32)  # times the limit: the falls in J for which a change is sized
NO_ROOM = "J curves down only where it cannot fall by the tolerance"


class Changes(NamedTuple):
    control: Indices  # of each level
    acts: Mask  # (level, interval)
    switches: Indices  # the knots that move


class Variation(NamedTuple):
    hessian: Array
    size: Array  # of the terms on its diagonal
    rows: Array  # (constraint, node, interval, change): the change in its value or integrand
    final: Array  # (constraint, change): of a terminal or integral constraint, or a state's at the horizon


class Quadratic(NamedTuple):
    """The second variation among some changes."""

    changes: Changes
    hessian: Array
    size: Array  # of the terms on its diagonal
    rows: Array  # (row, change): what the binding constraints forbid


@per_system
def _first_derivatives(system: System) -> Kernel:
    """t, x, u, p, lam -> f, and the derivatives of -H in t, x and u."""
    slopes = [ca.gradient(-system.H, v) for v in (system.t, system.x, system.u)]
    return kernel([*system.arguments, system.lam], [system.f, *slopes])


@per_system
def _constraint_slopes(system: System) -> Kernel:
    return kernel(system.arguments, [ca.jacobian(system.terms.constraints, ca.vertcat(system.x, system.u)).T])


def least_curvature(arcs: Arcs, problem: Problem, limit: float) -> tuple[float, float]:
    """The least curvature of J, relative to its terms, and the time around which that change acts.

    It is positive if that holds among all the changes that might be allowed. It is negative only along
    one that surely is, and that could lower J by more than `limit`. `problem` is the run's own, with its
    constraints.
    """
    if (loose := _quadratic(arcs, problem, surely=False)) is None:
        return np.inf, np.nan
    lowest = _spectrum(loose, 1 / np.sqrt(loose.size + TINY))[0].min(initial=np.inf)
    if lowest > POSITIVE:
        return float(lowest), np.nan
    if lowest < NEGATIVE and (sure := _quadratic(arcs, problem, surely=True)):
        changes, unit = sure.changes, 1 / np.sqrt(sure.size + TINY)
        values, vectors = _spectrum(sure, unit)
        if values.min(initial=np.inf) < NEGATIVE:
            in_room, ways = _spectrum(sure, room := _room(arcs, changes))
            # A simulation moves levels only, so where switches move too, the parabola must serve.
            if -in_room.min(initial=0) / 2 <= limit or not (
                len(changes.switches) or _falls(arcs, sure, room[:, None] * ways[:, in_room < 0], limit)
            ):
                raise Undecided(NO_ROOM)
            middles = (arcs.knots[:-1] + arcs.knots[1:]) / 2
            times = np.append(changes.acts @ middles / changes.acts.sum(axis=1), arcs.knots[changes.switches])
            return float(values[0]), float(times[np.argmax(np.abs(vectors[:, 0]))])
    raise Undecided("J is flat along some change of the plan, or curves down where a bound may forbid it")


def can_fall(arcs: Arcs, problem: Problem, limit: float, cuts: ArrayLike) -> bool:
    """Whether J falls by `limit` where it curves down, if no constraint binds. Cells also end at `cuts`."""
    try:
        found = _quadratic(arcs._replace(switches=arcs.switches[:0]), problem, surely=False, cuts=cuts)
    except Undecided:
        return True  # Nothing shows that it cannot.
    if found is None:
        return False
    found = found._replace(rows=found.rows[:0])
    values, vectors = _spectrum(found, room := _room(arcs, found.changes, farther=True))
    return _falls(arcs, found, room[:, None] * vectors[:, values < 0], limit)


def _falls(arcs: Arcs, found: Quadratic, downhill: Array, limit: float) -> bool:
    """By simulation, since a response that saturates soon leaves its parabola. The columns of `downhill` are
    changes of the levels, the most promising first.
    """
    if not limit or not downhill.size:
        return bool(downhill.size)
    run, changes = arcs.run, found.changes
    own = run.cost_under(run.u)
    for change in _sized(found.hessian, downhill, limit):
        moved = run.u.on(arcs.knots)
        np.add.at(moved.coefficients[:, 0], changes.control, change[:, None] * changes.acts)
        form = run.problem.form
        if run.cost_under(replace(moved, box=(form.lower, form.upper))) < own - limit:
            return True
    return False


def _sized(hessian: Array, downhill: Array, limit: float) -> Iterator[Array]:
    """Either way, and just large enough to matter, so that the parabola is as true as it can be."""
    ways = [*downhill.T[:2], downhill.sum(axis=1)] if downhill.shape[1] > 1 else downhill.T
    for times, way, side in itertools.product(FORETOLD, ways, (1, -1)):
        if (curvature := way @ hessian @ way) < 0:
            yield side * way * np.sqrt(2 * times * limit / -curvature)


def _quadratic(arcs: Arcs, problem: Problem, *, surely: bool, cuts: ArrayLike = ()) -> Quadratic | None:
    """Among the changes that surely are allowed, or that might be. None if there are none."""
    changes = _changes(arcs, arcs.inside if surely else ~arcs.held, cuts)
    count = len(changes.control) + len(changes.switches)
    if not count:
        return None
    if count > MOST_CHANGES or count * len(arcs.knots) * len(problem.states) > MOST_WORK:
        raise Undecided("the plan has too many states and controls for the test")
    found = _variation(arcs.run, problem, arcs, changes)
    if not all(np.isfinite(part).all() for part in found):
        raise Undecided("the equations have no second derivatives along the plan")
    rows = _binding_rows(problem, arcs, found, changes, surely=surely)
    return Quadratic(changes, found.hessian, found.size, rows)


def _spectrum(found: Quadratic, unit: Array) -> tuple[Array, Array]:
    """The curvatures from the least up, and their directions, with each change measured in its `unit`."""
    from scipy.linalg import null_space

    time_left()
    rows = found.rows * unit
    rows = rows[np.abs(rows).max(axis=1) > 0]
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    # A path constraint has a row for each node. Their triangular factor is small, and forbids the same.
    allowed = null_space(np.linalg.qr(rows, mode="r"), REPEATS) if len(rows) else np.eye(len(unit))
    values, vectors = np.linalg.eigh(allowed.T @ (unit[:, None] * found.hessian * unit) @ allowed)
    return values, allowed @ vectors


def _room(arcs: Arcs, changes: Changes, *, farther: bool = False) -> Array:
    """How far each level is from its nearer bound, or its farther one, and each switch from the next."""
    run, h = arcs.run, np.diff(arcs.knots)
    form, u = run.problem.form, run.samples[1]
    room = (np.maximum if farther else np.minimum)(u.T - form.lower, form.upper - u.T).T.mean(axis=1)
    reach = np.array([reach_of(run, k) for k in range(run.nu)])
    # Without a bound, nothing but a simulation can say how far J falls.
    room = np.where(np.isinf(room[: run.nu]), FAR * reach[:, None], room[: run.nu])[changes.control]
    gaps = np.diff([0, *arcs.knots[changes.switches], arcs.knots[-1]])
    return np.append((room * changes.acts) @ h / (changes.acts @ h), np.minimum(gaps[:-1], gaps[1:]))


def _changes(arcs: Arcs, is_free: Mask, cuts: ArrayLike) -> Changes:
    knots, count = arcs.knots, min(CELLS, max(8, MOST_CHANGES // (2 * len(is_free))))
    edges = arcs.run.periods or np.union1d(np.linspace(0, knots[-1], count + 1), cuts)
    cell = np.searchsorted(edges, (knots[:-1] + knots[1:]) / 2)
    levels = [(k, free & (cell == c)) for k, free in enumerate(is_free) for c in np.unique(cell[free])]
    acts = np.array([where for _, where in levels], bool).reshape(len(levels), len(cell))
    return Changes(np.array([k for k, _ in levels], np.intp), acts, arcs.switches)


def _variation(run: Run, problem: Problem, arcs: Arcs, changes: Changes) -> Variation:
    knots, nx, nu = arcs.knots, len(problem.states), len(problem.controls)
    h, t, levels = np.diff(knots), times_at(RULE.nodes, knots), len(changes.control)
    F, W, _, final_hessian = linearised(run, knots, NODES)
    F, W = F[..., : nx + nu], W[..., : nx + nu, : nx + nu]
    v = np.zeros((NODES, len(h), nx + nu, levels + len(changes.switches)))  # δx and δu at the nodes
    v[:, :, nx + changes.control, np.arange(levels)] = changes.acts.T
    hessian, integrals = np.zeros((v.shape[-1],) * 2), np.zeros((len(problem.constraints), v.shape[-1]))
    dx, size = np.zeros((nx, v.shape[-1])), np.zeros(v.shape[-1])
    for k in range(len(h)):
        time_left()
        for j in levels + np.flatnonzero(changes.switches == k):
            jump, slope, terms, integrals[:, j] = _at_switch(run, problem, knots, k, ~arcs.held[:, k])
            cross = slope @ dx
            hessian[j], hessian[:, j] = hessian[j] + cross, hessian[:, j] + cross
            terms = np.append(terms, slope * jump)
            hessian[j, j], size[j], dx[:, j] = terms.sum(), np.abs(terms).sum(), jump
        # One step of Gauss collocation, which is stable however stiff the equations are.
        weighed = h[k] * np.einsum("ji,iab->jaib", RULE.integrate, F[:, k]).reshape(NODES * nx, -1)
        on_states = np.tile(np.arange(nx + nu) < nx, NODES)
        known = np.tile(dx, (NODES, 1)) + weighed @ v[:, k].reshape(len(on_states), -1)
        v[:, k, :nx] = np.linalg.solve(np.eye(NODES * nx) - weighed[:, on_states], known).reshape(
            NODES, nx, -1
        )
        dx = dx + h[k] * np.tensordot(RULE.weights, F[:, k] @ v[:, k], 1)
    weighted, flat = W * np.outer(RULE.weights, h)[..., None, None], v.reshape(-1, v.shape[-1])
    hessian += flat.T @ (weighted @ v).reshape(flat.shape) + dx.T @ final_hessian @ dx
    size += (np.abs(v) * (np.abs(weighted) @ np.abs(v))).sum(axis=(0, 1, 2))
    size += (np.abs(dx) * (np.abs(final_hessian) @ np.abs(dx))).sum(axis=0)

    def slopes(t: Array) -> Array:
        at = [t], run.x(t), run.u(t), problem.form.p(t)
        return _constraint_slopes(problem.form.system)(t.shape, *at)[0].reshape(-1, nx + nu, *t.shape)

    rows = np.einsum("gvnk,nkvc->gnkc", slopes(t), v, optimize=True)
    final = slopes(times_at(np.ones(1), knots)[0, -1:])[:, :nx, 0] @ dx
    integral = problem.form.equations.of_kind("integral")
    final[integral] = (integrals + np.einsum("n,k,gnkc->gc", RULE.weights, h, rows))[integral]
    return Variation(hessian, size, rows, final)


def _at_switch(run: Run, problem: Problem, knots: Array, k: int, is_free: Mask) -> tuple[Array, ...]:
    """f⁻ - f⁺, K⁻_x - K⁺_x, the terms of the factor on ξ², and g⁻ - g⁺."""
    t = times_at(np.array([1.0, 0.0]), knots[k - 1 : k + 2])[[0, 1], [0, 1]]
    x, u, form = run.x(t), run.u(t), run.problem.form
    f, K_t, K_x, K_u = _first_derivatives(form.system)((2,), [t], x, u, form.p(t), run.lam(t))
    steps = np.abs(K_u[: len(is_free)] @ [1, -1])
    if (is_free & (steps > 1e-6 * run.H.H_u_size[: len(is_free)].max(axis=(1, 2)))).any():
        raise Undecided("a control that is off its bounds reacts to the switch of another")
    terms = np.concatenate([K_t[0] * [1, -1], K_x[:, 0] * f[:, 1], -K_x[:, 1] * f[:, 0]])
    g = problem.form.system.constraints((2,), [t], x, u, problem.form.p(t))[0]
    return f @ [1, -1], K_x @ [1, -1], terms, g @ [1, -1]


def _binding_rows(problem: Problem, arcs: Arcs, found: Variation, changes: Changes, *, surely: bool) -> Array:
    """What must not change: each constraint that has a price, or to be sure, each that is on its bound."""
    rows = [found.final[arcs.final_touched if surely else arcs.final_priced]]
    equations, densities = problem.form.equations, arcs.run.u(times_at(RULE.nodes, arcs.knots))
    masses = densities[len(problem.controls) :] * np.outer(RULE.weights, np.diff(arcs.knots))
    for j, k in enumerate(equations.of_kind("path")):
        if surely:
            rows.append(found.rows[k][:, arcs.touched[j]].reshape(-1, found.rows.shape[-1]))
        # Along a constraint, each cell can keep only its mean. A level merely touches it.
        is_on = arcs.acts[j]
        starts = np.append(True, is_on[1:] != is_on[:-1])
        if not (arcs.run.periods and equations.paths_on_states[j]):
            starts[1:] |= (changes.acts[:, 1:] & ~changes.acts[:, :-1]).any(axis=0)
        weighted = np.einsum("nk,nkc->kc", masses[j] * is_on, found.rows[k])
        rows.append(np.add.reduceat(weighted, np.flatnonzero(starts)))
    return np.vstack(rows)
