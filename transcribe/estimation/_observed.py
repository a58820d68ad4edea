"""What is observed, read off the equations: the parameters that reach it, and the flows that feed it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable

import casadi as ca
import numpy as np

from .._errors import ProblemError, SolveError, unknown_name
from .._types import Array, Expr
from ..numerics import Piecewise, addends, column, kernel, spell
from ..problem import Problem, System, along, jumping_states, per_system
from ..simulation import integrate_state
from ._span import over

ROUNDING = 1e-8  # of a quantity: a smaller fall is the integrator's


def quantity(system: System, name: str) -> tuple[Expr, bool]:
    """A state or output, and whether it is the integral of that expression."""
    equations = system.equations
    if name in equations.states:
        return system.x[equations.states.index(name)], False
    k = [output.name for output in equations.outputs].index(name)
    return system.terms.outputs[k], equations.outputs[k].cumulative


def influential(problem: Problem, observe: Iterable[str], *, steered: bool) -> list[str]:
    """The parameters that reach the observed quantities through some equation, with or without a campaign."""
    for name in observe:
        if name not in (observable := [*problem.states, *problem.outputs]):
            raise unknown_name("state or output", name, observable)
    system, count = over(problem, problem.horizon).form.system, -1
    u = system.u if steered else ca.SX(problem.form.idle)
    terms, read = system.terms, column([quantity(system, name)[0] for name in observe])
    causes = [
        ca.vertcat(
            system.f[k],
            terms.initial[k],
            *(x[k] for x in terms.after_jumps()),
            terms.jump_times if jumps else 0,
        )
        for k, jumps in enumerate(jumping_states(system))
    ]
    read, *causes = ca.substitute(
        [read, *causes, *ca.vertsplit(terms.sources)[: system.equations.delays]], [system.u], [u]
    )
    effects = ca.vertcat(system.x, system.p[system.delay_slots, :])
    while len(reached := np.flatnonzero(ca.which_depends(read, effects, 1, False)).tolist()) > count:
        read, count = ca.vertcat(read, *(causes[k] for k in reached)), len(reached)
    used = {symbol.element_hash() for symbol in ca.symvar(read)}
    return [name for name, k in problem.form.slots.items() if system.p[k].element_hash() in used]


@per_system
def flows(system: System, name: str) -> Expr:
    """The terms that add up to the quantity's rate of change."""
    slopes = ca.gradient(quantity(system, name)[0], system.x)
    terms = [
        slopes[k] * term for k in range(system.nx) if not slopes[k].is_zero() for term in addends(system.f[k])
    ]
    return ca.vertcat(*terms, ca.SX(0))


def inflows(problem: Problem, name: str, t: Array, x: Array) -> tuple[float, ...] | None:
    """The weight of each of `flows` in the new cases, judged at the states x. Nothing if a term holds both a
    gain and a loss.

    A true flow keeps its sign however small a rate is. A quantity that only drains counts what leaves it.
    """
    system, numbers = problem.form.system, {key: value or 1e-3 for key, value in problem.parameters.items()}
    u = problem.form.idle + 0.01 * np.minimum(problem.form.upper - problem.form.idle, 1)
    rates = kernel(system.arguments, [flows(system, name)])
    trials = [
        numbers,
        *(numbers | {key: value / 1e3} for key, value in numbers.items() if key in problem.form.declared),
    ]
    values = np.nan_to_num(
        np.hstack([rates(t.shape, [t], x, u, problem.form.p(t, each))[0] for each in trials])
    )
    size = np.abs(values).max(axis=1)
    gains, losses = values.max(axis=1) > 1e-6 * size, values.min(axis=1) < -1e-6 * size
    if (gains & losses).any():
        return None
    # A move between two compartments of one sum, such as exposed + infectious, is no new case.
    for k in np.flatnonzero(gains):
        opposite = losses & (np.abs(values + values[k]).max(axis=1) <= 1e-9 * size[k])
        if opposite.any():
            gains[k] = losses[opposite.argmax()] = False
    return tuple((gains * 1.0 if gains.any() else losses * -1.0).tolist())


def falls(problem: Problem, name: str, u: Piecewise, *, after_rising: bool = False) -> bool:
    try:
        problem = along(problem, x := integrate_state(problem, u)[0], u)
    except SolveError:
        return False
    t, system = np.quantile(x.knots, np.linspace(0, 1, 200)), problem.form.system
    values = kernel(system.arguments, [quantity(system, name)[0]])(
        t.shape, [t], x(t), u(t), problem.form.p(t)
    )[0][0]
    highest = np.maximum.accumulate(values)
    return bool(
        (highest - values).max() > ROUNDING * np.abs(values).max()
        and not (after_rising and highest[-1] == values[0])
    )


def never_falls(problem: Problem, name: str, u: Piecewise, free: Iterable[str]) -> bool:
    """With other numbers it may start above where it settles, but it must not turn back."""
    for each, factor in itertools.product(free, (1 / 30, 30)):
        with contextlib.suppress(ProblemError):
            if falls(
                problem.replace(**{each: factor * problem.parameters[each]}), name, u, after_rising=True
            ):
                return False
    return not falls(problem, name, u, after_rising=True)


def unsplit(name: str) -> ProblemError:
    return ProblemError(
        f"The new cases of {name} cannot be told from what leaves it, as one term of the equations holds "
        "both. "
        "Observe a named flow or another cumulative output, or write what enters and what leaves as separate "
        "terms."
    )


def counted_terms(problem: Problem, name: str, weights: tuple[float, ...]) -> str:
    """What counts as new cases, in the model's names."""
    form, system = problem.form, problem.form.system
    terms = flows(system, name)
    counted = sum(w * terms[k] for k, w in enumerate(weights) if w) if weights else quantity(system, name)[0]
    numbers = {k: key for key, k in form.slots.items()}
    names = (
        ["t"],
        problem.states,
        problem.controls,
        [numbers.get(k, "table") for k in range(system.p.numel())],
    )
    named = [column([ca.SX.sym(each) for each in group]) for group in names]
    named[3][system.first_signal :, :] = 0
    named[3][system.delay_slots, :] = column([ca.SX.sym("delayed") for _ in system.delay_slots])
    text = spell(ca.substitute([ca.SX(counted)], system.arguments, named)[0])
    return text if len(text) <= 300 else f"{text[:300]} ..."
