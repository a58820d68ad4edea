"""A problem over the span of the data."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ..problem import Parameter, Problem, Rewrite, only_at, with_open_channels, without_decisions


def over(problem: Problem, span: float) -> Problem:
    """The problem on [0, span]. Its own horizon stays a number, which the equations may use."""
    problem = with_open_channels(without_decisions(problem))
    equations = problem.form.equations
    longer = replace(equations, parameters=(*equations.parameters, Parameter("the data")), horizon="the data")
    if equations.jumps:
        form, new = problem.form, Rewrite(longer)
        numbers = ca.SX(new.p)
        numbers[list(form.declared).index(equations.horizon)] = new.p[-1]
        terms, by_the_end = new.replay(), new.replay(p=numbers)
        # An optional jump is due if it comes before the data end.
        is_optional = np.array([each.optional for each in equations.jumps])
        times, rows = (
            np.flatnonzero(each).tolist()
            for each in (is_optional[form.jump_kinds], is_optional.repeat(len(form.x0)))
        )
        terms.jump_times[times, :], terms.jump_states[rows, :] = (
            by_the_end.jump_times[times, :],
            by_the_end.jump_states[rows, :],
        )
        terms, jumps = only_at(form, terms, (form.jump_times <= span) | is_optional[form.jump_kinds])
        longer = new.record(terms, jumps=jumps)
    return Problem(longer, (*problem.form.values, float(span)))
