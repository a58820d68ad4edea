"""Many scenarios under one plan, as a single problem with a copy of the states for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Expr
from ..numerics import column, record, replay
from ..problem import Constraint, Formula, Output, Problem, Rewrite, Terms


def ensemble(problem: Problem, numbers: Mapping[str, Array], weights: Array) -> Problem:
    """J and the outputs are weighted means. Bounds and constraints hold in every scenario.

    Scenario k's copy of a state s is `s_k`, and `s` is an output. What `numbers` varies is no longer a
    parameter.
    """
    equations, count = problem.form.written, len(weights)
    shared = [each for each in equations.parameters if not _is_varied(problem, each.name, numbers)]
    new = Rewrite(
        equations,
        states=_copied_states(problem, count),
        parameters=tuple(shared),
        delays=count * equations.delays,
    )
    z = ca.reshape(new.z, equations.delays, count)
    x, symbols = ca.reshape(new.x, -1, count), {each.name: new.p[j] for j, each in enumerate(shared)}
    copies = []
    for k in range(count):
        own = {**problem.parameters, **{key: float(values[k]) for key, values in numbers.items()}}
        p = [
            symbols[name] if name in symbols else _value(problem, name, own, new.t)
            for name in problem.form.declared
        ]
        copies.append(new.replay(x=x[:, k], p=column(p), z=z[:, k]))
    each = Terms(*(ca.horzcat(*term) for term in zip(*copies, strict=True)))  # a column for each scenario
    inputs, w = new.inputs, ca.DM(weights)
    if any(len(set(steps)) > 1 for steps in record(inputs, ca.vertsplit(each.jump_times)).outputs):
        raise ProblemError("A robust plan does not cover jumps whose times differ between the scenarios.")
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
        durations=column([ca.mmax(row) for row in ca.vertsplit(each.durations)]),
        jump_times=copies[0].jump_times,
        jump_states=column(
            [x for afters in zip(*map(Terms.after_jumps, copies), strict=True) for x in afters]
        ),
        jump_costs=each.jump_costs @ w,
        **{name: ca.vec(getattr(each, name)) for name in ("sources", "lags", "histories")},
    )
    stacked = new.record(
        terms,
        name=f"{problem.name} over {count} scenario{'s' * (count > 1)}",
        outputs=(*equations.outputs, *(Output(name, plot=True) for name in problem.states)),
        constraints=tuple(kept),
        proof="",
    )
    return Problem(stacked, tuple(problem.form.declared[name] for name in symbols))


def _is_varied(problem: Problem, name: str, numbers: Mapping[str, Array]) -> bool:
    if isinstance(value := problem.form.declared[name], Formula):
        return any(f"{name}_{key}" in numbers for key, _ in value.numbers)
    return name in numbers


def _value(problem: Problem, name: str, numbers: Mapping[str, float], t: Expr) -> Expr:
    """Of a declared parameter, in a scenario with these numbers."""
    if isinstance(profile := problem.form.declared[name], Formula):
        return replay(profile.tape, [t, column([numbers[f"{name}_{key}"] for key, _ in profile.numbers])])[0]
    return numbers[name]


def _copied_states(problem: Problem, count: int) -> tuple[str, ...]:
    mark, taken = "_", {*problem.states, *problem.controls, *problem.outputs, *problem.form.declared}
    while any(f"{name}{mark}{k}" in taken for name in problem.states for k in range(count)):
        mark += "_"
    return tuple(f"{name}{mark}{k}" for k in range(count) for name in problem.states)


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
