"""Why a solve failed: a term that has no value or no derivative, a jump, or a control that lacks a bound."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array
from ..numerics import Kernel, Piecewise, column, kernel, radau, record, replay_steps, times_at
from ..problem import Problem, System, per_system, switch_of
from ._attempt import Attempt
from ._layout import linear_controls

JUMPING = ("lt", "le", "sign", "copysign", "floor", "ceil", "fmod", "remainder")
CONTINUOUS = 1e-6  # a smaller step in an equation, as a share of its size, is no jump


def unbounded_linear_controls(problem: Problem) -> list[str]:
    loose = linear_controls(problem.form.system) & np.isinf(problem.form.upper - problem.form.lower)
    return [name for name, is_loose in zip(problem.controls, loose, strict=True) if is_loose]


def undefined_term(problem: Problem, attempt: Attempt | None) -> str | None:
    """The first equation that is not finite, or whose derivative is not, at the start or on the attempt."""
    system = problem.form.system
    t, x, u = np.zeros(1), problem.form.x0[:, None], problem.form.idle[:, None]
    if attempt is not None:
        times = attempt.knots[1:]
        t = np.append(t, times)
        x, u = np.hstack([x, attempt.x(times)]), np.hstack([u, attempt.u(times)])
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


@per_system
def _state_switches(system: System) -> Kernel | None:
    """t, x, u, p -> all that changes sign where an equation may jump at a level of a state."""
    tape = record(system.arguments, [system.f, system.L])
    if not any(name in JUMPING for name, *_ in tape.steps):
        return None
    values = replay_steps(tape, system.arguments)
    switches = [switch_of(name, [values[k] for k in args]) for name, *args in tape.steps if name in JUMPING]
    on_states = [each for each in switches if ca.depends_on(each, system.x)]
    return kernel(system.arguments, [column(on_states)]) if on_states else None


def refuse_jumps_along(problem: Problem, x: Piecewise, u: Piecewise) -> None:
    if _state_switches(problem.form.system) is not None:
        t = times_at(radau(3).nodes, x.knots).T.ravel()
        refuse_jumps(problem, (t, x(t), u(t)))


@np.errstate(all="ignore")
def refuse_jumps(problem: Problem, path: tuple[Array, Array, Array]) -> None:
    """Raise if the states, given with their times and controls, pass a level at which an equation jumps.

    The costates jump there by an amount that no derivative shows, so an optimiser would be misled.
    """
    form, (t, x, u) = problem.form, path
    if (switches := _state_switches(form.system)) is None:
        return
    t, u, left, right = t[:-1], u[:, :-1], x[:, :-1], x[:, 1:]

    def signs(states: Array) -> Array:
        return np.sign(switches(t.shape, [t], states, u, form.p(t))[0])

    def rates(states: Array) -> Array:
        return np.concatenate(form.system.rates(t.shape, [t], states, u, form.p(t)))

    size = np.nanmax(np.abs(rates(left)), axis=1, keepdims=True, initial=0)
    for k, first in enumerate(signs(left)):
        before, after = left, right
        for _ in range(50):
            same = signs(middle := (before + after) / 2)[k] == first
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        crossed = (signs(right)[k] != first) & (first != 0)
        for row, cell in np.argwhere((np.abs(rates(after) - rates(before)) > CONTINUOUS * size) & crossed):
            subject = f"equation for {problem.states[row]}" if row < len(x) else "running cost"
            levels = ", ".join(f"{problem.states[j]} = {after[j, cell]:.6g}" for j in switches.reads(1)[:4])
            raise SolveError(
                f"In {problem.name} the {subject} has a jump where {levels}, and good plans pass that level. "
                "An optimiser cannot see a jump. Write a corner with casadi.fmax, a steep casadi.tanh in "
                "place of the step, or a path constraint that keeps the state on one side."
            )
