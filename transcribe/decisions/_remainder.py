"""What is left of a problem at a later time, as a problem that starts at 0."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import casadi as ca
import numpy as np

from .._errors import InfeasibleError
from .._types import Array
from ..numerics import column, record, replay
from ..problem import Decision, Formula, Free, Parameter, Problem, Profile, Table, Terms

SLIVER = 1e-10
SOONEST = 1e-4  # of what may be left of a free horizon


def remainder(problem: Problem, time: float, start: Array, spent: Mapping[int, float]) -> Problem:
    """From the state `start`, with what is `spent` of each integral constraint taken off its bounds.

    The equations see the original clock and horizon. A state s starts from the parameter `s_start`.
    A free horizon and the peaks are chosen again. Other free numbers are in force by now, and stay.
    """
    problem = problem.replace(
        **{
            k: float(v)
            for k, v in problem.form.free.items()
            if not v.is_peak and k != problem.form.written.horizon
        }
    )
    equations, names = problem.form.written, list(problem.form.declared)
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(start)), ca.SX.sym("u", len(problem.controls))
    p, x0 = ca.SX.sym("p", len(names)), ca.SX.sym("x0", len(start))
    plain = Terms(*replay(equations.tape, [t, x, u, p]))
    # A parameter that is the horizon or a bound shows what is left of it.
    used = {names.index(equations.horizon): time}
    for k, amount in spent.items():
        for j in range(len(names)):
            if any(ca.is_equal(bound[k], p[j]) for bound in (plain.floor, plain.ceiling)):
                used.setdefault(j, amount)
    original = p + ca.DM([used.get(j, 0.0) for j in range(len(names))])
    terms = Terms(*replay(equations.tape, [t + time, x, u, original]))
    taken = column([spent.get(k, 0.0) for k in range(len(equations.constraints))])
    # A theorem of uniqueness that says nothing of the states may rest on the model's own start.
    unique = terms.unique if ca.depends_on(terms.unique, x) else 0
    terms = terms._replace(
        initial=x0, floor=terms.floor - taken, ceiling=terms.ceiling - taken, unique=unique
    )
    times = problem.form.written_system.times((), problem.form.p(0.0))[0]
    past = [k for k, at in zip(equations.of_kind("point"), times, strict=True) if at <= time]
    rows = [k for k in range(len(equations.constraints)) if k not in past]
    terms = terms._replace(
        times=column([terms.times[k] - time for k in np.flatnonzero(times > time).tolist()]),
        **{
            name: column([getattr(terms, name)[k] for k in rows])
            for name in ("constraints", "floor", "ceiling")
        },
    )
    equations = replace(equations, constraints=tuple(equations.constraints[k] for k in rows))

    kept, parameters, values = [], [], []
    for j, (parameter, value) in enumerate(zip(equations.parameters, problem.form.values, strict=True)):
        if j in used and isinstance(value, Decision):
            left = value.limits.high - time
            value = Decision(value - time, Free(max(value.limits.low - time, SOONEST * left), left))
        elif j in used and isinstance(value, float):
            if parameter.positive and used[j] > value * (1 + 1e-6):
                raise InfeasibleError(
                    f"Nothing is left to plan with: {parameter.name} is {value:g}, and {used[j]:g} is spent. "
                    f"To go on, raise {parameter.name} in the campaign file and pass that file as --model, "
                    "or pass problem= in Python."
                )
            # A bound that is just used up keeps a sliver, so that doing nothing lies inside it.
            value = max(value - used[j], SLIVER * value) if parameter.positive else value - used[j]
            parameter = Parameter(parameter.name, positive=parameter.positive)
        elif not ca.depends_on(column(terms), p[j]):
            continue  # It only set the initial state.
        kept.append(p[j])
        parameters.append(parameter)
        values.append(value if isinstance(value, float) else _shifted(value, time))
    others = {*problem.states, *problem.controls, *problem.outputs, *(each.name for each in parameters)}
    for state in problem.states:
        parameters.append(
            Parameter(next(n for k in range(99) if (n := f"{state}_start{'_' * k}") not in others))
        )
    starts = zip(parameters[len(kept) :], problem.states, strict=True)
    labels = dict(equations.labels) | {each.name: f"{state} when this plan starts" for each, state in starts}
    equations = replace(equations, labels=tuple(labels.items()))
    tape = record([t, x, u, column([*kept, x0])], terms)
    return Problem(replace(equations, parameters=tuple(parameters), tape=tape), (*values, *start.tolist()))


def _shifted(profile: Profile, time: float) -> Profile:
    if isinstance(profile, Formula):
        t, numbers = ca.SX.sym("t"), ca.SX.sym("numbers", len(profile.numbers))
        return replace(profile, tape=record([t, numbers], replay(profile.tape, [t + time, numbers])))
    later = np.array(profile.times) > time
    times, values = np.array(profile.times)[later] - time, np.array(profile.values)[later]
    return Table((0.0, *times.tolist()), (float(profile(time)), *values.tolist()), profile.stepped)
