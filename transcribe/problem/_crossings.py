"""Where a path passes a level of a state at which the equations jump or have a kink."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._types import TINY, Array, Mask
from ..numerics import Kernel, Piecewise, column, gauss, kernel, record, replay_steps, times_at
from ._breaks import switch_of
from ._problem import Problem
from ._system import System, per_system

JUMPING = ("lt", "le", "sign", "copysign", "floor", "ceil", "fmod", "remainder")
TURNING = (*JUMPING, "fmin", "fmax", "fabs")
CONTINUOUS = 1e-6  # a smaller step in an equation, as a share of its size, is no jump
ASIDE = 1e-13  # of a switch's terms: how far from its level the two sides are taken
ON_LEVEL = 1e-9  # likewise: a switch that is further off has changed sign by a jump in time or in a control

Path = Callable[[Array], tuple[Array, Array]]  # times -> states and controls


class Crossings(NamedTuple):
    """One for each last index. The switch z is zero on the level."""

    t: Array
    before: Array  # the states just before the level
    after: Array
    u: Array
    z_x: Array
    z_t: Array
    rests: Mask  # whether the path is on the level without passing it

    def only(self, which: Mask) -> Crossings:
        parts: list[Any] = [part[..., which] for part in self]
        return Crossings(*parts)


@per_system
def _switches(system: System, operations: tuple[str, ...]) -> list[Kernel]:
    """For each switch that a state moves: t, x, u, p -> z, ∂z/∂x, ∂z/∂t."""
    if not any(step[0] in operations for step in system.equations.tape.steps):
        return []
    tape = record(system.arguments, [column([system.f, system.L, system.phi])])
    values = replay_steps(tape, system.arguments)
    switches = [
        switch_of(name, [values[k] for k in args]) for name, *args in tape.steps if name in operations
    ]
    return [
        kernel(system.arguments, [z, ca.gradient(z, system.x), ca.gradient(z, system.t)])
        for z in switches
        if ca.depends_on(z, system.x)
    ]


def may_jump(problem: Problem) -> bool:
    return bool(_switches(problem.form.system, JUMPING))


def path_along(x: Piecewise, u: Piecewise) -> tuple[Array, Path]:
    """Times after the start that are close enough to show each crossing, and the path."""
    t = np.append(times_at(gauss(4).nodes, x.knots).T, x.knots[-1])
    return t, lambda t: (x(t), u(t))


@np.errstate(all="ignore")
def crossings(problem: Problem, times: Array, path: Path, operations: tuple[str, ...] = TURNING) -> Crossings:
    form, nx = problem.form, len(problem.states)
    none, no_x = np.empty(0), np.empty((nx, 0))
    found = [Crossings(none, no_x, no_x, np.empty((form.system.nu, 0)), no_x, none, none > 0)]
    for switch in _switches(form.system, operations):

        def at(t: Array, switch: Kernel = switch) -> tuple[Array, ...]:
            x, u = path(t)
            z, z_x, z_t = switch(t.shape, [t], x, u, form.p(t))
            return z[0], np.abs(z_x * x).sum(axis=0), x, u, z_x, z_t[0]

        sampled, terms, *_ = at(times)
        rests = np.abs(sampled) <= ASIDE * terms
        off, sides = times[~rests], np.sign(sampled[~rests])
        flips = np.flatnonzero(sides[:-1] * sides[1:] < 0)
        left, right, side = off[flips], off[flips + 1], sides[flips]
        for _ in range(60 if len(flips) else 0):
            same = at(middle := (left + right) / 2)[0] * side > 0
            left, right = np.where(same, middle, left), np.where(same, right, middle)
        t, side = np.append(right, times[rests]), np.append(side, np.ones(rests.sum()))
        z, terms, x, u, z_x, z_t = at(t)
        terms = terms + np.nanmax(np.abs(sampled), initial=0) + TINY**0.5
        step = side * (ASIDE * terms + 2 * np.abs(z)) * z_x / (z_x**2).sum(axis=0)
        each = Crossings(t, x + step, x - step, u, z_x, z_t, np.arange(len(t)) >= len(flips))
        found.append(each.only((np.abs(z) <= ON_LEVEL * terms) & np.isfinite(step).all(axis=0)))
    return Crossings(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))


@np.errstate(all="ignore")
def jumps(problem: Problem, times: Array, path: Path) -> tuple[Crossings, Mask]:
    """The crossings at which an equation jumps, and which: each state's, and last the running cost."""
    form, found = problem.form, crossings(problem, times, path, JUMPING)

    def rates(t: Array, x: Array, u: Array) -> Array:
        return np.concatenate(form.system.rates(t.shape, [t], x, u, form.p(t)))

    size = np.nanmax(np.abs(rates(times, *path(times))), axis=1, keepdims=True, initial=0)
    step = np.abs(rates(found.t, found.after, found.u) - rates(found.t, found.before, found.u))
    which = (step > CONTINUOUS * size) & ~found.rests
    return found.only(which.any(axis=0)), which[:, which.any(axis=0)]
