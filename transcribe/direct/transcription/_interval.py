"""One interval of the transcription, in symbols. The NLP is this, repeated along the mesh.

An interval reads its own unknowns and those of the interval before it, and nothing else. Whatever spans
time is carried from one to the next, which keeps the KKT matrix banded:

    unknowns   rows      what the rows say
    states     defects   x' = f, by the scheme, from the last state of the interval before
    sums       sums      a lifted sum equals its formula at each node
    totals     totals    an integral constraint so far = the total before + this interval's part
    controls   levels    in a stepwise plan, a level = the level before; lifted where a period starts
    clock      clock     the shift of this interval's end = the shift before + the change of its width
    stretch    stretch   the factor on its width = the factor before; lifted where a phase starts
    free       free      each free number's change = the change before, and so the one in w_0
               gap       the time between two knots that slide with the free numbers stays positive
    sources    sources   what a delayed term repeats equals its formula at each node
    delayed    delayed   the term = its source one lag earlier, which `_links.py` supplies
               path      the path constraints, at the interval's start and at the Radau nodes

Only those links reach further back. A jump acts on the last state of the interval before, and adds to the
cost and the totals.

A block that a problem does not need is empty. A smooth problem has only controls, states and defects.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..._types import Expr, Function, Indices
from ...numerics import Blocks, radau, resample, time_in, time_left
from ...problem import Lifted, System, jump_map, jumping_states, lifted, moves_with, per_system
from ._layout import Basis, singular_to_nodes, to_nodes
from ._scheme import Scheme

SWEEPS = 0.5  # of the Lagrangian's gradient, in time, that each colour takes until IPOPT has made a step


class Shape(NamedTuple):
    """All that an interval's expressions depend on, besides the equations and the scheme."""

    bases: tuple[Basis, ...]
    logarithmic: tuple[bool, ...]  # by state: whether its unknown is log(x + scale) rather than x / scale
    stepwise: bool = False
    moving: bool = False  # whether the knots move
    free: tuple[int, ...] = ()  # where the free numbers stand in p
    slides: bool = False  # whether knots move with those


class Derivatives(NamedTuple):
    """Functions of some unknowns and an interval's data."""

    values: Function  # -> cost, rows
    first: Function  # -> cost, gradient, rows, the Jacobian's nonzeros
    second: Function  # with the cost's factor and the multipliers -> the upper Hessian's nonzeros
    jacobian: Indices  # the rows and columns of those nonzeros
    hessian: Indices


class Interval(NamedTuple):
    unknowns: Blocks
    rows: Blocks
    data: Blocks
    final_rows: Blocks  # after the last interval
    own: list[slice]  # by control, its own values within the block of controls
    lift: Lifted | None
    step: Derivatives  # of the unknowns before and its own
    final: Derivatives  # of the last interval's unknowns
    report: Function  # like `step` -> the controls and path constraints at the nodes, and the integrals


