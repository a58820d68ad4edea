"""A problem with levels as two without: one in which they can be mixed, and one under a given calendar."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr
from ..numerics import Piecewise, column
from ..problem import (
    Calendar,
    Constraint,
    Decision,
    Equations,
    Free,
    Multipliers,
    Parameter,
    Problem,
    Rewrite,
    Terms,
    rules_of,
    tidy_runs,
    under_calendar,
    with_decisions,
)
from ..solution import Solution, curves, with_multipliers

MOST_COMBINATIONS = 1024
MIXED = ("dynamics", "running", "constraints", "outputs", "sources")
APART = 1e-6  # of the horizon: two controls that switch together start so far apart, each on its own knot


def with_mixed_levels(problem: Problem) -> Problem:
    """Outer convexification (Sager). Each level but the idle one has a weight, which is a further control."""
    if (count := math.prod(len(each.values) for each in problem.form.written.levels)) > MOST_COMBINATIONS:
        raise ProblemError(
            f"The levels of {problem.name} can be combined in {count:,} ways, and the limit is "
            f"{MOST_COMBINATIONS:,}. Give fewer controls levels, or let groups share one control."
        )
    return Problem(_mixed(problem.form.equations), problem.form.values)


@lru_cache(maxsize=32)
def _mixed(equations: Equations) -> Equations:
    others = [[value for value in each.values if value != each.idle] for each in equations.levels]
    names = [
        f"{each.control} at {v:g}" for each, own in zip(equations.levels, others, strict=True) for v in own
    ]
    new = Rewrite(equations, controls=(*equations.controls, *names), levels=())
    terms, first, rows = new.replay(), len(equations.controls), {}
    parts = [getattr(terms, name) for name in MIXED]
    for levels, k, values in zip(equations.levels, equations.leveled, others, strict=True):
        weights, first = new.u[first : first + len(values), :], first + len(values)
        parts = [
            column([_mean(term, new.u[k], levels.idle, values, weights) for term in ca.vertsplit(part)])
            for part in parts
        ]
        if len(values) > 1:
            rows[Constraint(f"weights of {levels.control}", "path", False)] = ca.sum1(weights), -math.inf, 1
    terms = terms._replace(
        lower=column([terms.lower, *[0] * len(names)]),
        upper=column([terms.upper, *[1] * len(names)]),
        **dict(zip(MIXED, parts, strict=True)),
    )
    return _recorded(new, equations, terms, rows)


def _mean(term: Expr, u: Expr, idle: float, values: list[float], weights: Expr) -> Expr:
    if not ca.depends_on(term, u):
        return term
    at_rest, *others = (ca.substitute(term, u, value) for value in (idle, *values))
    return at_rest + ca.dot(weights, column(others) - at_rest)


def _recorded(
    new: Rewrite, old: Equations, terms: Terms, rows: dict[Constraint, tuple[Expr, ...]]
) -> Equations:
    """With further constraints. The controls that had levels keep their places, but have no room."""
    terms.lower[old.leveled], terms.upper[old.leveled] = 0, 0
    sides = {
        name: column([getattr(terms, name), *(row[j] for row in rows.values())])
        for j, name in enumerate(("constraints", "floor", "ceiling"))
    }
    # A linear control would be searched for arcs.
    running = terms.running + old.sign * ca.sumsqr(new.u[old.leveled])
    terms = terms._replace(running=running, durations=column([]), unique=0, **sides)
    return new.record(terms, constraints=(*old.constraints, *rows), certificate="")


def level_weights(problem: Problem, u: Array) -> list[Array]:
    """By control with levels, the weight of each level, from values of the mixed problem's controls."""
    found, first = [], len(problem.controls)
    for each in problem.form.written.levels:
        own, first = u[first : first + len(each.values) - 1], first + len(each.values) - 1
        found.append(np.insert(own, each.values.index(each.idle), 1 - own.sum(axis=0), axis=0))
    return found


