"""What no optimiser can work with: a term that has no value or no derivative, and a jump at a level."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import Piecewise, kernel
from ._crossings import Path, jumps, may_jump, path_along
from ._delays import along
from ._problem import Problem


def undefined_term(problem: Problem, path: tuple[Piecewise, Piecewise] | None = None) -> str | None:
    """The first term with no finite value or slope, at the start or along these states and controls."""
    system = problem.form.system
    t, x, u = np.zeros(1), problem.form.x0[:, None], problem.form.idle[:, None]
    if path is not None:
        problem, times = along(problem, *path), path[0].knots[1:]
        t = np.append(t, times)
        x, u = np.hstack([x, path[0](times)]), np.hstack([u, path[1](times)])
    known = np.isfinite(x).all(axis=0) & np.isfinite(u).all(axis=0)
    terms = {f"the equation for {name}": system.f[k] for k, name in enumerate(problem.states)}
    terms |= {"the running cost": system.L, "the terminal cost": system.phi}
    variables, names = ca.vertcat(system.x, system.u), problem.states + problem.controls
    for subject, term in terms.items():
        results = kernel(system.arguments, [ca.vertcat(term, ca.gradient(term, variables))])
        undefined = ~np.isfinite(results(t.shape, [t], x, u, problem.form.p(t))[0]) & known
        if term is system.phi:
            undefined[:, :-1] = False
        if undefined.any():
            k, row = np.argwhere(undefined.T)[0]
            what = (
                f"derivative of {subject} with respect to {names[row - 1]}" if row else f"value of {subject}"
            )
            return f"The {what} is not finite at t = {t[k]:.4g}."
    return None


def refuse_jumps_along(problem: Problem, x: Piecewise, u: Piecewise) -> None:
    if may_jump(problem):
        refuse_jumps(problem, *path_along(x, u))


def refuse_jumps(problem: Problem, times: Array, path: Path) -> None:
    """Raise if the states pass a level at which an equation jumps.

    The costates jump there by an amount that no derivative shows, so an optimiser would be misled.
    """
    found, which = jumps(problem, times, path)
    if not which.size:
        return
    row, states = int(np.argmax(which[:, 0])), np.flatnonzero(found.z_x[:, 0])[:4]
    subject = f"equation for {problem.states[row]}" if row < len(problem.states) else "running cost"
    levels = ", ".join(f"{problem.states[j]} = {found.after[j, 0]:.6g}" for j in states)
    raise SolveError(
        f"In {problem.name} the {subject} has a jump where {levels}, and good plans pass that level. "
        "An optimiser cannot see a jump. Write a kink with casadi.fmax, a steep casadi.tanh in "
        "place of the step, or a path constraint that keeps the state on one side."
    )
