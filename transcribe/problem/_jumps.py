"""What the jumps do to the states and the costates.

A mesh has a knot at each jump, which acts as the interval that starts there is entered. With Φ the states
after it and c its cost, W = λ⁺·Φ - c takes the place of H: λ⁻ = ∂W/∂x, and J changes by -∂W/∂p.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._types import Array, Expr, Function, Indices, Mask
from ..numerics import Kernel, Piecewise, column, kernel, nearest, times_within
from ._equations import Jump, Terms
from ._form import INSTANT, Form
from ._plain import IN_ORDER, order_row
from ._problem import Problem
from ._system import System, per_system


@per_system
def jump_map(system: System) -> Function:
    """t, x, p, whether each jump acts -> the states after, the cost, and what is added to each integral."""
    equations, terms = system.equations, system.terms
    acts, totals = ca.SX.sym("acts", len(equations.jumps)), equations.jump_totals(terms, system.x)
    x, added = system.x, ca.SX.zeros(1 + len(equations.constraints))
    for k, after in enumerate(terms.after_jumps()):
        own = ca.vertcat(equations.sign * terms.jump_costs[k], totals[:, k])
        moved, own = ca.substitute([after, own], [system.x], [x])
        pairs = zip(ca.vertsplit(moved), ca.vertsplit(x), strict=True)
        x = column([old if ca.is_equal(new, old) else ca.if_else(acts[k], new, old) for new, old in pairs])
        added += ca.if_else(acts[k], own, 0)
    return ca.Function("jump", [system.t, system.x, system.p, acts], [x, added[0], added[1:, :]])


def _symbols(system: System) -> tuple[list[Expr], list[Expr]]:
    inputs = [system.t, system.x, system.p, ca.SX.sym("acts", len(system.equations.jumps))]
    return inputs, jump_map(system)(*inputs)


@per_system
def _forward(system: System) -> Kernel:
    return kernel(*_symbols(system))


@per_system
def _backward(system: System) -> Kernel:
    inputs, (after, cost, _) = _symbols(system)
    W = ca.dot(system.lam, after) - cost
    return kernel([*inputs, system.lam], [ca.gradient(W, v) for v in (system.x, system.p, system.t)])


class Passage(NamedTuple):
    """Some jumps, with the states just before. Arrays run over their knots, or over lanes."""

    form: Form
    t: Array
    acts: Array  # (jump, ...)
    before: Array

    def forward(self, numbers: Mapping[str, Array] | None = None) -> list[Array]:
        """The states after, the cost to be minimised, and what is added to each constraint."""
        p = self.form.p(self.t, numbers)
        return _forward(self.form.system)(np.shape(self.t), [self.t], self.before, p, self.acts)

    def backward(self, lam: Array) -> list[Array]:
        """From the costates after, the slopes of W in the states, in p and in time."""
        p = self.form.p(self.t)
        return _backward(self.form.system)(np.shape(self.t), [self.t], self.before, p, self.acts, lam)

    @property
    def totals(self) -> Array:
        return self.forward()[2]

    def only(self, k: int | Mask) -> Passage:
        return Passage(self.form, self.t[k], self.acts[:, k], self.before[:, k])


def acting(form: Form, knots: Array) -> Array:
    """Whether each jump acts at the start of each interval, as (jump, interval)."""
    acts = np.zeros((len(form.written.jumps), len(knots) - 1))
    if len(acts):
        acts[form.jump_kinds, nearest(knots[:-1], form.jump_knots)] = 1
    return acts


def passages(form: Form, knots: Array, ends: Array) -> tuple[Indices, Passage]:
    """The intervals that start with a jump, and those jumps, from the states at each interval's end."""
    at = np.flatnonzero((acts := acting(form, knots)).any(axis=0))
    t = times_within(np.zeros(1), knots[at], knots[at + 1], knots[-1])[0]
    return at, Passage(form, t, acts[:, at], np.hstack([form.x0[:, None], ends])[:, at])


def jumps_along(problem: Problem, x: Piecewise) -> Passage:
    return passages(problem.form, x.knots, x.ends)[1]


def only_at(form: Form, terms: Terms, kept: Mask) -> tuple[Terms, tuple[Jump, ...]]:
    """The form's terms and jumps, with only those times of the jumps that are kept."""
    counts = np.bincount(form.jump_kinds[kept], minlength=len(form.written.jumps))
    left, afters = np.flatnonzero(counts).tolist(), terms.after_jumps()
    terms = terms._replace(
        jump_times=terms.jump_times[np.flatnonzero(kept).tolist(), :],
        jump_states=column([afters[k] for k in left]),
        jump_costs=terms.jump_costs[left, :],
    )
    return terms, tuple(replace(form.written.jumps[k], count=int(counts[k])) for k in left)


def instant_error(problem: Problem, cost: float) -> float:
    """In J, from taking an instant after a jump for the jump's own time."""
    form = problem.form
    is_moved = len(form.after_jumps) or (form.jump_times > form.horizon * (1 - INSTANT)).any()
    return 10 * INSTANT * abs(cost) if is_moved else 0.0


def order_error(problem: Problem, prices: Array) -> float:
    """In J, from keeping free jumps an instant apart where they would rather coincide."""
    rows = {order_row(each.name) for each in problem.form.written.jumps}
    own = [each in rows for each in problem.form.equations.constraints]
    return 2 * IN_ORDER * float(np.abs(prices[own]).sum()) if any(own) else 0.0


def interval_starts(form: Form, knots: Array, ends: Array) -> Array:
    """The states at each interval's start, from those at the ends, as (state, interval)."""
    starts = np.hstack([form.x0[:, None], ends[:, :-1]])
    if form.written.jumps:
        at, passage = passages(form, knots, ends)
        starts[:, at] = passage.forward()[0]
    return starts


def costates_before(form: Form, knots: Array, ends: Array, lam: Array) -> Array:
    """Just before each interval's start, from the costates just after, as (state, interval)."""
    if form.written.jumps:
        (at, passage), lam = passages(form, knots, ends), lam.copy()
        lam[:, at] = passage.backward(lam[:, at])[0]
    return lam
