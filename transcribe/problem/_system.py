"""A model's equations in CasADi symbols, with its profiles put in. It holds no numbers.

Everything that is expensive to build is cached on the System, so problems that differ only in their
numbers share it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache, wraps
from typing import Any, Concatenate, Literal, ParamSpec, TypeAlias, TypeVar

import casadi as ca
import numpy as np

from .._types import Expr, Function, Mask
from ..numerics import Kernel, Tape, column, kernel, kinked, replay
from ._equations import Equations

# How a parameter depends on time: not at all, as a line on each piece of a table, or by a formula
# with this many numbers.
Shape: TypeAlias = Literal["number", "table"] | tuple[Tape, int]
SIGNAL_TERMS = 10  # of the polynomial that stands for a delayed term on one interval


class System:
    """x' = f(t, x, u, p), minimising ∫ L dt + phi, with H = -L + lam·f to be maximised.

    p holds the numbers of the parameters in order: one for a constant, those of a formula, or the
    (start, value, slope) of a table's current piece. It is therefore constant between breaks.

    With delays, p ends with polynomials in time: for each delayed term z, and for the price η that its
    source will fetch one lag later. Along a given plan the equations are then ordinary ones, and H gains
    the advanced term η·source (Göllmann, Kern and Maurer).
    """

    def __init__(self, equations: Equations, shapes: tuple[Shape, ...]) -> None:
        self.equations = equations
        self.nx, self.nu = len(equations.states), len(equations.controls)
        self.t, self.x = ca.SX.sym("t"), ca.SX.sym("x", self.nx)
        self.u, self.lam = ca.SX.sym("u", self.nu), ca.SX.sym("lam", self.nx)
        slots, values = zip(*(_expand(shape, self.t) for shape in shapes), strict=True)
        self.p, self.values = column(slots), column(values)  # the latter by declared parameter, at time t
        self.first_signal = self.p.numel()  # the place in p from which on it depends on the plan
        self.z = self.eta = ca.SX(0, 1)
        self._span = ca.SX.sym("span", 2)  # the middle of an interval, and 2 over its width
        if equations.delays:
            self._add_delays(shapes)
        self.terms = equations.terms([self.t, self.x, self.u, self.values, self.z])
        self.f = self.terms.dynamics
        self.L = equations.sign * self.terms.running
        self.phi = equations.sign * self.terms.terminal
        self.H = ca.dot(self.lam, self.f) - self.L
        if equations.delays:
            self.H += ca.dot(self.eta, self.terms.sources)
        self.arguments = [self.t, self.x, self.u, self.p]
        self.built: dict[Hashable, Any] = {}

    def _add_delays(self, shapes: tuple[Shape, ...]) -> None:
        """Before the start, a table keeps its first value."""
        count, tables = self.equations.delays, [k for k, shape in enumerate(shapes) if shape == "table"]
        firsts, earlier = ca.SX.sym("first", len(tables)), ca.SX(self.values)
        earlier[tables, :] = firsts
        self.first_signal += len(tables)
        coefficients = ca.SX.sym("signal", 2 * count, SIGNAL_TERMS)
        signals = self.signal(coefficients)
        past = self.equations.terms([self.t, self.x, self.u, earlier, ca.SX.zeros(count)])
        histories = ca.vertsplit(ca.substitute(past.histories, self.x, past.initial))
        self.z = column(
            [
                ca.if_else(self.t < lag, ca.substitute(history, self.t, self.t - lag), signals[k])
                for k, (lag, history) in enumerate(zip(ca.vertsplit(past.lags), histories, strict=True))
            ]
        )
        self.p, self.eta = ca.vertcat(self.p, firsts, self._span, ca.vec(coefficients)), signals[count:]

    def signal(self, coefficients: Expr) -> Expr:
        """Polynomials across the interval that p belongs to, with a column for each power."""
        values = coefficients[:, -1]
        for k in range(SIGNAL_TERMS - 2, -1, -1):
            values = coefficients[:, k] + values * ((self.t - self._span[0]) * self._span[1])
        return values

    @property
    def delay_slots(self) -> list[int]:
        """The places in p of each delayed term's constant part. A slope in it is the slope in the term."""
        return [self.first_signal + 2 + k for k in range(self.equations.delays)]

    @cached_property
    def fixed_in_time(self) -> set[str]:
        """The parameters that set an initial value or a bound."""
        names = [parameter.name for parameter in self.equations.parameters]
        symbols = [ca.SX.sym(name) for name in names]
        terms = self.equations.terms([self.t, self.x, self.u, column(symbols), self.z])
        fixed = column([terms.initial, terms.lower, terms.upper, terms.floor, terms.ceiling])
        return {symbol.name() for symbol in ca.symvar(fixed)}

    @cached_property
    def timing(self) -> Kernel:
        """p -> the least durations of the levels, the times of the jumps as written, and the lags."""
        return kernel([self.p], [self.terms.durations, self.terms.jump_times, self.terms.lags])

    @cached_property
    def sources(self) -> Kernel:
        """t, x, u, p -> what each delayed term repeats."""
        return kernel(self.arguments, [self.terms.sources])

    @cached_property
    def constants(self) -> Kernel:
        """t, p -> initial state, lower bounds, upper bounds."""
        return kernel([self.t, self.p], [self.terms.initial, self.terms.lower, self.terms.upper])

    @cached_property
    def limits(self) -> Kernel:
        """t, p -> the lower and upper bounds of the constraints."""
        return kernel([self.t, self.p], [self.terms.floor, self.terms.ceiling])

    @cached_property
    def times(self) -> Kernel:
        """p -> the time of each point constraint."""
        return kernel([self.p], [ca.substitute(self.terms.times, self.t, 0)])

    @cached_property
    def constraints(self) -> Kernel:
        """t, x, u, p -> each constraint, or its integrand."""
        return kernel(self.arguments, [self.terms.constraints])

    @cached_property
    def function(self) -> Function:
        """t, x, u, p -> f, L, for use on symbols."""
        return ca.Function("rates", self.arguments, [ca.densify(self.f), ca.densify(self.L)])

    @cached_property
    def with_constraints(self) -> Function:
        """t, x, u, p -> f, L, and each constraint or its integrand, for use on symbols."""
        results = [ca.densify(term) for term in (self.f, self.L, self.terms.constraints)]
        return ca.Function("equations", self.arguments, results)

    @cached_property
    def rates(self) -> Kernel:
        """t, x, u, p -> f, L."""
        return kernel(self.arguments, [self.f, self.L])

    @cached_property
    def hamiltonian(self) -> Kernel:
        """t, x, u, p, lam -> H."""
        return kernel([*self.arguments, self.lam], [self.H])

    @cached_property
    def constraint_terms(self) -> Kernel:
        """t, x, u, p -> for each constraint, the size of the terms that may cancel in it."""
        v = ca.vertcat(self.x, self.u)
        return kernel(self.arguments, [ca.fabs(ca.jacobian(self.terms.constraints, v)) @ ca.fabs(v)])

    @cached_property
    def terminal(self) -> Kernel:
        """t, x, p -> phi, and the costate -∂phi/∂x that transversality asks for."""
        return kernel([self.t, self.x, self.p], [self.phi, -ca.gradient(self.phi, self.x)])

    @cached_property
    def outputs(self) -> Kernel:
        """t, x, u, p -> each output, or its integrand."""
        return kernel(self.arguments, [self.terms.outputs])


