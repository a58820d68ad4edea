"""The forward-backward sweep: the state, then the adjoint, then a damped step towards the control law."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function
from ..numerics import Bound, Piecewise, times_at
from ..problem import Problem, System, per_system
from ._finish import Diverged, Extremal, Tally, finish, hermite
from ._law import closed

MAX_STEPS = 2**15
MAX_SWEEPS = 1000
STAGES = np.array([0.0, 0.5, 1.0])


def _rk4(rate: Callable[[Expr, int], Expr], y: Expr, h: Expr) -> Expr:
    """One classical step. `rate` is told the stage: 0 at the start, 1 in the middle, 2 at the end."""
    k1 = rate(y, 0)
    k2 = rate(y + h / 2 * k1, 1)
    k3 = rate(y + h / 2 * k2, 1)
    return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(y + h * k3, 2))


@per_system
def _steps(system: System) -> tuple[Function, Function]:
    """A step of the state and one of the adjoint. The controls are known at the three stages."""
    nx, p, loop = system.nx, system.p, closed(system)
    t, h, u = ca.SX.sym("t", 3), ca.SX.sym("h"), ca.SX.sym("u", system.nu, 3)
    data, end = ca.vertcat(t, h, p), ca.SX.sym("end", nx)
    state = ca.vertcat(system.x, ca.SX.sym("J"))
    moved = _rk4(lambda y, k: ca.vertcat(*system.function(t[k], y[:nx], u[:, k], p)), state, h)
    forward = ca.Function("forward", [state, ca.vec(u), data], [moved])

    def halfway(a: Expr, b: Expr, rate: Callable[[Expr, int], Expr]) -> list[Expr]:
        return [a, (a + b) / 2 + h / 8 * (rate(a, 0) - rate(b, 2)), b]

    def adjoint(lam: Expr, k: int) -> Expr:
        return -H_x(t[k], x[k], u[:, k], p, lam)

    H_x = ca.Function("H_x", [*system.arguments, system.lam], [ca.gradient(system.H, system.x)])
    clipped = ca.fmin(ca.fmax(loop.unclipped, system.terms.lower), system.terms.upper)
    law = ca.Function("law", [system.t, system.x, system.lam, p], [clipped])
    x = halfway(system.x, end, lambda y, k: system.function(t[k], y, u[:, k], p)[0])
    lam = halfway(_rk4(lambda y, k: adjoint(y, 2 - k), system.lam, -h), system.lam, adjoint)
    best = ca.vertcat(*(law(t[k], x[k], lam[k], p) for k in range(3)))
    return forward, ca.Function("backward", [system.lam, system.x, end, ca.vec(u), data], [lam[0], best])


@per_system
def _sweep(system: System, n: int) -> Bound:
    """x(0), controls, data -> the cost, z at the knots, and the controls that the law asks for."""
    forward, backward = _steps(system)
    x0, u = ca.MX.sym("x0", system.nx), ca.MX.sym("u", 3 * system.nu, n)
    data = ca.MX.sym("data", forward.numel_in(2), n)
    states = forward.mapaccum("states", n, {"base": -1 if n <= 64 else 32})(ca.vertcat(x0, 0), u, data)
    x = ca.horzcat(x0, states[:-1, :])
    results = [system.phi, -ca.gradient(system.phi, system.x)]
    phi, final = ca.Function("final", [system.t, system.x, system.p], results)(
        data[2, -1], x[:, -1], data[4:, -1]
    )
    reverse = [part[:, ::-1] for part in (x[:, :-1], x[:, 1:], u, data)]
    lam, best = backward.mapaccum("costates", n, {"base": -1 if n <= 64 else 32})(final, *reverse)
    z = ca.densify(ca.vertcat(x, ca.horzcat(lam[:, ::-1], final)))
    return Bound(ca.Function("sweep", [x0, u, data], [states[-1, -1] + phi, z, ca.densify(best[:, ::-1])]))


class Sweep(NamedTuple):
    u: Array  # as (step, stage, control)
    cost: float
    z: Array  # at the knots
    change: Array  # the law's controls, less u
    size: float  # of the change, as a share of the controls


@dataclass(frozen=True, eq=False)
class Grid:
    problem: Problem
    knots: Array

    def sample(self, plan: Callable[[Array], Array]) -> Array:
        return plan(times_at(STAGES, self.knots)).T.copy()

    def relax(self, u: Array, damping: float = 0.5) -> Iterator[Sweep]:
        """Sweep after sweep, for as long as they stay finite.

        Aitken's rule sets the damping. It stays within (0, 1], and a step that raises J is taken back,
        so the sweeps descend and cannot settle on a saddle.
        """
        problem, n = self.problem, len(self.knots) - 1
        padded = 1 << (n - 1).bit_length()  # with steps of no length, so that few functions are built
        h = np.diff(self.knots)
        data = np.vstack([times_at(STAGES, self.knots), h, problem.form.p_between(self.knots)]).T
        data = np.pad(data, [(0, padded - n), (0, 0)], mode="edge")
        data[n:, 3] = 0
        run, controls = _sweep(problem.form.system, padded), np.empty((padded, *u.shape[1:]))
        weights = h[:, None, None] / problem.horizon / 3
        last: Sweep | None = None
        while damping > 1e-9:
            controls[:n], controls[n:] = u, u[-1]
            cost, z, best = run(problem.form.x0, controls.ravel(), data.ravel())
            best = best.reshape(controls.shape)[:n]
            finite = np.isfinite(cost[0]) and np.abs(z).max() < 1e100 and np.abs(best).max() < 1e100
            if last is None and not finite:
                return
            if last is not None and not (finite and cost[0] <= last.cost + 1e-7 * abs(last.cost)):
                damping /= 3
                u = last.u + damping * last.change
                continue
            change, scale = best - u, np.maximum(np.abs(u), np.abs(best)).max(axis=(0, 1)) + 1e-100
            size = float(np.sqrt((weights * (change / scale) ** 2).sum()))
            now = Sweep(u, float(cost[0]), z.reshape(padded + 1, -1)[: n + 1].T, change, size)
            yield now
            if last is not None:
                before, difference = last.change / scale, (change - last.change) / scale
                aitken = (
                    -damping
                    * (weights * before * difference).sum()
                    / ((weights * difference**2).sum() + 1e-300)
                )
                damping = min(aitken if aitken > 0 else 1.0, 4 * damping, 1.0)
            last, u = now, u + damping * change

    def settle(self, u: Array, within: float, sweeps: int, tally: Tally) -> Sweep | None:
        """The last of at most `sweeps` sweeps, which stop once the controls change by less than `within`."""
        sweep = None
        for count, sweep in enumerate(self.relax(u), 1):
            tally.iterations += 1
            if sweep.size <= within or count == sweeps:
                break
        return sweep

    def path(self, sweep: Sweep) -> Piecewise:
        with np.errstate(all="ignore"):
            return hermite(self.problem, self.knots, sweep.z)

    def split(self, pieces: Array | float) -> Grid:
        counts = np.ceil(np.broadcast_to(pieces, len(self.knots) - 1)).clip(min=1)
        if counts.sum() > MAX_STEPS:
            raise Diverged(f"it needs more than {MAX_STEPS:,} steps")
        return Grid(
            self.problem, np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), self.knots)
        )


def grid_for(problem: Problem, plan: Callable[[Array], Array]) -> tuple[Grid, Sweep]:
    """A grid on which steps under this plan are stable and roughly right, and the first sweep on it."""
    grid = Grid(problem, problem.form.pieces).split(32 * np.diff(problem.form.pieces) / problem.horizon)
    coarse = None
    while True:
        fine = next(grid.relax(grid.sample(plan)), None)
        if coarse and fine:
            size = np.abs(fine.z).max(axis=1, keepdims=True)
            if (np.abs(fine.z[:, ::2] - coarse.z) <= 1e-2 * size + 1e-9 * size.max()).all():
                return grid, fine
        grid, coarse = grid.split(2), fine


def forward_backward(problem: Problem, plan: Callable[[Array], Array], tol: float, tally: Tally) -> Extremal:
    grid, sweep = grid_for(problem, plan)
    u, within = sweep.u, 1e-3
    limit = tally.iterations + 5 * MAX_SWEEPS
    while tally.iterations < limit:
        last = grid.settle(u, within, MAX_SWEEPS, tally)
        if last is None:
            grid, u = grid.split(2), u.repeat(2, axis=0)
            continue
        found = finish(problem, grid.path(last))
        if found.meets(tol):
            return found
        if last.size > max(within, 1e-6):
            raise Diverged(f"the sweeps stalled with the controls still changing by {last.size:.0e}")
        # The error comes from the grid and from the sweeps, so tighten both.
        share = found.errors * len(found.errors) / (0.3 * tol * max(1, abs(found.cost)))
        grid = grid.split(np.nan_to_num(share ** (1 / 4), nan=2).clip(max=4))
        u, within = grid.sample(found.u), min(within / 10, tol)
    raise Diverged(f"{tally.iterations:,} sweeps were not enough")
