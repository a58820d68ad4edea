"""The problem of doing as well as one can by a constraint, which shows whether it can be met."""

from __future__ import annotations

import casadi as ca

from ..problem import Problem, Rewrite


def toward_limit(problem: Problem, k: int, side: float, unit: float, kept: list[int]) -> Problem:
    """Minimise side * constraint k, under the constraints `kept` alone. For a path constraint, minimise
    the integral of its squared excess over its bound, in the given unit.
    """
    equations = problem.form.equations
    new = Rewrite(equations, maximize=False, constraints=tuple(equations.constraints[j] for j in kept))
    terms, kind = new.replay(), equations.constraints[k].kind
    g = side * terms.constraints[k]
    excess = ca.fmax(g - side * (terms.ceiling if side > 0 else terms.floor)[k], 0) / unit
    terms = terms._replace(
        running={"path": excess**2 / problem.horizon, "integral": g, "terminal": 0}[kind],
        terminal=g if kind == "terminal" else 0,
        jump_costs=side * equations.jump_totals(terms, new.x)[k, :].T,
        unique=0,
        **{name: getattr(terms, name)[kept, :] for name in ("constraints", "floor", "ceiling")},
    )
    return Problem(new.record(terms), problem.form.values)
