"""What a model predicts for the data, with exact derivatives from the variational equations."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Function
from ..numerics import CLOSE, Bound, Kernel, Piecewise, kernel, merge_times
from ..problem import Parameter, Problem, System, break_motions, per_system, without_decisions
from ..simulation import interval_data, local_symbols
from ._observed import flows, quantity

MAX_STEPS = 3000  # between two times


def over(problem: Problem, span: float) -> Problem:
    """The problem on [0, span]. Its own horizon stays a number, which the equations may use."""
    problem = without_decisions(problem)
    equations = problem.form.equations
    longer = replace(equations, parameters=(*equations.parameters, Parameter("the data")), horizon="the data")
    return Problem(longer, (*problem.form.values, float(span)))


class Channel(NamedTuple):
    """A quantity at `times`, or with `period` its new cases in the period that ends at each."""

    observe: str
    times: Array
    period: Array | None = None
    inflows: tuple[float, ...] = ()
    weight: float | Array = 1.0  # of its values in the sum of squares

    @property
    def label(self) -> str:
        return self.observe if self.period is None else f"new cases of {self.observe}"


class _Functions(NamedTuple):
    """z is the states, then the integral of each observed quantity. w is z, then its derivatives."""

    start: Kernel  # p, sizes -> w(0)
    rates: Function  # the time since a knot, w, the interval's data and sizes -> w'
    observed: Kernel  # t, w, u, p, sizes -> for each quantity, its value and then its derivatives


@per_system
def _functions(
    system: System, observed: tuple[tuple[str, tuple[float, ...]], ...], slots: tuple[int, ...], terms: int
) -> _Functions:
    totals, gains, values = ca.SX.sym("total", len(observed)), [], []
    for k, (name, inflows) in enumerate(observed):
        value, cumulative = quantity(system, name)
        gains.append(ca.dot(ca.DM(inflows), flows(system, name)) if inflows else value if cumulative else 0)
        values.append(totals[k] if inflows or cumulative else value)
    z, free = ca.vertcat(system.x, totals), system.p[list(slots)]
    S, sizes = ca.SX.sym("S", z.numel(), len(slots)), ca.SX.sym("sizes", len(slots))
    w, rates = ca.vertcat(z, ca.vec(S)), ca.vertcat(system.f, *gains)

    def with_slopes(expression: ca.SX) -> ca.SX:
        slopes = ca.jtimes(expression, z, S) + ca.jacobian(expression, free) @ ca.diag(sizes)
        return ca.densify(ca.vertcat(expression, ca.vec(slopes)))

    s, _, data, now = local_symbols(system, terms)
    local = ca.substitute([with_slopes(rates)], [system.t, system.u], now)
    return _Functions(
        kernel([system.p, sizes], [with_slopes(ca.vertcat(system.terms.initial, 0 * totals))]),
        ca.Function("rates", [s, w, ca.vertcat(data, sizes)], local),
        kernel([system.t, w, system.u, system.p, sizes], list(map(with_slopes, values))),
    )


@dataclass(frozen=True, eq=False)
class Predictor:
    """The channels' weighted values, one channel after the other."""

    problem: Problem  # from `over`
    u: Piecewise
    free: tuple[str, ...]
    channels: tuple[Channel, ...]

    @property
    def functions(self) -> _Functions:
        slots = tuple(self.problem.form.slots[name] for name in self.free)
        observed = tuple((each.observe, each.inflows) for each in self.channels)
        return _functions(self.problem.form.system, observed, slots, self.u.coefficients.shape[1])

    @cached_property
    def parts(self) -> list[slice]:
        """Where each channel's values stand."""
        ends = itertools.accumulate((len(each.times) for each in self.channels), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([each.weight * np.ones(len(each.times)) for each in self.channels])

    @cached_property
    def grid(self) -> Array:
        starts = [(each.times - each.period).clip(min=0) for each in self.channels if each.period is not None]
        return np.unique(np.concatenate([*starts, *(each.times for each in self.channels)]))

    def __call__(self, values: Array, tol: float) -> tuple[Array, Array]:
        """The predictions and their Jacobian, or NaN where the model refuses these values or blows up."""
        try:
            problem = self.problem.replace(**dict(zip(self.free, values.tolist(), strict=True)))
            # Derivatives in proportion to each value keep a tiny epidemic accurate, and well scaled.
            sizes, t = np.where(values != 0, np.abs(values), 1.0), self.grid
            w = self._integrate(problem, sizes, tol)
        except ProblemError:
            return self.weights * np.nan, np.full((len(self.weights), len(values)), np.nan)
        observed, parts = self.functions.observed(t.shape, [t], w, self.u(t), problem.form.p(t), sizes), []
        for each, y in zip(self.channels, observed, strict=True):
            before = 0 if each.period is None else y[:, np.searchsorted(t, each.times - each.period)]
            parts.append(each.weight * (y[:, np.searchsorted(t, each.times)] - before))
        y = np.hstack(parts)
        return y[0], y[1:].T / sizes

    def _integrate(self, problem: Problem, sizes: Array, tol: float) -> Array:
        from scipy.integrate import ODEintWarning, odeint

        functions, t, T = self.functions, self.grid, problem.horizon
        bound = Bound(functions.rates)
        (now, state, local), (result,) = bound.inputs, bound.outputs

        def rates(w: Array, s: float) -> Array:
            now[0], state[:] = s, w
            bound.run()
            return result

        knots = merge_times(problem.form.pieces, self.u.knots)
        data, w = interval_data(problem, knots, self.u), functions.start((), problem.form.p(0.0), sizes)[0]
        slots, size = (
            [problem.form.slots[name] for name in self.free],
            len(problem.form.x0) + len(self.channels),
        )
        motions = break_motions(problem.form.system, problem.form.p, knots, T)[slots] * sizes[:, None]
        # Rounding in the states, as in i = 1 - s - r, is as far as any of these can be trusted.
        atol = max(1e-6 * tol, 1e-15) * (np.abs(problem.form.x0).max() or 1.0)
        found, edges = np.empty((len(t), len(w))), np.append(np.searchsorted(t, knots[:-1]), len(t))
        before = np.zeros(size)
        for k, (left, width) in enumerate(zip(knots, np.diff(knots), strict=False)):
            local[:] = np.append(data[:, k], sizes)
            if k and motions[:, k].any():  # A jump that moves passes its difference in rates on.
                w[size:] += np.outer(motions[:, k], before - rates(w, CLOSE * T)[:size]).ravel()
            own = slice(edges[k], edges[k + 1])
            s = np.concatenate([[0], (t[own] - left).clip(0, width), [width]])
            s[s < CLOSE * T] = 0
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ODEintWarning)
                path, info = odeint(rates, w, s, rtol=tol, atol=atol, mxstep=MAX_STEPS, full_output=True)
            if info["message"] != "Integration successful.":
                return found.T * np.nan
            found[own], w = path[1:-1], path[-1]
            before = rates(w, width - CLOSE * T)[:size].copy()
        return found.T
