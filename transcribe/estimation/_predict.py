"""What a model predicts for the data, with exact derivatives from the variational equations."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .._errors import ProblemError
from .._types import Array, Function
from ..numerics import CLOSE, Bound, Kernel, Piecewise, kernel, merge_times
from ..problem import (
    SIGNAL_TERMS,
    Problem,
    System,
    acting,
    break_motions,
    jump_map,
    per_system,
    with_signals,
)
from ..simulation import interval_data, local_symbols
from ._echoes import RULE, Echoes, knots_for_delays
from ._observed import flows, quantity

MAX_STEPS = 3000  # between two times


class Observable(NamedTuple):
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
    """z is the states, then the integral of each observed quantity. w is z, then its derivatives.

    With delays, the sizes of the free numbers are followed by polynomials for the delayed terms' derivatives.
    """

    start: Kernel  # p, sizes -> w(0)
    rates: Function  # the time since a knot, w, the interval's data and sizes -> w'
    observed: Kernel  # t, w, u, p, sizes -> for each quantity, its value and then its derivatives
    sources: Kernel  # likewise, of the delayed terms together
    jump: Kernel  # t, w, p, sizes, whether each jump acts, the motions of its time -> w after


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

    delayed, powers = (
        system.p[system.delay_slots, :],
        ca.SX.sym("dz", system.equations.delays * len(slots), SIGNAL_TERMS),
    )
    Z, given = (
        ca.reshape(system.signal(powers), delayed.numel(), len(slots)),
        ca.vertcat(sizes, ca.vec(powers)),
    )

    def with_slopes(expression: ca.SX, more: ca.SX | float = 0) -> ca.SX:
        slopes = ca.jtimes(expression, z, S) + ca.jacobian(expression, free) @ ca.diag(sizes) + more
        if delayed.numel():
            slopes += ca.jacobian(expression, delayed) @ Z
        return ca.densify(ca.vertcat(expression, ca.vec(slopes)))

    s, _, data, now = local_symbols(system, terms)
    local = ca.substitute([with_slopes(rates)], [system.t, system.u], now)
    acts, motions = ca.SX.sym("acts", len(system.equations.jumps)), ca.SX.sym("motions", len(slots))
    after = ca.vertcat(jump_map(system)(system.t, system.x, system.p, acts)[0], totals)
    along = [system.t, w, system.u, system.p, given]
    return _Functions(
        kernel([system.p, sizes], [with_slopes(ca.vertcat(system.terms.initial, 0 * totals))]),
        ca.Function("rates", [s, w, ca.vertcat(data, given)], local),
        kernel(along, list(map(with_slopes, values))),
        kernel(along, [with_slopes(system.terms.sources)] if delayed.numel() else []),
        kernel(
            [system.t, w, system.p, sizes, acts, motions],
            [with_slopes(after, ca.jacobian(after, system.t) @ motions.T)],
        ),
    )


@dataclass(frozen=True, eq=False)
class Predictor:
    """The observables' weighted values, one observable after the other."""

    problem: Problem  # from `over`
    u: Piecewise
    free: tuple[str, ...]
    observables: tuple[Observable, ...]

    @property
    def functions(self) -> _Functions:
        slots = tuple(self.problem.form.slots[name] for name in self.free)
        observed = tuple((each.observe, each.inflows) for each in self.observables)
        return _functions(self.problem.form.system, observed, slots, self.u.coefficients.shape[1])

    @cached_property
    def parts(self) -> list[slice]:
        """Where each observable's values stand."""
        ends = itertools.accumulate((len(each.times) for each in self.observables), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([each.weight * np.ones(len(each.times)) for each in self.observables])

    @cached_property
    def grid(self) -> Array:
        starts = [
            (each.times - each.period).clip(min=0) for each in self.observables if each.period is not None
        ]
        return np.unique(np.concatenate([*starts, *(each.times for each in self.observables)]))

    def __call__(self, values: Array, tol: float) -> tuple[Array, Array]:
        """The predictions and their Jacobian, or NaN where the model refuses these values or blows up."""
        try:
            problem = self.problem.replace(**dict(zip(self.free, values.tolist(), strict=True)))
            # Derivatives in proportion to each value keep a tiny epidemic accurate, and well scaled.
            sizes, t = np.where(values != 0, np.abs(values), 1.0), self.grid
            w, past = self._integrate(problem, sizes, tol)
        except ProblemError:
            return self.weights * np.nan, np.full((len(self.weights), len(values)), np.nan)
        observed, parts = self.functions.observed(t.shape, *self._arguments(problem, t, w, sizes, past)), []
        for each, y in zip(self.observables, observed, strict=True):
            before = 0 if each.period is None else y[:, np.searchsorted(t, each.times - each.period)]
            parts.append(each.weight * (y[:, np.searchsorted(t, each.times)] - before))
        y = np.hstack(parts)
        return y[0], y[1:].T / sizes

    def _arguments(
        self, problem: Problem, t: Array, w: Array, sizes: Array, past: Echoes | None
    ) -> tuple[Any, ...]:
        if past is None:
            return [t], w, self.u(t), problem.form.p(t), sizes
        z, *slopes = past.at(t)
        given = [*sizes, *np.concatenate(slopes), *[0.0] * (len(z) * len(slopes) * (SIGNAL_TERMS - 1))]
        return [t], w, self.u(t), with_signals(problem, lambda _: z).form.p(t), given

    def _integrate(self, problem: Problem, sizes: Array, tol: float) -> tuple[Array, Echoes | None]:
        functions, form, t, T = self.functions, problem.form, self.grid, problem.horizon
        flow, slots = _Flow(Bound(functions.rates)), [form.slots[name] for name in self.free]
        knots, past = merge_times(form.pieces, self.u.knots), None
        if form.written.delays:
            past = Echoes.of(form, knots := knots_for_delays(form, knots), slots, sizes)
        data, w = interval_data(problem, knots, self.u), functions.start((), form.p(0.0), sizes)[0]
        size, acts = len(form.x0) + len(self.observables), acting(form, knots)
        motions = break_motions(form.system, form.p, knots, T)[slots] * sizes[:, None]
        if past:
            motions = past.with_echoes(knots, np.union1d(form.breaks, self.u.knots), motions)
        # Rounding in the states, as in i = 1 - s - r, is as far as any of these can be trusted.
        atol = max(1e-6 * tol, 1e-15) * (np.abs(form.x0).max() or 1.0)
        found, edges = (
            np.empty((len(t), len(w))),
            np.append(np.searchsorted(t, knots[:-1] - CLOSE * T), len(t)),
        )
        before = np.zeros(size)
        for k, (left, width) in enumerate(zip(knots, np.diff(knots), strict=False)):
            derivatives = (
                past.enter(data[3 + form.system.first_signal :, k], left, width) if past else np.empty(0)
            )
            flow.data[:] = np.concatenate([data[:, k], sizes, derivatives])
            # A break that moves passes its difference in rates on.
            motion = motions[:, k] * (k > 0)
            w[size:] += np.outer(motion, before).ravel()
            if acts[:, k].any():
                w = functions.jump(
                    (), [left + data[2, k]], w, form.p(left + data[2, k]), sizes, acts[:, k], motion
                )[0]
            if motion.any():
                w[size:] -= np.outer(motion, flow(w, CLOSE * T)[:size]).ravel()
            own, nodes = slice(edges[k], edges[k + 1]), width * RULE.nodes if past else np.empty(0)
            s = np.concatenate([(t[own] - left).clip(0, width), nodes, [width]])
            if (path := flow.to(np.where(s < CLOSE * T, 0, s), w, tol, atol)) is None:
                return found.T * np.nan, past
            found[own], w = path[: -1 - len(nodes)], path[-1]
            if past:
                at = self._arguments(problem, left + nodes, path[-1 - len(nodes) : -1].T, sizes, past)
                past.keep(k, functions.sources(nodes.shape, *at)[0].reshape(len(sizes) + 1, -1, len(nodes)))
            before = np.nan_to_num(flow(w, width - CLOSE * T)[:size])
        return found.T, past


@dataclass(frozen=True)
class _Flow:
    """The variational equations on one interval, whose numbers are in `data`."""

    bound: Bound

    @property
    def data(self) -> Array:
        return self.bound.inputs[2]

    def __call__(self, w: Array, s: float) -> Array:
        self.bound.inputs[0][0], self.bound.inputs[1][:] = s, w
        self.bound.run()
        return self.bound.outputs[0]

    def to(self, s: Array, w: Array, rtol: float, atol: float) -> Array | None:
        """w at these times since the interval began, which may come in any order."""
        from scipy.integrate import ODEintWarning, odeint

        times, places = np.unique(np.append(0, s), return_inverse=True)
        if len(times) == 1:
            return np.tile(w, (len(s), 1))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            path, info = odeint(self, w, times, rtol=rtol, atol=atol, mxstep=MAX_STEPS, full_output=True)
        return path[places[1:]] if info["message"] == "Integration successful." else None
