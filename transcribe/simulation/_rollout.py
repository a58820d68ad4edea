"""Many plans simulated at once, roughly. Each has a lane, with its own step size.

The method is Cash and Karp's explicit pair of orders 5 and 4. A lane that blows up, or is far stiffer
than the others, is given up.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function
from ..numerics import Blocks, Bound, interval_times, runge_kutta_step, time_in, time_left, times_at
from ..problem import Problem, System, per_system

RTOL = 1e-5
ATOL = 1e-17  # times the smallest initial value: an epidemic can be held down by ten decades, and regrow
MAX_STEPS = 4000  # in all, besides two for each cell
STRAGGLER = (100, 8)  # a lane may take this many steps in a cell, plus this many times the quickest's
LANES = 16  # lanes come in multiples of this, so that few functions are built


class Rollouts(NamedTuple):
    """The plans run along the last axis. One that was given up has a NaN for its cost."""

    x: Array  # (state, knot, plan)
    cost: Array  # the minimised objective
    lowest: Array  # (constraint, plan): its least value in time, its final value or its integral
    highest: Array


def _lane(system: System) -> Blocks:
    count = len(system.equations.constraints)
    return Blocks(left=1, step=1, x=system.nx, integrals=1 + count, lowest=count, highest=count)


@per_system
def _step(system: System) -> Function:
    """One attempt at a step, for one lane. `left` is the time to the end of the cell."""
    lane = _lane(system)
    (vector, now), t, tol = lane.symbols(), ca.SX.sym("t", 3), ca.SX.sym("tol", 2)
    h = ca.fmin(now.step, now.left)

    def rates(share: float, x: Expr) -> Expr:
        time = time_in(t, ca.fmin(1, 1 - (now.left - share * h) / t[1]))
        return ca.vertcat(*system.with_constraints(time, x, system.u, system.p))

    (change, error), first = runge_kutta_step(rates, now.x, h), rates(0, now.x)[system.nx + 1 :, :]
    x = now.x + change[: system.nx]
    excess = ca.sum1(ca.fabs(error[: system.nx]) / (tol[0] * (ca.fabs(now.x) + ca.fabs(x)) + tol[1]))
    last = system.with_constraints(time_in(t, 1 - (now.left - h) / t[1]), x, system.u, system.p)[2]
    moved = lane.stack(
        left=now.left - h,
        step=now.step,
        x=x,
        integrals=now.integrals + change[system.nx :],
        lowest=ca.fmin(now.lowest, ca.fmin(first, last)),
        highest=ca.fmax(now.highest, ca.fmax(first, last)),
    )
    after = ca.if_else(ca.logic_and(excess <= 1, now.left > 0), moved, vector)
    factor = ca.fmin(ca.fmax(0.85 / ca.sqrt(ca.sqrt(excess + 1e-10)), 0.1), 5)  # a NaN gives the least
    after[lane.step] = ca.if_else(ca.logic_and(excess <= 1, h < now.step), now.step, factor * h)
    return ca.Function("step", [vector, system.u, ca.vertcat(t, system.p, tol)], [after], {"cse": True})


@per_system
def _steps(system: System, lanes: int) -> Bound:
    return Bound(_step(system).map("steps", "serial", lanes, [2], []))


@np.errstate(all="ignore")
def roll_out(problem: Problem, knots: Array, u: Array, rtol: float = RTOL) -> Rollouts:
    """`u` is (control, cell, plan), and `knots` must hold the breaks."""
    form, count, lane = problem.form, u.shape[2], _lane(problem.form.system)
    steps = _steps(form.system, lanes := LANES * -(-count // LANES) if count > 1 else 1)
    now, controls, data = (
        steps.inputs[0].reshape(lanes, -1),
        steps.inputs[1].reshape(lanes, -1),
        steps.inputs[2],
    )
    now[:] = lane.table(lanes, step=form.horizon / 16, x=form.x0, lowest=np.inf, highest=-np.inf)
    seed = np.abs(form.x0[form.x0 != 0]).min() if form.x0.any() else 1.0
    cells = np.vstack(
        [interval_times(knots), form.p_between(knots), np.outer([rtol, ATOL * seed], np.ones(len(knots) - 1))]
    ).T
    x, alive = np.full((len(knots), lanes, len(form.x0)), form.x0), np.arange(lanes) < count
    left, allowed = now[:, lane.left.start], MAX_STEPS + 2 * len(cells)
    for k, cell in enumerate(cells):
        data[:], controls[:count], left[:] = cell, u[:, k].T, (knots[k + 1] - knots[k]) * alive
        taken, limit, living = 0, allowed, np.count_nonzero(alive)
        while taken < limit and (running := np.count_nonzero(left)):
            if running < living:
                limit = min(limit, STRAGGLER[0] + STRAGGLER[1] * taken)
            now[:], taken = steps()[0].reshape(lanes, -1), taken + 1
            time_left()
        alive &= left == 0
        x[k + 1], allowed = now[:, lane.x], allowed - taken
    x, end, T = x[:, :count].T.transpose(0, 2, 1), now[:count].T, times_at(np.ones(1), knots)[0, -1]
    cost = end[lane.integrals][0] + form.system.terminal((count,), [T], x[:, -1], form.p(T))[0][0]
    lowest, highest = end[lane.lowest].copy(), end[lane.highest].copy()
    integral, terminal = form.equations.of_kind("integral"), form.equations.of_kind("terminal")
    lowest[integral] = highest[integral] = end[lane.integrals][1:][integral]
    if terminal:
        final = form.system.constraints((count,), [T], x[:, -1], form.idle, form.p(T))[0]
        lowest[terminal] = highest[terminal] = final[terminal]
    return Rollouts(x, np.where(alive[:count] & np.isfinite(cost), cost, np.nan), lowest, highest)
