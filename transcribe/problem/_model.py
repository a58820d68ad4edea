"""The builder in which a model is written."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import casadi as ca

from .._errors import ProblemError, finite_number, unknown_name
from .._types import Expr
from ..numerics import column, holds_nan, record
from ._equations import Constraint, Equations, Kind, Output, Parameter, Terms
from ._problem import Problem
from ._profile import SYMBOLIC_ADVICE, Profile, Varying, number_or_profile


class Model:
    """Declare parameters, states and controls, relate their symbols, then call `problem`."""

    def __init__(self, name: str = "model") -> None:
        self.name = str(name)
        self._time: Expr = ca.SX.sym("t")
        self._takes_time = False
        self._symbols: dict[str, Expr] = {}
        self._parameters: dict[Parameter, float | Profile] = {}
        self._initial: dict[str, Expr] = {}
        self._bounds: dict[str, tuple[Expr, Expr]] = {}
        self._dynamics: dict[str, Expr] = {}
        self._outputs: dict[Output, Expr] = {}
        self._constraints: dict[Constraint, tuple[Expr, Expr, Expr]] = {}
        self._objective: tuple[Expr, Expr, bool] | None = None
        self._unique: tuple[Expr, str] = (0, "")
        self._certificate = ""

    @property
    def time(self) -> Expr:
        """The symbol of time."""
        self._takes_time = True
        return self._time

    def parameter(
        self,
        name: str,
        value: Varying,
        *,
        lower: float | None = None,
        upper: float | None = None,
        positive: bool = False,
    ) -> Expr:
        """A number, a profile or a function of time. Values outside the limits are refused."""
        low = -math.inf if lower in (None, -math.inf) else finite_number(f"The lower limit of {name}", lower)
        high = math.inf if upper in (None, math.inf) else finite_number(f"The upper limit of {name}", upper)
        checked = number_or_profile(name, value)
        symbol = self._declare(name)
        self._parameters[Parameter(name, low, high, bool(positive))] = checked
        return symbol

    def state(self, name: str, initial: Expr) -> Expr:
        """A state, whose initial value is a number or an expression in the parameters."""
        start = self._constant(f"The initial value of {name}", initial)
        symbol = self._declare(name)
        self._initial[name] = start
        return symbol

    def control(self, name: str, *, lower: Expr = None, upper: Expr = None) -> Expr:
        """A control. Each bound is absent, a number or an expression in the parameters."""
        bounds = (
            self._constant(f"The lower bound of {name}", -math.inf if lower is None else lower),
            self._constant(f"The upper bound of {name}", math.inf if upper is None else upper),
        )
        symbol = self._declare(name)
        self._bounds[name] = bounds
        return symbol

    def dynamics(self, /, **rates: Expr) -> None:
        """The time derivative of each named state."""
        for name, rate in rates.items():
            if name not in self._initial:
                raise unknown_name("state", name, self._initial)
            if name in self._dynamics:
                raise ProblemError(f"The dynamics of {name} are given twice.")
            self._dynamics[name] = self._expression(f"The dynamics of {name}", rate)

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

    def output(self, name: str, value: Expr, *, cumulative: bool = False, plot: bool = False) -> None:
        """A quantity to report: `value`, or with `cumulative` its integral so far.

        With `plot` it is drawn among the states.
        """
        expression = self._expression(f"The output {name}", value)
        self._check_name(name)
        self._outputs[Output(name, bool(cumulative), bool(plot))] = expression

    def unique_when(self, condition: Expr, *, proof: str) -> None:
        """State a theorem: where `condition` holds, there is one extremal and it is the global optimum.

        The condition is an expression in the parameters. One that varies with time must meet it at both
        its smallest and its largest value. If it holds for a horizon, it must hold for every shorter one.

        It may name states, and is then about where they start. The theorem must then hold from any time
        and any states that meet it, and so covers the rest of a campaign that is planned again.
        """
        subject = "The condition for uniqueness"
        expression = self._expression(subject, condition)
        states = column([self._symbols[name] for name in self._initial])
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
        """The problem on [0, horizon]. A horizon given as a number becomes the parameter `horizon`."""
        if not self._initial or not self._bounds:
            raise ProblemError(f"The model {self.name!r} needs at least one state and one control.")
        if missing := [name for name in self._initial if name not in self._dynamics]:
            raise ProblemError(f"The state {missing[0]} has no dynamics. Call dynamics({missing[0]}=...).")
        if self._objective is None:
            raise ProblemError(f"The model {self.name!r} has no objective. Call minimize or maximize.")
        parameters, symbols = dict(self._parameters), dict(self._symbols)
        horizon_name = self._horizon_name(horizon)
        if horizon_name not in symbols:
            parameters[Parameter(horizon_name)] = finite_number("horizon", horizon)
            symbols[horizon_name] = ca.SX.sym(horizon_name)
        running, terminal, maximize = self._objective
        terms = Terms(
            dynamics=column([self._dynamics[name] for name in self._initial]),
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
        )
        groups = (self._initial, self._bounds, [parameter.name for parameter in parameters])
        inputs = [self._time, *(column([symbols[name] for name in group]) for group in groups)]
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
        )
        return Problem(equations, tuple(parameters.values()))

    def _nan_term(self, inputs: Sequence[Expr], terms: Terms) -> str:
        named = {f"The equation for {name}": rate for name, rate in self._dynamics.items()}
        named |= {"The running cost": terms.running, "The terminal cost": terms.terminal}
        named |= {f"The initial value of {name}": value for name, value in self._initial.items()}
        named |= {f"A bound of {name}": column(bounds) for name, bounds in self._bounds.items()}
        named |= {f"The output {output.name}": value for output, value in self._outputs.items()}
        named |= {f"The constraint {each.name}": column(parts) for each, parts in self._constraints.items()}
        found = (subject for subject, term in named.items() if holds_nan(record(inputs, [term])))
        return next(found, "The condition for uniqueness")

    def _horizon_name(self, horizon: Expr) -> str:
        if not isinstance(horizon, ca.SX):
            if "horizon" in self._symbols:
                raise ProblemError(
                    "The model declares the name 'horizon'. Pass that parameter, or rename it."
                )
            return "horizon"
        for parameter in self._parameters:
            if horizon.numel() == 1 and ca.is_equal(horizon, self._symbols[parameter.name]):
                return parameter.name
        raise ProblemError(f"The horizon must be a number or a parameter of this model, got {horizon}.")

    def _set_objective(self, running: Expr, terminal: Expr, *, maximize: bool) -> None:
        if self._objective is not None:
            raise ProblemError("The objective is given twice. Pass running= and terminal= in one call.")
        final = self._expression("The terminal cost", terminal)
        for name in self._bounds:
            if ca.depends_on(final, self._symbols[name]):
                raise ProblemError(f"The terminal cost depends on the control {name}; it may not.")
        self._objective = (self._expression("The running cost", running), final, maximize)

    def _constrain(self, name: str, kind: Kind, value: Expr, lower: Expr, upper: Expr) -> None:
        if (
            not isinstance(name, str)
            or not name.strip()
            or any(name == other.name for other in self._constraints)
        ):
            raise ProblemError(f"Each constraint needs a name of its own, got {name!r}.")
        if lower is None and upper is None:
            raise ProblemError(f"The constraint {name} needs lower=, upper= or both.")
        expression = self._expression(f"The constraint {name}", value)
        if expression.is_op(ca.OP_LE) or expression.is_op(ca.OP_LT):
            raise ProblemError(
                f"The constraint {name} is a comparison. Give the value alone, with lower= or upper=."
            )
        uses = {symbol.name() for symbol in ca.symvar(expression)}
        if kind == "terminal" and (controls := uses & set(self._bounds)):
            raise ProblemError(
                f"The terminal constraint {name} depends on the control {min(controls)}; it may not."
            )
        if not uses & {*self._bounds, *self._initial}:
            raise ProblemError(f"The constraint {name} depends on no state or control.")
        self._constraints[Constraint(name, kind, kind != "integral" and not uses & set(self._bounds))] = (
            expression,
            self._constant(f"The lower bound of {name}", -math.inf if lower is None else lower),
            self._constant(f"The upper bound of {name}", math.inf if upper is None else upper),
        )

    def _check_name(self, name: str) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise ProblemError(f"A name must be letters, digits and underscores, got {name!r}.")
        if name == "t":
            raise ProblemError("The name 't' is kept for time, whose symbol is the model's `time`.")
        if name in self._symbols or any(name == output.name for output in self._outputs):
            raise ProblemError(f"The name {name!r} is declared twice.")

    def _declare(self, name: str) -> Expr:
        self._check_name(name)
        self._symbols[name] = ca.SX.sym(name)
        return self._symbols[name]

    def _expression(self, subject: str, value: Expr) -> Expr:
        try:
            expression = ca.SX(float(value) if isinstance(value, int) else value)
        except (NotImplementedError, TypeError, RuntimeError):
            raise ProblemError(
                f"{subject} must be a number or an expression in this model's symbols, got {value!r}."
            ) from None
        if expression.numel() != 1:
            raise ProblemError(f"{subject} must be a single value, got {expression.numel()}.")
        for symbol in ca.symvar(expression):
            own = self._time if symbol.name() == "t" else self._symbols.get(symbol.name())
            if own is None or not ca.is_equal(symbol, own):
                raise ProblemError(
                    f"{subject} holds the stray symbol {symbol.name()!r}, which this model did not make. "
                    "Declare it with parameter, state or control."
                )
        return expression

    def _constant(self, subject: str, value: Expr) -> Expr:
        expression = self._expression(subject, value)
        for name in (symbol.name() for symbol in ca.symvar(expression)):
            if name == "t" or name in self._initial or name in self._bounds:
                raise ProblemError(f"{subject} depends on {name}; it may depend on parameters alone.")
        return expression