@per_system
def interval_of(system: System, scheme: Scheme, shape: Shape) -> Interval:
    nx, nu, d, nodes = system.nx, system.nu, scheme.degree, len(scheme.state_nodes)
    of_kind = system.equations.of_kind
    path, integral, terminal = of_kind("path"), of_kind("integral"), of_kind("terminal")
    # A scheme with no states between the knots has dense blocks in any case.
    lift = lifted(system) if scheme.has_inner_states else None
    sums, moving = lift.size if lift else 0, int(shape.moving)
    ends = list(itertools.accumulate((to_nodes(basis, d).shape[1] for basis in shape.bases), initial=0))
    own = [slice(*pair) for pair in itertools.pairwise(ends)]
    carried = {"totals": len(integral), "clock": moving, "stretch": moving, "free": len(shape.free)}
    delays = system.equations.delays
    inner = {"sums": sums * d, "sources": delays * d, "delayed": delays * d}
    unknowns = Blocks(controls=ends[-1], **inner, states=nx * nodes, **carried)
    rows = Blocks(
        levels=nu * shape.stepwise,
        **inner,
        defects=nx * nodes,
        **carried,
        gap=shape.slides,
        path=len(path) * (d + 1),
    )
    data = Blocks(
        time=3,
        horizon=moving,
        p=system.p.numel(),
        singular=nu * (Basis.ARCS in shape.bases),
        x_scale_before=nx,
        x_scale=nx,
        u_scale=nu,
        sum_scale=sums,
        source_scale=delays,
        delayed_scale=delays,
        acts=len(system.equations.jumps),
        gap=shape.slides,  # as a share of the horizon, at the start
        g_scale=len(system.equations.constraints),
        cost_scale=1,
        centre=ends[-1],
        proximal=1,
        is_first=bool(shape.free),
        free_scale=len(shape.free),
        motions=2 * len(shape.free),  # of the interval's start, and then of its width, with each free number
    )
    final_rows = Blocks(integral=len(integral), terminal=len(terminal))
    (w_before, before), (w, now), (numbers, given) = unknowns.symbols(), unknowns.symbols(), data.symbols()

    p, t, x0_change, limit_change = _freed(system, shape.free, now.free, given)
    horizon, clock = t[0] + t[1] - t[2], ca.SX(0, 1)
    gap = given.gap * t[1] / given.time[1] if shape.slides else ca.SX(0, 1)
    if moving:
        widening = given.horizon * (now.clock - before.clock)
        t = t + ca.vertcat(given.horizon * before.clock, widening, 0)
        clock = 1 + widening / given.time[1] - now.stretch
    u = ca.diag(given.u_scale) @ _controls(shape, d, [now.controls[run] for run in own], given.singular)
    inputs = ca.vertcat(u, ca.diag(given.sum_scale) @ ca.reshape(now.sums, sums, d))
    equations = lift.equations if lift else system.with_constraints
    chart, p_at_nodes = _Chart(shape.logarithmic, given.x_scale), p
    if delays:
        p_at_nodes = ca.repmat(p, 1, d)
        p_at_nodes[system.first_signal :, :] = 0
        p_at_nodes[system.delay_slots, :] = ca.diag(given.delayed_scale) @ ca.reshape(now.delayed, delays, d)

    def rates(time: Expr, z: Expr, v: Expr) -> tuple[Expr, Expr]:
        f, L, g = equations(time, chart.state(z), v, p_at_nodes)
        return f / chart.slope(z), ca.vertcat(L, g[integral, :])

    start, z = chart.continued(before.states[-nx:], given.x_scale_before), ca.reshape(now.states, nx, nodes)
    start, added = start + x0_change / given.x_scale, ca.SX(1 + len(integral), 1)
    if system.equations.jumps:
        after, jump_cost, totals = jump_map(system)(time_in(t, 0), chart.state(start), p, given.acts)
        changed = np.flatnonzero(jumping_states(system)).tolist()
        start[changed], added = chart.unknown(after)[changed], ca.vertcat(jump_cost, totals[integral, :])
    running, defects, inside = scheme.interval(rates, t, start, z, inputs)
    integrals, times = running + added, ca.horzcat(*(time_in(t, tau) for tau in radau(d).nodes))
    at_nodes = times, chart.state(inside), inputs, p_at_nodes
    along = equations(*at_nodes)[2][path, :]
    # The value at the start is extrapolated, so that its multiplier can be shared out among the nodes.
    checked = ca.horzcat(along @ ca.DM(resample(d, (0.0,)).T), along) - ca.repmat(
        limit_change[path, :], 1, d + 1
    )
    step_rows = rows.stack(
        levels=before.controls - now.controls if shape.stepwise else ca.SX(0, 1),
        sums=ca.diag(1 / given.sum_scale) @ lift.defects(*at_nodes) if lift else ca.SX(0, 1),
        sources=_sources(system, at_nodes, given.source_scale) - now.sources,
        delayed=now.delayed * (t[1] / given.time[1] if shape.slides else 1),
        defects=defects,
        gap=gap,
        totals=before.totals + integrals[1:, :] / given.g_scale[integral, :] - now.totals,
        clock=clock,
        stretch=before.stretch - now.stretch,
        free=before.free - now.free,
        path=ca.diag(1 / given.g_scale[path, :]) @ checked,
    )
    cost = integrals[0] / given.cost_scale + given.proximal / 2 * ca.sumsqr(now.controls - given.centre)

    at_end = [system.t, system.x, system.p], [horizon, chart.state(z[:, -1]), p]
    phi, g = ca.substitute([system.phi, system.terms.constraints[terminal, :]], *at_end)
    last_rows = final_rows.stack(
        integral=now.totals - limit_change[integral, :] / given.g_scale[integral, :],
        terminal=(g - limit_change[terminal, :]) / given.g_scale[terminal, :],
    )

    both = ca.vertcat(w_before, w)
    return Interval(
        unknowns,
        rows,
        data,
        final_rows,
        own,
        lift,
        _differentiate(both, numbers, cost, step_rows),
        _differentiate(w, numbers, phi / given.cost_scale, last_rows),
        ca.Function("report", [both, numbers], [ca.densify(part) for part in (u, along, running)]),
    )


