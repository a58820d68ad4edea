"""The best plan that was only simulated. No answer may be worse, and it is the answer if all else fails."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from ..numerics import SAFETY, Piecewise, gauss, interpolate, merge_times, times_at
from ..problem import Multipliers, Problem, constraint_values, relaxed, with_densities
from ..solution import (
    Solution,
    controls_of,
    curves,
    integrate_costate,
    integrate_state,
    simulate,
    solution_from,
)
from ._gain import Samples, improve
from ._job import Job
from ._rollout import roll_out
from ._survey import NEARLY, rank

NEAR = 1e-3  # of J: a plan whose rough simulation comes this near the bar is simulated accurately
TIGHT = 1e-11  # the relative tolerance of that simulation
KEPT = 1e-10  # a simulated plan keeps a constraint if it breaks it by less than this share
PRICINGS = 6  # trial prices, each of which takes an integration
RULE = gauss(8)


def better_plan(job: Job, others: list[Piecewise], bar: float) -> Solution | None:
    """Of the simple plans and the others, the best that is feasible and costs less than `bar`."""
    problem, found = job.problem, None
    sign = problem.form.equations.sign
    for u in _promising(job, [_held_on_periods(job, u) for u in others], bar):
        with contextlib.suppress(SolveError):
            run = simulate(problem, curves(problem.controls, u))
            if sign * run.cost + run.error < bar and is_kept(run.problem, u, run.trajectory.x):
                found, bar = run, sign * run.cost
    return found


def is_kept(problem: Problem, u: Piecewise, x: Piecewise | None = None, within: float = KEPT) -> bool:
    """Whether the constraints hold under these controls, whose states `x` may be known already."""
    try:
        x = x or integrate_state(problem, u)[0]
    except SolveError:
        return False
    return not (constraint_values(problem, x, u, x.knots).excess > within).any()


def _promising(job: Job, others: list[Piecewise], bar: float) -> list[Piecewise]:
    if not job.has_survey:  # Time ran out first.
        return [*others, controls_of(job.problem, {})]
    known = job.survey
    near = bar + NEAR * known.cost_size
    fine = np.linspace(0, job.problem.horizon, 65)
    ranks = [rank(known, u, merge_times(u.knots, fine)) for u in others]
    plans = [u for u, (breach, cost) in zip(others, ranks, strict=True) if breach <= NEARLY and cost < near]
    simple = np.flatnonzero((known.runs.cost < near) & (known.breach <= 0))[:3]
    if len(simple):
        costs = roll_out(job.problem, known.knots, known.u[..., simple], TIGHT).cost
        plans += [known.plan(k) for k in simple[~(costs >= bar)]]
    return plans


def _held_on_periods(job: Job, u: Piecewise) -> Piecewise:
    return replace(interpolate(u, np.array(job.periods), 1), box=u.box) if job.periods else u


def with_error(job: Job, run: Solution, multipliers: Multipliers | None = None) -> Solution:
    """The simulated plan as an answer. Its error is what better controls would gain, to first order.

    The constraints have no price, unless `multipliers` are given.
    """
    job = job.at(run.decisions)
    problem, path, error = job.problem, run.trajectory, math.inf
    priced, inputs, x, lam = problem, path.u, path.x, path.lam
    if multipliers is not None:
        priced, inputs = relaxed(problem, multipliers.values), with_densities(path.u, multipliers)
        x = integrate_state(priced, inputs)[0]
        lam = integrate_costate(priced, x, inputs)
    elif problem.constraints:
        paths = len(problem.form.equations.of_kind("path"))
        densities = Piecewise(path.u.knots[[0, -1]], np.zeros((paths, 1, 1))) if paths else None
        multipliers = Multipliers(np.zeros(len(problem.constraints)), densities)
    if lam is not None:
        form, t = priced.form, times_at(RULE.nodes, knots := merge_times(x.knots, lam.knots))
        at = Samples(t, x(t), inputs(t), form.p_between(knots), lam(t))
        gains = improve(form.system, at, form.lower[:, None, None], form.upper[:, None, None]).gain
        gain = RULE.weights @ gains[: len(problem.controls)].sum(axis=0) @ np.diff(knots)
        error = run.error + SAFETY * float(np.nan_to_num(gain, nan=np.inf, posinf=np.inf))
        error += _gain_in_decisions(run) if run.decisions else 0
    stats = job.stats(job.scheme, len(path.u.knots) - 1)
    return solution_from(
        problem, run.cost, x, path.u, lam, error, stats, periods=job.periods, multipliers=multipliers
    )


def repriced(job: Job, run: Solution, multipliers: Multipliers, plan: Solution) -> Solution:
    """The `plan` that `with_error` made of this run, at the nearby prices of budgets that suit it best.

    Prices that are borrowed from another plan are slightly off. Wherever H is flat in a control, that alone
    looks like a gain.
    """
    from scipy.optimize import minimize_scalar

    budgets, plans = job.problem.form.equations.of_kind("integral"), [plan]

    def error_at(change: float) -> float:
        prices = multipliers.values.copy()
        prices[budgets] *= 1 + change
        plans.append(with_error(job, run, replace(multipliers, values=prices)))
        return plans[-1].error

    if multipliers.values[budgets].any() and plan.error < abs(plan.cost):
        reach = plan.error / abs(plan.cost)
        options = {"maxiter": PRICINGS, "xatol": reach / 100}
        minimize_scalar(error_at, bounds=(-reach, reach), method="bounded", options=options)
    return min(plans, key=lambda each: each.error)


def _gain_in_decisions(run: Solution) -> float:
    form, slopes = run.problem.form, run.sensitivities()
    return sum(
        abs(slopes[name]) * (abs(each) if each.is_peak else each.room(form.equations.sign * slopes[name]))
        for name, each in form.free.items()
    )
