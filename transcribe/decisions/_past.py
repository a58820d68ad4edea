"""What the past of a campaign leaves to the rest of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array
from ..numerics import Piecewise, interpolate, merge_times, times_at
from ..problem import RULE, Levels, Problem, along, peaks_of
from ..simulation import integrate_state
from ..solution import Solution, controls_of, running_integral, solution_from

SAMPLES = 400  # of the past, to find where a rise began
LEVEL = 1e-6  # of its largest value: a smaller change between two samples is no rise


@dataclass(frozen=True, eq=False)
class Past:
    time: float
    state: Array
    spent: Mapping[str, float]  # by integral constraint
    peaks: Mapping[str, float]  # the largest value so far
    run: Solution | None = None  # the way here, if it is known
    levels: tuple[Levels, ...] = ()  # with what is left of their limits
    histories: tuple[Piecewise, ...] = ()  # of the delayed terms


def rerun(solution: Solution, time: float, problem: Problem) -> Solution:
    """The problem under the plan's controls until `time`, whatever its caps are now.

    It is idle after that, and also after the plan's own end.
    """
    if solution.problem.controls != problem.controls:
        raise ProblemError(
            f"The plan's controls are not those of {problem.name}: {', '.join(problem.controls)}."
        )
    end, planned, idle = min(time, solution.problem.horizon), solution.trajectory.u, controls_of(problem, {})
    knots = merge_times([0, problem.horizon], [*solution.knots[solution.knots < end], end])
    knots = merge_times(knots, idle.knots[idle.knots > end])
    terms = max(planned.coefficients.shape[1], idle.coefficients.shape[1])
    u = interpolate(lambda t: np.where(t < end, planned(np.minimum(t, end)), idle(t)), knots, terms)
    # A polynomial may swing past the bounds that hold the plan's own.
    lowest, highest = planned.box or (-np.inf, np.inf)
    u = replace(u, box=(np.minimum(lowest, problem.form.lower), np.maximum(highest, problem.form.upper)))
    x, cost = integrate_state(problem, u)
    return solution_from(problem, cost, x, u, None, 0.0, solution.stats)


def spliced(before: Piecewise, plan: Solution, elapsed: float, problem: Problem) -> Piecewise:
    """The controls `before`, and after their end those of a plan that starts at `elapsed`."""
    time, planned = before.knots[-1], plan.trajectory.u
    knots = merge_times(
        merge_times([0, problem.horizon], before.knots), [t for t in elapsed + plan.knots if t > time]
    )

    def levels(t: Array) -> Array:
        return np.where(
            t < time, before(np.minimum(t, time)), planned((t - elapsed).clip(0, planned.knots[-1]))
        )

    u = interpolate(levels, knots, planned.coefficients.shape[1])
    return replace(u, box=(np.minimum(problem.form.lower, 0), np.full(len(problem.controls), np.inf)))


def spent_by(run: Solution, time: float, spent: float | Mapping[str, float] | None) -> dict[str, float]:
    """What is used of each integral constraint: as given, or else as on the run."""
    problem, x, u = run.problem, run.trajectory.x, run.trajectory.u
    integrals = {problem.constraints[k]: k for k in problem.form.written.of_kind("integral")}
    if spent is not None and not isinstance(spent, Mapping):
        if len(integrals) != 1:
            raise ProblemError(
                f"spent= as a number needs one budget or other integral constraint, and {problem.name} has "
                f"{', '.join(integrals) or 'none'}."
            )
        spent = dict.fromkeys(integrals, spent)
    so_far = running_integral(lambda t: _constrained(run, t), problem, x, u)
    amounts = {name: float(so_far(np.array(time))[k]) for name, k in integrals.items()}
    for name, amount in (spent or {}).items():
        if name not in integrals:
            raise unknown_name("integral constraint", name, integrals)
        amounts[name] = finite_number(f"What is spent of {name}", amount)
        if amount < 0 and so_far(so_far.knots)[integrals[name]].min() > -1e-12:
            raise ProblemError(f"What is spent of {name} cannot be negative, got {amount:g}.")
    return amounts


def peaks_by(run: Solution, time: float, *, is_observed: bool) -> dict[str, float]:
    """The largest value of each peak on the run until `time`.

    An observed state says how far a rise that is still under way has come, and the run does not.
    """
    problem, peaks = run.problem, {}
    if time == 0:
        return {}
    t = np.linspace(0, time, SAMPLES)
    for name, rows in peaks_of(problem).items():
        if not rows:
            continue
        values = _constrained(run, t)[rows]
        until = np.full(len(rows), time)
        for j, row in enumerate(rows):
            if is_observed and problem.form.equations.constraints[row].acts_at_horizon:
                level = np.flatnonzero(np.diff(values[j]) <= LEVEL * np.abs(values[j]).max())
                until[j] = t[level[-1] + 1] if len(level) else 0
        peaks[name] = max(_largest(run, row, end) for row, end in zip(rows, until, strict=True))
    return peaks


def _largest(run: Solution, row: int, end: float) -> float:
    """Of a path constraint's value, from 0 to just before `end`."""
    knots = merge_times(run.trajectory.x.knots, run.trajectory.u.knots)
    t = times_at(RULE.nodes, np.append(knots[knots < end], end)).T.ravel() if end else np.zeros(1)
    for _ in range(3):  # Close in on the highest sample.
        values = _constrained(run, t)[row]
        k = int(values.argmax())
        t = np.append(
            np.linspace(t[max(k - 1, 0)], t[k], 16), np.linspace(t[k], t[min(k + 1, len(t) - 1)], 16)[1:]
        )
    return float(values[k])


def _constrained(run: Solution, t: Array) -> Array:
    path = run.trajectory
    form = along(run.problem, path.x, path.u).form
    return form.system.constraints(t.shape, [t], path.x(t), path.u(t), form.p(t))[0]
