"""The equations of the infected, split into new infections and all else, and their disease-free state.

The terms are those of van den Driessche and Watmough (2002).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from .._errors import ProblemError, unknown_name
from .._types import Array, Expr, Mask
from ..numerics import addends, column, kernel
from ..problem import Problem

NOTHING = 1e-10  # of the largest of its kind
SAMPLES = 4  # random states, at which two terms are compared


@dataclass(frozen=True, eq=False)
class Equations:
    """x' = f(x, p) at one time, with the controls among the numbers p."""

    names: tuple[str, ...]
    is_infected: Mask
    x: Expr
    p: Expr
    f: Expr
    start: Expr
    numbers: dict[str, float]

    def at(self, expression: Expr, x: Array) -> Array:
        """As a dense matrix."""
        function = ca.Function("at", [self.x, self.p], [ca.SX(expression)])
        found: Array = function(x, list(self.numbers.values())).full()
        return found

    @cached_property
    def infected(self) -> list[int]:
        return np.flatnonzero(self.is_infected).tolist()

    @cached_property
    def x0(self) -> Array:
        return self.at(self.start, np.zeros(len(self.names)))[:, 0]

    @cached_property
    def healthy(self) -> Array:
        """A state with no infection and somebody in every other compartment."""
        size = np.abs(self.x0).max() or 1.0
        return np.where(self.is_infected, 0.0, np.where(self.x0 > 0, self.x0, 1e-6 * size))

    @cached_property
    def samples(self) -> Array:
        """States with a little infection, as (state, sample)."""
        shares = np.random.default_rng(0).uniform(0.5, 1, (len(self.names), SAMPLES))
        found: Array = (
            shares
            * np.where(self.is_infected, 1e-3 * self.healthy.max(initial=0) or 1e-3, self.healthy)[:, None]
        )
        return found

    def sampled(self, expression: Expr) -> Array:
        return kernel([self.x, self.p], [expression])((SAMPLES,), self.samples, list(self.numbers.values()))[
            0
        ]


def equations_of(
    problem: Problem, infected: Sequence[str], levels: Mapping[str, float], time: float
) -> Equations:
    form, system = problem.form, problem.form.written_system
    numbers = {**problem.parameters, **levels}
    symbols = {name: ca.SX.sym(name) for name in numbers}
    p = column([ca.SX(each) for each in form.p(time, symbols)])
    idle = np.zeros(len(problem.controls)).clip(*form.bounds_at(np.array(time)))
    idle[form.written.leveled] = form.idle[form.written.leveled]
    u = column(
        [
            symbols[name] if name in levels else ca.SX(rest)
            for name, rest in zip(problem.controls, idle.tolist(), strict=True)
        ]
    )
    names, x = list(problem.states), [ca.SX.sym(name) for name in problem.states]
    terms = system.terms
    f, start, outputs = ca.substitute(
        [terms.dynamics, terms.initial, terms.outputs], system.arguments, [ca.SX(time), column(x), u, p]
    )
    groups = {name: own for name, own in form.written.groups if own[0] in (*problem.states, *problem.outputs)}
    members = list(dict.fromkeys(member for name in infected for member in groups.get(name, (name,))))
    plain = [each.name for each in form.written.outputs if not each.cumulative]
    for name in (name for name in members if name not in problem.states):
        if name not in plain:
            raise unknown_name("state or output", name, [*problem.states, *groups, *plain])
        # An output such as i = 1 - s - r takes the place of the smallest state in it.
        value = outputs[problem.outputs.index(name)]
        slopes = ca.gradient(value, column(x))
        held = [k for k, each in enumerate(names) if each not in members and not slopes[k].is_zero()]
        if not held or ca.depends_on(slopes, column(x)):
            raise ProblemError(
                f"{name} is no sum of states that are not infected themselves. Name the infected states."
            )
        k, own = min(held, key=lambda k: abs(form.x0[k])), ca.SX.sym(name)
        f, start = ca.SX(f), ca.SX(start)
        f[k], start[k] = ca.dot(slopes, f), ca.substitute(value, column(x), start)
        f, outputs = ca.substitute([f, outputs], [x[k]], [(own - ca.substitute(value, x[k], 0)) / slopes[k]])
        names[k], x[k] = name, own
    return Equations(
        tuple(names), np.isin(names, members), column(x), column(list(symbols.values())), f, start, numbers
    )


