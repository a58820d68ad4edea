"""States that start at zero and can never leave it, such as a strain that is never brought in.

Zero is often unstable for them. The least defect would then grow, and an optimiser would use it. So they
are taken out of the equations for the solve, and only their costates are put back.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Mask
from ..problem import Equations, Problem, Rewrite, moves_with, relaxed, undefined_term, with_densities
from ..simulation import integrate_costate, integrate_state
from ..solution import Curve, Solution, curves


def without_absent_states(problem: Problem) -> Problem:
    form, system = problem.form, problem.form.system
    absent = form.x0 == 0
    if absent.any() and (free := form.free_slots):
        absent &= ~moves_with(system, system.terms.initial, free)
    if not absent.any() or not _may_stay_at_zero(problem, absent):
        return problem
    # A table's numbers change along the horizon, so they stay symbols.
    p = ca.vertcat(*ca.vertsplit(system.p))
    for name, slot in form.slots.items():
        p[slot] = p[slot] if name in form.free else problem.parameters[name]
    # A delayed term is absent with its source, and a jump too must leave an absent state at zero.
    changes = [ca.horzcat(system.f, *system.terms.after_jumps()), system.terms.sources]
    silent, slots = np.ones(len(system.delay_slots), bool), system.first_signal + 2
    while absent.any():
        known = ca.SX(p)
        for k in np.flatnonzero(silent).tolist():
            known[slots + k :: 2 * len(silent)] = 0
        rates, sources = ca.substitute(
            changes, [system.x, system.p], [system.x * ca.DM(~absent * 1.0), known]
        )
        stays = absent & [rates[k, :].is_zero() for k in range(system.nx)]
        stays_silent = silent & np.array([sources[k].is_zero() for k in range(len(silent))], bool)
        if (stays == absent).all() and (stays_silent == silent).all():
            return Problem(_held_at_zero(form.equations, tuple(absent.tolist())), form.values)
        absent, silent = stays, stays_silent
    return problem


def _may_stay_at_zero(problem: Problem, absent: Mask) -> bool:
    """A quick test in numbers. Where a slope is infinite, as that of a root, a state can leave zero."""
    form = problem.form
    u = (np.minimum(form.idle + 1, form.upper) + form.idle) / 2
    rate = form.system.rates((), [0.0], form.x0, u, form.p(0.0))[0]
    return bool((rate[absent] == 0).any()) and undefined_term(problem) is None


@lru_cache(maxsize=32)
def _held_at_zero(equations: Equations, absent: tuple[bool, ...]) -> Equations:
    new, present = Rewrite(equations), ca.DM(1.0 - np.array(absent))
    terms = new.replay(x=new.x * present)
    return new.record(terms._replace(dynamics=terms.dynamics * present))


def with_absent_states(problem: Problem, solution: Solution) -> Solution:
    """A solution of `without_absent_states(problem)`, as one of the problem itself."""
    if solution.problem == problem:
        return solution
    path = solution.trajectory
    costates: Mapping[str, Curve] = {}
    priced = problem if path.multipliers is None else relaxed(problem, path.multipliers.values)
    with contextlib.suppress(SolveError):  # They can overflow.
        x = integrate_state(problem, path.u)[0]
        costates = curves(
            problem.states, integrate_costate(priced, x, with_densities(path.u, path.multipliers))
        )
    return replace(solution, problem=problem, costates=costates)
