"""J and its error within the lanes: the formulas of `accuracy/_formulas.py`, summed in loops."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Expr
from ..accuracy import (
    TRIALS,
    clipping_error,
    control_unit,
    path_error,
    path_units,
    residual_error,
    rounding_error,
    second_order_term,
)
from ..numerics import (
    DEGREE,
    SAFETY,
    Cells,
    Index,
    basis,
    column,
    costate_fit,
    resample,
    sample_rule,
    slopes,
    state_fit,
)
from ._algebra import FLAT, clip, horner, largest, packed, stiffened, unpacked, wanted_controls, where
from ._lagrangian import Node, Rates
from ._lane import RULE, Lane

SAMPLES = sample_rule(DEGREE)
CLIMBS = 3
SHARES = (
    *TRIALS[:8:2].tolist(),
    1 / 8,
    1 / 4,
    1 / 2,
    3 / 4,
)  # of a control's room. Each is a copy of H in the code.


class Verdict(NamedTuple):
    cost: Cells  # sign * J, as the Lagrangian, whose error is of second order in the defects
    error: Cells
    slack: Cells  # what the slack of the priced constraints is worth, which is no part of `error`
    violation: Cells  # the largest share by which one of those is broken
    breach: Cells  # on each interval, the same for the path constraints
    interval_error: Cells  # each interval's part of the error in J
    path_error: Cells  # and its largest relative error in a state, costate or control
    outputs: Cells  # the model's, and then each constraint's whole multiplier as a shadow price
    signature: Cells  # the final states, and the means of the states and controls


class _Sums(NamedTuple):
    """Over the samples of one interval."""

    integrals: Cells  # of L - λ·r, with the constraints priced in; of L; and of each integrand
    second: Cells  # the terms of second order
    gain: Cells  # of better controls
    clipped: Cells  # the cost that clipping moves between its running and final parts
    errors: Cells  # the largest in each state and costate
    local: Cells  # the largest of any, relative to its value there if that exceeds 1
    change: Cells  # the largest step to the best controls
    masses: Cells  # ∫ μ dt of each side of a path constraint
    slackness: Cells  # ∫ μ times its slack
    excess: Cells  # its largest


def judge(lane: Lane, verdict: Verdict) -> None:
    code, nx, nu = lane.code, lane.nx, lane.nu
    running, sizes = code.local(2 + lane.m, lane.n), code.local(2 * nx + nu + len(lane.paths))
    _summarise(lane, verdict, running, sizes)
    widths = 2 + lane.m, 1, 1, 1, 2 * nx, 1, nu, *[len(lane.functions.sides)] * 3
    sums = _Sums(*(code.local(width, lane.n) for width in widths))
    curvature = code.local(nu)  # the largest
    _sample(lane, sums, curvature)

    size, total = code.local(1), code.local(1)
    size.value, total.value = ca.fmax(1, ca.fabs(verdict.cost.value)), verdict.error.value
    with code.each(lane.n) as k:
        gaps, prices = sums.integrals[k] - running[k], lane.prices.value
        terminal = lane.system.equations.of_kind("terminal")
        in_running = where(ca.logic_any(prices[terminal]), gaps[1]) if terminal else 0
        error = residual_error(ca, sums.integrals[k][0], running[k][0], sums.second[k])
        error += SAFETY * sums.gain[k] + clipping_error(ca, ca.dot(prices, gaps[2:, :]), in_running)
        verdict.breach[k] = 0
        if lane.paths:
            error += ca.sum1(ca.fabs(sums.slackness[k]) + SAFETY * ca.fabs(sums.masses[k]) * sums.excess[k])
            own = sizes.value[[2 * nx + nu + j for j, _ in lane.functions.sides]]
            verdict.breach[k] = largest(sums.excess[k] / (own + FLAT))
        verdict.interval_error[k], total.value = error, total.value + error
        verdict.path_error[k] = _path_error(lane, k, sums, sizes.value, curvature.value, size.value)
    verdict.error.value = total.value


def _summarise(lane: Lane, verdict: Verdict, running: Cells, sizes: Cells) -> None:
    """All that the nodes tell. `running` gets what the scheme makes of the integrals in `_Sums`."""
    code, nx, equations = lane.code, lane.nx, lane.system.equations
    derivative = code.table(slopes(RULE.nodes, DEGREE + 1) @ state_fit(DEGREE))
    start, rounding, totals = code.local(nx), code.local(1), code.local(2 + lane.m)
    outputs, means = code.local(len(equations.outputs)), code.local(nx + lane.nu)
    start.value, masses = lane.fixed.x0.value, code.local(len(lane.paths))
    masses.value = rounding.value = totals.value = outputs.value = means.value = sizes.value = 0
    with code.each(lane.n) as k:
        running[k] = 0
        with lane.each_cell(k) as (j, cell):
            node, h, integrands = lane.node(k, cell), lane.width(k), lane.integrands[cell]
            defect = h * lane.f[cell] - ca.horzcat(start.value, lane.nodes(lane.x, k)) @ derivative[j]
            rates, mu = lane.rates(node), lane.mu[cell]
            priced = h * ca.dot(packed(1, node.prices), integrands) - ca.dot(node.lam, defect)
            priced += h * ca.dot(mu, rates.sides)
            masses.value += h * lane.weights[j] * lane.by_path(mu)
            running[k] += lane.weights[j] * packed(priced, h * integrands)
            outputs.value += h * lane.weights[j] * rates.outputs
            means.value += h * lane.weights[j] * packed(node.x, node.u)
            sizes.value = ca.fmax(sizes.value, ca.fabs(packed(node.x, node.lam, node.u, rates.paths)))
        rounding.value += ca.dot(ca.fabs(start.value), ca.fabs(lane.lam[k * DEGREE]))
        start.value, totals.value = lane.x[k * DEGREE + DEGREE - 1], totals.value + running[k]
    node, final = lane.node(lane.n - 1, lane.n * DEGREE - 1), lane.final()
    values, (*_, floor, ceiling) = totals.value[2:, :] + final.e, lane.constants
    for row, on_states in zip(lane.paths, equations.paths_on_states, strict=True):
        values[row] = values[row] if on_states else clip(0, floor[row], ceiling[row])
    limits, yielded = (
        lane.binding(values),
        ca.dot(lane.give.value, (node.prices - lane.centre.value) ** 2) / 2,
    )
    verdict.cost.value = totals.value[0] + final.phi + ca.dot(node.prices, final.e - limits) - yielded
    # The plan's own J differs from the Lagrangian by what its slack is worth.
    verdict.slack.value = ca.sum1(ca.fabs(node.prices * (values - limits))) + yielded
    verdict.error.value = rounding_error(ca.fmax(1, ca.fabs(verdict.cost.value)), rounding.value)
    excess = ca.fmax(floor - values, values - ceiling)
    verdict.violation.value = largest(excess / lane.scale(values, limits))
    last = lane.rates(node).outputs
    own = (outputs.value[k] if each.cumulative else last[k] for k, each in enumerate(equations.outputs))
    multipliers = ca.SX(node.prices)
    multipliers[lane.paths, :] += masses.value
    verdict.outputs.value = packed(*own, -equations.sign * multipliers)
    verdict.signature.value = packed(node.x, means.value / lane.horizon.value)


def _sample(lane: Lane, sums: _Sums, curvature: Cells) -> None:
    """The residuals between the nodes. They are per unit of tau, which takes h out of the integrals."""
    code, nx, count, terms = lane.code, lane.nx, len(SAMPLES.nodes), DEGREE + 1
    at, along = basis(SAMPLES.nodes, terms), slopes(SAMPLES.nodes, terms)
    fits = [matrix @ fit(DEGREE) for fit in (state_fit, costate_fit) for matrix in (at, along)]
    rows = code.table(np.column_stack([SAMPLES.nodes, *fits, at[:, :DEGREE] @ RULE.fit]))
    weights, integrate = code.table(SAMPLES.weights[:, None]), code.table(SAMPLES.integrate)
    trials = 2 * len(SHARES) * lane.functions.parabolic.count(False)
    start, ends, period = code.local(nx), code.local(nx, lane.n + 1), code.local(2 * lane.nu + trials)
    r, rho, z, whole = code.local(nx, count), code.local(nx, count), code.local(2 * nx, count), code.local(nx)
    sides = code.local(len(lane.functions.sides), count)
    start.value, ends[lane.n], curvature.value, period.value = lane.fixed.x0.value, lane.final().lam, FLAT, 0
    with code.each(lane.n) as k:
        ends[k] = lane.nodes(lane.lam, k) @ resample(DEGREE, (0.0,))[0]
    with code.each(lane.n) as k:
        for cells in sums:
            cells[k] = 0
        whole.value = 0
        with code.each(count) as s:
            tau, x_at, x_along, lam_at, lam_along, u_at = unpacked(
                rows[s], (1, 1), *[(terms, 1)] * 4, (DEGREE, 1)
            )
            X, Lam = (
                ca.horzcat(start.value, lane.nodes(lane.x, k)),
                ca.horzcat(lane.nodes(lane.lam, k), ends[k + 1]),
            )
            unclipped, h, prices = lane.nodes(lane.u, k) @ u_at, lane.width(k), lane.prices.value
            mu, u = lane.nodes(lane.mu, k) @ u_at, clip(unclipped, *lane.box)
            node = Node(lane.time(k, tau), X @ x_at, u, lane.p(k), Lam @ lam_at, prices, mu, 0 * mu, 0 * mu)
            rates, weight = lane.rates(node), weights[s]
            r[s], rho[s], z[s] = (
                h * rates.f - X @ x_along,
                h * rates.H_x + Lam @ lam_along,
                packed(node.x, node.lam),
            )
            slackness = mu * rates.sides
            priced = h * (rates.L + ca.dot(prices, rates.g) + ca.sum1(slackness)) - ca.dot(node.lam, r[s])
            sums.masses[k] += h * weight * mu
            sums.slackness[k] += h * weight * slackness
            sides[s] = rates.sides
            sums.integrals[k] += weight * packed(priced, h * rates.L, h * rates.g)
            whole.value += weight * rho[s]
            diagonal = ca.densify(ca.diag(rates.curvature))
            # Where H is convex in a control, a point is no answer that slopes could vouch for.
            gain = where(ca.logic_any(diagonal < 0), ca.inf)
            if lane.kind.stepwise:
                period.value += h * weight * packed(rates.H_u, diagonal, _trials(lane, node, rates))
            else:
                change, better = _improvement(lane, node, rates)
                sums.change[k], gain = ca.fmax(sums.change[k], ca.fabs(change)), gain + better
                sums.clipped[k] += h * weight * ca.dot(diagonal, ca.fabs(node.u * (unclipped - node.u)))
            sums.gain[k] += h * weight * gain
            curvature.value = ca.fmax(curvature.value, diagonal)
        with code.each(count) as s:
            x_error, lam_error = (
                r.columns(0, count) @ integrate[s],
                rho.columns(0, count) @ integrate[s] - whole.value,
            )
            sums.second[k] += weights[s] * second_order_term(
                ca, ca.dot(rho[s], x_error), ca.dot(r[s], lam_error)
            )
            errors = ca.fabs(packed(x_error, lam_error))
            sums.errors[k] = ca.fmax(sums.errors[k], errors)
            sums.local[k] = ca.fmax(sums.local[k], largest(errors / ca.fmax(1, ca.fabs(z[s]))))
        if lane.paths:
            _summits(lane, sides, sums.excess, k)
        start.value = lane.x[k * DEGREE + DEGREE - 1]
        if lane.kind.stepwise:
            closes, u = lane.opens_period(k + 1), lane.u[k * DEGREE]
            slope, stiffness, gains = unpacked(period.value, u.shape, u.shape, (trials, 1))
            change = clip(u + slope / ca.fmax(stiffness, FLAT), *lane.box) - u
            gain = ca.dot(change, slope - stiffness * change / 2)
            sums.gain[k] += where(closes, gain + ca.fmax(largest(gains) - gain, 0))
            period.value = where(ca.logic_not(closes), period.value)


def _summits(lane: Lane, sides: Cells, excess: Cells, k: Index) -> None:
    """A path can pass its limit between two samples alone, so Newton's method climbs from each of them."""
    code, places = lane.code, 2 * SAMPLES.nodes - 1
    starts, powers = code.table(places[:, None]), code.local(sides.width * len(places))
    powers.value = ca.DM(np.linalg.inv(np.vander(places))) @ sides.columns(0, len(places)).T
    with code.each(len(places)) as s:
        polynomials, at = ca.reshape(powers.value, len(places), -1), ca.repmat(starts[s], 1, sides.width)
        derivatives = ca.diag(ca.DM(np.arange(len(places) - 1.0, 0, -1))) @ polynomials[:-1, :]
        for _ in range(CLIMBS):
            slope, bend = horner(derivatives, at)
            at = clip(at - where(bend < 0, slope / bend), -1, 1)
        excess[k] = ca.fmax(excess[k], ca.fmax(sides[s], horner(polynomials, at)[0].T))


