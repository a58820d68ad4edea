"""An adaptive integrator that keeps the whole path, with one polynomial for each of its steps.

SciPy's DOP853 takes the steps. Where the equations prove stiff, CVODES takes over. Its own steps are many
and of low order, so they stay in native code, and each polynomial spans as many of them as it can follow.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._errors import SolveError
from .._types import Array, Function
from ..numerics import Bound, Piecewise, gauss, time_left

STEP_RTOL = 1e-12
STEP_TERMS = 8  # DOP853's dense output has degree 7
MAX_STEPS = 200_000
PATIENCE = 50  # explicit steps between two tests of stiffness, besides one for each element
STIFF = 500  # time scales of the fastest mode in what is left of an interval
UNSTABLE = 0.5  # such time scales in one explicit step, from which on stability sets its length
CRAWL = 200  # steps, after which no rate is held to less than its own rounding
IMPLICIT = 1e-14  # the relative tolerance of CVODES, which starts afresh on each piece
FOLLOWED = 300  # times the tolerance: a polynomial's last term, which is far larger than its error
LOOSER = 1e3  # times the absolute tolerance, since a stiff rate is a difference of large terms
NOISE = (1e-13, 1e-10)  # of its peak: the least and the most that is put down to rounding in an element
RULE = gauss(STEP_TERMS)


class Step(NamedTuple):
    first: float  # in the time since the interval's first knot
    last: float
    values: Array  # (element, node), in the order of time
    y: Array  # at its end


class Rates:
    """y' = rates(s, y, data), with what each method needs of them."""

    def __init__(self, rates: Function) -> None:
        self.rates, self.bound = rates, Bound(rates)
        self.data = self.bound.inputs[2]

    def derivative(self, s: float, y: Array) -> Array:
        self.bound.inputs[0][0], self.bound.inputs[1][:] = s, y
        self.bound.run()
        return self.bound.outputs[0].copy()

    def decay_and_rounding(self, s: float, y: Array, direction: float) -> tuple[float, Array]:
        """The rate of the mode that dies out fastest, and what rounding in y does to each rate."""
        jacobian = np.nan_to_num(self._jacobian(s, y, self.data)[0], posinf=0, neginf=0).reshape(len(y), -1).T
        decay = (-direction * np.linalg.eigvals(jacobian).real).max()
        return float(decay), np.abs(jacobian) @ np.spacing(np.abs(y))

    @cached_property
    def _jacobian(self) -> Bound:
        symbols = self.rates.sx_in()
        jacobian = ca.densify(ca.jacobian(self.rates(*symbols), symbols[1]))
        return Bound(ca.Function("jacobian", symbols, [jacobian]))

    @cached_property
    def implicit(self) -> Bound:
        return cvodes(self.rates, [*RULE.nodes, 1.0], IMPLICIT, IMPLICIT / STEP_RTOL, 1000)


def cvodes(rates: Function, shares: list[float], rtol: float, atol: float, steps: int) -> Bound:
    """CVODES for y' = rates(s, y, data) over one piece, to each of these shares of it.

    It takes y in a unit for each element, 0, and the piece's start, its width, those units and the data.
    Where it fails it prints nothing, and gives NaN.
    """
    (_, z, data), tau, span = rates.sx_in(), ca.SX.sym("tau"), ca.SX.sym("span", 2)
    unit = ca.SX.sym("unit", z.numel())
    ode = span[1] * rates(span[0] + span[1] * ca.fmin(tau, 1), unit * z, data) / unit
    dae = {"t": tau, "x": z, "p": ca.vertcat(span, unit, data), "ode": ode}
    quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
    options = {"reltol": rtol, "abstol": atol, "max_num_steps": steps, **quiet}
    return Bound(ca.integrator("path", "cvodes", dae, 0.0, shares, options))


