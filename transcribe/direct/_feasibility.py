"""Whether a constraint can be met at all."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import InfeasibleError
from ..numerics import Piecewise, gauss, times_at
from ..problem import constraint_values, moves_with, parabolic_controls, relaxed, toward_limit, with_densities
from ._attempt import Attempt
from ._breach import breach_of
from ._collocation import Collocation
from ._incumbent import is_kept
from ._job import Job
from ._refine import best_attempt, refine
from ._rollout import roll_out
from ._search import Start, local_optima
from ._span import ALONE, Unbounded

JOINTLY = 4  # the most constraints that are held against each other
LEVELS = 257  # of a control, across its range


def plans_toward_limits(job: Job, guess: Piecewise | None) -> list[Start]:
    """For each bound, the plan that does best by it: alone, and then within the constraints before it.

    Raises InfeasibleError if even that plan misses the bound by clearly more than its own error. IPOPT's
    word that a problem is infeasible is never taken for it, and nor is an optimum that a far-off control
    could beat. Nothing is raised if the guess or a steady plan keeps the constraints.
    """
    if feasible := _feasible_by_simulation(job, guess):
        return feasible
    constraints = job.problem.form.equations.constraints
    # A path constraint is the hardest to keep while aiming at another, so those come last.
    order = sorted(range(len(constraints)), key=lambda k: constraints[k].kind == "path")
    alone = {k: _aim(job, k, []) for k in order}
    limited, plans = [k for k in order if alone[k]], [plan for found in alone.values() for plan in found]
    for count, k in enumerate(limited[1:JOINTLY], 1):
        plans[:0] = _aim(job, k, limited[:count])
    return plans


def _feasible_by_simulation(job: Job, guess: Piecewise | None) -> list[Start]:
    """A response may be confined to a narrow band of a control, so the steady levels are close."""
    known, form = job.survey, job.problem.form
    plans = [] if guess is None else [guess]
    if not all(parabolic_controls(form.system)):
        ways = np.unique(np.vstack([np.eye(len(form.idle))[:ALONE], np.ones(len(form.idle))]), axis=0)
        levels = np.linspace(known.span.lowest, known.span.highest, LEVELS)
        steady = np.vstack([np.where(way, levels, form.idle) for way in ways]).T
        runs = roll_out(job.problem, known.knots, steady[:, None].repeat(len(known.knots) - 1, axis=1))
        keeps = np.flatnonzero(breach_of(job.problem, runs, known.g_size) <= 0)
        plans += [
            Piecewise(known.knots[[0, -1]], steady[:, k, None, None]) for k in keeps[:: len(keeps) // 2 + 1]
        ]
    return [Start(job, plan) for plan in plans if is_kept(job.problem, plan)]


def _far_gain(best: Attempt) -> float:
    """What the best level of any one control would gain, to first order, where H is no parabola in it."""
    problem, span, rule = best.job.problem, best.job.survey.span, gauss(3)
    form = (problem if best.multipliers is None else relaxed(problem, best.multipliers.values)).form
    t, gain = times_at(rule.nodes, best.knots), 0.0
    for k in np.flatnonzero(~np.array(parabolic_controls(form.system)[: len(problem.controls)])):
        u = list(with_densities(best.u, best.multipliers)(t))
        u[k] = np.vstack([u[k][None], np.linspace(span.lowest[k] + 0 * t, span.highest[k], LEVELS)])
        H = form.system.hamiltonian(u[k].shape, [t], best.x(t), u, form.p_between(best.knots), best.lam(t))[
            0
        ][0]
        gain += rule.weights @ (np.nanmax(H, axis=0) - H[0]) @ np.diff(best.knots)
    return float(gain)


def _aim(job: Job, k: int, kept: list[int]) -> list[Start]:
    problem, system = job.problem, job.problem.form.system
    plans: list[Start] = []
    free = problem.form.free_slots
    if free and moves_with(system, ca.vertcat(system.terms.floor[k], system.terms.ceiling[k]), free).any():
        return plans  # The bound itself can give way.
    for side, bound in zip((-1.0, 1.0), np.array(problem.form.limits)[:, k].tolist(), strict=True):
        if not np.isfinite(bound):
            continue
        aimed = Job(
            toward_limit(problem, k, side, abs(bound) or 1.0, kept), Collocation(), 1e-9, steps=job.steps
        )
        try:
            best = (candidates := local_optima(aimed).found)[0]
        except (Unbounded, IndexError):  # With unbounded controls there may be no limit.
            continue
        if (
            problem.form.equations.constraints[k].kind != "path"
            and best.cost + 10 * best.error > side * bound
        ):
            best = best_attempt(
                refine(each).best for each in candidates if each.cost - 10 * each.error < best.cost
            )
        there = job.at(best.job.problem.parameters)
        _judge(there, best, k, side, bound)
        plans.append(Start(there, best.u))
    return plans


def _judge(job: Job, best: Attempt, k: int, side: float, bound: float) -> None:
    problem, path = job.problem, best
    constraint = problem.form.equations.constraints[k]
    g = side * constraint_values(problem, path.x, path.u, path.knots).g[k]
    reached, words = float(g.max()), "The best that any plan reaches is"
    least = best.cost - 3 * _far_gain(best)
    missed = least - 3 * best.error > side * bound
    if constraint.kind == "path":
        missed, words = least - 10 * best.error > 1e-9, "The plan that breaks it least reaches"
        if (
            constraint.acts_at_horizon
            and g[0, 0] > side * bound + 1e-9 * abs(bound)
            and not problem.form.free
        ):
            missed, reached, words = True, float(g[0, 0]), "Already at t = 0 it is"
    if missed:
        others = " and ".join(map(repr, best.job.problem.constraints))
        raise InfeasibleError(
            f"{problem.name} cannot meet the constraint {constraint.name!r}, which must be at "
            f"{'most' if side > 0 else 'least'} {bound:.9g}{others and ', together with '}{others}. "
            f"{words} {side * reached:.9g}. Loosen it, or widen the bounds on the controls."
        )
