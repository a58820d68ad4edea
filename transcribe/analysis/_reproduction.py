"""`reproduction_number`: R0, as the spectral radius of the next-generation matrix."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array, Expr
from ..numerics import spell
from ..problem import Problem, check_problem, for_each
from ..text import latex_number
from ._equilibrium import ADVICE, Equilibrium, mattering, settled
from ._next_generation import NOTHING, Equations, equations_of, linearised, new_infections, returned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN = 8  # states or compartments


@dataclass(frozen=True, eq=False, repr=False)
class ReproductionNumber:
    """`value` is the number, and `notes` say what was assumed.

    `equilibrium` has the uninfected states that it rests on, and `matrix` is F V⁻¹ for the `infected`.
    """

    value: float
    infected: tuple[str, ...]
    equilibrium: Mapping[str, float]
    matrix: Array
    notes: tuple[str, ...]
    _problem: Problem
    _numbers: Mapping[str, float]
    _slopes: Mapping[str, float]
    _formula: Callable[[], Any]

    def __float__(self) -> float:
        return self.value

    @property
    def formula(self) -> str | None:
        """As Python would have it, if it is short enough. A state in it stands for its disease-free value."""
        if (found := self._formula()) is None:
            return None
        return str(_with_decimals(found)).replace("Max(", "max(")

    def sensitivities(self, *, relative: bool = False) -> dict[str, float]:
        """dR/dp for every parameter and held control, with the equilibrium moving too.

        With `relative` they are the sensitivity indices (p / R) dR/dp.
        """
        if relative and not self.value:
            raise ProblemError("The reproduction number is 0, so it has no relative sensitivities.")
        return {
            name: slope * (self._numbers[name] / self.value if relative else 1) + 0.0
            for name, slope in self._slopes.items()
        }

    def plot(self, *, axes: Axes | None = None) -> Figure:
        """Draw the sensitivity indices as bars."""
        from ..views import plot_bars

        indices = {
            name: value for name, value in self.sensitivities(relative=True).items() if abs(value) > 1e-9
        }
        return plot_bars(indices, f"sensitivity index of {self._symbol}", axes)

    def to_latex(self) -> str:
        """An equation, without the dollars around it."""
        parts = [rf"\mathcal{{R}}_{self._symbol[-1]}", latex_number(self.value, 4)]
        if (found := self._formula()) is not None and found.free_symbols:
            from ..typeset import Printer, symbols_for

            names = symbols_for([*self._numbers, *self.equilibrium], self._problem.form.written.groups)
            starred = {name: f"{{{names[name]}}}^*" for name in self.equilibrium}
            parts.insert(1, Printer(names | starred).doprint(_with_decimals(found)))
        return " = ".join(parts)

    @property
    def _symbol(self) -> str:
        return "Rc" if self._numbers.keys() & set(self._problem.controls) else "R0"

    def _remarks(self) -> list[str]:
        states = [f"{name} = {value:.6g}" for name, value in self.equilibrium.items()]
        listed = ", ".join(states[:SHOWN]) + ", ..." * (len(states) > SHOWN)
        return [*([f"The disease-free state has {listed}."] if states else []), *self.notes]

    def __repr__(self) -> str:
        formula = self.formula if self.formula and self._formula().free_symbols else None
        return "\n".join(
            [" = ".join(filter(None, [self._symbol, formula, f"{self.value:.6g}"])), *self._remarks()]
        )

    def _repr_html_(self) -> str:
        remarks = html.escape(" ".join(self._remarks()))
        return f"<div>$${html.escape(self.to_latex(), quote=False)}$$</div><p>{remarks}</p>"


def _with_decimals(formula: Any) -> Any:
    import sympy as sp

    return formula.xreplace(
        {each: sp.Float(each, 12) for each in formula.atoms(sp.Rational) if max(abs(each.p), each.q) > 9999}
    )


def reproduction_number(
    problem: Problem,
    *,
    infected: str | Sequence[str],
    controls: Mapping[str, Any] | None = None,
    at: Mapping[str, Any] | None = None,
    time: float = 0.0,
) -> ReproductionNumber:
    """How many new infections one infected causes, at the disease-free equilibrium.

    infected: the states that hold the infection. An output that is a sum of states, or a group, serves too.
    controls: levels at which to hold them. The others are idle.
    at: values of uninfected states, to use in place of the equilibrium. The others are as they start.
    time: at which rates that vary are taken.

    Where the equilibrium is not unique, the infected of the start return to where they came from. For a host
    and a vector, each bite counts as a generation, so the number is a square root.
    """
    check_problem(problem)
    if problem.form.written.delays:
        raise ProblemError(f"The next-generation matrix does not cover delays, which {problem.name} has.")
    if not 0 <= (time := finite_number("time", time)) <= problem.horizon:
        raise ProblemError(f"time must be from 0 to the horizon, {problem.horizon:g}; got {time:g}.")
    if not (names := [infected] if isinstance(infected, str) else list(infected)):
        raise ProblemError("infected must name at least one state.")
    levels = _by_member(problem, "control", controls, problem.controls)
    for name, level in levels.items():
        if not (bounds := problem.bounds[name])[0] <= level <= bounds[1]:
            raise ProblemError(f"{name} = {level:g} is outside its bounds, {bounds[0]:g} to {bounds[1]:g}.")
    model = equations_of(problem, names, levels, time)
    uninfected = [name for k, name in enumerate(model.names) if k not in model.infected]
    given = _by_member(problem, "uninfected state", at, uninfected)
    _check_invariant(model)
    if (new := new_infections(model)).is_zero():
        raise ProblemError(
            f"No term of the equations for {', '.join(names)} is a new infection, which is a gain that "
            "depends on both the infected and others. Name every infected state, a vector's too."
        )
    F, V = linearised(model, new)
    start, rows = ca.DM(returned(model, new)) @ model.start, mattering(model, ca.horzcat(F, V))
    for name, value in given.items():
        start[model.names.index(name)] = value
    rest = settled(model, start, rows if at is None else [])._replace(rows=rows)
    matrix, value, slopes = _radius(model, F, V, rest)
    notes = _notes(problem, model, new, rest, time)
    return ReproductionNumber(
        value,
        tuple(model.names[k] for k in model.infected),
        {model.names[k]: float(rest.x[k]) for k in rows},
        matrix,
        tuple(notes),
        problem,
        model.numbers,
        dict(zip(model.numbers, slopes.tolist(), strict=True)),
        cache(partial(_formula, model, F, V, start if at is None else None, rest, value)),
    )


def _formula(*arguments: Any) -> Any:
    from ._formula import formula_of  # SymPy takes a while to import.

    return formula_of(*arguments)


def _by_member(problem: Problem, kind: str, given: Any, known: Sequence[str]) -> dict[str, float]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(f"Give a value for each {kind} by its name, as in {{'u': 0.3}}; got {given!r}.")
    groups, found = dict(problem.form.written.groups), dict[str, float]()
    for name, value in (given or {}).items():
        if (members := groups.get(name, (name,)))[0] not in known:
            raise unknown_name(kind, name, known)
        values = for_each(name, value, members)
        found |= {member: finite_number(member, each) for member, each in zip(members, values, strict=True)}
    return found


def _check_invariant(model: Equations) -> None:
    rates, usual = model.at(model.f, model.healthy)[:, 0], np.abs(model.sampled(model.f)).max()
    for k in (k for k in model.infected if abs(rates[k]) > NOTHING * usual):
        raise ProblemError(
            f"{model.names[k]} grows even when all that you named as infected are zero, so there is no "
            "disease-free state. Name every infected state, and set any imports of cases to zero."
        )


@np.errstate(all="ignore")
def _radius(model: Equations, F: Expr, V: Expr, rest: Equilibrium) -> tuple[Array, float, Array]:
    """F V⁻¹, its largest eigenvalue, and the slopes of that in the numbers."""
    from scipy.linalg import eig

    gains, moves = model.at(F, rest.x), model.at(V, rest.x)
    if not np.isfinite([gains, moves]).all():
        raise ProblemError(f"The equations have no slope in the infected at the disease-free state. {ADVICE}")
    if np.linalg.eigvals(moves).real.min() <= 1e-13 * np.abs(moves).max():
        raise ProblemError(
            "Some of the infected would not die out even without new infections, so there is no reproduction "
            "number. Leave out of `infected` any state that nobody leaves, such as the dead."
        )
    matrix = np.linalg.solve(moves.T, gains.T).T.astype(float)
    values, left, right = eig(matrix, left=True)
    k = int(values.real.argmax())
    value, w, v = float(values[k].real), left[:, k].real, np.linalg.solve(moves, right[:, k].real)
    # F v = R V v, so the slope of R is that of w·(F - R V) v, over w·V v.
    change = ca.dot(ca.DM(w), (F - value * V) @ ca.DM(v)) / float(w @ moves @ v)
    direct, by_state = (model.at(ca.gradient(change, each), rest.x)[:, 0] for each in (model.p, model.x))
    return matrix, value, direct + by_state[rest.rows] @ rest.slopes[rest.rows]


def _notes(problem: Problem, model: Equations, new: Expr, rest: Equilibrium, time: float) -> list[str]:
    gains = [
        f"{text if len(text := spell(new[j])) <= 200 else 'those that flow'} into {model.names[k]}"
        for j, k in enumerate(model.infected)
        if not new[j].is_zero()
    ]
    notes = [f"The new infections are {'; '.join(gains[:2])}{'; and so on' * (len(gains) > 2)}."]
    if not rest.is_unique:
        notes.append(
            "The disease-free equilibrium is not unique, so the infected were returned to where they came "
            "from."
        )
    if rest.rows and not rest.x[rest.rows].any():
        notes.append("In the long run nobody is left to infect. For the number at the start, pass at={}.")
    system = problem.form.written_system
    if ca.depends_on(system.f, system.t):
        notes.append(f"The rates vary with time, and are taken as they are at t = {time:g}.")
    if problem.form.written.jumps:
        notes.append("The jumps of the states are left out.")
    return notes