def new_infections(model: Equations) -> Expr:
    """By infected compartment, the gains that take both an infected and somebody else.

    A gain that is linear is a move from another compartment, or shedding, unless the uninfected lose it.
    """
    rows = [
        (k, term)
        for k in range(len(model.names))
        for each in addends(model.f[k])
        for term in _split(model, each)
    ]
    terms, places = column([term for _, term in rows]), np.array([k for k, _ in rows])
    is_gain, _, is_linear = _kinds(model, terms)
    values, found = model.sampled(terms), ca.SX.zeros(len(model.names))
    for j in np.flatnonzero(is_gain & model.is_infected[places]).tolist():
        is_opposite = np.abs(values + values[j]).max(axis=1) <= NOTHING * np.abs(values[j]).max()
        sources = model.is_infected[places[is_opposite & (places != places[j])]]
        if not sources.any() and (len(sources) or not is_linear[j]):
            found[int(places[j])] += terms[j]
    return found[model.infected]


@np.errstate(all="ignore")
def _kinds(model: Equations, terms: Expr) -> tuple[Mask, Mask, Mask]:
    """Whether each term is a gain with the infected, a loss, and linear in them."""
    slopes = ca.jacobian(terms, model.x[model.infected])
    first, *others = (model.at(slopes, x) for x in (model.healthy, *model.samples.T[:2]))
    size = np.abs(first).max(axis=1, keepdims=True)
    rises, falls = ((side * first > NOTHING * size).any(axis=1) for side in (1, -1))
    return rises & ~falls, falls & ~rises, (np.abs(others - first) <= NOTHING * size).all(axis=(0, 2))


def _split(model: Equations, term: Expr) -> list[Expr]:
    """Multiplied out where one term holds both infection and recovery, as (beta S - gamma) I does."""
    for rest, factor in _factors(term):
        if len(parts := addends(factor)) < 2:
            continue
        pieces = column([rest * part for part in parts])
        if np.abs(model.at(pieces, model.healthy)).max() > NOTHING * np.abs(model.sampled(pieces)).max():
            continue
        is_gain, is_loss, is_linear = _kinds(model, pieces)
        if not ca.depends_on(rest, model.x) or ((is_gain & ~is_linear).any() and (is_loss & is_linear).any()):
            return [each for piece in ca.vertsplit(pieces) for each in _split(model, piece)]
    return [term]


def _factors(term: Expr) -> list[tuple[Expr, Expr]]:
    """Each factor, after the product of the others."""
    if term.is_op(ca.OP_NEG):
        return [(-rest, factor) for rest, factor in _factors(term.dep(0))]
    if term.is_op(ca.OP_DIV):
        return [(rest / term.dep(1), factor) for rest, factor in _factors(term.dep(0))]
    if term.is_op(ca.OP_MUL):
        return [(rest * term.dep(1 - k), factor) for k in (0, 1) for rest, factor in _factors(term.dep(k))]
    return [(ca.SX(1), term)]


def linearised(model: Equations, new: Expr) -> tuple[Expr, Expr]:
    """F and V."""
    x = model.x[model.infected]
    F = ca.jacobian(new, x)
    return F, ca.jacobian(new - model.f[model.infected], x)


def returned(model: Equations, new: Expr) -> Array:
    """The matrix that puts the infected back where they came from."""
    x, count = model.samples[:, 0], len(model.names)
    drained = (model.at(ca.jacobian(model.f, model.x[model.infected]), model.healthy) < 0).any(axis=1)
    shares = np.zeros((count, len(model.infected)))
    for k in np.flatnonzero(drained & ~model.is_infected).tolist():
        without = np.where(np.arange(count) == k, 1e-9 * x, x)
        shares[k] = np.nan_to_num(model.at(new, x) - model.at(new, without))[:, 0].clip(0)
    V = model.at(linearised(model, new)[1], model.healthy)
    # What flows in faster than it leaves its source is shed, and no person.
    moves = np.where(np.diag(V) * (1 + 1e-9) >= -V, -V, 0).clip(0)
    shares /= np.where(shares.any(axis=0), shares.sum(axis=0), 1)
    for _ in model.infected:
        shares = np.where(shares.any(axis=0), shares, shares @ moves.T)
        shares /= np.where(shares.any(axis=0), shares.sum(axis=0), 1)
    # A share that only comes of a changed total is no source.
    shares[shares < 1e-4] = 0
    matrix = np.diag(np.where(model.is_infected, 0.0, 1.0))
    matrix[:, model.infected] = shares / np.where(shares.any(axis=0), shares.sum(axis=0), 1)
    return matrix
