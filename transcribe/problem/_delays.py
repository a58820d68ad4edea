"""The delayed terms along a plan. Once they are known, its equations are ordinary ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import casadi as ca
import numpy as np

from .._types import Array
from ..numerics import Kernel, kernel
from ._form import Form
from ._problem import Problem
from ._system import System, per_system

Signal: TypeAlias = Callable[[Array], Array]  # times -> (element, *times.shape)


def along(problem: Problem, x: Signal, u: Signal, lam: Signal | None = None) -> Problem:
    """With the delayed terms that these states and controls give, and with costates their prices too.

    A problem that is derived from the result has none of them, so this is the last step.
    """
    if not problem.form.written.delays:
        return problem
    values = delayed_values(problem.form, x, u, problem.form.lags)
    return with_signals(problem, values, lam and _prices(problem.form, x, u, lam, values))


@per_system
def _whole_terms(system: System) -> Kernel:
    return kernel([system.t, system.p], [system.z])


def delayed_terms(problem: Problem, x: Signal, u: Signal) -> Signal:
    """As the equations read them, with their histories. They are known for one lag past the horizon."""
    form = along(problem, x, u).form
    return lambda t: _whole_terms(form.written_system)(t.shape, [t], form.p(t))[0]


def with_signals(problem: Problem, values: Signal, prices: Signal | None = None) -> Problem:
    known = object.__new__(Problem)  # It has been checked.
    vars(known).update(vars(problem), form=_knowing(problem.form, values, prices))
    return known


def _knowing(form: Form, values: Signal, prices: Signal | None = None) -> Form:
    def signals(t: Array) -> Array:
        z = values(t)
        return np.concatenate([z, prices(t) if prices else np.zeros_like(z)])

    form.system, form.slots  # noqa: B018  (so that each copy shares them)
    known = object.__new__(Form)
    vars(known).update(vars(form), signals=signals)
    return known


@per_system
def nesting(system: System) -> int:
    """How many delays the longest chain has, in which each delays a term that holds the one before."""
    holds = ca.DM(ca.jacobian_sparsity(system.terms.sources, system.p[system.delay_slots]), 1.0).full()
    depths: list[int] = []
    for row in holds:
        depths.append(1 + max((depths[k] for k in np.flatnonzero(row)), default=0))
    return max(depths, default=0)


def delays_of_controls(problem: Problem) -> Array:
    """The lags after which a control's own jumps and kinks come back."""
    system = problem.form.system
    holds = [ca.depends_on(source, system.u) for source in ca.vertsplit(system.terms.sources)]
    return np.unique(problem.form.lags[holds]) if any(holds) else np.empty(0)


@per_system
def _lag_slopes(system: System) -> Kernel:
    return kernel([system.p], [ca.jacobian(system.terms.lags, system.p).T])


def lag_slopes(form: Form) -> Array:
    """∂lag/∂p, as (lag, number)."""
    return _lag_slopes(form.system)((), form.p(0.0))[0].reshape(len(form.lags), -1)


def delayed_values(form: Form, x: Signal, u: Signal, lags: Array) -> Signal:
    """While the history stands in for a term, this is its source at the start."""

    def layer(inner: Form) -> Signal:
        def values(t: Array) -> Array:
            z = np.empty((len(lags), *t.shape))
            for lag in np.unique(lags):
                s = (t - lag).clip(0)
                z[lags == lag] = form.system.sources(s.shape, [s], x(s), u(s), inner.p(s))[0][lags == lag]
            return np.where(np.isfinite(z) | np.less_equal.outer(lags, t), z, 0)

        return values

    found = _nothing(len(lags))
    for _ in range(nesting(form.system)):
        found = layer(_knowing(form, found))
    return found


def _nothing(count: int) -> Signal:
    return lambda t: np.zeros((count, *t.shape))


@per_system
def _slopes(system: System) -> Kernel:
    """t, x, u, p, lam -> ∂H/∂z."""
    return kernel([*system.arguments, system.lam], [ca.gradient(system.H, system.p[system.delay_slots])])


def _prices(form: Form, x: Signal, u: Signal, lam: Signal, values: Signal) -> Signal:
    """η(t) is ∂H/∂z one lag later, and zero if that is past the horizon."""
    lags, T = form.lags, form.horizon

    def layer(inner: Form) -> Signal:
        def prices(t: Array) -> Array:
            eta = np.zeros((len(lags), *t.shape))
            for lag in form.shifts:
                s = np.minimum(t + lag, np.nextafter(T, 0))
                H_z = _slopes(form.system)(s.shape, [s], x(s), u(s), inner.p(s), lam(s))[0]
                eta[lags == lag] = np.where(t + lag < T, H_z[lags == lag], 0)
            return eta

        return prices

    found = _nothing(len(lags))
    for _ in range(nesting(form.system)):
        found = layer(_knowing(form, values, found))
    return found