def _improvement(lane: Lane, node: Node, rates: Rates) -> tuple[Expr, Expr]:
    """The step to the best controls, and what H gains by it."""
    curvature, box = stiffened(rates.curvature), lane.box_around(node.u)
    change = clip(wanted_controls(node.u, rates.H_u, curvature, *box), *box) - node.u
    gain = ca.fabs(ca.dot(change, rates.H_u - curvature @ change / 2))
    return change, gain + ca.fmax(largest(_trials(lane, node, rates)) - gain, 0)


def _trials(lane: Lane, node: Node, rates: Rates) -> Expr:
    """What H gains at other levels. A root can make its slope mislead, and it may have another peak."""
    reach, gains = ca.fmax(1, ca.fabs(node.u)), []
    for c in np.flatnonzero(~np.array(lane.functions.parabolic)).tolist():
        for (bound, way), share in itertools.product(zip(lane.box, (-1, 1), strict=True), SHARES):
            trial = ca.SX(node.u)
            trial[c] += share * ca.if_else(ca.fabs(bound[c]) < ca.inf, bound[c] - trial[c], way * reach[c])
            gains.append(lane.rates(node._replace(u=trial)).H - rates.H)
    return column(gains)


def _path_error(lane: Lane, k: Index, sums: _Sums, sizes: Expr, curvature: Expr, size: Expr) -> Expr:
    x_size, lam_size, u_size, _ = unpacked(
        sizes, (lane.nx, 1), (lane.nx, 1), (lane.nu, 1), (len(lane.paths), 1)
    )
    shares = sums.errors[k] / packed(*path_units(ca, x_size, lam_size, largest(x_size), size))
    if lane.paths:  # The costates may jump, so only the states count.
        return largest(shares[: lane.nx])
    paths = largest(shares)
    unit = control_unit(ca, u_size, curvature, lane.horizon.value, size)
    change = largest(where(curvature > FLAT, sums.change[k]) / unit)
    return path_error(ca, lane.nu, paths, sums.local[k], change, sums.clipped[k], size)
