"""A problem: a model's equations with a value for every parameter."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Array
from ..numerics import column
from ._digest import digests
from ._equations import Equations, Parameter, Terms
from ._form import Form
from ._free import Decision, number_or_decision
from ._groups import for_each
from ._profile import Formula, Profile, Table, number_or_profile
from ._rewrite import Rewrite
from ._timing import check_timing


@dataclass(frozen=True, repr=False)
class Problem:
    """An optimal-control problem. It is immutable, checked when it is made, and pickles.

    Make one with `Model.problem`, and a variant with `replace`.
    """

    _equations: Equations
    _values: tuple[float | Profile, ...]

    def __post_init__(self) -> None:
        self._check_numbers()
        check_timing(self.form)
        self._check_profiles()
        self._check_start()
        self._check_times()
        self._check_free()

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self._equations, self._values)

    def __repr__(self) -> str:
        values = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in self.form.declared.items())
        return f"{self.name}({', '.join(values)})"

    @property
    def name(self) -> str:
        return self._equations.name

    @property
    def states(self) -> tuple[str, ...]:
        return self._equations.states

    @property
    def controls(self) -> tuple[str, ...]:
        return self._equations.controls

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output.name for output in self._equations.outputs)

    @property
    def constraints(self) -> tuple[str, ...]:
        """With those that stand for a peak, or for a bound that varies."""
        return tuple(constraint.name for constraint in self.form.equations.constraints)

    @property
    def parameters(self) -> Mapping[str, float]:
        """Every number of the problem. Those of a formula profile are named like `beta_high`."""
        return self.form.parameters

    @property
    def profiles(self) -> Mapping[str, Profile]:
        """The parameters that vary with time."""
        return self.form.profiles

    @property
    def labels(self) -> dict[str, str]:
        """The plain words that `Model.describe` gave to names."""
        return dict(self._equations.labels)

    @property
    def channels(self) -> tuple[str, ...]:
        """The controls that are money."""
        return tuple(name for name in self.controls if name in self._equations.channels)

    @property
    def horizon(self) -> float:
        return self.form.horizon

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The (lower, upper) bounds of each control. Of one that varies, the widest."""
        pairs = zip(*self.form.extent.tolist(), strict=True)
        return dict(zip(self.controls, pairs, strict=True))

    @property
    def initial(self) -> dict[str, float]:
        """Each state's value at t = 0."""
        return dict(zip(self.states, self.form.x0.tolist(), strict=True))

    def has_equations_of(self, other: Problem) -> bool:
        """Whether the dynamics, the costs and the constrained quantities are the same expressions.

        The parameters' values, the initial state, the horizon and all bounds may differ.
        """
        check_problem(other)
        return _essence(self.form.equations) == _essence(other.form.equations)

    def replace(self, /, **changes: Any) -> Problem:
        """The same model with other parameter values. `horizon=` names the horizon in any model.

        A value is a number, a profile or `free(low, high)`. A parameter with groups takes one, or a list.
        `S_initial=` sets where the state S starts, which is a parameter from then on.
        """
        for name, members in groups_of(self).items():
            if name in changes:
                own = for_each(name, changes.pop(name), members)
                changes = dict(zip(members, own, strict=True)) | changes
        equations, values, starts = self._equations, dict(self.form.declared), starts_of(self)
        for name, state in starts.items():
            if name in changes:
                equations = _starting_from(equations, self.states.index(state), name)
                values[name] = self.initial[state]
        if "horizon" in changes and "horizon" not in values:
            if self._equations.horizon in changes:
                raise ProblemError(f"horizon and {self._equations.horizon} are the same parameter; give one.")
            changes[self._equations.horizon] = changes.pop("horizon")
        for name in values.keys() & changes.keys():
            values[name] = number_or_profile(name, changes.pop(name))
        known = list(values)
        for name, value in values.items():
            if isinstance(value, Formula):
                keys = {f"{name}_{key}": key for key, _ in value.numbers}
                known += keys
                given = {keys[k]: number_or_decision(k, changes.pop(k)) for k in keys.keys() & changes.keys()}
                values[name] = value.with_numbers(given)
        for name in changes:
            # The start that I0 stands for comes first, as a long list is cut.
            meant = [start for start in starts if start == re.sub(r"_?0$", "_initial", name)]
            raise unknown_name("parameter", name, dict.fromkeys([*meant, *known, *starts]))
        return Problem(equations, tuple(values.values()))

    @cached_property
    def form(self) -> Form:
        """The problem as arrays and symbols. It is for the engine, and may change between releases."""
        return Form(self._equations, self._values)

    def _check_numbers(self) -> None:
        horizon = self.form.declared[self._equations.horizon]
        if not isinstance(horizon, float) or horizon <= 0:
            raise ProblemError(
                f"The horizon {self._equations.horizon} must be a positive number, got {horizon}."
            )
        for parameter, value in zip(self._equations.parameters, self._values, strict=True):
            if isinstance(value, float) and not parameter.admits(value):
                raise ProblemError(f"{parameter.name} must be {parameter.expectation()}, got {value:g}.")
            if isinstance(value, Formula):
                for name in (f"{parameter.name}_{key}" for key, _ in value.numbers):
                    if name in self.form.declared:
                        raise ProblemError(f"{name} names both a parameter and a number of {value}.")

    def _check_profiles(self) -> None:
        for name, profile in self.profiles.items():
            if name in self.form.system.fixed_in_time:
                raise ProblemError(
                    f"{name} sets an initial value or a constraint's bound, so it must be a number."
                )
            if isinstance(profile, Table):
                profile.check_covers(name, self.form.longest.horizon)
        for parameter in self._equations.parameters:
            if parameter.name in self.profiles:
                _check_range(parameter, *self.form.samples[parameter.name])

    def _check_start(self) -> None:
        for name, value in zip(self.states, self.form.x0.tolist(), strict=True):
            finite_number(f"The initial value of {name}", value)
        limits = zip(self.constraints, zip(*self.form.limits, strict=True), strict=True)
        for name, (lower, upper) in [*self.bounds.items(), *limits]:
            if not (lower <= upper and lower < np.inf and upper > -np.inf):
                raise ProblemError(f"The bounds of {name} leave it no value: from {lower:g} to {upper:g}.")

    def _check_times(self) -> None:
        if not (points := self._equations.of_kind("point")):
            return
        times = self.form.written_system.times((), self.form.p(0.0))[0]
        for k, time in zip(points, times.tolist(), strict=True):
            if not 0 <= time <= self.horizon * (1 + 1e-12):
                raise ProblemError(
                    f"The time of the point constraint {self.constraints[k]} must be from 0 to the horizon, "
                    f"{self.horizon:g}; got {time:g}."
                )

    def _check_free(self) -> None:
        """Each free number matters, and the problem is sound on either of its limits."""
        if not (names := [name for name, each in self.form.free.items() if not each.is_chosen]):
            return
        form, system = self.form, self.form.system
        terms = column(system.terms._replace(outputs=0, unique=0))
        for name in names:
            if name != self._equations.horizon and not ca.depends_on(terms, system.p[form.slots[name]]):
                raise ProblemError(
                    f"{name} is free, but nothing depends on it: not the equations, the cost or a constraint."
                )
        for name, side in itertools.product(names, ("low", "high")):
            try:
                if not form.free[name].is_peak:
                    with_decisions(self, {name: getattr(form.free[name].limits, side)})
            except ProblemError as error:
                raise ProblemError(f"{name} cannot be {form.free[name].limits}. {error}") from None
        slots = system.p[list(form.free_slots)]
        for k in np.flatnonzero(np.isfinite(form.limits).all(axis=0)).tolist():
            if ca.depends_on(ca.simplify(system.terms.ceiling[k] - system.terms.floor[k]), slots):
                raise ProblemError(
                    f"A free number moves one bound of {self.constraints[k]} and not the other. "
                    "Write a constraint for each bound."
                )


