"""dJ/dp at a time at which several switches, steps or jumps coincide, and p moves only some of them.

They part as p changes, and leave slivers of time in which some have happened and others have not. J changes
by what H differs in those slivers. If the switches interact, J has a kink, and the slope is the mean of its
two sides.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array
from ..accuracy import slopes_in_controls
from ..numerics import CLOSE, Kernel, kernel, merge_times
from ..problem import Form, Passage, Problem, System, constraint_values, per_system, switch_motions
from ._trajectory import Trajectory

PARTED = 1e-8  # of the horizon: how far the fastest switch is moved
SAME = 1e-9  # a smaller relative difference is rounding
BINDS = 1e-5  # of a limit: with less room than this, a state is on it


class Shared(NamedTuple):
    time: float
    switches: Array  # d(time)/dp of each, as (switch, number); a row of zeros stands for all that stays
    jumps: Array  # likewise, as (jump, number), and NaN for a jump that does not act then


class Side(NamedTuple):
    """The plan just before a time, or just after it."""

    t: float
    x: Array
    u: Array
    lam: Array


@per_system
def _jump_motions(system: System) -> Kernel:
    return kernel([system.p], [ca.jacobian(system.terms.jump_times, system.p).T])


def shared_times(form: Form) -> list[Shared]:
    times, T, size = form.breaks[1:-1], form.horizon, form.system.p.numel()
    rows: list[list[Array]] = [[] for _ in times]
    for here, motions in switch_motions(form.system, form.p, times, T):
        for k, motion in zip(np.flatnonzero(here), motions.T, strict=True):
            rows[k].append(motion)
    found = []
    for time, own in zip(times.tolist(), rows, strict=True):
        if not np.any(own):
            continue
        jumps = np.full((len(form.written.jumps), size), np.nan)
        if (acts := form.jump_knots == time).any():
            motions = _jump_motions(form.system)((), form.p(0.0))[0].reshape(-1, size)
            jumps[form.jump_kinds[acts]] = motions[acts]
            own.extend(motions[acts])
        before, after = (form.p(time + way * CLOSE * T / 2)[: form.system.first_signal] for way in (-1, 1))
        if not np.allclose(before, after, rtol=PARTED, atol=0):  # A table steps.
            own.append(np.zeros(size))
        if not np.allclose(own, own[0], rtol=SAME, atol=0):
            found.append(Shared(time, np.array([*own, np.zeros(size)]), jumps))
    return found


def from_shared_time(path: Trajectory, priced: Problem, shared: Shared, *, adapts: bool) -> Array:
    """The slopes in p. If the plan `adapts`, its controls are the best for each sliver."""
    assert path.lam is not None
    T, slopes = priced.horizon, np.zeros(len(path.problem.form.p(0.0)))
    times = shared.time + CLOSE * T * np.array([-0.5, 0.5])
    sides = [Side(float(t), path.x(t), path.u(t), path.lam(t)) for t in times]
    is_held_by_a_limit = path.multipliers is not None and _is_on_a_limit(path, shared.time)
    for k in np.flatnonzero(shared.switches[:, : len(slopes)].any(axis=0)).tolist():
        if is_held_by_a_limit:  # Its multiplier would have to move too.
            slopes[k] = math.nan
            continue
        both = [way * _change(path, priced, shared, sides, k, way, adapts=adapts) for way in (-1, 1)]
        known = [each for each in both if not math.isnan(each)]
        slopes[k] = sum(known) / len(known) if known else math.nan
    return slopes


def _is_on_a_limit(path: Trajectory, time: float) -> bool:
    """Whether a constraint on the states alone binds then."""
    equations, knots = path.problem.form.equations, merge_times(path.x.knots, path.u.knots)
    rows = np.array(equations.of_kind("path"), np.intp)[equations.paths_on_states]
    values = constraint_values(path.problem, path.x, path.u, knots)
    return bool((values.excess[rows][:, np.abs(values.t - time) < PARTED * knots[-1]] > -BINDS).any())


def _change(
    path: Trajectory, priced: Problem, shared: Shared, sides: list[Side], k: int, way: int, *, adapts: bool
) -> float:
    """In J, for each unit by which number k moves this way. NaN if J steps, as two jumps change places."""
    form, (before, after) = priced.form, sides
    edges = np.unique(way * shared.switches[:, k])
    step = PARTED * form.horizon / np.abs(edges).max()
    acts = [1.0 * np.isclose(way * shared.jumps[:, k], edge, rtol=SAME, atol=0) for edge in edges]
    x, lam, change, t = [before.x], [after.lam], 0.0, np.array(after.t)
    for own in acts:
        x.append(Passage(form, t, own, x[-1]).forward()[0] if own.any() else x[-1])
    if np.any(acts) and not np.allclose(
        x[-1], Passage(form, t, np.sum(acts, axis=0), x[0]).forward()[0], SAME, 0
    ):
        return math.nan
    for edge, own, state in reversed(list(zip(edges, acts, x, strict=False))):
        earlier, _, W_t = Passage(form, t, own, state).backward(lam[0]) if own.any() else (lam[0], 0, [0])
        lam, change = [earlier, *lam], change - edge * W_t[0]
    for j, middle in enumerate((edges[:-1] + edges[1:]) / 2, start=1):
        side = before if middle < 0 else after
        p = form.p(side.t)
        usual = _hamiltonian(form, side, p)
        p[k] += way * step
        sliver = Side(shared.time + step * middle, x[j], side.u, lam[j])
        if adapts:
            H = np.fmax.reduce([_highest(path.problem, form, sliver._replace(u=each.u), p) for each in sides])
        else:
            H = _hamiltonian(form, sliver, p)
        change -= (edges[j] - edges[j - 1]) * (H - usual)
    return float(change)


def _arguments(form: Form, at: Side, p: list[float]) -> tuple[list[float], Array, Array, list[float]]:
    """A path constraint adds nothing to H, so its density is zero."""
    return [at.t], at.x, np.pad(at.u, (0, form.system.nu - len(at.u))), p


def _hamiltonian(form: Form, at: Side, p: list[float]) -> float:
    return float(form.system.hamiltonian((), *_arguments(form, at, p), at.lam)[0][0])


def _paths(form: Form, at: Side, p: list[float]) -> Array:
    """The values of the path constraints, which are the slopes of -H in their densities."""
    return -slopes_in_controls(form.system)((), *_arguments(form, at, p), at.lam)[0][len(at.u) :]


def _highest(problem: Problem, form: Form, at: Side, p: list[float]) -> float:
    """H at its nearest peak, within the bounds and the mixed constraints. A level stays as it is."""
    from scipy.optimize import NonlinearConstraint, minimize

    if not len(at.u):
        return _hamiltonian(form, at, p)
    box, own = np.array([problem.form.lower, problem.form.upper]), problem.form
    box[:, own.written.leveled] = at.u[own.written.leveled]
    unit = np.where(np.isfinite(width := box[1] - box[0]) & (width > 0), width, np.abs(at.u).clip(1))
    slopes, curvature = (
        part[: len(unit)] for part in slopes_in_controls(form.system)((), *_arguments(form, at, p), at.lam)
    )
    start = _hamiltonian(form, at, p)
    size = np.nan_to_num(np.abs([slopes * unit, curvature * unit**2]), posinf=0).max() or abs(start) or 1.0
    constraints, mixed = [], ~own.equations.paths_on_states
    if (limits := own.path_limits) is not None and mixed.any():
        g_unit = np.ptp([_paths(form, at._replace(u=at.u + a * unit), p)[mixed] for a in (0, 1e-3)], axis=0)
        g_unit = 1e3 * np.where(g_unit > TINY, g_unit, 1e-3)
        constraints = [
            NonlinearConstraint(
                lambda v: _paths(form, at._replace(u=v * unit), p)[mixed] / g_unit, *limits[:, mixed] / g_unit
            )
        ]
    found = minimize(
        lambda v: (start - _hamiltonian(form, at._replace(u=v * unit), p)) / size,
        at.u / unit,
        method="SLSQP",
        bounds=(box / unit).T,
        constraints=constraints,
        tol=1e-12,
    )
    return start - size * found.fun if found.success else math.nan
