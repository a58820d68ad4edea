"""The builder in which a model is written."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import casadi as ca

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Expr
from ..numerics import column, holds_nan, record
from ._equations import Constraint, Equations, Jump, Kind, Output, Parameter, Terms
from ._flows import both_ways, checked_flow
from ._free import PEAK, Decision, Free, number_or_decision
from ._groups import Groups, elements, for_each
from ._interventions import Interventions
from ._listing import listing
from ._peaks import check_peaks
from ._problem import Problem
from ._profile import SYMBOLIC_ADVICE, Profile, number_or_profile
from ._scope import Scope, uses


class Model:
    """Declare parameters, states and controls, relate their symbols, then call `problem`.

    With `groups`, a name S has the members S_young, S_old and so on, and its symbol is a CasADi column.
    Each value is then a list with one for each group, or a single one for all.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = str(name)
        self._scope = Scope()
        self._takes_time = False
        self._parameters: dict[Parameter, float | Profile] = {}
        self._initial: dict[str, Expr] = {}
        self._bounds: dict[str, tuple[Expr, Expr]] = {}
        self._constants: set[str] = set()  # of the definitions
        self._channels: list[str] = []
        self._dynamics: dict[str, Expr] = {}
        self._flows: dict[str, Expr] = {}  # by state, what flows in less what flows out
        self._named_flows: set[str] = set()
        self._outputs: dict[Output, Expr] = {}
        self._constraints: dict[Constraint, tuple[Expr, Expr, Expr]] = {}
        self._times: list[Expr] = []  # of the point constraints
        self._interventions = Interventions(self._scope)
        self._objective: tuple[Expr, Expr, bool] | None = None
        self._unique: tuple[Expr, str] = (0, "")
        self._certificate = ""
        self._labels: dict[str, str] = {}

    def __repr__(self) -> str:
        rates = self._flows | self._dynamics
        return listing(self.name, self._scope, self._parameters, self._initial, rates, self._bounds)

    @property
    def time(self) -> Expr:
        """The symbol of time."""
        self._takes_time = True
        return self._scope.time

    def __getitem__(self, name: str) -> Expr:
        """The symbol of a parameter, a state, a control or a definition. With groups it is a column."""
        scope = self._scope
        known = {key: each for key, each in scope.symbols.items() if key.isidentifier()}
        known |= {
            key: column([known[k] for k in own]) for key, own in scope.groups.items() if own[0] in known
        }
        known = {each.name: value for each, value in self._outputs.items() if not each.cumulative} | known
        known |= {key: symbol for key, (symbol, _) in scope.definitions.items()}
        if name not in known:
            raise unknown_name("name", name, dict.fromkeys([*self._initial, *known]))
        return known[name]

    def parameter(
        self,
        name: str,
        value: Any,
        *,
        lower: float | None = None,
        upper: float | None = None,
        positive: bool = False,
        groups: Groups = None,
    ) -> Expr:
        """A number, a profile, a function of time, or `free(low, high)`.

        Values outside `lower` and `upper` are refused.
        """
        if groups is not None:
            given = {"value": value, "lower": lower, "upper": upper, "positive": positive}
            return self._scope.for_groups(self.parameter, name, groups, given)
        low = -math.inf if lower in (None, -math.inf) else finite_number(f"The lower limit of {name}", lower)
        high = math.inf if upper in (None, math.inf) else finite_number(f"The upper limit of {name}", upper)
        checked = number_or_profile(name, value)
        symbol = self._scope.declare(name)
        self._parameters[Parameter(name, low, high, bool(positive))] = checked
        return symbol

    def state(self, name: str, initial: Expr, *, groups: Groups = None) -> Expr:
        """A state, whose initial value is a number or an expression in the parameters."""
        if groups is not None:
            return self._scope.for_groups(self.state, name, groups, {"initial": initial})
        start = self._constant(f"The initial value of {name}", initial)
        symbol = self._scope.declare(name)
        self._initial[name] = start
        return symbol

    def control(
        self,
        name: str,
        *,
        lower: Expr = None,
        upper: Expr = None,
        values: Sequence[float] | None = None,
        min_duration: Expr = None,
        max_switches: int | None = None,
        money: bool = False,
        groups: Groups = None,
    ) -> Expr:
        """A control. Each bound is absent, a number, or an expression in the parameters and time.

        A bound that is a profile becomes a parameter, named like `v_upper`.

        With `values` in place of bounds, it takes only those levels. Each run of one level then lasts at
        least `min_duration`, unless it touches 0 or the horizon, and the level changes at most
        `max_switches` times.

        With `money` it is a channel: what is spent in a unit of time. Schedules and reports then give the
        money of each period, and `fit` takes its `spend`.
        """
        if groups is not None:
            given = {
                "lower": lower,
                "upper": upper,
                "min_duration": min_duration,
                "max_switches": max_switches,
            }
            member = partial(self.control, values=values, money=money)
            return self._scope.for_groups(member, name, groups, given)
        self._scope.check_name(name)
        if values is not None or min_duration is not None or max_switches is not None:
            if values is not None and (lower is not None or upper is not None):
                raise ProblemError(f"The control {name} has both values and bounds. Give its values alone.")
            duration = self._constant(f"min_duration of {name}", 0 if min_duration is None else min_duration)
            lower, *_, upper = 2 * self._interventions.add_levels(name, values, duration, max_switches)
        self._bounds[name] = (
            self._bound(name, "lower", -math.inf if lower is None else lower),
            self._bound(name, "upper", math.inf if upper is None else upper),
        )
        if money:
            self._channels.append(name)
        return self._scope.declare(name)

    def define(self, name: str, value: Expr, *, constant: bool = False) -> Expr:
        """A symbol that stands for `value`, so that `substitute` can replace it later.

        Under a parameter's name it says how that changes, and the parameter is then its first value.
        A `constant` is like an initial value, in which nothing that varies can be substituted.
        """
        if all(name != each.name for each in self._parameters):
            self._scope.check_name(name)
        symbol = self._scope.define(
            name, self._constant(f"The constant {name}", value) if constant else value
        )
        self._constants |= {name} if constant else set()
        return symbol

    def substitute(self, /, **values: Expr) -> None:
        """Replace parameters or definitions in all that is written so far, as in `beta=m["beta"] * (1 - u)`.

        Initial values, bounds and jumps keep the old one, unless the new one is a constant.
        """
        pairs = [pair for name, value in values.items() for pair in self._replacements(name, value)]
        old, new = (column([pair[k] for pair in pairs]) for k in (0, 1))
        constants = {each.name for each in self._parameters}
        is_constant = [uses(self._scope.written_out(value)) <= constants for _, value in pairs]
        lasting = column([pair[is_own] for pair, is_own in zip(pairs, is_constant, strict=True)])

        def changed(value: Expr, to: Expr = new) -> Expr:
            return ca.substitute(ca.SX(value), old, to)

        definitions = {
            name: (own, changed(value, lasting if name in self._constants else new))
            for name, (own, value) in self._scope.definitions.items()
        }
        scope = replace(self._scope, definitions=definitions)
        scope.written_out(column([own for own, _ in definitions.values()]))
        objective = self._objective and (
            changed(self._objective[0]),
            changed(self._objective[1]),
            self._objective[2],
        )
        self._check_at_an_instant("The terminal cost", scope.written_out(objective[1] if objective else 0))
        constraints = {}
        for each, (value, *bounds) in self._constraints.items():
            own = self._constraint(each.name, each.kind, scope.written_out(changed(value)))
            constraints[own] = (changed(value), changed(bounds[0], lasting), changed(bounds[1], lasting))
        # Nothing can be refused from here on.
        self._scope.definitions, self._objective, self._constraints = definitions, objective, constraints
        self._dynamics = {name: changed(value) for name, value in self._dynamics.items()}
        self._flows = {name: changed(value) for name, value in self._flows.items()}
        self._outputs = {each: changed(value) for each, value in self._outputs.items()}
        self._initial = {name: changed(value, lasting) for name, value in self._initial.items()}
        self._bounds = {k: (changed(a, lasting), changed(b, lasting)) for k, (a, b) in self._bounds.items()}
        self._times = [changed(each, lasting) for each in self._times]
        self._interventions.substitute(changed, partial(changed, to=lasting))
        self._unique, self._certificate, self._takes_time = (0, ""), "", False

    def _replacements(self, name: str, value: Expr) -> list[tuple[Expr, Expr]]:
        members, parameters = self._scope.groups.get(name, (name,)), [each.name for each in self._parameters]
        if members[0] in self._initial:
            raise ProblemError(
                f"{name} is a state, and only a parameter or a definition can be substituted. To change how "
                f"it starts, use problem.replace({name}_initial=...)."
            )
        if members[0] not in (known := [*parameters, *self._scope.definitions]):
            raise unknown_name("parameter or definition", name, known)
        values = for_each(name, value, members) if name in self._scope.groups else [value]
        return [
            (self[member], self._scope.expression(f"What replaces {member}", each))
            for member, each in zip(members, values, strict=True)
        ]

    def dynamics(self, /, **rates: Expr) -> None:
        """The time derivative of each named state."""
        for name, rate in rates.items():
            members = self._scope.groups.get(name, (name,))
            if members[0] not in self._initial:
                raise unknown_name("state", name, self._initial)
            own = (
                for_each(f"The equation for {name}", rate, members) if name in self._scope.groups else [rate]
            )
            for member, value in zip(members, own, strict=True):
                if member in self._dynamics:
                    raise ProblemError(f"The dynamics of {member} are given twice.")
                if member in self._flows:
                    raise both_ways(member)
                self._dynamics[member] = self._scope.expression(f"The dynamics of {member}", value)

    def flow(self, source: Expr, target: Expr, rate: Expr, *, name: str | None = None) -> None:
        """Move `rate` per unit of time from the state `source` to `target`. Either end may be None.

        With groups, each member has its own rate, and an end that is a single state takes their total.
        `name` adds a cumulative output of that total, to which further flows of the same name add.
        """
        ends, rates = checked_flow(self._scope, self._initial, source, target, rate)
        for state in self._dynamics.keys() & {*ends[0], *ends[1]}:
            raise both_ways(state)
        if name in self._named_flows:
            self._outputs[Output(str(name), cumulative=True)] += sum(rates)
        elif name is not None:
            self.output(name, sum(rates), cumulative=True)
            self._named_flows.add(name)
        for sign, end in zip((-1, 1), ends, strict=True):
            for state, each in zip(end * len(rates), rates, strict=False):
                self._flows[state] = self._flows.get(state, 0) + sign * each

    def jump(
        self, name: str, *, time: Expr, to: Mapping[str, Expr], cost: Expr = 0, optional: bool = False
    ) -> None:
        """At `time`, set each state that `to` names to its new value, and add `cost` to J.

        `time` is a number, a parameter, which may be free, or a list of those. `to` and `cost` read the
        states just before the jump. Jumps at one time act in the order of declaration, and free times keep
        that order. A state that only jumps needs no dynamics. An `optional` jump has one time, and is passed
        over if that lies beyond the horizon.
        """
        times = [self._constant(f"The time of the jump {name}", each) for each in elements(time)]
        allowed = {"t", *self._initial, *(each.name for each in self._parameters)}
        self._interventions.add_jump(
            Jump(name, len(times), bool(optional)), times, to, cost, self._initial, allowed
        )

    def delayed(self, value: Expr, delay: Expr, *, history: Expr = None) -> Expr:
        """`value` as it was `delay` ago. The delay is a number or a parameter that is not free.

        `history` is its value before the start: a number, or an expression in the parameters and `time`,
        which there and in `value` stands for that earlier time. By default it is the value at the initial
        state, with the controls idle. A delayed flow usually wants `history=0`.
        """
        members = [str(k) for k in range(len(elements(value)))]
        given = {"A delayed value": value, "A delay": delay, "A history": history}
        rows = zip(*(for_each(subject, each, members) for subject, each in given.items()), strict=True)
        allowed = {"t", *(each.name for each in self._parameters)}
        return column(
            [
                self._interventions.add_delay(
                    self._scope.written_out(self._scope.expression("A delayed value", source)),
                    self._constant("A delay", lag),
                    None
                    if past is None
                    else self._scope.only_of("A history", past, allowed, "parameters and time"),
                    self._bounds,
                )
                for source, lag, past in rows
            ]
        )

    def peak(self, name: str, value: Expr) -> Expr:
        """The largest that `value` gets over the horizon, to minimise or to bound from above.

        It is a free number that a path constraint of the same name keeps above `value`. For a column of
        values, it is the largest of any.
        """
        self._check_constraint_name(name)
        for each in elements(value):
            self._scope.expression(f"The peak {name}", each)
        symbol = self.parameter(name, PEAK)
        self.path_constraint(name, value, upper=symbol)
        return symbol

    def minimize(self, *, running: Expr = 0, terminal: Expr = 0) -> None:
        """Minimise J = ∫ running dt + terminal."""
        self._set_objective(running, terminal, maximize=False)

    def maximize(self, *, running: Expr = 0, terminal: Expr = 0) -> None:
        """Maximise J = ∫ running dt + terminal."""
        self._set_objective(running, terminal, maximize=True)

    def path_constraint(self, name: str, value: Expr, *, lower: Expr = None, upper: Expr = None) -> None:
        """Keep `value` within the bounds at all times."""
        self._constrain(name, "path", value, lower, upper)

    def terminal_constraint(self, name: str, value: Expr, *, lower: Expr = None, upper: Expr = None) -> None:
        """Keep `value` within the bounds at the horizon. Equal bounds fix it."""
        self._constrain(name, "terminal", value, lower, upper)

    def integral_constraint(self, name: str, value: Expr, *, lower: Expr = None, upper: Expr = None) -> None:
        """Keep ∫ value dt within the bounds."""
        self._constrain(name, "integral", value, lower, upper)

    def point_constraint(
        self, name: str, value: Expr, *, time: Expr, lower: Expr = None, upper: Expr = None
    ) -> None:
        """Keep `value` within the bounds at one time: a number, or an expression in the parameters."""
        at, before = self._constant(f"The time of {name}", time), len(self._constraints)
        self._constrain(name, "point", value, lower, upper)
        self._times += [at] * (len(self._constraints) - before)

    def output(self, name: str, value: Expr, *, cumulative: bool = False, plot: bool = False) -> None:
        """A quantity to report: `value`, or with `cumulative` its integral so far.

        With `plot` it is drawn among the states. A column of values gives an output for each group.
        """
        if groups := self._scope.groups_of(f"The output {name}", value):
            self._scope.for_groups(
                self.output, name, groups, {"value": value, "cumulative": cumulative, "plot": plot}
            )
            return
        expression = self._scope.expression(f"The output {name}", value)
        self._scope.take(name)
        self._outputs[Output(name, bool(cumulative), bool(plot))] = expression

    def describe(self, /, **labels: str) -> None:
        """Say in plain words what each name stands for, as in `v="vaccination"`. Reports use those words."""
        for name, label in labels.items():
            if name not in self._scope.taken and name not in self._scope.definitions:
                raise unknown_name("name", name, sorted(self._scope.taken))
            self._labels |= dict.fromkeys((name, *self._scope.groups.get(name, ())), str(label))

    def unique_when(self, condition: Expr, *, proof: str) -> None:
        """State a theorem: where `condition` holds, there is one extremal and it is the global optimum.

        The condition is an expression in the parameters. One that varies with time must meet it at both
        its smallest and its largest value. If it holds for a horizon, it must hold for every shorter one.

        It may name states, and is then about where they start. The theorem must then hold from any time
        and any states that meet it, and so covers the rest of a campaign that is planned again.
        """
        subject = "The condition for uniqueness"
        expression = self._scope.expression(subject, condition)
        states = column([self._scope.symbols[name] for name in self._initial])
        self._constant(subject, ca.substitute(expression, states, ca.SX.zeros(states.shape)))
        self._unique = (expression, str(proof))

    def certificate(self, name: str) -> None:
        """Name a test of global optimality, from the entry points "transcribe.certificates".

        `verify` runs it on a plan that has passed. A saved plan holds only the name, so the test must check
        that the equations are those of its proof, as `Problem.has_equations_of` does.
        """
        if not isinstance(name, str) or not name.strip():
            raise ProblemError(f"A certificate is given by the name of its entry point, got {name!r}.")
        self._certificate = name

    def problem(self, horizon: Expr) -> Problem:
        """The problem on [0, horizon]. A number, or `free(low, high)`, becomes the parameter `horizon`.

        A model with no control needs no objective. It can be simulated and fitted.
        """
        self._check_complete()
        parameters, symbols = dict(self._parameters), dict(self._scope.symbols)
        horizon_name = self._horizon_name(horizon)
        if horizon_name not in symbols:
            parameters[Parameter(horizon_name)] = number_or_decision("horizon", horizon)
            symbols[horizon_name] = ca.SX.sym(horizon_name)
        terms, maximize = self._terms(symbols[horizon_name]), bool(self._objective and self._objective[2])
        peaks = {name: symbols[name] for name, each in self._free().items() if each.is_peak}
        check_peaks(peaks, terms, -1 if maximize else 1)
        extras = self._interventions
        groups = (self._initial, self._bounds, [parameter.name for parameter in parameters], extras.delayed)
        inputs = [self._scope.time, *(column([symbols[name] for name in group]) for group in groups)]
        tape = record(inputs, terms)
        if holds_nan(tape):
            raise ProblemError(f"{self._nan_term(inputs, terms)} holds a NaN. {SYMBOLIC_ADVICE}")
        if self._takes_time and ("input", 0, 0) not in tape.steps:
            message = f"The model {self.name!r} uses `time`, but nothing in it depends on time."
            warnings.warn(f"{message} Was the symbol lost? {SYMBOLIC_ADVICE}", stacklevel=2)
        equations = Equations(
            name=self.name,
            states=tuple(self._initial),
            controls=tuple(self._bounds),
            parameters=tuple(parameters),
            outputs=tuple(self._outputs),
            constraints=tuple(self._constraints),
            horizon=horizon_name,
            maximize=maximize,
            proof=self._unique[1],
            tape=tape,
            certificate=self._certificate,
            groups=tuple(self._scope.groups.items()),
            labels=tuple(self._labels.items()),
            compartments=tuple(name for name in self._initial if name in self._flows),
            levels=tuple(extras.levels),
            jumps=tuple(extras.jumps),
            delays=len(extras.delayed),
            channels=tuple(self._channels),
        )
        return Problem(equations, tuple(parameters.values()))

    def _check_complete(self) -> None:
        if not self._initial:
            raise ProblemError(f"The model {self.name!r} needs at least one state.")
        rates = self._rates()
        if missing := [name for name in self._initial if name not in rates]:
            raise ProblemError(
                f"The state {missing[0]} has no dynamics. Call dynamics({missing[0]}=...), or give it a flow."
            )
        if self._objective is None and self._bounds:
            raise ProblemError(f"The model {self.name!r} has no objective. Call minimize or maximize.")

    def _rates(self) -> dict[str, Expr]:
        return dict.fromkeys(self._interventions.jumping, 0) | self._dynamics | self._flows

    def _terms(self, horizon: Expr) -> Terms:
        rates = self._rates()
        running, terminal, _ = self._objective or (ca.SX(0), ca.SX(0), False)
        terms = Terms(
            dynamics=column([rates[name] for name in self._initial]),
            running=running,
            terminal=terminal,
            initial=column(list(self._initial.values())),
            lower=column([lower for lower, _ in self._bounds.values()]),
            upper=column([upper for _, upper in self._bounds.values()]),
            outputs=column(list(self._outputs.values())),
            unique=self._unique[0],
            constraints=column([value for value, _, _ in self._constraints.values()]),
            floor=column([lower for _, lower, _ in self._constraints.values()]),
            ceiling=column([upper for _, _, upper in self._constraints.values()]),
            times=column(self._times),
            **self._interventions.terms(self._initial, horizon),
        )
        return Terms(*map(self._scope.written_out, terms))

    def _nan_term(self, inputs: Sequence[Expr], terms: Terms) -> str:
        named = {f"The equation for {name}": rate for name, rate in (self._dynamics | self._flows).items()}
        named |= {"The running cost": terms.running, "The terminal cost": terms.terminal}
        named |= {f"The initial value of {name}": value for name, value in self._initial.items()}
        named |= {f"A bound of {name}": column(bounds) for name, bounds in self._bounds.items()}
        named |= {f"The output {output.name}": value for output, value in self._outputs.items()}
        named |= {f"The constraint {each.name}": column(parts) for each, parts in self._constraints.items()}
        named |= {"A jump": column([terms.jump_times, terms.jump_states, terms.jump_costs])}
        named |= {"A delayed term": column([terms.sources, terms.lags, terms.histories])}
        found = (
            subject
            for subject, term in named.items()
            if holds_nan(record(inputs, [self._scope.written_out(term)]))
        )
        return next(found, "The condition for uniqueness")

    def _horizon_name(self, horizon: Expr) -> str:
        if not isinstance(horizon, ca.SX):
            if "horizon" in self._scope.symbols:
                raise ProblemError(
                    "The model declares the name 'horizon'. Pass that parameter, or rename it."
                )
            return "horizon"
        for parameter in self._parameters:
            if horizon.numel() == 1 and ca.is_equal(horizon, self._scope.symbols[parameter.name]):
                return parameter.name
        raise ProblemError(f"The horizon must be a number or a parameter of this model, got {horizon}.")

    def _set_objective(self, running: Expr, terminal: Expr, *, maximize: bool) -> None:
        if self._objective is not None:
            raise ProblemError("The objective is given twice. Pass running= and terminal= in one call.")
        final = self._scope.expression("The terminal cost", terminal)
        self._check_at_an_instant("The terminal cost", self._scope.written_out(final))
        self._objective = (self._scope.expression("The running cost", running), final, maximize)

    def _check_at_an_instant(self, subject: str, value: Expr) -> None:
        for name in sorted(uses(value) & self._bounds.keys()):
            raise ProblemError(f"{subject} depends on the control {name}; it may not.")
        self._interventions.refuse_delays(subject, value)

    def _check_constraint_name(self, name: str) -> None:
        if (
            not isinstance(name, str)
            or not name.strip()
            or any(name == each.name for each in self._constraints)
        ):
            raise ProblemError(f"Each constraint needs a name of its own, got {name!r}.")

    def _constrain(self, name: str, kind: Kind, value: Expr, lower: Expr, upper: Expr) -> None:
        self._check_constraint_name(name)
        subject = f"The constraint {name}"
        if lower is None and upper is None:
            raise ProblemError(f"{subject} needs lower=, upper= or both.")
        if groups := self._scope.groups_of(subject, value):
            members = [f"{name}_{label}" for label in groups]
            parts = (for_each(subject, part, members) for part in (value, lower, upper))
            for member, *own in zip(members, *parts, strict=True):
                self._constrain(member, kind, *own)
            return
        expression = self._scope.expression(subject, value)
        self._constraints[self._constraint(name, kind, self._scope.written_out(expression))] = (
            expression,
            self._constant(f"The lower bound of {name}", -math.inf if lower is None else lower),
            self._constant(f"The upper bound of {name}", math.inf if upper is None else upper),
        )

    def _constraint(self, name: str, kind: Kind, value: Expr) -> Constraint:
        subject = f"The constraint {name}"
        if value.is_op(ca.OP_LE) or value.is_op(ca.OP_LT):
            raise ProblemError(f"{subject} is a comparison. Give the value alone, with lower= or upper=.")
        if kind in ("terminal", "point"):
            self._check_at_an_instant(f"The {kind} constraint {name}", value)
        # Delayed terms too may jump at any time.
        controls = uses(value) & {*self._bounds, *self._interventions.delayed}
        if not uses(value) & {*controls, *self._initial, *self._free()}:
            raise ProblemError(f"{subject} depends on no state or control, and on no free number.")
        return Constraint(name, kind, kind in ("path", "terminal") and not controls)

    def _free(self) -> dict[str, Decision]:
        return {each.name: value for each, value in self._parameters.items() if isinstance(value, Decision)}

    def _bound(self, control: str, side: str, value: Any) -> Expr:
        if callable(value) or isinstance(value, Free):
            return self.parameter(f"{control}_{side}", value)
        allowed = {"t", *(each.name for each in self._parameters)}
        return self._scope.only_of(f"The {side} bound of {control}", value, allowed, "parameters and time")

    def _constant(self, subject: str, value: Expr) -> Expr:
        return self._scope.only_of(subject, value, {each.name for each in self._parameters}, "parameters")
