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
from ..problem import Form, Passage, Problem, System, per_system
from ._past import Past, knots_for_delays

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
    return Bound(_step(system).map("steps", "serial", lanes, [], []))


@np.errstate(all="ignore")
def roll_out(problem: Problem, knots: Array, u: Array, rtol: float = RTOL) -> Rollouts:
    """`u` is (control, cell, plan). `knots` must hold the breaks, and may have a column for each plan."""
    knots = knots.reshape(len(knots), -1)
    if not problem.form.written.delays:
        return _roll_out(problem.form, knots, u, rtol)
    fine, given = knots_for_delays(problem, knots)
    cells = (np.cumsum(given, axis=0)[:-1] - 1).clip(0, len(knots) - 2)
    runs = _roll_out(problem.form, fine, np.take_along_axis(u, cells[None], 1), rtol)
    own = np.argsort(~given, axis=0, kind="stable")[: len(knots)]
    return runs._replace(x=np.take_along_axis(runs.x, own[None], 1))


def _roll_out(form: Form, knots: Array, u: Array, rtol: float) -> Rollouts:
    count, lane = u.shape[2], _lane(form.system)
    steps = _steps(form.system, lanes := LANES * -(-count // LANES) if count > 1 else 1)
    now, controls, data = (part.reshape(lanes, -1) for part in steps.inputs)
    now[:] = lane.table(lanes, step=form.horizon / 16, x=form.x0, lowest=np.inf, highest=-np.inf)
    seed = np.abs(form.x0[form.x0 != 0]).min() if form.x0.any() else 1.0
    numbers = *interval_times(knots), *form.p((knots[:-1] + knots[1:]) / 2), rtol, ATOL * seed
    cells, widths = np.stack(np.broadcast_arrays(*numbers), axis=-1), np.diff(knots, axis=0)
    x, alive = np.full((len(knots), lanes, len(form.x0)), form.x0), np.arange(lanes) < count
    left, allowed, own = now[:, lane.left.start], MAX_STEPS + 2 * len(cells), now[:count]
    acts, past = _acting(form, knots), Past.of(form, knots, count)
    for k, cell in enumerate(cells):
        data[count:], data[:count], controls[:count], left[:count] = cell[0], cell, u[:, k].T, widths[k]
        left *= alive
        if acts[:, k].any():
            time = np.broadcast_to(cell[:, 0] + cell[:, 2], count)
            after, *added = Passage(form, time, acts[:, k], own[:, lane.x].T).forward()
            own[:, lane.x], own[:, lane.integrals] = after.T, own[:, lane.integrals] + np.vstack(added).T
            x[k] = now[:, lane.x]
        if past:
            past.enter(k, data[:count, 3:-2], own[:, lane.x].T, u[:, k])
        taken, limit, living = 0, allowed, np.count_nonzero(left)
        while taken < limit and (running := np.count_nonzero(left)):
            if running < living:
                limit = min(limit, STRAGGLER[0] + STRAGGLER[1] * taken)
            now[:], taken = steps()[0].reshape(lanes, -1), taken + 1
            time_left()
        alive &= left == 0
        x[k + 1], allowed = now[:, lane.x], allowed - taken
        if past:
            past.leave(k, data[:count, 3:-2], own[:, lane.x].T, u[:, k])
    x, end = x[:, :count].T.transpose(0, 2, 1), own.T
    T = times_at(np.ones(1), np.append(knots[knots < knots[-1, 0]].max(), knots[-1, 0]))[0, -1]
    cost = end[lane.integrals][0] + form.system.terminal((count,), [T], x[:, -1], form.p(T))[0][0]
    lowest, highest = end[lane.lowest].copy(), end[lane.highest].copy()
    integral, terminal = form.equations.of_kind("integral"), form.equations.of_kind("terminal")
    lowest[integral] = highest[integral] = end[lane.integrals][1:][integral]
    if terminal:
        final = form.system.constraints((count,), [T], x[:, -1], form.idle, form.p(T))[0]
        lowest[terminal] = highest[terminal] = final[terminal]
    return Rollouts(x, np.where(alive[:count] & np.isfinite(cost), cost, np.nan), lowest, highest)


def _acting(form: Form, knots: Array) -> Array:
    """As (jump, cell, column of knots)."""
    acts = np.zeros((len(form.written.jumps), len(knots) - 1, knots.shape[1]))
    for kind, time in zip(form.jump_kinds, form.jump_knots, strict=True):
        acts[kind, np.abs(knots[:-1] - time).argmin(axis=0), np.arange(knots.shape[1])] = 1
    return acts
