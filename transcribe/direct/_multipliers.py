"""From the NLP's multipliers, which are masses at the nodes, to a price and a density for each constraint."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array, Mask
from ..numerics import Piecewise, apply, basis, radau, resample
from ..problem import Multipliers, Problem
from ._layout import to_nodes
from ._newton import CONVERGED
from ._program import Iterate, Outcome, Program, by_element, by_interval
from ._scheme import Point
from ._slide import settle

NARROW = 1e-4  # of the horizon: an interval that may stand for an instant
TOKEN = 1e-6  # scaled: a distance or a multiplier that is nearly zero, but above what IPOPT leaves
SPIKE = 30  # times a density's mean: more, on a narrow interval, is a jump of the costates


class Priced(NamedTuple):
    multipliers: Multipliers
    running: Array  # the running cost with the constraints priced in, on each interval
    slackness: Array  # multiplier times slack of the path constraints, on each interval
    jumps: Mask  # the intervals across which the costates jump


def with_smooth_multipliers(program: Program, at: Iterate) -> Iterate:
    """A low polynomial touches a path constraint only at a few nodes, whose masses are spikes.

    The controls see only as many of their moments as they have terms, so the smooth density with those
    moments serves as well, and shows far better how good the plan is. The costates follow it.
    """
    layout, nlp, degree = program.layout, program.nlp, program.scheme.degree
    terms = min(to_nodes(each, degree).shape[1] for each in layout.bases)
    rows = nlp.row_index[:, nlp.interval.rows.path]
    if layout.stepwise or terms == degree or not rows.size:
        return at
    rule, masses, y = radau(degree), by_element(at.y[rows], degree + 1), at.y.copy()
    projection = basis(rule.nodes, terms) @ rule.fit[:terms]
    masses[:, 1:] = apply(projection * rule.weights[:, None] / rule.weights, at_nodes(masses))
    masses[:, 0] = 0
    y[rows] = by_interval(masses)
    return settle(program, Iterate(at.w, y), CONVERGED)[0] or at


def at_nodes(masses: Array) -> Array:
    """With the mass at each interval's start shared out among its nodes, as its row is made of theirs."""
    degree = masses.shape[1] - 1
    shared: Array = masses[:, 1:] + resample(degree, (0.0,)).T * masses[:, :1]
    return shared


@np.errstate(all="ignore")
def price(problem: Problem, outcome: Outcome) -> Priced:
    equations, point = problem.form.equations, outcome.point
    knots, path, prices, masses = (
        point.knots,
        equations.of_kind("path"),
        point.prices.copy(),
        at_nodes(point.masses),
    )
    rule = radau(masses.shape[1])
    weights = np.outer(rule.weights, np.diff(knots))
    density = masses / weights
    for j, k in enumerate(path):
        # The last node's multiplier also holds whatever acts at the horizon alone.
        if equations.constraints[k].acts_at_horizon and len(rule.nodes) > 1:
            smooth = np.polynomial.Polynomial.fit(rule.nodes[:-1], density[j, :-1, -1], len(rule.nodes) - 2)
            density[j, -1, -1] = smooth(1)
            prices[k] = masses[j, -1, -1] - density[j, -1, -1] * weights[-1, -1]
    mean = np.abs(masses).sum(axis=(1, 2))[:, None] / knots[-1]
    jumps = (np.abs(density).max(axis=1) > SPIKE * mean).any(axis=0) & (np.diff(knots) < NARROW * knots[-1])
    density[:, :, jumps] = (rule.weights @ density[:, :, jumps])[
        :, None
    ]  # spread evenly, it cannot overshoot
    running = np.append(1, prices[equations.of_kind("integral")]) @ outcome.integrals
    running += (density * weights * outcome.path_values).sum(axis=(0, 1))
    densities = Piecewise(knots, apply(rule.fit, density)) if path else None
    bounds = np.array(problem.form.limits)[:, path, None, None]
    slack = np.abs(outcome.path_values - bounds).min(axis=0)
    # A multiplier that pulls towards a bound counts with the room that it could open.
    totals, nearest = (
        (density * weights).sum(axis=1),
        np.abs(outcome.path_values - bounds).min(axis=2).argmin(axis=0),
    )
    pulls = (totals * (2 * nearest - 1) < 0) & (bounds[0] < bounds[1])[:, 0]
    room = np.abs(outcome.path_values - np.nan_to_num(bounds, posinf=0, neginf=0)).max(
        axis=(0, 2, 3), initial=0
    )[:, None]
    slackness = (np.abs((density * weights * slack).sum(axis=1)) + pulls * np.abs(totals) * room).sum(axis=0)
    return Priced(Multipliers(prices, densities), running, slackness, jumps)


def moved_masses(point: Point, knots: Array, degree: int) -> Array:
    """The masses on another mesh. Each is spread over its node's share of time, so none changes sign."""

    def edges(mesh: Array, nodes: int) -> Array:
        return np.append(0, np.cumsum(np.outer(np.diff(mesh), radau(nodes).weights)))

    moved = np.zeros((len(point.masses), degree + 1, len(knots) - 1))
    for new, masses in zip(moved, point.masses, strict=True):
        old = np.vstack([masses[0] + masses[1], masses[2:]])
        so_far = np.interp(edges(knots, degree), edges(point.knots, len(old)), np.append(0, np.cumsum(old.T)))
        new[1:] = np.diff(so_far).reshape(-1, degree).T
    return moved


def with_least_multipliers(program: Program, at: Iterate) -> Iterate:
    """A constraint that only repeats a control's bound shares its force with it in any proportion.

    IPOPT then gives it a huge multiplier. From a token one, Newton's method finds the least that serves.
    """
    nlp, (lower, upper) = program.nlp, program.reach
    if not nlp.is_constraint.any():
        return at
    on_free, on_all = nlp.leverage(at.w, program.data(), np.minimum(at.w - lower, upper - at.w) > TOKEN)
    return Iterate(
        at.w, np.where(nlp.is_constraint & (on_free <= TOKEN * on_all), at.y.clip(-TOKEN, TOKEN), at.y)
    )
