"""What a given schedule achieves."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from .._errors import ProblemError, SolveError
from ..numerics import Piecewise, gauss, native_calls, times_at
from ..problem import Problem, along, check_problem, instant_error, true_peaks, with_decisions
from ..simulation import STEP_RTOL, integrate_costate, integrate_state
from ._schedule import Schedule, controls_of
from ._solution import Solution, Stats, schedule_of, solution_from


@native_calls()
def simulate(problem: Problem, schedule: Solution | Schedule | None = None) -> Solution:
    """Run the model under a schedule: for each control a number, a profile or a function of time.

    A Solution stands for its controls, and for what it chose of the free numbers.

    A control that is left out stays idle, so `simulate(problem)` is the run with no campaign. The
    costates are those of this schedule: -d(cost to go)/d(state) with the controls held.
    """
    check_problem(problem)
    began = time.perf_counter()
    problem = _decided(problem, schedule.problem.parameters if isinstance(schedule, Solution) else {})
    u = controls_of(problem, schedule_of(schedule))
    x, cost = integrate_state(problem, u)
    if peaks := true_peaks(problem, x, u):
        x, cost = integrate_state(problem := with_decisions(problem, peaks), u)
    try:
        lam = integrate_costate(problem, x, u)
        weight = float(np.abs(lam(x.knots) * x(x.knots)).sum())
    except SolveError:  # On an unstable equilibrium, such as i0 = 0, the costates can overflow.
        lam, weight = None, float(len(x.knots))
    stats = Stats("simulation", intervals=len(x.knots) - 1, seconds=time.perf_counter() - began)
    error = STEP_RTOL * (weight + _weight_of_cost(problem, x, u) + abs(cost))
    error += instant_error(problem, cost)
    return solution_from(problem, cost, x, u, lam, error, stats)


def _weight_of_cost(problem: Problem, x: Piecewise, u: Piecewise) -> float:
    """The cost so far is integrated like a state whose costate is 1, so each step adds a share of it."""
    form, t = along(problem, x, u).form, times_at(gauss(1).nodes, x.knots)
    running = form.system.rates(t.shape, [t], x(t), u(t), form.p(t))[1].ravel()
    return float(np.abs(np.nancumsum(running * np.diff(x.knots))).sum())


def _decided(problem: Problem, values: Mapping[str, float]) -> Problem:
    for name, each in problem.form.free.items():
        if each.is_peak:
            continue
        if name not in values and not each.is_chosen:
            raise ProblemError(
                f"{name} is {each.limits}, and a simulation chooses nothing. Fix it with "
                f"problem.replace({name}=...), or simulate plan.problem."
            )
        if not each.limits.low <= values.get(name, each) <= each.limits.high:
            raise ProblemError(f"The plan has {name} = {values[name]:g}, which is outside {each.limits}.")
    return with_decisions(problem, values)