def _expand(shape: Shape, t: Expr) -> tuple[Expr, Expr]:
    """The symbols that stand for a parameter's numbers, and its value at time t."""
    if shape == "number":
        value = ca.SX.sym("p")
        return value, value
    if shape == "table":
        line = ca.SX.sym("line", 3)
        return line, line[1] + line[2] * (t - line[0])
    numbers = ca.SX.sym("p", shape[1])
    return numbers, replay(shape[0], [t, numbers])[0]


system_of = lru_cache(maxsize=32)(System)

_P = ParamSpec("_P")
_R = TypeVar("_R")


def per_system(build: Callable[Concatenate[System, _P], _R]) -> Callable[Concatenate[System, _P], _R]:
    """Cache `build(system, *args)` for as long as the system lives."""

    @wraps(build)
    def cached(system: System, /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        key = (build, args, tuple(kwargs.items()))
        if key not in system.built:
            system.built[key] = build(system, *args, **kwargs)
        result: _R = system.built[key]
        return result

    return cached


def moves_with(system: System, values: Expr, slots: tuple[int, ...]) -> Mask:
    """Whether each of the values depends on the parameters at these places in p."""
    return np.array([ca.depends_on(values[k], system.p[list(slots), :]) for k in range(values.numel())], bool)


@per_system
def linear_controls(system: System) -> Mask:
    """Those in which neither the cost, the dynamics nor any constraint is curved."""
    terms = system.terms.constraints
    whole = system.H + ca.dot(ca.SX.sym("nu", terms.numel()), terms)
    curvature = ca.diag(ca.hessian(whole, system.u)[0])
    return np.array([curvature[k].is_zero() for k in range(system.nu)])


@per_system
def parabolic_controls(system: System) -> list[bool]:
    """Those in which H is a parabola or a line, so that its slope and curvature tell all."""
    curvature = ca.diag(ca.hessian(system.H, system.u)[0])
    has_kinks = kinked(system.H, system.u)
    return [k not in has_kinks and not ca.depends_on(curvature[k], system.u[k]) for k in range(system.nu)]


@per_system
def jumping_states(system: System) -> Mask:
    afters = system.terms.after_jumps()
    return np.array([any(not ca.is_equal(x[k], system.x[k]) for x in afters) for k in range(system.nx)], bool)


@per_system
def low_order_paths(system: System) -> Mask:
    """The path constraints that hold a control, or whose rate does."""
    g = system.terms.constraints
    both = ca.horzcat(g, ca.jtimes(g, system.x, system.f))
    return np.array([ca.depends_on(both[k, :], system.u) for k in system.equations.of_kind("path")], bool)


@per_system
def controls_in_constraints(system: System) -> Mask:
    """As (constraint, control)."""
    return np.array(ca.DM(ca.jacobian_sparsity(system.terms.constraints, system.u), 1.0).full(), bool)
