"""dJ/dp from a solution's multipliers.

By the envelope theorem the plan's own response to p drops out. For the minimised objective, with the
constraints priced into H and phi,

    dJ/dp = phi_p - ∫ H_p dt - lam(0)·x0_p - ∫ H_u·bound_p dt - multipliers·limit_p + Σ (H⁺ - H⁻) t_p

The sum runs over the times that move with p: the horizon, jumps of a profile, and ends of periods.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ._breaks import CLOSE, break_motions, merge_times
from ._constraints import binding_bounds
from ._errors import SolveError
from ._polynomials import gauss, times_at
from ._relaxed import relaxed, with_densities
from ._system import System, per_system
from ._tape import Kernel, kernel
from ._types import Array

if TYPE_CHECKING:
    from ._problem import Problem
    from ._solution import Solution

RULE = gauss(10)


@per_system
def _along(system: System) -> Kernel:
    H = system.H
    return kernel([*system.arguments, system.lam], [H, ca.gradient(H, system.p), ca.gradient(H, system.u)])


@per_system
def _at_horizon(system: System) -> Kernel:
    return kernel([system.t, system.x, system.p], [ca.gradient(system.phi, v) for v in (system.p, system.t)])


@per_system
def _of_constants(system: System) -> Kernel:
    """p, and a weight for each initial value and bound -> the gradient of their weighted sum."""
    terms = system.terms
    constants = ca.vertcat(terms.initial, terms.lower, terms.upper, terms.floor, terms.ceiling)
    weights = ca.SX.sym("w", constants.numel())
    return kernel([system.p, weights], [ca.jacobian(constants, system.p).T @ weights])


@np.errstate(all="ignore")
def sensitivities(solution: Solution) -> dict[str, float]:
    problem, x, lam, multipliers = solution.problem, solution._x, solution._lam, solution._multipliers
    if lam is None:
        raise SolveError("This plan has no costates, from which the sensitivities would come.")
    priced = problem if multipliers is None else relaxed(problem, multipliers.values)
    u, T, size = with_densities(solution._u, multipliers), problem.horizon, len(problem._p(0.0))
    knots = merge_times(merge_times(merge_times(u.knots, x.knots), lam.knots), problem._pieces)
    t, weights = times_at(RULE.nodes, knots), np.outer(RULE.weights, np.diff(knots))
    _, H_p, H_u = _along(priced._system)(t.shape, [t], x(t), u(t), priced._p_between(knots), lam(t))
    phi_p, phi_t = _at_horizon(priced._system)((), [T], x(knots[-1]), priced._p(T * (1 - CLOSE / 100)))
    totals = (
        np.zeros(len(problem.constraints)) if multipliers is None else multipliers.totals(problem._equations)
    )
    on_ceiling = binding_bounds(problem, totals) == problem._limits[1]
    forces = [
        lam(knots[0]),
        *_on_bounds(solution, t, weights, H_u),
        totals * ~on_ceiling,
        totals * on_ceiling,
    ]
    slopes = (phi_p - (H_p * weights).sum(axis=(1, 2)))[:size]
    slopes -= _of_constants(problem._system)((), problem._p(0.0), np.concatenate(forces))[0]
    slopes += _from_moving_times(solution, priced)
    slopes[problem._slots[problem._equations.horizon]] += phi_t[0]
    return {name: float(problem._equations.sign * slopes[k]) + 0.0 for name, k in problem._slots.items()}


def _is_schedule(solution: Solution) -> bool:
    return solution.stats.method == "simulation"


def _on_bounds(solution: Solution, t: Array, weights: Array, H_u: Array) -> list[Array]:
    """∫ H_u dt where each control is pressed on its lower bound, and on its upper. Not for a schedule."""
    problem, u = solution.problem, solution._u(t)
    force = H_u[: len(u)] * weights * (not _is_schedule(solution))
    pressing = force
    if solution.periods:
        period = np.searchsorted(solution.periods, t.mean(axis=0)) - 1
        pressing = np.array([np.bincount(period, each.sum(axis=0))[period] for each in force])[:, None]
    near = 1e-4 * np.abs(u).max(axis=(1, 2), keepdims=True) + 1e-9
    return [
        np.where((side * pressing > 0) & (np.abs(u - bound[:, None, None]) <= near), force, 0).sum(
            axis=(1, 2)
        )
        for side, bound in ((-1, problem._lower), (1, problem._upper))
    ]


def _from_moving_times(solution: Solution, priced: Problem) -> Array:
    problem, multipliers, lam = solution.problem, solution._multipliers, solution._lam
    assert lam is not None
    u, T = with_densities(solution._u, multipliers), problem.horizon
    horizon, paths = problem._slots[problem._equations.horizon], problem._equations.of_kind("path")
    times = merge_times(problem._breaks, solution.periods)[1:]

    def H(equations: int, controls: int) -> Array:
        """With the equations and the controls each from just before (-1) or just after (1) the times."""
        t, inputs = times + equations * CLOSE * T / 2, u(np.minimum(times + controls * CLOSE * T / 2, T))
        if multipliers is not None and paths:  # A path constraint that holds costs nothing.
            inputs[len(problem.controls) :] = 0
        value: Array = _along(priced._system)(
            t.shape, [t], solution._x(times), inputs, priced._p(t), lam(times)
        )[0][0]
        return value

    # Where both jump at one time, J has a corner, and this gives the mean of its two slopes.
    before, mixed, after = H(-1, -1), H(1, -1) - H(-1, 1), H(1, 1)
    of_equations, of_controls = (after - before + mixed)[:-1] / 2, (after - before - mixed)[:-1] / 2
    motions = break_motions(problem._system, problem._p, times[:-1], T)
    follows = not solution.periods and not _is_schedule(solution)
    slopes: Array = np.where(motions != 0, motions * (of_equations + follows * of_controls), 0).sum(axis=1)
    if solution.periods and np.ptp(np.diff(solution.periods)) < 1e-9 * T:
        slopes[horizon] += of_controls @ times[:-1] / T
    slopes[horizon] -= before[-1]
    return slopes