def _sources(system: System, at_nodes: tuple[Expr, ...], scale: Expr) -> Expr:
    if not system.equations.delays:
        return ca.SX(0, 1)
    return ca.vec(ca.diag(1 / scale) @ ca.Function("y", system.arguments, [system.terms.sources])(*at_nodes))


def _freed(system: System, slots: tuple[int, ...], free: Expr, given: Any) -> tuple[Expr, Expr, Expr, Expr]:
    """After a change in the free numbers: p, the interval's times, and the changes in x0 and the limits."""
    terms = system.terms
    if not slots:
        return given.p, given.time, ca.SX(system.nx, 1), ca.SX(terms.floor.numel(), 1)
    change, p = given.free_scale * free, ca.SX(given.p)
    p[list(slots)] += change
    t = given.time + ca.vertcat(ca.reshape(given.motions, -1, 2).T @ change, 0)

    def changed(*sides: Expr) -> Expr:
        """Of the side that moves. Where both limits of a constraint do, they move alike."""
        changes = ca.SX(sides[0].numel(), 1)
        for values in sides:
            before, after = (ca.substitute(values, system.p, numbers) for numbers in (given.p, p))
            for k in np.flatnonzero(moves_with(system, values, slots)).tolist():
                changes[k] = after[k] - before[k]
        return changes

    return p, t, given.is_first * changed(terms.initial), changed(terms.floor, terms.ceiling)


def _controls(shape: Shape, degree: int, own: list[Expr], singular: Expr) -> Expr:
    """The controls at the nodes, as (control, node)."""
    columns = []
    for k, basis in enumerate(shape.bases):
        values = ca.sparsify(ca.DM(to_nodes(basis, degree))) @ own[k]
        if basis == Basis.ARCS:
            values += singular[k] * (ca.DM(singular_to_nodes(degree)) @ own[k] - values)
        columns.append(values)
    return ca.horzcat(*columns).T


class _Chart(NamedTuple):
    """The states in terms of their unknowns z: x = scale z, or in logarithms x = exp(z) - scale."""

    logarithmic: tuple[bool, ...]
    scale: Expr

    def state(self, z: Expr) -> Expr:
        return self._rows(lambda k: ca.exp(z[k, :]) - self.scale[k], lambda k: self.scale[k] * z[k, :])

    def unknown(self, x: Expr) -> Expr:
        return self._rows(lambda k: ca.log(x[k] + self.scale[k]), lambda k: x[k] / self.scale[k])

    def slope(self, z: Expr) -> Expr:
        return self._rows(lambda k: ca.exp(z[k, :]), lambda k: ca.repmat(self.scale[k], 1, z.size2()))

    def continued(self, z: Expr, scale: Expr) -> Expr:
        """The unknowns of the same state as `z` stands for under another scale."""
        return self._rows(
            lambda k: ca.log(ca.exp(z[k]) + (self.scale[k] - scale[k])),
            lambda k: scale[k] / self.scale[k] * z[k],
        )

    def _rows(self, if_log: Callable[[int], Expr], if_linear: Callable[[int], Expr]) -> Expr:
        return ca.vertcat(*((if_log if log else if_linear)(k) for k, log in enumerate(self.logarithmic)))


def _differentiate(w: Expr, data: Expr, cost: Expr, rows: Expr) -> Derivatives:
    cost = ca.densify(cost)
    sigma, y = ca.SX.sym("sigma"), ca.SX.sym("y", rows.numel())
    began, slopes = time.perf_counter(), ca.gradient(sigma * cost + ca.dot(y, rows), w)
    if time_left() < math.inf:  # CasADi sweeps the graph for each colour, and cannot be stopped.
        sweep = time.perf_counter() - began
        time_left(SWEEPS * sweep * ca.jacobian_sparsity(rows, w).uni_coloring().size2())
    jacobian, hessian = ca.jacobian(rows, w), ca.triu(ca.jacobian(slopes, w, {"symmetric": True}))
    time_left()
    first = [cost, ca.densify(ca.gradient(cost, w)), rows, ca.vec(jacobian.nz[:])]
    return Derivatives(
        ca.Function("values", [w, data], [cost, rows]),
        ca.Function("first", [w, data], first),
        ca.Function("second", [w, data, sigma, y], [ca.vec(hessian.nz[:])]),
        np.array(jacobian.sparsity().get_triplet(), dtype=np.intp),
        np.array(hessian.sparsity().get_triplet(), dtype=np.intp),
    )
