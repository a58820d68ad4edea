"""A model as it is written, in the plain terms that the engine takes.

    written                                    plain
    a bound that moves, with time or freely    a path constraint, within a wider box that stands still
    a point constraint, on g at t*             an integral one, on g(x0) / T + dg/dt and its jumps until t*
    a limit on states, with a free side        that, and one on the free numbers for t = 0
    jumps at free times                        those, and a constraint that keeps each after the one before
    a term that is delayed by zero             the term itself

The third is needed because no node of a transcription lies at t = 0. While a moving bound lies on a still
one, the control is *shut*: their multipliers could be anything, so the equations take the bound in its place.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr, Mask
from ..numerics import CLOSE, column
from ._equations import Constraint, Equations, Terms
from ._rewrite import Rewrite

IN_ORDER = 2e-9  # of the horizon: two free jumps stay so far apart, so that each has a knot of its own

Names = tuple[str, ...]
Row = tuple[Constraint, Expr, Expr, Expr]  # with its value, floor and ceiling


def _symbols(written: Equations, p: Expr, names: Names) -> Expr:
    return column([p[k] for k, each in enumerate(written.parameters) if each.name in names])


@lru_cache(maxsize=64)
def moving_bounds(written: Equations, varying: Names) -> Mask:
    """As (side, control), those that depend on time or on a parameter that is `varying`."""
    t, _, _, p, _ = inputs = written.symbols()
    terms, movers = written.terms(inputs), ca.vertcat(t, _symbols(written, p, varying))
    sides = (ca.vertsplit(side) for side in (terms.lower, terms.upper))
    return np.array([[ca.depends_on(bound, movers) for bound in side] for side in sides], bool)


def box_around(lowest: Array, highest: Array) -> tuple[float, ...]:
    """Clear of both, so that it never shares their force, and round, so that near problems share it."""
    size = np.abs(np.nan_to_num([lowest, highest], posinf=0, neginf=0)).max(axis=0)
    unit = 2.0 ** np.floor(np.log2(np.where(size > 0, size, 1.0) / 4))
    return tuple(
        np.append(unit * (np.floor(lowest / unit) - 1), unit * (np.ceil(highest / unit) + 1)).tolist()
    )


@lru_cache(maxsize=32)
def plain(written: Equations, profiles: Names, free: Names, box: tuple[float, ...]) -> Equations:
    """`box` holds a lower bound for each control and then an upper one, to stand in for those that move."""
    new = Rewrite(written)
    inputs, u = new.inputs, new.u
    moving = moving_bounds(written, (*profiles, *free))
    terms = new.replay(u=_unless_shut(written, inputs, moving, free))
    rows: list[Row] = [
        (each, terms.constraints[k], terms.floor[k], terms.ceiling[k])
        for k, each in enumerate(written.constraints)
    ]
    checkpoints, potentials = written.checkpoints, terms.potentials
    for k, time in zip(written.of_kind("point"), ca.vertsplit(terms.times), strict=False):
        rows[k], potential = _as_integral(written, inputs, terms, rows[k], time, profiles)
        if written.jumps:
            checkpoints, potentials = (*checkpoints, rows[k][0].name), ca.vertcat(potentials, potential)
    rows += [each for row in rows if (each := _at_start(written, inputs, terms, row, profiles, free))]
    rows += [row for row in _in_order(written, new.p, terms, free) if row[0] not in written.constraints]
    for side, k in np.argwhere(moving).tolist():
        bounds, (floor, ceiling) = (terms.lower, terms.upper)[side], (-math.inf, 0) if side else (0, math.inf)
        rows.append((_bound_row(side, written.controls[k]), u[k] - bounds[k], floor, ceiling))
        bounds[k] = box[side * u.numel() + k]
    constraints, values, floors, ceilings = ([row[j] for row in rows] for j in range(4))
    if tuple(constraints) == written.constraints:
        return written
    terms = terms._replace(
        constraints=column(values), floor=column(floors), ceiling=column(ceilings), times=column([]), unique=0
    )
    terms = terms._replace(potentials=potentials)
    return new.record(terms, constraints=tuple(constraints), certificate="", checkpoints=checkpoints)


@lru_cache(maxsize=32)
def without_instant_delays(written: Equations, instant: tuple[bool, ...]) -> Equations:
    if not any(instant):
        return written
    new = Rewrite(written)
    z, which = ca.SX(new.z), np.flatnonzero(instant).tolist()
    for k in which:  # A source holds earlier terms alone.
        z[k] = new.replay(z=z).sources[k]
    terms = new.replay(z=z)
    terms.sources[which] = 0
    return new.record(terms)


def free_jumps(equations: Equations, p: Expr, terms: Terms, free: Names) -> list[tuple[str, Expr]]:
    """The jumps whose first time is free, each with that time."""
    firsts = itertools.accumulate((each.count for each in equations.jumps), initial=0)
    pairs = (
        (each.name, terms.jump_times[k])
        for each, k in zip(equations.jumps, firsts, strict=False)
        if not each.optional
    )
    return [(name, time) for name, time in pairs if ca.depends_on(time, _symbols(equations, p, free))]


def order_row(later: str) -> Constraint:
    return Constraint(f"order of {later}", "terminal", True)


def _in_order(written: Equations, p: Expr, terms: Terms, free: Names) -> Iterator[Row]:
    """The 1 gives the constraint a size, against which a violation is measured."""
    T = _symbols(written, p, (written.horizon,))
    for (_, first), (name, second) in itertools.pairwise(free_jumps(written, p, terms, free)):
        slopes = ca.gradient(second - first, _symbols(written, p, free))
        if not slopes.is_zero():
            yield order_row(name), 1 + (second - first) / T, 1 + IN_ORDER, math.inf


def _bound_row(side: int, control: str) -> Constraint:
    return Constraint(f"{('lower', 'upper')[side]} bound of {control}", "path", False)


def bound_rows(equations: Equations) -> list[tuple[int, int, int]]:
    """The constraints that stand for a moving bound, each with its side and its control."""
    rows = {each: j for j, each in enumerate(equations.constraints)}
    own = ((_bound_row(side, name), side, k) for side in (0, 1) for k, name in enumerate(equations.controls))
    return [(rows[row], side, k) for row, side, k in own if row in rows]


def _unless_shut(written: Equations, inputs: list[Expr], moving: Mask, free: Names) -> Expr:
    terms, u = written.terms(inputs), ca.SX(inputs[2])
    # The moving bound gives the sensitivity to opening it, but a root has no slope there.
    has_root = any(step[0] == "sqrt" for step in written.tape.steps)
    for side, k in np.argwhere(moving & ~moving[::-1] | moving & [[False], [has_root]]).tolist():
        bounds = terms.lower[k], terms.upper[k]
        if not ca.depends_on(bounds[side], _symbols(written, inputs[3], free)):
            u[k] = ca.if_else(bounds[0] < bounds[1], u[k], bounds[side != has_root])
    return u


def _as_integral(
    written: Equations, inputs: list[Expr], terms: Terms, row: Row, time: Expr, profiles: Names
) -> tuple[Row, Expr]:
    """With the potential whose change at a jump adds to the integral."""
    (t, x, _, p, _), (constraint, g, floor, ceiling) = inputs, row
    for name in profiles:
        if ca.depends_on(ca.vertcat(g, time), _symbols(written, p, (name,))):
            raise ProblemError(
                f"{name} is part of the point constraint {constraint.name}, so it must be a number."
            )
    g, T = ca.substitute(g, t, time), _symbols(written, p, (written.horizon,))
    rate = ca.if_else(t < time, ca.jtimes(g, x, terms.dynamics), 0) + ca.substitute(g, x, terms.initial) / T
    return (Constraint(constraint.name, "integral", False), rate, floor, ceiling), (t < time + CLOSE * T) * g


def _at_start(
    written: Equations, inputs: list[Expr], terms: Terms, row: Row, profiles: Names, free: Names
) -> Row | None:
    (t, x, _, p, _), (constraint, g, floor, ceiling) = inputs, row
    own = Constraint(f"{constraint.name} at the start", "terminal", True)
    if constraint.kind != "path" or not constraint.acts_at_horizon or own in written.constraints:
        return None
    first = ca.substitute(g, ca.vertcat(t, x), ca.vertcat(0, terms.initial))
    is_free = ca.depends_on(ca.vertcat(first, floor, ceiling), _symbols(written, p, free))
    if not is_free or ca.depends_on(first, _symbols(written, p, profiles)):
        return None
    return own, first, floor, ceiling