def starts_of(problem: Problem) -> dict[str, str]:
    """The names like S_initial that `replace` would make parameters, each with its state."""
    taken = {
        *problem.form.declared,
        *problem.parameters,
        *problem.states,
        *problem.controls,
        *problem.outputs,
    }
    return {name: state for state in problem.states if (name := f"{state}_initial") not in taken}


def groups_of(problem: Problem) -> dict[str, tuple[str, ...]]:
    """The names that `replace` takes for a whole group, each with its members."""
    groups, declared = {}, problem.form.declared
    for name, members in problem.form.written.groups:
        if members[0] in declared:
            groups[name] = members
        elif members[0] in problem.states and f"{name}_initial" not in declared:
            groups.setdefault(f"{name}_initial", tuple(f"{member}_initial" for member in members))
    return groups


@lru_cache(maxsize=32)
def _starting_from(equations: Equations, state: int, name: str) -> Equations:
    new = Rewrite(equations, parameters=(*equations.parameters, Parameter(name)))
    terms = new.replay()
    terms.initial[state] = new.p[-1]
    # A theorem that says nothing of the states may rest on the model's own start.
    return new.record(terms._replace(unique=terms.unique if ca.depends_on(terms.unique, new.x) else 0))


def with_decisions(problem: Problem, values: Mapping[str, float]) -> Problem:
    """With every free number chosen: at these values, as far as its limits allow, or else where it stands."""
    free = problem.form.free
    chosen = {name: Decision(values.get(name, each), each.limits) for name, each in free.items()}
    return problem if chosen == free else problem.replace(**chosen)