def march(
    rates: Function,
    start: Array,
    knots: Array,
    data: Array,
    atol: Array,
    direction: int = 1,
    rtol: float = STEP_RTOL,
    restarts: Mapping[int, Callable[[Array], Array]] | None = None,
) -> tuple[Piecewise, Array]:
    """Integrate y' = rates(t - knot, y, data[:, interval]), restarting at every knot.

    `restarts` maps y as an interval is entered.
    Returns y(t), with one piece for each step, and the last value.
    """
    stepper, y = Stepper(Rates(rates), rtol, atol), start
    lefts: list[float] = []
    values: list[Array] = []
    for k in range(len(knots) - 1)[::direction]:
        stepper.equations.data[:] = data[:, k]
        y = restarts[k](y) if restarts and k in restarts else y
        for step in stepper.steps(y, *(0.0, knots[k + 1] - knots[k])[::direction]):
            if not np.isfinite(y := step.y).all() or len(lefts) > MAX_STEPS:
                raise SolveError(
                    f"The equations cannot be integrated past t = {knots[k] + step.last:.6g}: the solution "
                    "grows without bound, leaves the domain of a function, or oscillates too fast."
                )
            lefts.append(knots[k] + min(step.first, step.last))
            values.append(step.values)
            time_left()
    edges = np.append(lefts[::direction], knots[-1])
    wide = np.diff(edges) > 0  # a step can be shorter than the rounding of t
    coefficients = np.einsum("cj,knj->nck", RULE.fit, np.array(values[::direction])[wide])
    return Piecewise(np.append(edges[:-1][wide], knots[-1]), coefficients), y


class Stepper:
    """The steps across one interval after another. A step that fails ends in NaN."""

    def __init__(self, equations: Rates, rtol: float, atol: Array) -> None:
        self.equations, self.rtol, self.atol = equations, rtol, atol
        self.length: float | None = None  # of the next step
        self.was_stiff = False

    def steps(self, y: Array, s: float, end: float) -> Iterator[Step]:
        decay = self.equations.decay_and_rounding(s, y, np.sign(end - s))[0] if self.was_stiff else 0
        if decay * abs(end - s) > PATIENCE:
            return self._implicit(y, s, end)
        return self._explicit(y, s, end)

    def _explicit(self, y: Array, s: float, end: float) -> Iterator[Step]:
        from scipy.integrate import DOP853

        first, count = min(self.length or abs(end - s) / 16, abs(end - s)), 0
        solver = DOP853(
            self.equations.derivative, s, y, end, rtol=self.rtol, atol=self.atol, first_step=first
        )
        while solver.status == "running":
            if (count := count + 1) % (PATIENCE + len(y)) == 0:
                decay, rounding = self.equations.decay_and_rounding(solver.t, solver.y, solver.direction)
                left = abs(end - solver.t)
                if decay * solver.step_size > UNSTABLE and decay * left > STIFF:
                    self.was_stiff = True
                    yield from self._implicit(solver.y, solver.t, end)
                    return
                if count >= CRAWL and left > CRAWL * solver.step_size:
                    solver.atol = np.maximum(self.atol, rounding / max(decay, PATIENCE / left))
            with np.errstate(all="ignore"):
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    step = Step(solver.t, solver.t, y, np.nan * y)
                else:
                    nodes = min(solver.t, solver.t_old) + solver.step_size * RULE.nodes
                    step = Step(solver.t_old, solver.t, solver.dense_output()(nodes), solver.y)
            self.length = solver.h_abs
            yield step

    def _implicit(self, y: Array, s: float, end: float) -> Iterator[Step]:
        """Where CVODES fails, rounding is the likely cause, and it is asked for less until it succeeds."""
        peak, noise, direction = np.abs(y), 0.0, 1 if end > s else -1
        while s != end:
            time_left()
            length = min(self.length or np.inf, abs(end - s))
            last = end if length == abs(end - s) else s + direction * length
            unit = LOOSER * self.atol + noise * peak
            numbers = np.concatenate([[s, last - s], unit, self.equations.data])
            path = self.equations.implicit(y / unit, 0.0, numbers)[0].reshape(STEP_TERMS + 1, -1) * unit
            allowed = FOLLOWED * (self.rtol * np.abs(path).max(axis=0) + unit)
            tails = np.abs(RULE.fit[-1] @ path[:-1])
            excess = float((tails / allowed).max()) if np.isfinite(path).all() else np.inf
            self.length = length * float(np.clip(0.8 * (excess + 1e-10) ** (-1 / (STEP_TERMS - 1)), 0.2, 4))
            noise = np.clip(10 * noise, *NOISE) if excess == np.inf else noise / 2
            if excess <= 1 or length < 100 * np.spacing(abs(s)) + 1e-100:
                yield Step(s, last, path[:-1][::direction].T, path[-1])
                s, y, peak = last, path[-1], np.maximum(peak, np.abs(path[-1]))
