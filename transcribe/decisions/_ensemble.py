"""Many scenarios under one plan, as a single problem with a copy of the states for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from .._types import Array, Expr
from ..numerics import column, record, replay
from ..problem import Constraint, Formula, Output, Problem, Terms


def ensemble(problem: Problem, numbers: Mapping[str, Array], weights: Array) -> Problem:
    """J and the outputs are weighted means. Bounds and constraints hold in every scenario.

    Scenario k's copy of a state s is `s_k`, and `s` is an output. What `numbers` varies is no longer a
    parameter.
    """
    equations, count = problem.form.written, len(weights)
    t, u = ca.SX.sym("t"), ca.SX.sym("u", len(problem.controls))
    x = ca.SX.sym("x", len(problem.states), count)
    shared = {
        name: ca.SX.sym(name)
        for name, value in problem.form.declared.items()
        if not numbers.keys()
        & ({f"{name}_{key}" for key, _ in value.numbers} if isinstance(value, Formula) else {name})
    }

    def value_of(name: str, k: int) -> Expr:
        if name in shared:
            return shared[name]
        known = {**problem.parameters, **{key: float(values[k]) for key, values in numbers.items()}}
        if isinstance(profile := problem.form.declared[name], Formula):
            return replay(profile.tape, [t, column([known[f"{name}_{key}"] for key, _ in profile.numbers])])[
                0
            ]
        return known[name]

    copies = [
        Terms(
            *replay(
                equations.tape, [t, x[:, k], u, column([value_of(name, k) for name in problem.form.declared])]
            )
        )
        for k in range(count)
    ]
    each = Terms(*(ca.horzcat(*term) for term in zip(*copies, strict=True)))  # a column for each scenario
    inputs, w = [t, ca.vec(x), u, column(list(shared.values()))], ca.DM(weights)
    mark = "_"
    taken = {*problem.states, *problem.controls, *problem.outputs, *problem.form.declared}
    while any(f"{name}{mark}{k}" in taken for name in problem.states for k in range(count)):
        mark += "_"
    times = ca.SX.zeros(each.constraints.shape)
    if points := equations.of_kind("point"):
        times[points, :] = each.times
    kept = _distinct_constraints(inputs, each._replace(times=times), equations.constraints)
    terms = Terms(
        dynamics=ca.vec(each.dynamics),
        running=each.running @ w,
        terminal=each.terminal @ w,
        initial=ca.vec(each.initial),
        lower=column([ca.mmax(row) for row in ca.vertsplit(each.lower)]),
        upper=column([ca.mmin(row) for row in ca.vertsplit(each.upper)]),
        outputs=ca.vertcat(each.outputs @ w, x @ w),
        unique=0,
        constraints=column([each.constraints[at] for at in kept.values()]),
        floor=column([each.floor[at] for at in kept.values()]),
        ceiling=column([each.ceiling[at] for at in kept.values()]),
        times=column([times[at] for own, at in kept.items() if own.kind == "point"]),
    )
    stacked = replace(
        equations,
        name=f"{problem.name} over {count} scenario{'s' * (count > 1)}",
        states=tuple(f"{name}{mark}{k}" for k in range(count) for name in problem.states),
        parameters=tuple(parameter for parameter in equations.parameters if parameter.name in shared),
        outputs=(*equations.outputs, *(Output(name, plot=True) for name in problem.states)),
        constraints=tuple(kept),
        proof="",
        tape=record(inputs, terms),
    )
    return Problem(stacked, tuple(problem.form.declared[name] for name in shared))


def _distinct_constraints(
    inputs: list[Expr], each: Terms, constraints: tuple[Constraint, ...]
) -> dict[Constraint, tuple[int, int]]:
    """One that is the same in several scenarios, as a budget usually is, is kept once."""
    kept = {}
    for j, constraint in enumerate(constraints):
        # On a tape, equal expressions are one step.
        steps = record(
            inputs, [part[j, :] for part in (each.constraints, each.floor, each.ceiling, each.times)]
        ).outputs
        first = np.sort(np.unique(steps, axis=1, return_index=True)[1]).tolist()
        for k in first:
            kept[replace(constraint, name=f"{constraint.name}_{k}") if len(first) > 1 else constraint] = j, k
    return kept