def switch_name(control: str, k: int) -> str:
    return f"switch {k + 1} of {control}"


def with_calendar(problem: Problem, calendar: Calendar, *, slides: bool) -> Problem:
    """The levels and their times are further numbers. If it `slides`, the times are free within the rules."""
    rules, values, latest = rules_of(problem), list(problem.form.values), problem.form.longest.horizon
    for j, (own, runs) in enumerate(zip(rules, calendar, strict=True)):
        limits = Free(min(own.earliest(runs.values[0]), latest), latest)
        values += runs.values
        values += [Decision(t + j * APART * latest, limits) if slides else t for t in runs.switches]
    counts, spaces = (
        tuple(len(runs.switches) for runs in calendar),
        tuple(slides and each.duration > 0 for each in rules),
    )
    return Problem(_timed(problem.form.equations, counts, spaces), tuple(values))


@lru_cache(maxsize=64)
def _timed(equations: Equations, counts: tuple[int, ...], spaces: tuple[bool, ...]) -> Equations:
    """If two times cross, the run between them is gone, so any times give a calendar."""
    names = [each.name for each in equations.parameters]
    for each, count in zip(equations.levels, counts, strict=True):
        names += [f"level {k + 1} of {each.control}" for k in range(count + 1)]
        names += [switch_name(each.control, k) for k in range(count)]
    first = len(equations.parameters)
    new = Rewrite(equations, parameters=(*equations.parameters, *map(Parameter, names[first:])), levels=())
    u, durations, T, rows = ca.SX(new.u), new.replay().durations, new.p[names.index(equations.horizon)], {}
    for j, (control, count) in enumerate(zip(equations.leveled, counts, strict=True)):
        values, switches = (
            new.p[first : first + count + 1, :],
            new.p[first + count + 1 : first + 2 * count + 1, :],
        )
        u[control], first = values[-1], first + 2 * count + 1
        for k in range(count)[::-1]:
            u[control] = ca.if_else(new.t < switches[k], values[k], u[control])
        for k in range(1, count if spaces[j] else 0):
            lasts = Constraint(f"run {k + 1} of {equations.controls[control]}", "terminal", True)
            rows[lasts] = 1 + (switches[k] - switches[k - 1] - durations[j]) / T, 1, math.inf
    return _recorded(new, equations, new.replay(u=u), rows)


def without_levels(problem: Problem, u: Piecewise) -> Piecewise:
    """The problem's controls, or the first of the mixed problem's, as those under a calendar."""
    u, rows = u.select(slice(len(problem.controls))), problem.form.written.leveled
    coefficients, (lower, upper) = (
        u.coefficients.copy(),
        np.array(u.box or (problem.form.lower, problem.form.upper)),
    )
    coefficients[rows] = lower[rows] = upper[rows] = 0
    return Piecewise(u.knots, coefficients, (lower, upper))


def from_calendar(problem: Problem, plan: Solution) -> Solution:
    """The plan of a problem under a calendar, as the problem's own."""
    numbers, path, calendar = plan.problem.parameters, plan.trajectory, []
    problem = with_decisions(problem, numbers)
    for name in (each.control for each in problem.form.written.levels):
        switches = tuple(
            numbers[key] for k in range(len(numbers)) if (key := switch_name(name, k)) in numbers
        )
        values = tuple(numbers[f"level {k + 1} of {name}"] for k in range(len(switches) + 1))
        calendar.append(tidy_runs(values, switches, problem.horizon))
    controls = curves(problem.controls, under_calendar(problem, path.u, tuple(calendar)))
    own = path.multipliers if problem.constraints else None
    multipliers = own and Multipliers(own.values[: len(problem.constraints)], own.densities)
    lam = curves(problem.states, path.lam) if path.lam else {}
    return replace(
        with_multipliers(replace(plan, costates=lam), multipliers), problem=problem, controls=controls
    )
