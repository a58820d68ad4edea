"""From the NLP's multipliers to prices, and to the multiplier μ of each path constraint.

The NLP has one for each node, called `mu` here. In time, that of a constraint on the states alone is a
measure: a density along its arcs, and a jump wherever the costates jump.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..._types import TINY, Array, Mask
from ...numerics import (
    CLOSE,
    Kernel,
    Piecewise,
    apply,
    basis,
    by_element,
    by_interval,
    kernel,
    radau,
    resample,
    times_at,
)
from ...problem import Multipliers, Problem, System, low_order_paths, per_system
from ..nlp._descent import settle
from ..nlp._newton import CONVERGED
from ..transcription._layout import low_terms
from ..transcription._program import Iterate, Outcome, Program
from ..transcription._scheme import Point

NARROW = 1e-4  # of the horizon: an interval that may stand for an instant
SPIKE = 30  # times a density's mean: more, on a narrow interval, is a jump of the costates
JUMP = 3  # times the rest of its interval's density: more, at the last node, holds a jump
FAINT_JUMP = 1e-6  # of a constraint's whole multiplier: what is smaller is the barrier's noise
BRIEFLY = 0.03  # of the room under a constraint: what can be opened for an instant alone
TOUCH = 0.99  # of the multiplier around an interval: if two nodes hold more, the constraint has no arc there
SLIVER = 3 * CLOSE  # of the horizon: the width over which a solution's density stands for a jump


class Measures(NamedTuple):
    multipliers: Multipliers
    density: Array  # of the path constraints, at the nodes
    jumps: Mask  # the intervals across which the costates jump
    mu_jumps: Array  # (path constraint, interval), at the interval's end


def with_smooth_multipliers(program: Program, at: Iterate) -> Iterate:
    """A low polynomial touches a path constraint only at a few nodes, whose multipliers are spikes.

    The controls see only as many of their moments as they have terms, so the smooth density with those
    moments serves as well, and shows far better how good the plan is. The costates follow it.
    """
    layout, nlp, degree = program.layout, program.nlp, program.scheme.degree
    terms = 1 if layout.has_cells else low_terms(degree) if layout.is_plain else degree
    rows = nlp.row_index[:, nlp.interval.rows.path]
    if terms == degree or not rows.size:
        return at
    rule, mu, y = radau(degree), by_element(at.y[rows], degree + 1), at.y.copy()
    projection = basis(rule.nodes, terms) @ rule.fit[:terms]
    smooth = np.zeros_like(mu)
    smooth[:, 1:] = apply(projection * rule.weights[:, None] / rule.weights, at_nodes(mu))
    is_touch = touches(program.problem, mu)[:, None] > 0  # There the spike is real.
    y[rows[program.is_coarse]] = by_interval(np.where(is_touch, mu, smooth))[program.is_coarse]
    return settle(program, Iterate(at.w, y), CONVERGED)[0] or at


def touches(problem: Problem, mu: Array) -> Array:
    """Around each interval, the multiplier of each state that meets its bound only for an instant."""
    mu = np.abs(mu) * problem.form.equations.paths_on_states[:, None, None]
    padded = np.pad(mu, [(0, 0), (0, 0), (1, 1)])
    nearby = np.sort(np.hstack([padded[..., :-2], mu, padded[..., 2:]]), axis=1)
    total: Array = nearby.sum(axis=1)
    return np.where(nearby[:, -2:].sum(axis=1) > TOUCH * total, total, 0)


def with_shut_multipliers(program: Program, at: Iterate) -> Iterate:
    """A control that is shut for part of a period is held for all of it. That force is the moving bound's."""
    if not program.layout.stepwise or not program.shut:
        return at
    nlp, y, knots = program.nlp, at.y.copy(), program.start.knots
    slopes = nlp.slopes(at.w, at.y, program.data())[0][nlp.unknown_index[1:, nlp.interval.unknowns.controls]]
    rows = nlp.row_index[:, nlp.interval.rows.path].reshape(nlp.intervals, program.scheme.degree + 1, -1).T
    period, path = program.layout.phase_of(knots), program.problem.form.equations.of_kind("path")
    for row, side, control, intervals in program.shut:
        forces = (
            -np.bincount(period, slopes[:, control]) * program.scales.g[path[row]] / program.scales.u[control]
        )
        forces, widths = forces * ((forces > 0) == side), np.diff(knots) * intervals
        shares = widths / (np.bincount(period, widths)[period] + TINY)
        y[rows[row, 1:]] += np.outer(radau(program.scheme.degree).weights, forces[period] * shares)
    return Iterate(at.w, y)


def at_nodes(mu: Array) -> Array:
    """With that at each interval's start shared out among its nodes, as its row is made of theirs."""
    degree = mu.shape[1] - 1
    shared: Array = mu[:, 1:] + resample(degree, (0.0,)).T * mu[:, :1]
    return shared


@np.errstate(all="ignore")
def measures_of(problem: Problem, point: Point, *, spreads: bool) -> Measures:
    """If it `spreads`, a spike on a narrow interval is made even, so that it cannot overshoot."""
    equations, knots = problem.form.equations, point.knots
    path, prices, mu = equations.of_kind("path"), point.prices.copy(), at_nodes(point.mu)
    rule = radau(mu.shape[1])
    weights = np.outer(rule.weights, np.diff(knots))
    density = mu / weights
    mu_jumps = _mu_jumps(mu, weights) * equations.paths_on_states[:, None]
    density[:, -1] -= mu_jumps / weights[-1]
    prices[path], mu_jumps[:, -1] = mu_jumps[:, -1], 0  # What acts at the horizon alone is a price.
    mean = np.abs(mu).sum(axis=(1, 2))[:, None] / knots[-1]
    jumps = (np.abs(density).max(axis=1) > SPIKE * mean).any(axis=0) & (np.diff(knots) < NARROW * knots[-1])
    jumps &= spreads
    # At a higher order the controls feel only the integral of a jump: its time matters, and not its shape.
    is_spread = low_order_paths(problem.form.system)[:, None, None] & jumps
    density = np.where(is_spread, (rule.weights @ density)[:, None], density)
    densities = Piecewise(knots, apply(rule.fit, density)) if path else None
    return Measures(Multipliers(prices, densities), density, jumps, mu_jumps)