def without_decisions(problem: Problem) -> Problem:
    """With every free number fixed where it stands, and the constraints as they are."""
    if not (form := problem.form).free:
        return problem
    fixed = problem.replace(**{name: float(each) for name, each in form.free.items()})
    return Problem(form.equations, fixed.form.values)


def check_steerable(problem: Problem) -> None:
    check_problem(problem)
    if not problem.controls and all(each.is_peak for each in problem.form.free.values()):
        raise ProblemError(
            f"{problem.name} has no control and no free number, so there is no plan to find. "
            "It can be simulated and fitted. To steer it, declare a control with m.control in Python."
        )


def check_fixed(problem: Problem, subject: str, advice: str) -> None:
    for name in problem.form.free:
        raise ProblemError(f"{subject} does not cover free numbers, and {name} is one. {advice}")


def check_ordinary(problem: Problem, subject: str, advice: str) -> None:
    if feature := problem.form.written.interventions:
        raise ProblemError(f"{subject} does not cover {feature}, which {problem.name} has. {advice}")


def _essence(equations: Equations) -> tuple[Any, ...]:
    terms = Terms(*digests(equations.tape, [parameter.name for parameter in equations.parameters]))
    names = equations.states, equations.controls, [each.kind for each in equations.constraints]
    ordinary = terms.dynamics, terms.running, terms.terminal, terms.constraints
    interventions = equations.levels, terms.jump_states, terms.jump_costs, terms.sources, terms.histories
    return names, equations.maximize, ordinary, interventions


def _check_range(parameter: Parameter, t: Array, values: Array) -> None:
    # A profile that just touches its limit may cross it by rounding.
    slack = 1e-14 * float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if not (fits := parameter.admits(values, slack)).all():
        k = int(np.argmin(np.where(fits, np.inf, np.nan_to_num(-np.abs(values), nan=-np.inf))))
        raise ProblemError(
            f"{parameter.name} must be {parameter.expectation()} at all times, "
            f"but its profile is {values[k]:g} at t = {t[k]:.4g}."
        )


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"Expected a Problem, such as sir() or model.problem(horizon=...), got {type(problem).__name__}."
        )


def scenario_copies(problem: Problem) -> dict[str, str]:
    """In a robust problem, the states s_0, s_1, ... are the scenarios' own copies of the output s."""
    means = {output.name for output in problem.form.equations.outputs if output.plot}
    return {name: mean for name in problem.states if (mean := re.sub(r"_+\d+$", "", name)) in means}
