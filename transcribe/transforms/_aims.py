"""A problem with another aim: what a plan ends with, as its objective or as a further constraint."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import casadi as ca

from .._errors import ProblemError, unknown_name
from .._types import Expr
from ..numerics import column
from ..problem import Constraint, Equations, Parameter, Problem, Rewrite, Terms
from ..solution import Solution

BOUND = "the bound"  # of the added constraint. No user can give such a name.

Measure = tuple[str, ...]  # the outputs, states or free numbers whose sum it is


class Bound(NamedTuple):
    measure: Measure
    sign: float  # 1 if the value is a ceiling, and -1 for a floor
    value: float


def measure_of(problem: Problem, name: str) -> Measure:
    """A name with groups stands for the sum of its members."""
    known: dict[str, Measure] = {
        each: (each,) for each in (*problem.outputs, *problem.states, *problem.form.free)
    }
    known = {group: own for group, own in problem.form.written.groups if own[0] in known} | known
    if not isinstance(name, str) or name not in known:
        raise unknown_name("output or state", name, known)
    return known[name]


def final_value(plan: Solution, measure: Measure) -> float:
    curves = {**plan.states, **plan.outputs}
    return sum(
        curves[name](plan.problem.horizon) if name in curves else plan.decisions[name] for name in measure
    )


def with_aim(
    problem: Problem,
    weights: Mapping[Measure, float],
    *,
    keeps_cost: bool = False,
    bound: Bound | None = None,
    dropped: Collection[str] = (),
) -> Problem:
    """It minimises the weighted sum of the measures, or with `keeps_cost` adds that to its own J.

    `dropped` names the constraints that go. The weights and the bound are its last parameters.
    """
    form, bounded = problem.form, bound[:2] if bound else None
    equations = _aimed(form.written, tuple(weights), keeps_cost, bounded, frozenset(dropped))
    return Problem(
        equations, (*form.values, *map(float, weights.values()), *([float(bound.value)] if bound else []))
    )


@lru_cache(maxsize=32)
def _aimed(
    written: Equations,
    measures: tuple[Measure, ...],
    keeps_cost: bool,
    bounded: tuple[Measure, float] | None,
    dropped: frozenset[str],
) -> Equations:
    names = [f"the weight of {' + '.join(each)}" for each in measures] + [BOUND] * bool(bounded)
    maximize = keeps_cost and written.maximize
    new = Rewrite(
        written, parameters=(*written.parameters, *map(Parameter, names)), maximize=maximize, certificate=""
    )
    terms, added = new.replay(), new.p[len(written.parameters) :]
    running, terminal = (terms.running, terms.terminal) if keeps_cost else (0, 0)
    for k, measure in enumerate(measures):
        value, is_total = _expression(written, new, terms, measure)
        running, terminal = (
            running + added[k] * value * is_total,
            terminal + added[k] * value * (not is_total),
        )
    kept = [k for k, each in enumerate(written.constraints) if each.name not in dropped]
    rows = [(written.constraints[k], terms.constraints[k], terms.floor[k], terms.ceiling[k]) for k in kept]
    if bounded:
        value, is_total = _expression(written, new, terms, bounded[0])
        floor, ceiling = (-math.inf, added[-1]) if bounded[1] > 0 else (added[-1], math.inf)
        rows.append(
            (Constraint(BOUND, "integral" if is_total else "terminal", not is_total), value, floor, ceiling)
        )
    points = [j for j, k in enumerate(written.of_kind("point")) if k in kept]
    terms = terms._replace(
        running=running,
        terminal=terminal,
        jump_costs=terms.jump_costs * keeps_cost,
        times=terms.times[points, :],
        unique=0,
        **{
            name: column([row[j] for row in rows])
            for j, name in enumerate(("constraints", "floor", "ceiling"), 1)
        },
    )
    return new.record(terms, constraints=tuple(row[0] for row in rows))


def _expression(written: Equations, new: Rewrite, terms: Terms, measure: Measure) -> tuple[Expr, bool]:
    """And whether the measure is its integral."""
    known = dict(zip(written.states, ca.vertsplit(new.x), strict=True))
    known |= {each.name: new.p[k] for k, each in enumerate(written.parameters)}
    known |= {each.name: terms.outputs[k] for k, each in enumerate(written.outputs)}
    if measure[0] not in known:
        raise ProblemError(f"{measure[0]} is a number of a profile. Declare it as a parameter of its own.")
    value, is_total = (
        sum(known[name] for name in measure),
        any(each.cumulative for each in written.outputs if each.name in measure),
    )
    if not is_total and ca.depends_on(value, ca.vertcat(new.u, new.z)):
        raise ProblemError(
            f"{measure[0]} depends on a control or a delayed term, so its value at the last instant says "
            "little of a plan. For its total, declare that output with cumulative=True."
        )
    return value, is_total