@np.errstate(all="ignore")
def price(problem: Problem, outcome: Outcome, measures: Measures) -> tuple[Array, Array]:
    """On each interval, the running cost with the constraints priced in, and multiplier times slack."""
    equations, prices, (_, density, _, mu_jumps) = (
        problem.form.equations,
        measures.multipliers.values,
        measures,
    )
    path = equations.of_kind("path")
    weights = np.outer(radau(density.shape[1]).weights, np.diff(outcome.point.knots))
    running = np.append(1, prices[equations.of_kind("integral")]) @ outcome.integrals
    running += (density * weights * outcome.path_values).sum(axis=(0, 1))
    bounds = np.array(problem.form.limits)[:, path, None, None]
    slack = np.abs(outcome.path_values - bounds).min(axis=0)
    # A multiplier that pulls towards a bound counts with the room that it could open.
    totals = (density * weights).sum(axis=1)
    nearest = np.abs(outcome.path_values - bounds).min(axis=2).argmin(axis=0)
    pulls = (totals * (2 * nearest - 1) < 0) & (bounds[0] < bounds[1])[:, 0]
    room = np.abs(outcome.path_values - np.nan_to_num(bounds, posinf=0, neginf=0))
    room = room.max(axis=(0, 2, 3), initial=0)[:, None]
    slackness = (np.abs((density * weights * slack).sum(axis=1)) + pulls * np.abs(totals) * room).sum(axis=0)
    pulls = (mu_jumps * (2 * nearest - 1) < 0) & (bounds[0] < bounds[1])[:, 0]
    slackness += (np.abs(mu_jumps) * (slack[:, -1] + pulls * BRIEFLY * room)).sum(axis=0)
    return running, slackness


def _mu_jumps(mu: Array, weights: Array) -> Array:
    """What the last node of an interval holds beyond the density that its other nodes lead to."""
    inner, last = mu[:, :-1] / weights[:-1], mu[:, -1]
    if not inner.size:
        return 0 * last
    onward = basis(np.ones(1), len(weights) - 1) @ np.linalg.inv(
        basis(radau(len(weights)).nodes[:-1], len(weights) - 1)
    )
    mu_jumps = last - apply(onward, inner)[:, 0] * weights[-1]
    usual = np.maximum(
        JUMP * np.abs(inner).max(axis=1) * weights[-1], FAINT_JUMP * np.abs(mu).sum(axis=(1, 2))[:, None]
    )
    is_jump = (np.abs(last) > usual) & (mu_jumps * last > 0)
    is_jump[:, -1] = True
    return np.where(is_jump, mu_jumps, 0)


def costate_jumps(problem: Problem, point: Point, mu_jumps: Array) -> Array:
    """The costates before each interval's end less those after it: minus the jump of μ times ∂g/∂x."""
    form, t = problem.form, times_at(np.ones(1), point.knots)[0]
    if not mu_jumps.any():
        return 0 * point.x[:, -1]
    at = [t], point.x[:, -1], point.u[:, -1], form.p_between(point.knots)
    return np.where(mu_jumps.any(axis=0), _jump(form.system)(t.shape, *at, mu_jumps)[0], 0)


@per_system
def _jump(system: System) -> Kernel:
    g = system.terms.constraints[system.equations.of_kind("path"), :]
    mu_jumps = ca.SX.sym("mu_jumps", g.numel())
    return kernel([*system.arguments, mu_jumps], [-ca.gradient(ca.dot(mu_jumps, g), system.x)])


def with_mu_jumps(multipliers: Multipliers | None, mu_jumps: Array) -> Multipliers | None:
    """A solution has only densities, so each jump becomes one on a sliver of time."""
    if multipliers is None or multipliers.densities is None or not mu_jumps.any():
        return multipliers
    knots, held = multipliers.densities.knots, np.flatnonzero(mu_jumps.any(axis=0))
    ends = knots[held + 1]
    starts = ends - np.minimum(SLIVER * knots[-1], np.diff(knots)[held] / 2)
    densities = multipliers.densities.on(np.union1d(knots, starts))
    densities.coefficients[:, 0, np.searchsorted(densities.knots, starts)] += mu_jumps[:, held] / (
        ends - starts
    )
    return Multipliers(multipliers.values, densities)


def moved_mu(point: Point, knots: Array, degree: int) -> Array:
    """On another mesh. Each is spread over its node's share of time, so that none changes sign."""

    def edges(mesh: Array, nodes: int) -> Array:
        return np.append(0, np.cumsum(np.outer(np.diff(mesh), radau(nodes).weights)))

    moved = np.zeros((len(point.mu), degree + 1, len(knots) - 1))
    for new, mu in zip(moved, point.mu, strict=True):
        old = np.vstack([mu[0] + mu[1], mu[2:]])
        so_far = np.interp(edges(knots, degree), edges(point.knots, len(old)), np.append(0, np.cumsum(old.T)))
        new[1:] = np.diff(so_far).reshape(-1, degree).T
    return moved
